//! The planner under `robust` and `curves`: which split is best, and when to look again.
//!
//! A policy gives a [`belief`] about each [`job`]. Its forecasts, its [`claim`] and the objective
//! make [`offers`], from which a solver picks the [`split`] or the limits of [`turns`]. Those also
//! follow the latest [`runs`]. All beliefs are fitted at reviews, which come at growing intervals,
//! and one is fitted sooner if it has news. Between those, and while the terms stay the same, a step
//! only counts.
//!
//! It keeps four rules, whatever the belief says:
//! 1. Budget that nobody needs is headroom. [`need`] knows what has been enough for each job.
//! 2. No job starves beside idle budget. One that keeps failing makes [`tries`] that double.
//! 3. A wider constraint is tried at once, as the next of those tries stays on offer.
//! 4. An outcome outweighs a measurement. Failures that the belief denies overrule it ([`need`]).

mod aim;
pub mod belief;
pub mod change;
mod claim;
pub(crate) mod elasticity;
pub mod job;
pub mod need;
pub mod offers;
mod report;
mod runs;
mod split;
#[cfg(test)]
mod tests;
pub mod traffic;
pub mod tries;
mod turns;

use std::cmp::Reverse;
use std::sync::OnceLock;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::ablation::is_on;
use crate::learner::{
    Constraints, CurvePoint, Learner, Sample, Status, parse_state, remove_places,
};
use crate::random::Stream;
use crate::solve::knapsack::Knapsack;
use crate::{Result, ensure};
use belief::{Belief, Room};
use job::Job;
use offers::Bidder;
use runs::Runs;

/// No run gives a larger number, and sums of products of such numbers stay finite.
const LARGEST: f64 = 1e70;
/// While a job keeps failing, the others are taken to lose this much together if each has halfway
/// less than it has been tried with. That is less than the failing job's try is credited with.
const UNTRIED_LOSS: f64 = 0.5;

/// Its field names are those of the saved state.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, bound = "")]
pub struct Planner<B: Belief> {
    pub jobs: Vec<Job<B>>,
    stream: Stream,
    /// The steps since the first sample, and that of the next review.
    step: u64,
    next_review: u64,
    /// The first budget, as a share of the present one.
    pub first_budget: f64,
    /// Whether a sample has come since the last step.
    reported: bool,
    /// Whether that step is one of turns, in which a job's amount is known only from its sample.
    in_turns: bool,
    /// Whether some job kept failing when that step started.
    is_any_failing: bool,
    #[serde(skip)]
    plan: Plan,
}

/// What follows from the state and the terms, so that it need not be saved.
#[derive(Clone, Default)]
struct Plan {
    terms: Vec<Terms>,
    knapsack: Knapsack,
    /// Whether the knapsack has each job's present offers.
    has_bid: Vec<bool>,
    /// Empty if the split is out of date.
    amounts: Vec<f64>,
    limits: Option<turns::Limits>,
    /// The best split for the mean rates, once somebody has asked for it.
    cautious: OnceLock<Vec<f64>>,
}

/// All that a job's offers depend on, besides its fit and its claim. The default stands for none yet.
#[derive(Clone, Copy, Default, PartialEq)]
struct Terms {
    limits: [f64; 3],
    size: f64,
    weight: f64,
    target: Option<f64>,
    fair: bool,
}

impl<B: Belief> Planner<B> {
    pub fn new(jobs: usize, stream: Stream) -> Self {
        Self {
            jobs: vec![Job::new(Room { share: 1.0 / jobs as f64, budget: 1.0 }); jobs],
            stream,
            step: 0,
            next_review: 0,
            first_budget: 1.0,
            reported: false,
            in_turns: false,
            is_any_failing: false,
            plan: Plan::default(),
        }
    }

    /// The share of the budget that an amount of 1 in a job's belief stands for.
    #[inline]
    fn size(&self, job: usize, load: f64) -> f64 {
        self.first_budget * if load > 0.0 { self.jobs[job].elasticity.size(load) } else { 1.0 }
    }

    #[inline]
    pub fn room(&self, size: f64) -> Room {
        Room { share: 1.0 / (self.jobs.len() as f64 * self.first_budget), budget: 1.0 / size }
    }

    pub fn bidder<'a>(&'a self, constraints: &'a Constraints, index: usize) -> Bidder<'a, B> {
        let size = self.size(index, constraints.load(index));
        let untried_loss = self.is_any_failing.then(|| UNTRIED_LOSS / self.jobs.len() as f64);
        Bidder { job: &self.jobs[index], index, size, untried_loss, constraints }
    }

    /// The random numbers of one job in this step.
    fn random(&self, job: usize) -> Stream {
        self.stream.part(self.step).part(job as u64)
    }

    /// Whether any job will be fitted in the next step.
    pub fn has_news(&self, constraints: &Constraints) -> bool {
        (0..self.jobs.len())
            .any(|job| self.jobs[job].needs_refit(self.size(job, constraints.load(job))))
    }

