//! The posterior of one cut-off, on a grid that zooms in as it narrows.

use std::f64::consts::LN_2;

use libm::{exp, log};
use serde::{Deserialize, Serialize};

use crate::learner::Sample;

const NODES: usize = 64;
const LAST: usize = NODES - 1;
/// Between these, the prior of ln ν has the density 1 / (1 + ν): uniform in ln ν for jobs that the
/// budget can satisfy, and in the success rate for the others. Were it uniform in ln ν there too,
/// a few early failures would starve a good job for thousands of steps.
const BOTTOM: f64 = -40.0 * LN_2;
const TOP: f64 = 20.0 * LN_2;
/// A node that holds less of the mass than this may be dropped.
const NEGLIGIBLE: f64 = 1e-11;
/// Narrower grids would be lost in rounding.
const LEAST_WIDTH: f64 = 1e-11;

/// A density of ln ν, linear between evenly spaced nodes.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Posterior {
    /// The largest amount that failed. The density is 0 below it.
    failed: f64,
    succeeded: bool,
    low: f64,
    high: f64,
    /// Sums to 1.
    density: Vec<f64>,
    /// 1 / ν at each node.
    #[serde(skip)]
    rates: Vec<f64>,
}

impl Posterior {
    /// The prior, given that the amount `failed` is below the cut-off.
    pub fn above(failed: f64) -> Self {
        let low = log(failed).max(BOTTOM);
        let (high, density, rates) = (TOP.max(low + 1.0), Vec::new(), Vec::new());
        let mut prior = Self { failed, succeeded: false, low, high, density, rates }.with_rates();
        prior.density = prior.rates.iter().map(|rate| rate / (rate + 1.0)).collect();
        prior.normalise();
        prior
    }

    /// Completes one that was read from a file, unless it is impossible.
    pub fn restored(self) -> Option<Self> {
        let valid = self.density.len() == NODES
            && self.density.iter().all(|&density| density >= 0.0)
            && (total(&self.density) - 1.0).abs() < 1e-6
            && (0.0..1e60).contains(&self.failed)
            && (-300.0..self.high).contains(&self.low)
            && self.high < 300.0;
        valid.then(|| self.with_rates())
    }

    fn with_rates(mut self) -> Self {
        self.rates = (0..NODES).map(|node| exp(-self.at(node as f64))).collect();
        self
    }

    fn at(&self, node: f64) -> f64 {
        self.low + (self.high - self.low) * (node / LAST as f64)
    }

    pub fn observe(&mut self, Sample { amount, successes, trials }: Sample) {
        if successes < trials && amount > self.failed {
            self.failed = amount;
            match log(amount) {
                edge if edge > self.high - LEAST_WIDTH => *self = Self::above(amount),
                edge if edge > self.low => self.move_to(edge, self.high),
                _ => {}
            }
        }
        self.succeeded |= successes > 0.0;
        if trials == 1.0 && successes == 1.0 {
            self.multiply(|rate| (amount * rate).min(1.0));
        } else if trials == 1.0 && successes == 0.0 {
            self.multiply(|rate| (1.0 - amount * rate).max(0.0));
        } else {
            self.observe_counts(amount, successes / trials, trials);
        }
    }

    /// Takes the trials in growing portions, so that the grid can zoom in between them.
    fn observe_counts(&mut self, amount: f64, share: f64, trials: f64) {
        let term = |weight: f64, chance: f64| if weight > 0.0 { weight * log(chance) } else { 0.0 };
        let log_likelihood = |rate: f64| {
            let chance = (amount * rate).min(1.0);
            term(share, chance) + term(1.0 - share, 1.0 - chance)
        };
        let mut done: f64 = 0.0;
        while done < trials {
            let portion = done.max(1.0).min(trials - done);
            let peak = self.rates.iter().map(|&rate| log_likelihood(rate)).fold(f64::MIN, f64::max);
            self.multiply(|rate| exp(portion * (log_likelihood(rate) - peak)));
            done += portion;
        }
    }

    fn multiply(&mut self, likelihood: impl Fn(f64) -> f64) {
        for (density, &rate) in self.density.iter_mut().zip(&self.rates) {
            *density *= likelihood(rate);
        }
        self.normalise();
        // The density has one peak, so these two nodes tell whether an end has emptied.
        if self.density[8].min(self.density[LAST - 8]) < NEGLIGIBLE {
            self.zoom();
        }
    }

    fn normalise(&mut self) {
        let total = total(&self.density);
        if total > 1e-200 {
            let scale = 1.0 / total;
            // Subnormal numbers are slow, so they become 0.
            self.density.iter_mut().for_each(|d| *d = if *d > 1e-250 { *d * scale } else { 0.0 });
        } else {
            *self = Self::above(self.failed);
        }
    }

