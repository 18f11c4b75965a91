//! The memory that a job's runs need, and for how long, by the Kaplan–Meier estimate.

use crate::model::kaplan_meier::{Ends, rises};

/// A killed attempt is taken to last this share of its run.
pub const KILLED_AFTER: f64 = 0.5;
/// Runs that were killed above every peak are spread up to this multiple, in so many parts.
const BEYOND: (f64, u32) = (2.0, 8);
/// A need below this share of the greatest counts as that much, in all but the waste.
const LEAST_SHARE: f64 = 1e-4;
/// So many prior runs have the mean time, so that one long run among few does not decide alone.
const PRIOR_TIMES: f64 = 5.0;
/// A prior run has this deviation, so that two equal peaks do not pass for a constant.
const PRIOR_DEVIATION: f64 = 0.2;
/// A new record beats the old by this many deviations on average, as in a normal sample of ten.
const EXCESS: f64 = 0.5;
/// No amount is sure to be enough, so this share of new records counts as none.
const NONE: f64 = 0.01;

#[derive(Clone, Copy, Default)]
pub struct Run {
    /// What it needed if it succeeded, and else less than that. It is 0 if it shows nothing.
    pub peak: f64,
    pub duration: f64,
    pub request: f64,
    pub succeeded: bool,
    pub was_killed: bool,
}

/// A share of a job's runs, which need one amount for some time.
#[derive(Default)]
pub struct Need {
    pub amount: f64,
    pub share: f64,
    pub time: f64,
    /// Its expected share of all the time.
    pub weight: f64,
    /// The logarithm of the greatest need over this one.
    pub depth: f64,
}

pub struct Peaks {
    /// In rising order.
    pub all: Vec<Need>,
    pub runs: f64,
    /// The standard deviation of the needs' logarithms.
    pub deviation: f64,
}

impl Peaks {
    /// `sorted` have peaks, and `runs` of them finished or were killed. None needs over `enough`.
    pub fn new(sorted: &[Run], runs: f64, enough: f64) -> Self {
        let mut all = needs(sorted, enough);
        let top = all[all.len() - 1].amount;
        let mean_time: f64 = all.iter().map(|need| need.share * need.time).sum();
        let (mut mean, mut square) = (0.0, 0.0);
        for need in &mut all {
            let time = (runs * need.time / mean_time + PRIOR_TIMES) / (runs + PRIOR_TIMES);
            need.weight = need.share * time;
            need.depth = -libm::log(LEAST_SHARE.max(need.amount / top));
            mean += need.weight * need.depth;
            square += need.weight * need.depth.powi(2);
        }
        let variance = f64::max(square - mean * mean, 0.0) + PRIOR_DEVIATION.powi(2) / runs;
        Self { all, runs, deviation: variance.sqrt() }
    }

    pub fn top(&self) -> f64 {
        self.all[self.all.len() - 1].amount
    }

    /// The chance that the next run needs more than `amount`. Its rank among the others is even,
    /// so it sets a record once in `runs + 1`.
    pub fn share_over(&self, amount: f64) -> f64 {
        let over = self.all.iter().rev().take_while(|need| need.amount > amount);
        let record = libm::pow(f64::min(self.top() / amount, 1.0), 1.0 / (EXCESS * self.deviation));
        (self.runs * over.map(|need| need.share).sum::<f64>() + record) / (self.runs + 1.0)
    }

    /// The least amount for which that chance is at most `share`.
    pub fn exceeded_by(&self, share: f64) -> f64 {
        let mut runs_over = share * (self.runs + 1.0);
        if runs_over < 1.0 {
            return self.top() * libm::pow(runs_over.max(NONE), -EXCESS * self.deviation);
        }
        let is_too_many = |need: &&Need| {
            runs_over -= self.runs * need.share;
            runs_over < 1.0
        };
        self.all.iter().rev().find(is_too_many).map_or(0.0, |need| need.amount)
    }
}

fn mean_time<'a>(runs: impl Iterator<Item = &'a Run>) -> Option<f64> {
    let timed = runs.filter(|run| run.duration > 0.0);
    let (sum, count) = timed.fold((0.0, 0.0), |own, run| (own.0 + run.duration, own.1 + 1.0));
    (count > 0.0).then_some(sum / count)
}

fn needs(runs: &[Run], enough: f64) -> Vec<Need> {
    let finished = |runs: &[Run]| mean_time(runs.iter().filter(|run| run.succeeded));
    let usual_time = finished(runs);
    let alike = || runs.chunk_by(|a, b| a.peak == b.peak);
    let ends = alike().map(|runs| {
        let events = runs.iter().filter(|run| run.succeeded).count() as f64;
        Ends { amount: runs[0].peak, events, censored: runs.len() as f64 - events }
    });
    let measured = alike().filter(|runs| runs.iter().any(|run| run.succeeded));
    let (mut needs, mut rate) = (Vec::with_capacity(runs.len()), 0.0);
    for (rise, runs) in rises(ends, runs.len() as f64).zip(measured) {
        let time = finished(runs).or(usual_time).unwrap_or(1.0);
        needs.push(Need { amount: rise.amount, share: rise.rate - rate, time, ..Need::default() });
        rate = rise.rate;
    }
    // What is left needed more than every run that finished.
    let highest = needs.last().map_or(0.0, |need| need.amount);
    let beyond = || runs.iter().filter(|run| !run.succeeded && run.peak >= highest);
    if let Some(top) = beyond().next_back().map(|run| run.peak) {
        let whole = mean_time(beyond()).map(|time| time / KILLED_AFTER);
        let time = whole.into_iter().chain(usual_time).reduce(f64::max).unwrap_or(1.0);
        let kill = beyond().rfind(|run| run.was_killed).map_or(0.0, |run| run.peak);
        let (most, parts) = ((BEYOND.0 * kill).min(enough).max(top), f64::from(BEYOND.1));
        needs.extend((1..=BEYOND.1).map(|part| {
            let amount = most * libm::pow(top / most, 1.0 - f64::from(part) / parts);
            Need { amount, share: (1.0 - rate) / parts, time, ..Need::default() }
        }));
    }
    needs
}
