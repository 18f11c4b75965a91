//! The module `allotment._core`. It converts, releases the GIL and maps errors; no more.

mod allocators;
mod cache;
mod error;
mod logs;
mod signals;
mod simulation;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    allocators::register(module)?;
    simulation::register(module)?;
    cache::register(module)?;
    logs::register(module)
}
