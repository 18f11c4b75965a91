//! Simulated jobs, for a policy in Python or a user's own loop.

use allotment_core::Error;
use allotment_core::model::{Argument, Features, shape_text};
use allotment_core::simulation::stepper::{Player, Stepper};
use allotment_core::simulation::world::Feedback;
use numpy::{Element, PyArray1, PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFloat};

use crate::error::raise;
use crate::feedback::argument;
use crate::input::util;
use crate::jobs::JobTable;
use crate::problem::Problem;
use crate::signals::{interruptible, interruptible_if};
use crate::stepping::{Methods, Stepping};

pub type Any<'py> = Bound<'py, PyAny>;

const STEPS_A_REPORT: u64 = 64;

/// What the attributes of these names hold, in an `Environment` or a `Request`.
#[derive(FromPyObject)]
pub struct Heard {
    delay: u64,
    trials: u64,
    used: bool,
}

impl From<Heard> for Feedback {
    fn from(Heard { delay, trials, used }: Heard) -> Self {
        Self { delay, trials, used }
    }
}

/// A player's other attributes. `budget` is in its own units.
#[derive(FromPyObject)]
struct Units {
    budget: f64,
    hears_amounts: bool,
}

#[pyclass]
pub struct World {
    stepper: Stepper,
    jobs: JobTable,
    budget: f64,
    /// That of a step's amounts. It has no axis of runs if no number of runs was given.
    shape: Vec<usize>,
    /// Whether outcomes are flags, and not counts.
    flags: bool,
    /// Whether outcomes come with a delay.
    pub is_late: bool,
}

impl World {
    pub fn steps(&self) -> u64 {
        self.stepper.world.steps()
    }

    pub fn jobs(&self) -> usize {
        self.stepper.jobs.count
    }

    /// The cells of amounts in any form, which must have the shape of a step's.
    fn amounts(&self, given: &Any) -> PyResult<Vec<f64>> {
        let plain = given.cast_exact::<PyArrayDyn<f64>>().ok();
        let plain = plain.filter(|own| own.is_c_contiguous() && own.shape() == self.shape);
        if let Some(Ok(cells)) = plain.map(|own| own.to_vec()) {
            return Ok(cells);
        }
        let Argument { shape, cells } =
            argument(given, "the amounts", &self.jobs.index(given.py())?)?;
        let (wanted, cells) = (&self.shape, cells.into_iter().collect::<Option<Vec<_>>>());
        // In turns they are limits, which all runs may have in common.
        let is_shared = self.stepper.jobs.best_limits().is_some() && wanted[1..] == shape;
        let fault = match cells {
            Some(cells) if shape == *wanted => return Ok(cells),
            Some(cells) if is_shared && !shape.is_empty() => return Ok(cells.repeat(wanted[0])),
            Some(_) => {
                let each = if wanted.len() == 1 { "job" } else { "run and job" };
                format!("the amounts have shape {shape:?}: give {wanted:?}, one for each {each}")
            }
            None => "some jobs are missing from the amounts: give a value for each".into(),
        };
        Err(raise(Error::invalid(fault)))
    }

    fn table<'py, T: Element>(
        &self,
        py: Python<'py>,
        cells: impl Iterator<Item = T>,
    ) -> PyResult<Any<'py>> {
        let (flat, shape) = (PyArray1::from_iter(py, cells), &self.shape[..]);
        Ok(if shape.len() == 1 { flat.into_any() } else { flat.reshape(shape)?.into_any() })
    }

    /// An array with a cell for each run, or without an axis of runs a plain number.
    fn by_run<'py, T: Element + IntoPyObject<'py>>(
        &self,
        py: Python<'py>,
        mut cells: impl Iterator<Item = T>,
    ) -> PyResult<Any<'py>> {
        match self.shape.len() {
            1 => cells.next().into_bound_py_any(py),
            _ => Ok(PyArray1::from_iter(py, cells).into_any()),
        }
    }

    fn fact<'py>(&self, py: Python<'py>, name: &str, step: u64) -> PyResult<Option<Any<'py>>> {
        let Stepper { jobs, world, .. } = &self.stepper;
        let numbers =
            |cells: &[f64]| (!cells.is_empty()).then(|| self.table(py, cells.iter().copied()));
        match name {
            "successes" => {
                let counts = world.successes.of(step).iter();
                Some(match self.flags {
                    true => self.table(py, counts.map(|&count| count > 0.0)),
                    false => self.table(py, counts.map(|&count| count as i64)),
                })
            }
            "amounts" => numbers(world.amounts.of(step)),
            "used" => numbers(world.used.of(step)),
            _ if jobs.loads(step).is_empty() => None,
            "load" => Some(Ok(PyArray1::from_slice(py, jobs.loads(step)).into_any())),
            "trials" => {
                let trials = world.trials(jobs, step).map(|trials| trials as i64);
                Some(Ok(PyArray1::from_iter(py, trials).into_any()))
            }
            _ => None,
        }
        .transpose()
    }
}

