//! A concave log density, drawn as straight lines between knots that go where it bends.

use crate::lanes::{Lanes, exp};

/// The error allowed in the log density of a cell, times the root of the cell's share of the mass.
/// A later posterior lies in a cell with the chance of that share, so light cells may be rough.
const TOLERANCE: f64 = 8e-3;
/// Beside a zero the error in the logarithm has no bound, though that in the density has.
const MOST_SAG: f64 = 3.0;
/// A cell also needs room for outcomes to come: the sag of a normal density of the same width.
const FUTURE_SAG: f64 = 0.5;
/// Tails end where the density has fallen to about 1e-11 of its peak.
const TAIL_DEPTH: f64 = 25.0;
/// Narrower cells would be lost in rounding.
const LEAST_CELL: f64 = 1e-12;
/// About 30 are usual. Only the rounding in counts of many trillions asks for this many.
const ENOUGH_KNOTS: usize = 128;

#[derive(Clone, Copy)]
pub struct Knot {
    pub place: f64,
    pub log: f64,
}

impl Knot {
    #[inline(always)]
    fn slope_to(self, next: Self) -> f64 {
        (next.log - self.log) / (next.place - self.place)
    }

    /// The point at `place` on the line to `next`.
    #[inline(always)]
    pub fn toward(self, next: Self, place: f64) -> Self {
        Self { place, log: self.log + self.slope_to(next) * (place - self.place) }
    }
}

/// Adds `change` to the log density through `knots`, of which there are two or more, in order.
/// It is evaluated exactly at any new knots, so it may be far sharper than the old ones can show.
/// The highest knot of the result is at 0.
pub fn redraw(knots: &[Knot], change: impl Fn(f64) -> f64) -> Vec<Knot> {
    let changed = |Knot { place, log }| Knot { place, log: log + change(place) };
    let mut drawn = Vec::with_capacity(2 * knots.len());
    drawn.extend(knots.iter().copied().map(changed));
    let (mut finer, mut judge) = (Vec::new(), Judge::default());
    loop {
        if !judge.weigh(&mut drawn) || drawn.len() >= ENOUGH_KNOTS {
            return judge.thinned(&drawn);
        }
        let (mut old, mut copied) = (0, 0);
        finer.reserve(2 * drawn.len());
        for (cell, _) in judge.errors.iter().enumerate().filter(|(_, error)| is_too_large(**error))
        {
            let middle = 0.5 * (drawn[cell].place + drawn[cell + 1].place);
            while knots[old + 1].place < middle {
                old += 1;
            }
            finer.extend_from_slice(&drawn[copied..=cell]);
            finer.push(changed(knots[old].toward(knots[old + 1], middle)));
            copied = cell + 1;
        }
        finer.extend_from_slice(&drawn[copied..]);
        std::mem::swap(&mut drawn, &mut finer);
        finer.clear();
    }
}

#[inline(always)]
fn is_too_large(error: f64) -> bool {
    error > TOLERANCE * TOLERANCE
}

/// The square of the weighted error of a cell, in which the density may `sag` below the truth.
/// Its `width` is over the total mass.
#[inline(always)]
fn error(width: f64, height: f64, sag: f64) -> f64 {
    let sag = (sag + FUTURE_SAG * width * width).at_most(MOST_SAG);
    sag * sag * width * height
}

/// Tells which knots are missing, and which are not needed. Its loops have no branches, so that
/// the compiler can use vectors.
#[derive(Default)]
struct Judge {
    peak: f64,
    /// The density at each knot, with a peak of 1.
    heights: Vec<f64>,
    widths: Vec<f64>,
    /// The slope of the log density in each cell, between two that are huge.
    slopes: Vec<f64>,
    /// That of each cell, or 0 for one that cannot be split.
    errors: Vec<f64>,
    /// 1 over the total mass.
    scale: f64,
}

