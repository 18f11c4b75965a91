//! One run, with its jobs in job order and side by side in the lanes.

use super::fill::{Fill, per_margin};
use super::rule::PASS_GAP;
use super::saved::Saved;
use super::{Clock, Fields, Heard, Outcome, Rule};
use crate::Result;
use crate::lanes::Lanes;
use crate::learner::{Constraints, Learner, Sample, TOGETHER, remove_places};
use crate::random::Stream;

/// Each job that joins lowers all probes, at least by half or else to a share of the jobs. So the
/// last so many of a crowd have the same effect as all of it.
const LAST_ARRIVALS: usize = 64;

/// With one lane it is a [`Learner`].
pub struct Row<R: Rule, V: Lanes = f64> {
    rule: R,
    /// A vector of jobs each. Spare lanes hold jobs that never get anything.
    states: Vec<R::Job<V>>,
    fill: Fill,
    steps: u64,
    step: R::Step,
    coins: Stream,
}

impl<R: Rule, V: Lanes> Row<R, V> {
    pub fn in_lanes(rule: &R, zero: V, jobs: usize, coins: Stream) -> Self {
        let mut rule = rule.clone();
        rule.set_jobs(jobs);
        let mut states = vec![<R::Job<V>>::from_fn(|_| zero); jobs.div_ceil(V::WIDTH)];
        let mut fill = Fill::new(jobs);
        for job in 0..states.len() * V::WIDTH {
            let fresh = rule.fresh(Some(job), jobs);
            states[job / V::WIDTH].set_lane(job % V::WIDTH, &fresh);
            publish::<R, f64>(&mut fill, job, &fresh);
        }
        let step = rule.step(Clock { step: 1, jobs, live: true });
        Self { rule, states, fill, steps: 0, step, coins }
    }

    pub fn job_bounds(&self, job: usize) -> (f64, f64) {
        self.rule.bounds(&self.states[job / V::WIDTH].lane(job % V::WIDTH), self.step)
    }

    /// This step's amounts, followed by zeros up to a whole number of vectors.
    pub fn amounts(&self) -> &[f64] {
        &self.fill.amounts
    }

    pub fn set_values(&mut self, values: &[f64]) {
        self.fill.set_prices(&Constraints { values, ..Constraints::default() });
    }

    /// Starts a step of a simulation, and chooses its amounts.
    #[inline(always)]
    pub fn allocate_lanes(&mut self, zero: V) {
        let coins = self.start_step(zero, false);
        self.fill.run_lanes(zero, self.rule.spreads(), coins);
    }

    /// Brings the ranks and wants up to date, and gives the step's coins.
    #[inline(always)]
    fn start_step(&mut self, zero: V, live: bool) -> Option<f64> {
        self.steps += 1;
        self.set_clock(live);
        if self.rule.refreshes(self.step) {
            let mut indices = zero.lane_numbers();
            for (vector, job) in self.states.iter_mut().enumerate() {
                if self.rule.refresh(job, indices, self.step) {
                    publish::<R, V>(&mut self.fill, vector * V::WIDTH, job);
                }
                indices = indices + V::WIDTH as f64;
            }
        }
        R::RANDOM.then(|| self.coins.uniform(self.steps))
    }

    /// Learns from some of the vectors that got anything.
    #[inline(always)]
    pub fn learn_lanes(&mut self, served: &mut [Heard<V>]) {
        let per_margin = per_margin(self.fill.margin);
        // As in a block, a different vector is in each pass.
        for turn in 0..served.len() + 3 * PASS_GAP {
            self.pass::<2>(served, turn.wrapping_sub(2 * PASS_GAP), per_margin);
            self.pass::<1>(served, turn.wrapping_sub(PASS_GAP), per_margin);
            self.pass::<0>(served, turn, per_margin);
            self.pass::<3>(served, turn.wrapping_sub(3 * PASS_GAP), per_margin);
        }
        for &Heard { vector, .. } in &*served {
            publish::<R, V>(&mut self.fill, vector * V::WIDTH, &self.states[vector]);
        }
    }

    #[inline(always)]
    fn pass<const PASS: usize>(&mut self, served: &mut [Heard<V>], place: usize, per_margin: f64) {
        let Some(heard) = served.get_mut(place) else { return };
        let (job, amount) = (&mut self.states[heard.vector], heard.amount);
        let price = match R::HEEDS_MARGIN && PASS > 0 {
            true => amount.load(&self.fill.prices[heard.vector * V::WIDTH..]),
            false => amount,
        };
        self.rule.pass::<V, PASS>(job, amount, price * per_margin, &mut heard.carry, self.step);
    }

    #[inline(always)]
    fn set_clock(&mut self, live: bool) {
        self.step = self.rule.step(Clock { step: self.steps.max(1), jobs: self.fill.jobs(), live });
    }
}

/// Tells the fill the ranks and wants of the jobs from `first` on.
#[inline(always)]
fn publish<R: Rule, V: Lanes>(fill: &mut Fill, first: usize, job: &R::Job<V>) {
    R::rank(job).store(&mut fill.ranks[first..]);
    R::want(job).store(&mut fill.wants[first..]);
    if R::RANDOM {
        R::fallback(job).store(&mut fill.fallbacks[first..]);
    }
}

