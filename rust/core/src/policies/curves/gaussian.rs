//! A joint normal belief about a curve's values at the knots.

use super::grid::{KNOTS, Values};

pub struct Gaussian {
    pub mean: Values,
    pub covariance: [Values; KNOTS],
}

impl Gaussian {
    /// Takes in that the weighted sum of the values was measured as `measured`, with variance 1.
    pub fn measure(&mut self, weights: &[f64], measured: f64) {
        let (mean, variance, gain) = self.project(weights.iter().copied().enumerate());
        let total = variance + 1.0;
        self.update(&gain, (measured - mean) / total, 1.0 / total);
    }

    /// Takes in that a weighted sum is at least `bound` less `slack` standard deviations, by
    /// matching the first two moments.
    pub fn require(&mut self, weights: &[(usize, f64)], bound: f64, slack: f64) {
        let (mean, variance, gain) = self.project(weights.iter().copied());
        let deviation = variance.sqrt();
        let z = (mean - bound) / deviation + slack;
        if variance < 1e-14 || z > 3.0 {
            return;
        }
        // A bound that the data flatly contradict shows a misfit, which must not spread.
        let z = z.max(-4.0);
        let hazard = (2.0 / std::f64::consts::PI).sqrt() * libm::exp(-0.5 * z * z)
            / libm::erfc(-z / std::f64::consts::SQRT_2);
        self.update(&gain, hazard / deviation, hazard * (hazard + z) / variance);
    }

    /// The mean and variance of a weighted sum, and its covariance with each value.
    pub fn project(&self, weights: impl IntoIterator<Item = (usize, f64)>) -> (f64, f64, Values) {
        let (mut mean, mut gain, mut dense) = (0.0, [0.0; KNOTS], [0.0; KNOTS]);
        for (knot, weight) in weights.into_iter().filter(|&(_, weight)| weight != 0.0) {
            mean += weight * self.mean[knot];
            dense[knot] = weight;
            add_scaled(&mut gain, weight, &self.covariance[knot]);
        }
        let variance: f64 = dense.iter().zip(&gain).map(|(weight, gain)| weight * gain).sum();
        (mean, variance.max(0.0), gain)
    }

    fn update(&mut self, gain: &Values, shift: f64, shrink: f64) {
        add_scaled(&mut self.mean, shift, gain);
        for (row, own) in self.covariance.iter_mut().zip(gain) {
            add_scaled(row, -shrink * own, gain);
        }
    }
}

pub fn add_scaled(sum: &mut [f64], scale: f64, terms: &[f64]) {
    for (sum, term) in sum.iter_mut().zip(terms) {
        *sum += scale * term;
    }
}
