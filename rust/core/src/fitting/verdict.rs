//! Whether the cut-off model describes a job's outcomes.
//!
//! Three tests share one false-alarm rate. All look only at amounts below the estimate, as every
//! outcome above it is a success, which is what the model predicts.

use statrs::distribution::{ChiSquared, ContinuousCDF, Normal};

use super::Counts;
use crate::lanes::single::vectorized;
use crate::lanes::{self, Lanes};
use crate::{Interrupt, Result};

// Most goes to curves that level off, as those of real systems do.
const LEVELS_OFF_LEVEL: f64 = 0.02;
const RISES_LATE_LEVEL: f64 = 0.005;
const BANDS_LEVEL: f64 = 0.015;
const SCATTER_LEVEL: f64 = 0.001;

/// The bands test runs once with each of these numbers of bands.
const BAND_COUNTS: [usize; 4] = [2, 4, 8, MAX_BANDS];
const MAX_BANDS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Fits,
    NeverFunded,
    NeverFailed,
    NeverSucceeded,
    /// The log could not tell the model from a rate that ignores the amount.
    TooLittleData,
    LevelsOff,
    RisesLate,
    OtherShape,
    Scattered,
    SucceedsUnfunded,
}

impl Verdict {
    pub(super) fn rejects(self) -> bool {
        use Verdict::*;
        matches!(self, LevelsOff | RisesLate | OtherShape | Scattered | SucceedsUnfunded)
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Fits => "fits",
            _ if self.rejects() => "does not fit",
            _ => "cannot tell",
        }
    }

    pub fn reason(self) -> &'static str {
        match self {
            Self::Fits => "success rises as the model predicts",
            Self::NeverFunded => "it had no trial with an amount above 0",
            Self::NeverFailed => "it never failed, so the cut-off has only an upper bound",
            Self::NeverSucceeded => "it never succeeded, so the cut-off has only a lower bound",
            Self::TooLittleData => "too few rows, or amounts too alike, to test the shape",
            Self::LevelsOff => "success levels off, or fails where it should not",
            Self::RisesLate => "success rises late and steeply",
            Self::OtherShape => "success follows another shape",
            Self::Scattered => "rows vary more than independent trials would",
            Self::SucceedsUnfunded => "it succeeded with an amount of 0",
        }
    }
}

/// `points` are the sorted `rows`, pooled. Each test runs at `level_share` of its level.
pub(super) fn judge(
    rows: &[Counts],
    points: &[Counts],
    cutoff: f64,
    level_share: f64,
    interrupt: &mut Interrupt,
) -> Result<Verdict> {
    let successes: f64 = points.iter().map(|point| point.successes).sum();
    let failures: f64 = points.iter().map(|point| point.failures).sum();
    match (successes > 0.0, failures > 0.0) {
        (false, false) => return Ok(Verdict::NeverFunded),
        (true, false) => return Ok(Verdict::NeverFailed),
        (false, true) => return Ok(Verdict::NeverSucceeded),
        (true, true) => {}
    }
    let uncertain = &points[..points.partition_point(|point| point.amount < cutoff)];
    let bend = bend(uncertain, cutoff, interrupt)?;
    Ok(if normal_tail(-bend) < level_share * LEVELS_OFF_LEVEL {
        Verdict::LevelsOff
    } else if normal_tail(bend) < level_share * RISES_LATE_LEVEL {
        Verdict::RisesLate
    } else if bands(uncertain, cutoff) < level_share * BANDS_LEVEL {
        Verdict::OtherShape
    } else if scatter(rows, cutoff) < level_share * SCATTER_LEVEL {
        Verdict::Scattered
    } else if contrast(points, cutoff, successes, failures) < 10.0 {
        Verdict::TooLittleData
    } else {
        Verdict::Fits
    })
}

/// A point's trials, and the chances of success and of failure that the model gives each.
pub(super) fn chances(point: &Counts, cutoff: f64) -> (f64, f64, f64) {
    if cutoff == f64::INFINITY {
        return (point.trials(), 0.0, 1.0);
    }
    let (amount, slope) = (point.amount.min(cutoff), 1.0 / cutoff);
    (point.trials(), amount * slope, (cutoff - amount) * slope)
}

