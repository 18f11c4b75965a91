//! What is expected of a curve before the evidence.

use super::gaussian::Gaussian;
use super::grid::{KNOTS, square};
use super::shape::Shape;

/// A belief centred on the curve through (`amount`, `rate`) whose odds grow as the root of the
/// amount, as those of most caches roughly do. Its slope is uncertain by a smooth factor, and
/// by jumps, which are allowed to be large where the `last` fit found them to be,
/// and around `cliff_near`.
pub fn prior(
    last: &Shape,
    (amount, rate): (f64, f64),
    scale: f64,
    cliff_near: Option<f64>,
) -> Gaussian {
    let Shape { grid, rates, .. } = last;
    let odds = rate / (1.0 - rate);
    let mean: [f64; KNOTS] =
        std::array::from_fn(|knot| 1.0 - 1.0 / (1.0 + odds * (grid.0[knot] / amount).sqrt()));
    // Of the rise from the knot before: the deviation of its smooth part, the correlation of that
    // with the one before, and the variance of its jump. The first "rise" is the curve's level.
    let (mut smooth, mut link, mut jump) = ([0.0; KNOTS], [0.0; KNOTS], [0.25; KNOTS]);
    for knot in 1..KNOTS {
        let (low, high) = (grid.0[knot - 1], grid.0[knot]);
        let width = 2.0 * (high - low) / (high + low);
        let usual = mean[knot] - mean[knot - 1] + 0.1 * scale * width;
        let found = rates[knot] - rates[knot - 1];
        smooth[knot] = 0.5 * usual + 0.3 * found;
        link[knot] = libm::exp(-width);
        jump[knot] = 0.05 * square(usual) / width + 0.3 * square(found);
    }
    if let Some(knot) = cliff_near.map(|amount| grid.nearest(amount)) {
        for variance in jump.iter_mut().take(knot + 4).skip(knot.saturating_sub(2)) {
            *variance += square(scale);
        }
    }
    let mut covariance = [[0.0; KNOTS]; KNOTS];
    for first in 0..KNOTS {
        covariance[first][first] = square(smooth[first]) + jump[first];
        let mut reach = smooth[first];
        for second in first + 1..KNOTS {
            reach *= link[second];
            covariance[first][second] = reach * smooth[second];
            covariance[second][first] = reach * smooth[second];
        }
    }
    // From rises to values: running sums along both axes.
    let mut above = [0.0; KNOTS];
    for row in &mut covariance {
        let mut left = 0.0;
        for (cell, above) in row.iter_mut().zip(&mut above) {
            left += *cell;
            *above += left;
            *cell = *above;
        }
    }
    Gaussian { mean, covariance }
}

/// Confines a belief to curves that rise, from at least 0 to at most 1.
/// The prior rises already, so strict bounds on so many small steps would make it too steep.
pub fn confine(belief: &mut Gaussian) {
    for knot in 1..KNOTS {
        belief.require(&[(knot, 1.0), (knot - 1, -1.0)], 0.0, 0.4);
    }
    belief.require(&[(0, 1.0)], 0.0, 0.3);
    belief.require(&[(KNOTS - 1, -1.0)], -1.0, 0.3);
}
