//! All that the planner keeps of one job.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::belief::{Belief, Forecast, News, Room, Scope};
use super::change::{ChangeTest, Failure, Health};
use super::claim::Claim;
use super::elasticity::Elasticity;
use super::need::{LowerBound, NEAR, UpperBound};
use super::runs::Runs;
use super::traffic::Traffic;
use super::tries::{Guess, Tries};
use crate::learner::Sample;
use crate::random::Stream;
use crate::solve::polyline;

/// A smaller part of a trial tells nothing, and would only bring numbers near underflow.
const LEAST_TRIALS: f64 = 1e-30;
/// Forecasts go on covering amounts that were once possible, up to this many times the budget.
const MOST_REACH: f64 = 32.0;
/// Where samples come in bulk, a job is fitted between steps once this many, and half its age, wait.
const BULK: f64 = 32.0;
/// A job that keeps failing, though it has not fallen, is down after this many steps.
pub const PATIENCE: f64 = 20.0;

/// What is known of a job since it last changed.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, bound = "")]
pub(super) struct Knowledge<B: Belief> {
    belief: B,
    pub upper: UpperBound,
    pub tries: Tries,
    /// In steps, or else in samples.
    pub age: f64,
}

impl<B: Belief> Knowledge<B> {
    #[inline(always)]
    fn observe(&mut self, sample: Sample, forecasts: &[Forecast]) -> News {
        self.upper.observe(sample);
        self.belief.observe(sample, forecasts)
    }

    fn is_valid(&self) -> bool {
        self.belief.is_valid() && self.upper.is_valid() && self.tries.is_valid() && self.age >= 0.0
    }
}

/// What the last fit gave.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fit {
    /// There is at least one, and their means never fall.
    pub forecasts: Vec<Forecast>,
    /// The job's age, [`Belief::trials`] and [`Belief::own_failure_rate`] at the time.
    pub age: f64,
    pub trials: f64,
    pub own_failure_rate: f64,
    /// Whether it is out of date, and whether it came from a belief that has been replaced.
    is_stale: bool,
    is_void: bool,
}

impl Fit {
    /// The forecasts that new samples can be held against.
    #[inline]
    fn expected(&self) -> &[Forecast] {
        if self.is_void { &[] } else { &self.forecasts }
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, bound = "")]
pub struct Job<B: Belief> {
    pub(super) known: Knowledge<B>,
    /// An outage does not take this back, as any success under it does.
    pub lower: LowerBound,
    pub fit: Fit,
    pub claim: Claim,
    pub(super) is_claim_stale: bool,
    #[serde(default)]
    pub(super) runs: Runs,
    pub traffic: Traffic,
    pub elasticity: Elasticity,
    pub(super) change: ChangeTest<Knowledge<B>>,
    pub(super) health: Health,
    /// Its samples since the last step.
    pub(super) unplanned: f64,
    /// Its amount in the last plan in which it had work, and the last such that was above 0.
    pub amount: f64,
    usual: f64,
    /// The most that it has been allowed since a job last left.
    pub(super) widest: f64,
    /// How it did at the last review, and at the one before, which no change can yet have touched.
    reviews: [Option<Guess>; 2],
}

impl<B: Belief> Job<B> {
    pub fn new(room: Room) -> Self {
        let (belief, (upper, tries)) = (B::new(room), Default::default());
        let forecasts = vec![Forecast::default()];
        let (is_stale, is_void) = (true, true);
        Self {
            known: Knowledge { belief, upper, tries, age: 0.0 },
            lower: LowerBound::default(),
            fit: Fit { forecasts, age: 0.0, trials: 0.0, own_failure_rate: 0.0, is_stale, is_void },
            claim: Claim::default(),
            is_claim_stale: true,
            runs: Runs::default(),
            traffic: Traffic::new(1.0, 0.0),
            elasticity: Elasticity::NEW,
            change: ChangeTest::new(0.0),
            health: Health::Up,
            unplanned: 0.0,
            amount: room.share,
            usual: room.share,
            widest: 0.0,
            reviews: [None; 2],
        }
    }

