//! The loops that play a policy on the vector path against the jobs, one for each layout.

mod block;
mod chains;
mod loads;
mod panel;
mod panel_world;
mod row;

use std::ops::Range;

use super::environment::Jobs;
use super::terms::{self, CURVED};
use crate::lanes::{Lanes, MAX_WIDTH};
use crate::random::{Purpose, Stream};
use crate::recorded::BadRequest;
pub use block::{BlockRunner, RecordedRunner};
pub use chains::MOST_STATES;
pub use panel::{PanelPolicy, PanelRunner, Sampling};
pub use row::RowRunner;

/// One or more runs that advance together.
pub trait Runner {
    fn play(&mut self, steps: Range<u64>);
    /// The pseudo-regret of each run so far.
    fn regret(&self) -> [f64; MAX_WIDTH];
    /// Writes the last amounts and the bounds, run after run.
    fn finish(&self, amounts: &mut [f64], lower: &mut [f64], upper: &mut [f64]);
    /// The first so far. Only a user's rule can make one.
    fn bad_request(&self) -> Option<BadRequest> {
        None
    }
}

/// One run on one problem.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub jobs: &'a Jobs,
    pub values: &'a [f64],
    pub seed: u64,
    pub number: u64,
}

impl Run<'_> {
    pub fn stream(&self, purpose: Purpose) -> Stream {
        Stream::new(self.seed, self.number, purpose)
    }

    /// Writes the terms of a job in a state into one lane.
    pub fn set_terms<V: Lanes>(&self, job: usize, state: usize, terms: &mut [V], lane: usize) {
        let own = &mut [0.0; CURVED][..terms.len()];
        terms::write(self.jobs, (self.seed, self.number), job, state, own);
        terms.iter_mut().zip(own).for_each(|(cell, value)| *cell.lane_mut(lane) = *value);
    }
}

/// That of the run in each lane. Spare lanes repeat the last run.
fn streams(runs: &[Run], purpose: Purpose) -> [Stream; MAX_WIDTH] {
    std::array::from_fn(|lane| runs[lane.min(runs.len() - 1)].stream(purpose))
}
