//! Responses, Markov jobs and problems.

use std::sync::Arc;

use allotment_core::model::{self, Chance, JobSettings};
use allotment_core::problem::{self, Conditions};
use allotment_core::{Interrupt, Result};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::raise;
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
    fn from_samples(
        py: Python,
        needs: Column,
        finished: Option<PyReadonlyArray1<bool>>,
    ) -> PyResult<Self> {
        let (needs, finished) =
            (needs.as_slice()?, finished.map(|flags| flags.to_vec()).transpose()?);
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

#[pyclass(frozen)]
pub struct Problem(pub problem::Problem);

#[pymethods]
impl Problem {
    #[new]
    #[pyo3(signature = (jobs, cutoffs, others, budget, load, objective, turns, **columns))]
    #[expect(clippy::too_many_arguments, reason = "they are those of Python's class")]
    fn new(
        jobs: &JobTable,
        cutoffs: Column,
        others: Vec<(usize, Other)>,
        budget: f64,
        load: Option<PyReadonlyArrayDyn<f64>>,
        objective: &Bound<PyAny>,
        turns: bool,
        columns: Option<&Bound<PyDict>>,
    ) -> PyResult<Self> {
        let others = others.iter().map(|(job, other)| match other {
            Other::Response(own) => (*job, model::Markov::constant(own.0.clone())),
            Other::Markov(own) => (*job, own.0.clone()),
        });
        let mut table = jobs.table.clone();
        for (setting, given) in jobs.read(columns)? {
            let own = Arc::make_mut(&mut table);
            own.set(setting, &given).map_err(raise)?;
            // No job joins a problem, and an allocator takes only what its jobs have.
            own.shared = JobSettings::default();
        }
        let load = load.as_ref().map(|own| own.as_slice().map(Arc::from)).transpose()?;
        let conditions = Conditions { load, fair: is_fair(objective)?, turns };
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

    fn least_budgets(&self, py: Python) -> PyResult<Vec<f64>> {
        let each = |row, interrupt: &mut Interrupt| -> Result<_> {
            interrupt.advance(self.0.jobs()).map(|()| self.0.least_budget(row))
        };
        interruptible(py, |interrupt| (0..self.0.rows()).map(|row| each(row, interrupt)).collect())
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
