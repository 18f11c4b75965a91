//! Looks for a change for the better, which does not show by itself.
//!
//! A job that has recovered gets nothing to succeed with, and one that needs less succeeds as
//! before. So a job is credited with a rate that its belief denies, until Wald's sequential test
//! settles the matter. The solver grants a try where it pays, and so always from idle budget.
//!
//! A job that keeps failing makes tries that double. The next stays on offer, so any wider
//! constraint is tried at once. All other tries come on one schedule, whose waits grow with age, so
//! their cost is logarithmic.

use serde::{Deserialize, Serialize};

use super::belief::{Forecast, Room};
use crate::ablation::is_on;
use crate::learner::Sample;
use crate::solve::polyline;

/// The log odds at which a guess is given up, and at which it proves a change.
const REFUTED: f64 = 1.4;
const PROVED: f64 = 8.0;
/// A rate must be this far above the belief to be worth testing.
const LEAST_GAIN: f64 = 0.03;
/// The rounds of the schedule are a step and this share of the job's age apart.
const WAIT: f64 = 0.07;
/// A job that is down is tried at its former amount in every round, and one that has changed in one
/// of this many. More is tried half as often, and less two or three times less often again.
const ROUNDS: u64 = 4;
/// The ages from which more is tried, and less for a job that meets its aim. Until then the belief
/// is vague enough to explore by itself.
const AGES: (f64, f64) = (50.0, 1000.0);
/// A job with a rate under this is tried with more, for a rate that is as far under 1. Any other
/// that is as far under its aim is tried for that much more.
const SHORT: f64 = 0.1;
/// The factor on an amount that may be more than enough, or that the solver passed over.
const LESS: f64 = 0.6;
/// Amounts or rates that differ by less than this share are not told apart.
const SAME: f64 = 0.01;

/// A guess that a job's rate rises from what is believed at `foot` to `rate` at `amount`.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Guess {
    pub foot: f64,
    pub amount: f64,
    pub rate: f64,
}

impl Guess {
    pub fn at(amount: f64, rate: f64) -> Self {
        Self { foot: amount * (1.0 - SAME), amount, rate }
    }

    pub fn is_valid(&self) -> bool {
        (0.0..=self.amount).contains(&self.foot) && (0.0..=1.0).contains(&self.rate)
    }
}

/// How a job stands.
pub struct Condition<'a> {
    pub age: f64,
    /// Its last amount.
    pub amount: f64,
    pub room: Room,
    pub keeps_failing: bool,
    pub forecasts: &'a [Forecast],
}

impl Condition<'_> {
    /// The rate that a guess is tested against.
    fn believed(&self, amount: f64) -> f64 {
        if self.keeps_failing { 0.0 } else { polyline::at(self.forecasts, amount).mean }
    }

    /// Whether an outcome at `amount` would tell the guess from the belief.
    fn tests(&self, guess: Guess, amount: f64) -> bool {
        amount > guess.foot && guess.rate.min(1.0 - SAME) > self.believed(amount) + LEAST_GAIN
    }
}

/// A try that comes on the schedule.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Test {
    guess: Guess,
    /// Whether a smaller amount is tried if the solver passes it over.
    shrinks: bool,
    log_odds: f64,
    /// The steps for which it may be played before more is heard. Only samples that bear it out
    /// add to them, so late outcomes do not make a false guess cost more.
    credit: f64,
    /// Whether the last step was planned with it.
    is_played: bool,
}

