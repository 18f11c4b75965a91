//! What each policy can hear, and all else that its callers need to know of it.

use super::Policy;
use crate::model::Features;
use crate::{Result, ensure};

#[derive(Clone, Copy)]
pub struct Profile {
    pub name: &'static str,
    /// What it can act on.
    pub hears: Features,
    /// It learns nothing, and takes any problem so that it can be played beside other policies.
    pub is_yardstick: bool,
    /// It is told the problem, and so plays what regret is taken against.
    pub knows_problem: bool,
    /// Its first state follows from the problem's budget or cut-offs.
    pub starts_from_problem: bool,
    /// It takes the cut-off model as given, and learns from that.
    pub learns_cutoffs: bool,
    /// The steps over which it lets a cut-off drift.
    pub memory: Option<u64>,
    /// Its bounds on a cut-off cross if the model, or a setting of its own, is wrong.
    pub bounds_can_cross: bool,
    /// It takes well under a microsecond for each job in every step.
    pub is_quick: bool,
    /// An upper estimate of what it keeps for one job in one run.
    pub bytes_a_job: usize,
}

/// A recorded rule takes a few nanoseconds for each of its terms.
const QUICK_TERMS: usize = 256;

const LEARNER: Profile = Profile {
    name: "",
    hears: Features::LIMITS.union(Features::LOAD),
    is_yardstick: false,
    knows_problem: false,
    starts_from_problem: false,
    learns_cutoffs: false,
    memory: None,
    bounds_can_cross: false,
    is_quick: false,
    bytes_a_job: 200,
};
const GREEDY: Profile = Profile { learns_cutoffs: true, is_quick: true, ..LEARNER };
const YARDSTICK: Profile =
    Profile { hears: Features::all(), is_yardstick: true, is_quick: true, ..LEARNER };

/// Each completes the sentence "the policy ... use 'robust'".
const REFUSALS: [(Features, &str); 5] = [
    (Features::TURNS, "cannot plan turns:"),
    (Features::USED, "cannot learn from what a job used:"),
    (
        Features::LOAD,
        "takes no load, as a hit ratio does not depend on the load: give the requests as trials, or",
    ),
    (Features::OBJECTIVE, "cannot share fairly:"),
    (Features::TARGETS, "cannot aim at targets:"),
];

impl Policy {
    #[inline(always)]
    pub fn profile(&self) -> Profile {
        match self {
            Self::Optimistic(settings) => Profile {
                name: "optimistic",
                starts_from_problem: settings.lower_bounds.is_some(),
                bounds_can_cross: true,
                ..GREEDY
            },
            Self::Anytime(_) => Profile { name: "anytime", ..GREEDY },
            Self::Thompson => {
                Profile { name: "thompson", is_quick: false, bytes_a_job: 3500, ..GREEDY }
            }
            Self::Adaptive(rule) => Profile { name: "adaptive", memory: rule.memory, ..GREEDY },
            Self::Curves => Profile {
                name: "curves",
                hears: Features::LIMITS | Features::AIMS,
                bytes_a_job: 48_000,
                ..LEARNER
            },
            Self::Robust => {
                Profile { name: "robust", hears: Features::all(), bytes_a_job: 200_000, ..LEARNER }
            }
            Self::Cucb(_) => Profile { name: "cucb", bytes_a_job: 8000, ..LEARNER },
            Self::Equal => Profile { name: "equal", ..YARDSTICK },
            Self::Oracle => Profile {
                name: "oracle",
                knows_problem: true,
                starts_from_problem: true,
                ..YARDSTICK
            },
            Self::Rule(settings) => Profile {
                name: "of a Rule",
                starts_from_problem: settings.lower_bounds.is_some(),
                learns_cutoffs: settings.program.bounds.is_some(),
                is_quick: settings.program.terms.len() <= QUICK_TERMS,
                bytes_a_job: 400 + 16 * settings.program.fields.len(),
                ..LEARNER
            },
        }
    }
}

impl Profile {
    /// Refuses what the policy would have to ignore.
    #[inline]
    pub fn check_hears(&self, asked: Features) -> Result<()> {
        let unheard = asked - self.hears;
        for (feature, reason) in REFUSALS {
            ensure!(!unheard.contains(feature), "the policy {} {reason} use 'robust'", self.name);
        }
        Ok(())
    }

    /// Refuses targets or fairness that are asked of a yardstick, and are not its problem's.
    pub fn check_aims(&self, asked: Features) -> Result<()> {
        ensure!(
            !(self.is_yardstick && asked.intersects(Features::AIMS)),
            "the policy {} cannot aim at targets or share fairly: use 'robust', or give them to a \
             Problem to play it as a yardstick",
            self.name
        );
        self.check_hears(asked)
    }
}

/// Whether a lower and an upper bound on a cut-off contradict each other by more than rounding.
#[inline]
pub fn have_crossed((lower, upper): (f64, f64)) -> bool {
    lower > upper * (1.0 + 1e-9)
}
