//! What the user sets, its checks, and its form in shares of the budget.

use std::collections::HashSet;
use std::sync::Arc;

use super::Units;
use crate::policies::{Feature, Policy, Setup};
use crate::{Error, Result, ensure};

const MOST_VALUE: f64 = 1e100;

/// Amounts are in the user's units.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct JobSettings {
    pub minimum: f64,
    /// Infinite if there is none.
    pub maximum: f64,
    pub value: f64,
    pub target: Option<f64>,
}

impl Default for JobSettings {
    fn default() -> Self {
        Self { minimum: 0.0, maximum: f64::INFINITY, value: 1.0, target: None }
    }
}

impl JobSettings {
    /// What is wrong with them, in words that follow "job 'name' ...".
    fn fault(&self, units: &Units) -> Option<String> {
        let Self { minimum, maximum, value, target } = *self;
        Some(if !(0.0..=MOST_VALUE).contains(&value) {
            format!("has the value {value:?}: give one from 0 to 1e100")
        } else if minimum.is_nan() || minimum < 0.0 {
            format!("has the minimum {minimum}: a minimum must be a number from 0 up")
        } else if maximum.is_nan() || maximum < minimum {
            format!("has the maximum {maximum}: give at least its minimum, {minimum}")
        } else if units.maximum_share(maximum) < units.minimum_share(minimum) {
            format!("has no whole unit from its minimum, {minimum}, to its maximum, {maximum}")
        } else {
            let target = target.filter(|&target| !(target > 0.0 && target <= 1.0))?;
            format!("has the target {target}: give a success rate over 0 and up to 1")
        })
    }
}

#[derive(Clone)]
pub struct Settings {
    pub policy: Policy,
    pub seed: u64,
    pub units: Units,
    pub fair: bool,
    /// For jobs that are added without settings of their own.
    pub defaults: JobSettings,
    pub names: Vec<Arc<str>>,
    pub jobs: Vec<JobSettings>,
}

impl Settings {
    pub fn policy_json(&self) -> String {
        serde_json::json!(self.policy).to_string()
    }

    /// Whether the policy takes well under a microsecond for each job in every step.
    pub(super) fn learns_quickly(&self) -> bool {
        use Policy::{Adaptive, Anytime, Equal, Optimistic, Oracle};
        matches!(self.policy, Optimistic(_) | Anytime(_) | Adaptive(_) | Equal | Oracle)
    }

    /// `what` completes the sentence "job 'name' ...".
    pub(super) fn fault(&self, job: usize, what: &str) -> Error {
        let name = &self.names[job];
        Error::invalid(format!("job '{name}' {what}")).of_job(name)
    }

    pub(super) fn setup<'a>(&self, cutoffs: Option<&'a [f64]>, restoring: bool) -> Setup<'a> {
        Setup { jobs: self.jobs.len(), budget: self.units.scale(), cutoffs, restoring }
    }

    pub(super) fn check_names(&self) -> Result<()> {
        let mut seen = HashSet::new();
        for name in &self.names {
            ensure!(seen.insert(name), "the job name '{name}' is repeated: give each its own");
        }
        Ok(())
    }

    /// Checks all but the names, and converts the settings for the learner.
    pub(super) fn in_shares(&self) -> Result<Shares> {
        let Self { units, jobs, policy, .. } = self;
        ensure!(jobs.len() == self.names.len(), "give settings for each job");
        units.check(std::iter::empty())?;
        for (job, own) in jobs.iter().enumerate() {
            own.fault(units).map_or(Ok(()), |fault| Err(self.fault(job, &fault)))?;
        }
        units.check(jobs.iter().map(|job| job.minimum))?;
        let column = |cell: &dyn Fn(&JobSettings) -> f64, default: f64| -> Vec<f64> {
            let needed = jobs.iter().any(|job| cell(job) != default);
            if needed { jobs.iter().map(cell).collect() } else { Vec::new() }
        };
        let shares = Shares {
            scale: units.scale(),
            unit: units.unit_share(),
            minimums: column(&|job| units.minimum_share(job.minimum), 0.0),
            maximums: column(&|job| units.maximum_share(job.maximum), f64::INFINITY),
            values: column(&|job| job.value, jobs.first().map_or(1.0, |job| job.value)),
            targets: column(&|job| job.target.unwrap_or(0.0), 0.0),
        };
        if !shares.targets.is_empty() {
            policy.check_hears(Feature::Targets)?;
        }
        if self.fair {
            policy.check_hears(Feature::Fairness)?;
        }
        Ok(shares)
    }
}

/// The settings as [`crate::model::objective::Constraints`] has them. A list is empty if all jobs have
/// its default, or the same value.
#[derive(Clone, PartialEq)]
pub(super) struct Shares {
    /// What a share of 1 stands for.
    pub scale: f64,
    pub unit: f64,
    pub minimums: Vec<f64>,
    pub maximums: Vec<f64>,
    pub values: Vec<f64>,
    pub targets: Vec<f64>,
}