impl Judge {
    /// Cuts the tails off, measures the rest, and returns whether some cell is too wide.
    fn weigh(&mut self, knots: &mut Vec<Knot>) -> bool {
        let peak = knots.iter().fold(f64::MIN, |peak, knot| Lanes::max(peak, knot.log));
        let matters = |knot: &Knot| knot.log >= peak - TAIL_DEPTH;
        knots.truncate(knots.iter().rposition(matters).unwrap_or(0) + 2);
        knots.drain(..knots.iter().position(matters).unwrap_or(0).saturating_sub(1));

        let (Self { heights, widths, slopes, errors, .. }, cells) = (&mut *self, knots.len() - 1);
        for column in [&mut *heights, widths, slopes, errors] {
            column.reserve((2 * cells).saturating_sub(column.len()));
            column.resize(cells + 2, 0.0);
        }
        errors.truncate(cells);
        (slopes[0], slopes[cells + 1]) = (f64::MAX, f64::MAX);
        let (scale, too_wide) = peak.enter(
            #[inline(always)]
            || {
                let (knots, heights) = (&knots[..cells + 1], &mut heights[..cells + 1]);
                let (widths, errors) = (&mut widths[..cells], &mut errors[..cells]);
                let slopes = &mut slopes[..cells + 2];
                for (height, knot) in heights.iter_mut().zip(knots) {
                    *height = exp((knot.log - peak).at_least(-200.0));
                }
                for cell in 0..cells {
                    widths[cell] = knots[cell + 1].place - knots[cell].place;
                    slopes[cell + 1] = knots[cell].slope_to(knots[cell + 1]);
                }
                let mut trapezia = 0.0;
                for cell in 0..cells {
                    trapezia += widths[cell] * (heights[cell] + heights[cell + 1]);
                }
                let (scale, mut too_wide) = (2.0 / trapezia, false);
                for cell in 0..cells {
                    // A concave function lies under the lines of the neighbouring cells, which
                    // bounds its sag.
                    let (width, slope) = (widths[cell], slopes[cell + 1]);
                    let bend =
                        Lanes::min((slopes[cell] - slope).abs(), (slopes[cell + 2] - slope).abs());
                    let height = Lanes::max(heights[cell], heights[cell + 1]);
                    errors[cell] =
                        error(width * scale, height, 0.25 * width * bend).only(width > LEAST_CELL);
                    too_wide |= is_too_large(errors[cell]);
                }
                (scale, too_wide)
            },
        );
        (self.peak, self.scale) = (peak, scale);
        too_wide
    }

    /// Leaves out knots that add little, but never the peak, nor two in a row.
    fn thinned(mut self, knots: &[Knot]) -> Vec<Knot> {
        let (peak, inner) = (self.peak, knots.len() - 2);
        let (errors, heights) = (&mut self.errors[..inner], &self.heights[..inner + 2]);
        peak.enter(
            #[inline(always)]
            || {
                let (knots, heights) = (&knots[..errors.len() + 2], &heights[..errors.len() + 2]);
                for (at, without) in errors.iter_mut().enumerate() {
                    let (before, knot, after) = (knots[at], knots[at + 1], knots[at + 2]);
                    let sag = (knot.log - before.toward(after, knot.place).log).abs();
                    let height =
                        Lanes::max(Lanes::max(heights[at], heights[at + 1]), heights[at + 2]);
                    let error = error((after.place - before.place) * self.scale, height, sag);
                    *without = if (knot.log < peak) & (sag < MOST_SAG) { error } else { f64::MAX };
                }
            },
        );
        let lowered = |knot: Knot| Knot { log: knot.log - peak, ..knot };
        let (mut kept, mut count, mut spare) = (vec![lowered(knots[0]); knots.len()], 1, false);
        for (&knot, &without) in knots[1..].iter().zip(&*errors) {
            // Well under the tolerance, or the next outcome would put the knot back.
            spare = !spare & (without < TOLERANCE * TOLERANCE / 8.0);
            kept[count] = lowered(knot);
            count += usize::from(!spare);
        }
        kept[count] = lowered(knots[inner + 1]);
        kept.truncate(count + 1);
        kept
    }
}
