//! Many allocators that step together.

use allotment_core::{Interrupt, Result, live};
use numpy::{Element, PyArray1, PyArray2, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::settings::{Settings, change};
use super::{Warnings, in_numpy, locked};
use crate::error::raise;
use crate::feedback::{self, Given, argument, outcomes};
use crate::input::util;
use crate::jobs::{idle_flags, index_of};
use crate::signals::interruptible;

/// What a run holds besides its learner once it is off the vectors, for each job and in all.
const BYTES_A_JOB: usize = 500;
const BYTES_A_RUN: usize = 1500;

type Table<'py> = Bound<'py, PyArray2<f64>>;

#[pyclass]
pub struct LiveBatch {
    batch: live::LiveBatch,
    /// The place of each job by its name.
    index: Py<PyDict>,
    /// The NumPy backend's policy, if that is the one in use.
    #[pyo3(get)]
    numpy: Option<Py<PyAny>>,
}

impl LiveBatch {
    fn of(py: Python, batch: Result<live::LiveBatch>, numpy: Option<Py<PyAny>>) -> PyResult<Self> {
        let mut batch = batch.map_err(raise)?;
        if let Some(policy) = numpy.as_ref().map(|own| own.bind(py)) {
            in_numpy::catch_up(policy, relayed(&mut batch, in_numpy::runs_of(policy)?)?)?;
        }
        Ok(Self { index: index_of(py, &batch.settings().jobs)?.unbind(), batch, numpy })
    }

    /// Call this before anything that takes the runs off the vectors.
    fn check_room(&self, py: Python) -> PyResult<()> {
        if self.batch.is_on_vectors() { check_room(py, self.batch.shape()) } else { Ok(()) }
    }

    /// Does some work, and then warns of what it has found.
    fn warning<T: Send>(
        this: &Bound<Self>,
        work: impl FnOnce(&mut live::LiveBatch, &mut Interrupt) -> Result<T> + Send,
    ) -> PyResult<T> {
        let (py, mut borrowed) = (this.py(), this.try_borrow_mut()?);
        let Self { batch, numpy, .. } = &mut *borrowed;
        let result = interruptible(py, |stop| work(batch, stop))?;
        if let Some(policy) = numpy {
            in_numpy::catch_up(policy.bind(py), relayed(batch, 0)?)?;
        }
        let warnings = Warnings::of(batch.take_notices(), batch.settings());
        drop(borrowed);
        warnings.give(py).map(|()| result)
    }

    /// One outcome for each run and job, in the form that the vectors take.
    fn flags<'py>(&self, given: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyArray2<u8>>> {
        fn array<'a, 'py, T: Element>(
            given: &'a Bound<'py, PyAny>,
        ) -> Option<&'a Bound<'py, PyArray2<T>>> {
            given.cast_exact::<PyArray2<T>>().ok().filter(|own| own.is_c_contiguous())
        }
        let (py, batch) = (given.py(), &self.batch);
        let flags = if array::<bool>(given).is_some_and(|own| own.shape() == batch.shape()) {
            return Ok(given.call_method1("view", ("u1",))?.cast_into()?);
        } else if let Some((own, Ok(cells))) = array::<f64>(given).map(|own| (own, own.to_vec())) {
            batch.flags(own.shape(), cells.into_iter().map(Some))
        } else if let Some((own, Ok(cells))) = array::<i64>(given).map(|own| (own, own.to_vec())) {
            batch.flags(own.shape(), cells.into_iter().map(|count| Some(count as f64)))
        } else {
            let read = argument(given, "successes", self.index.bind(py))?;
            batch.flags(&read.shape, read.cells.into_iter())
        };
        PyArray1::from_vec(py, flags.map_err(raise)?).reshape(batch.shape())
    }
}

fn check_room(py: Python, [runs, jobs]: [usize; 2]) -> PyResult<()> {
    let bytes = runs * (BYTES_A_RUN + jobs * BYTES_A_JOB);
    let request = "the runs off the vectors";
    util(py, "memory")?.call_method1("check_memory", (bytes, request, "ask for fewer")).map(drop)
}

