//! A policy for jobs with many trials a step and rates that drift, as the tenants of a cache have.
//!
//! It wraps the planner. A sample is credited to the amount that the job really held ([`fill`]), and
//! joins a [`regression`]. A fit turns that into a [`posterior`] for the job's [`estimate`], and each
//! amount gets a bonus for what it would teach ([`explore`]). Room then moves toward the plan as fast
//! as it can be filled. [`tuning`] holds the constants.
//!
//! Three things make a cache hard to learn. A hit ratio drifts more by itself than it changes with
//! a small move. A partition that grows must first fill, at one entry a miss. And a curve may be
//! flat up to a cliff, where a loop of keys suddenly fits.

pub(crate) mod estimate;
mod explore;
pub(crate) mod fill;
pub(crate) mod grid;
pub(crate) mod posterior;
pub(crate) mod regression;
pub(crate) mod tuning;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::ablation::is_on;
use crate::learner::{Constraints, CurvePoint, Learner, Sample, Status, remove_places};
use crate::planner::{Planner, parse_moderate};
use crate::random::Stream;
use crate::solve::spread::spread;
use crate::{Result, ensure};
use estimate::Estimate;
use fill::{AT_ONCE, Fill, GUESSES, Guesses};
use tuning::*;

/// Its field names are those of the saved state.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Curves {
    planner: Planner<Estimate>,
    fills: Vec<Fill>,
    /// The guess at how jobs fill their room that is in use, and what a failure fills under each.
    guess: usize,
    fill_rates: Guesses,
    steps: f64,
    /// Whether room takes time to fill, as of the last review.
    is_cache: bool,
}

impl Curves {
    pub fn new(jobs: usize, stream: Stream) -> Self {
        let (planner, fills) = (Planner::new(jobs, stream), vec![Fill::default(); jobs]);
        let fill_rates = fill::fill_rates();
        Self { planner, fills, guess: AT_ONCE, fill_rates, steps: 0.0, is_cache: false }
    }

    fn choose_guess(&mut self) {
        self.guess = fill::likeliest(&self.fills, &self.fill_rates);
        let trials: f64 = self.fills.iter().map(|fill| fill.trials).sum();
        self.is_cache =
            self.guess != AT_ONCE && self.fill_rates[self.guess] * trials < FASTEST_FILL;
    }

    /// Moves toward the plan in `amounts`. What a job cannot use yet is left with those who hold
    /// it, or lent to those who can use it.
    fn pace(&self, constraints: &Constraints, amounts: &mut [f64]) {
        let (planned, first_budget) = (amounts.to_vec(), self.planner.first_budget);
        // Under targets, what the plan leaves unspent stays so.
        let saves = constraints.has_targets();
        let most = |job: usize| match saves || self.planner.bidder(constraints, job).weight() == 0.0
        {
            true => planned[job],
            false => constraints.maximum(job),
        };
        let held = |job: usize| self.fills[job].held[self.guess] * first_budget;
        let usable =
            |job: usize| self.fills[job].usable(self.guess, &self.fill_rates) * first_budget;
        let claims: [&dyn Fn(usize) -> f64; 4] =
            [&|job| planned[job].min(usable(job)), &held, &usable, &|job| planned[job]];
        amounts.iter_mut().enumerate().for_each(|(job, amount)| *amount = constraints.minimum(job));
        let mut wants = vec![0.0; amounts.len()];
        for claim in claims {
            let limit = |job| constraints.round_up(claim(job)).min(most(job));
            wants.iter_mut().enumerate().for_each(|(job, want)| *want = limit(job) - amounts[job]);
            spread(amounts, constraints, |job| wants[job], limit);
        }
    }
}

impl Learner for Curves {
    fn allocate(&mut self, constraints: &Constraints, amounts: &mut [f64]) {
        fill::set_unit(&mut self.fill_rates, constraints.unit / self.planner.first_budget);
        // A bonus depends on the other jobs, so all are fitted at once.
        let reviews = self.planner.start_step(constraints, self.planner.has_news(constraints));
        if reviews || self.steps < HOLD {
            self.choose_guess();
        }
        if reviews {
            self.explore(constraints);
        }
        amounts.copy_from_slice(self.planner.planned_split(constraints, false));
        self.steps += 1.0;
        self.fills.iter_mut().for_each(|fill| fill.unreported += 1.0);
        if self.guess != AT_ONCE && is_on("pacing") {
            self.pace(constraints, amounts);
        }
    }

    fn observe(&mut self, job: usize, sample: Sample) {
        let (mut sample, fill) = (self.planner.in_first_budget(sample), &mut self.fills[job]);
        let held =
            fill.observe(sample, &self.fill_rates, self.planner.jobs[job].is_down())[self.guess];
        // The misses by which a cache fills are no sign that its tenant is down.
        let is_filling = held < sample.amount && is_on("excuse for misses while filling");
        let length = if self.is_cache { f64::from(!is_filling) / SCAN } else { 1.0 };
        if self.guess != AT_ONCE {
            // A job that has stopped failing never fills up to its planned amount, but would do as
            // well there. Credited between two knots, it would seem to prove the lower one enough.
            let is_full = sample.successes == sample.trials && is_on("credit for a full job");
            sample.amount =
                if is_full { sample.amount.max(self.planner.jobs[job].amount) } else { held };
        }
        self.planner.learn(job, sample, length);
    }

    fn change_jobs(&mut self, joining: usize, leaving: &[usize]) {
        self.planner.change_jobs(joining, leaving);
        self.fills.resize(self.fills.len() + joining, Fill::default());
        remove_places(&mut self.fills, leaving);
    }

    fn save(&self) -> Value {
        serde_json::json!(self)
    }

    fn restore(&mut self, state: Value) -> Result<()> {
        let loaded: Self = parse_moderate(state)?;
        loaded.planner.check(self.fills.len())?;
        let is_valid = loaded.fills.len() == self.fills.len()
            && loaded.guess < GUESSES
            && loaded.fill_rates.iter().all(|&rate| rate > 0.0)
            && loaded.fills.iter().all(Fill::is_valid);
        ensure!(is_valid, "what a job holds is impossible");
        *self = loaded;
        Ok(())
    }

    fn rescale(&mut self, factor: f64) {
        self.planner.rescale(factor);
    }

    fn bounds(&self, job: usize) -> (f64, f64) {
        self.planner.bounds(job)
    }

    fn curve(&self, job: usize, load: f64) -> Option<Vec<CurvePoint>> {
        self.planner.curve(job, load)
    }

    fn status(&self, constraints: &Constraints, job: usize) -> Status {
        self.planner.status(constraints, job)
    }

    fn least_budget(&self, constraints: &Constraints) -> Option<[f64; 3]> {
        self.planner.least_budget(constraints)
    }

    fn expected_trials(&self, job: usize) -> f64 {
        self.planner.expected_trials(job)
    }
}
