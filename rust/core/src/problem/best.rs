//! The best that can be done with a known problem: its jobs' offers, for the planner.

use std::sync::Arc;

use super::{Best, BestLimits, Problem};
use crate::engine::fill;
use crate::model::RAMP;
use crate::model::objective::Constraints;
use crate::solve::exact;
use crate::solve::fair;
use crate::solve::knapsack::Offer;
use crate::{Interrupt, Result, ensure};

/// An amount this near to a corner of a response, relative to it, differs only by its way through
/// shares of the budget.
const NEARLY: f64 = 1e-13;

impl Problem {
    /// The best fixed split in the long run under a row of loads, with its gap in units of
    /// [`Self::scale`]. It is worked out once.
    pub fn best(&self, row: usize, interrupt: &mut Interrupt) -> Result<&Best> {
        if let Some(best) = self.best[row].get() {
            return Ok(best);
        }
        let best = self.solve(row, interrupt)?;
        Ok(self.best[row].get_or_init(|| best))
    }

    fn solve(&self, row: usize, interrupt: &mut Interrupt) -> Result<Best> {
        let (budget, plain) = (self.budget, self.features().is_empty());
        if plain && self.others.is_empty() {
            let amounts = fill::greedy_until(&self.cutoffs, &self.values, budget, interrupt)?;
            return Ok(Best { amounts, gap: 0.0 });
        }
        let mut offers = Vec::with_capacity(self.jobs());
        for job in 0..self.jobs() {
            offers.push(self.offers(job, row));
            interrupt.advance(offers[job].len())?;
        }
        if self.conditions.fair {
            return Ok(Best { amounts: fair_split(&offers, budget, interrupt)?, gap: 0.0 });
        } else if plain {
            return exact::best(offers, budget, interrupt);
        }
        let mut best = exact::best(offers.clone(), budget, interrupt)?;
        for (amount, own) in best.amounts.iter_mut().zip(&offers) {
            *amount = least_of_equal_worth(own, *amount);
        }
        Ok(best)
    }

    /// The best limits for jobs that take turns. They are worked out once.
    pub fn best_limits(&self, interrupt: &mut Interrupt) -> Result<Arc<BestLimits>> {
        if let Some(limits) = self.best_limits.get() {
            return Ok(limits.clone());
        }
        let limits = Arc::new(BestLimits::new(self, interrupt)?);
        Ok(self.best_limits.get_or_init(|| limits).clone())
    }

    /// The best limit for a job's turn in the user's units, when `left` remains.
    pub fn best_limit(&self, job: usize, left: f64, interrupt: &mut Interrupt) -> Result<f64> {
        let budget = self.budget;
        ensure!(self.conditions.turns, "these jobs do not take turns: give Problem turns=True");
        ensure!(
            (0.0..=budget).contains(&left),
            "left must be from 0 to the budget of {budget}, not {left}"
        );
        ensure!(job < self.jobs(), "there is no job {job}");
        let limit = self.best_limits(interrupt)?.limit(job, left / budget) * budget;
        let (response, own) = (self.response(job), self.table.job(job));
        let corners = response.amounts();
        let next = corners.get(corners.partition_point(|&corner| corner < limit * (1.0 - NEARLY)));
        let limit =
            next.copied().filter(|corner| limit >= corner * (1.0 - NEARLY)).unwrap_or(limit);
        let kept = self.table.minimums_after(job);
        Ok(limit.min(left - kept).clamp(own.minimum.min(left), own.maximum))
    }

    /// The [`Self::reward`] of the best splits, as a mean over the rows of loads; or in turns, what
    /// the best limits are expected to earn.
    pub fn best_reward(&self, interrupt: &mut Interrupt) -> Result<f64> {
        if self.conditions.turns {
            return Ok(self.best_limits(interrupt)?.worth() * self.scale());
        }
        self.mean_over_rows(|row| Ok(self.reward(row, &self.best(row, interrupt)?.amounts)))
    }

    pub fn mean_over_rows(&self, each: impl FnMut(usize) -> Result<f64>) -> Result<f64> {
        Ok((0..self.rows()).map(each).sum::<Result<f64>>()? / self.rows() as f64)
    }

    /// What `amounts` achieve in the long run under a row of loads: their worth, or if the
    /// objective is fair, the lowest level of a job that has work.
    fn reward(&self, row: usize, amounts: &[f64]) -> f64 {
        // Unscaled, so that whole values and loads give whole sums.
        let references = vec![1.0; self.loads(row).len()];
        let constraints =
            Constraints { values: &self.values, references: &references, ..self.constraints(row) };
        let active = (0..self.jobs()).filter(|&job| constraints.is_active(job));
        let scores = active.map(|job| self.score(&constraints, job, amounts[job]));
        if constraints.fair {
            scores.fold(1.0, f64::min)
        } else {
            scores.fold(0.0, |sum, worth| sum + worth)
        }
    }

