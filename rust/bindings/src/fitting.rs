//! Fitting cut-offs and curves to logs.

use allotment_core::fitting::{self, LogColumns};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::problem::Problem;
use crate::signals::interruptible;

type Array<'py, T = f64> = Bound<'py, PyArray1<T>>;

/// The attributes of Python's `Log`.
#[derive(FromPyObject)]
struct Columns<'py> {
    names: Bound<'py, PyAny>,
    jobs: PyReadonlyArray1<'py, u32>,
    amounts: PyReadonlyArray1<'py, f64>,
    successes: PyReadonlyArray1<'py, f64>,
    trials: PyReadonlyArray1<'py, f64>,
    loads: Option<PyReadonlyArray1<'py, f64>>,
    used: Option<PyReadonlyArray1<'py, f64>>,
}

impl Columns<'_> {
    fn log(&self) -> PyResult<LogColumns<'_>> {
        Ok(LogColumns {
            job_count: self.names.len()?,
            jobs: self.jobs.as_slice()?,
            amounts: self.amounts.as_slice()?,
            successes: self.successes.as_slice()?,
            trials: self.trials.as_slice()?,
            loads: self.loads.as_ref().map(|loads| loads.as_slice()).transpose()?,
            used: self.used.as_ref().map(|used| used.as_slice()).transpose()?,
        })
    }
}

/// A job, the first and last row of each stretch, and its cut-off without them.
type Outage = (usize, Vec<(usize, usize)>, f64);
type Cutoffs<'py> = (Array<'py>, Array<'py>, Array<'py>, Array<'py, u8>, Vec<Outage>);
type Curve<'py> = (Array<'py>, Array<'py>, Array<'py>, Array<'py>, Vec<(f64, f64)>);

#[pyclass(frozen)]
struct SortedLog {
    log: Py<PyAny>,
    sorted: fitting::SortedLog,
}

#[pymethods]
impl SortedLog {
    #[new]
    #[pyo3(signature = (log, wanted=None))]
    fn new(py: Python, log: Py<PyAny>, wanted: Option<Vec<bool>>) -> PyResult<Self> {
        let columns: Columns = log.extract(py)?;
        let columns = columns.log()?;
        let wanted = wanted.unwrap_or_else(|| vec![true; columns.job_count]);
        let sorted = interruptible(py, |stop| fitting::SortedLog::new(&columns, &wanted, stop))?;
        Ok(Self { log, sorted })
    }

    fn cutoffs<'py>(&self, py: Python<'py>) -> PyResult<Cutoffs<'py>> {
        let columns: Columns = self.log.extract(py)?;
        let columns = columns.log()?;
        let fits = interruptible(py, |interrupt| self.sorted.cutoffs(&columns, interrupt))?;
        let outages = fits.iter().enumerate().filter_map(|(job, fit)| {
            fit.outage.as_ref().map(|outage| (job, outage.stretches.clone(), outage.cutoff))
        });
        Ok((
            PyArray1::from_iter(py, fits.iter().map(|job| job.estimate)),
            PyArray1::from_iter(py, fits.iter().map(|job| job.lower)),
            PyArray1::from_iter(py, fits.iter().map(|job| job.upper)),
            PyArray1::from_iter(py, fits.iter().map(|job| job.verdict as u8)),
            outages.collect(),
        ))
    }

    fn curves<'py>(&self, py: Python<'py>) -> PyResult<Vec<Curve<'py>>> {
        let curves = interruptible(py, |interrupt| self.sorted.curves(interrupt))?;
        let converted = curves.into_iter().map(|curve| {
            py.check_signals()?;
            let [amounts, rates, lower, upper] =
                [curve.amounts, curve.rates, curve.lower, curve.upper]
                    .map(|values| PyArray1::from_vec(py, values));
            Ok((amounts, rates, lower, upper, curve.untried))
        });
        converted.collect()
    }

    fn best_split<'py>(&self, py: Python<'py>, terms: &Problem) -> PyResult<Array<'py>> {
        let split = interruptible(py, |interrupt| {
            let problem = terms.0.with_responses(self.sorted.responses(interrupt)?)?;
            Ok(problem.best(0, interrupt)?.amounts.clone())
        })?;
        Ok(PyArray1::from_vec(py, split))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<SortedLog>()
}
