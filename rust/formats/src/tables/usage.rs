//! What the runs in a log used, beside the amounts that they had and the ways in which they ended.

use foldhash::HashMap;

use super::cells;
use super::log::Attempts;
use super::log_rows::{AMOUNT, SUCCESS};
use super::outcomes::Ending;
use super::scheduler::{self, Scheduler};
use super::table::ParsedTable;
use super::typed::largest;
use super::units::Dimension;

/// Leaves the column of amounts with NaN wherever the log states no limit.
pub fn clear_unstated(table: &mut ParsedTable, used: Option<usize>) {
    let (is_stand_in, is_scheduled) = (!has_amounts(table, used), table.scheduler.is_some());
    for amount in &mut table.columns[AMOUNT].values {
        if is_stand_in || is_scheduled && *amount == 0.0 {
            *amount = f64::NAN;
        }
    }
}

pub fn has_amounts(table: &ParsedTable, used: Option<usize>) -> bool {
    used.is_none_or(|used| table.columns[AMOUNT].heading != table.columns[used].heading)
}

/// Makes each run's amount and use say what its ending does. A peak that was never sampled, or
/// that the kills refute, is dropped from a log for requests, which has `attempts`. In any other it
/// becomes the amount, which is known to be enough.
pub fn settle(
    table: &mut ParsedTable,
    column: usize,
    (endings, lack): (&mut [Ending], Ending),
    mut attempts: Option<&mut Attempts>,
    is_kept: &mut [bool],
) {
    let (has_amounts, is_time) =
        (has_amounts(table, Some(column)), table.scale.kind() == Some(Dimension::Time));
    let names_causes = match table.scheduler {
        Some(Scheduler::Slurm) => table.columns[SUCCESS].first_word.is_some(),
        Some(Scheduler::Nextflow) => table.find("exit").is_some(),
        None => false,
    };
    let is_penalised = cells::letters(&table.columns[column].heading).starts_with("par10");
    let [mut amounts, mut used] =
        [AMOUNT, column].map(|index| std::mem::take(&mut table.columns[index].values));
    let mut runs =
        Runs { jobs: &table.jobs, amounts: &mut amounts, used: &mut used, endings, lack };
    if is_penalised {
        runs.remove_penalties();
    }
    if !has_amounts && !names_causes && !runs.endings.contains(&lack) {
        // Exit 137 may as well come from a time-out.
        [Ending::Failure, Ending::OutOfMemory].into_iter().for_each(|own| runs.replace(own, lack));
    }
    if let Some(attempts) = &mut attempts {
        attempts.requests = runs.amounts.to_vec();
        attempts.killed = runs.endings.iter().map(|&ending| ending == lack).collect();
    }
    if lack == Ending::OutOfMemory || is_time {
        runs.raise_exhausted();
    }
    if lack == Ending::OutOfMemory {
        runs.replace(Ending::TimedOut, Ending::Interrupted);
        let unsampled = runs.unsampled().filter(|_| table.scheduler.is_some());
        for row in unsampled.chain(runs.refuted()).collect::<Vec<_>>() {
            runs.used[row] = if attempts.is_some() { f64::NAN } else { runs.amounts[row] };
        }
    }
    for (used, &ending) in runs.used.iter_mut().zip(&*runs.endings).filter(|_| names_causes) {
        // With no use at all, a failure of the job's own would pass for one that ran out.
        if used.is_nan() && ending.is_failure() && ending != lack {
            *used = 0.0;
        }
    }
    let is_blank_kill = |row: usize| {
        runs.endings[row] == lack && runs.amounts[row].is_nan() && !runs.used[row].is_normal()
    };
    // A task counts once, if the attempt that finished shows all that the killed one does.
    for (kill, retry) in scheduler::retries(table, runs.endings, lack) {
        if is_blank_kill(kill) || runs.used[retry] >= runs.used[kill] {
            is_kept[kill] = false;
            if let Some(Attempts { requests, killed, .. }) = &mut attempts {
                (requests[retry], killed[retry]) = (requests[kill], true);
            }
        }
    }
    let guessed = (0..is_kept.len()).filter(|&row| is_kept[row] && is_blank_kill(row));
    let guessed = table.some_rows(guessed).map(|rows| {
        format!(
            "{rows} ran out of an amount that the log does not state, so the job may need more \
             than it shows: add the column of limits, such as Nextflow's memory or Slurm's ReqMem"
        )
    });
    let far_over = runs.first_far_over().map(|row| {
        let (place, fix) = (table.place(row), "check that the two columns are in one unit");
        format!("many rows used far more than their amount, the first in {place}: {fix}")
    });
    runs.imply_amounts(table.names.len(), has_amounts);
    table.warnings.extend(guessed.into_iter().chain(far_over));
    (table.columns[AMOUNT].values, table.columns[column].values) = (amounts, used);
}

/// A run a row. An amount or a use that the log does not state is NaN.
struct Runs<'a> {
    jobs: &'a [u32],
    amounts: &'a mut [f64],
    used: &'a mut [f64],
    endings: &'a mut [Ending],
    /// The ending of a run that ran out of what the amounts measure.
    lack: Ending,
}

/// An amount with which runs of a job were killed, and counts of its runs between it and the next.
#[derive(Default)]
struct Level {
    amount: f64,
    kills: f64,
    /// The successes that had this much, or less.
    successes: f64,
    /// The measured runs that had more, and those of them that used as much.
    had_more: f64,
    used_more: f64,
}

