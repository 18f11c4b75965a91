//! One allocator.
//!
//! A lock costs a third of a small step, so the `try_` methods go without. They keep the GIL and
//! run no Python code, which makes them atomic, and give `None` wherever they could not.

use allotment_core::learner::{CurvePoint, Standing};
use allotment_core::live::{self, Change, Explained, JobSettings, Report};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use super::{Floats, JobRow, JobRows, SharedRow, Warnings};
use super::{fill_index, job_rows, job_settings, settings, shared_row, warnings};
use crate::error::raise;
use crate::feedback::{Given, argument, outcomes, plain_outcomes};
use crate::signals::interruptible;

/// More outcomes than this take long enough to give up the GIL for, with any policy.
const FEW_OUTCOMES: usize = 1024;

/// The fields of a `JobExplanation` after the name, and then its standing.
type ExplainedRow = (f64, f64, f64, f64, f64, bool, bool, Option<&'static str>);
type Numbers<'py> = PyReadonlyArray1<'py, f64>;

/// Giving up the GIL costs more than a small step does, and far more if another thread takes it.
fn run<T: Send>(py: Python, quick: bool, work: impl FnOnce() -> T + Send) -> T {
    if quick { work() } else { py.detach(work) }
}

#[pyclass]
pub struct Live {
    live: live::Live,
    /// The place of each job by its name.
    #[pyo3(get)]
    index: Py<PyDict>,
}

impl Live {
    fn indexed(py: Python, live: allotment_core::Result<live::Live>) -> PyResult<Self> {
        let (live, index) = (live.map_err(raise)?, PyDict::new(py));
        fill_index(&index, live.settings())?;
        Ok(Self { live, index: index.unbind() })
    }

    /// Reading arguments may run Python code, and so a signal handler that uses this allocator.
    /// It must not be borrowed meanwhile.
    fn index_of<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyDict>> {
        Ok(this.try_borrow()?.index.bind(this.py()).clone())
    }

    fn loads_of(this: &Bound<Self>, load: Given) -> PyResult<Vec<Option<f64>>> {
        let Some(load) = load else { return Ok(Vec::new()) };
        let index = Self::index_of(this)?;
        argument(load, "load", &index)?.row("load", index.len()).map_err(raise)
    }

    /// Learns from `count` reports or fewer. Long work is done on a copy, so that Ctrl-C can end it
    /// and a signal handler can still read and save the allocator.
    fn learn(
        this: &Bound<Self>,
        reports: impl Iterator<Item = Report> + Clone + Send,
        count: usize,
    ) -> PyResult<Warnings> {
        let (py, read) = (this.py(), this.try_borrow()?);
        let live = &read.live;
        if live.takes_long(count) {
            let (copy, notices) = interruptible(py, |interrupt| live.observed(reports, interrupt))?;
            drop(read);
            let found = warnings(notices, copy.settings());
            this.try_borrow_mut()?.live = copy;
            return Ok(found);
        }
        drop(read);
        let live = &mut this.try_borrow_mut()?.live;
        let quick = live.is_quick() && count <= FEW_OUTCOMES;
        let notices = run(py, quick, || live.observe(reports)).map_err(raise)?;
        Ok(warnings(notices, live.settings()))
    }

    fn change(&mut self, py: Python, change: Change) -> PyResult<()> {
        run(py, self.live.is_quick(), || self.live.change(&change)).map_err(raise)
    }
}

#[pymethods]
impl Live {
    #[new]
    fn new(
        py: Python,
        names: Vec<String>,
        shared: SharedRow,
        jobs: JobRows,
        cutoffs: Option<Vec<f64>>,
    ) -> PyResult<Self> {
        let settings = settings(names, shared, jobs)?;
        Self::indexed(py, py.detach(|| live::Live::new(settings, cutoffs.as_deref())))
    }

    #[staticmethod]
    fn load(py: Python, text: &[u8]) -> PyResult<Self> {
        Self::indexed(py, py.detach(|| live::Live::load(text)))
    }

    fn save(&self, py: Python) -> String {
        py.detach(|| self.live.save())
    }

    fn settings(&self) -> SharedRow {
        shared_row(self.live.settings())
    }

    fn job_settings(&self) -> JobRows {
        job_rows(self.live.settings())
    }

    fn loads(&self) -> Vec<Option<f64>> {
        self.live.loads()
    }

    fn allocate<'py>(
        this: &Bound<'py, Self>,
        idle: Vec<bool>,
        load: Given,
    ) -> PyResult<Floats<'py>> {
        let (py, loads) = (this.py(), Self::loads_of(this, load)?);
        let live = &mut this.try_borrow_mut()?.live;
        let amounts = run(py, live.is_quick(), || live.allocate(&idle, &loads)).map_err(raise)?;
        Ok(PyArray1::from_slice(py, amounts))
    }

    fn try_allocate<'py>(this: &Bound<'py, Self>) -> Option<Floats<'py>> {
        let mut free = this.try_borrow_mut().ok().filter(|free| free.live.is_quick())?;
        Some(PyArray1::from_slice(this.py(), free.live.allocate(&[], &[]).ok()?))
    }

    fn try_observe<'py>(
        this: &Bound<'py, Self>,
        successes: &Bound<PyAny>,
        trials: Given,
        amounts: Given,
        load: Given,
        used: Given,
    ) -> Option<Bound<'py, PyTuple>> {
        let mut free = this.try_borrow_mut().ok().filter(|free| free.live.is_quick())?;
        let (py, Self { live, index }) = (this.py(), &mut *free);
        let outcomes = plain_outcomes(successes, [trials, amounts, load, used], index.bind(py))?;
        let notices = live.observe_outcomes(&outcomes).ok()?;
        if notices.is_empty() {
            return Some(PyTuple::empty(py));
        }
        PyTuple::new(py, warnings(notices, live.settings())).ok()
    }

    fn observe(
        this: &Bound<Self>,
        successes: &Bound<PyAny>,
        trials: Given,
        amounts: Given,
        load: Given,
        used: Given,
    ) -> PyResult<Warnings> {
        let index = Self::index_of(this)?;
        let outcomes = outcomes(successes, [trials, amounts, load, used], &index)?;
        outcomes.check(this.try_borrow()?.live.settings()).map_err(raise)?;
        Self::learn(this, outcomes.reports(index.len()), outcomes.successes.cells.len())
    }

    fn observe_rows(
        this: &Bound<Self>,
        jobs: PyReadonlyArray1<u32>,
        successes: Numbers,
        trials: Numbers,
        amounts: Numbers,
        loads: Option<Numbers>,
        used: Option<Numbers>,
    ) -> PyResult<Warnings> {
        let loads = loads.as_ref().map(Numbers::as_slice).transpose()?.unwrap_or_default();
        let used = used.as_ref().map(Numbers::as_slice).transpose()?.unwrap_or_default();
        let counts = successes.as_slice()?.iter().zip(trials.as_slice()?);
        let rows = jobs.as_slice()?.iter().zip(counts).zip(amounts.as_slice()?).enumerate();
        let count = rows.len();
        let reports = rows.map(|(row, ((&job, (&successes, &trials)), &amount))| Report {
            job: job as usize,
            successes,
            trials: Some(trials),
            amount: Some(amount),
            load: loads.get(row).copied(),
            used: used.get(row).copied().filter(|used| !used.is_nan()),
        });
        Self::learn(this, reports, count)
    }

    fn start_turns(
        this: &Bound<Self>,
        idle: Vec<bool>,
        load: Given,
        resume: bool,
    ) -> PyResult<u64> {
        let loads = Self::loads_of(this, load)?;
        let live = &mut this.try_borrow_mut()?.live;
        run(this.py(), live.is_quick(), || live.start_turns(&idle, &loads, resume)).map_err(raise)
    }

    fn next_turn(&mut self, py: Python, step: u64) -> PyResult<Option<(String, f64)>> {
        let turn = run(py, self.live.is_quick(), || self.live.next_turn(step)).map_err(raise)?;
        Ok(turn.map(|turn| (self.live.settings().names[turn.job].to_string(), turn.amount)))
    }

    fn report_turn(
        &mut self,
        py: Python,
        step: u64,
        job: usize,
        success: f64,
        used: Option<f64>,
        amount: Option<f64>,
    ) -> PyResult<Warnings> {
        let report = Report { used, amount, ..Report::new(job, success) };
        let notices = run(py, self.live.is_quick(), || self.live.report_turn(step, report));
        Ok(warnings(notices.map_err(raise)?, self.live.settings()))
    }

    fn end_turns(&mut self, step: u64) {
        self.live.end_turns(step);
    }

    fn bounds<'py>(&self, py: Python<'py>) -> (Floats<'py>, Floats<'py>) {
        let (lower, upper) = run(py, self.live.is_quick(), || self.live.bounds());
        (PyArray1::from_vec(py, lower), PyArray1::from_vec(py, upper))
    }

    fn curves(&self, py: Python) -> Option<Vec<Vec<[f64; 4]>>> {
        let row = |point: &CurvePoint| [point.amount, point.rate, point.lower, point.upper];
        let curves = py.detach(|| self.live.curves())?;
        Some(curves.iter().map(|curve| curve.iter().map(row).collect()).collect())
    }

    fn unspent(&self) -> f64 {
        self.live.unspent()
    }

    fn least_budget(&self, py: Python) -> PyResult<[f64; 3]> {
        py.detach(|| self.live.least_budget()).map_err(raise)
    }

    fn explain(&self, py: Python) -> Vec<ExplainedRow> {
        let row = |Explained { point: at, gain, status }| {
            let standing = status.target.map(|standing| match standing {
                Standing::Met => "met",
                Standing::LacksBudget => "lacks budget",
                Standing::OutOfReach => "out of reach",
            });
            (at.amount, at.rate, at.lower, at.upper, gain, status.exploring, status.down, standing)
        };
        py.detach(|| self.live.explain().into_iter().map(row).collect())
    }

    fn add_job(&mut self, py: Python, name: &str, own: [Option<f64>; 4]) -> PyResult<()> {
        let ([minimum, maximum, value, target], shared) = (own, self.live.settings().defaults);
        let job = JobSettings {
            minimum: minimum.unwrap_or(shared.minimum),
            maximum: maximum.unwrap_or(shared.maximum),
            value: value.unwrap_or(shared.value),
            target: target.or(shared.target),
        };
        self.change(py, Change::Add(name.into(), job))?;
        self.index.bind(py).set_item(name, self.live.jobs() - 1)
    }

    fn remove_job(&mut self, py: Python, name: String) -> PyResult<()> {
        self.change(py, Change::Remove(name))?;
        fill_index(self.index.bind(py), self.live.settings())
    }

    fn reorder(&mut self, py: Python, order: Vec<usize>) -> PyResult<()> {
        self.live.reorder(&order).map_err(raise)?;
        fill_index(self.index.bind(py), self.live.settings())
    }

    fn set_budget(&mut self, py: Python, budget: f64) -> PyResult<()> {
        self.change(py, Change::Budget(budget))
    }

    fn set_job_settings(
        &mut self,
        py: Python,
        defaults: JobRow,
        jobs: Vec<JobRow>,
    ) -> PyResult<()> {
        let jobs = jobs.into_iter().map(job_settings).collect();
        self.change(py, Change::Jobs(job_settings(defaults), jobs))
    }
}
