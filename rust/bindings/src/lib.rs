//! The module `allotment._core`. It converts, releases the GIL and maps errors; no more.

mod allocators;
mod cache;
mod error;
mod feedback;
mod files;
mod fitting;
mod input;
mod jobs;
mod problem;
mod signals;
mod simulation;
mod stepping;
mod tables;
mod traces;
mod world;

use pyo3::prelude::*;

/// The columns that printable text takes in a terminal.
#[pyfunction]
fn text_width(text: &str) -> usize {
    unicode_width::UnicodeWidthStr::width(text)
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<jobs::JobTable>()?;
    module.add_class::<world::World>()?;
    module.add_function(wrap_pyfunction!(files::write_atomically, module)?)?;
    module.add_function(wrap_pyfunction!(text_width, module)?)?;
    allocators::register(module)?;
    problem::register(module)?;
    simulation::register(module)?;
    cache::register(module)?;
    tables::register(module)?;
    traces::register(module)?;
    fitting::register(module)?;
    // PyO3 lists the names there, and the stub would have to repeat them.
    module.delattr("__all__")
}
