//! Job files, logs, tables of loads and typed amounts.

use allotment_core::{Error, Interrupt, Result};
use allotment_formats::tables::job_file::{self, ListedJobs};
use allotment_formats::tables::log::{Log, LogOptions};
use allotment_formats::tables::table::Cells;
use allotment_formats::tables::text::Pieces;
use allotment_formats::tables::{loads, typed};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyIterator, PyList};

use crate::error::raise;
use crate::signals::interruptible;

/// Runs `read` without the GIL, on the bytes that a Python iterator gives.
pub fn with_pieces<T: Send>(
    py: Python,
    pieces: Py<PyIterator>,
    read: impl FnOnce(Pieces, &mut Interrupt) -> Result<T> + Send,
) -> PyResult<T> {
    let mut failure = None;
    let result = interruptible(py, |interrupt| {
        let next = |py: Python| -> Option<PyResult<Vec<u8>>> {
            let piece = pieces.bind(py).clone().next()?;
            Some(piece.and_then(|piece| Ok(piece.cast::<PyBytes>()?.as_bytes().to_vec())))
        };
        let mut stop = |error| {
            failure = Some(error);
            Error::Interrupted
        };
        let pieces = std::iter::from_fn(|| Some(Python::attach(next)?.map_err(&mut stop)));
        read(Box::new(pieces), interrupt)
    });
    failure.map_or(result, Err)
}

#[pyfunction]
fn read_jobs<'py>(
    py: Python<'py>,
    pieces: Py<PyIterator>,
    budget: &str,
) -> PyResult<Bound<'py, PyDict>> {
    let file = with_pieces(py, pieces, |pieces, stop| job_file::read(pieces, budget, stop))?;
    let fields = PyDict::new(py);
    match file.jobs {
        ListedJobs::Cutoffs(cutoffs) => fields.set_item("jobs", cutoffs)?,
        ListedJobs::Responses(responses) => {
            let points = responses.iter().map(|own| (own.amounts(), own.rates()));
            fields.set_item("jobs", points.collect::<Vec<_>>())?;
        }
    }
    fields.set_item("names", file.names)?;
    fields.set_item("values", file.values)?;
    fields.set_item("targets", file.targets)?;
    fields.set_item("budget", file.budget)?;
    fields.set_item("warnings", file.warnings)?;
    Ok(fields)
}

#[pyfunction]
fn read_typed(cutoffs: Vec<String>, budget: &str) -> PyResult<(Vec<f64>, f64, Vec<String>)> {
    typed::problem(&cutoffs, budget).map_err(raise)
}

#[pyfunction]
fn read_budget(
    text: &str,
    scale: (String, bool),
    amounts: Vec<f64>,
    jobs: usize,
) -> PyResult<(f64, Vec<String>)> {
    typed::budget(text, (&scale.0, scale.1), &amounts, jobs).map_err(raise)
}

#[pyfunction]
fn read_duration(label: &str, text: &str) -> PyResult<f64> {
    typed::duration(label, text).map_err(raise)
}

#[pyfunction]
fn read_rate(label: &str, text: &str) -> PyResult<f64> {
    typed::rate(label, text).map_err(raise)
}

#[pyfunction]
fn read_loads(
    py: Python<'_>,
    pieces: Py<PyIterator>,
    names: Option<Vec<String>>,
) -> PyResult<Vec<Bound<'_, PyArray1<f64>>>> {
    let columns =
        with_pieces(py, pieces, |pieces, stop| loads::read(pieces, names.as_deref(), stop))?;
    Ok(columns.into_iter().map(|column| column.into_pyarray(py)).collect())
}

#[derive(FromPyObject)]
enum Column<'py> {
    Numbers(PyReadonlyArray1<'py, f64>),
    Durations { seconds: PyReadonlyArray1<'py, f64> },
    Texts(Bound<'py, PyList>, PyReadonlyArray1<'py, u32>),
}

impl Column<'_> {
    fn cells(self) -> PyResult<Cells> {
        Ok(match self {
            Self::Numbers(numbers) => Cells::Numbers(numbers.as_array().to_vec()),
            Self::Durations { seconds } => Cells::Seconds(seconds.as_array().to_vec()),
            Self::Texts(texts, places) => {
                Cells::Texts(strings(&texts)?, places.as_array().to_vec())
            }
        })
    }
}

/// There may be millions, so Ctrl-C is heeded meanwhile.
fn strings(texts: &Bound<'_, PyList>) -> PyResult<Vec<String>> {
    texts.iter().map(|text| texts.py().check_signals().and_then(|()| text.extract())).collect()
}

#[pyclass(frozen, module = "allotment._core")]
struct LogReader(LogOptions);

#[pymethods]
impl LogReader {
    #[new]
    fn new(
        headings: [Option<String>; 6],
        success_values: Option<Vec<String>>,
        cumulative: Option<bool>,
        budget: Option<String>,
    ) -> Self {
        Self(LogOptions { headings, success_values, cumulative, budget })
    }

    fn read<'py>(&self, py: Python<'py>, pieces: Py<PyIterator>) -> PyResult<Bound<'py, PyDict>> {
        fields(py, with_pieces(py, pieces, |pieces, interrupt| self.0.read(pieces, interrupt))?)
    }

    fn locate(&self, headings: Vec<String>) -> PyResult<Vec<Option<usize>>> {
        self.0.locate(headings).map_err(raise)
    }

    fn take<'py>(
        &self,
        py: Python<'py>,
        names: Vec<String>,
        jobs: PyReadonlyArray1<'py, u32>,
        columns: Vec<Option<(String, Column<'py>)>>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let convert =
            |(heading, column): (String, Column)| PyResult::Ok((heading, column.cells()?));
        let cells = columns.into_iter().map(|own| own.map(convert).transpose());
        let (jobs, cells) = (jobs.as_array().to_vec(), cells.collect::<PyResult<_>>()?);
        fields(py, interruptible(py, |interrupt| self.0.take(&names, jobs, cells, interrupt))?)
    }
}

fn fields(py: Python<'_>, log: Log) -> PyResult<Bound<'_, PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("names", log.names)?;
    fields.set_item("jobs", log.jobs.into_pyarray(py))?;
    fields.set_item("amounts", log.amounts.into_pyarray(py))?;
    fields.set_item("successes", log.successes.into_pyarray(py))?;
    fields.set_item("trials", log.trials.into_pyarray(py))?;
    fields.set_item("loads", log.loads.map(|loads| loads.into_pyarray(py)))?;
    fields.set_item("used", log.used.map(|used| used.into_pyarray(py)))?;
    fields.set_item("is_binary", log.is_binary)?;
    fields.set_item("lines", log.lines.into_pyarray(py))?;
    fields.set_item("in_file", log.in_file)?;
    fields.set_item("unit", log.unit)?;
    fields.set_item("budget", log.budget)?;
    fields.set_item("warnings", log.warnings)?;
    Ok(fields)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<LogReader>()?;
    module.add_function(wrap_pyfunction!(read_jobs, module)?)?;
    module.add_function(wrap_pyfunction!(read_budget, module)?)?;
    module.add_function(wrap_pyfunction!(read_duration, module)?)?;
    module.add_function(wrap_pyfunction!(read_loads, module)?)?;
    module.add_function(wrap_pyfunction!(read_rate, module)?)?;
    module.add_function(wrap_pyfunction!(read_typed, module)?)
}
