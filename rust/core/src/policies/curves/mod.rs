//! A belief for jobs with many trials a step and rates that drift, as the tenants of a cache have.
//!
//! A sample is credited to the amount that the job really held ([`fill`]), and joins a
//! [`regression`]. A fit turns that into a [`posterior`] for the job's [`estimate`], and each amount
//! gets a bonus for what it would teach ([`explore`]). `docs/curves.md` explains the design, and
//! [`tuning`] holds every tuned constant.

pub(crate) mod estimate;
mod explore;
pub(crate) mod fill;
pub(crate) mod grid;
pub(crate) mod posterior;
pub(crate) mod regression;
pub(crate) mod tuning;

use serde::{Deserialize, Serialize};

use crate::ablation::is_on;
use crate::learner::{Sample, remove_places};
use crate::planner::belief::{Forecast, Model, Outlook, Scope};
use estimate::Estimate;
use fill::{AT_ONCE, Fill, GUESSES, Guesses};
use tuning::*;

/// How the jobs fill the room that they are given.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Curves {
    pub(crate) fills: Vec<Fill>,
    /// The guess at how they fill that is in use, and the room that a failure fills under each.
    pub(crate) guess: usize,
    pub(crate) fill_rates: Guesses,
    pub(crate) steps: f64,
    /// The failures of all jobs in a step, as of the last review.
    pub(crate) failures: f64,
}

impl Model for Curves {
    type Belief = Estimate;

    const NEEDS_OUTLOOK: bool = true;

    fn new(jobs: usize) -> Self {
        let (fills, fill_rates) = (vec![Fill::default(); jobs], fill::fill_rates());
        Self { fills, guess: AT_ONCE, fill_rates, steps: 0.0, failures: 0.0 }
    }

    /// Holds are whole blocks, and vary so as not to keep time with a workload.
    fn hold(step: u64, uniform: f64) -> u64 {
        let steps = (usual_hold(step as f64) * (0.5 + uniform)).min(0.5 * step as f64);
        if step == 0 {
            HOLD as u64
        } else {
            ((steps / BLOCK as f64).round() as u64).max(1) * BLOCK as u64
        }
    }

    fn pool<'a>(&mut self, estimates: impl Iterator<Item = &'a mut Estimate>) {
        self.failures = self.fills.iter().map(|fill| fill.failures).sum();
        self.guess = fill::likeliest(&self.fills, &self.fill_rates);
        let trials: f64 = self.fills.iter().map(|fill| fill.trials).sum();
        let is_cache = trials > 0.0 && self.fill_rates[self.guess] * trials < FASTEST_FILL;
        estimates.for_each(|estimate| estimate.is_cache = is_cache);
    }

    fn explore(
        &self,
        job: usize,
        estimate: &Estimate,
        view: (&Scope, &Outlook),
        forecasts: &mut [Forecast],
    ) {
        explore::add_bonus(self, job, estimate, view, forecasts);
    }

    fn credit(&mut self, job: usize, sample: Sample, planned: f64) -> Sample {
        let fill = &mut self.fills[job];
        let held = fill.observe(sample, &self.fill_rates)[self.guess];
        // A job that has stopped failing never fills up to its planned amount, but would do as well
        // there. Credited between two knots, its successes would seem to prove the lower one enough.
        let is_full = fill.failures < FULL && is_on("credit for a full job");
        match self.guess {
            AT_ONCE => sample,
            _ => Sample { amount: if is_full { held.max(planned) } else { held }, ..sample },
        }
    }

    fn pace(&mut self, unit: f64) -> Option<Vec<(f64, f64)>> {
        fill::set_unit(&mut self.fill_rates, unit);
        if self.steps < HOLD {
            self.guess = fill::likeliest(&self.fills, &self.fill_rates);
        }
        self.steps += 1.0;
        self.fills.iter_mut().for_each(|fill| fill.unreported += 1.0);
        let pace = |fill: &Fill| (fill.held[self.guess], fill.usable(self.guess, &self.fill_rates));
        (self.guess != AT_ONCE && is_on("pacing")).then(|| self.fills.iter().map(pace).collect())
    }

    fn change_jobs(&mut self, joining: usize, leaving: &[usize]) {
        self.fills.resize(self.fills.len() + joining, Fill::default());
        remove_places(&mut self.fills, leaving);
    }

    fn reorder(&mut self, order: &[usize]) {
        self.fills = order.iter().map(|&job| self.fills[job].clone()).collect();
    }

    fn is_valid(&self, jobs: usize) -> bool {
        self.fills.len() == jobs
            && self.guess < GUESSES
            && self.fill_rates.iter().all(|&rate| rate > 0.0)
            && self.fills.iter().all(Fill::is_valid)
    }
}

/// The steps for which a split is held on average.
fn usual_hold(steps: f64) -> f64 {
    HOLD + HOLD_GROWTH * steps.min(OLDEST)
}