#[pymethods]
impl World {
    /// `seeds` is one for consecutive runs from `first_run`, or that of each run.
    #[new]
    fn new(
        problem: &Bound<Problem>,
        player: &Any,
        seeds: Vec<u64>,
        first_run: u64,
        runs: Option<usize>,
    ) -> PyResult<Self> {
        let (py, problem) = (problem.py(), &problem.get().0);
        let feedback = Feedback::from(player.extract::<Heard>()?);
        let Units { budget, hears_amounts } = player.extract()?;
        let all = match seeds[..] {
            [seed] => (first_run..).take(runs.unwrap_or(1)).map(|run| (seed, run)).collect(),
            _ => seeds.into_iter().map(|seed| (seed, first_run)).collect(),
        };
        let player = Player { budget, hears_amounts };
        Ok(Self {
            stepper: interruptible(py, |stop| Stepper::new(problem, all, feedback, player, stop))?,
            jobs: JobTable::of(problem.table.clone()),
            budget,
            shape: runs.into_iter().chain([problem.jobs()]).collect(),
            is_late: feedback.delay > 0,
            flags: feedback.trials == 1 && !problem.features().contains(Features::LOAD),
        })
    }

    /// Gives the regret at each checkpoint. `progress` is told the steps that are done.
    fn play<'py>(
        this: &Bound<'py, Self>,
        methods: Methods<'py>,
        whose: &str,
        checkpoints: Vec<u64>,
        progress: Option<Any>,
    ) -> PyResult<Vec<Any<'py>>> {
        let stepping = Stepping { world: this, methods, whose };
        let reach = |checkpoint| {
            let first = this.borrow().steps();
            for done in first..checkpoint {
                if done % STEPS_A_REPORT == 0 {
                    this.py().check_signals()?;
                    progress.iter().try_for_each(|progress| progress.call1((done,)).map(drop))?;
                }
                stepping.step()?;
            }
            this.borrow().regret(this.py())
        };
        checkpoints.into_iter().map(reach).collect()
    }

    pub fn step<'py>(&mut self, amounts: &Any<'py>) -> PyResult<Option<Any<'py>>> {
        let (py, cells, slow) = (amounts.py(), self.amounts(amounts)?, self.stepper.is_slow());
        interruptible_if(py, slow, |stop| self.stepper.play(&cells, stop))?;
        self.heard(py, "successes")
    }

    pub fn take_turn<'py>(&mut self, limit: &Any<'py>) -> PyResult<(Any<'py>, Any<'py>)> {
        let (py, slow) = (limit.py(), self.stepper.is_slow());
        // A limit is no job's, so any labels on it are those of runs.
        let numbers = match limit.is_instance_of::<PyFloat>() {
            true => limit.clone(),
            false => util(py, "checks")?.call_method1("floats", (limit, "the limit"))?,
        };
        let given = argument(&numbers, "the limit", &PyDict::new(py))?;
        let (runs, jobs) = self.shape.split_at(self.shape.len() - 1);
        if !(given.shape.is_empty() || given.shape == runs) {
            let fault =
                format!("the limit has shape {}: give one, or one a run", shape_text(&given.shape));
            return Err(raise(Error::invalid(fault)));
        }
        let (runs, jobs) = (0..runs.iter().product(), jobs[0]);
        let limits: Vec<_> = runs.map(|run| given.cell(run).unwrap_or(f64::NAN)).collect();
        let (step, job) = (self.steps() + 1, self.turn());
        interruptible_if(py, slow, |stop| self.stepper.take_turn(&limits, stop))?;
        let world = &self.stepper.world;
        let finished = world.successes.of(step)[job..].iter().step_by(jobs).map(|&won| won > 0.0);
        let used = world.used.of(step)[job..].iter().step_by(jobs).copied();
        Ok((self.by_run(py, finished)?, self.by_run(py, used)?))
    }

    pub fn heard<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Option<Any<'py>>> {
        self.stepper.world.heard().map_or(Ok(None), |step| self.fact(py, name, step))
    }

    fn last<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Option<Any<'py>>> {
        if self.steps() == 0 { Ok(None) } else { self.fact(py, name, self.steps()) }
    }

    #[getter]
    fn load<'py>(&self, py: Python<'py>) -> PyResult<Option<Any<'py>>> {
        self.fact(py, "load", self.steps() + 1)
    }

    #[getter]
    pub fn turn(&self) -> usize {
        self.stepper.world.turn()
    }

    #[getter]
    pub fn left<'py>(&self, py: Python<'py>) -> PyResult<Any<'py>> {
        self.by_run(py, self.stepper.world.left().map(|share| share * self.budget))
    }

    #[getter]
    fn regret<'py>(&self, py: Python<'py>) -> PyResult<Any<'py>> {
        let Stepper { jobs, world, .. } = &self.stepper;
        self.by_run(py, world.regret().map(|regret| regret * jobs.scale))
    }

    fn save(&self) -> String {
        self.stepper.save()
    }

    fn restore(&mut self, saved: &str) -> PyResult<()> {
        self.stepper.restore(saved).map_err(raise)
    }
}
