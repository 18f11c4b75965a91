//! Many allocators that step together.

use allotment_core::live::{Change, JobSettings, LiveBatch};
use numpy::{PyArray1, PyReadonlyArray2, PyReadwriteArray2};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyType};

use super::{Floats, JobRow, JobRows, SharedRow, Warnings};
use super::{fill_index, job_rows, job_settings, settings, shared_row, warnings};
use crate::error::raise;
use crate::feedback::{Given, argument, outcomes};
use crate::signals::interruptible;

/// What pickles of version 2 hold beside the saved runs: the jobs with their values, the policy,
/// the budget, the oracle's cut-offs, the runs and the seed.
type Version2 = (Vec<(String, f64)>, String, f64, Option<Vec<f64>>, usize, u64);
/// What a pickle makes a batch from.
type Arguments = (Option<Version2>, String);

#[pyclass(module = "allotment._core")]
pub struct Batch {
    batch: LiveBatch,
    /// The place of each job by its name.
    #[pyo3(get)]
    index: Py<PyDict>,
}

impl Batch {
    fn indexed(py: Python, batch: allotment_core::Result<LiveBatch>) -> PyResult<Self> {
        let (batch, index) = (batch.map_err(raise)?, PyDict::new(py));
        fill_index(&index, batch.settings())?;
        Ok(Self { batch, index: index.unbind() })
    }

    fn warnings(&mut self) -> Warnings {
        warnings(self.batch.take_notices(), self.batch.settings())
    }
}

#[pymethods]
impl Batch {
    /// Opens a pickle.
    #[new]
    fn new(py: Python, version2: Option<Version2>, saved: &str) -> PyResult<Self> {
        let Some((jobs, policy, budget, _, _, seed)) = version2 else {
            return Self::indexed(py, py.detach(|| LiveBatch::load(saved)));
        };
        let JobSettings { minimum, maximum, value, target } = JobSettings::default();
        let rows = jobs.iter().map(|job| (minimum, maximum, job.1, target)).collect();
        let (names, defaults) =
            (jobs.into_iter().map(|job| job.0), (minimum, maximum, value, target));
        let old = settings(names.collect(), (policy, budget, seed, None, false), (defaults, rows))?;
        Self::indexed(py, py.detach(|| LiveBatch::load_version2(old, saved)))
    }

    fn __reduce__<'py>(&mut self, py: Python<'py>) -> PyResult<(Bound<'py, PyType>, Arguments)> {
        let saved = interruptible(py, |stop| self.batch.finish(stop).map(|()| self.batch.save()))?;
        Ok((py.get_type::<Self>(), (None, saved)))
    }

    #[staticmethod]
    fn start(
        py: Python,
        names: Vec<String>,
        shared: SharedRow,
        jobs: JobRows,
        cutoffs: Option<Vec<f64>>,
        runs: usize,
    ) -> PyResult<Self> {
        let settings = settings(names, shared, jobs)?;
        Self::indexed(py, py.detach(|| LiveBatch::new(settings, cutoffs.as_deref(), runs)))
    }

    fn runs(&self) -> usize {
        self.batch.shape()[0]
    }

    fn is_on_vectors(&self) -> bool {
        self.batch.is_on_vectors()
    }

    fn mark_contradicted(&mut self, job: usize) {
        self.batch.mark_contradicted(job);
    }

    fn settings(&self) -> SharedRow {
        shared_row(self.batch.settings())
    }

    fn job_settings(&self) -> JobRows {
        job_rows(self.batch.settings())
    }

    fn allocate(
        &mut self,
        py: Python,
        idle: Vec<bool>,
        load: Given,
        mut amounts: PyReadwriteArray2<f64>,
    ) -> PyResult<()> {
        let load = load.map(|load| argument(load, "load", self.index.bind(py))).transpose()?;
        let amounts = amounts.as_slice_mut()?;
        interruptible(py, |stop| self.batch.allocate(idle, load.as_ref(), amounts, stop))
    }

    fn observe_flags(&mut self, py: Python, flags: PyReadonlyArray2<u8>) -> PyResult<Warnings> {
        let flags = flags.as_slice()?;
        interruptible(py, |stop| self.batch.observe_flags(flags, stop))?;
        Ok(self.warnings())
    }

    fn observe(
        &mut self,
        successes: &Bound<PyAny>,
        trials: Given,
        amounts: Given,
        load: Given,
        used: Given,
    ) -> PyResult<Warnings> {
        let py = successes.py();
        let outcomes = outcomes(successes, [trials, amounts, load, used], self.index.bind(py))?;
        interruptible(py, |stop| self.batch.observe(outcomes, stop))?;
        Ok(self.warnings())
    }

    fn bounds<'py>(&mut self, py: Python<'py>) -> PyResult<(Floats<'py>, Floats<'py>, Warnings)> {
        let batch = &mut self.batch;
        let (lower, upper) = interruptible(py, |stop| batch.finish(stop).map(|()| batch.bounds()))?;
        Ok((PyArray1::from_vec(py, lower), PyArray1::from_vec(py, upper), self.warnings()))
    }

    fn set_budget(&mut self, py: Python, budget: f64) -> PyResult<()> {
        interruptible(py, |stop| self.batch.change(&Change::Budget(budget), stop))
    }

    fn set_job_settings(
        &mut self,
        py: Python,
        defaults: JobRow,
        jobs: Vec<JobRow>,
    ) -> PyResult<()> {
        let change =
            Change::Jobs(job_settings(defaults), jobs.into_iter().map(job_settings).collect());
        interruptible(py, |stop| self.batch.change(&change, stop))
    }
}
