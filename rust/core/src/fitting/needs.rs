//! A job's curve and cut-off from what its runs used.
//!
//! A success shows the need, and a run that was stopped shows a lower bound on it, so the curve is
//! the estimate of Kaplan and Meier. A failure of the job's own is a competing risk, which no
//! amount would have turned into a success (Aalen and Johansen, 1978).

use super::curve::FittedCurve;
use super::verdict::Verdict;
use super::{Counts, band};
use crate::model::RAMP;
use crate::model::kaplan_meier::{self, Ends};
use crate::{Interrupt, Result};

/// A failure that used this share of its amount was stopped, as no clock or meter is exact.
pub(super) const WHOLE_AMOUNT: f64 = 0.98;
/// The deviance at which the band ends. With no failure in n runs it gives the rule of three.
const BAND_DEVIANCE: f64 = 6.0;

/// A row of the log, with what it used if that is known.
#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    pub counts: Counts,
    pub used: Option<f64>,
}

impl Usage {
    /// Where the run ended.
    pub fn end(&self) -> f64 {
        self.used.unwrap_or(self.counts.amount) + 0.0
    }

    /// Its failures that more would not have prevented.
    fn own_failures(&self) -> f64 {
        let is_own = self.end() < WHOLE_AMOUNT * self.counts.amount;
        if is_own { self.counts.failures } else { 0.0 }
    }
}

/// The runs that ended at one amount.
#[derive(Clone, Copy, Default)]
struct RunsEnded {
    amount: f64,
    finished: f64,
    failed: f64,
    stopped: f64,
}

/// An amount at which the curve rises.
#[derive(Clone, Copy)]
struct Jump {
    amount: f64,
    rate: f64,
    /// The runs whose fate would have been known by then, which the rate is worth (Peto, 1977).
    runs: f64,
}

pub(super) struct Needs {
    endings: Vec<RunsEnded>,
    jumps: Vec<Jump>,
    /// The runs that the rate at the last ending is worth.
    last_runs: f64,
}

impl Needs {
    /// `rows` are sorted by their ends. They say too little unless most successes show their need.
    pub fn new(rows: &[Usage], interrupt: &mut Interrupt) -> Result<Option<Self>> {
        let successes = |is_known: bool| -> f64 {
            let alike = rows.iter().filter(|row| row.used.is_some() == is_known);
            alike.map(|row| row.counts.successes).sum()
        };
        if successes(false) > successes(true) || rows.iter().all(|row| row.used.is_none()) {
            return Ok(None);
        }
        let endings = endings(rows, interrupt)?;
        let ends = endings.iter().map(|&RunsEnded { amount, finished, failed, stopped }| Ends {
            amount,
            events: finished + failed,
            censored: stopped,
        });
        let runs = ends.clone().map(|ends| ends.events + ends.censored).sum();
        let causes = endings.iter().filter(|ending| ending.finished + ending.failed > 0.0);
        let (mut jumps, mut ended, mut failed) = (Vec::<Jump>::new(), 0.0, 0.0);
        for (rise, ending) in kaplan_meier::rises(ends, runs).zip(causes) {
            interrupt.advance(1)?;
            failed += (rise.rate - ended) * (ending.failed / rise.events);
            if ending.finished > 0.0 {
                let rate = f64::max(rise.rate - failed, jumps.last().map_or(0.0, |own| own.rate));
                let runs = f64::min(rise.at_risk / (1.0 - ended), runs);
                jumps.push(Jump { amount: rise.amount, rate, runs });
            }
            ended = rise.rate;
        }
        let last_runs = match endings[endings.len() - 1].stopped {
            0.0 => jumps.last().map_or(runs, |jump| jump.runs),
            stopped => f64::min(stopped / (1.0 - ended), runs),
        };
        Ok(Some(Self { endings, jumps, last_runs }))
    }

    /// The curve in steps of at least about `1 / steps`. Small ones wait for the next, so the rate
    /// is never overstated.
    pub fn curve(&self, steps: usize, interrupt: &mut Interrupt) -> Result<FittedCurve> {
        /// Within this of the top, where targets lie, the steps shrink with what is left.
        const TAIL: f64 = 0.1;
        let top = self.jumps.last().map_or(0.0, |jump| jump.rate);
        let mut curve = FittedCurve::default();
        let mut before = 0.0;
        for jump in &self.jumps {
            interrupt.advance(1)?;
            let shown = curve.rates.last().copied().unwrap_or(0.0);
            let least = f64::min(1.0, (top - shown) / TAIL) / steps as f64;
            if jump.rate - shown >= least || jump.rate == top {
                if jump.amount > 0.0 {
                    push(&mut curve, 0.0, [0.0; 2], jump.runs);
                    push(&mut curve, jump.amount * (1.0 - RAMP), [shown, before], jump.runs);
                }
                push(&mut curve, jump.amount, [jump.rate; 2], jump.runs);
            }
            before = jump.rate;
        }
        let last = self.endings[self.endings.len() - 1];
        push(&mut curve, 0.0, [0.0; 2], self.last_runs);
        push(&mut curve, last.amount, [top; 2], self.last_runs);
        curve.untried.extend((last.stopped > 0.0).then_some((last.amount, f64::INFINITY)));
        Ok(curve)
    }

