//! The table of jobs, and the arguments that fill it.

use std::sync::{Arc, OnceLock};

use allotment_core::Error;
use allotment_core::model::{self, Argument, Setting};
use numpy::{PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFrozenSet, PyInt, PySet, PyString};

use crate::error::raise;
use crate::feedback::{Given, argument};
use crate::input::{util, wrong_type};

#[pyclass(frozen)]
pub struct JobTable {
    pub table: Arc<model::JobTable>,
    index: OnceLock<Py<PyDict>>,
}

impl JobTable {
    pub fn of(table: Arc<model::JobTable>) -> Self {
        Self { table, index: OnceLock::new() }
    }

    /// The settings among some arguments that are not `None`.
    pub fn read(&self, given: &Bound<PyDict>) -> PyResult<Vec<(Setting, Argument)>> {
        let mut found = Vec::new();
        for setting in Setting::ALL {
            if let Some(own) = given.get_item(setting.name())?.filter(|own| !own.is_none()) {
                found.push((setting, cells_of(setting, &own, &self.index(own.py())?)?));
            }
        }
        Ok(found)
    }
}

#[pymethods]
impl JobTable {
    #[new]
    fn new(jobs: &Bound<PyAny>) -> PyResult<Self> {
        let is_list = !(jobs.is_instance_of::<PyString>()
            || jobs.is_instance_of::<PyBytes>()
            || jobs.is_instance_of::<PySet>()
            || jobs.is_instance_of::<PyFrozenSet>());
        let table = match jobs.try_iter().ok().filter(|_| is_list) {
            Some(names) => {
                let names = names.map(|name| name_of(&name?).map(Arc::from));
                model::JobTable::new(names.collect::<PyResult<_>>()?, Vec::new())
            }
            None if jobs.is_instance_of::<PyInt>() => model::JobTable::numbered(jobs.extract()?),
            None => return Err(wrong_type("give the job names in a list", jobs)),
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

    fn loads<'py>(
        &self,
        numbers: PyReadonlyArrayDyn<'py, f64>,
        present: Option<PyReadonlyArrayDyn<bool>>,
    ) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
        let mut present = present.iter().flat_map(|own| own.as_array());
        let cells = numbers.as_slice()?.iter();
        let cells = cells.map(|&load| (present.next() != Some(&false)).then_some(load));
        let table = self.table.table_of_loads(numbers.shape(), cells).map_err(raise)?;
        PyArray1::from_vec(numbers.py(), table).reshape(numbers.shape())
    }

    fn column<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (table, setting) = (&self.table, Setting::named(name).map_err(raise)?);
        Ok(PyArray1::from_iter(py, (0..table.count()).map(|job| table.job(job).get(setting))))
    }
}

/// One number for all jobs, or a cell for each.
pub fn cells_of(
    setting: Setting,
    given: &Bound<PyAny>,
    index: &Bound<PyDict>,
) -> PyResult<Argument> {
    if given.is_instance_of::<PyBool>() || given.is_instance_of::<PyString>() {
        return Err(wrong_type(&format!("{} must be a number", setting.name()), given));
    }
    argument(given, setting.name(), index)
}

/// The place of each job by its name.
pub fn index_of<'py>(py: Python<'py>, table: &model::JobTable) -> PyResult<Bound<'py, PyDict>> {
    let index = PyDict::new(py);
    (0..table.count()).try_for_each(|job| index.set_item(&*table.name(job), job))?;
    Ok(index)
}

pub fn name_of(given: &Bound<PyAny>) -> PyResult<String> {
    let name =
        given.cast::<PyString>().map_err(|_| wrong_type("a job name must be a string", given))?;
    let fault = |_| {
        raise(Error::invalid(format!("the job name {given:?} is not valid Unicode: rename it")))
    };
    name.to_str().map(String::from).map_err(fault)
}

pub fn place_of(name: &Bound<PyAny>, index: &Bound<PyDict>) -> PyResult<usize> {
    let refuse = || util(name.py(), "labels")?.call_method1("index_of", (name, index));
    index.get_item(name)?.map_or_else(refuse, Ok)?.extract()
}

/// A flag for each job, or none if no job is idle.
pub fn idle_flags(idle: Given, index: &Bound<PyDict>) -> PyResult<Vec<bool>> {
    let Some(idle) = idle else { return Ok(Vec::new()) };
    let names: Vec<_> = match idle.try_iter() {
        _ if idle.is_instance_of::<PyString>() => vec![idle.clone()],
        Ok(names) if !idle.hasattr("keys")? => names.collect::<PyResult<_>>()?,
        _ => return Err(wrong_type("idle must be a list of job names", idle)),
    };
    let mut flags = vec![false; if names.is_empty() { 0 } else { index.len() }];
    names.iter().try_for_each(|name| place_of(name, index).map(|job| flags[job] = true))?;
    Ok(flags)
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
