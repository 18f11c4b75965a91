//! All that a job's samples say about its curve: a regression on the knots, drifts filtered out.
//!
//! With the drifts gone, what counts is how the rate changed when the amount did. The prior stays
//! out of it, so that each fit can choose the prior afresh.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::gaussian::{Gaussian, add_scaled};
use super::grid::{Grid, KNOTS, Values};
use super::noise::{Filter, Variances, flush, foretold};

/// A column a knot, and one for the rate.
const COLUMNS: usize = KNOTS + 1;

#[derive(Clone, Serialize, Deserialize)]
pub struct Evidence {
    filter: Filter,
    /// A pair a column.
    drifts: Vec<[f64; 2]>,
    /// The upper triangle, by rows, of the sums of products of the whitened columns: over the
    /// samples of a warm job, and over those taken while it filled, which are right only if the
    /// pace was.
    products: [Vec<f64>; 2],
}

/// Where a row of the triangle lies.
fn row(index: usize) -> Range<usize> {
    let start = index * (2 * COLUMNS + 1 - index) / 2;
    start..start + COLUMNS - index
}

impl Evidence {
    pub fn new() -> Self {
        let products = [vec![0.0; row(KNOTS).end], vec![0.0; row(KNOTS).end]];
        Self { filter: Filter::default(), drifts: vec![[0.0; 2]; COLUMNS], products }
    }

    pub fn is_valid(&self) -> bool {
        self.drifts.len() == COLUMNS
            && self.products.iter().all(|sums| sums.len() == row(KNOTS).end)
    }

    /// Starts a series whose drifts owe nothing to the samples before it.
    pub fn start(&mut self, noise: Variances) {
        self.filter = Filter::new(noise);
        self.drifts.fill([0.0; 2]);
    }

    /// How far the job is expected to stray from the curve `rates` next, and the variance of that.
    pub fn forecast(&self, rates: &Values, noise: Variances) -> (f64, f64) {
        let explained: f64 =
            self.drifts.iter().zip(rates).map(|(drifts, rate)| rate * foretold(drifts)).sum();
        let mut filter = self.filter;
        (foretold(&self.drifts[KNOTS]) - explained, filter.advance(noise).variance)
    }

    /// Adds a rate that was seen `part` of the way through a cell.
    pub fn add(
        &mut self,
        (cell, part): (usize, f64),
        rate: f64,
        noise: Variances,
        is_filling: bool,
    ) {
        let mut columns = [0.0; COLUMNS];
        (columns[cell], columns[cell + 1], columns[KNOTS]) = (1.0 - part, part, rate);
        let gain = self.filter.advance(noise);
        for (column, drifts) in columns.iter_mut().zip(&mut self.drifts) {
            *column = gain.whiten(drifts, *column);
        }
        let products = &mut self.products[usize::from(is_filling)];
        for (index, &column) in columns.iter().enumerate().filter(|(_, column)| **column != 0.0) {
            add_scaled(&mut products[row(index)], column / gain.variance, &columns[index..]);
        }
    }

    /// Multiplies the weight of the warm samples, and of the others.
    pub fn discount(&mut self, kept: [f64; 2]) {
        for (sums, kept) in self.products.iter_mut().zip(kept) {
            sums.iter_mut().for_each(|sum| *sum = flush(kept * *sum));
        }
    }

    /// Moves to other knots, by writing each old one as a blend of the new ones around it.
    pub fn regrid(&mut self, old: &Grid, new: &Grid) {
        let blends: [_; COLUMNS] = std::array::from_fn(|column| {
            let (cell, part) = old.0.get(column).map_or((KNOTS - 1, 1.0), |&knot| new.locate(knot));
            [(cell, 1.0 - part), (cell + 1, part)]
        });
        let mut moved = Self { filter: self.filter, ..Self::new() };
        for (first, blend) in blends.iter().enumerate() {
            for &(upper, weight) in blend {
                add_scaled(&mut moved.drifts[upper], weight, &self.drifts[first]);
                for (second, blend) in blends.iter().enumerate() {
                    let from = row(first.min(second)).start + first.abs_diff(second);
                    for (lower, other) in blend.iter().filter(|(lower, _)| *lower >= upper) {
                        for (to, sums) in moved.products.iter_mut().zip(&self.products) {
                            to[row(upper).start + lower - upper] += weight * other * sums[from];
                        }
                    }
                }
            }
        }
        *self = moved;
    }

    /// Turns a prior into the posterior. The rows of a Cholesky factor of the products act as
    /// independent measurements.
    pub fn inform(&self, belief: &mut Gaussian) {
        let mut rest = self.products[0].clone();
        add_scaled(&mut rest, 1.0, &self.products[1]);
        let sizes: Values = std::array::from_fn(|knot| rest[row(knot).start]);
        for (knot, size) in sizes.into_iter().enumerate() {
            let pivot = rest[row(knot).start];
            if pivot <= 1e-9 * size + 1e-3 {
                continue;
            }
            let mut factor = [0.0; COLUMNS];
            add_scaled(&mut factor[knot..], 1.0 / pivot.sqrt(), &rest[row(knot)]);
            for later in knot + 1..COLUMNS {
                add_scaled(&mut rest[row(later)], -factor[later], &factor[later..]);
            }
            belief.measure(&factor[..KNOTS], factor[KNOTS]);
        }
    }
}
