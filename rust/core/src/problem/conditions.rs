//! All that a problem says beside its jobs and their values: load, limits and aims.

use std::sync::Arc;

use crate::model::load::Loads;
use crate::{Result, ensure};

/// In the user's units. Each list has an item for every job, or is empty for the default.
#[derive(Clone, Default)]
pub struct Conditions {
    /// Rows of one load a job. Steps take them in turn, from the top again when they end.
    pub load: Arc<[f64]>,
    pub minimums: Vec<f64>,
    pub maximums: Vec<f64>,
    /// 0 for a job that has none.
    pub targets: Vec<f64>,
    pub fair: bool,
    /// Whether the jobs run one after another, and pass on what they leave unused.
    pub turns: bool,
}

impl Conditions {
    /// Whether every step is the same, any split may be given, and the total reward is the aim.
    pub fn is_plain(&self) -> bool {
        self.load.is_empty() && self.has_at_most_a_load()
    }

    /// Whether it would be plain without its load.
    pub fn has_at_most_a_load(&self) -> bool {
        self.minimums.is_empty() && self.maximums.is_empty() && !self.aims_at_rates() && !self.turns
    }

    /// Whether a job's worth is other than in proportion to its successes.
    pub fn aims_at_rates(&self) -> bool {
        self.fair || !self.targets.is_empty()
    }

    pub fn minimum(&self, job: usize) -> f64 {
        self.minimums.get(job).copied().unwrap_or(0.0)
    }

    pub fn maximum(&self, job: usize) -> f64 {
        self.maximums.get(job).copied().unwrap_or(f64::INFINITY)
    }

    pub(super) fn check(&self, jobs: usize, budget: f64) -> Result<()> {
        let lists = [&self.minimums, &self.maximums, &self.targets];
        ensure!(
            lists.iter().all(|list| list.is_empty() || list.len() == jobs)
                && self.load.len().is_multiple_of(jobs),
            "give one load, minimum, maximum or target for each job"
        );
        ensure!(
            self.load.iter().all(|&load| Loads::is_valid(load))
                && self.targets.iter().all(|target| (0.0..=1.0).contains(target))
                && (0..jobs).all(|job| (0.0..=self.maximum(job)).contains(&self.minimum(job))),
            "a load, minimum, maximum or target is out of range"
        );
        let least: f64 = self.minimums.iter().sum();
        ensure!(
            least <= budget * (1.0 + 1e-12),
            "the minimums sum to {least}, which is over the budget of {budget}: lower them"
        );
        ensure!(
            !self.turns || self.load.is_empty(),
            "jobs that take turns run once in a step, and a load is a number of trials: leave out \
             load or turns"
        );
        Ok(())
    }
}
