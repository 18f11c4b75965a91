//! What a tally says of the response around each particle's curve.
//!
//! The response is a Dirichlet process centred on the curve (Antoniak, 1974), so with enough data
//! it can take any shape. From one amount to the next, a share of the runs that are left is met: the
//! *hazard*. Each hazard is the curve's own plus noise, in proportion to the roughness. A Kalman
//! filter goes up the amounts and gives the likelihood, and a smoother comes back down.

use super::shapes::{Column, PARTICLES, Shapes, each};
use super::tally::{Tally, ln_amount};
use crate::lanes::single::{ln, max, min};

/// No outcome is taken to be less likely than this, so that one outlier cannot rule out every curve.
const LEAST_CHANCE: f32 = 1e-7;
/// Single precision cannot weigh more trials than this at one amount.
const MOST_TRIALS: f64 = 1e6;
/// Where the curve is flat the response may still rise, as a staircase does: by this much of the
/// roughness for each factor of e in the amount, times the rate plus the floor that follows.
const FLAT_NOISE: f32 = 0.3;
const FLAT_FLOOR: f32 = 0.05;

/// Binomial counts, in the form in which they are weighed.
#[derive(Clone, Copy)]
struct Counts {
    successes: f32,
    failures: f32,
    rate: f32,
    rest: f32,
    inverse_trials: f32,
    /// The variance of one trial, by these counts alone.
    variance: f32,
}

impl Counts {
    fn new(successes: f64, failures: f64) -> Option<Self> {
        let all = successes + failures;
        let (trials, smoothed) = (all.min(MOST_TRIALS), (successes + 0.5) / (all + 1.0));
        (all > 1e-9).then(|| Self {
            successes: (trials * successes / all) as f32,
            failures: (trials * failures / all) as f32,
            rate: (successes / all) as f32,
            rest: (failures / all) as f32,
            inverse_trials: (1.0 / trials) as f32,
            variance: (smoothed * (1.0 - smoothed)).max(0.5 / MOST_TRIALS) as f32,
        })
    }
}

/// An amount at which the filter stops.
pub struct Node {
    pub amount: f64,
    ln_amount: f32,
    /// Of the runs that outlasted the node before, those that finished by this one and the rest.
    finishes: Option<Counts>,
    outcomes: Option<Counts>,
}

/// A node at each amount that the tally holds, and at each of `more`.
pub fn nodes(tally: &Tally, mut more: Vec<f64>) -> Vec<Node> {
    let (outcomes, stopped) = (tally.outcomes.all(), tally.stopped.all());
    more.extend(outcomes.iter().chain(stopped).map(|bin| bin.amount));
    more.extend(tally.needs.iter().flat_map(|range| [range.low, range.high]));
    more.sort_unstable_by(f64::total_cmp);
    more.dedup();
    let (mut outcomes, mut stopped) = (outcomes.iter().peekable(), stopped.iter().peekable());
    let (mut needs, all_finished) = (tally.needs.iter().peekable(), tally.finished());
    let (mut unstopped, mut whole_ranges, mut finished) = (tally.stopped.trials(), 0.0, 0.0);
    let node = |amount: f64| {
        while let Some(range) = needs.next_if(|range| range.high <= amount) {
            whole_ranges += range.count;
        }
        let begun = needs.peek().filter(|range| range.low < amount).map_or(0.0, |range| {
            let [part, whole] = [amount, range.high].map(|end| libm::log(end / range.low));
            range.count * part / whole
        });
        let before = std::mem::replace(&mut finished, whole_ranges + begun);
        let finishes =
            Counts::new(finished - before, (all_finished - finished + unstopped).max(0.0));
        unstopped -= stopped.next_if(|bin| bin.amount <= amount).map_or(0.0, |bin| bin.failures);
        let own = outcomes.next_if(|bin| bin.amount <= amount);
        let outcomes = own.and_then(|bin| Counts::new(bin.successes, bin.failures));
        Node { amount, ln_amount: ln_amount(amount), finishes, outcomes }
    };
    more.into_iter().map(node).collect()
}

/// What is believed of a chance, for each particle.
#[derive(Clone, Copy)]
pub struct Chance {
    pub mean: Column,
    /// 1 - mean, which single precision would lose near 1.
    rest: Column,
    pub variance: Column,
}

/// Minus the log-likelihood so far is `misfit` less half the logarithm of `narrowing`.
struct Evidence {
    misfit: Column,
    narrowing: Column,
}

impl Chance {
    /// A Kalman update. The likelihood is Laplace's approximation, which is exact with no variance.
    #[inline(always)]
    fn update(&mut self, counts: &Counts, evidence: &mut Evidence) {
        for at in 0..PARTICLES {
            let (mean, rest, variance) = (self.mean[at], self.rest[at], self.variance[at]);
            let noise = max(counts.variance, mean * rest) * counts.inverse_trials;
            let precision = 1.0 / (variance + noise);
            let (gain, kept) = (variance * precision, noise * precision);
            let residual = counts.rate * rest - counts.rest * mean;
            self.mean[at] = gain.mul_add(counts.rate, kept * mean);
            self.rest[at] = gain.mul_add(counts.rest, kept * rest);
            self.variance[at] = variance * kept;
            evidence.misfit[at] =
                (0.5 * residual * precision).mul_add(residual * gain, evidence.misfit[at]);
            evidence.narrowing[at] = max(evidence.narrowing[at] * kept, 1e-30);
        }
        let sides = [
            (counts.successes, counts.rate, &self.mean),
            (counts.failures, counts.rest, &self.rest),
        ];
        for (count, seen, chances) in sides {
            if seen > 1e-20 {
                let inverse = 1.0 / seen;
                for (misfit, &chance) in evidence.misfit.iter_mut().zip(chances) {
                    *misfit = (-count).mul_add(ln(max(chance, LEAST_CHANCE) * inverse), *misfit);
                }
            }
        }
    }
}

