//! Takes a run of failures back out of a belief, if an outage explains it better than chance.
//!
//! The belief learns from every failure as it comes, since the job may really have changed. A copy
//! from before the run is kept, and replaces it if the job recovers with no more than it had.

use serde::{Deserialize, Serialize};

use super::belief::{Belief, Forecast};
use crate::ablation::is_on;
use crate::learner::Sample;
use crate::solve::polyline;

/// Fewer failed steps in a row than this are never an outage.
const SHORTEST: f64 = 4.0;
/// A belief that forgets finds its own way back from a shorter run than this, so its job does not
/// count as down. Probes for a return would push a cache off its cliff again and again.
const SHORTEST_IF_FORGETFUL: f64 = 40.0;
/// The copy is made once a run has less chance than this. Up to there it was to be expected.
const COPY_CHANCE: f64 = 0.2;
/// A run is an outage if its chance is under this over the square of the job's successful steps,
/// so that few ordinary runs are ever taken back.
const OUTAGE_ODDS: f64 = 6.0;
/// After failures with less chance than this, the job keeps its amount for the steps that follow.
/// Most such outages are over by then, and a search for its new need would starve the others.
const SUDDEN: f64 = 1e-20;
const PATIENCE: f64 = 12.0;
/// A job must succeed in this many steps between two outages, or its rate has simply fallen.
const LEAST_UPTIME: f64 = 3.0;
/// Failures at less than this part of the first amount of a run are no further sign of an outage.
const NEAR: f64 = 0.9;

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, bound = "")]
pub struct Outages<B: Belief> {
    /// The steps with a success: in all, and since the last outage.
    successes: f64,
    uptime: f64,
    run: Option<FailureRun<B>>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, bound = "")]
struct FailureRun<B: Belief> {
    steps: f64,
    /// The failures that count toward `chance`, which is beta-binomial.
    failures: f64,
    chance: f64,
    most_amount: f64,
    /// What was expected of the step at which the copy was made, or until then of the last.
    expected: Forecast,
    copy: Option<Box<Checkpoint<B>>>,
}

/// A belief, and the age of its job, from before a run of failures.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, bound = "")]
pub struct Checkpoint<B: Belief> {
    pub belief: B,
    pub age: f64,
}

impl<B: Belief> Outages<B> {
    pub fn new(successes: f64) -> Self {
        Self { successes, uptime: LEAST_UPTIME, run: None }
    }

    /// For a job that is known to be down, where `expected` is what it did before.
    pub fn during(before: Checkpoint<B>, expected: Forecast) -> Self {
        let (steps, most_amount) = (SHORTEST_IF_FORGETFUL, f64::from(f32::MAX));
        let (successes, copy) = (before.age + 1.0, Some(Box::new(before)));
        let run = FailureRun { steps, failures: steps, chance: 0.0, most_amount, expected, copy };
        Self { run: Some(run), ..Self::new(successes) }
    }

    /// The failed steps since its last success, and the most that it had in them.
    pub fn failed_run(&self) -> (f64, f64) {
        self.run.as_ref().map_or((0.0, 0.0), |run| (run.steps, run.most_amount))
    }

    /// Whether the job has just collapsed, so that its amount is better held than learnt anew.
    #[inline]
    pub fn is_sudden(&self) -> bool {
        let is_sudden = |run: &FailureRun<B>| run.steps < PATIENCE && run.chance < SUDDEN;
        B::KEEPS_OLD_SAMPLES
            && self.run.as_ref().is_some_and(is_sudden)
            && is_on("patience in a collapse")
    }

    pub fn has_succeeded(&self) -> bool {
        self.successes > 0.0
    }

    /// If the present run of failures seems to be an outage, what was expected at its start.
    #[inline]
    pub fn suspected(&self) -> Option<Forecast> {
        self.unlikely_run(if B::KEEPS_OLD_SAMPLES { SHORTEST } else { SHORTEST_IF_FORGETFUL })
    }

    /// What was expected at the start of the present run, if it is unlikely and has lasted `steps`.
    #[inline]
    fn unlikely_run(&self, steps: f64) -> Option<Forecast> {
        let run = self.run.as_ref().filter(|run| run.steps >= steps && run.copy.is_some())?;
        let is_unlikely = run.chance * (self.successes + 1.0).powi(2) < OUTAGE_ODDS;
        (is_unlikely && is_on("outages")).then_some(run.expected)
    }

    /// Notes a step without a success, before `belief` learns of it.
    #[inline]
    pub fn fail(&mut self, sample: Sample, forecasts: &[Forecast], belief: &B, age: f64) {
        let run = self.run.get_or_insert_with(|| FailureRun {
            steps: 0.0,
            failures: 0.0,
            chance: 1.0,
            most_amount: 0.0,
            expected: Forecast::default(),
            copy: None,
        });
        if run.copy.is_none() && run.expected.amount != sample.amount && !forecasts.is_empty() {
            run.expected = polyline::at(forecasts, sample.amount);
        }
        (run.steps, run.most_amount) = (run.steps + 1.0, run.most_amount.max(sample.amount));
        if sample.amount >= NEAR * run.expected.amount {
            let known = run.expected.trials();
            let successes = known * run.expected.mean;
            let failures = (known - successes).max(0.0) + run.failures + 1e-9;
            run.chance *= match sample.trials {
                1.0 => failures / (successes + failures),
                trials => libm::pow(1.0 + trials / (failures + successes / 2.0), -successes),
            };
            (run.chance, run.failures) = (run.chance.max(1e-60), run.failures + sample.trials);
        }
        // A cache's first misses are how it fills: a loop that fits still misses for a whole lap.
        if self.successes == 0.0 && belief.has_lulls() {
            run.copy = None;
        } else if run.copy.is_none() && (run.chance < COPY_CHANCE || self.successes == 0.0) {
            run.copy = Some(Box::new(Checkpoint { belief: belief.clone(), age }));
        }
    }

    /// Notes a step with a success. Gives the belief to go back to, if an outage has ended.
    ///
    /// Nothing tells whether a job was down before its first success. A belief that keeps old samples
    /// would be misled for good if it was, so it drops those failures in any case.
    #[inline]
    pub fn succeed(&mut self, amount: f64) -> Option<Box<Checkpoint<B>>> {
        let (was_down, uptime) = (self.suspected().is_some(), self.uptime);
        let was_unlikely = self.unlikely_run(SHORTEST).is_some();
        let is_first = self.successes == 0.0;
        let drops_anyway = is_first && B::KEEPS_OLD_SAMPLES && is_on("doubt of first failures");
        self.successes += 1.0;
        self.uptime = if was_unlikely { 1.0 } else { uptime + 1.0 };
        let run = self.run.take()?;
        let copy = run.copy?;
        let has_ended = if was_down || is_first {
            amount <= run.most_amount
        } else {
            // No probe has tried the former amount, so any success ends a short run. A job that
            // really needs more fails again at once, and then lacks the uptime.
            !copy.belief.has_lulls() && is_on("short outages")
        };
        (drops_anyway || was_unlikely && has_ended && uptime >= LEAST_UPTIME).then_some(copy)
    }

    pub fn is_valid(&self) -> bool {
        let copy = self.run.as_ref().and_then(|run| run.copy.as_ref());
        copy.is_none_or(|copy| copy.belief.is_valid() && copy.age >= 0.0)
    }
}