    /// The most likely cut-off, with the ends of a 95% interval. Under the model a job's need is
    /// spread evenly up to its cut-off.
    pub fn cutoff(&self, interrupt: &mut Interrupt) -> Result<[f64; 3]> {
        /// Where the longest run fixes the estimate, a fall of 3 in the log-likelihood is a chance
        /// of 5%. Elsewhere it gives a little more than is needed.
        const FALL: f64 = 3.0;
        let finished: f64 = self.endings.iter().map(|ending| ending.finished).sum();
        let stops: Vec<_> = self.endings.iter().filter(|ending| ending.stopped > 0.0).collect();
        let longest = self.endings.iter().rfind(|ending| ending.finished + ending.stopped > 0.0);
        let Some(longest) = longest.map(|ending| ending.amount).filter(|&amount| amount > 0.0)
        else {
            return Ok(if finished > 0.0 { [0.0; 3] } else { [f64::INFINITY, 0.0, f64::INFINITY] });
        };
        // In terms of longest / cut-off, from 0 to 1, the log-likelihood is concave.
        let stops = || stops.iter().map(|stop| (stop.amount / longest, stop.stopped));
        let log_likelihood = |slope: f64| {
            let met = if finished > 0.0 { finished * libm::log(slope) } else { 0.0 };
            met + stops().map(|(at, count)| count * libm::log1p(-slope * at)).sum::<f64>()
        };
        let rises = |slope: f64| {
            finished / slope > stops().map(|(at, count)| count * at / (1.0 - slope * at)).sum()
        };
        let mut search = |from, to, holds: &dyn Fn(f64) -> bool| {
            last_that_holds(from, to, |slope| {
                interrupt.advance(stops().len()).map(|()| holds(slope))
            })
        };
        let best = search(0.0, 1.0, &rises)?;
        let least = log_likelihood(best) - FALL;
        let is_likely = |slope| log_likelihood(slope) >= least;
        Ok([best, search(best, 1.0, &is_likely)?, search(best, 0.0, &is_likely)?]
            .map(|s| longest / s))
    }

    /// A test after Kolmogorov and Smirnov, of whether the needs are spread as the model has it.
    pub fn verdict(&self, cutoff: f64) -> Verdict {
        /// Their critical value for a level of 1%.
        const CRITICAL: f64 = 1.63;
        const FEW_RUNS: f64 = 10.0;
        let miss = |jump: &Jump| (jump.rate - (jump.amount / cutoff).min(1.0)) * jump.runs.sqrt();
        let worst = self.jumps.iter().map(miss).max_by(|a, b| a.abs().total_cmp(&b.abs()));
        match worst {
            None => Verdict::NeverSucceeded,
            _ if cutoff == 0.0 => Verdict::SucceedsUnfunded,
            _ if self.endings.iter().any(|ending| ending.failed > 0.0) => Verdict::LevelsOff,
            Some(miss) if miss < -CRITICAL => Verdict::RisesLate,
            Some(miss) if miss > CRITICAL => Verdict::OtherShape,
            _ if self.endings.iter().map(|ending| ending.finished).sum::<f64>() < FEW_RUNS => {
                Verdict::TooLittleData
            }
            _ => Verdict::Fits,
        }
    }
}

/// Pools the sorted rows. A success that does not show its need is shared out among those that do
/// and that needed no more than it had. Leaving it out would make failures seem more common.
fn endings(rows: &[Usage], interrupt: &mut Interrupt) -> Result<Vec<RunsEnded>> {
    let (mut endings, mut shares, mut known) = (Vec::new(), Vec::new(), 0.0);
    for alike in rows.chunk_by(|a, b| a.end() == b.end()) {
        interrupt.advance(alike.len())?;
        let (mut ending, mut unknown) =
            (RunsEnded { amount: alike[0].end(), ..RunsEnded::default() }, 0.0);
        for row in alike {
            *(if row.used.is_some() { &mut ending.finished } else { &mut unknown }) +=
                row.counts.successes;
            ending.failed += row.own_failures();
            ending.stopped += row.counts.failures - row.own_failures();
        }
        if known + ending.finished == 0.0 {
            ending.finished = std::mem::take(&mut unknown);
        }
        known += ending.finished;
        shares.push(if unknown > 0.0 { unknown / known } else { 0.0 });
        endings.push(ending);
    }
    let mut weight = 1.0;
    for (ending, share) in endings.iter_mut().zip(shares).rev() {
        weight += share;
        ending.finished *= weight;
    }
    Ok(endings)
}

/// Appends a point if it lies beyond the last. It shows the first of `rates`, and its band is that
/// of a rate measured as the second.
fn push(curve: &mut FittedCurve, amount: f64, [shown, rate]: [f64; 2], runs: f64) {
    if curve.amounts.last().is_some_and(|&last| amount <= last) {
        return;
    }
    let (lower, upper) = band::around(runs * rate, runs * (1.0 - rate), BAND_DEVIANCE);
    curve.amounts.push(amount);
    curve.rates.push(shown);
    curve.lower.push(lower.max(curve.lower.last().copied().unwrap_or(0.0)).min(shown));
    curve.upper.push(upper.max(curve.upper.last().copied().unwrap_or(0.0)).max(shown));
}

/// Bisects for the point nearest `to` at which something holds, that holds at `from`.
fn last_that_holds(
    mut from: f64,
    mut to: f64,
    mut holds: impl FnMut(f64) -> Result<bool>,
) -> Result<f64> {
    /// Enough for nine digits of a cut-off that is a thousand times the longest run.
    const HALVINGS: usize = 40;
    if holds(to)? {
        return Ok(to);
    }
    for _ in 0..HALVINGS {
        let middle = 0.5 * (from + to);
        *(if holds(middle)? { &mut from } else { &mut to }) = middle;
    }
    Ok(from)
}
