//! Text, numbers and files from Python, and how the readers warn of doubts about them.

use std::cell::OnceCell;

use allotment_core::{Error, Interrupt, Result};
use allotment_formats::compression;
use allotment_formats::tables::text::Pieces;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyFloat, PyIterator, PyString};

use crate::error::InputTypeError;
use crate::signals::interruptible;

/// Any cell or name as text, which is empty for every kind of missing value.
#[derive(FromPyObject)]
pub struct Text(#[pyo3(from_py_with = text)] pub String);

impl From<Text> for String {
    fn from(text: Text) -> Self {
        text.0
    }
}

pub fn strings(texts: Vec<Text>) -> Vec<String> {
    texts.into_iter().map(String::from).collect()
}

pub fn text(cell: &Bound<PyAny>) -> PyResult<String> {
    const NULLS: [&str; 5] = ["None", "nan", "<NA>", "NaT", "--"];
    // Escapes keep two names apart, where a replacement character would join them.
    const ESCAPING: (&str, &str) = ("utf-8", "backslashreplace");
    // There may be millions.
    cell.py().check_signals()?;
    if cell.is_instance_of::<PyBytes>() {
        return cell.call_method1("decode", ESCAPING)?.extract();
    }
    if cell.is_instance_of::<PyString>() {
        return cell.extract().or_else(|_| text(&cell.call_method1("encode", ESCAPING)?));
    }
    let written = text(cell.str()?.as_any())?;
    Ok(if NULLS.contains(&&*written) { String::new() } else { written })
}

/// Any real number, or a duration in seconds.
pub fn real(given: &Bound<PyAny>, what: &str) -> PyResult<f64> {
    match given.cast_exact::<PyFloat>() {
        Ok(number) => Ok(number.value()),
        Err(_) => util(given.py(), "checks")?.call_method1("real", (given, what))?.extract(),
    }
}

/// A module of `allotment._util`.
pub fn util<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyModule>> {
    py.import(format!("allotment._util.{name}"))
}

pub fn wrong_type(wanted: &str, given: &Bound<PyAny>) -> PyErr {
    let shown = format!("{given:?}");
    InputTypeError::new_err(format!("{wanted}, not {shown:.60}"))
}

/// As `io.files.opened` gives it.
#[derive(FromPyObject)]
pub struct File {
    pieces: Py<PyIterator>,
    #[pyo3(from_py_with = text)]
    pub name: String,
    was_open: bool,
}

impl File {
    /// Runs `read` without the GIL, on the unpacked bytes and on a name that may show their format.
    pub fn read<T: Send>(
        &self,
        py: Python,
        read: impl FnOnce(Pieces, &str, &mut Interrupt) -> Result<T> + Send,
    ) -> PyResult<T> {
        let mut failure = OnceCell::new();
        let slot = &mut failure;
        let result = interruptible(py, move |interrupt| {
            let stop = |error| {
                slot.get_or_init(|| error);
                Error::Interrupted
            };
            let next = || Some(Python::attach(|py| self.next_piece(py))?.map_err(stop));
            let (pieces, was_packed) = compression::unpack(Box::new(std::iter::from_fn(next)))?;
            if !was_packed {
                // Its owner may have unpacked an open file, whatever its name says.
                return read(pieces, if self.was_open { "" } else { &self.name }, interrupt);
            }
            // One piece of the file may unpack to gigabytes.
            let heed = |piece| Python::attach(|py| py.check_signals()).map_err(stop).and(piece);
            read(Box::new(pieces.map(heed)), compression::without_suffix(&self.name), interrupt)
        });
        failure.take().map_or(result, Err)
    }

    fn next_piece(&self, py: Python) -> Option<PyResult<Vec<u8>>> {
        let piece = self.pieces.bind(py).clone().next()?;
        Some(piece.and_then(|piece| Ok(piece.cast::<PyBytes>()?.as_bytes().to_vec())))
    }
}

pub fn warn(py: Python, source: &str, messages: &[String]) -> PyResult<()> {
    /// Past the reader in `allotment.io`, and the public function that called it.
    const STACK_LEVEL: u8 = 3;
    messages.iter().try_for_each(|message| {
        let arguments = (format!("{source}: {message}"), py.None(), STACK_LEVEL);
        py.import("warnings")?.call_method1("warn", arguments).map(drop)
    })
}
