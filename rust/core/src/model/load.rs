//! Each job's load, as a multiple of a reference load.
//!
//! A job's rate is its response at amount / load. Loads come in any units, so a learner works with
//! the *relative* load, which starts near 1: its first guesses then suit any size of load, and
//! what it learnt before any load was given counts as learnt at the first one.

use serde::{Deserialize, Serialize};

/// The largest load. The least that is not 0 is its inverse.
pub const MOST_LOAD: f64 = 1e30;
/// Relative loads are held between this and its inverse, so that a learner's sums stay in range.
const MOST_RELATIVE: f64 = 1e12;

/// Both lists are empty until some job is given a load.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Loads {
    /// For [`crate::model::objective::Constraints::loads`].
    pub relative: Vec<f64>,
    /// For [`crate::model::objective::Constraints::references`].
    pub references: Vec<f64>,
}

/// What the learner knows when a job's first load comes, which decides that job's reference load.
#[derive(Clone, Copy, PartialEq)]
pub enum Known {
    /// No outcome. All jobs take the mean load, so the first split is in proportion to the loads.
    Nothing,
    /// Outcomes without a load. The job's first load is its reference.
    Outcomes,
    /// Cut-offs or bounds for each unit of load, from its settings. The reference is 1.
    Cutoffs,
}

impl Loads {
    #[inline]
    pub fn is_valid(load: f64) -> bool {
        load == 0.0 || (1.0 / MOST_LOAD..=MOST_LOAD).contains(&load)
    }

    /// Takes a valid load for each job, or `None` for one that keeps its last.
    pub fn set(&mut self, loads: impl ExactSizeIterator<Item = Option<f64>> + Clone, known: Known) {
        self.relative.resize(loads.len(), 1.0);
        self.references.resize(loads.len(), 0.0);
        let mut mean = None;
        for (job, load) in loads.clone().enumerate() {
            let Some(load) = load else { continue };
            if self.references[job] == 0.0 {
                self.references[job] = match known {
                    Known::Nothing => *mean.get_or_insert_with(|| mean_load(loads.clone())),
                    Known::Outcomes => load,
                    Known::Cutoffs => 1.0,
                };
            }
            self.relative[job] = self.relative_to(job, load);
        }
    }

    /// What `load` is as a relative load of `job`: 1 if the job has no reference yet.
    #[inline]
    pub fn relative_to(&self, job: usize, load: f64) -> f64 {
        match self.references.get(job) {
            _ if load == 0.0 => 0.0,
            Some(&own) if own > 0.0 => (load / own).clamp(1.0 / MOST_RELATIVE, MOST_RELATIVE),
            _ => 1.0,
        }
    }
}

/// The mean of the positive loads, or 0 if there is none.
fn mean_load(loads: impl Iterator<Item = Option<f64>>) -> f64 {
    let positive = loads.flatten().filter(|&load| load > 0.0);
    let (sum, count) = positive.fold((0.0, 0.0), |(sum, count), load| (sum + load, count + 1.0));
    sum / f64::max(count, 1.0)
}
