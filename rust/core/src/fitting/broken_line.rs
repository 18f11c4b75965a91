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

use std::ops::Range;

use crate::lanes::{self, Lanes, on_eight_lanes};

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

/// The samples between two knots, as the squared error of a straight segment over them.
#[derive(Clone, Copy, Default)]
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
    fn add(&mut self, sample: &ObservedRate, position: f64) {
        let (across, up) = (position - self.position, sample.rate - self.rate);
        let share = sample.precision / (self.precision + sample.precision);
        let weight = self.precision * share;
        self.precision += sample.precision;
        self.position += share * across;
        self.rate += share * up;
        self.positions += weight * across * across;
        self.products += weight * across * up;
        self.rates += weight * up * up;
    }

    /// The same samples under a longer segment, of which the old one is `share`.
    fn lengthened(self, share: f64) -> Self {
        let (position, products) = (self.position * share, self.products * share);
        Self { position, products, positions: self.positions * share * share, ..self }
    }

    #[inline(always)]
    fn log_likelihood<V: Lanes>(&self, start: V, rise: V) -> V {
        let miss = rise.mul_add(rise.splat(self.position), start - self.rate);
        let tilt = rise.mul_add(rise.splat(-0.5 * self.positions), rise.splat(self.products));
        let fixed = rise.mul_add(tilt, rise.splat(-0.5 * self.rates));
        (miss * miss).mul_add(rise.splat(-0.5 * self.precision), fixed)
    }
}

/// The segments that end at a knot, one from each earlier knot, in a list of all segments.
fn ending_at(knot: usize) -> Range<usize> {
    knot * knot.saturating_sub(1) / 2..knot * (knot + 1) / 2
}

/// All segments. `samples` lie above the first knot.
fn segments(mut samples: &[ObservedRate], knots: &[BandedKnot]) -> Vec<Residuals> {
    let mut segments = Vec::with_capacity(ending_at(knots.len()).start);
    for knot in 1..knots.len() {
        let (before, to) = (knots[knot - 1].amount, knots[knot].amount);
        let further;
        (further, samples) = samples.split_at(samples.partition_point(|s| s.amount <= to));
        segments.extend_from_within(ending_at(knot - 1));
        segments.push(Residuals::default());
        for (segment, from) in segments[ending_at(knot)].iter_mut().zip(knots) {
            let position = |amount: f64| (amount - from.amount) / (to - from.amount);
            *segment = segment.lengthened(position(before));
            further.iter().for_each(|sample| segment.add(sample, position(sample.amount)));
        }
    }
    segments
}

/// A level of a knot at which lines bend, and the log of their total weight up to there.
#[derive(Clone, Copy)]
struct Bend {
    rate: f64,
    weight: f64,
}

/// The lines on one axis. The first `LEVELS` lanes are the levels at which a segment ends.
struct BrokenLines<'a, V, const LEVELS: usize> {
    knots: &'a [BandedKnot],
    bends: Vec<Bend>,
    /// For each knot, where its bends lie among them.
    own_bends: Vec<Range<usize>>,
    /// Knot by knot, the share of the lines at each level that come from each earlier bend.
    shares: Vec<V>,
}

impl<'a, V: Lanes, const LEVELS: usize> BrokenLines<'a, V, LEVELS> {
    /// The rates that a line may have at a knot, evenly spaced across the band.
    #[inline(always)]
    fn levels(zero: V, knot: &BandedKnot) -> V {
        let share = (zero.lane_numbers() / (LEVELS - 1) as f64).at_most(1.0);
        // In this form, no level is lower than the same level of a band that lies lower.
        (zero.splat(1.0) - share) * knot.lower + share * knot.upper
    }

    /// Records the bends of the next knot.
    #[inline(always)]
    fn push(&mut self, count: usize, rates: V, weights: V) {
        let (first, rates, weights) = (self.bends.len(), rates.to_array(), weights.to_array());
        self.bends.extend((0..count).map(|at| Bend { rate: rates[at], weight: weights[at] }));
        self.own_bends.push(first..self.bends.len());
    }

    /// The pass from the left.
    #[inline(always)]
    fn weigh(zero: V, samples: &[ObservedRate], knots: &'a [BandedKnot]) -> Self {
        let (unfunded, samples) = samples.split_at(samples.partition_point(|s| s.amount <= 0.0));
        let segments = segments(samples, knots);
        let mut lines = Self {
            knots,
            bends: Vec::with_capacity(knots.len() * LEVELS),
            own_bends: Vec::with_capacity(knots.len()),
            shares: Vec::with_capacity(segments.len() * LEVELS),
        };
        let (mut at_zero, rates) = (Residuals::default(), Self::levels(zero, &knots[0]));
        unfunded.iter().for_each(|sample| at_zero.add(sample, 0.0));
        let count = if knots[0].lower == knots[0].upper { 1 } else { LEVELS };
        lines.push(count, rates, at_zero.log_likelihood(rates, zero));
        for (knot, here) in knots.iter().enumerate().skip(1) {
            lines.arrive(zero, here, &segments[ending_at(knot)]);
        }
        lines
    }

