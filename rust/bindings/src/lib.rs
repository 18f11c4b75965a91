//! The module `allotment._core`. It converts, releases the GIL and maps errors; no more.

mod cache;
mod error;
mod logs;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    cache::register(module)?;
    logs::register(module)
}