fn relayed(batch: &mut live::LiveBatch, runs: usize) -> PyResult<&mut [live::Live]> {
    Interrupt::never(|never| batch.relayed(runs, never)).map_err(raise)
}

#[pymethods]
impl LiveBatch {
    #[new]
    fn new(
        py: Python,
        settings: &Settings,
        runs: usize,
        numpy: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let (own, cutoffs) = (settings.for_engine(numpy.is_some()), settings.cutoffs.as_deref());
        if own.relayed || !own.in_shares().map_err(raise)?.features().is_empty() {
            check_room(py, [runs, own.jobs.count()])?;
        }
        Self::of(py, py.detach(|| live::LiveBatch::new(own, cutoffs, runs)), numpy)
    }

    #[staticmethod]
    fn load(py: Python, text: &str, numpy: Option<Py<PyAny>>) -> PyResult<Self> {
        Self::of(py, py.detach(|| live::LiveBatch::load(text, numpy.is_some())), numpy)
    }

    fn save(&mut self, py: Python) -> PyResult<String> {
        interruptible(py, |stop| self.batch.finish(stop).map(|()| self.batch.save()))
    }

    #[getter]
    fn settings(&self) -> Settings {
        Settings::of(self.batch.settings())
    }

    fn allocate<'py>(
        this: &Bound<'py, Self>,
        lock: &Bound<PyAny>,
        idle: Given,
        load: Given,
    ) -> PyResult<Table<'py>> {
        locked(lock, || {
            // Reading the arguments may run Python code that looks at this batch.
            let (py, index) = (this.py(), this.try_borrow()?.index.bind(this.py()).clone());
            let idle = idle_flags(idle, &index)?;
            let load = load.map(|load| feedback::load(load, &index)).transpose()?;
            let own = &mut *this.try_borrow_mut()?;
            let is_plain = idle.is_empty() && load.is_none();
            if !is_plain {
                own.check_room(py)?;
            }
            if let Some(policy) = &own.numpy {
                in_numpy::allocate(policy.bind(py), relayed(&mut own.batch, 0)?, is_plain)?;
            }
            let table = PyArray2::zeros(py, own.batch.shape(), false);
            let mut cells = table.try_readwrite()?;
            let amounts = cells.as_slice_mut()?;
            interruptible(py, |stop| own.batch.allocate(idle, load.as_ref(), amounts, stop))?;
            Ok(table)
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
        locked(lock, || {
            if others.iter().all(Option::is_none) {
                let flags = this.try_borrow()?.flags(successes)?.try_readonly()?;
                let flags = flags.as_slice()?;
                return Self::warning(this, |batch, stop| batch.observe_flags(flags, stop));
            }
            this.try_borrow()?.check_room(this.py())?;
            let outcomes = outcomes(successes, others, this.try_borrow()?.index.bind(this.py()))?;
            Self::warning(this, |batch, stop| batch.observe(outcomes, stop))
        })
    }

    fn bounds<'py>(this: &Bound<'py, Self>) -> PyResult<(Table<'py>, Table<'py>)> {
        let (lower, upper) =
            Self::warning(this, |batch, stop| batch.finish(stop).map(|()| batch.bounds()))?;
        let table =
            |cells| PyArray1::from_vec(this.py(), cells).reshape(this.try_borrow()?.batch.shape());
        Ok((table(lower)?, table(upper)?))
    }

    fn set(&mut self, py: Python, name: &str, given: &Bound<PyAny>) -> PyResult<()> {
        let change = change(name, given, self.index.bind(py))?;
        self.check_room(py)?;
        interruptible(py, |stop| self.batch.change(&change, stop))
    }
}

/// What `save` would give for a batch whose pickle is of version 2.
#[pyfunction]
pub fn upgrade_batch(settings: &Settings, text: &str, warned: Vec<usize>) -> PyResult<String> {
    let batch = live::LiveBatch::load_version2(settings.for_engine(false), text, &warned);
    Ok(batch.map_err(raise)?.save())
}
