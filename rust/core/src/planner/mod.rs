//! The planner under `robust` and `curves`: which split is best, and when to look again.
//!
//! A policy gives a [`belief`] about each [`job`]. Its forecasts and the objective make [`offers`],
//! from which a solver picks the [`split`]: [`knapsack`] for the greatest total, [`fair`] or
//! [`turns`]. All beliefs are fitted at reviews, which come at growing intervals, and one is fitted
//! sooner if it has news. Between those, and while the terms stay the same, a step only counts.

mod aim;
pub mod belief;
mod elasticity;
pub mod job;
mod offers;
pub mod outage;
mod outlook;
mod pace;
pub mod probe;
mod report;
mod split;
#[cfg(test)]
mod tests;
pub mod traffic;

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::learner::{
    Constraints, CurvePoint, Learner, Sample, Status, parse_state, remove_places,
};
use crate::random::Stream;
use crate::solve::knapsack::Knapsack;
use crate::solve::turns::Schedule;
use crate::{Result, ensure};
use belief::{Model, Room};
use job::Job;
use offers::Bidder;
use probe::Guess;

/// No run gives a larger number, and sums of products of such numbers stay finite.
const LARGEST: f64 = 1e70;
/// In a fair split a probe is always paid for, so it asks for at most this many times the job's
/// amount, or an equal share.
const FAIR_PROBE: f64 = 2.0;

/// Its field names are those of the saved state.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, bound = "")]
pub struct Planner<M: Model> {
    model: M,
    jobs: Vec<Job<M::Belief>>,
    stream: Stream,
    /// The steps since the first sample, and those of the last review and the next.
    step: u64,
    last_review: u64,
    next_review: u64,
    /// The first budget, as a share of the present one.
    first_budget: f64,
    /// Whether a sample has come since the last step.
    reported: bool,
    #[serde(skip)]
    plan: Plan,
}

/// What follows from the state and the terms, so that it need not be saved.
#[derive(Clone, Default)]
struct Plan {
    terms: Vec<Terms>,
    knapsack: Knapsack,
    /// Empty if the split is out of date.
    amounts: Vec<f64>,
    schedule: OnceLock<Schedule>,
    /// The best split for the mean rates, once somebody has asked for it.
    cautious: OnceLock<Vec<f64>>,
}

/// All that a job's offers depend on, besides its forecasts. The default stands for none yet.
#[derive(Clone, Copy, Default, PartialEq)]
struct Terms {
    limits: [f64; 3],
    size: f64,
    weight: f64,
    target: Option<f64>,
    fair: bool,
    guess: Option<Guess>,
    is_given_up: bool,
}

impl<M: Model> Planner<M> {
    pub fn new(jobs: usize, stream: Stream) -> Self {
        let all =
            (0..jobs).map(|_| Job::new(Room { share: 1.0 / jobs as f64, budget: 1.0 })).collect();
        Self::resumed(M::new(jobs), all, stream, 0)
    }

    /// A planner that has played `step` steps, and will review its jobs in the next.
    pub fn resumed(model: M, jobs: Vec<Job<M::Belief>>, stream: Stream, step: u64) -> Self {
        let (last_review, next_review, plan) = (step, step, Plan::default());
        let (first_budget, reported) = (1.0, false);
        Self { model, jobs, stream, step, last_review, next_review, first_budget, reported, plan }
    }

    /// The share of the budget that an amount of 1 in a job's belief stands for.
    #[inline]
    fn size(&self, job: usize, load: f64) -> f64 {
        self.first_budget * if load > 0.0 { self.jobs[job].size(load) } else { 1.0 }
    }

    #[inline]
    fn room(&self, size: f64) -> Room {
        Room { share: 1.0 / (self.jobs.len() as f64 * self.first_budget), budget: 1.0 / size }
    }

    fn bidder<'a>(&'a self, constraints: &'a Constraints, index: usize) -> Bidder<'a, M::Belief> {
        let size = self.size(index, constraints.load(index));
        Bidder { job: &self.jobs[index], index, size, constraints }
    }

    /// Whether some job has no forecasts yet, as before the first step or after a migration.
    fn is_unfitted(&self) -> bool {
        self.jobs.iter().any(|job| job.forecasts().is_empty())
    }