impl<R: Rule> Row<R> {
    pub fn new(rule: &R, jobs: usize, coins: Stream) -> Self {
        Self::in_lanes(rule, 0.0, jobs, coins)
    }

    /// Learns from at most `N` different jobs, in passes over them all.
    #[inline(always)]
    fn hear<const N: usize>(&mut self, samples: &[(usize, Sample)]) {
        0.0.enter(
            #[inline(always)]
            || {
                let (mut heard, mut count) = ([Heard { vector: 0, amount: 0.0, carry: 0.0 }; N], 0);
                for &(job, sample) in samples.iter().take(N) {
                    let Sample { amount, successes, trials, .. } = sample.per(sample.load);
                    if trials > 0.0 {
                        self.fill.amounts[job] = 0.0;
                    }
                    if trials > 0.0 && amount > 0.0 {
                        let state = &mut self.states[job];
                        let outcome = self.rule.admit(state, Outcome { amount, successes, trials });
                        if outcome.amount > 0.0 {
                            let carry = self.rule.learn(state, outcome, self.step);
                            heard[count] = Heard { vector: job, amount: outcome.amount, carry };
                            count += 1;
                        } else {
                            publish::<R, f64>(&mut self.fill, job, state);
                        }
                    }
                }
                let (heard, per_margin) = (&mut heard[..count], per_margin(self.fill.margin));
                for place in 0..count {
                    self.pass::<1>(heard, place, per_margin);
                }
                for place in 0..count {
                    self.pass::<2>(heard, place, per_margin);
                }
                for place in 0..count {
                    self.pass::<3>(heard, place, per_margin);
                    let job = heard[place].vector;
                    publish::<R, f64>(&mut self.fill, job, &self.states[job]);
                }
            },
        );
    }

    #[inline(always)]
    fn edit(&mut self, job: usize, change: impl FnOnce(&R, &mut R::Job<f64>)) {
        change(&self.rule, &mut self.states[job]);
        publish::<R, f64>(&mut self.fill, job, &self.states[job]);
    }
}

/// Here `fill.amounts` also marks the jobs of which nothing was heard: `observe` clears it.
impl<R: Rule> Learner for Row<R> {
    fn allocate(&mut self, constraints: &Constraints, amounts: &mut [f64]) {
        let jobs = self.fill.jobs();
        for index in 0..jobs {
            if self.fill.amounts[index] > 0.0 {
                self.edit(index, |rule, job| rule.limit_probe(job, jobs));
            }
        }
        0.0.enter(
            #[inline(always)]
            || {
                let coins = self.start_step(0.0, true);
                self.fill.run_within(constraints, self.rule.manner(), coins);
            },
        );
        amounts.copy_from_slice(&self.fill.amounts[..jobs]);
    }

    fn observe(&mut self, job: usize, sample: Sample) {
        self.hear::<1>(&[(job, sample)]);
    }

    fn observe_together(&mut self, samples: &[(usize, Sample)]) {
        self.hear::<TOGETHER>(samples);
    }

    fn bounds(&self, job: usize) -> (f64, f64) {
        self.job_bounds(job)
    }

    fn change_jobs(&mut self, joining: usize, leaving: &[usize]) {
        let all = self.states.len() + joining;
        for jobs in self.states.len() + 1..=all {
            self.states.push(self.rule.fresh(None, jobs));
            self.rule.set_jobs(jobs);
            if all - jobs < LAST_ARRIVALS {
                self.states.iter_mut().for_each(|job| self.rule.limit_probe(job, jobs));
            }
        }
        self.fill.resize(all);
        remove_places(&mut self.fill.amounts, leaving);
        remove_places(&mut self.fill.prices, leaving);
        remove_places(&mut self.states, leaving);
        let jobs = self.states.len();
        self.rule.set_jobs(jobs);
        self.fill.resize(jobs);
        (0..jobs).for_each(|job| self.edit(job, |_, _| {}));
        self.set_clock(true);
    }

    fn rescale(&mut self, factor: f64) {
        let jobs = self.fill.jobs();
        for index in 0..jobs {
            self.edit(index, |rule, job| {
                rule.rescale(job, factor);
                rule.limit_probe(job, jobs);
            });
        }
    }

    fn save(&self) -> serde_json::Value {
        let jobs = self.fill.jobs();
        let unanswered = self.fill.amounts[..jobs].iter().map(|&amount| amount > 0.0).collect();
        let clock = (self.steps, self.coins, self.fill.margin);
        Saved::write(clock, unanswered, &self.fill.prices[..jobs], &self.states)
    }

    fn restore(&mut self, state: serde_json::Value) -> Result<()> {
        let (saved, states) = Saved::read(state, &self.rule, self.fill.jobs())?;
        for (job, state) in states.iter().enumerate() {
            self.edit(job, |_, own| *own = *state);
            self.fill.amounts[job] = f64::from(saved.unanswered[job]);
            self.fill.prices[job] = saved.prices.get(job).copied().unwrap_or(1.0);
        }
        (self.steps, self.coins, self.fill.margin) = (saved.steps, saved.coins, saved.margin);
        self.set_clock(true);
        Ok(())
    }
}
