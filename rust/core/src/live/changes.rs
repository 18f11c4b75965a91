//! Changes to the jobs and their settings, which keep all that was learnt.

use std::sync::Arc;

use super::settings::Shares;
use super::{JobSettings, Live, Settings, State};
use crate::model::objective::Constraints;
use crate::policies::Policy;
use crate::{Error, Result, ensure};

/// How far the budget may move from its first value, so that what was learnt stays in range.
const MOST_BUDGET_FACTOR: f64 = 1e9;

pub enum Change {
    Budget(f64),
    /// The settings of jobs that are added without any, and those of each job.
    Jobs(JobSettings, Vec<JobSettings>),
    Add(String, JobSettings),
    Remove(String),
}

impl Live {
    pub fn change(&mut self, change: &Change) -> Result<()> {
        Self::change_all(std::slice::from_mut(self), change)
    }

    /// Puts the jobs in another order, in which job `i` is the old job `order[i]`. Any turns that
    /// are left of the step are dropped.
    pub fn reorder(&mut self, order: &[usize]) -> Result<()> {
        let mut sorted = order.to_vec();
        sorted.sort_unstable();
        ensure!(sorted.into_iter().eq(0..self.jobs()), "give the name of each job once");
        if order.is_sorted() {
            return Ok(());
        }
        let mut settings = self.settings().clone();
        permute(&mut settings.names, order);
        permute(&mut settings.jobs, order);
        let shares = settings.in_shares()?;
        let name = settings.policy.name();
        ensure!(self.learner.reorder(order), "the policy {name} cannot reorder jobs: use 'robust'");
        let state = &mut self.state;
        (state.settings, state.shares, state.turns) = (settings.into(), shares.into(), None);
        permute(&mut state.jobs, order);
        permute(&mut state.idle, order);
        permute(&mut state.loads.relative, order);
        permute(&mut state.loads.references, order);
        Ok(())
    }

    /// Changes some runs, at least one, that have the same settings.
    pub(super) fn change_all(runs: &mut [Self], change: &Change) -> Result<()> {
        let first = &runs[0].state;
        let (settings, shares, removed) = changed(first, change)?;
        let shares = Arc::new(shares);
        let (factor, jobs) = (first.shares.scale / shares.scale, settings.jobs.len());
        let matters = shares != first.shares || jobs != first.jobs.len();
        let settings = Arc::new(settings);
        for live in runs {
            (live.state.settings, live.state.shares) = (settings.clone(), shares.clone());
            if let Some(job) = removed {
                live.state.remove_job(job);
                live.learner.remove_job(job);
            } else if jobs > live.jobs() {
                live.state.add_job();
                live.learner.add_job();
            } else if factor != 1.0 {
                live.learner.rescale(factor);
                let pending = live.state.jobs.iter_mut().filter_map(|job| job.pending.as_mut());
                pending.for_each(|share| *share *= factor);
            }
            live.shares.resize(jobs, 0.0);
            live.amounts.resize(jobs, 0.0);
            if matters {
                live.replan_turns(removed, factor);
            }
        }
        Ok(())
    }
}

/// An empty list stays empty.
fn permute<T: Clone>(items: &mut Vec<T>, order: &[usize]) {
    *items = order.iter().filter_map(|&old| items.get(old).cloned()).collect();
}

/// The new settings, checked and also in shares, and the place of a job that is removed.
pub(super) fn changed(state: &State, change: &Change) -> Result<(Settings, Shares, Option<usize>)> {
    let (mut settings, mut removed) = (Settings::clone(&state.settings), None);
    match change {
        Change::Budget(budget) => settings.units.budget = *budget,
        Change::Jobs(defaults, jobs) => {
            (settings.defaults, settings.jobs) = (*defaults, jobs.clone());
        }
        Change::Add(name, job) => {
            ensure!(
                !settings.names.iter().any(|own| **own == **name),
                "there is already a job named '{name}'"
            );
            ensure!(
                !matches!(settings.policy, Policy::Oracle),
                "the oracle does not know the cut-off of '{name}': make a new allocator"
            );
            settings.names.push(name.as_str().into());
            settings.jobs.push(*job);
        }
        Change::Remove(name) => {
            let job = settings.names.iter().position(|own| **own == **name);
            let job =
                job.ok_or_else(|| Error::invalid(format!("there is no job named '{name}'")))?;
            ensure!(
                settings.jobs.len() > 1,
                "'{name}' is the only job: add another before removing it"
            );
            settings.names.remove(job);
            settings.jobs.remove(job);
            removed = Some(job);
        }
    }
    let shares = settings.in_shares()?;
    Constraints { values: &shares.values, ..state.constraints() }.check_aims(false)?;
    let (budget, first) = (settings.units.budget, state.first_budget);
    ensure!(
        (budget / first).max(first / budget) <= MOST_BUDGET_FACTOR,
        "a budget of {budget} is over {MOST_BUDGET_FACTOR:e} times away from the first, {first}: \
         make a new allocator"
    );
    Ok((settings, shares, removed))
}
