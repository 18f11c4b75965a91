//! What all runs of a simulation know of their problem.

use crate::lanes::{Lanes, MAX_WIDTH};
use crate::learner::Constraints;
use crate::model::{Chance, Cutoff, Markov, Response};
use crate::policies::{LEAST_SHARE, Setup, fixed};
use crate::problem::{BestLimits, CLIFF_ROUNDING, Problem};
use crate::simulation::comparator::Comparator;
use crate::{Interrupt, Result};

/// A problem, in shares of the budget and of the greatest value.
pub struct Jobs {
    pub count: usize,
    /// 1 / cut-off, padded with zeros to whole vectors. It is 0 for the jobs in `others`.
    pub rates: Vec<f64>,
    /// Each value over the greatest, padded like `rates`; or empty if all are equal.
    pub weights: Vec<f64>,
    /// The greatest value, times the greatest load. Regret is summed in units of it.
    pub scale: f64,
    /// The jobs outside the cut-off model, in job order.
    pub others: Vec<Other>,
    /// Adding this rounds a reward just enough that sums of rewards are exact.
    grain: f64,
    /// What the best split earns from all jobs that have one state.
    pub best_reward: f64,
    /// Unless the problem is plain, regret is taken against this, and the best rewards here are 0.
    pub comparator: Option<Comparator>,
}

pub struct Other {
    pub job: usize,
    pub markov: Markov,
    /// What the best split earns from it in each state, beyond what `best_reward` counts.
    pub best_rewards: Vec<f64>,
}

impl Jobs {
    /// [`Self::for_steps`] for any number of steps of a small problem.
    pub fn new(problem: &Problem) -> Result<Self> {
        Interrupt::never(|never| Self::for_steps(problem, u64::MAX, never))
    }

    /// Ready for the first `steps` steps to be played.
    pub fn for_steps(problem: &Problem, steps: u64, interrupt: &mut Interrupt) -> Result<Self> {
        let (count, budget, values) = (problem.jobs(), problem.budget, &problem.values[..]);
        let padded = |mut column: Vec<f64>| {
            column.resize(count.next_multiple_of(MAX_WIDTH), 0.0);
            column
        };
        let rates = problem.cutoffs.iter().map(|cutoff| 1.0 / (cutoff / budget).max(LEAST_SHARE));
        let scale = values.iter().copied().reduce(f64::max).unwrap_or(1.0);
        let equal = values.iter().all(|&value| value == scale);
        let mut jobs = Self {
            count,
            rates: padded(rates.collect()),
            weights: if equal {
                vec![]
            } else {
                padded(values.iter().map(|v| v / scale).collect())
            },
            scale,
            others: Vec::new(),
            grain: count.next_power_of_two() as f64,
            best_reward: 0.0,
            comparator: None,
        };

        interrupt.advance(count)?;
        let mut best = vec![0.0; count];
        if problem.features().is_empty() {
            // The oracle's own amounts, so that its regret is exactly 0.
            let needs = problem.oracle_cutoffs(interrupt)?;
            let setup = Setup { jobs: count, budget, cutoffs: Some(&needs), restoring: false };
            let constraints = Constraints { values, ..Constraints::default() };
            fixed::best_split(&setup, &constraints, &mut best)?;
        } else {
            jobs.scale = problem.scale();
            jobs.comparator = Some(Comparator::new(problem, interrupt)?);
        }
        for (&job, markov) in &problem.others {
            interrupt.advance(markov.states.iter().map(|state| state.amounts().len()).sum())?;
            let mut markov = markov.clone();
            markov
                .states
                .iter_mut()
                .for_each(|state| *state = state.scaled(CLIFF_ROUNDING / budget));
            let gains =
                markov.states.iter().map(|state| state.chance(best[job]) - state.rates()[0]);
            let mut best_rewards: Vec<_> = gains.map(|gain| jobs.earned(job, gain)).collect();
            if let [only] = &mut best_rewards[..] {
                jobs.best_reward += std::mem::take(only);
            }
            jobs.rates[job] = 0.0;
            jobs.others.push(Other { job, markov, best_rewards });
        }
        for (job, &amount) in best.iter().enumerate() {
            jobs.best_reward +=
                jobs.earned(job, Cutoff { inverse: jobs.rates[job] }.chance(amount));
        }
        jobs.prepare(steps, interrupt)?;
        Ok(jobs)
    }

