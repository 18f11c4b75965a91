//! The live allocator and the batch. The Python classes around them hold the locks.

mod batch;
mod in_numpy;
mod live;
mod settings;

use std::ffi::CString;

use allotment_core::live::{Concern, Notice, Settings};
use numpy::PyArray1;
use pyo3::exceptions::PyUserWarning;
use pyo3::prelude::*;

pyo3::import_exception!(allotment, ModelWarning);

type Floats<'py> = Bound<'py, PyArray1<f64>>;

/// What to warn of. A handler of warnings can run any code, so no engine may be borrowed by then.
#[must_use]
struct Warnings(Vec<(Concern, String)>);

impl Warnings {
    #[inline]
    fn of(notices: Vec<Notice>, settings: &Settings) -> Self {
        let named = |own: &Notice| (own.concern, settings.jobs.name(own.job).into());
        Self(if notices.is_empty() { Vec::new() } else { notices.iter().map(named).collect() })
    }

    /// They are laid at the door of whoever called the Python that called the engine.
    #[inline]
    fn give(self, py: Python) -> PyResult<()> {
        self.0.into_iter().try_for_each(|(concern, name)| {
            let category = match concern {
                Concern::Contradiction => py.get_type::<ModelWarning>(),
                _ => py.get_type::<PyUserWarning>(),
            };
            PyErr::warn(py, &category, &CString::new(concern.message(&name))?, 2)
        })
    }
}

fn locked<T>(lock: &Bound<PyAny>, work: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    lock.call_method0(pyo3::intern!(lock.py(), "acquire"))?;
    let result = work();
    lock.call_method0(pyo3::intern!(lock.py(), "release")).and(result)
}

#[pyfunction]
fn warn_of_contradictions(py: Python, names: Vec<String>) -> PyResult<()> {
    Warnings(names.into_iter().map(|name| (Concern::Contradiction, name)).collect()).give(py)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<settings::Settings>()?;
    module.add_class::<live::Live>()?;
    module.add_class::<batch::LiveBatch>()?;
    module.add_function(wrap_pyfunction!(batch::upgrade_batch, module)?)?;
    module.add_function(wrap_pyfunction!(warn_of_contradictions, module)?)
}
