//! The live allocator and the batch. The Python classes around them hold the locks.

mod batch;
mod live;

use allotment_core::live::{Concern, JobSettings, Notice, Settings};
use allotment_core::model::Units;
use allotment_core::policies::Policy;
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::raise;

type Floats<'py> = Bound<'py, PyArray1<f64>>;
/// A minimum, a maximum, a value and a target.
type JobRow = (f64, f64, f64, Option<f64>);
/// The policy, the budget, the seed, the unit and whether the split is fair.
type SharedRow = (String, f64, u64, Option<f64>, bool);
/// The settings of a job that is added without any, and those of each job.
type JobRows = (JobRow, Vec<JobRow>);
/// What to warn of, each with the name of a job.
type Warnings = Vec<(&'static str, String)>;

fn job_settings((minimum, maximum, value, target): JobRow) -> JobSettings {
    JobSettings { minimum, maximum, value, target }
}

fn settings(names: Vec<String>, shared: SharedRow, rows: JobRows) -> PyResult<Settings> {
    let (policy, budget, seed, unit, fair) = shared;
    let (policy, units) = (Policy::parse(&policy).map_err(raise)?, Units { budget, unit });
    let (defaults, jobs) = (job_settings(rows.0), rows.1.into_iter().map(job_settings).collect());
    let names = names.into_iter().map(Into::into).collect();
    Ok(Settings { policy, seed, units, fair, defaults, names, jobs })
}

fn shared_row(settings: &Settings) -> SharedRow {
    let Settings { seed, units, fair, .. } = *settings;
    (settings.policy_json(), units.budget, seed, units.unit, fair)
}

fn job_rows(settings: &Settings) -> JobRows {
    let row = |job: &JobSettings| (job.minimum, job.maximum, job.value, job.target);
    (row(&settings.defaults), settings.jobs.iter().map(row).collect())
}

/// Fills `index` with the place of each job by its name.
fn fill_index(index: &Bound<PyDict>, settings: &Settings) -> PyResult<()> {
    index.clear();
    settings.names.iter().enumerate().try_for_each(|(job, name)| index.set_item(&**name, job))
}

fn warnings(notices: Vec<Notice>, settings: &Settings) -> Warnings {
    let word = |concern| match concern {
        Concern::Contradiction => "contradiction",
        Concern::Shortfall => "shortfall",
        Concern::Overrun => "overrun",
        Concern::IgnoredLoad => "ignored load",
        Concern::Lateness => "lateness",
    };
    notices
        .into_iter()
        .map(|own| (word(own.concern), settings.names[own.job].to_string()))
        .collect()
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<live::Live>()?;
    module.add_class::<batch::Batch>()
}
