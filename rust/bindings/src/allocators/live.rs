//! One allocator.
//!
//! A lock costs a third of a small step, so `allocate` and `observe` take theirs only if they must.
//! Without it they keep the GIL and run no Python code, which makes them atomic.

use std::slice::from_mut;

use allotment_core::learner::{CurvePoint, Standing};
use allotment_core::live::{self, Explained, Order, Report, Roster};
use allotment_core::model::Setting;
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::settings::{Settings, change};
use super::{Floats, Warnings, in_numpy, locked};
use crate::error::{InputError, raise};
use crate::feedback::{self, Given, outcomes, plain_outcomes};
use crate::fitting::Columns;
use crate::input::real;
use crate::jobs::{idle_flags, index_of, name_of, place_of};
use crate::signals::interruptible;

/// More outcomes than this take long enough to give up the GIL for, with any policy.
const FEW_OUTCOMES: usize = 1024;

/// The attributes of a `JobExplanation`.
#[derive(IntoPyObject)]
struct JobExplanation {
    job: String,
    amount: f64,
    limit: f64,
    rate: f64,
    lower: f64,
    upper: f64,
    gain: f64,
    exploring: bool,
    down: bool,
    load: Option<f64>,
    target: Option<f64>,
    standing: Option<&'static str>,
}

/// Giving up the GIL costs more than a small step does, and far more if another thread takes it.
fn run<T: Send>(py: Python, quick: bool, work: impl FnOnce() -> T + Send) -> T {
    if quick { work() } else { py.detach(work) }
}

#[pyclass]
pub struct Live {
    roster: Roster,
    /// The place of each job by its name. There is none from a change of jobs until it is needed.
    index: Option<Py<PyDict>>,
    /// The NumPy backend's policy, if that is the one in use.
    #[pyo3(get)]
    numpy: Option<Py<PyAny>>,
}

impl Live {
    fn of(
        py: Python,
        live: allotment_core::Result<live::Live>,
        numpy: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let mut live = live.map_err(raise)?;
        numpy.iter().try_for_each(|own| in_numpy::catch_up(own.bind(py), from_mut(&mut live)))?;
        let index = Some(index_of(py, &live.settings().jobs)?.unbind());
        Ok(Self { roster: Roster::new(live), index, numpy })
    }

    /// Works on the allocator, if that can be done without the lock.
    #[inline(always)]
    fn unlocked<T>(
        this: &Bound<Self>,
        work: impl FnOnce(&mut live::Live, &Bound<PyDict>) -> Option<T>,
    ) -> Option<T> {
        let Self { roster, index: Some(index), numpy: None } = &mut *this.try_borrow_mut().ok()?
        else {
            return None;
        };
        work(roster.settled().ok().filter(|live| live.is_quick())?, index.bind(this.py()))
    }

    fn read<T>(this: &Bound<Self>, work: impl FnOnce(&live::Live) -> T) -> PyResult<T> {
        if let Some(live) = this.try_borrow()?.roster.if_settled() {
            return Ok(work(live));
        }
        Ok(work(this.try_borrow_mut()?.roster.settled().map_err(raise)?))
    }

    /// `is_small` says whether the work is no more than a step's.
    fn write<T: Send>(
        this: &Bound<Self>,
        is_small: bool,
        work: impl FnOnce(&mut live::Live) -> allotment_core::Result<T> + Send,
    ) -> PyResult<T> {
        let (py, Self { roster, numpy, .. }) = (this.py(), &mut *this.try_borrow_mut()?);
        let live = roster.settled().map_err(raise)?;
        let result = run(py, is_small && live.is_quick(), || work(live)).map_err(raise)?;
        numpy.iter().try_for_each(|own| in_numpy::catch_up(own.bind(py), from_mut(live)))?;
        Ok(result)
    }

    /// Reading arguments may run Python code, and so a signal handler that uses this allocator.
    /// It must not be borrowed meanwhile.
    fn loads_of(this: &Bound<Self>, load: Given) -> PyResult<Vec<Option<f64>>> {
        let Some(load) = load else { return Ok(Vec::new()) };
        let index = Self::index(this)?;
        feedback::load(load, &index)?.row("load", index.len()).map_err(raise)
    }

    /// Learns from `count` reports or fewer. Long work is done on a copy, so that Ctrl-C can end it
    /// and a signal handler can still read and save the allocator.
    fn learn(
        this: &Bound<Self>,
        reports: impl Iterator<Item = Report> + Clone + Send,
        count: usize,
    ) -> PyResult<Warnings> {
        let copied = Self::read(this, |live| {
            let (py, reports) = (this.py(), reports.clone());
            live.takes_long(count).then(|| interruptible(py, |stop| live.observed(reports, stop)))
        })?;
        let copied = copied.transpose()?;
        Self::write(this, count <= FEW_OUTCOMES, |live| {
            let notices = match copied {
                Some((copy, notices)) => {
                    *live = copy;
                    notices
                }
                None => live.observe(reports)?,
            };
            Ok(Warnings::of(notices, live.settings()))
        })
    }
}

