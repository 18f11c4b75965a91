//! The quantiles of an outline, laid out so that a draw needs no logarithm and no search.

use super::outline::Knot;
use crate::lanes::{Lanes, exp, ln};

/// Enough that few shares have a knot between them and their signpost.
const SIGNPOSTS: usize = 256;
/// Signposts are written so many at a time, and later cells write over the excess.
const SHORT: usize = 32;
/// A signpost is one byte.
pub const MOST_KNOTS: usize = 256;

#[derive(Clone)]
pub struct Table {
    rows: Vec<Row>,
    /// The cells at evenly spaced shares of the mass.
    signposts: [u8; SIGNPOSTS],
    /// The mass over the peak density.
    pub width: f64,
}

/// A knot, and the cell that ends there.
#[derive(Clone, Copy, Default)]
struct Row {
    cutoff: f64,
    /// The share of the mass below the knot.
    share: f64,
    /// The length of the cell above its median, over that below.
    skew: f64,
}

impl Table {
    /// The highest of the `knots` must be at 0.
    pub fn new(knots: &[Knot]) -> Self {
        let mut rows = vec![Row::default(); knots.len()];
        0.0.enter(
            #[inline(always)]
            || {
                rows[0].cutoff = exp(knots[0].place);
                for ((row, left), right) in rows[1..].iter_mut().zip(knots).zip(&knots[1..]) {
                    let (high, low) =
                        if left.log < right.log { (*right, *left) } else { (*left, *right) };
                    // A flat cell is tilted a little, so that one formula serves.
                    let drop = (high.log - low.log).at_least(1e-6);
                    let run = (high.place - low.place) / drop;
                    let fall = 1.0 - exp(-drop.at_most(200.0));
                    let mass = exp(high.log.at_least(-200.0)) * run.abs() * fall;
                    let median = exp(high.place + run * ln(1.0 - 0.5 * fall));
                    *row = Row { cutoff: exp(right.place), share: mass, skew: median };
                }
            },
        );
        let width: f64 = rows.iter().map(|row| row.share).sum();
        let (mut signposts, mut placed, mut mass) = ([0; SIGNPOSTS + SHORT], 0, 0.0);
        for cell in 0..rows.len() - 1 {
            let (low, row) = (rows[cell].cutoff, &mut rows[cell + 1]);
            mass += row.share;
            row.share = mass / width;
            row.skew =
                (row.cutoff - row.skew).at_least(0.0) / (row.skew - low).at_least(1e-20 * low);
            let passed = SIGNPOSTS.min((row.share * SIGNPOSTS as f64) as u32 as usize + 1);
            for first in (placed..passed.max(placed + 1)).step_by(SHORT) {
                signposts[first..first + SHORT].fill(cell as u8);
            }
            placed = passed;
        }
        Self { rows, signposts: std::array::from_fn(|at| signposts[at]), width }
    }

    pub fn cutoff(&self, knot: usize) -> f64 {
        self.rows[knot].cutoff
    }

    /// The cell, by its first knot, in which the mass passes `share`, which is below 1.
    pub fn cell(&self, share: f64) -> usize {
        self.rows[1..].partition_point(|row| row.share < share)
    }

    /// The cell and the cut-off that have `word` / 2^64 of the mass below them. Within a cell the
    /// cut-off follows a hyperbola, which is exact at both ends and at the median.
    #[inline(always)]
    pub fn quantile(&self, word: u64) -> (usize, f64) {
        let share = f64::from_bits(word >> 12 | 1 | 1f64.to_bits()) - 1.0;
        let mut cell = usize::from(self.signposts[(word >> (64 - SIGNPOSTS.ilog2())) as usize]);
        while self.rows[cell + 1].share < share {
            cell += 1;
        }
        let (low, high) = (self.rows[cell], self.rows[cell + 1]);
        let (below, above) = (share - low.share, high.share - share);
        (cell, low.cutoff + (high.cutoff - low.cutoff) * below / (below + high.skew * above))
    }
}
