//! One module a policy, and the registry that builds one from its settings.

pub mod adaptive;
pub mod anytime;
pub mod cucb;
pub mod curves;
pub mod fixed;
pub mod optimistic;
mod profile;
pub mod robust;
pub mod thompson;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::engine::{Row, Rule};
use crate::lanes::Lanes;
use crate::learner::Learner;
use crate::planner::Planner;
use crate::random::{Purpose, Stream};
use crate::recorded::{self, Code, RecordedRow};
use crate::{Error, Result, ensure};
pub use profile::{Profile, have_crossed};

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
    Rule(Box<recorded::Settings>),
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
pub trait Visitor: Sized {
    type Output;

    /// For a policy on the vector path.
    fn rule<R: Rule>(self, rule: R) -> Self::Output;
    /// For any other. `new` makes the learner of one run from its random stream.
    fn learner(self, new: &(dyn Fn(Stream) -> Box<dyn Learner> + Sync)) -> Self::Output;
    /// For the one learner that has a vector layout of its own.
    fn thompson(self, new: &(dyn Fn(Stream) -> Box<dyn Learner> + Sync)) -> Self::Output {
        self.learner(new)
    }
    /// For a user's rule, which has layouts of its own too.
    fn recorded(
        self,
        _code: &Arc<Code>,
        new: &(dyn Fn(Stream) -> Box<dyn Learner> + Sync),
    ) -> Self::Output {
        self.learner(new)
    }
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
                work.thompson(&|stream| Box::new(thompson::Thompson::new(jobs, stream)))
            }
            Self::Adaptive(rule) => work.rule(rule.checked()?),
            Self::Curves => work.learner(&|stream| Box::new(curves::Curves::new(jobs, stream))),
            Self::Robust => {
                work.learner(&|stream| Box::new(Planner::<robust::Posterior>::new(jobs, stream)))
            }
            Self::Cucb(settings) => {
                let settings = settings.checked()?;
                work.learner(&|_| Box::new(cucb::Cucb::new(settings, jobs)))
            }
            Self::Equal => work.rule(fixed::Fixed::EQUAL),
            Self::Oracle => work.rule(fixed::Fixed::oracle(setup)?),
            Self::Rule(settings) => {
                let code = &Code::new(settings, setup)?;
                work.recorded(code, &|coins| Box::new(RecordedRow::new(code, (jobs, jobs), coins)))
            }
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

    /// Refuses settings that do not suit the setup.
    pub fn check(&self, setup: &Setup) -> Result<()> {
        struct Nothing;
        impl Visitor for Nothing {
            type Output = ();

            fn rule<R: Rule>(self, _rule: R) {}

            fn learner(self, _new: &(dyn Fn(Stream) -> Box<dyn Learner> + Sync)) {}
        }
        self.visit(setup, Nothing)
    }

    /// The lower bounds on the cut-offs that the user has vouched for, in the budget's units.
    pub fn lower_bounds(&self) -> &[f64] {
        match self {
            Self::Optimistic(settings) => settings.lower_bounds.as_deref().unwrap_or_default(),
            Self::Rule(settings) => settings.lower_bounds.as_deref().unwrap_or_default(),
            _ => &[],
        }
    }

    /// Refuses a job that joins, if the policy would have to know something of it.
    pub fn check_joins(&self, name: impl std::fmt::Display) -> Result<()> {
        let lacking = match self {
            Self::Oracle => Some("the oracle does not know the cut-off".into()),
            Self::Rule(own) => (own.program.fields.iter().find(|field| field.first.len() > 1))
                .map(|field| format!("the rule does not know the first '{}'", field.name)),
            _ => None,
        };
        lacking.map_or(Ok(()), |what: String| {
            Err(Error::invalid(format!("{what} of '{name}': make a new allocator")))
        })
    }

    pub fn to_json(&self) -> String {
        serde_json::json!(self).to_string()
    }
}

/// One positive value a job, as shares of the budget; or none.
pub(crate) fn shares(values: Option<&[f64]>, what: &str, setup: &Setup) -> Result<Arc<[f64]>> {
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
