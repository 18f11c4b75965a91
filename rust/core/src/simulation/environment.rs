//! The jobs' outcomes, and the regret of a split.
//!
//! A job succeeds when its luck, a uniform number fixed by the seed, the run, the step and the
//! job, is below its chance. So all policies meet the same luck, and jobs that get nothing cost
//! no random numbers. The luck is the fractional part of a random fraction for the step times a
//! random odd number for the job: multiplicative hashing, which takes two fused multiply-adds.

use crate::engine::fill::Fill;
use crate::lanes::{Lanes, MAX_WIDTH, WHOLE};
use crate::policies::LEAST_SHARE;
use crate::random::{Purpose, Stream};
use crate::{Result, ensure};

/// A problem, in shares of the budget.
pub struct Jobs {
    pub count: usize,
    /// 1 / cut-off, padded with zeros to whole vectors.
    pub rates: Vec<f64>,
    /// Adding this rounds a chance just enough that sums of chances are exact.
    grain: f64,
    best_reward: f64,
}

impl Jobs {
    pub fn new(cutoffs: &[f64], budget: f64) -> Result<Self> {
        let count = cutoffs.len();
        ensure!(count > 0, "there are no jobs: give at least one");
        ensure!(cutoffs.iter().all(|&cutoff| cutoff > 0.0), "each cut-off must be positive");
        let shares: Vec<_> = cutoffs.iter().map(|c| (c / budget).max(LEAST_SHARE)).collect();
        let mut rates: Vec<_> = shares.iter().map(|share| 1.0 / share).collect();
        rates.resize(count.next_multiple_of(MAX_WIDTH), 0.0);
        let grain = count.next_power_of_two() as f64;
        let mut jobs = Self { count, rates, grain, best_reward: 0.0 };

        // The engine's own fill, so that the oracle's regret is exactly 0.
        let mut fill = Fill::new(count);
        for (job, share) in shares.iter().enumerate() {
            fill.ranks[job] = share.min(1.0 / LEAST_SHARE);
            fill.wants[job] = fill.ranks[job];
        }
        fill.run(0.0, false, 0.0, |job, left, _| shares[job].min(left));
        let chances = fill.amounts.iter().zip(&jobs.rates).map(|(amount, rate)| amount * rate);
        jobs.best_reward = chances.map(|chance| jobs.reward(chance)).sum();
        Ok(jobs)
    }

    /// The expected successes at `chance`, which is amount / cut-off and may exceed 1.
    #[inline(always)]
    pub fn reward<V: Lanes>(&self, chance: V) -> V {
        (chance.at_most(1.0) + self.grain) - self.grain
    }

    /// The pseudo-regret of a step whose rewards sum to `reward`.
    #[inline(always)]
    pub fn regret<V: Lanes>(&self, reward: V) -> V {
        (reward.splat(self.best_reward) - reward).at_least(0.0)
    }
}

/// The odd number below 2^52 that sets a job's luck apart from the others'.
pub fn multiplier(seed: u64, run: u64, job: usize) -> f64 {
    Stream::new(seed, run, Purpose::Jobs).uniform(job as u64) * WHOLE
}

/// 1 where the job succeeds, else 0. `draw` is the step's uniform number.
#[inline(always)]
pub fn successes<V: Lanes>(draw: V, multiplier: V, chance: V) -> V {
    let whole = draw.splat(WHOLE);
    let minus_nearest = whole - draw.mul_add(multiplier, whole);
    let luck = draw.mul_add(multiplier, minus_nearest) + 0.5;
    draw.splat(1.0).only(luck.lt(chance))
}

/// The luck of one run.
pub struct Luck {
    pub draws: Stream,
    /// Padded like [`Jobs::rates`].
    pub multipliers: Vec<f64>,
}

impl Luck {
    pub fn new(jobs: &Jobs, seed: u64, run: u64) -> Self {
        Self {
            draws: Stream::new(seed, run, Purpose::Steps),
            multipliers: (0..jobs.rates.len()).map(|job| multiplier(seed, run, job)).collect(),
        }
    }

    /// Plays `step`, counted from 1: writes who succeeded, and gives the pseudo-regret.
    pub fn play(&self, jobs: &Jobs, step: u64, amounts: &[f64], succeeded: &mut [bool]) -> f64 {
        let draw = self.draws.uniform(step);
        draw.enter(
            #[inline(always)]
            || {
                let mut reward = 0.0;
                for (job, amount) in amounts.iter().enumerate() {
                    let chance = amount * jobs.rates[job];
                    succeeded[job] = successes(draw, self.multipliers[job], chance) > 0.0;
                    reward += jobs.reward(chance);
                }
                jobs.regret(reward)
            },
        )
    }
}
