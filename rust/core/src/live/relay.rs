//! Lets a policy that runs outside the engine, as the NumPy backend's do, have an allocator's
//! names, checks and warnings.

use serde_json::Value;

use super::Live;
use crate::learner::{Constraints, Learner, Sample};
use crate::{Result, ensure};

/// Stands where the learner would. It repeats what it is told, and keeps what it hears.
pub struct Relay {
    shares: Vec<f64>,
    bounds: Vec<(f64, f64)>,
    /// Each job's samples, in their order.
    heard: Vec<Vec<Sample>>,
}

impl Relay {
    pub(super) fn new(jobs: usize) -> Self {
        let bounds = vec![(0.0, f64::INFINITY); jobs];
        Self { shares: vec![0.0; jobs], bounds, heard: vec![Vec::new(); jobs] }
    }
}

/// Tells the runs of the policy's latest split and bounds, which have a row a run.
pub fn tell(runs: &mut [Live], [shares, lower, upper]: [&[f64]; 3]) -> Result<()> {
    let jobs = runs[0].jobs();
    let fits = [shares, lower, upper].iter().all(|table| table.len() == runs.len() * jobs);
    ensure!(fits, "give one number for each run and job");
    for (live, first) in runs.iter_mut().zip((0..).step_by(jobs)) {
        let Some(relay) = live.learner.as_relay() else { continue };
        for (job, own) in live.state.jobs.iter_mut().enumerate() {
            let at = first + job;
            (relay.shares[job], relay.bounds[job]) = (shares[at], (lower[at], upper[at]));
            own.pending = own.pending.and(Some(shares[at]));
        }
    }
    Ok(())
}

/// Takes what has been heard, as rounds in which each job of each run has one sample. It has no
/// trials where nothing was heard.
pub fn take_samples(runs: &mut [Live]) -> Vec<Vec<Sample>> {
    let relays = runs.iter_mut().filter_map(|live| live.learner.as_relay());
    let heard: Vec<_> = relays.flat_map(|own| &mut own.heard).map(std::mem::take).collect();
    let nothing = Sample::new(0.0, 0.0, 0.0);
    let round = |at| heard.iter().map(|own| *own.get(at).unwrap_or(&nothing)).collect();
    (0..heard.iter().map(Vec::len).max().unwrap_or(0)).map(round).collect()
}

/// Its jobs and budget never change, and the caller saves what was learnt.
impl Learner for Relay {
    fn allocate(&mut self, _constraints: &Constraints, amounts: &mut [f64]) {
        amounts.copy_from_slice(&self.shares);
    }

    fn observe(&mut self, job: usize, sample: Sample) {
        self.heard[job].push(sample);
    }

    fn bounds(&self, job: usize) -> (f64, f64) {
        self.bounds[job]
    }

    fn change_jobs(&mut self, _joining: usize, _leaving: &[usize]) {}

    fn rescale(&mut self, _factor: f64) {}

    fn save(&self) -> Value {
        Value::Null
    }

    fn restore(&mut self, _state: Value) -> Result<()> {
        Ok(())
    }

    fn as_relay(&mut self) -> Option<&mut Relay> {
        Some(self)
    }
}