    /// Finds the best split for each row of loads that the first `steps` steps play.
    pub fn prepare(&mut self, steps: u64, interrupt: &mut Interrupt) -> Result<()> {
        while let Some(comparator) = self.comparator.as_ref().filter(|own| own.lacks(steps)) {
            let row = comparator.next_row(self, interrupt)?;
            if let Some(comparator) = &mut self.comparator {
                comparator.rows.push(row);
            }
        }
        Ok(())
    }

    /// About how many plain job-steps one of these takes as long as. A turn's regret tries every limit.
    #[inline]
    pub fn cost(&self) -> usize {
        if self.best_limits().is_some() { 1 << 9 } else { 1 }
    }

    /// The problem's minimums, maximums and aims.
    #[inline]
    pub fn limits(&self) -> Constraints<'_> {
        let all = self.comparator.as_ref().map(|own| own.problem.constraints(0));
        Constraints { values: &[], loads: &[], references: &[], ..all.unwrap_or_default() }
    }

    /// They are there if the jobs take turns.
    #[inline]
    pub fn best_limits(&self) -> Option<&BestLimits> {
        self.comparator.as_ref()?.limits.as_deref()
    }

    /// The loads of `step` as the user gave them, or none.
    #[inline]
    pub fn loads(&self, step: u64) -> &[f64] {
        self.comparator.as_ref().map_or(&[], |own| own.problem.loads(own.problem.row(step)))
    }

    /// A job's trials in a step with these loads, where each unit of load makes `trials` of them.
    /// They are the nearest whole number, but a job that has any work has at least one.
    #[inline]
    pub fn trials(loads: &[f64], job: usize, trials: f64) -> f64 {
        match loads.get(job) {
            None => trials,
            Some(0.0) => 0.0,
            Some(load) => (load * trials).round().max(1.0),
        }
    }

    /// A job's chance with `amount` for each unit of load. `states` is as [`super::Outcomes::states`], or
    /// empty for every job's first state.
    #[inline]
    pub fn chance(&self, states: &[usize], job: usize, amount: f64) -> f64 {
        match self.response(states, job) {
            Some(response) => response.chance(amount),
            None => Cutoff { inverse: self.rates[job] }.chance(amount),
        }
    }

    #[inline]
    pub(super) fn response(&self, states: &[usize], job: usize) -> Option<&Response> {
        let place = self.others.binary_search_by_key(&job, |other| other.job).ok()?;
        Some(&self.others[place].markov.states[states.get(place).copied().unwrap_or(0)])
    }

    /// Whether some job moves among states. A policy can then beat every fixed split.
    pub fn drift(&self) -> bool {
        self.others.iter().any(|other| other.markov.states.len() > 1)
    }

    /// What a job earns, given its weight times what its amount adds to its chance.
    #[inline(always)]
    pub fn reward<V: Lanes>(&self, gain: V) -> V {
        (gain + self.grain) - self.grain
    }

    #[inline(always)]
    pub(super) fn earned(&self, job: usize, gain: f64) -> f64 {
        self.reward(self.weights.get(job).map_or(gain, |weight| gain * weight))
    }
}

/// The pseudo-regret of a step whose rewards sum to `reward`, where no job drifts.
#[inline(always)]
pub fn shortfall<V: Lanes>(best_reward: V, reward: V) -> V {
    (best_reward - reward).at_least(0.0)
}