    pub fn belief(&self) -> &B {
        &self.known.belief
    }

    pub fn belief_mut(&mut self) -> &mut B {
        &mut self.known.belief
    }

    /// Whether it seems to fail whatever it gets: it has fallen, or has never succeeded, not even
    /// with half of the budget.
    pub fn is_down(&self) -> bool {
        let ((length, most), reach) = (self.change.failed_run(), self.reach());
        self.health == Health::Down
            || !self.change.has_succeeded() && length >= PATIENCE && 2.0 * most >= reach
    }

    /// The amount at which its forecasts end.
    #[inline]
    pub fn reach(&self) -> f64 {
        self.fit.forecasts[self.fit.forecasts.len() - 1].amount
    }

    pub fn is_unfitted(&self) -> bool {
        self.reach() == 0.0
    }

    /// `sample` is in shares of the first budget, under its own load. If it has no success, it
    /// counts as `length` independent steps.
    #[inline(always)]
    pub fn observe(&mut self, sample: Sample, length: f64, room: Room) {
        self.traffic.observe(sample);
        (self.known.age, self.unplanned) = (self.known.age + 1.0, self.unplanned + 1.0);
        if sample.trials < LEAST_TRIALS {
            return;
        }
        self.elasticity.observe(sample);
        let size = self.elasticity.size(sample.load);
        let sample = if sample.load == 1.0 { sample } else { sample.per(size) };
        let proved = (self.known.upper, self.lower.failed());
        if sample.successes > 0.0 {
            self.succeed();
        } else {
            let (age, has_worked) =
                (self.known.age, self.lower.has_had_success_with(sample.amount));
            let is_under_peak = sample.amount <= self.known.upper.peak.unwrap_or(0.0);
            let failure = Failure { sample, length, age, has_worked, is_under_peak };
            self.change.fail(failure, &self.fit.forecasts, &self.known);
            let health = self.change.health();
            if health == Health::Down && self.health != Health::Down {
                self.fall(Some(self.change.former()));
            }
            self.health = self.health.max(health);
        }
        self.fit.is_stale |= self.lower.observe(sample, &self.fit.forecasts, self.known.age);
        if self.known.tries.is_testing() {
            let (tries, job) = self.tries(room);
            if tries.observe(sample, &job) {
                self.restart(room);
            }
        }
        let sample = self.lower.credible(sample);
        self.runs.observe(sample);
        match self.known.observe(sample, self.fit.expected()) {
            News::None => {}
            News::Refit => self.fit.is_stale = true,
            News::ChangePoint => {
                (self.fit.is_stale, self.fit.is_void) = (true, true);
                if self.health != Health::Down {
                    self.known.upper = UpperBound::default();
                    self.fall(self.reviews[1].or(self.known.tries.former));
                }
            }
        }
        self.is_claim_stale |= proved != (self.known.upper, self.lower.failed());
    }

    #[inline(always)]
    fn succeed(&mut self) {
        let health = std::mem::take(&mut self.health);
        if health != Health::Up {
            self.known.tries.stop();
        }
        if health == Health::Down {
            self.lower.doubt_successes();
        }
        if let Some(before) = self.change.succeed() {
            (self.known, self.fit.is_stale, self.fit.is_void) = (*before, true, true);
        }
    }

    fn fall(&mut self, former: Option<Guess>) {
        (self.known.age, self.known.tries) = (0.0, Tries::new(former));
        self.fit.is_stale = true;
    }

    fn restart(&mut self, room: Room) {
        (self.known.belief, self.fit.is_void) = (B::new(room), true);
        (self.known.upper, self.lower, self.health) = Default::default();
        self.fall(self.known.tries.former);
    }

    /// Whether so many samples have come since the last step that it should be fitted at once.
    #[inline]
    pub fn is_overdue(&self) -> bool {
        self.unplanned >= BULK.max(0.5 * self.known.age) && self.fit.is_stale
    }

