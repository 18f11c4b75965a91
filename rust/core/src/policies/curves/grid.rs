//! The amounts at which a job's curve is kept. It is linear between them.

use serde::{Deserialize, Serialize};

pub const KNOTS: usize = 23;
/// A curve divides 1 into parts: the rate at amount 0, the rise to each further knot, and what
/// still fails at the last.
pub const PARTS: usize = KNOTS + 1;

/// One number a part.
pub type Parts = [f64; PARTS];
pub type Matrix = [Parts; PARTS];

/// Rising amounts from 0 to at least the whole budget.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Grid(pub [f64; KNOTS]);

impl Grid {
    /// Evenly spaced in the square root of the amount below `share`, and in its logarithm above.
    pub fn new(share: f64, top: f64) -> Self {
        let gap = libm::asinh((top / share).sqrt()) / (KNOTS - 1) as f64;
        let mut knots = std::array::from_fn(|knot| share * square(libm::sinh(knot as f64 * gap)));
        knots[KNOTS - 1] = top;
        Self(knots)
    }

    pub fn is_valid(knots: &[f64]) -> bool {
        knots.first() == Some(&0.0) && knots.is_sorted_by(|a, b| a < b)
    }

    pub fn top(&self) -> f64 {
        self.0[KNOTS - 1]
    }

    /// The part that is rising at `amount`, and how far it has risen, from 0 to 1.
    pub fn locate(&self, amount: f64) -> (usize, f64) {
        let part = 1 + self.0[1..KNOTS - 1].partition_point(|&knot| knot < amount);
        (part, ((amount - self.0[part - 1]) / (self.0[part] - self.0[part - 1])).clamp(0.0, 1.0))
    }

    /// How much of each part a job with `amount` gets.
    pub fn cover(&self, amount: f64) -> Parts {
        let (part, risen) = self.locate(amount);
        let mut cover = [0.0; PARTS];
        cover[..part].fill(1.0);
        cover[part] = risen;
        cover
    }

    /// The sum of the parts that `amount` covers.
    pub fn rate(&self, parts: &Parts, amount: f64) -> f64 {
        let (part, risen) = self.locate(amount);
        parts[..part].iter().sum::<f64>() + risen * parts[part]
    }

    /// The same curve as `parts` on this grid, on another.
    pub fn carry(&self, parts: &Parts, other: &Self) -> Parts {
        let mut below = 0.0;
        std::array::from_fn(|part| {
            let rate = other.0.get(part).map_or(parts.iter().sum(), |&knot| self.rate(parts, knot));
            rate - std::mem::replace(&mut below, rate)
        })
    }
}

pub fn square(x: f64) -> f64 {
    x * x
}

pub fn dot(a: &Parts, b: &Parts) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[inline]
pub fn add_scaled(sum: &mut Parts, factor: f64, terms: &Parts) {
    sum.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
}

/// A symmetric matrix times a vector.
pub fn times(matrix: &Matrix, vector: &Parts) -> Parts {
    let mut product = [0.0; PARTS];
    matrix.iter().zip(vector).for_each(|(row, &factor)| add_scaled(&mut product, factor, row));
    product
}

/// Keeps a fading number from becoming subnormal, which is slow.
pub fn flush(x: f64) -> f64 {
    if x.abs() < 1e-100 { 0.0 } else { x }
}
