//! All that a job's samples say about its curve: the sums of a regression on the parts.
//!
//! Rates drift more over time than they change with a small move. A Kalman filter takes the drift
//! out of every column, so what counts is mostly how the rate changed when the amount did.

use serde::{Deserialize, Serialize};

use super::grid::{Grid, Matrix, Parts, add_scaled, dot, flush, square, times};
use super::tuning::*;
use crate::ablation::is_on;

/// A few samples in a row, averaged.
pub struct Block {
    pub cover: Parts,
    pub rate: f64,
    pub trials: f64,
    /// The variance of one trial, by the curve fitted so far.
    pub variance: f64,
    /// The variance that comes of not knowing where between two knots the curve rises.
    pub doubt: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Regression {
    pub products: Matrix,
    pub pulls: Parts,
    /// What the filter takes for drift, in each column and in the rate.
    pub cover_drift: Parts,
    pub rate_drift: f64,
    /// The variance of the filter's error, or 0 before the first block.
    pub drift_error: f64,
}

impl Regression {
    pub fn add(&mut self, block: &Block, noise: &Noise) {
        let (white, drift) = noise.variances(block.trials, block.variance);
        let kept = 1.0 - REVERSION;
        let renewed = if self.drift_error == 0.0 { 1.0 } else { 1.0 - square(kept) };
        let error = self.drift_error + renewed * drift;
        let variance = white + error + block.doubt;

        let (mut cover, rate) = (block.cover, block.rate - self.rate_drift);
        add_scaled(&mut cover, -1.0, &self.cover_drift);
        for (row, column) in self.products.iter_mut().zip(cover) {
            add_scaled(row, column / variance, &cover);
        }
        add_scaled(&mut self.pulls, rate / variance, &cover);

        let gain = error / variance;
        add_scaled(&mut self.cover_drift, gain, &cover);
        self.cover_drift = self.cover_drift.map(|drift| flush(kept * drift));
        self.rate_drift = flush(kept * (self.rate_drift + gain * rate));
        self.drift_error = square(kept) * error * (1.0 - gain);
    }

    pub fn fade(&mut self, kept: f64) {
        for sum in self.products.as_flattened_mut().iter_mut().chain(&mut self.pulls) {
            *sum = flush(kept * *sum);
        }
    }

    /// Moves to other knots, by writing the old parts as blends of the new ones.
    pub fn regrid(&mut self, old: &Grid, new: &Grid) {
        let blends: Matrix = std::array::from_fn(|part| {
            new.carry(&std::array::from_fn(|other| f64::from(other == part)), old)
        });
        let carry = |column: &Parts| blends.map(|blend| dot(&blend, column));
        self.products = blends.map(|blend| carry(&times(&self.products, &blend)));
        (self.pulls, self.cover_drift) = (carry(&self.pulls), carry(&self.cover_drift));
    }
}

/// How far blocks stray from the curve beyond what independent trials would. Residuals are
/// measured in standard deviations of one trial, so that noise is small where rates are near 0 or 1.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Noise {
    pub blocks: f64,
    /// The last residual, the mean of the last few, and the mean of many.
    pub residuals: [f64; 3],
    /// The excess variance from one block to the next, and that of the mean of a few.
    pub quick: f64,
    pub slow: f64,
}

/// The variance of the mean of the last few residuals, were they independent with variance 1.
fn smoothed() -> f64 {
    SMOOTHING / (2.0 - SMOOTHING)
}

impl Noise {
    /// The variances of the white noise and of the drift in a block, given that of one trial.
    pub fn variances(&self, trials: f64, variance: f64) -> (f64, f64) {
        let guessed = square(NOISE_PRIOR / (NOISE_PRIOR + self.blocks));
        let blend = |guess: f64, found: f64| guessed * guess + (1.0 - guessed) * found.max(0.0);
        let white = blend(FIRST_WHITE, self.quick) + LEAST_WHITE;
        let drift = blend(FIRST_DRIFT, self.slow - smoothed() * self.quick);
        let padded = variance + LEAST_VARIANCE;
        ((1.0 / trials + white) * padded, drift * padded * f64::from(is_on("drift filter")))
    }

    /// The part of a block's noise that independent trials do not explain.
    pub fn excess(&self, trials: f64) -> f64 {
        let (white, drift) = self.variances(trials, 1.0 - LEAST_VARIANCE);
        1.0 - 1.0 / (trials * (white + drift))
    }

    /// Learns from a block that `parts` was fitted to, so that a cliff just found is not taken for
    /// noise. Returns the square of the present drift, as a multiple of its usual size.
    pub fn learn(&mut self, block: &Block, parts: &Parts) -> f64 {
        let scale = block.variance + LEAST_VARIANCE + block.doubt;
        let (white, drift) = self.variances(block.trials, block.variance);
        let residual = (block.rate - dot(&block.cover, parts)) / scale.sqrt();
        self.blocks += 1.0;
        let [last, few, many] = &mut self.residuals;
        let change = residual - std::mem::replace(last, residual);
        *few += SMOOTHING * (residual - *few);
        let span = self.blocks.min(NOISE_SPAN);
        *many += (*few - *many) / span;
        self.quick += (0.5 * square(change) - 1.0 / block.trials - self.quick) / span;
        self.slow += (square(*few - *many) - smoothed() / block.trials - self.slow) / span;
        scale * square(*few - *many) / (smoothed() * white + drift)
    }
}
