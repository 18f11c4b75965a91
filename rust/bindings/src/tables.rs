//! Job files, logs, tables of loads and typed amounts.

use allotment_formats::tables::job_file::{self, ListedJobs};
use allotment_formats::tables::log::{Attempts, COLUMN_OPTIONS, Log, LogOptions};
use allotment_formats::tables::table::Cells;
use allotment_formats::tables::{loads, typed};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyInt, PyIterator, PyString};

use crate::error::{InputError, InputTypeError, raise};
use crate::input::{File, Text, strings, text, warn, wrong_type};
use crate::signals::interruptible;

#[pyfunction]
fn read_jobs(py: Python<'_>, file: File, budget: Text) -> PyResult<Bound<'_, PyDict>> {
    let read = file.read(py, |pieces, _, stop| job_file::read(pieces, &budget.0, stop))?;
    warn(py, &file.name, &read.warnings)?;
    let fields = PyDict::new(py);
    match read.jobs {
        ListedJobs::Cutoffs(cutoffs) => fields.set_item("jobs", cutoffs)?,
        ListedJobs::Responses(responses) => {
            let points = responses.iter().map(|own| (own.amounts(), own.rates()));
            fields.set_item("jobs", points.collect::<Vec<_>>())?;
        }
    }
    fields.set_item("names", read.names)?;
    fields.set_item("values", read.values)?;
    fields.set_item("targets", read.targets)?;
    fields.set_item("budget", read.budget)?;
    Ok(fields)
}

#[pyfunction]
#[pyo3(signature = (cutoffs, budget, quiet = false))]
fn read_typed(
    py: Python,
    cutoffs: Vec<Text>,
    budget: Text,
    quiet: bool,
) -> PyResult<(Vec<f64>, f64)> {
    let (cutoffs, budget, doubts) = typed::problem(&strings(cutoffs), &budget.0).map_err(raise)?;
    warn(py, "--cutoffs", if quiet { &[] } else { &doubts })?;
    Ok((cutoffs, budget))
}

/// What a budget needs of an `io.logs.Log`.
#[derive(FromPyObject)]
struct LogScale<'py> {
    unit: String,
    is_binary: bool,
    amounts: PyReadonlyArray1<'py, f64>,
    names: Bound<'py, PyAny>,
}

#[pyfunction]
fn read_budget(py: Python, text: Text, log: LogScale) -> PyResult<f64> {
    let (scale, amounts) = ((&*log.unit, log.is_binary), log.amounts.as_slice()?);
    let (budget, doubts) =
        typed::budget(&text.0, scale, amounts, log.names.len()?).map_err(raise)?;
    warn(py, "the log", &doubts).map(|()| budget)
}

#[pyfunction]
fn read_amount(text: Text, what: &str, unit: &str, is_binary: bool) -> PyResult<f64> {
    typed::amount(what, &text.0, (unit, is_binary)).map_err(raise)
}

#[pyfunction]
#[pyo3(signature = (text, what = "limit"))]
fn read_duration(text: Text, what: &str) -> PyResult<f64> {
    typed::duration(what, &text.0).map_err(raise)
}

#[pyfunction]
fn read_number(text: Text, what: &str) -> PyResult<f64> {
    typed::number(what, &text.0).map_err(raise)
}

#[pyfunction]
fn read_rate(text: Text, what: &str) -> PyResult<f64> {
    typed::rate(what, &text.0).map_err(raise)
}

#[pyfunction]
fn read_loads(
    py: Python<'_>,
    file: File,
    names: Option<Vec<Text>>,
) -> PyResult<Vec<Bound<'_, PyArray1<f64>>>> {
    let names = names.map(strings);
    let columns = file.read(py, |pieces, _, stop| loads::read(pieces, names.as_deref(), stop))?;
    Ok(columns.into_iter().map(|column| column.into_pyarray(py)).collect())
}

/// As `io.frames.numbers` gives it.
#[derive(FromPyObject)]
enum Column<'py> {
    Numbers(PyReadonlyArray1<'py, f64>),
    Durations {
        #[pyo3(item)]
        seconds: PyReadonlyArray1<'py, f64>,
    },
    Others {
        #[pyo3(item)]
        cells: Bound<'py, PyIterator>,
        #[pyo3(item)]
        write: Bound<'py, PyAny>,
    },
}

impl Column<'_> {
    fn cells(self) -> PyResult<Cells> {
        Ok(match self {
            Self::Numbers(numbers) => Cells::Numbers(numbers.as_array().to_vec()),
            Self::Durations { seconds } => Cells::Seconds(seconds.as_array().to_vec()),
            Self::Others { cells, write } => {
                let (texts, places) = factorize(cells, |cell| text(&write.call1((cell,))?))?;
                Cells::Texts(texts, places)
            }
        })
    }
}

/// A column's distinct cells as text in order of appearance, and each row's place among them.
fn factorize<'py>(
    cells: Bound<'py, PyIterator>,
    write: impl Fn(&Bound<'py, PyAny>) -> PyResult<String>,
) -> PyResult<(Vec<String>, Vec<u32>)> {
    /// After this many, other threads and Ctrl-C get a turn.
    const ROWS_BETWEEN_CHECKS: usize = 1 << 16;
    let (py, mut texts) = (cells.py(), Vec::new());
    let known = PyDict::new(py);
    let unhashable = |error: PyErr| match error.is_instance_of::<PyTypeError>(py) {
        true => InputTypeError::new_err("a column must hold names or numbers"),
        false => error,
    };
    let place = |(row, cell): (usize, PyResult<Bound<'py, PyAny>>)| {
        if row % ROWS_BETWEEN_CHECKS == 0 {
            py.detach(|| ());
            py.check_signals()?;
        }
        let cell = cell?;
        if let Some(place) = known.get_item(&cell).map_err(unhashable)? {
            return place.extract();
        }
        known.set_item(&cell, texts.len())?;
        texts.push(write(&cell)?);
        Ok(texts.len() as u32 - 1)
    };
    let places = cells.enumerate().map(place).collect::<PyResult<_>>()?;
    Ok((texts, places))
}

