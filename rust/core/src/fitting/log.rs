//! A log's rows, gathered by job and sorted by amount.

use std::ops::Range;

use super::Counts;
use super::needs::Usage;
use crate::model::load::Loads;
use crate::{Interrupt, Result, ensure};

/// A count below this is rounding, as the difference of two fractional totals leaves. It must not
/// pass for a failure, since one failure proves that the cut-off lies higher.
const LEAST_COUNT: f64 = 1e-6;

/// A log as columns of equal length.
pub struct LogColumns<'a> {
    pub job_count: usize,
    pub jobs: &'a [u32],
    pub amounts: &'a [f64],
    pub successes: &'a [f64],
    pub trials: &'a [f64],
    /// With loads, all that is fitted is for each unit of load.
    pub loads: Option<&'a [f64]>,
    /// NaN where it is not known.
    pub used: Option<&'a [f64]>,
}

/// Something for each row, job by job.
pub(super) struct ByJob<T> {
    items: Vec<T>,
    ends: Vec<usize>,
}

impl<T> ByJob<T> {
    fn places(&self, job: usize) -> Range<usize> {
        job.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[job]
    }

    pub fn of(&self, job: usize) -> &[T] {
        &self.items[self.places(job)]
    }
}

impl LogColumns<'_> {
    /// The places of each job's last `rows` rows, or of all, in their order.
    pub fn latest(&self, rows: Option<u64>) -> Vec<usize> {
        let mut later = vec![0; self.job_count];
        let is_late = |&row: &usize| {
            later[self.jobs[row] as usize] += 1;
            rows.is_none_or(|rows| later[self.jobs[row] as usize] <= rows)
        };
        let mut places: Vec<_> = (0..self.jobs.len()).rev().filter(is_late).collect();
        places.reverse();
        places
    }

    #[inline(always)]
    pub(super) fn point(&self, row: usize) -> Counts {
        let counted = |count: f64| if count < LEAST_COUNT { 0.0 } else { count };
        let load = self.loads.map_or(1.0, |loads| loads[row]);
        if load == 0.0 {
            return Counts::default();
        }
        Counts {
            // Adding 0 turns -0 into 0, so that the bits of amounts sort as their values do.
            amount: self.amounts[row] / load + 0.0,
            successes: counted(self.successes[row]),
            failures: counted(self.trials[row] - self.successes[row]),
        }
    }

    #[inline(always)]
    pub(super) fn usage(&self, row: usize) -> Usage {
        let used = self.used.map(|used| used[row]).filter(|used| !used.is_nan());
        let load = self.loads.map_or(1.0, |loads| loads[row]);
        Usage { counts: self.point(row), used: used.map(|used| used / load) }
    }

    /// An `item` for each row with trials of each wanted job, sorted by `amount`.
    pub(super) fn sorted<I: Clone + Default>(
        &self,
        is_wanted: impl Fn(usize) -> bool,
        (item, amount): (impl Fn(&Self, usize) -> I, impl Fn(&I) -> f64),
        interrupt: &mut Interrupt,
    ) -> Result<ByJob<I>> {
        self.check(interrupt)?;
        let mut grouped = self.group(
            #[inline(always)]
            |row| is_wanted(self.jobs[row] as usize) && self.point(row).trials() > 0.0,
            |row| item(self, row),
            interrupt,
        )?;
        for job in 0..self.job_count {
            let own = grouped.places(job);
            sort(&mut grouped.items[own], &amount, interrupt)?;
        }
        Ok(grouped)
    }

    pub(super) fn check(&self, interrupt: &mut Interrupt) -> Result<()> {
        let rows = self.jobs.len();
        ensure!(
            [self.amounts, self.successes, self.trials]
                .into_iter()
                .chain(self.loads)
                .chain(self.used)
                .all(|column| column.len() == rows),
            "the columns of a log must have the same length"
        );
        for (row, &job) in self.jobs.iter().enumerate() {
            interrupt.advance(1)?;
            let is_valid = (job as usize) < self.job_count
                && (0.0..=1e100).contains(&self.amounts[row])
                && (0.0..=self.trials[row]).contains(&self.successes[row])
                && self.trials[row] < 1e16
                && self.loads.is_none_or(|loads| Loads::is_valid(loads[row]))
                && self
                    .used
                    .is_none_or(|used| used[row].is_nan() || (0.0..=1e100).contains(&used[row]));
            ensure!(is_valid, "row {row} of the log is out of range: read the log with read_log");
        }
        Ok(())
    }

    /// A counting sort: an item for each wanted row, job by job.
    pub(super) fn group<T: Clone + Default>(
        &self,
        is_wanted: impl Fn(usize) -> bool,
        item: impl Fn(usize) -> T,
        interrupt: &mut Interrupt,
    ) -> Result<ByJob<T>> {
        let mut next = vec![0; self.job_count];
        for (row, &job) in self.jobs.iter().enumerate() {
            interrupt.advance(1)?;
            next[job as usize] += usize::from(is_wanted(row));
        }
        let mut total = 0;
        for count in &mut next {
            total += std::mem::replace(count, total);
        }
        let mut items = Vec::with_capacity(total);
        while items.len() < total {
            let piece = (total - items.len()).min(1 << 16);
            items.resize(items.len() + piece, T::default());
            interrupt.advance(piece)?;
        }
        for (row, &job) in self.jobs.iter().enumerate() {
            interrupt.advance(1)?;
            if is_wanted(row) {
                items[next[job as usize]] = item(row);
                next[job as usize] += 1;
            }
        }
        Ok(ByJob { items, ends: next })
    }
}

/// Sorts by amount, in pieces small enough to stop between.
pub(super) fn sort<T>(
    items: &mut [T],
    amount: &impl Fn(&T) -> f64,
    interrupt: &mut Interrupt,
) -> Result<()> {
    let key = |item: &T| amount(item).to_bits();
    interrupt.advance(items.len())?;
    if items.len() <= 3 << 19 {
        items.sort_unstable_by_key(key);
        return Ok(());
    }
    let (below, _, above) = items.select_nth_unstable_by_key(items.len() / 2, key);
    sort(below, amount, interrupt)?;
    sort(above, amount, interrupt)
}