    /// Whether its forecasts are out of date, or end before the budget by more than rounding. `size`
    /// is the share of the budget that an amount of 1 stands for.
    #[inline]
    pub fn needs_refit(&self, size: f64) -> bool {
        self.fit.is_stale || self.reach() * size < 1.0 - f64::from(f32::EPSILON)
    }

    /// What is done at a review alone.
    pub fn review(&mut self, room: Room, lowest_exponent: f64) {
        if !self.fit.is_void && self.health == Health::Up {
            let now = polyline::at(&self.fit.forecasts, self.usual);
            self.reviews = [Some(Guess::at(now.amount, now.mean)), self.reviews[0]];
        }
        if let Some(samples) = self.elasticity.refit(lowest_exponent) {
            // Its amounts now have another meaning.
            (self.known.tries, self.reviews, self.runs) = Default::default();
            self.restart(room);
            self.known.age = samples.len() as f64;
            self.change = ChangeTest::new(self.known.age);
            for sample in samples {
                self.known.observe(sample, &[]);
            }
        }
        self.fit.is_stale = true;
    }

    pub fn scope(&self, Room { share, budget }: Room) -> Scope {
        let reach = self.reach().clamp(budget, MOST_REACH * budget);
        let trials = self.traffic.busy_trials().unwrap_or(1.0);
        Scope { usual: self.usual, share, reach, age: self.known.age, trials }
    }

    pub fn refit(&mut self, room: Room, random: Stream) {
        let (scope, belief) = (self.scope(room), &mut self.known.belief);
        let (mut forecasts, mut highest) = (belief.refit(&scope, random), 0.0);
        self.lower.check(&mut forecasts, scope.age);
        for forecast in &mut forecasts {
            highest = forecast.mean.max(highest).min(1.0);
            (forecast.mean, forecast.deviation) = (highest, forecast.deviation.min(1.0));
            if !(0.0..=1.0).contains(&forecast.optimistic) {
                forecast.optimistic = highest;
            }
        }
        let (age, trials, own_failure_rate) =
            (scope.age, belief.trials(), belief.own_failure_rate());
        self.change.expect(&forecasts, self.amount);
        self.fit =
            Fit { forecasts, age, trials, own_failure_rate, is_stale: false, is_void: false };
        (self.unplanned, self.is_claim_stale) = (self.unplanned.min(1.0), true);
    }

    /// The job with nearly all its samples taken in, for showing. This one stays as it is.
    pub fn fitted(&self, room: Room, random: Stream) -> Cow<'_, Self> {
        let mut job = Cow::Borrowed(self);
        if self.fit.is_stale || self.fit.age < NEAR * self.known.age {
            job.to_mut().refit(room, random);
        }
        job
    }

    /// Takes its amount in a new plan, in the belief's terms.
    pub fn assign(&mut self, amount: f64) {
        (self.amount, self.usual) = (amount, if amount > 0.0 { amount } else { self.usual });
    }

    pub fn is_valid(&self) -> bool {
        let (Fit { forecasts, trials, own_failure_rate, .. }, claim) = (&self.fit, self.claim);
        self.known.is_valid()
            && self.change.is_valid(Knowledge::is_valid)
            && self.lower.is_valid()
            && self.runs.is_valid()
            && self.traffic.is_valid()
            && self.elasticity.is_valid()
            && !forecasts.is_empty()
            && forecasts.iter().all(Forecast::is_valid)
            && forecasts.is_sorted_by(|a, b| a.amount < b.amount && a.mean <= b.mean)
            && self.reviews.iter().chain([&claim.guess]).flatten().all(Guess::is_valid)
            && [claim.enough, claim.untried, claim.may_need]
                .into_iter()
                .flatten()
                .all(|amount| amount >= 0.0)
            && self.amount.min(*trials) >= 0.0
            && (0.0..1.0).contains(own_failure_rate)
            && self.usual > 0.0
    }
}