    /// Weighs the lines that reach the next knot, by a segment from each knot before it.
    #[inline(always)]
    fn arrive(&mut self, zero: V, here: &BandedKnot, segments: &[Residuals]) {
        let (rates, never) = (Self::levels(zero, here), zero.splat(f64::NEG_INFINITY));
        let (first, mut best) = (self.shares.len(), never);
        self.shares.resize(first + self.bends.len(), zero);
        let shares = &mut self.shares[first..];
        for (&segment, own) in segments.iter().zip(&self.own_bends) {
            for (share, bend) in shares[own.clone()].iter_mut().zip(&self.bends[own.clone()]) {
                let start = zero.splat(bend.rate);
                let weight = segment.log_likelihood(start, rates - start) + bend.weight;
                *share = V::select(start.le(rates), weight, never);
                best = best.max(*share);
            }
        }
        let (mut total, spacing) = (zero, (here.upper - here.lower) / (LEVELS - 1) as f64);
        for (from, own) in self.knots.iter().zip(&self.own_bends) {
            // A rise cannot be told from 0 more finely than the levels are spaced.
            let typical = TYPICAL_RISE * (1.0 - from.amount / here.amount) + 0.5 * spacing;
            for (share, bend) in shares[own.clone()].iter_mut().zip(&self.bends[own.clone()]) {
                let (behind, shifted) =
                    (*share - best, (rates - bend.rate).at_least(0.0) + typical);
                let prior = zero.splat(typical) / (shifted * shifted);
                let weight = lanes::rough_exp(behind.at_least(-NEGLIGIBLE)) * prior;
                *share = weight.only(zero.splat(-NEGLIGIBLE).lt(behind));
                total = total + *share;
            }
        }
        let scale = total.recip();
        for share in shares {
            *share = *share * scale;
        }
        let chance = spacing.max(f64::EPSILON) * BENDS / self.knots.len() as f64;
        self.push(LEVELS, rates, best + lanes::ln(total * chance));
    }

    /// The pass from the right. It gives the log of the total weight of the lines, and their mean.
    #[inline(always)]
    fn average(mut self, zero: V) -> (f64, Vec<f64>) {
        let (knots, last) = (self.knots, self.knots.len() - 1);
        let ends = &self.bends[self.own_bends[last].clone()];
        let best = ends.iter().map(|end| end.weight).fold(f64::NEG_INFINITY, f64::max);
        // The chance of each bend, by the level of the next. At the last knot a line ends.
        let (mut onward, mut total) = (vec![zero; self.bends.len()], 0.0);
        for (end, own) in ends.iter().zip(&mut onward[self.own_bends[last].clone()]) {
            *own.lane_mut(0) = libm::exp(end.weight - best);
            total += *own.lane_mut(0);
        }
        let mut rates = vec![0.0; knots.len()];
        for (knot, here) in knots.iter().enumerate().rev() {
            let (mut chances, levels) = (zero, Self::levels(zero, here));
            for (level, own) in onward[self.own_bends[knot].clone()].iter().enumerate() {
                *chances.lane_mut(level) = own.sum();
            }
            if knot == 0 {
                rates[0] = (chances * levels).sum();
            }
            let first = self.shares.len() - self.own_bends[knot].start;
            for (from, own) in self.own_bends[..knot].iter().enumerate() {
                let (mut flow, mut starts) = (zero, zero);
                for bend in own.clone() {
                    let chance = chances * self.shares[first + bend];
                    (onward[bend], flow) = (onward[bend] + chance, flow + chance);
                    starts = chance.mul_add(zero.splat(self.bends[bend].rate), starts);
                }
                let (start, origin) = (starts.sum(), knots[from].amount);
                let slope = ((flow * levels).sum() - start) / (here.amount - origin);
                for (rate, passed) in rates[from + 1..=knot].iter_mut().zip(&knots[from + 1..]) {
                    *rate += start + slope * (passed.amount - origin);
                }
            }
            self.shares.truncate(first);
        }
        rates.iter_mut().for_each(|rate| *rate /= total);
        (best + libm::log(total), rates)
    }
}

