//! Writing files.

use std::path::PathBuf;

use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;

#[pyfunction]
pub fn write_atomically(py: Python, path: PathBuf, data: &[u8], durable: bool) -> PyResult<()> {
    py.detach(|| allotment_core::atomic::write(&path, data, durable)).map_err(|error| {
        // Python chooses the subclass by the first code, or on Windows by the second.
        let code = error.raw_os_error();
        let text = error.to_string();
        let reason = text.split(" (os error").next().map(String::from);
        PyOSError::new_err((code, reason, path.into_os_string(), code))
    })
}
