//! Chooses the split, or the limits of turns, from the jobs' offers.

use super::Planner;
use super::belief::Model;
use super::offers::Rates;
use crate::ablation::is_on;
use crate::model::objective::Constraints;
use crate::solve::fair;
use crate::solve::knapsack::{self, Offer};
use crate::solve::spread::spread;
use crate::solve::turns::{Limit, Schedule};

/// The equal split is played unless the plan beats it by this many standard deviations. That is
/// dear at first, so it is phased in over about the steps that follow.
const EQUAL_DOUBT: f64 = 2.2;
const EQUAL_STEPS: f64 = 400.0;
/// The optimism in a plan adds up over the jobs, so beyond this many the doubt is made to as well.
const EQUAL_JOBS: f64 = 5.0;
/// In turns a long tail counts as this many runs beside a job's belief. Stopping a run is final, and
/// a belief from few runs is too sure of where a job levels off.
const TAIL_RUNS: f64 = 20.0;
/// Under that tail, the chance to need more than t falls as (1 + t / onset) to this power.
const TAIL_ONSET: f64 = 0.0025;
const TAIL_POWER: f64 = -0.3;
/// The cells of the grid on which turns are planned.
const TURN_CELLS: usize = 80;
/// The weight of optimism in turns. A run that ends early teaches about all limits, so less is needed.
const TURN_OPTIMISM: f64 = 0.4;

impl<M: Model> Planner<M> {
    /// The split to play, where only the jobs in `changed` have new offers.
    pub(super) fn split(&mut self, constraints: &Constraints, changed: &[usize]) -> Vec<f64> {
        let count = self.jobs.len();
        if constraints.fair {
            self.plan.knapsack = Default::default();
            return match self.step {
                0 => self.equal_split(constraints),
                _ => self.best_split(constraints, Rates::Optimistic),
            };
        }
        let all: Vec<_> = (0..if self.plan.knapsack.jobs() < count { count } else { 0 }).collect();
        for &job in if all.is_empty() { changed } else { &all } {
            let offers = self.bidder(constraints, job).offers(Rates::Optimistic);
            self.plan.knapsack.set(job, offers);
        }
        let (best, equal) = (self.plan.knapsack.best(), self.equal_split(constraints));
        // Under targets the equal split is no safe choice, as it saves nothing.
        let may_be_best = || {
            !M::NEEDS_OUTLOOK
                && !has_targets(constraints)
                && is_on("bias toward the equal split")
                && self.highest_worth(constraints, &equal) > best.worth
        };
        if self.step == 0 || may_be_best() {
            equal
        } else {
            self.complete(constraints, best.amounts)
        }
    }

    pub(super) fn best_split(&self, constraints: &Constraints, rates: Rates) -> Vec<f64> {
        let offers = self.all_offers(constraints, rates);
        let amounts = match constraints.fair {
            true => fair::leximin(&offers, constraints),
            false => knapsack::best(&offers).amounts,
        };
        self.complete(constraints, amounts)
    }

    pub(super) fn all_offers(&self, constraints: &Constraints, rates: Rates) -> Vec<Vec<Offer>> {
        (0..self.jobs.len()).map(|job| self.bidder(constraints, job).offers(rates)).collect()
    }

    /// Equal shares of what the minimums leave, or shares in proportion to the relative loads.
    pub(super) fn equal_split(&self, constraints: &Constraints) -> Vec<f64> {
        let mut amounts: Vec<_> =
            (0..self.jobs.len()).map(|job| constraints.minimum(job)).collect();
        let size = |job| self.size(job, constraints.load(job));
        let claims = |job| f64::from(self.bidder(constraints, job).weight() > 0.0) * size(job);
        spread(&mut amounts, constraints, claims, |job| constraints.maximum(job));
        self.complete(constraints, amounts)
    }

    /// The most that a split could plausibly be worth.
    fn highest_worth(&self, constraints: &Constraints, split: &[f64]) -> f64 {
        let (mut mean, mut variance) = (0.0, 0.0);
        for (job, &amount) in split.iter().enumerate() {
            let bidder = self.bidder(constraints, job);
            let forecast = bidder.forecast(amount);
            mean += bidder.worth(forecast.mean);
            variance += (bidder.weight() * forecast.deviation).powi(2);
        }
        variance *= (split.len() as f64 - EQUAL_JOBS).max(1.0);
        let steps = self.last_review as f64;
        mean + EQUAL_DOUBT * steps / (steps + EQUAL_STEPS) * variance.sqrt()
    }

    /// Hands out what is left, as a belief may be too sure that it adds nothing. Once there are
    /// targets, only jobs without one get any, and only while it may add to their rate.
    fn complete(&self, constraints: &Constraints, mut amounts: Vec<f64>) -> Vec<f64> {
        let saves = has_targets(constraints);
        let limit = |job| match constraints.target(job) {
            Some(_) => 0.0,
            None if saves => {
                self.bidder(constraints, job).saturation().min(constraints.maximum(job))
            }
            None => constraints.maximum(job),
        };
        let planned = amounts.clone();
        spread(&mut amounts, constraints, |job| planned[job], limit);
        spread(&mut amounts, constraints, |_| 1.0, limit);
        amounts
    }

    pub(super) fn schedule(&self, constraints: &Constraints) -> Schedule {
        let limits = |job| {
            let (bidder, most) = (self.bidder(constraints, job), constraints.maximum(job));
            let ends = bidder.job.ends_a_success();
            let doubt = TAIL_RUNS / (TAIL_RUNS + bidder.job.fitted_trials())
                * f64::from(is_on("long tail in turns"));
            let limit = |Offer { amount, worth: rate }| {
                let mean = bidder.forecast(amount).mean;
                let rate = mean + TURN_OPTIMISM * (rate - mean);
                let rate = rate + doubt * (long_tail(amount) - rate);
                Limit { amount, worth: bidder.worth(rate), ended: (ends * rate).min(1.0) }
            };
            let rates = bidder.rates(Rates::Optimistic, 0.0);
            let mut limits: Vec<_> = rates.into_iter().map(limit).collect();
            let last = limits[limits.len() - 1];
            if constraints.target(job).is_none() && last.amount < most {
                limits.push(Limit { amount: most, ..last });
            }
            limits
        };
        Schedule::new((0..self.jobs.len()).map(limits).collect(), constraints, TURN_CELLS)
    }
}

/// The chance to finish within a share of the budget, if it is the same in every decade.
fn long_tail(share: f64) -> f64 {
    1.0 - libm::pow(1.0 + share / TAIL_ONSET, TAIL_POWER)
}

pub(super) fn has_targets(constraints: &Constraints) -> bool {
    constraints.targets.iter().any(|&target| target > 0.0)
}
