//! What the user should be warned of. The engine decides when, and Python has the words.

/// An amount falls short if it is under this part of the one proposed.
const SHORT: f64 = 0.9;
/// So many short steps are a limit that the allocator does not know of, and no passing override.
const SHORT_STEPS: u64 = 25;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Concern {
    /// The job's outcomes fit no cut-off.
    Contradiction,
    /// Its need hardly grows with the load that it is said to have.
    IgnoredLoad,
    /// It keeps taking less than it is offered.
    Shortfall,
    /// It used far more than its amount.
    Overrun,
    /// Its outcome was credited to the newest amount, though older ones await theirs.
    Lateness,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Notice {
    pub concern: Concern,
    pub job: usize,
}

/// Counts the steps in which a job is offered clearly more than it has lately been seen to take,
/// less those in which it is not.
/// A late outcome looks short too, but only until the outcome of the larger offer comes in.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Shortfall {
    pub steps: u64,
    /// About the largest amount applied in those steps.
    pub most_applied: f64,
    /// The last step that was looked at.
    pub last_step: u64,
}

impl Shortfall {
    /// Returns whether the job has now fallen short for long, given outcomes `delay` steps late.
    #[inline]
    pub fn observe(&mut self, step: u64, delay: u64, proposed: f64, applied: f64) -> bool {
        if self.last_step == step {
            return false;
        }
        if self.steps == 0 || applied * SHORT > self.most_applied {
            (self.steps, self.most_applied) = (0, applied);
        }
        let short = self.most_applied.max(applied) < proposed * SHORT;
        self.steps = if short { self.steps + 1 } else { self.steps.saturating_sub(1) };
        self.last_step = step;
        self.steps >= SHORT_STEPS + delay
    }
}
