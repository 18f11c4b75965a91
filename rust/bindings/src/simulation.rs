//! Simulation, the environment and the plain functions.

use allotment_core::lanes::Level;
use allotment_core::policies::{Policy, optimistic};
use allotment_core::random::{Purpose, Stream};
use allotment_core::simulation::stepper::{self, Position};
use allotment_core::simulation::{Output, Record, Simulation};
use allotment_core::{Error, Result};
use numpy::{
    Element, PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyReadwriteArray1,
    PyReadwriteArray2, PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use crate::error::raise;
use crate::problem::Problem;
use crate::signals::{interruptible, interruptible_if, with_progress};

type Column<'py, T> = Bound<'py, PyArray1<T>>;
type Table<'py> = PyReadwriteArray2<'py, f64>;

/// One policy with one seed, on problems that have the same number of jobs.
#[pyclass(frozen)]
struct Simulator {
    problems: Vec<Py<Problem>>,
    policy: Policy,
    seed: u64,
    delay: u64,
    trials: u64,
    used: bool,
}

impl Simulator {
    fn with<T>(
        &self,
        first_run: u64,
        checkpoints: &[u64],
        threads: usize,
        work: impl FnOnce(Simulation) -> Result<T>,
    ) -> Result<T> {
        let Self { ref policy, seed, delay, trials, used, .. } = *self;
        let problems: Vec<_> = self.problems.iter().map(|problem| &problem.get().0).collect();
        let (problems, level) = (&problems[..], Level::current()?);
        work(Simulation {
            problems,
            policy,
            seed,
            first_run,
            delay,
            trials,
            used,
            checkpoints,
            threads,
            level,
        })
    }
}

#[pymethods]
impl Simulator {
    #[new]
    #[pyo3(signature = (problems, policy, seed, delay, trials, used=false))]
    fn new(
        problems: Vec<Py<Problem>>,
        policy: &str,
        seed: u64,
        delay: u64,
        trials: u64,
        used: bool,
    ) -> PyResult<Self> {
        let policy = Policy::parse(policy).map_err(raise)?;
        let new = Self { problems, policy, seed, delay, trials, used };
        new.with(0, &[], 1, |simulation| simulation.check()).map_err(raise)?;
        Ok(new)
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
        with_progress(py, progress, |poll| {
            self.with(first_run, &checkpoints, threads, |simulation| simulation.run(output, poll))
        })
    }

    #[pyo3(signature = (run, tables, regret=None, used=None))]
    fn record(
        &self,
        py: Python,
        run: u64,
        mut tables: (Table, Table, Table, Table),
        mut regret: Option<PyReadwriteArray1<f64>>,
        mut used: Option<Table>,
    ) -> PyResult<()> {
        let record = Record {
            amounts: tables.0.as_slice_mut()?,
            successes: tables.1.as_slice_mut()?,
            lower: tables.2.as_slice_mut()?,
            upper: tables.3.as_slice_mut()?,
            regret: regret.as_mut().map_or(Ok(&mut [][..]), |own| own.as_slice_mut())?,
            used: used.as_mut().map_or(Ok(&mut [][..]), |own| own.as_slice_mut())?,
        };
        with_progress(py, None, |poll| {
            self.with(run, &[], 1, |simulation| simulation.record(record, poll))
        })
    }
}

#[pyclass]
struct Stepper {
    runs: stepper::Stepper,
    /// That of a step's amounts. It has no axis of runs if no number of runs was given.
    shape: Vec<usize>,
    /// Whether outcomes are flags, and not counts.
    flags: bool,
}

#[pymethods]
impl Stepper {
    #[new]
    #[pyo3(signature = (problem, seed, first_run, runs, trials, used=false))]
    fn new(
        py: Python,
        problem: &Problem,
        seed: u64,
        first_run: u64,
        runs: Option<usize>,
        trials: u64,
        used: bool,
    ) -> PyResult<Self> {
        let (problem, count) = (&problem.0, runs.unwrap_or(1));
        Ok(Self {
            shape: runs.into_iter().chain([problem.jobs()]).collect(),
            flags: trials == 1 && problem.conditions().load.is_empty(),
            runs: interruptible(py, |interrupt| {
                stepper::Stepper::new(problem, (seed, first_run, count), (trials, used), interrupt)
            })?,
        })
    }

    /// Gives None for anything but a plain array of doubles, which the caller then makes.
    fn play<'py>(
        &mut self,
        amounts: &Bound<'py, PyAny>,
        budget: f64,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        let plain = amounts.cast_exact::<PyArrayDyn<f64>>().ok().filter(|a| a.is_c_contiguous());
        let Some((given, Ok(flat))) = plain.map(|array| (array.shape(), array.to_vec())) else {
            return Ok(None);
        };
        let (py, shape) = (amounts.py(), &self.shape[..]);
        if given != shape {
            let each = if shape.len() == 1 { "job" } else { "run and job" };
            let reason =
                format!("the amounts have shape {given:?}: give {shape:?}, one for each {each}");
            return Err(raise(Error::invalid(reason)));
        }
        let mut counts = vec![0.0; flat.len()];
        let slow = self.runs.is_slow();
        interruptible_if(py, slow, |stop| self.runs.play(&flat, budget, &mut counts, stop))?;
        match self.flags {
            true => shaped(py, counts.iter().map(|&count| count > 0.0), shape).map(Some),
            false => shaped(py, counts.iter().map(|&count| count as i64), shape).map(Some),
        }
    }

    fn take_turn<'py>(
        &mut self,
        limits: PyReadonlyArray1<'py, f64>,
        budget: f64,
    ) -> PyResult<(Column<'py, bool>, Column<'py, f64>)> {
        let (py, limits, slow) = (limits.py(), limits.as_slice()?, self.runs.is_slow());
        let turns = interruptible_if(py, slow, |stop| self.runs.take_turn(limits, budget, stop))?;
        let finished = PyArray1::from_iter(py, turns.iter().map(|turn| turn.finished));
        Ok((finished, PyArray1::from_iter(py, turns.iter().map(|turn| turn.used * budget))))
    }

    fn used<'py>(&self, py: Python<'py>, budget: f64) -> PyResult<Option<Bound<'py, PyAny>>> {
        let used = Some(self.runs.used()).filter(|used| !used.is_empty());
        used.map(|used| shaped(py, used.iter().map(|share| share * budget), &self.shape))
            .transpose()
    }

    fn trials<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        PyArray1::from_iter(py, self.runs.trials().map(|trials| trials as i64))
    }

    fn steps(&self) -> u64 {
        self.runs.steps()
    }

    fn turn(&self) -> (usize, Vec<f64>) {
        self.runs.turn()
    }

    fn reseed(&mut self, seeds: Vec<u64>) {
        self.runs.reseed(&seeds);
    }

    fn regret<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_iter(py, self.runs.regret())
    }

    fn position(&self) -> Position {
        self.runs.position()
    }

    fn resume(&mut self, position: Position) -> PyResult<()> {
        self.runs.resume(position).map_err(raise)
    }

    fn resume_turn(&mut self, turn: (usize, Vec<f64>)) -> PyResult<()> {
        self.runs.resume_turn(turn).map_err(raise)
    }
}

fn shaped<'py, T: Element>(
    py: Python<'py>,
    cells: impl Iterator<Item = T>,
    shape: &[usize],
) -> PyResult<Bound<'py, PyAny>> {
    let flat = PyArray1::from_iter(py, cells);
    Ok(if shape.len() == 1 { flat.into_any() } else { flat.reshape(shape)?.into_any() })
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
    module.add_class::<Stepper>()?;
    module.add_function(wrap_pyfunction!(coins, module)?)?;
    module.add_function(wrap_pyfunction!(confidence_radius, module)?)?;
    module.add_function(wrap_pyfunction!(simd_level, module)?)
}