#[pymethods]
impl Live {
    #[new]
    fn new(py: Python, settings: &Settings, numpy: Option<Py<PyAny>>) -> PyResult<Self> {
        let (own, cutoffs) = (settings.for_engine(numpy.is_some()), settings.cutoffs.as_deref());
        Self::of(py, py.detach(|| live::Live::new(own, cutoffs)), numpy)
    }

    #[staticmethod]
    fn load(py: Python, text: &[u8], numpy: Option<Py<PyAny>>) -> PyResult<Self> {
        Self::of(py, py.detach(|| live::Live::load(text, numpy.is_some())), numpy)
    }

    /// Unless it must be `whole`, what the NumPy backend has learnt is left to the caller.
    #[pyo3(signature = (whole=false))]
    fn save(this: &Bound<Self>, whole: bool) -> PyResult<String> {
        let saved = Self::read(this, |live| {
            let checked = if whole { live.settings().check_not_relayed() } else { Ok(()) };
            checked.map(|()| this.py().detach(|| live.save()))
        });
        saved?.map_err(raise)
    }

    #[getter]
    fn index<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyDict>> {
        if let Some(index) = &this.try_borrow()?.index {
            return Ok(index.bind(this.py()).clone());
        }
        let index = Self::read(this, |live| index_of(this.py(), &live.settings().jobs))??;
        // A signal handler may ask while long work has the allocator borrowed.
        if let Ok(mut own) = this.try_borrow_mut() {
            own.index = Some(index.clone().unbind());
        }
        Ok(index)
    }

    #[getter]
    fn settings(this: &Bound<Self>) -> PyResult<Settings> {
        Self::read(this, |live| Settings::of(live.settings()))
    }

    /// The last loads, with 1 for a job that has had none, unless no job has had any.
    fn loads(this: &Bound<Self>) -> PyResult<Option<Vec<f64>>> {
        let loads = Self::read(this, live::Live::loads)?;
        let filled = || loads.iter().map(|load| load.unwrap_or(1.0)).collect();
        Ok(loads.iter().any(Option::is_some).then(filled))
    }

