//! Reading traces.

use allotment_core::cache::Keys;
use allotment_formats::tables::header::Headings;
use allotment_formats::traces::{self, Choice, TraceOptions};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyInt, PyIterator, PyList, PyString, PyTuple};

use crate::cache::Trace;
use crate::error::{InputError, raise};
use crate::input::{File, Text, strings, text, warn, wrong_type};
use crate::signals::interruptible;

#[pyclass(frozen, module = "allotment._core")]
struct TraceReader(TraceOptions);

#[pymethods]
impl TraceReader {
    #[new]
    #[pyo3(signature = (format = None, column = None, count = None))]
    fn new(
        format: Option<Text>,
        column: Option<Bound<PyAny>>,
        count: Option<Bound<PyAny>>,
    ) -> PyResult<Self> {
        let columns = column.map_or(Ok(Vec::new()), key_columns)?;
        let count = count.map(|count| choice(&count, "count")).transpose()?;
        TraceOptions::new(format.map(String::from).as_deref(), columns, count)
            .map(Self)
            .map_err(raise)
    }

    fn read(&self, py: Python, file: File) -> PyResult<(Trace, &'static str)> {
        let read = file.read(py, |pieces, name, stop| self.0.read(pieces, name, stop))?;
        warn(py, &file.name, &read.warnings)?;
        Ok((Trace(read.trace), read.format.name()))
    }

    fn locate(&self, headings: Vec<Text>) -> PyResult<(Vec<usize>, Option<usize>)> {
        let places = self.0.locate(&Headings::new(strings(headings))).map_err(raise)?;
        Ok((places.keys, places.count))
    }
}

fn key_columns(given: Bound<PyAny>) -> PyResult<Vec<Choice>> {
    if !given.is_instance_of::<PyList>() && !given.is_instance_of::<PyTuple>() {
        return Ok(vec![choice(&given, "column")?]);
    }
    if given.is_empty()? {
        return Err(InputError::new_err(
            "column is an empty list: give the columns that make a key",
        ));
    }
    given.try_iter()?.map(|own| choice(&own?, "column")).collect()
}

fn choice(given: &Bound<PyAny>, what: &str) -> PyResult<Choice> {
    if given.is_instance_of::<PyString>() {
        return text(given).map(Choice::Name);
    }
    let wanted = format!("{what}, if not a name, must be a whole number from 1 to 65,536");
    match given.extract::<f64>().ok().filter(|_| !given.is_instance_of::<PyBool>()) {
        Some(at @ 1.0..=65_536.0) if at.fract() == 0.0 => Ok(Choice::Index(at as usize - 1)),
        Some(_) => Err(InputError::new_err(format!("{wanted}, not {given}"))),
        None => Err(wrong_type(&wanted, given)),
    }
}

#[pyfunction]
fn trace_of_numbers(py: Python, slices: Bound<PyIterator>) -> PyResult<Trace> {
    let mut keys = Keys::default();
    for slice in slices {
        let numbers = slice?.extract::<PyReadonlyArray1<i64>>()?.as_array().to_vec();
        interruptible(py, |stop| keys.add(numbers.iter().map(|key| key.to_le_bytes()), stop))?;
    }
    interruptible(py, |stop| keys.finish(stop)).map(Trace)
}

#[pyfunction]
fn trace_of_rows<'py>(
    py: Python<'py>,
    mut rows: Bound<'py, PyIterator>,
    mut counts: Bound<'py, PyIterator>,
) -> PyResult<Trace> {
    /// The GIL is held while this many are taken.
    const PIECE_ROWS: usize = 1 << 13;
    let (mut keys, integral) = (Keys::default(), py.import("numbers")?.getattr("Integral")?);
    loop {
        py.check_signals()?;
        let piece = rows.by_ref().take(PIECE_ROWS).map(|row| {
            let count = counts.next().map(|cell| text(&cell?)).transpose()?;
            Ok((key(row?.cast()?, &integral)?, count))
        });
        let piece: Vec<_> = piece.collect::<PyResult<_>>()?;
        if piece.is_empty() {
            return interruptible(py, |stop| keys.finish(stop)).map(Trace);
        }
        interruptible(py, |stop| {
            piece.iter().try_for_each(|(key, count)| {
                keys.push(key, count.as_deref().map_or(Ok(1), traces::count_of)?, stop)
            })
        })?;
    }
}

/// The cells of a row as one key. Their lengths keep 1 and 23 apart from 12 and 3.
fn key(row: &Bound<PyTuple>, integral: &Bound<PyAny>) -> PyResult<Vec<u8>> {
    let mut key = Vec::new();
    for cell in row {
        let mut append = |bytes: &[u8]| key.extend(bytes.len().to_le_bytes().iter().chain(bytes));
        let is_plain = cell.is_instance_of::<PyString>() || cell.is_instance_of::<PyInt>();
        if let Ok(bytes) = cell.cast::<PyBytes>() {
            append(bytes.as_bytes());
        } else if is_plain || cell.is_instance(integral)? {
            let written = cell.str()?;
            match written.to_str() {
                Ok(text) => append(text.as_bytes()),
                Err(_) => {
                    append(written.call_method1("encode", ("utf-8", "surrogatepass"))?.extract()?)
                }
            }
        } else {
            return Err(wrong_type("a key must be a whole number, a string or bytes", &cell));
        }
    }
    Ok(key)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("TRACE_FORMATS", traces::FORMATS.map(|(name, _)| name))?;
    module.add_class::<TraceReader>()?;
    module.add_function(wrap_pyfunction!(trace_of_numbers, module)?)?;
    module.add_function(wrap_pyfunction!(trace_of_rows, module)?)
}
