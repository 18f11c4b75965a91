//! What regret is taken against where a problem has a load, limits or aims: the best split for
//! each step's load, or the best limits in turns.

use std::sync::Arc;

use super::environment::Jobs;
use crate::model::objective::Constraints;
use crate::problem::{BestLimits, CLIFF_ROUNDING, Problem, per_load};
use crate::{Interrupt, Result};

pub struct Comparator {
    pub problem: Problem,
    /// One for each of the first rows of loads, as far as steps have needed them.
    pub rows: Vec<BestRow>,
    /// In place of `rows`, if the jobs take turns.
    pub limits: Option<Arc<BestLimits>>,
}

pub struct BestRow {
    /// In shares of the budget.
    pub amounts: Vec<f64>,
    /// Their [`Comparator::reward`] with every job in its first state.
    pub reward: f64,
    /// Their [`Comparator::levels`], if the objective is fair.
    levels: Vec<f64>,
}

impl Comparator {
    pub(super) fn new(problem: &Problem, interrupt: &mut Interrupt) -> Result<Self> {
        let limits = problem.conditions().turns.then(|| problem.best_limits(interrupt));
        Ok(Self { problem: problem.clone(), rows: Vec::new(), limits: limits.transpose()? })
    }

    /// Whether the first `steps` steps need a row that is missing.
    pub(super) fn lacks(&self, steps: u64) -> bool {
        self.limits.is_none() && (self.rows.len() as u64) < steps.min(self.problem.rows() as u64)
    }

    pub(super) fn next_row(&self, jobs: &Jobs, interrupt: &mut Interrupt) -> Result<BestRow> {
        let (problem, row) = (&self.problem, self.rows.len());
        interrupt.advance(jobs.count)?;
        let best = &problem.best(row, interrupt)?.amounts;
        let amounts: Vec<_> = best.iter().map(|amount| amount / problem.budget).collect();
        let constraints = problem.constraints(row);
        let levels = if constraints.fair { self.levels(&constraints, &amounts) } else { vec![] };
        let reward = self.reward(jobs, &constraints, &[], &amounts);
        Ok(BestRow { amounts, reward, levels })
    }

    /// The pseudo-regret of a split in `step`, in units of [`Jobs::scale`].
    pub(super) fn regret(&self, jobs: &Jobs, step: u64, states: &[usize], amounts: &[f64]) -> f64 {
        let row = self.problem.row(step);
        let (best, constraints) = (&self.rows[row], self.problem.constraints(row));
        if constraints.fair {
            // The lowest level alone would overlook all jobs but one that can go no higher.
            let pairs = best.levels.iter().zip(self.levels(&constraints, amounts));
            return pairs.map(|(best, own)| best - own).fold(0.0, f64::max);
        }
        let reward = self.reward(jobs, &constraints, states, amounts);
        if !constraints.has_targets() && jobs.drift() {
            // Both splits meet the same states, so their noise is not in the regret.
            return self.reward(jobs, &constraints, states, &best.amounts) - reward;
        }
        (best.reward - reward).max(0.0)
    }

    /// The worth of a split, as a sum that is exact in any order.
    fn reward(
        &self,
        jobs: &Jobs,
        constraints: &Constraints,
        states: &[usize],
        amounts: &[f64],
    ) -> f64 {
        let reward = |(job, &amount): (usize, &f64)| {
            let rate = match constraints.targets {
                [] => jobs.chance(states, job, per_load(amount, constraints.load(job))),
                _ => self.long_run_rate(constraints, job, amount),
            };
            jobs.reward(constraints.worth(job, 1.0, rate))
        };
        amounts.iter().enumerate().map(reward).sum()
    }

    /// The levels of the jobs that have work, from the lowest.
    fn levels(&self, constraints: &Constraints, amounts: &[f64]) -> Vec<f64> {
        let level =
            |job| constraints.level(job, self.long_run_rate(constraints, job, amounts[job]));
        let active = (0..amounts.len()).filter(|&job| constraints.is_active(job));
        let mut levels: Vec<_> = active.map(level).collect();
        levels.sort_unstable_by(f64::total_cmp);
        levels
    }

    /// Targets and fairness are about these, and not the rates of a passing state.
    fn long_run_rate(&self, constraints: &Constraints, job: usize, share: f64) -> f64 {
        let amount = share * (self.problem.budget / CLIFF_ROUNDING);
        self.problem.rate_under(job, amount, constraints.load(job))
    }
}
