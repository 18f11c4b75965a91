//! Chooses the split from the jobs' offers.

use super::Planner;
use super::belief::Belief;
use super::offers::{Bidder, Rates};
use crate::ablation::is_on;
use crate::model::objective::Constraints;
use crate::solve::fair;
use crate::solve::knapsack::{self, Offer};
use crate::solve::spread::spread;

/// The equal split is played unless the plan beats it by this many standard deviations. That is
/// dear at first, so it is phased in up to about the age that follows.
const EQUAL_DOUBT: f64 = 2.3;
const EQUAL_STEPS: f64 = 400.0;
/// The optimism in a plan adds up over the jobs, so beyond this many the doubt is made to as well.
const EQUAL_JOBS: f64 = 5.0;

impl<B: Belief> Planner<B> {
    /// The split to play.
    pub(super) fn split(&mut self, constraints: &Constraints, prefers_equal: bool) -> Vec<f64> {
        if self.step == 0 {
            return self.equal_split(constraints);
        } else if constraints.fair {
            return self.best_split(constraints, Rates::Optimistic);
        } else if let Some(amounts) = self.enough_for_all(constraints) {
            return self.with_headroom(constraints, amounts);
        }
        for job in 0..self.jobs.len() {
            if !std::mem::replace(&mut self.plan.has_bid[job], true) {
                let offers = self.bidder(constraints, job).offers(Rates::Optimistic);
                self.plan.knapsack.set(job, offers);
            }
        }
        let best = self.plan.knapsack.best();
        // The equal split is no safe choice under targets, or for a job that keeps failing with it.
        let is_tried = |(job, &amount): (usize, &f64)| {
            let Bidder { job, size, .. } = self.bidder(constraints, job);
            job.claim.is_searching
                && job.claim.guess.is_some_and(|guess| amount > guess.foot * size)
        };
        if prefers_equal
            && !constraints.has_targets()
            && !best.amounts.iter().enumerate().any(is_tried)
        {
            let equal = self.equal_split(constraints);
            if self.highest_worth(constraints, &equal) > best.worth {
                return equal;
            }
        }
        self.with_headroom(constraints, best.amounts)
    }

    pub(super) fn best_split(&self, constraints: &Constraints, rates: Rates) -> Vec<f64> {
        let amounts = self.enough_for_all(constraints).unwrap_or_else(|| {
            let offers = self.all_offers(constraints, rates);
            match constraints.fair {
                true => fair::leximin(&offers, constraints),
                false => knapsack::best(&offers).amounts,
            }
        });
        self.with_headroom(constraints, amounts)
    }

    /// If every job can have an amount with which it has never failed, there is nothing to gain by
    /// holding one back. A job's maximum will do in place of that.
    fn enough_for_all(&self, constraints: &Constraints) -> Option<Vec<f64>> {
        let mut left = 1.0 + 1e-12;
        let enough = |job| {
            let bidder = self.bidder(constraints, job);
            let amount = bidder
                .within_limits(bidder.job.claim.enough.unwrap_or(f64::INFINITY) * bidder.size);
            left -= amount;
            (left >= 0.0).then_some(amount)
        };
        let is_wanted = !constraints.has_targets() && is_on("enough for all");
        is_wanted.then(|| (0..self.jobs.len()).map(enough).collect())?
    }

    pub fn all_offers(&self, constraints: &Constraints, rates: Rates) -> Vec<Vec<Offer>> {
        (0..self.jobs.len()).map(|job| self.bidder(constraints, job).offers(rates)).collect()
    }

    /// Equal shares of what the minimums leave, or shares in proportion to the relative loads.
    pub fn equal_split(&self, constraints: &Constraints) -> Vec<f64> {
        let mut amounts: Vec<_> =
            (0..self.jobs.len()).map(|job| constraints.minimum(job)).collect();
        let size = |job| self.size(job, constraints.load(job));
        let claims = |job| f64::from(self.bidder(constraints, job).weight() > 0.0) * size(job);
        spread(&mut amounts, constraints, claims, |job| constraints.maximum(job));
        self.with_headroom(constraints, amounts)
    }

    /// The most that a split could plausibly be worth.
    fn highest_worth(&self, constraints: &Constraints, split: &[f64]) -> f64 {
        let (mut mean, mut variance) = (0.0, 0.0);
        for (job, &amount) in split.iter().enumerate() {
            let bidder = self.bidder(constraints, job);
            let forecast = bidder.forecast(amount);
            if !bidder.job.claim.only_tries {
                mean += bidder.worth(forecast.mean);
                let age = bidder.job.fit.age;
                variance +=
                    (bidder.weight() * forecast.deviation * age / (age + EQUAL_STEPS)).powi(2);
            }
        }
        variance *= (split.len() as f64 - EQUAL_JOBS).max(1.0);
        mean + EQUAL_DOUBT * variance.sqrt()
    }

    /// Hands out what is left: half in proportion to the amounts, and half in equal parts. Once there
    /// are targets, only jobs without one get any, and only while it may add to their rate.
    fn with_headroom(&self, constraints: &Constraints, mut amounts: Vec<f64>) -> Vec<f64> {
        let saves = constraints.has_targets();
        let limit = |job| match constraints.target(job) {
            Some(_) => 0.0,
            None if saves => self.bidder(constraints, job).saturation(),
            None => constraints.maximum(job),
        };
        let (planned, count) = (amounts.clone(), amounts.len() as f64);
        let mean = planned.iter().sum::<f64>() / count;
        let is_busy = |job| self.bidder(constraints, job).weight() > 0.0;
        spread(
            &mut amounts,
            constraints,
            |job| f64::from(is_busy(job)) * (planned[job] + mean),
            limit,
        );
        spread(&mut amounts, constraints, |_| 1.0, limit);
        amounts
    }
}
