//! What the policy believes of each job, in the user's units. Where a job has a load, its bounds
//! and its curve are for each unit of that load.

use super::Live;
use crate::learner::{Constraints, CurvePoint, Status};
use crate::model::Features;
use crate::solve::polyline;
use crate::{Error, Result, ensure};

/// The gain is that of this share of the budget.
const MORE: f64 = 0.01;
/// A smaller rise in a rate is rounding, or the far tail of a belief, and counts as none.
const LEAST_RISE: f64 = 1e-6;

/// The part of the budget that a sum of amounts may miss it by.
const ROUNDING: f64 = 1e-9;

/// A job at the amount that it was given last.
#[derive(Clone, Copy, Debug)]
pub struct Explained {
    pub point: CurvePoint,
    /// What it passed on of that amount, once a step of turns is over.
    pub passed_on: f64,
    /// The worth of the further successes in a step, had the job 1% of the budget more.
    pub gain: f64,
    pub status: Status,
}

impl Live {
    /// The lower and upper bounds on the cut-offs. Where they cross, the lower one stands for both.
    pub fn bounds(&self) -> (Vec<f64>, Vec<f64>) {
        self.raw_bounds().map(|(lower, upper)| (lower, upper.max(lower))).unzip()
    }

    pub(super) fn raw_bounds(&self) -> impl Iterator<Item = (f64, f64)> {
        (0..self.jobs()).map(|job| {
            let scale = self.state.shares.scale / self.state.reference_load(job);
            let (lower, upper) = self.learner.bounds(job);
            (lower * scale, upper * scale)
        })
    }

    /// Each job's last load, if it has had one.
    pub fn loads(&self) -> Vec<Option<f64>> {
        self.state.jobs.iter().map(|job| job.load).collect()
    }

    /// Each job's learnt response curve, if the policy keeps them.
    pub fn curves(&self) -> Option<Vec<Vec<CurvePoint>>> {
        let curve = |job| {
            let load = self.relative_load(job);
            let scale = self.state.shares.scale / (self.state.reference_load(job) * load);
            let in_units = |point: CurvePoint| CurvePoint { amount: point.amount * scale, ..point };
            Some(self.learner.curve(job, load)?.into_iter().map(in_units).collect())
        };
        (0..self.jobs()).map(curve).collect()
    }

    /// The least budget that would meet every target under the last loads, and an interval for it.
    pub fn least_budget(&self) -> Result<[f64; 3]> {
        self.settings().policy.profile().check_hears(Features::TARGETS)?;
        let constraints = Constraints { idle: &[], ..self.state.constraints() };
        ensure!(constraints.has_targets(), "no job has a target: give targets=");
        let shares = self.learner.least_budget(&constraints).ok_or_else(|| {
            let name = self.settings().policy.profile().name;
            Error::invalid(format!("the policy {name} learns no curves: use 'robust'"))
        })?;
        Ok(shares.map(|share| share * self.state.shares.scale))
    }

    /// What the last step has left of the budget, short of rounding; or 0 before the first.
    pub fn unspent(&self) -> f64 {
        let budget = self.settings().units.budget;
        if self.state.steps == 0 && self.state.jobs.iter().all(|job| job.amount == 0.0) {
            return 0.0;
        }
        let left =
            budget - self.state.jobs.iter().map(|job| job.amount - job.passed_on).sum::<f64>();
        if left > ROUNDING * budget { left } else { 0.0 }
    }

    /// What a run of the job would use within `limit`, if anything shows it.
    pub fn expected_use(&self, job: usize, limit: f64) -> Option<f64> {
        let scale = self.state.shares.scale;
        let share = self.learner.expected_use(job, self.relative_load(job), limit / scale)?;
        Some((share * scale).min(limit))
    }

    pub fn explain(&self) -> Vec<Explained> {
        (0..self.jobs()).map(|job| self.explain_job(job)).collect()
    }

    /// A job that has no load just now is described at its reference load.
    fn relative_load(&self, job: usize) -> f64 {
        Some(self.state.constraints().load(job)).filter(|&load| load > 0.0).unwrap_or(1.0)
    }

    fn explain_job(&self, index: usize) -> Explained {
        let (job, own) = (&self.state.jobs[index], self.settings().jobs.job(index));
        let (scale, load) = (self.state.shares.scale, self.relative_load(index));
        let more = (job.amount + MORE * self.settings().units.budget).min(own.maximum);
        let shares = [job.amount, more].map(|amount| amount / scale);
        let ([here, further], status) = if let Some(curve) = self.learner.curve(index, load) {
            let status = self.learner.status(&self.state.constraints(), index);
            let origin = CurvePoint { amount: 0.0, rate: 0.0, lower: 0.0, upper: 0.0 };
            let curve = [vec![origin], curve].concat();
            (shares.map(|share| polyline::at(&curve, share)), status)
        } else {
            let bounds = self.learner.bounds(index);
            let slope = job.watch.recent_slope().map(|slope| slope * scale);
            // Until a failure, a policy that learns cut-offs is still searching for one.
            let searches = self.settings().policy.profile().learns_cutoffs && bounds.0 == 0.0;
            let exploring = searches && job.amount > 0.0;
            let status = Status { exploring, down: job.watch.is_down(self.jobs()), target: None };
            (shares.map(|share| between_bounds(bounds, slope, share / load)), status)
        };
        let unvalued = Constraints { idle: &[], values: &[], ..self.state.constraints() };
        let trials = self.learner.expected_trials(index);
        let worth = |rate| own.value * unvalued.worth(index, trials, rate);
        let rises = further.rate - here.rate >= LEAST_RISE;
        let gain = if rises { worth(further.rate) - worth(here.rate) } else { 0.0 };
        let passed_on = if self.state.turns.is_none() { job.passed_on } else { 0.0 };
        Explained { point: CurvePoint { amount: job.amount, ..here }, passed_on, gain, status }
    }
}

/// The rates that bounds on a cut-off allow. Without a slope, the rate is the middle of them.
fn between_bounds((least, most): (f64, f64), slope: Option<f64>, amount: f64) -> CurvePoint {
    let chance = |cutoff: f64| if amount > 0.0 { (amount / cutoff).min(1.0) } else { 0.0 };
    let (lower, upper) = (chance(most.max(least)), chance(least));
    let rate = slope.map_or((lower + upper) / 2.0, |slope| (amount * slope).max(lower).min(upper));
    CurvePoint { amount, rate, lower, upper }
}
