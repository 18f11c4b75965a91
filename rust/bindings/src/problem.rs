//! Responses, Markov jobs and problems.

use allotment_core::model::{self, Chance};
use allotment_core::problem::{self, Conditions};
use allotment_core::{Interrupt, Result};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::error::raise;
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

/// The flattened rows of loads, the minimums, maximums and targets, and whether the objective is
/// fair and the jobs take turns.
type Given<'py> = ([Option<Column<'py>>; 4], bool, bool);

#[pyclass(frozen)]
pub struct Problem(pub problem::Problem);

#[pymethods]
impl Problem {
    #[new]
    fn new(
        budget: f64,
        cutoffs: Column,
        values: Option<Column>,
        others: Vec<(usize, Other)>,
        conditions: Given,
    ) -> PyResult<Self> {
        let listed = |column: Option<Column>| column.map_or(Ok(Vec::new()), |own| own.to_vec());
        let others = others.iter().map(|(job, other)| match other {
            Other::Response(own) => (*job, model::Markov::constant(own.0.clone())),
            Other::Markov(own) => (*job, own.0.clone()),
        });
        let ([load, minimums, maximums, targets], fair, turns) = conditions;
        let conditions = Conditions {
            load: listed(load)?.into(),
            minimums: listed(minimums)?,
            maximums: listed(maximums)?,
            targets: listed(targets)?,
            fair,
            turns,
        };
        let plain =
            problem::Problem::new(budget, cutoffs.to_vec()?, listed(values)?, others.collect());
        plain.and_then(|plain| plain.under(conditions)).map(Self).map_err(raise)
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
        let load = |at| loads.get(at).copied().unwrap_or(1.0);
        computed(py, amounts.len(), |at| self.0.rate_under(at % jobs, amounts[at], load(at)))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Response>()?;
    module.add_class::<Markov>()?;
    module.add_class::<Problem>()
}
