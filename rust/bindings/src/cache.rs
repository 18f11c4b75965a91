//! Traces and their replay.

use allotment_core::cache::{self, Workload};
use allotment_core::policies::{Policy, Setup};
use allotment_core::random::{Purpose, Stream};
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::raise;
use crate::signals::interruptible;

#[pyclass(frozen, module = "allotment._core")]
pub struct Trace(pub cache::Trace);

#[pymethods]
impl Trace {
    fn distances<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u32>> {
        PyArray1::from_iter(py, self.0.play().take(2 * self.0.requests()))
    }
}

fn borrowed(traces: &[Py<Trace>]) -> Vec<&cache::Trace> {
    traces.iter().map(|trace| &trace.get().0).collect()
}

#[pyclass(frozen)]
struct Schedule(cache::Schedule);

#[pymethods]
impl Schedule {
    #[new]
    fn new(tenants: usize, requests: Option<PyReadonlyArrayDyn<f64>>) -> PyResult<Self> {
        let one_pass = cache::Schedule::one_pass(tenants).map_err(raise)?;
        let Some(table) = requests else { return Ok(Self(one_pass)) };
        one_pass.with_requests(table.shape(), table.as_slice()?).map(Self).map_err(raise)
    }

    fn default_steps(&self, traces: Vec<Py<Trace>>) -> u64 {
        self.0.default_steps(&borrowed(&traces))
    }
}

#[pyfunction]
fn replay<'py>(
    py: Python<'py>,
    traces: Vec<Py<Trace>>,
    policy: &str,
    capacity: u64,
    steps: u64,
    schedule: &Schedule,
    seed: u64,
) -> PyResult<Bound<'py, PyDict>> {
    let traces = borrowed(&traces);
    let workload = Workload { traces: &traces, schedule: &schedule.0, steps, capacity };
    let setup =
        Setup { jobs: traces.len(), budget: capacity as f64, cutoffs: None, restoring: false };
    let mut learner =
        Policy::parse(policy).and_then(|p| p.learner(&setup, seed, 0)).map_err(raise)?;
    let draws = Stream::new(seed, 0, Purpose::Steps);
    let replay = interruptible(py, |interrupt| workload.replay(&mut *learner, draws, interrupt))?;

    let arrays = PyDict::new(py);
    for (name, counts) in [
        ("requests", replay.requests),
        ("hits", replay.hits),
        ("equal_hits", replay.equal.hits),
        ("best_fixed_hits", replay.best.hits),
        ("best_fixed_split", replay.best.entries),
        ("steps", replay.steps),
    ] {
        let signed: Vec<i64> = counts.into_iter().map(u64::cast_signed).collect();
        arrays.set_item(name, signed.into_pyarray(py))?;
    }
    let shape = [replay.entries.len() / traces.len(), traces.len()];
    arrays.set_item("amounts", replay.entries.into_pyarray(py).reshape(shape)?)?;
    Ok(arrays)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("MAX_CAPACITY", cache::MAX_CAPACITY)?;
    module.add("MAX_REPLAY_STEPS", cache::MAX_STEPS)?;
    module.add_class::<Schedule>()?;
    module.add_class::<Trace>()?;
    module.add_function(wrap_pyfunction!(replay, module)?)
}