impl Runs<'_> {
    fn rows_that(&self, ending: Ending) -> impl Iterator<Item = usize> {
        (0..self.endings.len()).filter(move |&row| self.endings[row] == ending)
    }

    fn replace(&mut self, old: Ending, new: Ending) {
        self.endings.iter_mut().filter(|ending| **ending == old).for_each(|ending| *ending = new);
    }

    /// PAR10 counts an unsolved run as ten times the limit. Some files of that name have the limit
    /// itself, which shows in solved runs that took far more than a tenth of it.
    fn remove_penalties(&mut self) {
        let longest = largest(self.rows_that(Ending::Success).map(|row| self.used[row]));
        for (used, ending) in self.used.iter_mut().zip(&*self.endings) {
            if ending.is_failure() && *used / 10.0 >= longest / 2.0 {
                *used /= 10.0;
            }
        }
    }

    /// A run that was killed had used all that it had, whatever the last sample showed.
    fn raise_exhausted(&mut self) {
        for row in (0..self.used.len()).filter(|&row| self.endings[row] == self.lack) {
            self.used[row] = self.used[row].max(self.amounts[row]);
        }
    }

    /// The successes that ended before their first sample, and had a stated amount.
    fn unsampled(&self) -> impl Iterator<Item = usize> {
        let is_unsampled = |&row: &usize| self.used[row] == 0.0 && self.amounts[row] > 0.0;
        self.rows_that(Ending::Success).filter(is_unsampled)
    }

    /// The successes whose sampled peaks the kills refute: their job was mostly killed at some
    /// amount, yet the runs that had more seem to have stayed below it.
    fn refuted(&self) -> Vec<usize> {
        let mut by_job: HashMap<u32, Vec<Level>> = HashMap::default();
        for row in self.rows_that(self.lack).filter(|&row| !self.amounts[row].is_nan()) {
            let level = Level { amount: self.amounts[row], kills: 1.0, ..Level::default() };
            by_job.entry(self.jobs[row]).or_default().push(level);
        }
        for levels in by_job.values_mut() {
            levels.sort_unstable_by(|a, b| a.amount.total_cmp(&b.amount));
            levels.dedup_by(|next, kept| {
                kept.kills += f64::from(next.amount == kept.amount);
                next.amount == kept.amount
            });
        }
        for (row, &ending) in self.endings.iter().enumerate() {
            let (amount, used) = (self.amounts[row], self.used[row]);
            let counts = (ending == Ending::Success || ending == self.lack) && !amount.is_nan();
            let Some(levels) = by_job.get_mut(&self.jobs[row]).filter(|_| counts) else { continue };
            let had = levels.partition_point(|level| level.amount < amount);
            let both = levels[..had].partition_point(|level| level.amount <= used);
            if let Some(level) = levels.get_mut(had) {
                level.successes += f64::from(ending == Ending::Success);
            }
            if !used.is_nan() {
                levels[..had].last_mut().into_iter().for_each(|level| level.had_more += 1.0);
                levels[..both].last_mut().into_iter().for_each(|level| level.used_more += 1.0);
            }
        }
        let bounds: HashMap<_, _> =
            by_job.iter().filter_map(|(job, levels)| Some((job, contradicted(levels)?))).collect();
        let is_refuted = |&row: &usize| {
            let is_between = |&bound: &f64| self.used[row] < bound && bound < self.amounts[row];
            bounds.get(&self.jobs[row]).is_some_and(is_between)
        };
        self.rows_that(Ending::Success).filter(is_refuted).collect()
    }

    /// Gives an amount to each run that can have one. A run that was stopped had just what it used,
    /// or if that is unknown, the most that its job ever used. Any other with no stated limit had
    /// the most that any run did, if it shows its use or the log has no amounts at all.
    fn imply_amounts(&mut self, job_count: usize, has_amounts: bool) {
        let most = largest(self.used.iter().chain(&*self.amounts).copied());
        let mut greatest = vec![f64::NAN; job_count];
        for (&job, &used) in self.jobs.iter().zip(&*self.used) {
            greatest[job as usize] = greatest[job as usize].max(used);
        }
        for (row, amount) in self.amounts.iter_mut().enumerate() {
            let (used, ending) = (self.used[row], self.endings[row]);
            *amount = match () {
                () if ending == Ending::Interrupted && used > 0.0 => used,
                () if !amount.is_nan() => *amount,
                () if ending == self.lack && used > 0.0 => used,
                () if ending == self.lack => greatest[self.jobs[row] as usize],
                () if has_amounts && used.is_nan() => f64::NAN,
                () => most,
            };
        }
    }

    /// The first of the rows that used far more than they had, if so many did that the two columns
    /// can hardly be in one unit.
    fn first_far_over(&self) -> Option<usize> {
        /// No limit is enforced this loosely.
        const FAR_OVER: f64 = 2.0;
        const MANY: f64 = 0.1;
        let rows = self.used.len();
        let mut over = (0..rows).filter(|&row| self.used[row] > FAR_OVER * self.amounts[row]);
        over.next().filter(|_| (1 + over.count()) as f64 > MANY * rows as f64)
    }
}

/// The highest of a job's levels that too many runs did not survive, beside the share that was
/// measured to need more. The gap must be three standard errors, or as wide as it can be.
fn contradicted(levels: &[Level]) -> Option<f64> {
    let mut successes: f64 = levels.iter().map(|level| level.successes).sum();
    let (mut had_more, mut used_more) = (0.0, 0.0);
    levels.iter().rev().find_map(|level| {
        (had_more, used_more) = (had_more + level.had_more, used_more + level.used_more);
        let tried = level.kills + successes;
        successes -= level.successes;
        let error = f64::sqrt(0.25 / tried + 0.25 / had_more);
        (level.kills / tried - used_more / had_more >= f64::min(3.0 * error, 1.0))
            .then_some(level.amount)
    })
}
