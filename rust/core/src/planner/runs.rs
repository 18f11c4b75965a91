//! A job's latest timed runs, and what they say of its next.
//!
//! Many run times repeat closely, drift and jump, which a belief about one lasting response follows
//! too slowly and too roughly for turns. So the runs go into a product-limit estimate that has the
//! belief as its prior (Susarla and Van Ryzin, 1976), and the later weigh more. That estimate counts
//! as far as the job's times have been steady. Where they scatter, the belief has seen more of them.

use serde::{Deserialize, Serialize};

use crate::ablation::is_on;
use crate::learner::Sample;
use crate::model::kaplan_meier::{Ends, rises};
use crate::solve::turns::Limit;

/// The runs that are kept, and the weight of each against the next. The oldest has 2% of the latest's.
const KEPT: usize = 32;
const DECAY: f64 = 0.88;
/// A run stands for times up to this share shorter or longer.
const BLUR: f64 = 0.03;
/// The prior counts as from 0.3 runs to about as many as the kept ones together, and as one more for
/// so many of its trials. It knows of rare hangs, which the latest runs often lack.
const PRIOR_RUNS: (f64, f64) = (0.3, 8.0);
pub const MANY_TRIALS: f64 = 50.0;
/// One more run has a log-logistic time around the median, with this shape, so that a run which is
/// late is expected to end soon. Its curve is read at these multiples of the median.
const SHAPE: i32 = 4;
const MULTIPLES: [f64; 7] = [0.5, 0.8, 1.1, 1.25, 1.5, 2.0, 3.0];
/// If all runs were stopped, the median is guessed at this multiple of the longest.
const BEYOND: f64 = 1.5;
/// Two runs in a row are close if they are within this factor.
const CLOSE: f64 = 1.3;
/// The share of close pairs among all jobs counts as this many pairs of each, and starts at the next.
const POOLED_PAIRS: f64 = 4.0;
const FIRST_SHARE: f64 = 0.8;
/// Runs that would count for less are not worth their time.
const LEAST_STEADINESS: f64 = 0.1;
/// Turns are planned anew after this many runs of a steady job, and after each of a job's first.
const FEW_RUNS: usize = 6;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum End {
    Succeeded,
    Failed,
    Stopped,
}

/// What a run used, and how it ended.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Run(f64, End);

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Runs {
    /// Those that plans go by, and the last of those that have come since. The oldest is first.
    planned: Vec<Run>,
    new: Vec<Run>,
    /// How many have come since, and whether a success has come with no measurement.
    waiting: f64,
    is_untimed: bool,
    /// From 0 to 1: about the chance that three runs in a row are close.
    pub steadiness: f64,
}

impl Runs {
    #[inline]
    pub fn observe(&mut self, sample: Sample) {
        let run = match sample.used {
            Some(used) if sample.successes > 0.0 => Run(used, End::Succeeded),
            Some(used) if !sample.ran_out() => Run(used, End::Failed),
            None if sample.successes > 0.0 => return self.is_untimed = true,
            // A job that says what its successes used need not say that it was stopped.
            None if self.planned.is_empty() && self.new.is_empty() => return,
            _ => Run(sample.amount, End::Stopped),
        };
        if self.new.len() == KEPT {
            self.new.remove(0);
        }
        self.new.push(run);
        self.waiting += 1.0;
    }

    /// Whether the new runs may change a plan by much.
    pub fn is_due(&self) -> bool {
        self.waiting * self.steadiness >= FEW_RUNS as f64
            || !self.new.is_empty() && self.planned.len() < FEW_RUNS
    }

