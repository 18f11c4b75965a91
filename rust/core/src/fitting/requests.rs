//! The first request that wastes least, when a run that is killed is retried with more.
//!
//! A job's needs are smoothed on a logarithmic grid, more widely the fewer they are, and each point
//! of the grid is tried as the first request.

use super::LogColumns;
use super::needs::WHOLE_AMOUNT;
use super::peaks::{KILLED_AFTER, Need, Peaks, Run};
use crate::{Interrupt, Result, ensure};

/// The last retry has this multiple of the greatest need.
const ROOM: f64 = 1.5;
/// The fewest and the most retries that a job gets, unless their number is given.
const RETRIES: (u32, u32) = (3, 10);
/// The kernel's width is this multiple of the standard error of the mean log need.
const WIDTH: f64 = 0.5;
/// This leaves 2% above a peak that never varies, as logs round their peaks.
const LEAST_WIDTH: f64 = 0.005;
/// The grid has steps of 1%, or of an eighth of the width, and ends eight widths above the needs.
const STEP: f64 = 0.01;
const WIDTHS: f64 = 8.0;

/// What a scheduler does after a kill.
#[derive(Clone, Copy)]
pub struct RetryRule {
    pub growth: f64,
    /// Without it, each job gets as many as it needs.
    pub retries: Option<u32>,
    pub largest: f64,
    pub most_retried: f64,
}

/// More of each row of a log. A request or a duration is NaN where it is not known.
pub struct Attempts<'a> {
    pub requests: &'a [f64],
    pub durations: &'a [f64],
    pub killed: &'a [bool],
}

/// The fields of Python's `Requests`. Without a peak or a kill, all but the counts are NaN.
#[derive(Clone, Copy)]
pub struct Request {
    pub first: f64,
    pub retries: u32,
    pub retried: f64,
    pub waste: f64,
    pub today: f64,
    pub today_waste: f64,
    pub median: f64,
    pub peak: f64,
    pub usage: f64,
    pub runs: u32,
    pub killed: u32,
}

pub fn size_requests(
    log: &LogColumns,
    attempts: &Attempts,
    rule: RetryRule,
    interrupt: &mut Interrupt,
) -> Result<Vec<Request>> {
    let Attempts { requests, durations, killed } = attempts;
    let lengths = [requests.len(), durations.len(), killed.len()];
    ensure!(lengths == [log.jobs.len(); 3], "the columns of a log must have the same length");
    let run = |log: &LogColumns, row: usize| {
        let (usage, succeeded) = (log.usage(row), log.successes[row] > 0.0);
        let peak = if succeeded { usage.used.unwrap_or(0.0) } else { usage.end() };
        let was_killed = killed[row] || !succeeded && peak >= WHOLE_AMOUNT * requests[row];
        Run { peak, duration: durations[row], request: requests[row], succeeded, was_killed }
    };
    let by_job = log.sorted(|_| true, (run, |run: &Run| run.peak), interrupt)?;
    let size = |job| {
        interrupt.advance(256 + by_job.of(job).len())?;
        Ok(rule.size(by_job.of(job)))
    };
    (0..log.job_count).map(size).collect()
}