    /// The least budget that gives every job its minimum and its target under a row of loads.
    /// It is infinite if some job's ceiling or maximum keeps it under its target.
    pub fn least_budget(&self, row: usize) -> f64 {
        let constraints = self.constraints(row);
        let need = |job| match constraints.target(job) {
            Some(target) if constraints.is_active(job) => {
                let need = self.need(job, target, constraints.load(job));
                if need <= self.table.job(job).maximum { need } else { f64::INFINITY }
            }
            _ => 0.0,
        };
        (0..self.jobs()).map(|job| need(job).max(self.table.job(job).minimum)).sum()
    }

    /// Cut-offs whose greedy fill is the best split, for the oracle. Under a load no such cut-offs
    /// need exist, and these are the problem's own.
    pub fn oracle_cutoffs(&self, interrupt: &mut Interrupt) -> Result<Vec<f64>> {
        let own = self.follows_cutoffs() || self.conditions.load.is_some();
        let amounts = if own { &self.cutoffs } else { &self.best(0, interrupt)?.amounts };
        Ok(amounts
            .iter()
            .map(|&amount| if amount > 0.0 { amount } else { f64::INFINITY })
            .collect())
    }

    /// [`Self::oracle_cutoffs`] for a small problem.
    pub fn needs(&self) -> Vec<f64> {
        Interrupt::never(|never| self.oracle_cutoffs(never)).unwrap_or_default()
    }

    /// The job's level or its worth, whichever the objective compares.
    fn score(&self, constraints: &Constraints, job: usize, amount: f64) -> f64 {
        let rate = self.rate_under(job, amount, constraints.load(job));
        if constraints.fair {
            constraints.level(job, rate)
        } else {
            constraints.worth(job, 1.0, rate)
        }
    }

    /// The least amount at which a job has `rate` under a positive load, or infinity.
    pub(super) fn need(&self, job: usize, rate: f64, load: f64) -> f64 {
        let each = self.others.get(&job).map_or(rate * self.cutoffs[job], |own| own.mix.need(rate));
        // On a cliff, the last bit of an amount shows in the rate.
        let (mut amount, mut step) = (each * load, f64::EPSILON);
        while amount.is_finite() && self.rate_under(job, amount, load) < rate {
            (amount, step) = ((amount * (1.0 + step)).max(amount.next_up()), 2.0 * step);
        }
        amount
    }

    /// The amounts between which a job's score is a straight line, from its minimum up to the most
    /// that it may have and can use.
    fn offers(&self, job: usize, row: usize) -> Vec<Offer> {
        let constraints = self.constraints(row);
        let offer = |amount| Offer { amount, worth: self.score(&constraints, job, amount) };
        let (least, load) = (self.table.job(job).minimum, constraints.load(job));
        let mut offers = vec![offer(least)];
        if !constraints.is_active(job) {
            return offers;
        }
        let loaded = |each: f64| match each * load {
            amount if amount / load < each => amount.next_up(),
            amount => amount,
        };
        let target =
            constraints.target(job).map_or(f64::INFINITY, |rate| self.need(job, rate, load));
        let most =
            loaded(self.cutoffs[job]).min(target).min(self.table.job(job).maximum).min(self.budget);
        let corners = self.others.get(&job).map_or(&[][..], |own| own.mix.amounts());
        for amount in
            corners.iter().map(|&each| loaded(each)).take_while(|&a| a < most).chain([most])
        {
            if amount > offers[offers.len() - 1].amount {
                offers.push(offer(amount));
            }
        }
        offers
    }
}

/// The offers hold levels.
fn fair_split(offers: &[Vec<Offer>], budget: f64, interrupt: &mut Interrupt) -> Result<Vec<f64>> {
    let share = |offer: &Offer| Offer { amount: offer.amount / budget, ..*offer };
    let shares: Vec<_> = offers.iter().map(|own| own.iter().map(share).collect()).collect();
    let split = fair::search(&shares, interrupt)?;
    let amount = |((share, shares), own): ((f64, &Vec<Offer>), &Vec<Offer>)| {
        let next = shares.partition_point(|offer| offer.amount < share).min(own.len() - 1);
        // The search for the level cannot tell the places on a cliff apart.
        let nearly = share >= shares[next].amount * (1.0 - RAMP);
        least_of_equal_worth(own, if nearly { own[next].amount } else { share * budget })
    };
    Ok(split.into_iter().zip(&shares).zip(offers).map(amount).collect())
}

/// Takes back what adds no worth.
fn least_of_equal_worth(offers: &[Offer], amount: f64) -> f64 {
    let above = offers.partition_point(|offer| offer.amount < amount).min(offers.len() - 1);
    let first = offers.partition_point(|offer| offer.worth < offers[above].worth);
    offers[first.min(above)].amount.min(amount)
}
