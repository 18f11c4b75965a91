//! An allocator for a live service: names, units and checks around any [`Learner`].

mod batch;
mod changes;
mod explain;
mod feedback;
mod notices;
pub mod relay;
mod reports;
mod roster;
pub(crate) mod saved;
mod settings;
mod state;
mod turns;
mod watch;

use std::sync::Arc;

use crate::Result;
use crate::learner::{Learner, Sample};
pub use batch::LiveBatch;
pub(crate) use batch::Runs;
pub use changes::Change;
pub use explain::Explained;
pub use notices::{Concern, Notice};
pub use reports::{Outcomes, Report};
pub use roster::Roster;
pub use saved::seal;
pub use settings::Settings;
pub(crate) use state::State;
pub use turns::{Order, Turn};

/// A refused call changes nothing.
pub struct Live {
    state: State,
    learner: Box<dyn Learner>,
    /// Room for a step's split, as shares and in the user's units.
    shares: Vec<f64>,
    amounts: Vec<f64>,
    /// Room for the samples that go to the learner together.
    heard: Vec<(usize, Sample)>,
}

impl Live {
    /// Only the oracle looks at the `cutoffs`.
    pub fn new(settings: Settings, cutoffs: Option<&[f64]>) -> Result<Self> {
        Self::start(State::new(settings)?, cutoffs, 0)
    }

    fn start(state: State, cutoffs: Option<&[f64]>, run: u64) -> Result<Self> {
        let settings = &state.settings;
        let learner = settings.learner(&settings.setup(cutoffs, false), run)?;
        Ok(Self::assemble(state, learner))
    }

    fn assemble(state: State, learner: Box<dyn Learner>) -> Self {
        let room = vec![0.0; state.jobs.len()];
        Self { state, learner, shares: room.clone(), amounts: room, heard: Vec::new() }
    }

    pub fn jobs(&self) -> usize {
        self.state.jobs.len()
    }

    pub fn settings(&self) -> &Arc<Settings> {
        &self.state.settings
    }

    /// Whether a step is sure to take no more than some tens of microseconds.
    pub fn is_quick(&self) -> bool {
        self.jobs() <= 256 && self.settings().policy.profile().is_quick
    }

    /// Starts a step, and gives its amounts. Each list is empty or has an item a job, and a job
    /// without a load keeps its last.
    pub fn allocate(&mut self, idle: &[bool], loads: &[Option<f64>]) -> Result<&[f64]> {
        let Self { state, learner, shares, amounts, .. } = self;
        state.check_step(idle, loads)?;
        learner.check_step().map_err(|bad| bad.error(&state.settings.jobs, None))?;
        state.set_step(idle, loads);
        (state.steps, state.turns) = (state.steps + 1, None);
        learner.allocate(&state.constraints(), shares);
        state.settings.units.apply_within(shares, state.limits(), amounts);
        for (job, (&amount, &share)) in state.jobs.iter_mut().zip(amounts.iter().zip(&*shares)) {
            (job.amount, job.pending, job.passed_on) = (amount, Some(share), 0.0);
        }
        Ok(amounts)
    }
}
