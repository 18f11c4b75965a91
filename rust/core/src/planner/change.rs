//! The planner's one test for change: a run of failed steps that chance does not explain.
//!
//! The job is then down. Its belief learns from every failure, since the job may really have changed.
//! A copy from before the run is kept, and replaces it at the next success. A job that has changed
//! fails again at once, and that run is not taken back.

use serde::{Deserialize, Serialize};

use super::belief::{DOUBT, Forecast};
use super::need::NEAR;
use super::tries::Guess;
use crate::ablation::is_on;
use crate::learner::Sample;
use crate::solve::polyline;

/// Fewer steps than this are no sign of anything: of a fall if they fail, or of a rate to fall from.
const FEW_STEPS: f64 = 3.0;
/// A run is an outage at odds of this plus the square of the job's successful steps, so that few
/// ordinary runs ever are.
const OUTAGE_ODDS: f64 = 400.0;
/// The belief of a job with fewer successful steps than this is too vague for long odds. A run that
/// outlasts its earlier life will do, unless its rate was expected to be under the one that follows.
const YOUNG: f64 = 10.0;
const SLIGHT_RATE: f64 = 0.2;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Health {
    #[default]
    Up,
    /// Its run of failures is over twice as long as any before, but for outages.
    Failing,
    /// The run is unlikely, and the job was up before it.
    Down,
}

/// `K` is what is known of the job.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ChangeTest<K> {
    /// The steps with a success: in all, and since the last outage.
    successes: f64,
    uptime: f64,
    /// The length of the longest run that was no outage.
    longest: f64,
    run: Option<FailureRun<K>>,
    /// What was expected of the failure at which the copy was made, or until then of the last, and
    /// the trials that this is worth.
    expected: Forecast,
    expected_trials: f64,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct FailureRun<K> {
    /// In independent steps: all of it, and by how much the job's earlier life is longer than the
    /// part that is a sign.
    length: f64,
    lead: f64,
    /// The trials of that part, and its beta-binomial chance.
    failures: f64,
    chance: f64,
    most_amount: f64,
    copy: Option<Box<K>>,
}

/// A step without a success.
pub struct Failure {
    pub sample: Sample,
    /// The independent steps that it counts as, and the job's age.
    pub length: f64,
    pub age: f64,
    /// Whether the job has had a success with no more than this amount, and one that used more.
    pub has_worked: bool,
    pub is_under_peak: bool,
}

impl<K: Clone> ChangeTest<K> {
    pub fn new(successes: f64) -> Self {
        let (expected, expected_trials) = Default::default();
        Self { successes, uptime: FEW_STEPS, longest: 0.0, run: None, expected, expected_trials }
    }

    /// Takes up the forecasts of a new fit, unless they have learnt from an unlikely run.
    pub fn expect(&mut self, forecasts: &[Forecast], amount: f64) {
        if self.run.as_ref().is_none_or(|run| run.copy.is_none()) {
            self.expected = polyline::at(forecasts, amount);
            self.expected_trials = self.expected.trials();
        }
    }

    /// The length of the present run of failures, and the most that the job had in it.
    #[inline]
    pub fn failed_run(&self) -> (f64, f64) {
        self.run.as_ref().map_or((0.0, 0.0), |run| (run.length, run.most_amount))
    }

    #[inline]
    pub fn health(&self) -> Health {
        let Some(run) = self.run.as_ref().filter(|run| run.length >= FEW_STEPS) else {
            return Health::Up;
        };
        let odds = OUTAGE_ODDS + self.successes * self.successes;
        let is_a_fall =
            run.chance * odds < 1.0 || run.lead < 0.0 && is_on("outages of a young job");
        if is_a_fall && run.copy.is_some() && self.uptime >= FEW_STEPS && self.has_succeeded() {
            Health::Down
        } else if run.length > 2.0 * self.longest {
            Health::Failing
        } else {
            Health::Up
        }
    }

    /// The best that the job may have done before the present run.
    pub fn former(&self) -> Guess {
        let Forecast { amount, mean, deviation, .. } = self.expected;
        Guess::at(amount, (mean + DOUBT * deviation).min(1.0))
    }

    pub fn has_succeeded(&self) -> bool {
        self.successes > 0.0
    }

    /// Notes a step without a success, before `known` learns of it.
    #[inline(always)]
    pub fn fail(&mut self, failure: Failure, forecasts: &[Forecast], known: &K) {
        let Failure { sample, length, age, has_worked, is_under_peak } = failure;
        if self.expected.amount != sample.amount {
            self.expect(forecasts, sample.amount);
        }
        let run = self.run.get_or_insert_with(|| FailureRun {
            length: 0.0,
            lead: age,
            failures: 0.0,
            chance: 1.0,
            most_amount: 0.0,
            copy: None,
        });
        (run.length, run.most_amount) = (run.length + length, run.most_amount.max(sample.amount));
        // With less than has ever worked, or than at first, it is no wonder if a job fails.
        if has_worked && sample.amount > NEAR * self.expected.amount {
            let known = self.expected_trials;
            let successes = known * self.expected.mean;
            let failures = known - successes + run.failures + f64::EPSILON;
            run.chance *= match sample.trials {
                1.0 => failures / (successes + failures),
                trials => libm::pow(1.0 + trials / (failures + successes / 2.0), -successes),
            };
            run.failures += sample.trials;
        }
        let is_young = self.successes < YOUNG;
        if is_young && !is_under_peak && self.expected.mean > SLIGHT_RATE {
            run.lead -= length;
        }
        // Up to here the run adds no more than a few failures to what was to be expected.
        if run.copy.is_none()
            && (is_young || run.chance * self.successes < FEW_STEPS)
            && is_on("outages")
        {
            run.copy = Some(Box::new(known.clone()));
        }
    }

    /// Notes a step with a success. Gives what was known before an outage that has now ended.
    #[inline(always)]
    pub fn succeed(&mut self) -> Option<Box<K>> {
        let (had_fallen, is_first) = (self.health() == Health::Down, self.successes == 0.0);
        // Nothing tells whether a job was down before its first success, so that is doubted too.
        let is_outage = had_fallen
            || is_first && self.failed_run().0 >= 1.0 && is_on("doubt of first failures");
        (self.successes, self.uptime) =
            (self.successes + 1.0, if is_outage { 1.0 } else { self.uptime + 1.0 });
        let run = self.run.take()?;
        self.longest = if had_fallen { self.longest } else { self.longest.max(run.length) };
        run.copy.filter(|_| is_outage)
    }

    pub fn is_valid(&self, is_valid: impl Fn(&K) -> bool) -> bool {
        let is_possible = |run: &FailureRun<K>| {
            let copy = run.copy.as_deref();
            run.most_amount >= 0.0 && copy.is_none_or(is_valid)
        };
        self.run.as_ref().is_none_or(is_possible) && self.expected.is_valid()
    }
}
