//! What the policy believes of each job at the amount that it gave last.

use super::Live;
use crate::learner::{CurvePoint, Status};

/// The gain is that of this share of the budget.
const MORE: f64 = 0.01;
/// A smaller rise in a rate is rounding, or the far tail of a belief, and counts as none.
const LEAST_RISE: f64 = 1e-6;

/// In the user's units.
#[derive(Clone, Copy, Debug)]
pub struct Explained {
    pub point: CurvePoint,
    /// The worth of the further successes in a step, had the job 1% of the budget more.
    pub gain: f64,
    pub status: Status,
}

impl Live {
    pub fn explain(&self) -> Vec<Explained> {
        (0..self.jobs()).map(|job| self.explain_job(job)).collect()
    }

    fn explain_job(&self, index: usize) -> Explained {
        let job = &self.ledger.jobs[index];
        let shares = [job.amount, job.amount + MORE * self.units().budget].map(|a| a / self.scale);
        let ([here, further], status) = if let Some(curve) = self.learner.curve(index, 1.0) {
            (
                shares.map(|share| on_curve(&curve, share)),
                self.learner.status(&Default::default(), index),
            )
        } else {
            let bounds = self.learner.bounds(index);
            let slope = job.watch.recent_slope().map(|slope| slope * self.scale);
            // Until a failure, a policy that learns cut-offs is still searching for one.
            let searches = self.ledger.policy.learns_cutoffs() && bounds.0 == 0.0;
            let exploring = searches && job.amount > 0.0;
            let status = Status { exploring, down: job.watch.is_down(self.jobs()), target: None };
            (shares.map(|share| between_bounds(bounds, slope, share)), status)
        };
        let rise = further.rate - here.rate;
        let rise = if rise >= LEAST_RISE { rise } else { 0.0 };
        let gain = job.value * self.learner.expected_trials(index) * rise;
        Explained { point: CurvePoint { amount: job.amount, ..here }, gain, status }
    }
}

fn on_curve(curve: &[CurvePoint], amount: f64) -> CurvePoint {
    let next = curve.partition_point(|point| point.amount <= amount);
    let origin = CurvePoint { amount: 0.0, rate: 0.0, lower: 0.0, upper: 0.0 };
    let left = curve[..next].last().unwrap_or(&origin);
    let Some(right) = curve.get(next) else { return *left };
    let along = (amount - left.amount) / (right.amount - left.amount);
    let mix = |left: f64, right: f64| left + along * (right - left);
    let (lower, upper) = (mix(left.lower, right.lower), mix(left.upper, right.upper));
    CurvePoint { amount, rate: mix(left.rate, right.rate).max(lower).min(upper), lower, upper }
}

/// The rates that bounds on a cut-off allow. Without a slope, the rate is the middle of them.
fn between_bounds((least, most): (f64, f64), slope: Option<f64>, amount: f64) -> CurvePoint {
    let chance = |cutoff: f64| if amount > 0.0 { (amount / cutoff).min(1.0) } else { 0.0 };
    let (lower, upper) = (chance(most.max(least)), chance(least));
    let rate = slope.map_or((lower + upper) / 2.0, |slope| (amount * slope).max(lower).min(upper));
    CurvePoint { amount, rate, lower, upper }
}
