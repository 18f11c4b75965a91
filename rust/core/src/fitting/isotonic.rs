//! The rising staircase that fits a job's rows best, and how much the rows scatter around it.
//!
//! The staircase is too jagged to choose a split from. It only guides the curve that is reported.

use super::Counts;
use crate::isotonic::staircase;
use crate::{Interrupt, Result};

/// Neighbouring rows that share one rate.
pub(super) struct Stair {
    pub total: Counts,
    /// One past its last row.
    pub end: usize,
}

/// `rows` are sorted and have trials. Those at one amount stay together.
pub(super) fn stairs(rows: &[Counts], interrupt: &mut Interrupt) -> Result<Vec<Stair>> {
    let (mut end, mut going_on) = (0, Ok(()));
    let blocks = rows.chunk_by(|a, b| a.amount == b.amount).map_while(|alike| {
        interrupt.advance(alike.len()).map_err(|stop| going_on = Err(stop)).ok()?;
        end += alike.len();
        Some(Stair { total: Counts::total(alike), end })
    });
    let pool = |last: Stair, mut next: Stair| {
        next.total.add(&last.total);
        next
    };
    let stairs = staircase(blocks, |stair| stair.total.rate(), pool);
    going_on.map(|()| stairs)
}

/// The correlation ρ between two trials of one row, so that n trials are worth n / (1 + ρ(n − 1)).
///
/// It is the value at which Pearson's statistic around the staircase equals its expectation.
pub(super) fn correlation(rows: &[Counts], interrupt: &mut Interrupt) -> Result<f64> {
    /// A stair follows the noise in choosing its ends as well as its rate, which costs this many
    /// more degrees of freedom (Meyer and Woodroofe, 2000).
    const COST_OF_ENDS: f64 = 0.5;
    /// Few rows may understate the scatter by luck. This widens it about as Student's t would.
    const SMALL_SAMPLE_MARGIN: f64 = 4.0;

    if rows.iter().all(|row| row.trials() <= 1.0) {
        return Ok(0.0);
    }
    let (mut statistic, mut freedom, mut companions, mut start) = (0.0, 0.0, 0.0, 0);
    for stair in stairs(rows, interrupt)? {
        let rows = &rows[std::mem::replace(&mut start, stair.end)..stair.end];
        let (rate, count) = (stair.total.rate(), rows.len() as f64);
        if rows.len() < 2 || rate <= 0.0 || rate >= 1.0 {
            continue;
        }
        let is_one_amount = rows[0].amount == rows[rows.len() - 1].amount;
        let free = 1.0 - (if is_one_amount { 1.0 } else { 1.0 + COST_OF_ENDS }) / count;
        for row in rows {
            interrupt.advance(1)?;
            let miss = row.rate() - rate;
            statistic += row.trials() * miss * miss / (rate * (1.0 - rate));
            freedom += free;
            companions += free * (row.trials() - 1.0).max(0.0);
        }
    }
    if companions <= 0.0 {
        return Ok(0.0);
    }
    let excess = (statistic - freedom) * (1.0 + SMALL_SAMPLE_MARGIN / freedom);
    Ok((excess / companions).clamp(0.0, 1.0))
}
