//! Fitting cut-offs, curves and requests to logs.

use allotment_core::fitting::requests::{self, Attempts, Request, RetryRule};
use allotment_core::fitting::{self, LogColumns};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::problem::Problem;
use crate::signals::interruptible;

type Array<'py> = Bound<'py, PyArray1<f64>>;

/// The attributes of Python's `Log`.
#[derive(FromPyObject)]
pub struct Columns<'py> {
    names: Bound<'py, PyAny>,
    jobs: PyReadonlyArray1<'py, u32>,
    amounts: PyReadonlyArray1<'py, f64>,
    successes: PyReadonlyArray1<'py, f64>,
    trials: PyReadonlyArray1<'py, f64>,
    loads: Option<PyReadonlyArray1<'py, f64>>,
    used: Option<PyReadonlyArray1<'py, f64>>,
}

impl Columns<'_> {
    pub fn log(&self) -> PyResult<LogColumns<'_>> {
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

/// Attributes of Python's `Fit`, and the outages.
#[derive(IntoPyObject)]
struct Cutoffs<'py> {
    estimate: Array<'py>,
    lower: Array<'py>,
    upper: Array<'py>,
    verdict: Vec<&'static str>,
    reason: Vec<&'static str>,
    outages: Vec<Outage>,
}

#[derive(IntoPyObject)]
struct Outage {
    job: usize,
    stretches: Vec<(usize, usize)>,
    cutoff: f64,
}

/// The fields of Python's `FittedCurve`.
#[derive(IntoPyObject)]
struct Curve<'py> {
    amounts: Array<'py>,
    rates: Array<'py>,
    lower: Array<'py>,
    upper: Array<'py>,
    untried: Vec<(f64, f64)>,
}

#[pyclass(frozen)]
struct SortedLog {
    log: Py<PyAny>,
    sorted: fitting::SortedLog,
}

#[pymethods]
impl SortedLog {
    #[new]
    fn new(py: Python, log: Py<PyAny>, jobs: Vec<usize>, keep: bool) -> PyResult<Self> {
        let columns: Columns = log.extract(py)?;
        let columns = columns.log()?;
        let mut sorted = interruptible(py, |stop| fitting::SortedLog::new(&columns, jobs, stop))?;
        if keep {
            sorted.keep_curves();
        }
        Ok(Self { log, sorted })
    }

    fn cutoffs<'py>(&self, py: Python<'py>) -> PyResult<Cutoffs<'py>> {
        let columns: Columns = self.log.extract(py)?;
        let columns = columns.log()?;
        let fits = interruptible(py, |interrupt| self.sorted.cutoffs(&columns, interrupt))?;
        let outages = fits.iter().enumerate().filter_map(|(job, fit)| {
            let fitting::Outage { stretches, cutoff } = fit.outage.clone()?;
            Some(Outage { job, stretches, cutoff })
        });
        Ok(Cutoffs {
            estimate: PyArray1::from_iter(py, fits.iter().map(|job| job.estimate)),
            lower: PyArray1::from_iter(py, fits.iter().map(|job| job.lower)),
            upper: PyArray1::from_iter(py, fits.iter().map(|job| job.upper)),
            verdict: fits.iter().map(|job| job.verdict.word()).collect(),
            reason: fits.iter().map(|job| job.verdict.reason()).collect(),
            outages: outages.collect(),
        })
    }

    fn curves<'py>(&self, py: Python<'py>, jobs: Vec<usize>) -> PyResult<Vec<Bound<'py, PyDict>>> {
        let curves: Vec<_> = interruptible(py, |interrupt| {
            jobs.iter().map(|&job| self.sorted.curve(job, interrupt)).collect()
        })?;
        let converted = curves.into_iter().map(|curve| {
            py.check_signals()?;
            let [amounts, rates, lower, upper] =
                [&curve.amounts, &curve.rates, &curve.lower, &curve.upper]
                    .map(|values| PyArray1::from_slice(py, values));
            Curve { amounts, rates, lower, upper, untried: curve.untried.clone() }.into_pyobject(py)
        });
        converted.collect()
    }

    fn best_split<'py>(&self, py: Python<'py>, terms: &Problem) -> PyResult<Array<'py>> {
        let split = interruptible(py, |interrupt| self.sorted.best_split(&terms.0, interrupt))?;
        Ok(PyArray1::from_vec(py, split))
    }
}

#[pyfunction]
fn top_up(split: Array, left: f64, cutoffs: Vec<f64>, loads: Option<Vec<f64>>) -> PyResult<()> {
    fitting::top_up(split.try_readwrite()?.as_slice_mut()?, left, &cutoffs, loads.as_deref());
    Ok(())
}

#[pyfunction]
fn load_exponents(py: Python, log: Columns) -> PyResult<Vec<f64>> {
    let log = log.log()?;
    interruptible(py, |interrupt| fitting::load_exponents(&log, interrupt))
}

/// The arrays of Python's `Requests`.
#[pyfunction]
fn size_requests<'py>(
    log: Columns<'py>,
    attempts: (PyReadonlyArray1<f64>, PyReadonlyArray1<f64>, PyReadonlyArray1<bool>),
    growth: f64,
    retries: Option<u32>,
    largest: f64,
    most_retried: f64,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, log) = (log.names.py(), log.log()?);
    let (requests, durations) = (attempts.0.as_slice()?, attempts.1.as_slice()?);
    let attempts = Attempts { requests, durations, killed: attempts.2.as_slice()? };
    let rule = RetryRule { growth, retries, largest, most_retried };
    let jobs = interruptible(py, |stop| requests::size_requests(&log, &attempts, rule, stop))?;
    let fields = PyDict::new(py);
    macro_rules! columns {
        ($kind:ty: $($name:ident)*) => {$(
            let column = jobs.iter().map(|job: &Request| <$kind>::from(job.$name));
            fields.set_item(stringify!($name), PyArray1::from_iter(py, column))?;
        )*};
    }
    columns!(f64: first retried waste today today_waste median peak usage);
    columns!(i64: retries runs killed);
    Ok(fields)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<SortedLog>()?;
    module.add_function(wrap_pyfunction!(load_exponents, module)?)?;
    module.add_function(wrap_pyfunction!(size_requests, module)?)?;
    module.add_function(wrap_pyfunction!(top_up, module)?)
}