impl RetryRule {
    /// `all` are sorted by their peaks.
    fn size(&self, all: &[Run]) -> Request {
        let mut stated: Vec<_> = all.iter().map(|run| run.request).filter(|&r| r > 0.0).collect();
        let today = match stated.len() {
            0 => f64::NAN,
            count => *stated.select_nth_unstable_by((count - 1) / 2, f64::total_cmp).1,
        };
        let runs = &all[all.partition_point(|run| run.peak == 0.0)..];
        let telling = runs.iter().filter(|run| run.succeeded || run.was_killed).count();
        let killed = runs.iter().filter(|run| run.was_killed).count() as u32;
        let [first, retried, waste, today_waste, median, peak, usage] = [f64::NAN; 7];
        let unknown = Request {
            first,
            retries: 0,
            retried,
            waste,
            today,
            today_waste,
            median,
            peak,
            usage,
            runs: telling as u32,
            killed,
        };
        if telling == 0 {
            return unknown;
        }
        let peak = runs[runs.len() - 1].peak;
        let sufficed = all.iter().filter(|run| run.succeeded).map(|run| run.request);
        let enough = sufficed.fold(0.0, f64::max);
        let is_enough = enough >= peak
            && runs.iter().all(|run| run.peak < enough || run.succeeded && !run.was_killed);
        let enough = if is_enough { enough } else { f64::INFINITY };
        let needs = Peaks::new(runs, telling as f64, enough);
        let last = f64::min(ROOM * needs.top(), self.largest);
        let least = last / libm::pow(self.growth, self.retries.unwrap_or(RETRIES.1).into());
        let least = least.max(needs.exceeded_by(self.most_retried));
        // What has done for every run is raised only for the sake of a limit.
        let first = self.best(&needs, least).min(enough).max(least).min(self.largest);
        let reaching = (libm::log(last / first) / libm::log(self.growth) - 1e-9).ceil() as u32;
        let usage: f64 = needs.all.iter().map(|need| need.share * need.time * need.amount).sum();
        Request {
            first,
            retries: self.retries.unwrap_or(reaching.max(RETRIES.0)),
            retried: needs.share_over(first),
            waste: self.waste(first, &needs.all) / usage,
            today_waste: Self { largest: self.largest.max(today), ..*self }
                .waste(today, &needs.all)
                / usage,
            median: runs[runs.len() / 2].peak,
            peak,
            usage: usage * telling as f64,
            ..unknown
        }
    }

    /// The memory × time that a mean run holds in vain. All is in vain if it cannot finish.
    fn waste(&self, first: f64, needs: &[Need]) -> f64 {
        let (mut request, mut lost) = (first, 0.0);
        let wasted = |need: &Need| {
            while request < need.amount.min(self.largest) {
                lost += KILLED_AFTER * request;
                request = f64::min(request * self.growth, self.largest);
            }
            let spare = request - need.amount;
            need.share
                * need.time
                * (lost + if spare < 0.0 { KILLED_AFTER * request } else { spare })
        };
        needs.iter().map(wasted).sum()
    }

    /// The point of the grid, from `least` up, at which the smoothed needs hold the least.
    fn best(&self, needs: &Peaks, least: f64) -> f64 {
        let width = f64::max(WIDTH * needs.deviation / needs.runs.sqrt(), LEAST_WIDTH);
        // A retry moves a whole number of points along the grid, and the top need is a point.
        let stride = (libm::log(self.growth) / STEP.max(width / WIDTHS)).ceil() as usize;
        let step = libm::log(self.growth) / stride as f64;
        let below = (needs.all[0].depth / step).ceil() as usize;
        let points = below + (WIDTHS * width / step) as usize + 2;

        // The share of all time that belongs to runs which need more than each point.
        let mut over = vec![0.0; points + stride];
        for need in &needs.all {
            let under = &mut over[..below - (need.depth / step) as usize];
            under.last_mut().into_iter().for_each(|over| *over += need.weight);
        }
        let kept = libm::exp(-step / width);
        sweep(over[..points].iter_mut().rev(), 0.0, |sum, own| sum + own);
        sweep(over[..points].iter_mut(), 1.0, |last, own| own + kept * (last - own));
        sweep(over[..points].iter_mut().rev(), 0.0, |last, own| own + kept * (last - own));

        // What the runs that are killed at each point go on to hold.
        let mut later = vec![0.0; points + stride];
        let mut amount = needs.top() * libm::exp(step * (points - below) as f64);
        let (ratio, mut best) = (libm::exp(step), (f64::INFINITY, least));
        for point in (0..points).rev() {
            amount /= ratio;
            if amount < least {
                break;
            } else if amount >= self.largest {
                over[point] = 0.0;
            }
            let (killed, next) = (over[point], point + stride);
            let retry = f64::min(amount * self.growth, self.largest);
            later[point] = retry * (killed - (1.0 - KILLED_AFTER) * over[next]) + later[next];
            let own = amount.min(self.largest) * (1.0 - (1.0 - KILLED_AFTER) * killed);
            // The best of many requests looks better than it is, most of all with few runs.
            let held = (own + later[point]) * (1.0 + killed / needs.runs);
            if held < best.0 {
                best = (held, amount);
            }
        }
        best.1
    }
}

/// Replaces each item by `next` of the item before it, as replaced, and itself.
fn sweep<'a>(
    items: impl Iterator<Item = &'a mut f64>,
    mut last: f64,
    next: impl Fn(f64, f64) -> f64,
) {
    for item in items {
        last = next(last, *item);
        *item = last;
    }
}
