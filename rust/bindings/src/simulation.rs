//! Simulation, the environment and the plain functions.

use allotment_core::engine::fill;
use allotment_core::lanes::Level;
use allotment_core::policies::{Policy, optimistic};
use allotment_core::random::{Purpose, Stream};
use allotment_core::simulation::environment::{Jobs, Luck};
use allotment_core::simulation::{Output, Record, Simulation};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray1, PyReadwriteArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::error::raise;
use crate::signals::with_progress;

type Table<'py> = PyReadwriteArray2<'py, f64>;

/// One policy on one problem with one seed.
#[pyclass(frozen)]
struct Simulator {
    cutoffs: Vec<f64>,
    budget: f64,
    policy: Policy,
    seed: u64,
    level: Level,
}

impl Simulator {
    fn runs_from<'a>(
        &'a self,
        first_run: u64,
        checkpoints: &'a [u64],
        threads: usize,
    ) -> Simulation<'a> {
        let Self { ref cutoffs, budget, ref policy, seed, level } = *self;
        Simulation { cutoffs, budget, policy, seed, first_run, checkpoints, threads, level }
    }
}

#[pymethods]
impl Simulator {
    #[new]
    fn new(cutoffs: PyReadonlyArray1<f64>, budget: f64, policy: &str, seed: u64) -> PyResult<Self> {
        let (policy, level) =
            (Policy::parse(policy).map_err(raise)?, Level::current().map_err(raise)?);
        Ok(Self { cutoffs: cutoffs.as_slice()?.to_vec(), budget, policy, seed, level })
    }

    fn run(
        &self,
        py: Python,
        first_run: u64,
        checkpoints: Vec<u64>,
        threads: usize,
        mut tables: (Table, Table, Table, Table),
        progress: Option<Py<PyAny>>,
    ) -> PyResult<()> {
        let output = Output {
            regret: tables.0.as_slice_mut()?,
            amounts: tables.1.as_slice_mut()?,
            lower: tables.2.as_slice_mut()?,
            upper: tables.3.as_slice_mut()?,
        };
        let simulation = self.runs_from(first_run, &checkpoints, threads);
        with_progress(py, progress, |poll| simulation.run(output, poll))
    }

    fn record(
        &self,
        py: Python,
        run: u64,
        mut tables: (Table, PyReadwriteArray2<bool>, Table, Table),
    ) -> PyResult<()> {
        let record = Record {
            amounts: tables.0.as_slice_mut()?,
            successes: tables.1.as_slice_mut()?,
            lower: tables.2.as_slice_mut()?,
            upper: tables.3.as_slice_mut()?,
        };
        with_progress(py, None, |poll| self.runs_from(run, &[], 1).record(record, poll))
    }
}

/// The luck of consecutive runs on one problem.
#[pyclass(frozen)]
struct Outcomes {
    jobs: Jobs,
    runs: Vec<Luck>,
}

#[pymethods]
impl Outcomes {
    #[new]
    fn new(
        cutoffs: PyReadonlyArray1<f64>,
        budget: f64,
        seed: u64,
        first_run: u64,
        runs: usize,
    ) -> PyResult<Self> {
        let jobs = Jobs::new(cutoffs.as_slice()?, budget).map_err(raise)?;
        let runs = (first_run..).take(runs).map(|run| Luck::new(&jobs, seed, run)).collect();
        Ok(Self { jobs, runs })
    }

    fn play(
        &self,
        step: u64,
        shares: PyReadonlyArray2<f64>,
        mut successes: PyReadwriteArray2<bool>,
        mut regret: PyReadwriteArray1<f64>,
    ) -> PyResult<()> {
        let (shares, successes) = (shares.as_slice()?, successes.as_slice_mut()?);
        let (count, cells) = (self.jobs.count, self.jobs.count * self.runs.len());
        if shares.len() != cells || successes.len() != cells {
            return Err(PyValueError::new_err("give one amount for each run and job"));
        }
        let rows = shares.chunks(count).zip(successes.chunks_mut(count));
        for ((luck, (shares, successes)), regret) in
            self.runs.iter().zip(rows).zip(regret.as_slice_mut()?)
        {
            *regret += luck.play(&self.jobs, step, shares, successes);
        }
        Ok(())
    }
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

#[pyfunction]
fn greedy<'py>(
    cutoffs: PyReadonlyArray1<'py, f64>,
    budget: f64,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    Ok(PyArray1::from_vec(cutoffs.py(), fill::greedy(cutoffs.as_slice()?, budget)))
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
    module.add_class::<Outcomes>()?;
    module.add_function(wrap_pyfunction!(coins, module)?)?;
    module.add_function(wrap_pyfunction!(greedy, module)?)?;
    module.add_function(wrap_pyfunction!(confidence_radius, module)?)?;
    module.add_function(wrap_pyfunction!(simd_level, module)?)
}