impl Test {
    fn of(guess: Guess, shrinks: bool) -> Option<Self> {
        Some(Self { guess, shrinks, log_odds: 0.0, credit: 1.0, is_played: false })
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tries {
    test: Option<Test>,
    /// What the job did before it last fell.
    pub former: Option<Guess>,
    /// The last round of the schedule, and the age at which the next is due.
    round: u64,
    due: f64,
}

impl Tries {
    /// For a job that has just fallen from `former`, or is new.
    pub fn new(former: Option<Guess>) -> Self {
        Self { former, ..Self::default() }
    }

    /// A try of up to twice what a job keeps failing with, and of at least an equal `share`. It
    /// does not leap past an amount that has been `enough`.
    pub fn doubled(too_little: f64, share: f64, enough: Option<f64>) -> Option<Guess> {
        let (foot, amount) = (too_little * (1.0 + SAME), share.max(2.0 * too_little));
        let amount = enough.filter(|&own| own > foot).map_or(amount, |own| own.min(amount));
        is_on("doubling").then_some(Guess { foot, amount, rate: 1.0 - SHORT })
    }

    #[inline]
    pub fn is_due(&self, age: f64) -> bool {
        age >= self.due
    }

    #[inline]
    pub fn is_testing(&self) -> bool {
        self.test.is_some()
    }

    pub fn stop(&mut self) {
        self.test = None;
    }

    /// `aim` is the rate that the job is to be brought up to, if any.
    pub fn start_round(&mut self, job: &Condition, aim: Option<f64>) {
        while self.is_due(job.age) {
            (self.round, self.due) = (self.round + 1, self.due * (1.0 + WAIT) + 1.0);
        }
        let (round, rate) = (self.round, job.believed(job.amount));
        let is_short = aim.is_some_and(|aim| rate < aim - SHORT);
        let period = if is_short { 4 * ROUNDS } else { 6 * ROUNDS };
        let is_a_round_for_less = round % period == 4 * ROUNDS % period;
        if round % (2 * ROUNDS) == ROUNDS && job.age >= AGES.0 && is_on("tries of more") {
            if rate < SHORT {
                self.test = Test::of(Guess::at(job.room.budget, 1.0 - SHORT), true);
            } else if is_short {
                self.test = Test::of(Guess::at(2.0 * job.amount, rate + SHORT), true);
            }
        } else if is_a_round_for_less && !job.keeps_failing && is_on("tries of less") {
            if job.age >= if is_short { AGES.0 } else { AGES.1 } {
                self.test = Test::of(Guess::at(LESS * job.amount, rate), false);
            }
        } else if (job.keeps_failing || round % ROUNDS == 1)
            && let Some(former) = self.former.filter(|_| is_on("tries of the former amount"))
            && self.test.is_none_or(|test| test.credit < 1.0 && !test.is_played)
        {
            self.test = Test::of(former, false);
        }
    }

    pub fn try_the_most(&mut self, job: &Condition, most: f64, aim: f64) {
        let is_short = job.age > 0.0 && job.believed(job.amount) < aim - SHORT;
        if is_short && is_on("tries of a wider limit") {
            self.test = Test::of(Guess::at(most, aim.min(1.0 - SHORT)), true);
        }
    }

    /// The guess to plan the next step with.
    pub fn next_guess(&mut self, job: &Condition) -> Option<Guess> {
        if let Some(test) = self.test.as_mut().filter(|test| test.is_played) {
            let smaller = Guess::at(LESS * test.guess.amount, test.guess.rate);
            if job.tests(test.guess, job.amount) {
                test.credit -= 1.0;
            } else if test.shrinks && smaller.foot > job.amount.max(SAME * job.room.share) {
                test.guess = smaller;
            } else {
                self.test = None;
            }
        }
        self.test.take_if(|test| !test.shrinks && !job.tests(test.guess, test.guess.amount));
        let test = self.test.as_mut()?;
        test.is_played = test.credit >= 1.0;
        test.is_played.then_some(test.guess)
    }

    /// Gives whether the job has proved to do better than its belief allows.
    pub fn observe(&mut self, sample: Sample, job: &Condition) -> bool {
        if let Some(test) = self.test.as_mut().filter(|test| job.tests(test.guess, sample.amount)) {
            let [believed, guessed] = [job.believed(sample.amount), test.guess.rate]
                .map(|rate| rate.clamp(SAME, 1.0 - SAME));
            let ln_ratio = sample.successes * libm::log(guessed / believed)
                + (sample.trials - sample.successes)
                    * libm::log((1.0 - guessed) / (1.0 - believed));
            // The trials of one step may all share one fate, so no one step is proof.
            test.log_odds += ln_ratio.min(PROVED - REFUTED);
            test.credit += if test.log_odds > 0.0 { 2.0 } else { 1.0 };
        }
        self.test.take_if(|test| test.log_odds < -REFUTED);
        self.test.is_some_and(|test| test.log_odds > PROVED)
    }

    pub fn is_valid(&self) -> bool {
        let guesses = [self.test.map(|test| test.guess), self.former];
        guesses.iter().flatten().all(Guess::is_valid)
            && self.due >= 0.0
            && u32::try_from(self.round).is_ok()
    }
}
