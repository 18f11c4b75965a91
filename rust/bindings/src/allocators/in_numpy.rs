//! Carries amounts and outcomes between the NumPy backend's policy and the allocators that check
//! them.

use allotment_core::learner::Sample;
use allotment_core::live::{Live, relay};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::error::raise;

/// The number of runs that a `reference.Greedy` has.
pub fn runs_of(policy: &Bound<PyAny>) -> PyResult<usize> {
    Ok(policy.call_method0("latest")?.extract::<PyReadonlyArray3<f64>>()?.shape()[1])
}

/// Has the policy start a step, which the allocators will then give out.
pub fn allocate(policy: &Bound<PyAny>, runs: &mut [Live], is_plain: bool) -> PyResult<()> {
    if !is_plain {
        runs[0].settings().check_not_relayed().map_err(raise)?;
    }
    policy.call_method0("allocate")?;
    catch_up(policy, runs)
}

/// Hands the policy what the allocators have heard, and them its latest split and bounds.
pub fn catch_up(policy: &Bound<PyAny>, runs: &mut [Live]) -> PyResult<()> {
    let shape = [runs.len(), runs[0].jobs()];
    for round in relay::take_samples(runs) {
        let table = |cell: fn(&Sample) -> f64| {
            PyArray1::from_iter(policy.py(), round.iter().map(cell)).reshape(shape)
        };
        let (successes, trials) = (table(|own| own.successes)?, table(|own| own.trials)?);
        policy.call_method1("observe", (successes, table(|own| own.amount)?, trials))?;
    }
    let latest: PyReadonlyArray3<f64> = policy.call_method0("latest")?.extract()?;
    let mut tables = latest.as_slice()?.chunks(shape[0] * shape[1]);
    relay::tell(runs, std::array::from_fn(|_| tables.next().unwrap_or_default())).map_err(raise)
}
