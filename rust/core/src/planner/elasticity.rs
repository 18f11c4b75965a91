//! How a job's need really grows with its load.
//!
//! The need is taken to be in proportion to load^exponent, and the exponent starts at 1. A need
//! with a fixed part has a lower one, as does a load that is a poor forecast, and a need that
//! ignores the load has 0. The right exponent is the one under which recent rates best rise with
//! amount / load^exponent.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::ablation::is_on;
use crate::isotonic::staircase;
use crate::learner::Sample;

/// The latest samples that are kept, and the fewest that are compared.
const KEPT: usize = 200;
const FEWEST: usize = 20;
/// Exponents are whole multiples of this.
const STEP: f64 = 0.125;
/// Twice the gain in log-likelihood for which the exponent moves. The belief then starts again.
const EVIDENCE: f64 = 100.0;
/// A need with an exponent of no more than this is far from in proportion, and then less will do.
const LOW: f64 = 0.5;
const LATER_EVIDENCE: f64 = 25.0;
/// A step counts for at most this many trials, as those of one step tend to fail together.
const MOST_TRIALS: f64 = 50.0;

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Elasticity {
    pub exponent: f64,
    /// Empty until the load has moved.
    samples: VecDeque<Sample>,
}

impl Elasticity {
    pub const NEW: Self = Self { exponent: 1.0, samples: VecDeque::new() };

    /// What the job needs under a relative load, for each 1 that it needs under a load of 1.
    #[inline]
    pub fn size(&self, load: f64) -> f64 {
        if self.exponent == 1.0 { load } else { libm::pow(load, self.exponent) }
    }

    /// Whether the load says next to nothing of the need.
    pub fn is_slight(&self) -> bool {
        self.exponent <= STEP
    }

    #[inline]
    pub fn observe(&mut self, sample: Sample) {
        if (sample.load != 1.0 || !self.samples.is_empty()) && sample.amount > 0.0 {
            self.samples.drain(..(self.samples.len() + 1).saturating_sub(KEPT));
            self.samples.push_back(sample);
        }
    }

    /// If another exponent fits clearly better, takes it and gives the samples to learn again from.
    /// A starved job has nothing to go by, so the `lowest` of all jobs need only fit as well.
    pub fn refit(&mut self, lowest: f64) -> Option<Vec<Sample>> {
        if self.samples.len() < FEWEST || !is_on("load exponent") {
            return None;
        }
        let logs = |sample: &Sample| (libm::log(sample.amount), libm::log(sample.load), *sample);
        let mut rows: Vec<_> = self.samples.iter().map(logs).collect();
        let count = rows.len() as f64;
        let mut misfit = |exponent: f64| {
            rows.sort_by(|a, b| (a.0 - exponent * a.1).total_cmp(&(b.0 - exponent * b.1)));
            count * libm::log(squared_error(rows.iter().map(|row| row.2)))
        };
        let present = misfit(self.exponent);
        let follows = self.exponent > LOW
            && lowest <= LOW
            && misfit(lowest) <= present
            && is_on("another job's load exponent");
        let others = (0..=(1.0 / STEP) as u32).map(|steps| f64::from(steps) * STEP);
        // Of exponents that fit alike, the one that is the fewest steps away is taken.
        let score = |other: f64| (misfit(other) + (other - self.exponent).abs() / STEP, other);
        let (least, best) = others.map(score).min_by(|a, b| a.0.total_cmp(&b.0))?;
        let evidence = if self.exponent > LOW { EVIDENCE } else { LATER_EVIDENCE };
        self.exponent =
            (present - least > evidence).then_some(best).or(follows.then_some(lowest))?;
        Some(self.samples.iter().map(|sample| sample.per(self.size(sample.load))).collect())
    }

    pub fn is_valid(&self) -> bool {
        let is_possible = |sample: &Sample| sample.is_valid() && sample.amount > 0.0;
        (0.0..=1.0).contains(&self.exponent) && self.samples.iter().all(is_possible)
    }
}

/// The weighted squares of the distances from the samples' rates to the nearest rising ones.
fn squared_error(samples: impl Iterator<Item = Sample> + Clone) -> f64 {
    let blocks = samples.map(|sample| {
        let weight = sample.trials.min(MOST_TRIALS);
        (weight * sample.successes / sample.trials, weight)
    });
    let square = |(sum, weight): (f64, f64)| sum * sum / weight;
    let stairs = staircase(blocks.clone(), |own| own.0 / own.1, |a, b| (a.0 + b.0, a.1 + b.1));
    // One more trial of doubt keeps a perfect fit from being infinitely good.
    (blocks.map(square).sum::<f64>() - stairs.into_iter().map(square).sum::<f64>()).max(0.0) + 1.0
}
