//! What the user should be warned of.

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

impl Concern {
    /// The warning, about the job with this name.
    pub fn message(self, name: &str) -> String {
        let job = format!("job '{}'", name.escape_debug());
        match self {
            Self::Contradiction => format!(
                "the outcomes of {job} contradict the cut-off model, so the split may be poor. Use \
                 the policy 'robust', which does not assume it (or Adaptive(memory=...) for a slow \
                 drift alone, or Curves() for caches), and check any lower_bounds or delta that \
                 you gave"
            ),
            Self::IgnoredLoad => format!(
                "what {job} needs hardly grows with its load. The allocator corrects for that, but \
                 loses a little in doing so: give the job a constant load, such as its mean"
            ),
            Self::Shortfall => format!(
                "{job} keeps being applied less than it is offered, so the rest is wasted. If it \
                 cannot take more, set its maximum, and the rest will go to other jobs"
            ),
            Self::Overrun => format!(
                "{job} used far more than its amount, so it counts as having had what it used. \
                 Check that the limit is enforced, and that used= is in the budget's units"
            ),
            Self::Lateness => String::from(
                "allocate() was called several times before this observe(), which credits the \
                 outcomes to the newest amounts. If they are late, as with a delay, give the \
                 amounts that they belong to with amounts=. If you meant to skip those steps, give \
                 the newest with amounts=",
            ),
        }
    }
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
