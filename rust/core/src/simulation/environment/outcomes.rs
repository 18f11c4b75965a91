//! The outcomes of one run.
//!
//! A job succeeds when its quantile, a uniform number fixed by the seed, the run, the step and the
//! job, is below its chance. So all policies meet the same quantiles, and jobs that get nothing cost
//! no random numbers. The quantile is the fractional part of a random fraction for the step times a
//! random odd number for the job: multiplicative hashing, which takes two fused multiply-adds.

use super::jobs::{Jobs, Other, shortfall};
use crate::lanes::{Lanes, WHOLE};
use crate::model::{Chance, Cutoff};
use crate::problem::per_load;
use crate::random::{Purpose, Stream};
use crate::simulation::binomial;

/// The odd number below 2^52 that sets a job's quantile apart from the others'.
pub fn multiplier(seed: u64, run: u64, job: usize) -> f64 {
    Stream::new(seed, run, Purpose::Jobs).uniform(job as u64) * WHOLE
}

/// 1 where the job succeeds, else 0. `draw` is the step's uniform number.
#[inline(always)]
pub fn successes<V: Lanes>(draw: V, multiplier: V, chance: V) -> V {
    draw.splat(1.0).only(quantile(draw, multiplier).lt(chance))
}

#[inline(always)]
fn quantile<V: Lanes>(draw: V, multiplier: V) -> V {
    let whole = draw.splat(WHOLE);
    let minus_nearest = whole - draw.mul_add(multiplier, whole);
    draw.mul_add(multiplier, minus_nearest) + 0.5
}

/// What came of one job's turn.
pub struct Turn {
    pub finished: bool,
    pub used: f64,
    pub regret: f64,
}

/// The random numbers of one run, and the states of its jobs.
pub struct Outcomes {
    pub draws: Stream,
    /// Padded like [`Jobs::rates`].
    pub multipliers: Vec<f64>,
    /// The state that each of [`Jobs::others`] is in for the next step.
    pub states: Vec<usize>,
    moves: Stream,
    counts: Stream,
    drift: bool,
}

impl Outcomes {
    pub fn new(jobs: &Jobs, seed: u64, run: u64) -> Self {
        let moves = Stream::new(seed, run, Purpose::States);
        let first =
            |other: &Other| other.markov.next(None, moves.part(0).uniform(other.job as u64));
        Self {
            draws: Stream::new(seed, run, Purpose::Steps),
            multipliers: (0..jobs.rates.len()).map(|job| multiplier(seed, run, job)).collect(),
            states: jobs.others.iter().map(first).collect(),
            moves,
            counts: Stream::new(seed, run, Purpose::Counts),
            drift: jobs.drift(),
        }
    }

    /// Plays `step` of a plain problem, counted from 1: writes who succeeded, and gives the pseudo-regret in units of
    /// [`Jobs::scale`].
    pub fn play(&mut self, jobs: &Jobs, step: u64, amounts: &[f64], succeeded: &mut [bool]) -> f64 {
        let draw = self.draws.uniform(step);
        draw.enter(
            #[inline(always)]
            || {
                self.visit(
                    jobs,
                    step,
                    amounts,
                    #[inline(always)]
                    |job, multiplier, chance| {
                        succeeded[job] = successes(draw, multiplier, chance) > 0.0
                    },
                )
            },
        )
    }