    fn allocate<'py>(
        this: &Bound<'py, Self>,
        lock: &Bound<PyAny>,
        idle: Given,
        load: Given,
    ) -> PyResult<Floats<'py>> {
        let py = this.py();
        let plain = |live: &mut live::Live, _: &Bound<PyDict>| {
            Some(PyArray1::from_slice(py, live.allocate(&[], &[]).ok()?))
        };
        if load.is_none()
            && idle.is_none()
            && let Some(amounts) = Self::unlocked(this, plain)
        {
            return Ok(amounts);
        }
        locked(lock, || {
            // This makes an index, and so plain steps go without the lock again.
            let (idle, loads) =
                (idle_flags(idle, &Self::index(this)?)?, Self::loads_of(this, load)?);
            let Self { roster, numpy, .. } = &mut *this.try_borrow_mut()?;
            let (live, is_plain) =
                (roster.settled().map_err(raise)?, idle.is_empty() && loads.is_empty());
            if let Some(policy) = numpy {
                in_numpy::allocate(policy.bind(py), from_mut(live), is_plain)?;
            }
            let amounts = run(py, live.is_quick(), || live.allocate(&idle, &loads));
            Ok(PyArray1::from_slice(py, amounts.map_err(raise)?))
        })
    }

    fn observe(
        this: &Bound<Self>,
        lock: &Bound<PyAny>,
        successes: &Bound<PyAny>,
        trials: Given,
        amounts: Given,
        load: Given,
        used: Given,
    ) -> PyResult<()> {
        let others = [trials, amounts, load, used];
        let plain = Self::unlocked(this, |live, index| {
            let notices = live.observe_outcomes(&plain_outcomes(successes, others, index)?).ok()?;
            Some(Warnings::of(notices, live.settings()))
        });
        let warnings = match plain {
            Some(warnings) => warnings,
            None => locked(lock, || {
                let index = Self::index(this)?;
                let outcomes = outcomes(successes, others, &index)?;
                Self::read(this, |live| outcomes.check(live.settings()))?.map_err(raise)?;
                Self::learn(this, outcomes.reports(index.len()), outcomes.successes.cells.len())
            })?,
        };
        warnings.give(this.py())
    }

    fn observe_rows(this: &Bound<Self>, rows: Columns) -> PyResult<()> {
        let memory = Self::read(this, |live| live.settings().policy.profile().memory)?;
        let log = rows.log()?;
        let latest = log.latest(memory);
        let reports = latest.iter().map(|&row| Report {
            job: log.jobs[row] as usize,
            successes: log.successes[row],
            trials: Some(log.trials[row]),
            amount: Some(log.amounts[row]),
            load: log.loads.map(|loads| loads[row]),
            used: log.used.map(|used| used[row]).filter(|used| !used.is_nan()),
        });
        Self::learn(this, reports, latest.len())?.give(this.py())
    }

    fn start_turns(
        this: &Bound<Self>,
        idle: Given,
        load: Given,
        resume: bool,
        reorder: bool,
        jobs: Option<Vec<usize>>,
    ) -> PyResult<u64> {
        let (idle, loads) = (idle_flags(idle, &Self::index(this)?)?, Self::loads_of(this, load)?);
        let order = Order { jobs, is_free: reorder };
        Self::write(this, true, |live| live.start_turns(&idle, &loads, order, resume))
    }

    fn next_turn(
        this: &Bound<Self>,
        step: u64,
        left: Option<f64>,
    ) -> PyResult<Option<(String, f64)>> {
        Self::write(this, true, |live| {
            let turn = live.next_turn(step, left)?;
            Ok(turn.map(|turn| (live.settings().jobs.name(turn.job).into(), turn.amount)))
        })
    }

    fn report_turn(
        this: &Bound<Self>,
        step: u64,
        job: &Bound<PyAny>,
        success: &Bound<PyAny>,
        used: Given,
        amount: Given,
    ) -> PyResult<()> {
        let flag = success.extract::<bool>().map(f64::from);
        let report = Report {
            used: used.map(|own| real(own, "used")).transpose()?,
            amount: amount.map(|own| real(own, "amount")).transpose()?,
            ..Report::new(
                place_of(job, &Self::index(this)?)?,
                flag.or_else(|_| real(success, "success"))?,
            )
        };
        let warnings = Self::write(this, true, |live| {
            Ok(Warnings::of(live.report_turn(step, report)?, live.settings()))
        });
        warnings?.give(this.py())
    }

    fn expected_use(this: &Bound<Self>, job: &Bound<PyAny>, limit: f64) -> PyResult<Option<f64>> {
        let job = place_of(job, &Self::index(this)?)?;
        Self::read(this, |live| live.expected_use(job, limit))
    }

    fn end_turns(&mut self, step: u64) -> PyResult<()> {
        self.roster.settled().map(|live| live.end_turns(step)).map_err(raise)
    }

    fn bounds<'py>(this: &Bound<'py, Self>) -> PyResult<(Floats<'py>, Floats<'py>)> {
        let py = this.py();
        let (lower, upper) = Self::read(this, |live| run(py, live.is_quick(), || live.bounds()))?;
        Ok((PyArray1::from_vec(py, lower), PyArray1::from_vec(py, upper)))
    }

    fn curves(this: &Bound<Self>) -> PyResult<Vec<Vec<[f64; 4]>>> {
        let row = |point: &CurvePoint| [point.amount, point.rate, point.lower, point.upper];
        let curves = Self::read(this, |live| {
            let name = live.settings().policy.profile().name;
            let fault = || format!("the policy {name} learns no curves: use 'curves' or 'robust'");
            this.py().detach(|| live.curves()).ok_or_else(|| InputError::new_err(fault()))
        })??;
        Ok(curves.iter().map(|curve| curve.iter().map(row).collect()).collect())
    }

    fn unspent(this: &Bound<Self>) -> PyResult<f64> {
        Self::read(this, live::Live::unspent)
    }

    fn least_budget(this: &Bound<Self>) -> PyResult<[f64; 3]> {
        Self::read(this, |live| this.py().detach(|| live.least_budget()))?.map_err(raise)
    }

    fn explain(this: &Bound<Self>) -> PyResult<Vec<JobExplanation>> {
        Self::read(this, |live| {
            let (jobs, loads) = (&live.settings().jobs, live.loads());
            let row = |(job, Explained { point, passed_on, gain, status })| JobExplanation {
                job: jobs.name(job).into(),
                amount: point.amount - passed_on,
                limit: point.amount,
                rate: point.rate,
                lower: point.lower,
                upper: point.upper,
                gain,
                exploring: status.exploring,
                down: status.down,
                load: loads[job],
                target: jobs.job(job).target,
                standing: status.target.map(|standing| match standing {
                    Standing::Met => "met",
                    Standing::LacksBudget => "lacks budget",
                    Standing::OutOfReach => "out of reach",
                }),
            };
            this.py().detach(|| live.explain().into_iter().enumerate().map(row).collect())
        })
    }

    fn add_job(&mut self, name: &Bound<PyAny>, own: Vec<(String, f64)>) -> PyResult<()> {
        let own = own.iter().map(|(setting, number)| Ok((Setting::named(setting)?, *number)));
        let own = own.collect::<allotment_core::Result<Vec<_>>>().map_err(raise)?;
        self.roster.add(&name_of(name)?, &own).map(|()| self.index = None).map_err(raise)
    }

    fn remove_job(this: &Bound<Self>, name: &Bound<PyAny>) -> PyResult<()> {
        let removed = this.try_borrow_mut()?.roster.remove(&name_of(name)?);
        match removed {
            Ok(()) => this.try_borrow_mut().map(|mut own| own.index = None).map_err(PyErr::from),
            // An unknown name gets the message that lists the known ones.
            Err(error) => place_of(name, &Self::index(this)?).and(Err(raise(error))),
        }
    }

    fn set(this: &Bound<Self>, name: &str, given: &Bound<PyAny>) -> PyResult<()> {
        let change = change(name, given, &Self::index(this)?)?;
        Self::write(this, true, |live| live.change(&change))
    }
}
