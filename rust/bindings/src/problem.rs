//! Responses, Markov jobs and problems.

use std::sync::Arc;

use allotment_core::model::{self, Chance, JobSettings};
use allotment_core::problem::{self, Conditions};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::{InputError, raise};
use crate::jobs::{JobTable, is_fair};
use crate::signals::{interruptible, interruptible_if};

type Column<'py> = PyReadonlyArray1<'py, f64>;
type Table<'py> = PyReadonlyArray2<'py, f64>;
type Floats<'py> = Bound<'py, PyArray1<f64>>;

/// Fewer numbers than this are worked out sooner than the GIL could be given up and taken back.
const FEW: usize = 1 << 12;

/// An array of `count` numbers.
fn computed(
    py: Python<'_>,
    count: usize,
    each: impl Fn(usize) -> f64 + Sync,
) -> PyResult<Floats<'_>> {
    let mut numbers = Vec::with_capacity(count);
    interruptible_if(py, count >= FEW, |interrupt| {
        (0..count).try_for_each(|at| interrupt.advance(1).map(|()| numbers.push(each(at))))
    })?;
    Ok(PyArray1::from_vec(py, numbers))
}

#[pyclass(frozen)]
struct Response(model::Response);

#[pymethods]
impl Response {
    #[new]
    fn new(py: Python, amounts: Column, rates: Column) -> PyResult<Self> {
        let (amounts, rates) = (amounts.as_slice()?, rates.as_slice()?);
        interruptible(py, |stop| model::Response::from_points(amounts, rates, stop)).map(Self)
    }

    #[staticmethod]
    #[pyo3(signature = (needs, finished=None))]
    fn from_samples(py: Python, needs: Column, finished: Option<Column>) -> PyResult<Self> {
        let flag = |(at, &own): (usize, &f64)| {
            let fault = || format!("finished holds {own:?} at index {at}: give True or False");
            (own == 0.0 || own == 1.0)
                .then_some(own == 1.0)
                .ok_or_else(|| InputError::new_err(fault()))
        };
        let flags = |own: Column| {
            own.as_slice()?.iter().enumerate().map(flag).collect::<PyResult<Vec<_>>>()
        };
        let (needs, finished) = (needs.as_slice()?, finished.map(flags).transpose()?);
        interruptible(py, |stop| model::Response::from_samples(needs, finished.as_deref(), stop))
            .map(Self)
    }

    fn points<'py>(&self, py: Python<'py>) -> PyResult<(Floats<'py>, Floats<'py>)> {
        let copy = |column: &[f64]| computed(py, column.len(), |at| column[at]);
        Ok((copy(self.0.amounts())?, copy(self.0.rates())?))
    }

    fn cutoff(&self) -> f64 {
        self.0.cutoff()
    }

    fn rates<'py>(&self, py: Python<'py>, amounts: Column) -> PyResult<Floats<'py>> {
        let amounts = amounts.as_slice()?;
        computed(py, amounts.len(), |at| self.0.chance(amounts[at]))
    }
}

#[pyclass(frozen)]
struct Markov(model::Markov);

#[pymethods]
impl Markov {
    #[new]
    fn new(py: Python, states: Vec<PyRef<Response>>, transitions: Vec<Vec<f64>>) -> PyResult<Self> {
        let states = states.iter().map(|state| state.0.clone()).collect();
        interruptible(py, |stop| model::Markov::solve(states, transitions, stop)).map(Self)
    }

    fn stationary<'py>(&self, py: Python<'py>) -> Floats<'py> {
        PyArray1::from_slice(py, &self.0.stationary)
    }

    fn mix(&self) -> Response {
        Response(self.0.mix.clone())
    }
}

#[derive(FromPyObject)]
enum Other<'py> {
    Response(PyRef<'py, Response>),
    Markov(PyRef<'py, Markov>),
}

/// The arguments of Python's `Problem` that are not given by job.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Terms<'py> {
    budget: f64,
    load: Option<PyReadonlyArrayDyn<'py, f64>>,
    objective: Bound<'py, PyAny>,
    turns: bool,
}

