//! A band for a job's success rate that assumes only that the rate never falls.
//!
//! Rows at smaller amounts succeed no more often than an amount does, so any stretch of them
//! bounds its rate from below, and rows at larger amounts bound it from above. The band takes the
//! tightest bound among stretches of many lengths. So it holds at a cliff, and opens out wherever
//! the log is thin.

use super::Counts;
use super::verdict::deviance;

/// Each stretch is about this many times as long as the last.
const GROWTH: f64 = 1.5;
/// A bound is found to within this share of its distance from the stretch's own rate.
const TOLERANCE: f64 = 0.01;
/// Where amounts rise after a failure and fall after a success, the largest are the largest
/// because they succeeded, and the least because they failed. So a bound that rests on the rows at
/// an end needs this much more deviance.
const END_MARGIN: f64 = 4.5;
/// The share of the bins over which that margin fades.
const END_SHARE: f64 = 0.25;

/// The deviance at which a stretch rules out a rate, with `beyond` bins between it and the end that
/// it leads away from. It grows with the bins, as the tightest of more stretches is more often too
/// tight by luck. It is set by simulation of flat curves, which are the hardest case.
pub(super) fn threshold(bins: usize, beyond: usize) -> f64 {
    let nearness = (1.0 - beyond as f64 / (END_SHARE * bins as f64)).max(0.0);
    5.0 + 0.4 * libm::log(bins as f64) + END_MARGIN * nearness
}

/// The greatest lower bound from the stretches that start with the first of `bins`.
pub(super) fn lower<'a>(bins: impl Iterator<Item = &'a Counts>, threshold: f64) -> f64 {
    tightest(bins.map(|bin| (bin.successes, bin.trials())), threshold)
}

/// The least upper bound from the stretches that start with the first of `bins`.
pub(super) fn upper<'a>(bins: impl Iterator<Item = &'a Counts>, threshold: f64) -> f64 {
    1.0 - tightest(bins.map(|bin| (bin.failures, bin.trials())), threshold)
}

fn tightest(counts: impl Iterator<Item = (f64, f64)>, threshold: f64) -> f64 {
    let (mut events, mut trials, mut due, mut best) = (0.0, 0.0, 0.0, 0.0_f64);
    let mut counts = counts.peekable();
    while let Some(count) = counts.next() {
        (events, trials) = (events + count.0, trials + count.1);
        if trials >= due || counts.peek().is_none() {
            best = raise(best, events, trials, threshold);
            due = GROWTH * trials;
        }
    }
    best
}

/// Raises a lower bound past the rates that a likelihood-ratio test rules out, by bisection.
fn raise(mut bound: f64, events: f64, trials: f64, threshold: f64) -> f64 {
    let seen = events / trials;
    let variance = |rate: f64| rate * (1.0 - rate);
    let is_ruled_out = |rate: f64| {
        // The deviance is the squared miss over the variance at some rate between the two, so the
        // least and the greatest of those settle most cases without a logarithm.
        let squares = trials * (seen - rate) * (seen - rate);
        squares > threshold * variance(0.5_f64.clamp(rate, seen))
            || (squares > threshold * variance(rate).min(variance(seen))
                && deviance(events, trials * rate)
                    + deviance(trials - events, trials * (1.0 - rate))
                    > threshold)
    };
    if seen <= bound || bound > 0.0 && !is_ruled_out(bound) {
        return bound;
    }
    let mut allowed = seen;
    while allowed - bound > TOLERANCE * (seen - bound) + f64::EPSILON {
        let middle = 0.5 * (bound + allowed);
        *(if is_ruled_out(middle) { &mut bound } else { &mut allowed }) = middle;
    }
    bound
}