    /// Takes in the new runs of all jobs. Runs that leave out a success would mislead, so they go.
    pub fn renew<'a>(all: impl Iterator<Item = &'a mut Self>) {
        let renewed = |runs: &'a mut Self| {
            let Self { mut planned, new, is_untimed, .. } = std::mem::take(runs);
            if !is_untimed {
                planned.extend(new);
                runs.planned = planned.split_off(planned.len().saturating_sub(KEPT));
            }
            let times = runs.times();
            let is_close = |pair: &&[f64]| pair[0].max(pair[1]) <= CLOSE * pair[0].min(pair[1]);
            (runs, times.windows(2).filter(is_close).count() as f64, times.windows(2).len() as f64)
        };
        let all: Vec<_> = all.map(renewed).collect();
        let (close, pairs) =
            all.iter().fold((FIRST_SHARE, 1.0), |sums, own| (sums.0 + own.1, sums.1 + own.2));
        let pooled = close / pairs;
        for (runs, close, pairs) in all {
            runs.steadiness = ((close + POOLED_PAIRS * pooled) / (pairs + POOLED_PAIRS)).powi(2);
        }
    }

    /// Those of the runs that ended by themselves.
    fn times(&self) -> Vec<f64> {
        self.planned.iter().filter(|run| run.1 != End::Stopped).map(|run| run.0).collect()
    }

    /// The median, and the weight of the run around it. A guess is at least an equal `share`, and
    /// weighs less with each run that is stopped.
    fn median(&self, share: f64) -> Option<(f64, f64)> {
        let mut times = self.times();
        times.sort_by(f64::total_cmp);
        let guess = || {
            let longest = self.planned.iter().map(|run| run.0).reduce(f64::max)?;
            Some((share.max(BEYOND * longest), 1.0 / self.planned.len() as f64))
        };
        let median = times.get(times.len() / 2).map(|&median| (median, 1.0));
        median.or_else(guess).filter(|_| is_on("late runs in turns"))
    }

    pub fn is_of_use(&self) -> bool {
        self.steadiness > LEAST_STEADINESS && is_on("latest runs in turns")
    }

    /// The amounts at which the estimate bends.
    pub fn corners(&self, share: f64) -> Vec<f64> {
        let blurred =
            self.planned.iter().flat_map(|run| [1.0 - BLUR, 1.0 + BLUR].map(|by| by * run.0));
        let spread =
            self.median(share).into_iter().flat_map(|(median, _)| MULTIPLES.map(|by| by * median));
        let mut corners: Vec<_> = blurred.chain(spread).collect();
        corners.sort_by(|a, b| b.total_cmp(a));
        corners.dedup_by(|lower, higher| *lower > *higher * (1.0 - BLUR));
        corners
    }

    /// Moves the chances of a prior from so many `trials` toward the runs. Its worths are rates, and
    /// its amounts are `size` times those of the runs.
    pub fn update(&self, limits: &mut [Limit], trials: f64, size: f64, share: f64) {
        let strength = (PRIOR_RUNS.0 + trials / MANY_TRIALS).min(PRIOR_RUNS.1);
        let count = |end| self.planned.iter().filter(|run| run.1 == end).count() as f64;
        let soundness =
            1.0 - relative(count(End::Failed), count(End::Succeeded) + count(End::Failed));
        let (median, mut before, mut estimate) =
            (self.median(share), Limit::default(), Limit::default());
        for limit in limits {
            let (from, to) = (before.amount / size, limit.amount / size);
            // The weights of the runs that get to `from`, that end by `to`, and that succeed so.
            let mut at_risk = strength * (1.0 - before.ended);
            let mut ended = strength * (limit.ended - before.ended);
            let mut succeeded = strength * (limit.worth - before.worth);
            let mut add = |weight: f64, [at_from, at_to]: [f64; 2], rate: f64| {
                at_risk += weight * at_from;
                ended += weight * (at_from - at_to);
                succeeded += weight * (at_from - at_to) * rate;
            };
            if let Some((median, weight)) = median {
                let survival = |amount| 1.0 / (1.0 + relative(amount, median).powi(SHAPE));
                add(weight, [from, to].map(survival), soundness);
            }
            let weights = std::iter::successors(Some(1.0), |weight| Some(weight * DECAY));
            for (&Run(time, end), weight) in self.planned.iter().rev().zip(weights) {
                let survival =
                    |amount| (0.5 + (1.0 - relative(amount, time)) * (0.5 / BLUR)).clamp(0.0, 1.0);
                match end {
                    End::Stopped => add(weight, [survival(from.midpoint(to)); 2], 0.0),
                    _ => add(weight, [from, to].map(survival), f64::from(end == End::Succeeded)),
                }
            }
            estimate.worth += relative(succeeded, at_risk) * (1.0 - estimate.ended);
            estimate.ended += relative(ended, at_risk) * (1.0 - estimate.ended);
            before = *limit;
            limit.worth += self.steadiness * (estimate.worth - limit.worth);
            limit.ended += self.steadiness * (estimate.ended - limit.ended);
        }
    }

    /// The mean of what the runs would have used within `limit`, if any used something. Nothing is
    /// known beyond the longest, so it counts as having ended (Efron, 1967).
    pub fn mean_use(&self, limit: f64) -> Option<f64> {
        let ends = |&Run(amount, end): &Run| {
            let censored = f64::from(end == End::Stopped);
            (amount > 0.0 || end != End::Stopped).then_some(Ends {
                amount,
                events: 1.0 - censored,
                censored,
            })
        };
        let mut ends: Vec<_> = self.planned.iter().chain(&self.new).filter_map(ends).collect();
        ends.sort_by(|a, b| a.amount.total_cmp(&b.amount).then(a.censored.total_cmp(&b.censored)));
        let (count, longest, mut ended, mut mean) = (ends.len(), ends.last()?.amount, 0.0, 0.0);
        for rise in rises(ends, count as f64) {
            (mean, ended) = (mean + (rise.rate - ended) * rise.amount.min(limit), rise.rate);
        }
        Some(mean + (1.0 - ended) * longest.min(limit))
    }

    pub fn is_valid(&self) -> bool {
        let is_possible = |runs: &[Run]| runs.len() <= KEPT && runs.iter().all(|run| run.0 >= 0.0);
        is_possible(&self.planned)
            && is_possible(&self.new)
            && (0.0..=1.0).contains(&self.steadiness)
    }
}

/// The ratio, which is 0 if both are.
fn relative(part: f64, whole: f64) -> f64 {
    part / whole.max(1e-100)
}
