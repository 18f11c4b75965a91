//! The engine's errors as Python exceptions.

use allotment_core::Error;
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;

pyo3::import_exception!(allotment._util.errors, InputError);
pyo3::import_exception!(allotment._util.errors, InputTypeError);

/// Use as `.map_err(raise)`.
pub fn raise(error: Error) -> PyErr {
    match error {
        Error::Invalid(fault) => InputError::new_err((fault.reason, fault.job, fault.line)),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
    }
}