struct Filter<'a> {
    shapes: &'a Shapes,
    /// The curves' own chances at the last node, and its amount.
    curve: (Column, Column),
    ln_amount: Option<f32>,
    rate: Chance,
    evidence: Evidence,
}

impl<'a> Filter<'a> {
    #[inline(always)]
    fn new(shapes: &'a Shapes) -> Self {
        let (zeros, ones) = ([0.0; PARTICLES], [1.0; PARTICLES]);
        let rate = Chance { mean: zeros, rest: ones, variance: zeros };
        let evidence = Evidence { misfit: zeros, narrowing: ones };
        Self { shapes, curve: (zeros, ones), ln_amount: None, rate, evidence }
    }

    /// Moves on to a node, but does not yet take in its outcomes. Gives the hazard on the way.
    #[inline(always)]
    fn advance(&mut self, node: &Node) -> Chance {
        let width =
            self.ln_amount.replace(node.ln_amount).map_or(1.0, |last| node.ln_amount - last);
        let (flat_noise, mut hazard) = (FLAT_NOISE * min(max(width, 0.0), 2.0), self.rate);

        for at in 0..PARTICLES {
            let (rate, rest) = self.shapes.chances(at, node.ln_amount);
            let (last_rate, last_rest) = (self.curve.0[at], self.curve.1[at]);
            let (rest, inverse) = (min(max(rest, LEAST_CHANCE), last_rest), 1.0 / last_rest);
            let (met, left) =
                (max(rate * last_rest - last_rate * rest, 0.0) * inverse, rest * inverse);
            let noise = flat_noise.mul_add(rate + FLAT_FLOOR, met) * left * inverse;
            (hazard.mean[at], hazard.rest[at]) = (met, left);
            hazard.variance[at] = min(self.shapes.roughness[at] * noise, 0.25);
            (self.curve.0[at], self.curve.1[at]) = (rate, rest);
        }
        if let Some(finishes) = &node.finishes {
            hazard.update(finishes, &mut self.evidence);
        }
        let Chance { mean, rest, variance } = &mut self.rate;
        for at in 0..PARTICLES {
            let (before, left) = (rest[at], hazard.rest[at]);
            (mean[at], rest[at]) =
                (before.mul_add(hazard.mean[at], mean[at]), max(before * left, LEAST_CHANCE));
            let carried = variance[at] * left * left;
            variance[at] = max((before * before).mul_add(hazard.variance[at], carried), 1e-22);
        }
        hazard
    }

    #[inline(always)]
    fn observe(&mut self, node: &Node) {
        if let Some(outcomes) = &node.outcomes {
            self.rate.update(outcomes, &mut self.evidence);
        }
    }
}

/// By how much each particle's log-likelihood falls short of that of the rates that were seen.
#[inline(always)]
pub fn misfits(shapes: &Shapes, nodes: &[Node]) -> Column {
    let mut filter = Filter::new(shapes);
    // The logarithm waits for a few nodes, as long as the product cannot underflow.
    for some in nodes.chunks(6) {
        for node in some {
            filter.advance(node);
            filter.observe(node);
        }
        let Evidence { misfit, narrowing } = &mut filter.evidence;
        *misfit = each!(|at| misfit[at] - 0.5 * ln(narrowing[at]));
        *narrowing = [1.0; PARTICLES];
    }
    filter.evidence.misfit
}

/// The rate at each node, given all of them (Rauch, Tung and Striebel, 1965).
#[inline(always)]
pub fn smooth(shapes: &Shapes, nodes: &[Node]) -> Vec<Chance> {
    let mut filter = Filter::new(shapes);
    let (mut rates, mut predictions) =
        (Vec::with_capacity(nodes.len()), Vec::with_capacity(nodes.len()));
    for node in nodes {
        let left = filter.advance(node).rest;
        predictions.push(Chance { rest: left, ..filter.rate });
        filter.observe(node);
        rates.push(filter.rate);
    }
    for next in (1..nodes.len()).rev() {
        let (after, predicted, own) = (rates[next], &predictions[next], &mut rates[next - 1]);
        for at in 0..PARTICLES {
            let gain = own.variance[at] * predicted.rest[at] / predicted.variance[at];
            own.mean[at] += gain * (after.mean[at] - predicted.mean[at]);
            let narrowed = gain * gain * (after.variance[at] - predicted.variance[at]);
            own.variance[at] = max(own.variance[at] + narrowed, 0.0);
        }
    }
    rates
}