#[pyclass(frozen)]
pub struct Problem(pub problem::Problem);

#[pymethods]
impl Problem {
    #[new]
    fn new(
        jobs: &JobTable,
        cutoffs: Column,
        others: Vec<(usize, Other)>,
        given: &Bound<PyDict>,
    ) -> PyResult<Self> {
        let Terms { budget, load, objective, turns } = given.extract()?;
        let others = others.iter().map(|(job, other)| match other {
            Other::Response(own) => (*job, model::Markov::constant(own.0.clone())),
            Other::Markov(own) => (*job, own.0.clone()),
        });
        let mut table = jobs.table.clone();
        for (setting, given) in jobs.read(given)? {
            let own = Arc::make_mut(&mut table);
            own.set(setting, &given).map_err(raise)?;
            // No job joins a problem, and an allocator takes only what its jobs have.
            own.shared = JobSettings::default();
        }
        let load = load.as_ref().map(|own| own.as_slice().map(Arc::from)).transpose()?;
        let conditions = Conditions { load, fair: is_fair(&objective)?, turns };
        let made =
            problem::Problem::new(budget, cutoffs.to_vec()?, others.collect(), table, conditions);
        made.map(Self).map_err(raise)
    }

    #[getter]
    fn jobs(&self) -> JobTable {
        JobTable::of(self.0.table.clone())
    }

    #[getter]
    fn cutoffs<'py>(&self, py: Python<'py>) -> Floats<'py> {
        PyArray1::from_slice(py, &self.0.cutoffs)
    }

    #[getter]
    fn features(&self) -> Vec<String> {
        self.0.features().iter_names().map(|(name, _)| name.to_lowercase()).collect()
    }

    fn best<'py>(&self, py: Python<'py>) -> PyResult<(Floats<'py>, f64)> {
        let (problem, mut amounts) = (&self.0, Vec::new());
        let gap = interruptible(py, |interrupt| {
            problem.mean_over_rows(|row| {
                let best = problem.best(row, interrupt)?;
                amounts.extend(&best.amounts);
                Ok(best.gap * problem.scale())
            })
        })?;
        Ok((PyArray1::from_vec(py, amounts), gap))
    }

    fn best_reward(&self, py: Python) -> PyResult<f64> {
        interruptible(py, |interrupt| self.0.best_reward(interrupt))
    }

    fn best_limit(&self, py: Python, job: usize, left: f64) -> PyResult<f64> {
        interruptible(py, |interrupt| self.0.best_limit(job, left, interrupt))
    }

    /// That of the row of loads which needs most.
    fn least_budget(&self, py: Python) -> PyResult<f64> {
        interruptible(py, |interrupt| {
            (0..self.0.rows()).try_fold(0.0, |most: f64, row| {
                interrupt.advance(self.0.jobs()).map(|()| most.max(self.0.least_budget(row)))
            })
        })
    }

    fn needs<'py>(&self, py: Python<'py>) -> PyResult<Floats<'py>> {
        Ok(PyArray1::from_vec(py, interruptible(py, |interrupt| self.0.oracle_cutoffs(interrupt))?))
    }

    /// `loads` has the shape of `amounts`.
    fn rates<'py>(
        &self,
        py: Python<'py>,
        amounts: Table,
        loads: Option<Table>,
    ) -> PyResult<Floats<'py>> {
        let (amounts, jobs) = (amounts.as_slice()?, self.0.jobs());
        let loads = loads.as_ref().map_or(Ok(&[][..]), Table::as_slice)?;
        self.0.table.check_loads(loads).map_err(raise)?;
        let load = |at| loads.get(at).copied().unwrap_or(1.0);
        computed(py, amounts.len(), |at| self.0.rate_under(at % jobs, amounts[at], load(at)))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Response>()?;
    module.add_class::<Markov>()?;
    module.add_class::<Problem>()
}
