//! The few rows that keep an otherwise clean log from fitting the cut-off model.
//!
//! Under the model one failure proves that the cut-off lies above its amount, so one outage can
//! spoil a whole job. The search takes out a stretch of consecutive rows at a time, and refits.
//!
//! It is not the sequential test of the live policies, which must decide as each outcome comes and
//! against a curve that they already hold. Here the whole log is at hand, the rows after an outage
//! count as much as those before it, and the outage has already spoilt the only estimate there is.

use std::ops::Range;

use super::Counts;
use super::likelihood::Likelihood;
use super::verdict::{self, deviance};
use crate::{Interrupt, Result};

/// A job that needs more stretches taken out does not "otherwise fit".
const MAX_STRETCHES: usize = 3;
/// Nor does one that loses more than this share of its rows.
const MAX_SHARE: f64 = 0.25;
/// The log-likelihood that each stretch must gain, beyond what the choice among rows explains.
const LEAST_GAIN: f64 = 3.0;
/// What a row with some successes must gain to count as low, and a stretch to be longer than a row.
const CLEAR_GAIN: f64 = 5.0;
/// The rest is tested at this share of the usual levels, so that a false alarm hides no outage.
const LEVEL_SHARE: f64 = 0.1;

#[derive(Clone, Debug, PartialEq)]
pub struct Outage {
    /// The first and last row of each stretch. Rows of other jobs may lie between them.
    pub stretches: Vec<(usize, usize)>,
    /// The estimate without them.
    pub cutoff: f64,
}

/// One job's rows, of which those taken out have no trials.
struct OutageSearch {
    rows: Vec<Counts>,
    by_amount: Vec<usize>,
}

/// The model's fit to the rows that remain.
struct Refit {
    cutoff: f64,
    /// How far the log-likelihood lies below that of a free rate for each row.
    loss: f64,
}

/// `rows` are one job's, in the log's order, and the stretches are places among them.
pub(super) fn find(rows: Vec<Counts>, interrupt: &mut Interrupt) -> Result<Option<Outage>> {
    let count = rows.len() as f64;
    let mut by_amount: Vec<usize> = (0..rows.len()).filter(|&at| rows[at].amount > 0.0).collect();
    super::log::sort(&mut by_amount, &|&at| rows[at].amount, interrupt)?;
    let mut search = OutageSearch { rows, by_amount };
    let whole = search.refit(&(0..0), interrupt)?;
    let (mut cutoff, mut stretches, mut taken) = (whole.cutoff, Vec::new(), 0);
    while stretches.len() < MAX_STRETCHES {
        let mut best: Option<(f64, Range<usize>, Refit)> = None;
        for stretch in search.suspects(cutoff, interrupt)? {
            let refit = search.refit(&stretch, interrupt)?;
            // A row that did far better than the rest spoils the fit too, but is no outage.
            let rows = &search.rows[stretch.clone()];
            if rows.iter().map(|row| shortfall(row, refit.cutoff)).sum::<f64>() <= 0.0 {
                continue;
            }
            let cost = refit.loss + if stretch.len() > 1 { CLEAR_GAIN } else { 0.0 };
            if best.as_ref().is_none_or(|best| cost < best.0) {
                best = Some((cost, stretch, refit));
            }
        }
        let Some((_, stretch, refit)) = best else { break };
        taken += stretch.len();
        if taken > 1 && taken as f64 > MAX_SHARE * count {
            break;
        }
        stretches.push((stretch.start, stretch.end - 1));
        search.rows[stretch].fill(Counts::default());
        cutoff = refit.cutoff;
        let needed = stretches.len() as f64 * (LEAST_GAIN + libm::log(count));
        if whole.loss - refit.loss > needed && search.fits(cutoff, interrupt)? {
            stretches.sort_unstable();
            return Ok(Some(Outage { stretches, cutoff }));
        }
    }
    Ok(None)
}

impl OutageSearch {
    fn sorted(&self, without: &Range<usize>, interrupt: &mut Interrupt) -> Result<Vec<Counts>> {
        let mut rows = Vec::with_capacity(self.by_amount.len());
        for at in self.by_amount.iter().filter(|at| !without.contains(at)) {
            interrupt.advance(1)?;
            rows.extend(Some(self.rows[*at]).filter(|row| row.trials() > 0.0));
        }
        Ok(rows)
    }

    fn refit(&self, without: &Range<usize>, interrupt: &mut Interrupt) -> Result<Refit> {
        let rows = self.sorted(without, interrupt)?;
        let cutoff = Likelihood::maximise(&Counts::pooled(&rows), interrupt)?.estimate();
        let mut total = 0.0;
        for row in &rows {
            interrupt.advance(1)?;
            total += loss(row, cutoff);
        }
        Ok(Refit { cutoff, loss: total })
    }

    fn fits(&self, cutoff: f64, interrupt: &mut Interrupt) -> Result<bool> {
        let rows = self.sorted(&(0..0), interrupt)?;
        let points = Counts::pooled(&rows);
        Ok(!verdict::judge(&rows, &points, cutoff, LEVEL_SHARE, interrupt)?.rejects())
    }

    /// The least likely stretch of low rows, its least likely row, and the failure at the largest
    /// amount. That last may look likely enough, because it has dragged the estimate above itself.
    fn suspects(&self, cutoff: f64, interrupt: &mut Interrupt) -> Result<Vec<Range<usize>>> {
        let (mut stretch, mut single) = ((0.0, 0..0), (0.0, 0..0));
        let (mut start, mut total) = (0, 0.0);
        for (at, row) in self.rows.iter().enumerate() {
            interrupt.advance(1)?;
            let lost = if shortfall(row, cutoff) > 0.0 { loss(row, cutoff) } else { 0.0 };
            if row.successes > 0.0 && lost < CLEAR_GAIN || total + lost == 0.0 {
                (start, total) = (at + 1, 0.0);
                continue;
            }
            total += lost;
            if total > stretch.0 {
                stretch = (total, start..at + 1);
            }
            if lost > single.0 {
                single = (lost, at..at + 1);
            }
        }
        let largest = self.by_amount.iter().rfind(|&&at| self.rows[at].failures > 0.0);
        let mut suspects = vec![stretch.1, single.1, largest.map_or(0..0, |&at| at..at + 1)];
        suspects.retain(|stretch| !stretch.is_empty());
        suspects.dedup();
        Ok(suspects)
    }
}

/// The successes that the model expects of a row, less those that it had.
fn shortfall(row: &Counts, cutoff: f64) -> f64 {
    row.trials() * (row.amount / cutoff).min(1.0) - row.successes
}

fn loss(row: &Counts, cutoff: f64) -> f64 {
    let (trials, success, failure) = verdict::chances(row, cutoff);
    0.5 * (deviance(row.successes, trials * success) + deviance(row.failures, trials * failure))
}
