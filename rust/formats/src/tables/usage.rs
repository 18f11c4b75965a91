//! What the runs in a log used, beside the amounts that they had and the ways in which they ended.

use foldhash::HashMap;

use super::outcomes::Ending;
use super::typed::largest;

/// A run a row. An amount or a use that the log does not state is NaN.
pub struct Runs<'a> {
    pub jobs: &'a [u32],
    pub amounts: &'a mut [f64],
    pub used: &'a mut [f64],
    pub endings: &'a mut [Ending],
    /// The ending of a run that ran out of what the amounts measure.
    pub lack: Ending,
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
    pub fn rows_that(&self, ending: Ending) -> impl Iterator<Item = usize> {
        (0..self.endings.len()).filter(move |&row| self.endings[row] == ending)
    }

    pub fn replace(&mut self, old: Ending, new: Ending) {
        self.endings.iter_mut().filter(|ending| **ending == old).for_each(|ending| *ending = new);
    }

    /// PAR10 counts an unsolved run as ten times the limit. Some files of that name have the limit
    /// itself, which shows in solved runs that took far more than a tenth of it.
    pub fn remove_penalties(&mut self) {
        let longest = largest(self.rows_that(Ending::Success).map(|row| self.used[row]));
        for (used, ending) in self.used.iter_mut().zip(&*self.endings) {
            if ending.is_failure() && *used / 10.0 >= longest / 2.0 {
                *used /= 10.0;
            }
        }
    }

    /// A run that was killed had used all that it had, whatever the last sample showed.
    pub fn raise_exhausted(&mut self) {
        for row in (0..self.used.len()).filter(|&row| self.endings[row] == self.lack) {
            self.used[row] = self.used[row].max(self.amounts[row]);
        }
    }

    /// The successes whose sampled peaks the kills refute: their job was mostly killed at some
    /// amount, yet the runs that had more seem to have stayed below it.
    pub fn refuted(&self) -> Vec<usize> {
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
    pub fn imply_amounts(&mut self, job_count: usize, has_amounts: bool) {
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
    pub fn first_far_over(&self) -> Option<usize> {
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
