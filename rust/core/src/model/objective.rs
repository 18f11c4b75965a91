//! What the user wants of a split, and what a job's rate is worth.
//!
//! The planner, the best split of a known problem and the simulator's regret all ask here, so they
//! cannot disagree.

use crate::{Result, ensure};

/// What a split must respect and what it aims at, with amounts in shares of the budget. Each slice
/// has an item for every job, or is empty for the default.
#[derive(Clone, Copy, Debug, Default)]
pub struct Constraints<'a> {
    /// They sum to at most 1.
    pub minimums: &'a [f64],
    /// Each is at least the job's minimum, and may be infinite. With a unit, both are whole units.
    pub maximums: &'a [f64],
    /// Which jobs get nothing in this step, whatever their minimum.
    pub idle: &'a [bool],
    /// The whole unit that amounts will be rounded to, or 0 for none.
    pub unit: f64,
    /// What a success of each job is worth, from 0 up.
    pub values: &'a [f64],
    /// Each job's load over its reference load. See [`crate::model::load`].
    pub loads: &'a [f64],
    /// Each job's reference load, or 0 if it has never had a load.
    pub references: &'a [f64],
    /// The rate above which a job gains nothing, over 0 and up to 1; or 0 for a job that has none.
    pub targets: &'a [f64],
    /// Whether to raise the lowest [`Self::level`] first, and not the total worth.
    pub fair: bool,
}

impl Constraints<'_> {
    /// Whether any amounts that fit the budget may be given, to jobs under no load.
    pub fn is_free(&self) -> bool {
        let limits = [self.minimums, self.maximums, self.loads];
        limits.iter().all(|own| own.is_empty()) && self.idle.is_empty() && self.unit == 0.0
    }

    #[inline]
    pub fn is_idle(&self, job: usize) -> bool {
        self.idle.get(job).is_some_and(|&idle| idle)
    }

    /// Whether the job has work in this step. One that has none gets only its minimum.
    #[inline]
    pub fn is_active(&self, job: usize) -> bool {
        !self.is_idle(job) && self.load(job) > 0.0
    }

    #[inline]
    pub fn value(&self, job: usize) -> f64 {
        self.values.get(job).copied().unwrap_or(1.0)
    }

    /// The job's relative load.
    #[inline]
    pub fn load(&self, job: usize) -> f64 {
        self.loads.get(job).copied().unwrap_or(1.0)
    }

    #[inline]
    pub fn reference(&self, job: usize) -> Option<f64> {
        self.references.get(job).copied().filter(|&reference| reference > 0.0)
    }

    #[inline]
    pub fn target(&self, job: usize) -> Option<f64> {
        self.targets.get(job).copied().filter(|&target| target > 0.0)
    }

    pub fn has_targets(&self) -> bool {
        !self.targets.is_empty()
    }

    /// The rate that `job` is brought up to, if any: its target, or in a fair split 1.
    #[inline]
    pub fn aim(&self, job: usize) -> Option<f64> {
        self.target(job).or(self.fair.then_some(1.0))
    }

    /// The least that `job` may get in this step.
    #[inline]
    pub fn minimum(&self, job: usize) -> f64 {
        if self.is_idle(job) { 0.0 } else { self.minimums.get(job).copied().unwrap_or(0.0) }
    }

    /// The most that `job` may get in this step, which is at most 1.
    #[inline]
    pub fn maximum(&self, job: usize) -> f64 {
        match self.is_active(job) {
            true => self.maximums.get(job).map_or(1.0, |most| most.min(1.0)),
            false => self.minimum(job),
        }
    }

    /// The nearest limit to `wanted` that `job` may have before the `later` jobs, when `left` remains.
    pub fn within_turn(
        &self,
        job: usize,
        later: impl Iterator<Item = usize>,
        left: f64,
        wanted: f64,
    ) -> f64 {
        let kept: f64 = later.take(self.minimums.len()).map(|job| self.minimum(job)).sum();
        let limit = self.round_down(wanted.min(self.maximum(job)).min(left - kept));
        limit.max(self.minimum(job).min(self.round_down(left))).max(0.0)
    }

    /// The largest whole number of units within `amount`.
    #[inline]
    pub fn round_down(&self, amount: f64) -> f64 {
        if self.unit > 0.0 { whole_units(amount, self.unit) * self.unit } else { amount }
    }

    /// The least whole number of units that holds `amount`.
    #[inline]
    pub fn round_up(&self, amount: f64) -> f64 {
        if self.unit > 0.0 { -whole_units(-amount, self.unit) * self.unit + 0.0 } else { amount }
    }

    /// What a rate of 1 is worth in this step: the job's value times its load. The `trials` of a
    /// usual step stand in for a load that was never given.
    #[inline]
    pub fn weight(&self, job: usize, trials: f64) -> f64 {
        let work = self.reference(job).map_or(trials, |reference| reference * self.load(job));
        if self.is_active(job) { self.value(job) * work } else { 0.0 }
    }

    /// What `rate` is worth in this step. A rate above the job's target adds nothing.
    #[inline]
    pub fn worth(&self, job: usize, trials: f64, rate: f64) -> f64 {
        self.weight(job, trials) * self.target(job).map_or(rate, |target| rate.min(target))
    }

    /// The part of its target that `rate` gives a job, which is what fairness compares.
    #[inline]
    pub fn level(&self, job: usize, rate: f64) -> f64 {
        (rate / self.target(job).unwrap_or(1.0)).min(1.0)
    }

    /// Refuses aims that have no sound meaning together.
    pub fn check_aims(&self, turns: bool) -> Result<()> {
        ensure!(
            !self.fair || self.values.iter().all(|&value| value == self.values[0]),
            "a fair split cannot use values, as it compares rates and not worths: give 'robust' \
             targets to say which jobs matter more, or use objective='total'"
        );
        ensure!(
            !(self.fair && turns),
            "jobs that take turns cannot share fairly: give 'robust' a fixed split with \
             allocate(), or use objective='total'"
        );
        Ok(())
    }
}

/// The part of a unit that counts as rounding in an amount.
pub const ROUNDING: f64 = 1e-9;

/// The part of the budget that does, which counts where it holds millions of units.
const SHARE_ROUNDING: f64 = 8.0 * f64::EPSILON;

/// How many whole units there are in a share of the budget.
#[inline]
pub fn whole_units(amount: f64, unit: f64) -> f64 {
    ((amount + SHARE_ROUNDING) / unit + ROUNDING).floor()
}
