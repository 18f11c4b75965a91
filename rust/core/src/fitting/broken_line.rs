//! The mean of all rising broken lines, each weighted by how well it explains the log.
//!
//! A line may bend at any knot, and each bend costs it some weight. So the mean is straight where
//! the log allows, steep where the log insists, and rounded where it cannot tell. One lucky row at
//! an end barely moves it. With a few levels allowed at each knot, the sum over all lines is exact:
//! a pass from the left weighs them, and a pass from the right averages them.
//!
//! Lines are drawn on two axes: the amount, and its fourth root. Returns that diminish slowly, as
//! a cache's or a solver's do, are nearly straight on the second, and would need many bends on the
//! first.

use crate::{Interrupt, Result};

/// The bends that a line has before any data is seen, roughly.
const BENDS: f64 = 3.0;
/// The median rise of a segment that starts at amount 0. A segment that adds a tenth to the
/// amount has a tenth of it, so returns are expected to diminish. The tail is heavy, for cliffs.
const TYPICAL_RISE: f64 = 0.5;
/// A line whose log-weight is this far below the best is left out.
const NEGLIGIBLE: f64 = 12.0;

/// An observed rate, and one over its variance.
#[derive(Clone, Copy)]
pub(super) struct ObservedRate {
    pub amount: f64,
    pub rate: f64,
    pub precision: f64,
}

/// A place where a line may bend, and the band that it stays in there.
#[derive(Clone, Copy)]
pub(super) struct BandedKnot {
    pub amount: f64,
    pub lower: f64,
    pub upper: f64,
}

impl BandedKnot {
    fn spacing(&self, levels: usize) -> f64 {
        (self.upper - self.lower) / (levels - 1) as f64
    }

    /// The rates that a line may have here, evenly spaced across the band.
    fn levels<const LEVELS: usize>(&self) -> [f64; LEVELS] {
        let share = |level| level as f64 / (LEVELS - 1) as f64;
        // In this form, no level is lower than the same level of a band that lies lower.
        std::array::from_fn(|at| self.lower * (1.0 - share(at)) + self.upper * share(at))
    }
}

/// The samples between two knots, as the squared error of a straight segment over them.
#[derive(Default)]
struct Residuals {
    precision: f64,
    /// The weighted means of the position, from 0 to 1, and of the rate.
    position: f64,
    rate: f64,
    /// Weighted sums of products of the deviations from those means.
    positions: f64,
    products: f64,
    rates: f64,
}

impl Residuals {
    /// Welford's updates, as plain sums of squares would cancel with a billion trials.
    fn over(samples: &[ObservedRate], from: f64, to: f64) -> Self {
        let mut sums = Self::default();
        let first = samples.partition_point(|sample| sample.amount <= from);
        for sample in samples[first..].iter().take_while(|sample| sample.amount <= to) {
            let across = (sample.amount - from) / (to - from) - sums.position;
            let up = sample.rate - sums.rate;
            let share = sample.precision / (sums.precision + sample.precision);
            let weight = sums.precision * share;
            sums.precision += sample.precision;
            sums.position += share * across;
            sums.rate += share * up;
            sums.positions += weight * across * across;
            sums.products += weight * across * up;
            sums.rates += weight * up * up;
        }
        sums
    }

    fn log_likelihood(&self, start: f64, rise: f64) -> f64 {
        let miss = start + rise * self.position - self.rate;
        let tilt = rise * (rise * self.positions - 2.0 * self.products);
        -0.5 * (self.precision * miss * miss + tilt + self.rates)
    }
}

struct BrokenLines<'a, const LEVELS: usize> {
    knots: &'a [BandedKnot],
    levels: Vec<[f64; LEVELS]>,
    /// For each knot, the segment from each earlier knot.
    segments: Vec<Vec<Residuals>>,
    /// The log of the total weight of the lines that bend, or end, at each knot and level.
    weights: Vec<[f64; LEVELS]>,
}

