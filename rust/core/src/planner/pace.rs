//! Hands out amounts no faster than the jobs can put them to use.

use super::Planner;
use super::belief::Model;
use super::split::has_targets;
use crate::model::objective::Constraints;
use crate::solve::spread::spread;

impl<M: Model> Planner<M> {
    /// Moves toward the plan, given what each job holds and could use in this step. An amount that
    /// a job cannot use yet is left with those who hold it, or lent to those who can use it.
    pub(super) fn move_toward_plan(
        &self,
        constraints: &Constraints,
        paces: &[(f64, f64)],
        amounts: &mut [f64],
    ) {
        let planned = |job: usize| self.plan.amounts[job];
        // Under targets, what the plan leaves unspent stays so.
        let most = |job: usize| match has_targets(constraints) || self.plan.terms[job].weight == 0.0
        {
            true => planned(job),
            false => constraints.maximum(job),
        };
        let held = |job: usize| paces[job].0 * self.first_budget;
        let usable = |job: usize| paces[job].1 * self.first_budget;
        let claims: [&dyn Fn(usize) -> f64; 4] =
            [&|job| planned(job).min(usable(job)), &held, &usable, &planned];
        amounts.iter_mut().enumerate().for_each(|(job, amount)| *amount = constraints.minimum(job));
        let mut wants = vec![0.0; amounts.len()];
        for claim in claims {
            let limit = |job| constraints.round_up(claim(job)).min(most(job));
            wants.iter_mut().enumerate().for_each(|(job, want)| *want = limit(job) - amounts[job]);
            spread(amounts, constraints, |job| wants[job], limit);
        }
    }
}
