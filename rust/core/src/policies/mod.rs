//! One module a policy, and the registry that builds one from its settings.

pub mod adaptive;
pub mod anytime;
pub mod cucb;
pub mod curves;
pub mod fixed;
pub mod optimistic;
pub mod robust;
pub mod thompson;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::engine::{Row, Rule};
use crate::lanes::Lanes;
use crate::learner::Learner;
use crate::planner::Planner;
use crate::random::{Purpose, Stream};
use crate::{Error, Result, ensure};

/// Halving stops here, or a job that never fails would reach 0.
const LEAST_PROBE: f64 = 1.0 / (1u64 << 60) as f64;
/// Shares of the budget are held between this and its inverse, so that sums stay finite.
pub const LEAST_SHARE: f64 = 1e-100;

/// A policy's name and settings, as Python sends them and as saved state holds them.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "name", rename_all = "lowercase")]
pub enum Policy {
    Optimistic(optimistic::Settings),
    Anytime(anytime::Anytime),
    Thompson,
    Adaptive(adaptive::Adaptive),
    Curves,
    Robust,
    Cucb(cucb::Settings),
    Equal,
    Oracle,
}

/// What a user can tell or ask that not every policy can act on.
#[derive(Clone, Copy, Debug)]
pub enum Feature {
    Load,
    Used,
    Turns,
    Targets,
    Fairness,
}

/// What a policy is built for.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub jobs: usize,
    pub budget: f64,
    /// In the budget's units. Only the oracle looks at them.
    pub cutoffs: Option<&'a [f64]>,
    /// Saved state will follow, so settings that only give a starting point are ignored.
    pub restoring: bool,
}

/// Work that is generic over the kind of policy.
pub trait Visitor {
    type Output;

    /// For a policy on the vector path.
    fn rule<R: Rule>(self, rule: R) -> Self::Output;
    /// For any other. `new` makes the learner of one run from its random stream.
    fn learner(self, new: &(dyn Fn(Stream) -> Box<dyn Learner> + Sync)) -> Self::Output;
}

impl Policy {
    pub fn parse(json: &str) -> Result<Self> {
        serde_json::from_str(json).map_err(|error| Error::invalid(format!("bad policy: {error}")))
    }

    pub fn visit<W: Visitor>(&self, setup: &Setup, work: W) -> Result<W::Output> {
        let jobs = setup.jobs;
        ensure!(jobs > 0, "there are no jobs: give at least one");
        Ok(match self {
            Self::Optimistic(settings) => work.rule(optimistic::Optimistic::new(settings, setup)?),
            Self::Anytime(rule) => work.rule(rule.checked()?),
            Self::Thompson => {
                work.learner(&|stream| Box::new(thompson::Thompson::new(jobs, stream)))
            }
            Self::Adaptive(rule) => work.rule(rule.checked()?),
            Self::Curves => {
                work.learner(&|stream| Box::new(Planner::<curves::Curves>::new(jobs, stream)))
            }
            Self::Robust => {
                work.learner(&|stream| Box::new(Planner::<robust::Robust>::new(jobs, stream)))
            }
            Self::Cucb(settings) => {
                let settings = settings.checked()?;
                work.learner(&|_| Box::new(cucb::Cucb::new(settings, jobs)))
            }
            Self::Equal => work.rule(fixed::Fixed::EQUAL),
            Self::Oracle => work.rule(fixed::Fixed::oracle(setup)?),
        })
    }

    /// The learner of one run.
    pub fn learner(&self, setup: &Setup, seed: u64, run: u64) -> Result<Box<dyn Learner>> {
        struct One(usize, Stream);
        impl Visitor for One {
            type Output = Box<dyn Learner>;

            fn rule<R: Rule>(self, rule: R) -> Self::Output {
                Box::new(Row::new(&rule, self.0, self.1))
            }

            fn learner(self, new: &(dyn Fn(Stream) -> Self::Output + Sync)) -> Self::Output {
                new(self.1)
            }
        }
        self.visit(setup, One(setup.jobs, Stream::new(seed, run, Purpose::Policy)))
    }

    /// Whether its first state follows from the problem's budget or cut-offs.
    pub fn starts_from_problem(&self) -> bool {
        match self {
            Self::Optimistic(settings) => settings.lower_bounds.is_some(),
            policy => matches!(policy, Self::Oracle),
        }
    }

    /// Refuses what the policy would have to ignore. The yardsticks take everything, so that they
    /// can be played beside any other policy.
    pub fn check_hears(&self, feature: Feature) -> Result<()> {
        let (hears, reason) = match (self, feature) {
            (Self::Robust | Self::Equal | Self::Oracle, _) => return Ok(()),
            (policy, Feature::Load) => (
                !matches!(policy, Self::Curves),
                "takes no load, as a hit ratio does not depend on the load: give the requests as \
                 trials, or",
            ),
            (_, Feature::Used) => (false, "cannot learn from what a job used:"),
            (_, Feature::Turns) => (false, "cannot plan turns:"),
            (policy, Feature::Targets) => {
                (matches!(policy, Self::Curves), "cannot aim at targets:")
            }
            (policy, Feature::Fairness) => (matches!(policy, Self::Curves), "cannot share fairly:"),
        };
        ensure!(hears, "the policy {} {reason} use 'robust'", self.name());
        Ok(())
    }

    pub fn name(&self) -> String {
        serde_json::json!(self)["name"].as_str().unwrap_or_default().into()
    }

    /// Whether it takes the cut-off model as given, and learns from that.
    pub fn learns_cutoffs(&self) -> bool {
        matches!(self, Self::Optimistic(_) | Self::Anytime(_) | Self::Thompson | Self::Adaptive(_))
    }
}

/// One positive value a job, as shares of the budget; or none.
fn shares(values: Option<&[f64]>, what: &str, setup: &Setup) -> Result<Arc<[f64]>> {
    let (Some(values), false) = (values, setup.restoring) else { return Ok(Arc::default()) };
    let (given, jobs) = (values.len(), setup.jobs);
    ensure!(given == jobs, "there are {given} {what}s for {jobs} jobs: give one for each job");
    ensure!(values.iter().all(|&value| value > 0.0), "each {what} must be positive");
    Ok(values.iter().map(|v| (v / setup.budget).clamp(LEAST_SHARE, 1.0 / LEAST_SHARE)).collect())
}

/// A lower bound on a cut-off that fails with probability at most e^-level, from the total of
/// some amounts under the cut-off and their successes.
#[inline(always)]
pub fn chernoff_lower<V: Lanes>(amounts: V, successes: V, level: f64) -> V {
    let root = (successes + 0.5 * level).sqrt() + (0.5 * level).sqrt();
    amounts / (root * root)
}

/// An upper bound on a cut-off that fails with probability at most e^-level, from the total of
/// some amounts and their successes. It holds for amounts above the cut-off too.
pub fn chernoff_upper(amounts: f64, successes: f64, level: f64) -> f64 {
    let least_expected = successes - (2.0 * level * successes).sqrt();
    if least_expected > 0.0 { amounts / least_expected } else { f64::INFINITY }
}
