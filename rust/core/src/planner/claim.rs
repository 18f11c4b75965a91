//! What a job asks of a step beyond its forecasts: its tries, and what it has proved to need.

use serde::{Deserialize, Serialize};

use super::belief::{Belief, Room};
use super::change::Health;
use super::job::{Job, Knowledge, PATIENCE};
use super::need::NEAR;
use super::tries::{Condition, Guess, Tries};

/// It changes only when a step starts.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Claim {
    pub guess: Option<Guess>,
    /// Whether it keeps failing for no known reason, and whether it asks for nothing but its tries.
    pub is_searching: bool,
    pub only_tries: bool,
    /// See [`super::need::UpperBound::enough`].
    pub enough: Option<f64>,
    /// See [`super::need::UpperBound::untried`].
    pub untried: Option<f64>,
    /// What its next run may take, unless it has never run.
    pub may_need: Option<f64>,
}

impl<B: Belief> Job<B> {
    /// Counts a step in which it has work, and brings its claim up to date. `reported` is whether
    /// any job has since the last. Gives whether the claim has changed.
    #[inline]
    pub fn start_step(
        &mut self,
        reported: bool,
        room: impl Fn() -> Room,
        aim: Option<f64>,
    ) -> bool {
        let had_nothing = self.amount == 0.0;
        // Callers may well report nothing of a job that was given nothing.
        if std::mem::take(&mut self.unplanned) == 0.0 && had_nothing {
            self.known.age += 1.0;
        }
        self.traffic.start_step(had_nothing, reported, aim.is_some());
        (self.is_claim_stale || self.known.tries.is_testing() || self.health != Health::Up)
            && self.renew_claim(room(), aim)
    }

    fn renew_claim(&mut self, room: Room, aim: Option<f64>) -> bool {
        let (keeps_failing, (length, too_little)) =
            (self.health != Health::Up, self.change.failed_run());
        // There is nothing to search for if it has only had less than it is known to need.
        let is_searching = keeps_failing
            && self.known.upper.peak.is_none_or(|peak| peak <= too_little)
            && !self.lower.has_only_succeeded_above(too_little);
        let enough = self.known.upper.enough();
        let doubled = Tries::doubled(too_little, room.share, enough).filter(|_| is_searching);
        // Scheduled tries wait until the solver passes the doubled one over.
        let is_doubling = doubled
            .is_some_and(|guess| self.claim.guess != Some(guess) || self.amount > guess.foot);
        if keeps_failing && !is_doubling && self.known.tries.is_due(self.known.age) {
            self.try_other_amounts(room, aim);
        }
        let (tries, job) = self.tries(room);
        let (guess, upper) = (tries.next_guess(&job).or(doubled), self.known.upper);
        let claim = Claim {
            guess,
            is_searching,
            // A slight rate is worth having, unless a job would take all the budget to raise it.
            only_tries: self.health == Health::Down
                || is_searching && aim.is_some() && length >= PATIENCE,
            enough: enough.map(|own| self.lower.at_least(own)).filter(|_| !keeps_failing),
            untried: upper.untried().filter(|_| !keeps_failing),
            may_need: upper.may_need(keeps_failing),
        };
        self.is_claim_stale = guess.is_some() || keeps_failing;
        std::mem::replace(&mut self.claim, claim) != claim
    }

    /// Whether it is up, and due to be tried with other amounts.
    #[inline]
    pub fn is_due_a_try(&self) -> bool {
        self.known.tries.is_due(self.known.age) && self.health == Health::Up
    }

    pub fn try_other_amounts(&mut self, room: Room, aim: Option<f64>) {
        let (tries, job) = self.tries(room);
        tries.start_round(&job, aim);
    }

    /// A job that is under its `aim` is tried with the `most` that it may have, if that is new.
    #[inline]
    pub fn try_a_wider_limit(&mut self, most: f64, room: impl Fn() -> Room, aim: f64) {
        if self.widest < NEAR * most {
            self.widest = most;
            let (tries, job) = self.tries(room());
            tries.try_the_most(&job, most, aim);
        }
    }

    pub(super) fn tries(&mut self, room: Room) -> (&mut Tries, Condition<'_>) {
        let (Knowledge { tries, age, .. }, forecasts) = (&mut self.known, &self.fit.forecasts);
        let (amount, keeps_failing) = (self.amount, self.health != Health::Up);
        (tries, Condition { age: *age, amount, room, keeps_failing, forecasts })
    }
}
