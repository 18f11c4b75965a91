//! The table of jobs, and the arguments that fill it.

use std::sync::{Arc, OnceLock};

use allotment_core::Error;
use allotment_core::model::{self, Argument, Features, Setting};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple};

use crate::error::{InputTypeError, raise};
use crate::feedback::argument;

#[pyclass(frozen)]
pub struct JobTable {
    pub table: Arc<model::JobTable>,
    index: OnceLock<Py<PyDict>>,
}

impl JobTable {
    pub fn of(table: Arc<model::JobTable>) -> Self {
        Self { table, index: OnceLock::new() }
    }

    /// The settings among some keywords that are not `None`.
    pub fn read(&self, columns: Option<&Bound<PyDict>>) -> PyResult<Vec<(Setting, Argument)>> {
        let given = columns.into_iter().flatten().filter(|(_, given)| !given.is_none());
        let read = |(name, given): (Bound<PyAny>, Bound<PyAny>)| {
            let setting = Setting::named(name.extract()?).map_err(raise)?;
            Ok((setting, argument(&given, setting.name(), &self.index(name.py())?)?))
        };
        given.map(read).collect()
    }
}

#[pymethods]
impl JobTable {
    #[new]
    fn new(jobs: &Bound<PyAny>) -> PyResult<Self> {
        let table = match jobs.cast::<PyTuple>() {
            Ok(names) => {
                let names = names.iter().map(|name| name_of(&name).map(Arc::from));
                model::JobTable::new(names.collect::<PyResult<_>>()?, Vec::new())
            }
            Err(_) => model::JobTable::numbered(jobs.extract()?),
        };
        Ok(Self::of(table.map_err(raise)?.into()))
    }

    fn __len__(&self) -> usize {
        self.table.count()
    }

    #[getter]
    fn is_named(&self) -> bool {
        self.table.is_named()
    }

    #[getter]
    pub fn index<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        if let Some(index) = self.index.get() {
            return Ok(index.bind(py).clone());
        }
        let index = index_of(py, &self.table)?;
        Ok(self.index.get_or_init(|| index.unbind()).bind(py).clone())
    }

    fn column<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (table, setting) = (&self.table, Setting::named(name).map_err(raise)?);
        Ok(PyArray1::from_iter(py, (0..table.count()).map(|job| table.job(job).get(setting))))
    }
}

/// The place of each job by its name.
pub fn index_of<'py>(py: Python<'py>, table: &model::JobTable) -> PyResult<Bound<'py, PyDict>> {
    let index = PyDict::new(py);
    (0..table.count()).try_for_each(|job| index.set_item(&*table.name(job), job))?;
    Ok(index)
}

pub fn name_of(given: &Bound<PyAny>) -> PyResult<String> {
    match given.cast::<PyString>() {
        Ok(name) => Ok(name.to_str()?.into()),
        Err(_) => {
            let shown = given.repr()?.to_string();
            Err(InputTypeError::new_err(format!("a job name must be a string, not {shown:.60}")))
        }
    }
}

pub fn is_fair(objective: &Bound<PyAny>) -> PyResult<bool> {
    match objective.extract() {
        Ok(name @ ("total" | "fair")) => Ok(name == "fair"),
        _ => {
            let shown = objective.repr()?.to_string();
            let reason = format!("unknown objective {shown:.60}: choose 'total' or 'fair'");
            Err(raise(Error::invalid(reason)))
        }
    }
}

/// The arguments that ask for them.
pub fn names_of(features: Features) -> Vec<String> {
    features.iter_names().map(|(name, _)| name.to_lowercase()).collect()
}
