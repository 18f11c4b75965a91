//! What is believed of a curve, given its prior and its regression.
//!
//! The prior is far from Gaussian: a part is never negative, is usually small, and now and then is
//! a cliff. Expectation propagation (Minka, 2001) finds a Gaussian to stand in for each part's.

use serde::{Deserialize, Serialize};

use super::grid::{Grid, KNOTS, Matrix, PARTS, Parts, add_scaled, square, times};
use super::regression::Regression;
use super::tuning::*;
use crate::ablation::is_on;

/// The precision with which the parts add up to 1.
const WHOLE: f64 = 1e7;

/// A Gaussian belief about the parts of a curve.
pub struct Gaussian {
    pub mean: Parts,
    pub covariance: Matrix,
}

/// A Gaussian that stands in for the prior of one part.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Site {
    pub precision: f64,
    pub mean: f64,
}

impl Site {
    pub fn new(mean: f64, variance: f64) -> Self {
        Self { precision: 1.0 / variance.clamp(1e-10, 1.0), mean }
    }
}

/// The prior of a part: the chance and the mean of each of two exponential distributions.
type Prior = [(f64, f64); 2];

/// Each rise is either smooth or a cliff. A smooth one is like that of a curve which is logistic in
/// the logarithm of the amount, and steeper where the last fit, `parts`, was steep nearby.
fn priors(grid: &Grid, parts: &Parts) -> [Prior; PARTS] {
    let mut priors = [[(0.5, 1.0); 2]; PARTS];
    priors[0] = [(1.0 - LEVEL_CHANCE, LEAST_SLOPE), (LEVEL_CHANCE, CLIFF_SIZE)];
    let width = |part: usize| log_width(grid.0[part - 1], grid.0[part]);
    let slope = |part: usize| {
        if (1..KNOTS).contains(&part) { (parts[part] / width(part)).min(1.0) } else { 0.0 }
    };
    let (mut usual, mut rate) = ([0.0; PARTS], parts[0]);
    for part in 1..KNOTS {
        let level = (rate + 0.5 * parts[part]).min(1.0);
        usual[part] = width(part) * (SLOPE * level * (1.0 - level) + LEAST_SLOPE);
        let chance = (CLIFF_CHANCE * width(part)).min(0.5);
        priors[part] = [(1.0 - chance, 0.0), (chance, CLIFF_SIZE * (1.0 - rate + NEARLY_ALL))];
        rate += parts[part];
    }
    // What each cell's neighbours rose by, and what they were expected to.
    let mut near = [(POOLING, POOLING); PARTS];
    for upward in [true, false] {
        let (mut found, mut expected) = (0.0, 0.0);
        for index in 1..KNOTS {
            let part = if upward { index } else { KNOTS - index };
            near[part].0 += found;
            near[part].1 += expected;
            found = (1.0 - POOL_DECAY) * (found + parts[part].min(POOLED_MOST * usual[part]));
            expected = (1.0 - POOL_DECAY) * (expected + usual[part]);
        }
    }
    for part in 1..KNOTS {
        let carried = CARRY * (square(slope(part - 1)) + square(slope(part + 1)));
        let alike = usual[part] * near[part].0 / near[part].1 + width(part) * carried;
        priors[part][0].1 = if is_on("likeness of neighbours") { alike } else { usual[part] };
    }
    priors
}

/// About the factors of e between two amounts, over which cliffs are taken to be spread evenly.
pub fn log_width(low: f64, high: f64) -> f64 {
    (high - low) / low.midpoint(high)
}

/// Of the density exp(-z x - x² / 2) on x > 0: its integral, mean and mean square.
fn tail(z: f64) -> [f64; 3] {
    if z > 4.0 {
        // Laplace's continued fraction.
        let second = (2..8).rev().fold(0.0, |rest, term| f64::from(term) / (z + rest));
        let mean = 1.0 / (z + second);
        return [1.0 / (z + mean), mean, mean * second];
    }
    let half_root_tau = std::f64::consts::FRAC_PI_2.sqrt();
    let mass =
        half_root_tau * libm::exp(0.5 * z * z) * libm::erfc(z * std::f64::consts::FRAC_1_SQRT_2);
    let mean = 1.0 / mass - z;
    [mass, mean, 1.0 - z * mean]
}

/// The mean and variance of a part, given its prior and a likelihood exp(pull x - precision x² / 2).
fn moments(prior: Prior, precision: f64, pull: f64) -> (f64, f64) {
    let root = precision.sqrt();
    let zs = prior.map(|(_, size)| (1.0 / size - pull) / root);
    let least = zs[0].min(zs[1]);
    if least < -30.0 {
        // So far above 0, the prior no longer matters, and the integrals would overflow.
        return (-least / root, 1.0 / precision);
    }
    let mut sums = [0.0; 3];
    for ((chance, size), z) in prior.into_iter().zip(zs) {
        let [mass, mean, mean_square] = tail(z);
        let weight = chance / size * mass;
        sums = [sums[0] + weight, sums[1] + weight * mean, sums[2] + weight * mean_square];
    }
    let mean = sums[1] / sums[0];
    (mean / root, (sums[2] / sums[0] - square(mean)) / precision)
}

impl Gaussian {
    pub fn new(regression: &Regression, sites: &[Site; PARTS]) -> Self {
        let mut matrix = regression.products.map(|row| row.map(|product| product + WHOLE));
        let mut pulls = regression.pulls.map(|pull| pull + WHOLE);
        for (part, site) in sites.iter().enumerate() {
            matrix[part][part] += site.precision;
            pulls[part] += site.precision * site.mean;
        }
        // Gauss-Jordan inversion in place.
        for part in 0..PARTS {
            let pivot =
                std::mem::replace(&mut matrix[part][part], 1.0).max(sites[part].precision).recip();
            let row = matrix[part].map(|cell| cell * pivot);
            for other in &mut matrix {
                let factor = -other[part];
                add_scaled(other, factor, &row);
                other[part] = factor * pivot;
            }
            matrix[part] = row;
        }
        Self { mean: times(&matrix, &pulls), covariance: matrix }
    }

    /// Moves each site in turn, so that the belief has the moments that the true prior would give.
    pub fn refine(&mut self, sites: &mut [Site; PARTS], grid: &Grid, parts: &Parts) {
        for (part, prior) in priors(grid, parts).into_iter().enumerate() {
            let (site, links) = (sites[part], self.covariance[part]);
            let (mean, variance) = (self.mean[part], links[part]);
            let rest = (1.0 / variance - site.precision).max(1e-3);
            let pull = mean / variance - site.precision * site.mean;
            let (new_mean, wanted_variance) = moments(prior, rest, pull);
            let precision = (1.0 / wanted_variance - rest).clamp(1.0, 1e10);
            let new_variance = 1.0 / (rest + precision);
            let site = Site { precision, mean: (new_mean / new_variance - pull) / precision };
            if !(variance > 0.0 && site.mean.is_finite()) {
                continue;
            }
            sites[part] = site;
            add_scaled(&mut self.mean, (new_mean - mean) / variance, &links);
            let change = (new_variance - variance) / square(variance);
            for (row, link) in self.covariance.iter_mut().zip(links) {
                add_scaled(row, change * link, &links);
            }
        }
    }

    /// The mean, as a curve that rises from at least 0 to at most 1.
    pub fn parts(&self) -> Parts {
        let parts = self.mean.map(|part| if part > 1e-9 { part.min(1.0) } else { 1e-9 });
        let total: f64 = parts.iter().sum();
        parts.map(|part| part / total)
    }
}