    /// Brings the beliefs and the claims up to date. Gives whether all jobs were reviewed, which
    /// happens when it is due or if the caller `asks`.
    pub fn start_step(&mut self, constraints: &Constraints, asks: bool) -> bool {
        let (count, reported) = (self.jobs.len(), std::mem::take(&mut self.reported));
        self.step += u64::from(self.step > 0 || reported);
        self.plan.terms.resize(count, Terms::default());
        self.plan.has_bid.resize(count, false);
        let reviews = asks || self.step >= self.next_review;
        if reviews {
            self.start_review();
        }
        let (mut has_changed, share) = (self.step == 1, self.room(1.0).share);
        for index in 0..count {
            let size = self.size(index, constraints.load(index));
            let room = || Room { share, budget: 1.0 / size };
            let mut has_news = self.jobs[index].needs_refit(size);
            if has_news {
                let random = self.random(index);
                self.jobs[index].refit(room(), random);
            }
            let job = &mut self.jobs[index];
            if constraints.is_active(index) {
                if let Some(aim) = constraints.aim(index) {
                    job.try_a_wider_limit(constraints.maximum(index) / size, room, aim);
                }
                has_news |= job.start_step(reported, room, constraints.aim(index));
            }
            let terms = Terms {
                limits: [constraints.minimum(index), constraints.maximum(index), constraints.unit],
                size,
                weight: constraints.weight(index, job.traffic.trials()),
                target: constraints.target(index),
                fair: constraints.fair,
            };
            if self.plan.terms[index] != terms || has_news {
                (self.plan.terms[index], self.plan.has_bid[index], has_changed) =
                    (terms, false, true);
            }
        }
        if has_changed {
            let is_any_failing = self.jobs.iter().any(|job| job.claim.is_searching);
            if std::mem::replace(&mut self.is_any_failing, is_any_failing) != is_any_failing {
                self.plan.has_bid.fill(false);
            }
            self.plan.amounts.clear();
            (self.plan.limits, self.plan.cautious) = Default::default();
        }
        reviews
    }

    /// Old samples can hide a change for the better, so jobs that are up are tried on a schedule too.
    fn try_other_amounts(&mut self, constraints: &Constraints) {
        for job in 0..self.jobs.len() {
            if self.jobs[job].is_due_a_try() && constraints.is_active(job) {
                let room = self.room(self.size(job, constraints.load(job)));
                self.jobs[job].try_other_amounts(room, constraints.aim(job));
            }
        }
    }

    fn start_review(&mut self) {
        B::pool(self.jobs.iter_mut().map(Job::belief_mut));
        let busiest = self.jobs.iter().filter_map(|job| job.traffic.busy_trials());
        let (busiest, room) =
            (busiest.reduce(f64::max).unwrap_or(1.0), self.room(self.first_budget));
        let lowest = self.jobs.iter().map(|job| job.elasticity.exponent).fold(1.0, f64::min);
        for job in &mut self.jobs {
            job.traffic.assume(busiest);
            job.review(room, lowest);
        }
        self.next_review = self.step + B::hold(self.step, self.stream.uniform(self.step)).max(1);
    }

    /// The split of the step that has started. If it `prefers_equal`, that is the equal split unless
    /// the plan clearly beats it.
    pub fn planned_split(&mut self, constraints: &Constraints, prefers_equal: bool) -> &[f64] {
        if self.plan.amounts.is_empty() {
            let split = self.split(constraints, prefers_equal);
            self.assign(constraints, &split);
            (self.plan.amounts, self.plan.limits) = (split, None);
        }
        &self.plan.amounts
    }

    /// Tells each job that has work its amount in a new plan.
    fn assign(&mut self, constraints: &Constraints, amounts: &[f64]) {
        for job in (0..amounts.len()).filter(|&job| constraints.is_active(job)) {
            let size = self.size(job, constraints.load(job));
            self.jobs[job].assign(amounts[job] / size);
        }
    }

    /// Learns from a sample in shares of the first budget. If it has no success, it counts as `length`
    /// independent steps. It is inlined so that `observe_step` can leave out the load and the use.
    #[inline(always)]
    pub fn learn(&mut self, index: usize, sample: Sample, length: f64) {
        let room = self.room(self.first_budget);
        if self.in_turns {
            let size = self.jobs[index].elasticity.size(sample.load);
            self.jobs[index].assign(sample.amount / size);
        }
        self.jobs[index].observe(sample, length, room);
        self.reported = true;
        if self.jobs[index].is_overdue() {
            let (room, random) = (self.room(self.size(index, sample.load)), self.random(index));
            let job = &mut self.jobs[index];
            job.refit(room, random.part(job.known.age.to_bits()));
            self.reset_plan();
        }
    }

    /// The sample in shares of the first budget.
    #[inline(always)]
    pub fn in_first_budget(&self, sample: Sample) -> Sample {
        match self.first_budget {
            1.0 => sample,
            first => Sample { load: sample.load, ..sample.per(first) },
        }
    }