    /// The random numbers of one job in this step.
    fn random(&self, job: usize) -> Stream {
        self.stream.part(self.step).part(job as u64)
    }

    /// Brings the beliefs and the probes up to date. Gives the jobs whose offers have changed.
    fn start_step(&mut self, constraints: &Constraints) -> Vec<usize> {
        let (count, reported) = (self.jobs.len(), std::mem::take(&mut self.reported));
        self.step += u64::from(self.step > 0 || reported);
        self.plan.terms.resize(count, Terms::default());
        let needs_refit = |planner: &Self, job: usize| {
            let size = planner.size(job, constraints.load(job));
            planner.jobs[job].needs_refit(1.0 / size)
        };
        // Optimism that depends on the other jobs is set for all of them at once.
        let reviews = self.step >= self.next_review
            || (M::NEEDS_OUTLOOK && (0..count).any(|job| needs_refit(self, job)));
        if reviews {
            self.start_review();
        }
        let mut changed = Vec::new();
        for index in 0..count {
            let size = self.size(index, constraints.load(index));
            let (room, most) = (self.room(size), constraints.maximum(index));
            let is_refitted = self.jobs[index].needs_refit(room.budget);
            if is_refitted {
                let random = self.random(index);
                self.jobs[index].refit(room, random);
            }
            let job = &mut self.jobs[index];
            if constraints.is_active(index) {
                job.start_step(reported, constraints.aim(index).is_some());
                let fair_most = if constraints.fair {
                    FAIR_PROBE * (job.amount() * size).max(1.0 / count as f64)
                } else {
                    1.0
                };
                job.probe(most.min(fair_most) / size, constraints.aim(index));
            }
            let terms = Terms {
                limits: [constraints.minimum(index), most, constraints.unit],
                size,
                weight: constraints.weight(index, job.traffic().trials()),
                target: constraints.target(index),
                fair: constraints.fair,
                guess: job.guess(),
                is_given_up: job.is_given_up(),
            };
            if std::mem::replace(&mut self.plan.terms[index], terms) != terms || is_refitted {
                changed.push(index);
            }
        }
        if reviews && M::NEEDS_OUTLOOK {
            self.explore(constraints);
        }
        if !changed.is_empty() || self.step == 1 {
            self.plan.amounts.clear();
            (self.plan.schedule, self.plan.cautious) = Default::default();
        }
        changed
    }

    fn start_review(&mut self) {
        self.model.pool(self.jobs.iter_mut().map(Job::belief_mut));
        let busiest = self.jobs.iter().filter_map(|job| job.traffic().busy_trials());
        let (busiest, room) =
            (busiest.reduce(f64::max).unwrap_or(1.0), self.room(self.first_budget));
        for job in &mut self.jobs {
            job.assume_trials(busiest);
            job.review(room);
        }
        self.last_review = self.step;
        self.next_review = self.step + M::hold(self.step, self.stream.uniform(self.step)).max(1);
    }

    /// Tells each job that has work its amount in a new plan.
    fn assign(&mut self, constraints: &Constraints, amounts: &[f64]) {
        for job in (0..amounts.len()).filter(|&job| constraints.is_active(job)) {
            let (size, random) = (self.size(job, constraints.load(job)), self.random(job));
            self.jobs[job].assign(amounts[job] / size, || random.uniform(0));
        }
    }

    /// The jobs have changed, so all are reviewed in the next step.
    fn reset_plan(&mut self) {
        (self.plan, self.next_review) = (Plan::default(), self.step);
    }
}

impl<M: Model> Learner for Planner<M> {
    fn allocate(&mut self, constraints: &Constraints, amounts: &mut [f64]) {
        let changed = self.start_step(constraints);
        if self.plan.amounts.is_empty() {
            let split = self.split(constraints, &changed);
            self.assign(constraints, &split);
            (self.plan.amounts, self.plan.schedule) = (split, OnceLock::new());
        }
        match self.model.pace(constraints.unit / self.first_budget) {
            Some(paces) => self.move_toward_plan(constraints, &paces, amounts),
            None => amounts.copy_from_slice(&self.plan.amounts),
        }
    }

