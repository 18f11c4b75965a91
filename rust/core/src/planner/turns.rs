//! The order and the limits of jobs that run one after another.

use super::Planner;
use super::belief::Belief;
use super::offers::{Bidder, Rates};
use super::runs::MANY_TRIALS;
use crate::ablation::is_on;
use crate::model::objective::Constraints;
use crate::solve::knapsack::Offer;
use crate::solve::polyline;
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
const CELLS: usize = 64;
/// A gain under this share of a job's worth is within the error of a plan from a few runs. It is no
/// reason to hold a steady job back, or to run a job ahead of those that would gain more.
const SLIGHT_GAIN: f64 = 0.06;
/// A job is ranked by the limits that give it at least this share of its highest rate, as a rare
/// quick run would else put a long job first.
const MOST_RUNS: f64 = 0.75;

#[derive(Clone)]
pub struct Limits {
    order: Vec<usize>,
    schedule: Schedule,
    /// What the jobs from each place on may need together.
    needs: Vec<f64>,
}

impl<B: Belief> Planner<B> {
    /// All that the first of the jobs that are `waiting` may have, unless less clearly pays. Then it
    /// is the limit that is worth most, but no less than what the later jobs can spare.
    pub(super) fn turn_limit(
        &mut self,
        constraints: &Constraints,
        waiting: &[usize],
        left: f64,
    ) -> f64 {
        let within = |wanted| {
            constraints.within_turn(waiting[0], waiting[1..].iter().copied(), left, wanted)
        };
        let (bidder, most) = (self.bidder(constraints, waiting[0]), within(left));
        let doubt = bidder.job.runs.steadiness / (1.0 + bidder.job.fit.trials / MANY_TRIALS);
        let slight = SLIGHT_GAIN * bidder.weight() * doubt;
        let (Limits { schedule, needs, .. }, place) = self.limits(constraints, waiting);
        let ((best, worth), worth_with_most) = schedule.best_and_worth_with(place, left, most);
        if constraints.target(waiting[0]).is_some() {
            return within(best);
        } else if worth - worth_with_most < slight && is_on("generosity in turns") {
            return most;
        }
        let (later, slack) = (needs[place + 1], left - needs[place]);
        // If all fit, the later jobs' headroom takes at most half of the slack.
        let headroom = (HEADROOM - 1.0) * later;
        let spare = left - later - if slack >= 0.0 { headroom.min(0.5 * slack) } else { headroom };
        within(if is_on("headroom in turns") { best.max(spare) } else { best })
    }

    /// Whether the first of the jobs that are `waiting` would add little if it ran now.
    pub(super) fn adds_little(
        &mut self,
        constraints: &Constraints,
        waiting: &[usize],
        left: f64,
    ) -> bool {
        let (Limits { schedule, .. }, place) = self.limits(constraints, waiting);
        let ((_, worth), worth_without) = schedule.best_and_worth_with(place, left, 0.0);
        worth - worth_without <= SLIGHT_GAIN * self.bidder(constraints, waiting[0]).weight()
    }

    /// A plan that ends with the jobs that are `waiting`, and the place of the first in it.
    fn limits(&mut self, constraints: &Constraints, waiting: &[usize]) -> (&Limits, usize) {
        let kept = self.plan.limits.take().filter(|limits| limits.order.ends_with(waiting));
        let limits = kept.unwrap_or_else(|| self.plan_turns(constraints, waiting));
        let place = limits.order.len() - waiting.len();
        (self.plan.limits.insert(limits), place)
    }

    fn plan_turns(&self, constraints: &Constraints, order: &[usize]) -> Limits {
        let bidders = order.iter().map(|&job| self.bidder(constraints, job));
        let (mut needs, unknown) =
            (vec![0.0; order.len() + 1], UNKNOWN_NEED / self.jobs.len() as f64);
        for (place, bidder) in bidders.clone().enumerate().rev() {
            let need = bidder.job.claim.may_need.map_or(unknown, |need| need * bidder.size);
            needs[place] = needs[place + 1] + bidder.within_limits(need);
        }
        let minimums: &Vec<_> = &order.iter().map(|&job| constraints.minimum(job)).collect();
        let in_order = Constraints { minimums, unit: constraints.unit, ..Constraints::default() };
        let schedule = Schedule::new(
            bidders.map(|own| own.limits(self.jobs.len())).collect(),
            &in_order,
            CELLS,
        );
        Limits { order: order.to_vec(), schedule, needs }
    }
}

impl<B: Belief> Bidder<'_, B> {
    /// What the job earns for the time that it takes, under the limit that makes the most of that
    /// (Smith, 1956). One that has never run is taken to be quick, so that its time is learnt.
    pub(super) fn worth_for_its_time(&self, jobs: usize) -> f64 {
        if self.job.fit.trials == 0.0 && self.job.claim.may_need.is_none() {
            return self.weight() / f64::EPSILON;
        }
        let (limits, mut time) = (self.limits(jobs), 0.0);
        let enough = MOST_RUNS * limits[limits.len() - 1].worth;
        let ratio = |pair: &[Limit]| {
            time +=
                (pair[1].amount - pair[0].amount) * (1.0 - pair[0].ended.midpoint(pair[1].ended));
            if pair[1].worth >= enough { pair[1].worth / time } else { 0.0 }
        };
        limits.windows(2).map(ratio).fold(0.0, f64::max)
    }

    /// What comes of each limit. A target is a rate over many steps, so the belief alone serves it.
    fn limits(&self, jobs: usize) -> Vec<Limit> {
        let (job, mut rates) = (self.job, self.rates(Rates::InTurns, 0.0));
        let follows_runs = job.runs.is_of_use() && self.constraints.target(self.index).is_none();
        let share = 1.0 / (jobs as f64 * self.size);
        if follows_runs {
            let most = rates[rates.len() - 1].amount;
            for corner in job.runs.corners(share) {
                polyline::insert(
                    &mut rates,
                    self.constraints.round_up(corner * self.size).min(most),
                );
            }
        }
        let doubt =
            TAIL_RUNS / (TAIL_RUNS + job.fit.trials) * f64::from(is_on("long tail in turns"));
        let limit = |Offer { amount, worth: rate }| {
            let rate = rate + doubt * (long_tail(amount) - rate);
            Limit { amount, worth: rate, ended: (rate / (1.0 - job.fit.own_failure_rate)).min(1.0) }
        };
        let mut limits: Vec<_> = rates.into_iter().map(limit).collect();
        if follows_runs {
            job.runs.update(&mut limits, job.fit.trials, self.size, share);
        }
        limits.iter_mut().for_each(|limit| limit.worth = self.worth(limit.worth));
        limits
    }
}

/// The chance to finish within a share of the budget, if it is the same in every decade.
fn long_tail(share: f64) -> f64 {
    1.0 - libm::pow(1.0 + share / TAIL_ONSET, TAIL_POWER)
}