    /// Refuses a state that was loaded for so many `jobs`, unless it is safe to go on from.
    pub fn check(&self, jobs: usize) -> Result<()> {
        ensure!(self.jobs.len() == jobs, "it has {} beliefs for {jobs} jobs", self.jobs.len());
        ensure!(self.step.max(self.next_review) < 1 << 62, "its clock is impossible");
        ensure!((1e-20..1e20).contains(&self.first_budget), "its budget is impossible");
        ensure!(self.jobs.iter().all(Job::is_valid), "a job's belief is impossible");
        Ok(())
    }

    /// The jobs have changed, so all are reviewed in the next step.
    fn reset_plan(&mut self) {
        (self.plan, self.next_review) = (Plan::default(), self.step);
    }
}

impl<B: Belief> Learner for Planner<B> {
    fn allocate(&mut self, constraints: &Constraints, amounts: &mut [f64]) {
        self.try_other_amounts(constraints);
        self.start_step(constraints, false);
        self.in_turns = false;
        amounts
            .copy_from_slice(self.planned_split(constraints, is_on("bias toward the equal split")));
    }

    fn start_turns(&mut self, constraints: &Constraints) {
        self.try_other_amounts(constraints);
        let reviews = self.start_step(constraints, false);
        self.plan.amounts.clear();
        self.in_turns = true;
        if reviews || self.jobs.iter().any(|job| job.runs.is_due()) {
            Runs::renew(self.jobs.iter_mut().map(|job| &mut job.runs));
            self.plan.limits = None;
        }
    }

    fn sort_turns(&self, constraints: &Constraints, jobs: &mut [usize]) {
        // The bits of numbers that are not negative are in the order of the numbers.
        let rank = |&job: &usize| {
            self.bidder(constraints, job).worth_for_its_time(self.jobs.len()).abs().to_bits()
        };
        jobs.sort_by_cached_key(|job| Reverse(rank(job)));
    }

    fn passes_over(&mut self, constraints: &Constraints, waiting: &[usize], left: f64) -> bool {
        self.adds_little(constraints, waiting, left)
    }

    fn limit(&mut self, constraints: &Constraints, waiting: &[usize], left: f64) -> f64 {
        self.turn_limit(constraints, waiting, left)
    }

    #[inline(always)]
    fn observe(&mut self, index: usize, sample: Sample) {
        self.learn(index, self.in_first_budget(sample), 1.0);
    }

    fn bounds(&self, job: usize) -> (f64, f64) {
        let (lower, upper) = self.fitted(job, 1.0).belief().cutoff();
        (lower * self.first_budget, upper * self.first_budget)
    }

    fn change_jobs(&mut self, joining: usize, leaving: &[usize]) {
        let budget = 1.0 / self.first_budget;
        let sizes = self.jobs.len() + 1..=self.jobs.len() + joining;
        self.jobs.extend(sizes.map(|jobs| Job::new(Room { share: budget / jobs as f64, budget })));
        remove_places(&mut self.jobs, leaving);
        if !leaving.is_empty() {
            self.jobs.iter_mut().for_each(|job| job.widest = 0.0);
        }
        self.reset_plan();
    }

    fn rescale(&mut self, factor: f64) {
        (self.first_budget, self.plan) = (self.first_budget * factor, Plan::default());
    }

    fn save(&self) -> Value {
        serde_json::json!(self)
    }

    fn restore(&mut self, state: Value) -> Result<()> {
        let loaded: Self = parse_moderate(state)?;
        loaded.check(self.jobs.len())?;
        *self = loaded;
        Ok(())
    }

    fn curve(&self, job: usize, load: f64) -> Option<Vec<CurvePoint>> {
        Some(self.curve_within(job, load, 1.0))
    }

    fn status(&self, constraints: &Constraints, job: usize) -> Status {
        self.report_status(constraints, job)
    }

    fn least_budget(&self, constraints: &Constraints) -> Option<[f64; 3]> {
        Some(self.report_least_budget(constraints))
    }

    fn expected_use(&self, job: usize, load: f64, limit: f64) -> Option<f64> {
        self.report_use(job, load, limit)
    }

    fn ignores_load(&self, job: usize) -> bool {
        self.jobs[job].elasticity.is_slight()
    }

    fn expected_trials(&self, job: usize) -> f64 {
        self.jobs[job].traffic.trials()
    }
}

/// Reads a saved state, unless it holds a number that no run could have given.
pub fn parse_moderate<T: DeserializeOwned>(state: Value) -> Result<T> {
    ensure!(is_moderate(&state), "a number is impossibly large");
    parse_state(state)
}

fn is_moderate(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().all(is_moderate),
        Value::Object(fields) => fields.values().all(is_moderate),
        other => other.as_f64().is_none_or(|number| number.abs() < LARGEST),
    }
}
