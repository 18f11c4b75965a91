//! Simulation, and the plain functions.

use allotment_core::lanes::Level;
use allotment_core::policies::{Policy, optimistic};
use allotment_core::random::{Purpose, Stream};
use allotment_core::simulation::world::Feedback;
use allotment_core::simulation::{Output, Record, Simulation};
use allotment_core::{Result, recorded};
use numpy::{PyArray1, PyReadonlyArray1, PyReadwriteArray2};
use pyo3::prelude::*;

use crate::error::raise;
use crate::problem::Problem;
use crate::signals::with_progress;
use crate::world::Heard;

type Table<'py> = PyReadwriteArray2<'py, f64>;

/// The attributes of Python's `Tables`.
#[derive(FromPyObject)]
struct Tables<'py> {
    regret: Table<'py>,
    amounts: Table<'py>,
    lower: Table<'py>,
    upper: Table<'py>,
}

/// One policy with one seed, on problems that have the same number of jobs.
#[pyclass(frozen)]
struct Simulator {
    problems: Vec<Py<Problem>>,
    policy: Policy,
    seed: u64,
    feedback: Feedback,
}

impl Simulator {
    fn with<T>(
        &self,
        first_run: u64,
        checkpoints: &[u64],
        threads: usize,
        work: impl FnOnce(Simulation) -> Result<T>,
    ) -> Result<T> {
        let Self { ref policy, seed, feedback, .. } = *self;
        let problems: Vec<_> = self.problems.iter().map(|problem| &problem.get().0).collect();
        let (problems, level) = (&problems[..], Level::current()?);
        work(Simulation {
            problems,
            policy,
            seed,
            first_run,
            feedback,
            checkpoints,
            threads,
            level,
        })
    }
}

#[pymethods]
impl Simulator {
    #[new]
    fn new(problems: Vec<Py<Problem>>, policy: &str, seed: u64, feedback: Heard) -> PyResult<Self> {
        let policy = Policy::parse(policy).map_err(raise)?;
        let new = Self { problems, policy, seed, feedback: feedback.into() };
        new.with(0, &[], 1, |simulation| simulation.check()).map_err(raise)?;
        Ok(new)
    }

    fn run(
        &self,
        py: Python,
        first_run: u64,
        checkpoints: Vec<u64>,
        threads: usize,
        mut tables: Tables,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<()> {
        let output = Output {
            regret: tables.regret.as_slice_mut()?,
            amounts: tables.amounts.as_slice_mut()?,
            lower: tables.lower.as_slice_mut()?,
            upper: tables.upper.as_slice_mut()?,
        };
        with_progress(py, progress, |poll| {
            self.with(first_run, &checkpoints, threads, |simulation| simulation.run(output, poll))
        })
    }

    #[getter]
    fn is_quick(&self) -> bool {
        self.policy.profile().is_quick
    }

    fn contradicted(&self, tables: Tables) -> PyResult<Vec<String>> {
        let (lower, upper) = (tables.lower.as_slice()?, tables.upper.as_slice()?);
        self.with(0, &[], 1, |simulation| Ok(simulation.contradicted(lower, upper))).map_err(raise)
    }

    fn record(
        &self,
        py: Python,
        run: u64,
        mut tables: Tables,
        mut successes: Table,
        mut used: Option<Table>,
    ) -> PyResult<()> {
        let record = Record {
            amounts: tables.amounts.as_slice_mut()?,
            successes: successes.as_slice_mut()?,
            lower: tables.lower.as_slice_mut()?,
            upper: tables.upper.as_slice_mut()?,
            regret: tables.regret.as_slice_mut()?,
            used: used.as_mut().map_or(Ok(&mut [][..]), |own| own.as_slice_mut())?,
        };
        with_progress(py, None, |poll| {
            self.with(run, &[], 1, |simulation| simulation.record(record, poll))
        })
    }
}

#[pyfunction]
fn bytes_a_job(policy: &str) -> PyResult<usize> {
    Ok(Policy::parse(policy).map_err(raise)?.profile().bytes_a_job)
}

#[pyfunction]
fn coins(
    py: Python<'_>,
    seed: u64,
    first_run: u64,
    runs: usize,
    step: u64,
) -> Bound<'_, PyArray1<f64>> {
    let streams = (first_run..).take(runs).map(|run| Stream::new(seed, run, Purpose::Policy));
    PyArray1::from_iter(py, streams.map(|stream| stream.uniform(step)))
}

/// A rule's `step.uniform`, run after run.
#[pyfunction]
fn uniforms(
    py: Python<'_>,
    seed: u64,
    first_run: u64,
    runs: u64,
    jobs: u64,
    step: u64,
) -> Bound<'_, PyArray1<f64>> {
    let parts =
        (first_run..first_run + runs).map(|run| Stream::new(seed, run, Purpose::Policy).part(step));
    PyArray1::from_iter(py, parts.flat_map(|part| (0..jobs).map(move |job| part.uniform(job))))
}

#[pyfunction]
fn confidence_radius<'py>(
    r: PyReadonlyArray1<'py, f64>,
    v2: PyReadonlyArray1<f64>,
    delta: PyReadonlyArray1<f64>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let arguments = r.as_slice()?.iter().zip(v2.as_slice()?).zip(delta.as_slice()?);
    let radii = arguments.map(|((&r, &v2), &delta)| optimistic::confidence_radius(r, v2, delta));
    Ok(PyArray1::from_iter(r.py(), radii))
}

/// The vector instructions in use: "scalar", "neon", "avx2" or "avx512".
///
/// The environment variable ALLOTMENT_SIMD caps them. Results are the same with any.
#[pyfunction]
fn simd_level() -> PyResult<&'static str> {
    Level::current().map(Level::name).map_err(raise)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Simulator>()?;
    module.add_function(wrap_pyfunction!(bytes_a_job, module)?)?;
    module.add_function(wrap_pyfunction!(coins, module)?)?;
    module.add_function(wrap_pyfunction!(uniforms, module)?)?;
    module.add("MOST_TERMS", recorded::MOST_TERMS)?;
    module.add("MOST_FIELDS", recorded::MOST_FIELDS)?;
    module.add_function(wrap_pyfunction!(confidence_radius, module)?)?;
    module.add_function(wrap_pyfunction!(simd_level, module)?)
}
