//! All that a policy of this family writes: how one job responds.
//!
//! A belief's amounts are for a relative load of 1, in shares of the first budget. So it never
//! meets a load, a change of budget, a unit or a limit.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::learner::{CurvePoint, Sample};
use crate::random::Stream;
use crate::solve::polyline::Point;

/// A rate is proved, or ruled out, at this many standard deviations.
pub const DOUBT: f64 = 2.0;

/// What is believed of a job's rate at one amount.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields, into = "[f64; 4]")]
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

    pub fn is_valid(&self) -> bool {
        (0.0..=1.0).contains(&self.mean) && self.amount.min(self.deviation) >= 0.0
    }
}

/// A state holds very many, so they are saved without the names of their fields.
impl From<Forecast> for [f64; 4] {
    fn from(Forecast { amount, mean, deviation, optimistic }: Forecast) -> Self {
        [amount, mean, deviation, optimistic]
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
    /// Of a job that has shown nothing.
    fn new(room: Room) -> Self;

    /// The steps until all beliefs are next fitted. `uniform` is a random number.
    fn hold(step: u64, uniform: f64) -> u64;

    /// Lets the beliefs learn from each other, before all are fitted.
    fn pool<'a>(_beliefs: impl Iterator<Item = &'a mut Self>)
    where
        Self: 'a,
    {
    }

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

    /// The share of runs that end early in a failure, which no amount would have prevented.
    fn own_failure_rate(&self) -> f64 {
        0.0
    }

    /// Whether a state that was loaded is free of anything that could cause a panic.
    fn is_valid(&self) -> bool;
}