#[pyclass(frozen, module = "allotment._core")]
struct LogReader(LogOptions);

#[pymethods]
impl LogReader {
    #[new]
    fn new(budget: Option<Text>, given: &Bound<PyDict>, is_for_requests: bool) -> PyResult<Self> {
        let budget = budget.map(String::from);
        let mut options = LogOptions { budget, is_for_requests, ..Default::default() };
        let columns = &COLUMN_OPTIONS[..COLUMN_OPTIONS.len() - usize::from(!is_for_requests)];
        for (option, value) in given {
            let option: String = option.extract()?;
            let is_heading = value.is_instance_of::<PyString>() || value.is_instance_of::<PyInt>();
            match &*option {
                "success_values" => options.success_values = success_values(&value)?,
                "cumulative" => {
                    let refuse = |_| wrong_type("cumulative must be True or False", &value);
                    options.cumulative = value.extract().map_err(refuse)?;
                }
                _ if !columns.contains(&&*option) => {
                    let known = columns.join(", ") + ", success_values and cumulative";
                    let why = format!("unknown keyword '{option}': those for a log are {known}");
                    return Err(InputTypeError::new_err(why));
                }
                _ if value.is_none() => {}
                _ if is_heading => options.headings.extend([(option, text(&value)?)]),
                _ => return Err(wrong_type("give the name of a column", &value)),
            }
        }
        Ok(Self(options))
    }

    fn read<'py>(&self, py: Python<'py>, file: File) -> PyResult<Bound<'py, PyDict>> {
        fields(py, &file.name, file.read(py, |pieces, _, stop| self.0.read(pieces, stop))?)
    }

    fn locate(&self, headings: Vec<Text>) -> PyResult<Vec<Option<usize>>> {
        self.0.locate(strings(headings)).map_err(raise)
    }

    fn take<'py>(
        &self,
        py: Python<'py>,
        headings: Vec<Text>,
        jobs: Bound<'py, PyIterator>,
        columns: Vec<Option<(Text, Column<'py>)>>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let convert =
            |(heading, column): (Text, Column)| PyResult::Ok((heading.0, column.cells()?));
        let cells = columns.into_iter().map(|own| own.map(convert).transpose());
        let (cells, (names, jobs)) = (cells.collect::<PyResult<_>>()?, factorize(jobs, text)?);
        let headings = strings(headings);
        let log = interruptible(py, |stop| self.0.take(headings, (&names, jobs), cells, stop))?;
        fields(py, "the log", log)
    }
}

fn success_values(given: &Bound<PyAny>) -> PyResult<Option<Vec<String>>> {
    let is_text = given.is_instance_of::<PyString>() || given.is_instance_of::<PyBytes>();
    let values: Vec<_> = match given.try_iter().ok().filter(|_| !is_text) {
        Some(values) => values.map(|value| text(&value?)).collect::<PyResult<_>>()?,
        None if given.is_none() => return Ok(None),
        None => vec![text(given)?],
    };
    if values.is_empty() {
        return Err(InputError::new_err(
            "success_values is empty: give the values that mean success",
        ));
    }
    Ok(Some(values))
}

fn fields<'py>(py: Python<'py>, source: &str, log: Log) -> PyResult<Bound<'py, PyDict>> {
    warn(py, source, &log.warnings)?;
    let fields = PyDict::new(py);
    fields.set_item("names", log.names)?;
    fields.set_item("jobs", log.jobs.into_pyarray(py))?;
    fields.set_item("amounts", log.amounts.into_pyarray(py))?;
    fields.set_item("successes", log.successes.into_pyarray(py))?;
    fields.set_item("trials", log.trials.into_pyarray(py))?;
    fields.set_item("loads", log.loads.map(|loads| loads.into_pyarray(py)))?;
    fields.set_item("used", log.used.map(|used| used.into_pyarray(py)))?;
    if let Some(Attempts { requests, durations, killed }) = log.attempts {
        let arrays =
            (requests.into_pyarray(py), durations.into_pyarray(py), killed.into_pyarray(py));
        fields.set_item("attempts", arrays)?;
    }
    fields.set_item("is_binary", log.is_binary)?;
    fields.set_item("lines", log.lines.into_pyarray(py))?;
    fields.set_item("in_file", log.in_file)?;
    fields.set_item("unit", log.unit)?;
    fields.set_item("budget", log.budget)?;
    Ok(fields)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<LogReader>()?;
    module.add_function(wrap_pyfunction!(read_jobs, module)?)?;
    module.add_function(wrap_pyfunction!(read_amount, module)?)?;
    module.add_function(wrap_pyfunction!(read_budget, module)?)?;
    module.add_function(wrap_pyfunction!(read_duration, module)?)?;
    module.add_function(wrap_pyfunction!(read_loads, module)?)?;
    module.add_function(wrap_pyfunction!(read_number, module)?)?;
    module.add_function(wrap_pyfunction!(read_rate, module)?)?;
    module.add_function(wrap_pyfunction!(read_typed, module)?)
}
