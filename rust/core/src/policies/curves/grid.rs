//! The amounts at which a job's curve is kept. It is linear between them.

use serde::{Deserialize, Serialize};

pub const KNOTS: usize = 32;

/// One number a knot.
pub type Values = [f64; KNOTS];

/// Rising amounts from 0 to at least the whole budget.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Grid(pub Values);

/// An axis that is like the square root of the amount below `share`, and its logarithm above.
pub fn along(amount: f64, share: f64) -> f64 {
    libm::asinh((amount / share).sqrt())
}

impl Grid {
    /// Evenly spaced [`along`] the axis.
    pub fn new(share: f64, top: f64) -> Self {
        let step = along(top, share) / (KNOTS - 1) as f64;
        let mut knots = std::array::from_fn(|knot| share * square(libm::sinh(knot as f64 * step)));
        knots[KNOTS - 1] = top;
        Self(knots)
    }

    pub fn is_valid(&self) -> bool {
        self.0[0] == 0.0 && self.0.is_sorted_by(|a, b| a < b) && self.top() >= 1.0
    }

    pub fn top(&self) -> f64 {
        self.0[KNOTS - 1]
    }

    /// The knot below `amount`, and how far it is from there to the next, from 0 to 1.
    pub fn locate(&self, amount: f64) -> (usize, f64) {
        let cell = self.0[1..KNOTS - 1].partition_point(|&knot| knot <= amount);
        (cell, ((amount - self.0[cell]) / (self.0[cell + 1] - self.0[cell])).clamp(0.0, 1.0))
    }

    pub fn nearest(&self, amount: f64) -> usize {
        let (cell, part) = self.locate(amount);
        cell + usize::from(part > 0.5)
    }

    /// Interpolates values that are given at the knots.
    pub fn at(&self, values: &Values, amount: f64) -> f64 {
        let (cell, part) = self.locate(amount);
        values[cell] + part * (values[cell + 1] - values[cell])
    }
}

pub fn square(x: f64) -> f64 {
    x * x
}
