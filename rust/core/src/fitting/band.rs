//! A band for a job's success rate that assumes only that the rate never falls.
//!
//! Rows at smaller amounts succeed no more often than an amount does, so any stretch of them
//! bounds its rate from below, and rows at larger amounts bound it from above. The band takes the
//! tightest bound among stretches of many lengths. So it holds at a cliff, and opens out wherever
//! the log is thin.

use std::ops::Range;

use super::Counts;
use crate::lanes::single::vectorized;
use crate::lanes::{self, Lanes};

/// Each stretch is at least this many times as long as the last. At 1.5, rounding would decide
/// whether three equal bins follow two.
const GROWTH: f64 = 1.4999;
/// Where amounts rise after a failure and fall after a success, the largest are the largest
/// because they succeeded, and the least because they failed. So a bound that rests on the rows at
/// an end needs this much more deviance.
const END_MARGIN: f64 = 4.5;
/// The share of the bins over which that margin fades.
const END_SHARE: f64 = 0.25;

/// The lower and upper bound at each of `bins`. A bin that is not `at_one_amount` has rows on both
/// sides of its mean, so it bounds neither of its own.
pub(super) fn along(bins: &[Counts], at_one_amount: impl Fn(usize) -> bool) -> Vec<(f64, f64)> {
    // The deviance at which a stretch rules out a rate grows with the bins, as the tightest of more
    // stretches is more often too tight by luck. It is set by simulation of flat curves, which are
    // the hardest case. `beyond` bins lie between the stretch and the end that it leads away from.
    let (count, least) = (bins.len(), 5.0 + 0.4 * libm::log(bins.len() as f64));
    let threshold = |beyond: usize| {
        least + END_MARGIN * (1.0 - beyond as f64 / (END_SHARE * count as f64)).max(0.0)
    };
    let mut stretches = Stretches::with_room(count * count.min(32));
    let ends = (0..count).map(|at| {
        let own = usize::from(at_one_amount(at));
        let below = bins[..at + own].iter().rev().map(|bin| (bin.successes, bin.failures));
        let above = bins[at + 1 - own..].iter().map(|bin| (bin.failures, bin.successes));
        [stretches.push(below, threshold(count - 1 - at)), stretches.push(above, threshold(at))]
    });
    let ends: Vec<_> = ends.collect();
    let rates = stretches.least_rates();
    let tightest = |own: Range<usize>| rates[own].iter().copied().fold(0.0, Lanes::max);
    ends.into_iter().map(|[below, above]| (tightest(below), 1.0 - tightest(above))).collect()
}

/// The bounds from one set of outcomes, at a deviance of `threshold`.
pub(super) fn around(successes: f64, failures: f64, threshold: f64) -> (f64, f64) {
    vectorized!(|| (
        least_rate(successes, failures, threshold),
        1.0 - least_rate(failures, successes, threshold)
    ))
}

/// The stretches of a whole band, in columns, so that their bounds are worked out side by side.
struct Stretches {
    events: Vec<f64>,
    others: Vec<f64>,
    thresholds: Vec<f64>,
}

impl Stretches {
    fn with_room(room: usize) -> Self {
        let [events, others, thresholds] = [room; 3].map(Vec::with_capacity);
        Self { events, others, thresholds }
    }

    /// Adds the stretches that start with the first of `counts`, and gives their places.
    fn push(
        &mut self,
        counts: impl ExactSizeIterator<Item = (f64, f64)>,
        threshold: f64,
    ) -> Range<usize> {
        let (first, length) = (self.events.len(), counts.len());
        let (mut events, mut others, mut due) = (0.0, 0.0, 0.0);
        for (at, count) in counts.enumerate() {
            (events, others) = (events + count.0, others + count.1);
            if events + others >= due || at + 1 == length {
                self.events.push(events);
                self.others.push(others);
                self.thresholds.push(threshold);
                due = GROWTH * (events + others);
            }
        }
        first..self.events.len()
    }

    fn least_rates(self) -> Vec<f64> {
        let Self { mut events, others, thresholds } = self;
        vectorized!(|| for ((own, &others), &threshold) in
            events.iter_mut().zip(&others).zip(&thresholds)
        {
            *own = least_rate(*own, others, threshold);
        });
        events
    }
}

/// The least rate of events that a likelihood-ratio test allows.
///
/// It is one step of Newton's method from Wilson's bound. The deviance is convex in the logarithm
/// of the rate, so the step ends on the wide side, by at most 1.1% of the way from the rate seen.
#[inline(always)]
fn least_rate(events: f64, others: f64, threshold: f64) -> f64 {
    /// Keeps the ratios below finite, where outcomes of one kind are missing.
    const TINY: f64 = 1e-200;
    let (trials, half) = (events + others, 0.5 * threshold);
    let (seen, unseen) = ((events / trials).at_least(2.0 * TINY), (others / trials).at_least(TINY));
    let spread = (threshold * (events * unseen + 0.5 * half)).sqrt();
    let wilson = seen * events / (events + half + spread);
    let start = wilson.at_least(TINY).at_most(seen * (1.0 - 1e-15));
    let gap = seen - start;
    let fall = events * lanes::ln_1p(gap / start) - others * lanes::ln_1p(gap / unseen);
    let step = (fall - half) * (unseen + gap) / (trials * gap);
    (start * lanes::exp(step.at_least(-200.0))).only(step > -200.0)
}

#[cfg(test)]
mod tests {
    use super::super::verdict::deviance;

    #[test]
    fn the_bound_is_just_wider_than_bisection_finds() {
        let counts = || (-12..=18).map(|power| 10f64.powf(f64::from(power) / 2.0)).chain([0.0]);
        for (events, others) in counts().flat_map(|e| counts().map(move |o| (e, o))) {
            let trials = events + others;
            for threshold in [5.0, 12.0].into_iter().filter(|_| trials > 0.0) {
                let (seen, mut out, mut allowed) = (events / trials, 0.0, events / trials);
                for _ in 0..100 {
                    let rate = 0.5 * (out + allowed);
                    let misfit =
                        deviance(events, trials * rate) + deviance(others, trials * (1.0 - rate));
                    *(if misfit > threshold { &mut out } else { &mut allowed }) = rate;
                }
                let wider = out - super::least_rate(events, others, threshold);
                let room = seen - out;
                assert!((-1e-5 * room..=0.011 * room).contains(&wider), "{events} {others}");
            }
        }
    }
}