/// The score test of γ = 1 in the curve (amount / cut-off)^γ, as a normal deviate.
fn bend(points: &[Counts], cutoff: f64, interrupt: &mut Interrupt) -> Result<f64> {
    if points.len() < 2 {
        return Ok(0.0);
    }
    let mut logarithms: Vec<f64> = points.iter().map(|point| point.amount).collect();
    vectorized!(|| for own in &mut logarithms {
        *own = lanes::ln((*own / cutoff).at_least(f64::MIN_POSITIVE));
    });
    // Centring the logarithms takes out what a change of cut-off alone would explain.
    let (mut information, mut moment) = (0.0, 0.0);
    for (point, logarithm) in points.iter().zip(&logarithms) {
        interrupt.advance(1)?;
        let (trials, success, failure) = chances(point, cutoff);
        let weight = trials * success / failure;
        information += weight;
        moment += weight * logarithm;
    }
    let centre = moment / information;
    let (mut score, mut variance, mut skew) = (0.0, 0.0, 0.0);
    for (point, logarithm) in points.iter().zip(&logarithms) {
        interrupt.advance(1)?;
        let (trials, success, failure) = chances(point, cutoff);
        let weight = (logarithm - centre) / failure;
        let part = weight * weight * trials * success * failure;
        score += weight * (point.successes - trials * success);
        variance += part;
        skew += part * weight * (failure - success);
    }
    if variance <= 0.0 {
        return Ok(0.0);
    }
    // A few rare successes give a long tail, which a Poisson count of the same skew follows.
    let jump = skew / variance;
    let excess = score * jump / variance;
    let shrink = if excess > 1e-4 { deviance(1.0 + excess, 1.0).sqrt() / excess } else { 1.0 };
    Ok(shrink * score / variance.sqrt())
}

/// The p-value of likelihood-ratio tests on bands of amounts that hold equal numbers of trials.
fn bands(points: &[Counts], cutoff: f64) -> f64 {
    let total: f64 = points.iter().map(Counts::trials).sum();
    // Successes and failures, each as seen and as expected.
    let mut finest = [[0.0; 4]; MAX_BANDS];
    let mut before = 0.0;
    for point in points {
        let (trials, success, failure) = chances(point, cutoff);
        let band = ((before + 0.5 * trials) * (MAX_BANDS as f64 / total)) as usize;
        let counts = [point.successes, trials * success, point.failures, trials * failure];
        add(&mut finest[band.min(MAX_BANDS - 1)], &counts);
        before += trials;
    }
    let p_value = |count: usize| {
        let (mut statistic, mut filled) = (0.0, 0.0);
        for parts in finest.chunks(MAX_BANDS / count) {
            let mut band = [0.0; 4];
            parts.iter().for_each(|part| add(&mut band, part));
            if band[1] > 0.0 {
                statistic += deviance(band[0], band[1]) + deviance(band[2], band[3]);
                filled += 1.0;
            }
        }
        // No degree of freedom is taken off: a few rows near the cut-off can fix the estimate.
        if filled > 1.0 { chi_squared_tail(statistic, filled) } else { 1.0 }
    };
    // With under ten trials a band the statistic is too far from chi-squared.
    let usable =
        BAND_COUNTS.into_iter().filter(|&count| count == 2 || total >= 10.0 * count as f64);
    usable.map(p_value).fold(1.0, f64::min) * BAND_COUNTS.len() as f64
}

fn add(sums: &mut [f64; 4], counts: &[f64; 4]) {
    sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
}

/// The p-value of Pearson's test that rows of several trials vary more than independent trials would.
fn scatter(counts: &[Counts], cutoff: f64) -> f64 {
    let (mut statistic, mut rows, mut variance) = (0.0, 0.0, 0.0);
    for row in counts {
        let (trials, success, failure) = chances(row, cutoff);
        let binomial = trials * success * failure;
        if binomial >= 1.0 {
            statistic += (row.successes - trials * success).powi(2) / binomial;
            rows += 1.0;
            variance += 2.0 + (1.0 / binomial - 6.0 / trials).max(0.0);
        }
    }
    let scale = variance / (2.0 * rows);
    if rows > 1.0 { chi_squared_tail(statistic / scale, rows / scale) } else { 1.0 }
}

/// The chi-squared statistic to expect against a constant rate, if the model is right.
fn contrast(points: &[Counts], cutoff: f64, successes: f64, failures: f64) -> f64 {
    let (mut first, mut second) = (0.0, 0.0);
    let (total, rate) = (successes + failures, successes / (successes + failures));
    for point in points {
        let (trials, success, _) = chances(point, cutoff);
        first += trials * (success - rate);
        second += trials * (success - rate).powi(2);
    }
    (second - first * first / total) / (rate * failures / total)
}

/// The Poisson deviance of a count.
pub(super) fn deviance(seen: f64, expected: f64) -> f64 {
    let excess = seen - expected;
    let term = if seen > 0.0 {
        seen * libm::log1p((excess / expected).max(f64::EPSILON - 1.0))
    } else {
        0.0
    };
    2.0 * (term - excess).max(0.0)
}

fn normal_tail(deviate: f64) -> f64 {
    Normal::standard().sf(deviate)
}

fn chi_squared_tail(statistic: f64, freedom: f64) -> f64 {
    ChiSquared::new(freedom).map_or(1.0, |distribution| distribution.sf(statistic))
}