    /// As [`Self::play`] for a split of any problem, where each job has `trials` trials for each
    /// unit of load. The regret is that of one.
    pub fn play_trials(
        &mut self,
        jobs: &Jobs,
        step: u64,
        amounts: &[f64],
        trials: f64,
        counts: &mut [f64],
    ) -> f64 {
        let (draw, stream) = (self.draws.uniform(step), self.counts.part(step));
        let count = |job: usize, multiplier, trials, chance| match trials {
            1.0 => successes(draw, multiplier, chance),
            _ => binomial::count(trials, chance, stream.part(job as u64)),
        };
        let Some(comparator) = &jobs.comparator else {
            return self.visit(jobs, step, amounts, |job, multiplier, chance| {
                counts[job] = count(job, multiplier, trials, chance);
            });
        };
        let loads = jobs.loads(step);
        for (job, &amount) in amounts.iter().enumerate() {
            let each = loads.get(job).map_or(amount, |&load| per_load(amount, load));
            let chance = jobs.chance(&self.states, job, each);
            counts[job] =
                count(job, self.multipliers[job], Jobs::trials(loads, job, trials), chance);
        }
        let regret = comparator.regret(jobs, step, &self.states, amounts);
        self.move_on(jobs, step);
        regret
    }

    /// Writes what a single trial of each job will use in `step`, which is yet to be played.
    pub fn write_used(&self, jobs: &Jobs, step: u64, amounts: &[f64], used: &mut [f64]) {
        for (job, used) in used.iter_mut().enumerate() {
            let load = jobs.loads(step).get(job).copied().unwrap_or(1.0);
            *used = self.attempt(jobs, step, job, amounts[job], load).1;
        }
    }

    /// Plays one job's turn, and takes what it uses out of `left`. The last job ends the step.
    pub fn take_turn(
        &mut self,
        jobs: &Jobs,
        step: u64,
        job: usize,
        left: &mut f64,
        limit: f64,
    ) -> Turn {
        let (finished, used) = self.attempt(jobs, step, job, limit, 1.0);
        let regret = jobs.best_limits().map_or(0.0, |best| best.regret(job, *left, limit));
        *left = (*left - used).max(0.0);
        if job + 1 == jobs.count {
            self.move_on(jobs, step);
        }
        Turn { finished, used, regret }
    }

    /// Whether a trial succeeds, and what it uses. A response is the distribution of what the job
    /// needs, so the quantile that decides the outcome also gives the need. A failure uses all it has.
    fn attempt(&self, jobs: &Jobs, step: u64, job: usize, amount: f64, load: f64) -> (bool, f64) {
        let quantile = quantile(self.draws.uniform(step), self.multipliers[job]);
        if quantile >= jobs.chance(&self.states, job, per_load(amount, load)) {
            return (false, if load > 0.0 { amount } else { 0.0 });
        }
        let response = jobs.response(&self.states, job);
        let need = response.map_or(quantile / jobs.rates[job], |response| response.need(quantile));
        (true, (need * load).min(amount))
    }

    #[inline]
    fn move_on(&mut self, jobs: &Jobs, step: u64) {
        if self.drift {
            let (moves, others) = (self.moves.part(step), jobs.others.iter().zip(&mut self.states));
            for (other, state) in others.filter(|(other, _)| other.markov.states.len() > 1) {
                *state = other.markov.next(Some(*state), moves.uniform(other.job as u64));
            }
        }
    }

    /// Calls `settle(job, multiplier, chance)` for each job, and moves on to the next states.
    #[inline(always)]
    fn visit(
        &mut self,
        jobs: &Jobs,
        step: u64,
        amounts: &[f64],
        mut settle: impl FnMut(usize, f64, f64),
    ) -> f64 {
        let mut others = jobs.others.iter().zip(&self.states).peekable();
        let mut reward = 0.0;
        for (job, &amount) in amounts.iter().enumerate() {
            let (mut chance, mut free) = (Cutoff { inverse: jobs.rates[job] }.chance(amount), 0.0);
            if let Some((other, state)) = others.next_if(|(other, _)| other.job == job) {
                let response = &other.markov.states[*state];
                (chance, free) = (response.chance(amount), response.rates()[0]);
                // Both splits meet the same states, so their noise is not in the regret.
                reward -= other.best_rewards[*state];
            }
            settle(job, self.multipliers[job], chance);
            reward += jobs.earned(job, chance - free);
        }
        self.move_on(jobs, step);
        if self.drift { jobs.best_reward - reward } else { shortfall(jobs.best_reward, reward) }
    }
}
