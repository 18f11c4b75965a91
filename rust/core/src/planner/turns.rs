//! The limits of jobs that run one after another.

use super::Planner;
use super::belief::Belief;
use super::offers::Rates;
use crate::ablation::is_on;
use crate::model::objective::Constraints;
use crate::solve::knapsack::Offer;
use crate::solve::turns::{Limit, Schedule};

/// A job may come to need this many times what has been enough so far.
const HEADROOM: f64 = 3.0;
/// Jobs that have never run are taken to need this part of an equal share. So the first limits are
/// nearly all that is left, as under one time limit for the whole batch.
const UNKNOWN_NEED: f64 = 0.05;
/// A long tail counts as this many runs beside a job's belief. Stopping a run is final, and a belief
/// from few runs is too sure of where a job levels off.
const TAIL_RUNS: f64 = 10.0;
/// Under that tail, the chance to need more than t falls as (1 + t / onset) to this power.
const TAIL_ONSET: f64 = 0.0025;
const TAIL_POWER: f64 = -0.3;
/// The cells of the grid on which turns are planned.
const CELLS: usize = 40;

#[derive(Clone)]
pub struct Limits {
    schedule: Schedule,
    /// What the jobs from each on may need together.
    needs: Vec<f64>,
}

impl<B: Belief> Planner<B> {
    /// The limit that is worth most, but no less than what the later jobs can spare.
    pub(super) fn turn_limit(&self, constraints: &Constraints, job: usize, left: f64) -> f64 {
        let Limits { schedule, needs } = self.plan.limits.get_or_init(|| self.limits(constraints));
        let (later, slack) = (needs[job + 1], left - needs[job]);
        // If all fit, the later jobs' headroom takes at most half of the slack.
        let headroom = (HEADROOM - 1.0) * later;
        let spare = left - later - if slack >= 0.0 { headroom.min(0.5 * slack) } else { headroom };
        let has_floor = constraints.target(job).is_none() && is_on("headroom in turns");
        schedule.best(job, left).0.max(if has_floor { spare } else { 0.0 })
    }

    fn limits(&self, constraints: &Constraints) -> Limits {
        let count = self.jobs.len();
        let mut needs = vec![0.0; count + 1];
        for job in (0..count).rev() {
            let bidder = self.bidder(constraints, job);
            let need = bidder.job.claim.may_need.map(|need| need * bidder.size);
            needs[job] =
                needs[job + 1] + bidder.within_limits(need.unwrap_or(UNKNOWN_NEED / count as f64));
        }
        let limits = |job| {
            let bidder = self.bidder(constraints, job);
            let (fit, runs) = (&bidder.job.fit, TAIL_RUNS);
            let doubt = runs / (runs + fit.trials) * f64::from(is_on("long tail in turns"));
            let limit = |Offer { amount, worth: rate }| {
                let rate = rate + doubt * (long_tail(amount) - rate);
                let ended = (rate / (1.0 - fit.own_failure_rate)).min(1.0);
                Limit { amount, worth: bidder.worth(rate), ended }
            };
            bidder.rates(Rates::InTurns, 0.0).into_iter().map(limit).collect()
        };
        let schedule = Schedule::new((0..count).map(limits).collect(), constraints, CELLS);
        Limits { schedule, needs }
    }
}

/// The chance to finish within a share of the budget, if it is the same in every decade.
fn long_tail(share: f64) -> f64 {
    1.0 - libm::pow(1.0 + share / TAIL_ONSET, TAIL_POWER)
}