    fn start_turns(&mut self, constraints: &Constraints, jobs: usize) {
        self.start_step(constraints);
        // The knapsack has not been told what changed.
        (self.plan.knapsack, self.plan.amounts) = Default::default();
        if self.plan.schedule.get().is_none() {
            let most: Vec<_> =
                (0..jobs).map(|job| self.limit(constraints, jobs, job, 1.0)).collect();
            let guesses: Vec<_> = self.jobs.iter().map(Job::guess).collect();
            self.assign(constraints, &most);
            if !self.jobs.iter().map(Job::guess).eq(guesses) {
                self.plan.schedule.take();
            }
        }
    }

    fn limit(&self, constraints: &Constraints, jobs: usize, job: usize, left: f64) -> f64 {
        if self.is_unfitted() {
            return constraints.within_turn(jobs, job, left, left / (jobs - job) as f64);
        }
        let schedule = self.plan.schedule.get_or_init(|| self.schedule(constraints));
        constraints.within_turn(jobs, job, left, schedule.best(job, left).0)
    }

    /// It is inlined so that `observe_step` can leave out the load and what was used.
    #[inline(always)]
    fn observe(&mut self, index: usize, sample: Sample) {
        let in_first = match self.first_budget {
            1.0 => sample,
            first => Sample { load: sample.load, ..sample.per(first) },
        };
        let sample = self.model.credit(index, in_first, self.jobs[index].amount());
        let room = self.room(self.first_budget);
        self.jobs[index].observe(sample, room);
        self.reported = true;
        if self.jobs[index].is_overdue() {
            let (room, random) = (self.room(self.size(index, sample.load)), self.random(index));
            let job = &mut self.jobs[index];
            job.refit(room, random.part(job.age().to_bits()));
            self.reset_plan();
        }
    }

    fn bounds(&self, job: usize) -> (f64, f64) {
        let (lower, upper) = belief::Belief::cutoff(self.fitted(job, 1.0).belief());
        (lower * self.first_budget, upper * self.first_budget)
    }

    fn change_jobs(&mut self, joining: usize, leaving: &[usize]) {
        let budget = 1.0 / self.first_budget;
        let sizes = self.jobs.len() + 1..=self.jobs.len() + joining;
        self.jobs.extend(sizes.map(|jobs| Job::new(Room { share: budget / jobs as f64, budget })));
        remove_places(&mut self.jobs, leaving);
        self.model.change_jobs(joining, leaving);
        self.reset_plan();
    }

    fn reorder(&mut self, order: &[usize]) -> bool {
        self.jobs = order.iter().map(|&job| self.jobs[job].clone()).collect();
        self.model.reorder(order);
        self.plan = Plan::default();
        true
    }

    fn rescale(&mut self, factor: f64) {
        (self.first_budget, self.plan) = (self.first_budget * factor, Plan::default());
    }

    fn save(&self) -> Value {
        serde_json::json!(self)
    }

    fn restore(&mut self, state: Value) -> Result<()> {
        ensure!(is_moderate(&state), "a number is impossibly large");
        let loaded: Self = parse_state(state)?;
        let (count, jobs) = (loaded.jobs.len(), self.jobs.len());
        ensure!(count == jobs, "it has {count} beliefs for {jobs} jobs");
        ensure!(loaded.step.max(loaded.next_review) < 1 << 62, "its clock is impossible");
        ensure!((1e-20..1e20).contains(&loaded.first_budget), "its budget is impossible");
        let is_valid = loaded.model.is_valid(jobs) && loaded.jobs.iter().all(Job::is_valid);
        ensure!(is_valid, "a job's belief is impossible");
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

    fn ignores_load(&self, job: usize) -> bool {
        self.jobs[job].ignores_load()
    }

    fn expected_trials(&self, job: usize) -> f64 {
        self.jobs[job].traffic().trials()
    }
}

pub(crate) fn is_moderate(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().all(is_moderate),
        Value::Object(fields) => fields.values().all(is_moderate),
        other => other.as_f64().is_none_or(|number| number.abs() < LARGEST),
    }
}
