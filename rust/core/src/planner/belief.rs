//! All that a policy of this family writes: how one job responds.
//!
//! A belief's amounts are for a relative load of 1, in shares of the first budget. So it never
//! meets a load, a change of budget, a unit or a limit.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::learner::{CurvePoint, Sample};
use crate::random::Stream;
use crate::solve::polyline::Point;

/// What is believed of a job's rate at one amount.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Forecast {
    pub amount: f64,
    pub mean: f64,
    /// The standard deviation.
    pub deviation: f64,
    /// The rate to plan with: the mean, plus what trying this amount is expected to teach.
    pub optimistic: f64,
}

impl Forecast {
    /// The trials that would, by themselves, make one as sure of the rate.
    pub fn trials(&self) -> f64 {
        let variance = self.deviation * self.deviation;
        (self.mean * (1.0 - self.mean) - variance).max(1e-9) / (variance + 1e-18)
    }
}

impl Point for Forecast {
    fn amount(&self) -> f64 {
        self.amount
    }

    fn blend(&self, next: &Self, amount: f64, mix: impl Fn(f64, f64) -> f64) -> Self {
        let (mean, deviation) = (mix(self.mean, next.mean), mix(self.deviation, next.deviation));
        Self { amount, mean, deviation, optimistic: mix(self.optimistic, next.optimistic) }
    }
}

/// An equal share and the whole budget, in the amounts of one job's belief.
#[derive(Clone, Copy)]
pub struct Room {
    pub share: f64,
    pub budget: f64,
}

/// Where a job's forecasts will be used.
#[derive(Clone, Copy)]
pub struct Scope {
    /// The last amount that it had, of those above 0.
    pub usual: f64,
    /// An equal share, and the most that it could be given.
    pub share: f64,
    pub reach: f64,
    /// The steps since it last changed. A gain is expected to last about as long again.
    pub age: f64,
    /// Its trials in a step.
    pub trials: f64,
}

/// What a sample means for the plan.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum News {
    None,
    /// The forecasts are out of date.
    Refit,
    /// The job has changed, and the belief has started again.
    ChangePoint,
}

pub trait Belief: Clone + Send + Sync + Serialize + DeserializeOwned {
    /// Whether it keeps old samples at full weight until a change point. A change for the better
    /// then has to be looked for, with probes.
    const KEEPS_OLD_SAMPLES: bool;

    /// Of a job that has shown nothing.
    fn new(room: Room) -> Self;

    /// Takes a sample with some trials. `forecasts` are the last that it gave, or empty.
    fn observe(&mut self, sample: Sample, forecasts: &[Forecast]) -> News;

    /// Takes in all samples so far, and gives forecasts at rising amounts from 0 to the reach.
    fn refit(&mut self, scope: &Scope, random: Stream) -> Vec<Forecast>;

    /// The response to show, as of the last fit, from 0 to at least `reach`.
    fn curve(&self, reach: f64) -> Vec<CurvePoint>;

    /// The independent trials that it rests on.
    fn trials(&self) -> f64;

    /// Bounds on the amount at which the rate stops rising.
    fn cutoff(&self) -> (f64, f64) {
        (0.0, f64::INFINITY)
    }

    /// The runs that end early, for each that succeeds. It is over 1 if some fail by themselves.
    fn ends_a_success(&self) -> f64 {
        1.0
    }

    /// Whether short runs of failures are part of how the job behaves, and so no outages.
    fn has_lulls(&self) -> bool {
        false
    }

    /// Whether a state that was loaded is free of anything that could cause a panic.
    fn is_valid(&self) -> bool;
}

/// How the best split for the mean rates looks to one job. Worth is a part of that of all trials.
#[derive(Clone, Copy)]
pub struct Outlook {
    /// The job's amount in that split, and what a rate of 1 is worth.
    pub best: f64,
    pub weight: f64,
    /// What the last of the budget is worth, for each whole budget.
    pub price: f64,
    /// The whole budget.
    pub budget: f64,
    /// The worth of that split, and how far it is ahead of the equal one.
    pub worth: f64,
    pub lead: f64,
}

/// A policy of this family: its kind of belief, and what the jobs' beliefs have in common.
pub trait Model: Clone + Send + Sync + Serialize + DeserializeOwned {
    type Belief: Belief;

    /// Whether it needs [`Self::explore`], which costs three more splits at each review.
    const NEEDS_OUTLOOK: bool = false;

    fn new(jobs: usize) -> Self;

    /// The steps until all beliefs are next fitted. `uniform` is a random number.
    fn hold(step: u64, uniform: f64) -> u64;

    /// Lets the beliefs learn from each other, before all are fitted.
    fn pool<'a>(&mut self, _beliefs: impl Iterator<Item = &'a mut Self::Belief>)
    where
        Self::Belief: 'a,
    {
    }

    /// Sets a job's optimistic rates, where they depend on what the others would lose.
    fn explore(&self, _job: usize, _: &Self::Belief, _: (&Scope, &Outlook), _: &mut [Forecast]) {}

    /// The sample with the amount that the job really held, if an amount takes time to have effect.
    /// `planned` is the amount that the job is on its way to.
    fn credit(&mut self, _job: usize, sample: Sample, _planned: f64) -> Sample {
        sample
    }

    /// Starts a step in which a whole unit is `unit`, or 0. Gives what each job holds and the most
    /// that it could use in this step, unless all amounts have effect at once.
    fn pace(&mut self, _unit: f64) -> Option<Vec<(f64, f64)>> {
        None
    }

    fn change_jobs(&mut self, _joining: usize, _leaving: &[usize]) {}

    fn reorder(&mut self, _order: &[usize]) {}

    fn is_valid(&self, _jobs: usize) -> bool {
        true
    }
}