    fn zoom(&mut self) {
        let matters = |density: &f64| *density >= NEGLIGIBLE;
        let first = self.density.iter().position(matters).unwrap_or(0).saturating_sub(1);
        let last = self.density.iter().rposition(matters).map_or(LAST, |node| LAST.min(node + 1));
        let (low, high) = (self.at(first as f64), self.at(last as f64));
        if self.density[LAST] > 0.1 && self.succeeded && self.high < 0.5 * TOP {
            // Mass piles up against a tail that was dropped: the cut-off has moved.
            *self = Self::above(self.failed);
        } else if high - low > LEAST_WIDTH && last - first < LAST {
            self.move_to(low, high);
        }
    }

    /// Puts the nodes between `low` and `high`, which lie within the present grid.
    fn move_to(&mut self, low: f64, high: f64) {
        let logs: Vec<f64> = self.density.iter().map(|&density| log(density)).collect();
        let scale = LAST as f64 / (self.high - self.low);
        let (first, stride) = ((low - self.low) * scale, (high - low) * scale / LAST as f64);
        self.density = (0..NODES)
            .map(|node| interpolate(&self.density, &logs, first + stride * node as f64))
            .collect();
        (self.low, self.high) = (low, high);
        *self = self.clone().with_rates();
        self.normalise();
    }

    /// A cut-off drawn from the posterior, given three uniform numbers.
    pub fn draw(&self, [pick, left, right]: [f64; 3]) -> f64 {
        // The density is a mixture of one triangle a node, of which the two at the ends are halves.
        let (first_half, last_half) = (0.5 * self.density[0], 0.5 * self.density[LAST]);
        let mut mass = first_half + pick * (1.0 - first_half - last_half);
        let mut node = 0;
        for eight in self.density[..NODES - 8].chunks_exact(8) {
            let sum: f64 = eight.iter().sum();
            if mass < sum {
                break;
            }
            (mass, node) = (mass - sum, node + 8);
        }
        while node < LAST && mass >= self.density[node] {
            (mass, node) = (mass - self.density[node], node + 1);
        }
        let place = (node as f64 + right - left).abs();
        exp(self.at(place.min(2.0 * LAST as f64 - place)))
    }

    /// An interval that leaves at most `tail` of the posterior on each side.
    pub fn interval(&self, tail: f64) -> (f64, f64) {
        let skipped = |nodes: &mut dyn Iterator<Item = &f64>| {
            let sums = nodes.scan(0.0, |sum, density| Some(*sum + density).inspect(|s| *sum = *s));
            sums.take_while(|&sum| sum <= tail).count()
        };
        let lower = match skipped(&mut self.density.iter()) {
            0 if self.low <= BOTTOM || self.failed == 0.0 => self.failed,
            nodes => exp(self.at(nodes.saturating_sub(1) as f64)).max(self.failed),
        };
        let upper = match skipped(&mut self.density.iter().rev()) {
            _ if !self.succeeded => f64::INFINITY,
            nodes => exp(self.at((LAST - nodes.saturating_sub(1)) as f64)),
        };
        (lower, upper.max(lower))
    }

    pub fn rescale(&mut self, factor: f64) {
        let shift = log(factor);
        (self.low, self.high) = (self.low + shift, self.high + shift);
        self.failed *= factor;
        *self = self.clone().with_rates();
    }
}

/// Sums in eight strands, which the compiler can keep in vectors.
fn total(density: &[f64]) -> f64 {
    let mut sums = [0.0; 8];
    for eight in density.chunks_exact(8) {
        sums.iter_mut().zip(eight).for_each(|(sum, density)| *sum += density);
    }
    sums.iter().sum()
}

/// A cubic through the logarithms at the four nearest nodes, which is exact for exponential and
/// Gaussian shapes. Next to a zero or a sharp corner it would overshoot, and a line is used.
fn interpolate(density: &[f64], logs: &[f64], place: f64) -> f64 {
    let place = place.clamp(0.0, LAST as f64);
    let node = (place as usize).min(LAST - 1);
    let first = node.clamp(1, LAST - 2) - 1;
    let [a, b, c, d] = [0, 1, 2, 3].map(|offset| logs[first + offset]);
    let (bend, twist) = (c - 2.0 * b + a, d - 3.0 * c + 3.0 * b - a);
    if twist.abs() < 2.0 {
        let x = place - first as f64;
        exp(a + x * (b - a + (x - 1.0) * (bend / 2.0 + (x - 2.0) * twist / 6.0)))
    } else {
        density[node] + (density[node + 1] - density[node]) * (place - node as f64)
    }
}