impl<const LEVELS: usize> BrokenLines<'_, LEVELS> {
    /// Appends to `shares` the weight that reaches a level of a knot from each earlier knot and
    /// level, scaled to sum to 1, and returns the log of their total.
    fn arrivals(&self, knot: usize, level: usize, shares: &mut Vec<[f64; LEVELS]>) -> f64 {
        let (here, rate) = (&self.knots[knot], self.levels[knot][level]);
        let first = shares.len();
        shares.extend(self.segments[knot].iter().enumerate().map(|(from, segment)| {
            std::array::from_fn(|at| {
                let start = self.levels[from][at];
                let weight = self.weights[from][at] + segment.log_likelihood(start, rate - start);
                if start <= rate { weight } else { f64::NEG_INFINITY }
            })
        }));
        let shares = &mut shares[first..];
        let best = shares.as_flattened().iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let mut total = 0.0;
        for (from, row) in shares.iter_mut().enumerate() {
            let growth = 1.0 - self.knots[from].amount / here.amount;
            // A rise cannot be told from 0 more finely than the levels are spaced.
            let typical = TYPICAL_RISE * growth + 0.5 * here.spacing(LEVELS);
            for (share, start) in row.iter_mut().zip(self.levels[from]) {
                let shifted = rate - start + typical;
                let counts = *share - best > -NEGLIGIBLE;
                *share = if counts {
                    libm::exp(*share - best) * typical / (shifted * shifted)
                } else {
                    0.0
                };
                total += *share;
            }
        }
        shares.as_flattened_mut().iter_mut().for_each(|share| *share /= total);
        let chance = here.spacing(LEVELS).max(f64::EPSILON) * BENDS / self.knots.len() as f64;
        best + libm::log(total * chance)
    }
}

/// The mean rate at each knot. The first knot is at amount 0, and amounts and bands ascend.
pub(super) fn mean<const LEVELS: usize>(
    samples: &[ObservedRate],
    knots: &[BandedKnot],
    interrupt: &mut Interrupt,
) -> Result<Vec<f64>> {
    let (weight, straight) = mean_on_axis::<LEVELS>(samples, knots, interrupt)?;
    let root = |amount: f64| amount.sqrt().sqrt();
    let samples: Vec<_> =
        samples.iter().map(|&s| ObservedRate { amount: root(s.amount), ..s }).collect();
    let rooted: Vec<_> =
        knots.iter().map(|&k| BandedKnot { amount: root(k.amount), ..k }).collect();
    // Amounts a few bits apart can have the same root.
    if rooted.windows(2).any(|pair| pair[0].amount >= pair[1].amount) {
        return Ok(straight);
    }
    let (rival, bowed) = mean_on_axis::<LEVELS>(&samples, &rooted, interrupt)?;
    let share = 1.0 / (1.0 + libm::exp(weight - rival));
    Ok(straight.iter().zip(bowed).map(|(rate, other)| rate + share * (other - rate)).collect())
}

/// The log of the total weight of the lines, and their mean.
fn mean_on_axis<const LEVELS: usize>(
    samples: &[ObservedRate],
    knots: &[BandedKnot],
    interrupt: &mut Interrupt,
) -> Result<(f64, Vec<f64>)> {
    let segments = knots.iter().enumerate().map(|(knot, to)| {
        knots[..knot].iter().map(|from| Residuals::over(samples, from.amount, to.amount)).collect()
    });
    let levels: Vec<_> = knots.iter().map(BandedKnot::levels::<LEVELS>).collect();
    let unfunded = Residuals::over(samples, -1.0, 0.0);
    let mut first = levels[0].map(|rate| unfunded.log_likelihood(rate, 0.0));
    if knots[0].spacing(LEVELS) == 0.0 {
        first[1..].fill(f64::NEG_INFINITY);
    }
    let mut lines =
        BrokenLines { knots, levels, segments: segments.collect(), weights: vec![first] };
    let mut shares = Vec::with_capacity(LEVELS * knots.len() * (knots.len() - 1) / 2);
    for knot in 1..knots.len() {
        interrupt.advance(knot * LEVELS * LEVELS)?;
        let weights = std::array::from_fn(|level| lines.arrivals(knot, level, &mut shares));
        lines.weights.push(weights);
    }

    // The chance that the line bends, or ends, at each knot and level.
    let last = knots.len() - 1;
    let mut chances = vec![[0.0; LEVELS]; knots.len()];
    let best = lines.weights[last].into_iter().fold(f64::NEG_INFINITY, f64::max);
    let ends = lines.weights[last].map(|weight| libm::exp(weight - best));
    chances[last] = ends.map(|weight| weight / ends.iter().sum::<f64>());
    let mut rates = vec![0.0; knots.len()];
    for knot in (1..knots.len()).rev() {
        for (level, chance) in chances[knot].into_iter().enumerate().filter(|&(_, c)| c > 0.0) {
            let first = LEVELS * knot * (knot - 1) / 2 + level * knot;
            for (from, row) in shares[first..first + knot].iter().enumerate() {
                chances[from].iter_mut().zip(row).for_each(|(sum, share)| *sum += chance * share);
                let start = chance * dot(row, &lines.levels[from]);
                let end = chance * row.iter().sum::<f64>() * lines.levels[knot][level];
                let length = knots[knot].amount - knots[from].amount;
                for at in from + 1..=knot {
                    rates[at] +=
                        start + (end - start) * ((knots[at].amount - knots[from].amount) / length);
                }
            }
        }
    }
    rates[0] = dot(&chances[0], &lines.levels[0]);
    Ok((best + libm::log(ends.iter().sum()), rates))
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}
