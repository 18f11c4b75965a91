//! Long work without the GIL, which is taken back now and then for Ctrl-C.

use std::time::{Duration, Instant};

use allotment_core::{Interrupt, Result};
use pyo3::prelude::*;

use crate::error::raise;

/// Taking the GIL can mean waiting for another thread, so it is done no more often than this.
const INTERVAL: Duration = Duration::from_millis(15);

/// `work` polls with how much it has done, for `progress`, and is told whether to go on.
pub fn with_progress<T: Send>(
    py: Python,
    progress: Option<Py<PyAny>>,
    work: impl FnOnce(&mut dyn FnMut(u64) -> bool) -> Result<T> + Send,
) -> PyResult<T> {
    let (mut report, mut last) = (Ok(()), Instant::now());
    let result = py.detach(|| {
        work(&mut |done| {
            if report.is_ok() && last.elapsed() > INTERVAL {
                report = Python::attach(|py| {
                    py.check_signals()?;
                    progress.iter().try_for_each(|progress| progress.call1(py, (done,)).map(drop))
                });
                last = Instant::now();
            }
            report.is_ok()
        })
    });
    report.and(result.map_err(raise))
}

pub fn interruptible<T: Send>(
    py: Python,
    work: impl FnOnce(&mut Interrupt) -> Result<T> + Send,
) -> PyResult<T> {
    with_progress(py, None, |poll| work(&mut Interrupt::new(&mut || !poll(0))))
}

/// Quick work keeps the GIL, as taking it back can take far longer than the work.
pub fn interruptible_if<T: Send>(
    py: Python,
    slow: bool,
    work: impl FnOnce(&mut Interrupt) -> Result<T> + Send,
) -> PyResult<T> {
    if slow { interruptible(py, work) } else { Interrupt::never(work).map_err(raise) }
}
