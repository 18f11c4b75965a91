//! Reading traces.

use std::num::NonZeroUsize;

use allotment_core::cache;
use allotment_formats::tables::header::Headings;
use allotment_formats::traces::{self, Choice, TraceOptions};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyIterator;

use crate::cache::Trace;
use crate::error::raise;
use crate::signals::interruptible;
use crate::tables::with_pieces;

/// A trace that is being taken from memory.
#[pyclass(module = "allotment._core")]
#[derive(Default)]
struct Keys(cache::Keys);

#[pymethods]
impl Keys {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn add_packed(&mut self, py: Python<'_>, data: &[u8], width: NonZeroUsize) -> PyResult<()> {
        interruptible(py, |interrupt| self.0.add(data.chunks(width.get()), interrupt))
    }

    fn add(
        &mut self,
        py: Python<'_>,
        keys: Vec<PyBackedBytes>,
        counts: Vec<String>,
    ) -> PyResult<()> {
        interruptible(py, |interrupt| {
            let counts = counts.iter().map(|cell| traces::count_of(cell));
            let mut rows = keys.iter().zip(counts.chain(std::iter::repeat_with(|| Ok(1))));
            rows.try_for_each(|(key, count)| self.0.push(key, count?, interrupt))
        })
    }

    fn finish(&mut self, py: Python<'_>) -> PyResult<Trace> {
        interruptible(py, |interrupt| std::mem::take(&mut self.0).finish(interrupt)).map(Trace)
    }
}

#[derive(FromPyObject)]
enum Column {
    Name(String),
    Number(NonZeroUsize),
}

impl From<Column> for Choice {
    fn from(column: Column) -> Self {
        match column {
            Column::Name(name) => Self::Name(name),
            Column::Number(number) => Self::Index(number.get() - 1),
        }
    }
}

#[pyclass(frozen, module = "allotment._core")]
struct TraceReader(TraceOptions);

#[pymethods]
impl TraceReader {
    #[new]
    fn new(format: Option<&str>, columns: Vec<Column>, count: Option<Column>) -> PyResult<Self> {
        TraceOptions::new(
            format,
            columns.into_iter().map(Into::into).collect(),
            count.map(Into::into),
        )
        .map(Self)
        .map_err(raise)
    }

    fn read(
        &self,
        py: Python<'_>,
        pieces: Py<PyIterator>,
        name: &str,
    ) -> PyResult<(Trace, &'static str, Vec<String>)> {
        let file = with_pieces(py, pieces, |pieces, stop| self.0.read(pieces, name, stop))?;
        Ok((Trace(file.trace), file.format.name(), file.warnings))
    }

    fn locate(&self, headings: Vec<String>) -> PyResult<(Vec<usize>, Option<usize>)> {
        let places = self.0.locate(&Headings::new(headings)).map_err(raise)?;
        Ok((places.keys, places.count))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("TRACE_FORMATS", traces::FORMATS.map(|(name, _)| name))?;
    module.add_class::<Keys>()?;
    module.add_class::<TraceReader>()
}