/// The mean rate at each knot, with 6 levels or 16 fine ones. The first knot is at amount 0, and
/// amounts and bands ascend.
pub(super) fn mean(samples: &[ObservedRate], knots: &[BandedKnot], is_fine: bool) -> Vec<f64> {
    let mean_on_axis = |samples: &[ObservedRate], knots: &[BandedKnot]| {
        on_eight_lanes!(|zero| match is_fine {
            true => {
                let zero = lanes::Pair::of(zero);
                BrokenLines::<_, 16>::weigh(zero, samples, knots).average(zero)
            }
            false => BrokenLines::<_, 6>::weigh(zero, samples, knots).average(zero),
        })
    };
    let (weight, straight) = mean_on_axis(samples, knots);
    let root = |amount: f64| amount.sqrt().sqrt();
    let samples: Vec<_> =
        samples.iter().map(|&s| ObservedRate { amount: root(s.amount), ..s }).collect();
    let rooted: Vec<_> =
        knots.iter().map(|&k| BandedKnot { amount: root(k.amount), ..k }).collect();
    // Amounts a few bits apart can have the same root.
    if rooted.windows(2).any(|pair| pair[0].amount >= pair[1].amount) {
        return straight;
    }
    let (rival, bowed) = mean_on_axis(&samples, &rooted);
    let share = 1.0 / (1.0 + libm::exp(weight - rival));
    straight.iter().zip(bowed).map(|(rate, other)| rate + share * (other - rate)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A line's weight, straight from its definition. `bends` are knots, each with its rate.
    fn weight(samples: &[ObservedRate], knots: &[BandedKnot], bends: &[(usize, f64)]) -> f64 {
        let prior = bends.windows(2).map(|pair| {
            let (from, to, rise) = (knots[pair[0].0], knots[pair[1].0], pair[1].1 - pair[0].1);
            let spacing = (to.upper - to.lower) / 5.0;
            let typical = TYPICAL_RISE * (1.0 - from.amount / to.amount) + 0.5 * spacing;
            let chance = spacing * BENDS / knots.len() as f64;
            if rise < 0.0 { 0.0 } else { chance * typical / (rise + typical).powi(2) }
        });
        let error =
            |s: &ObservedRate| s.precision * (rate(knots, bends, s.amount) - s.rate).powi(2);
        prior.product::<f64>() * (-0.5 * samples.iter().map(error).sum::<f64>()).exp()
    }

    fn rate(knots: &[BandedKnot], bends: &[(usize, f64)], amount: f64) -> f64 {
        let pair = bends.windows(2).find(|pair| amount <= knots[pair[1].0].amount).unwrap();
        let (from, to) = (knots[pair[0].0].amount, knots[pair[1].0].amount);
        pair[0].1 + (pair[1].1 - pair[0].1) * (amount - from) / (to - from)
    }

    #[test]
    fn the_two_passes_agree_with_a_list_of_every_line() {
        let knots = [(0.0, 0.0, 0.21), (1.0, 0.03, 0.47), (2.5, 0.17, 0.83), (7.0, 0.41, 0.97)]
            .map(|(amount, lower, upper)| BandedKnot { amount, lower, upper });
        let samples = [(0.0, 0.1), (0.4, 0.3), (1.0, 0.2), (2.0, 0.6), (3.0, 0.5), (7.0, 0.8)]
            .map(|(amount, rate)| ObservedRate { amount, rate, precision: 20.0 + 9.0 * amount });
        let (mut total, mut sums) = (0.0, [0.0; 4]);
        // A digit for each knot: its level, or 6 where the line passes without bending.
        for code in 0..7usize.pow(4) {
            let levels = [0, 1, 2, 3].map(|knot| code / 7usize.pow(knot) % 7);
            let bend = |knot: usize| {
                let BandedKnot { lower, upper, .. } = knots[knot];
                (knot, lower + (upper - lower) * levels[knot] as f64 / 5.0)
            };
            let bends: Vec<_> = (0..4).filter(|&knot| levels[knot] < 6).map(bend).collect();
            if levels[0] < 6 && levels[3] < 6 {
                let weight = weight(&samples, &knots, &bends);
                total += weight;
                (0..4).for_each(|at| sums[at] += weight * rate(&knots, &bends, knots[at].amount));
            }
        }
        let (log_total, rates) = on_eight_lanes!(|zero| BrokenLines::<_, 6>::weigh(
            zero, &samples, &knots
        )
        .average(zero));
        assert!((log_total - total.ln()).abs() < 1e-4, "{log_total} {}", total.ln());
        assert!(rates.iter().zip(sums).all(|(rate, sum)| (rate - sum / total).abs() < 1e-5));
    }
}
