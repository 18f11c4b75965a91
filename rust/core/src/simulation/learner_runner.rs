//! One run of any policy on any problem, a job at a time.

use std::collections::VecDeque;
use std::ops::Range;

use super::Simulation;
use super::environment::{Jobs, Luck};
use super::runners::Runner;
use crate::lanes::{Lanes, MAX_WIDTH};
use crate::learner::{Constraints, Learner, Sample};
use crate::model::load::{Known, Loads};
use crate::policies::Policy;

pub struct LearnerRunner<'a> {
    jobs: &'a Jobs,
    /// Without the loads, which change from step to step.
    constraints: Constraints<'a>,
    loads: Loads,
    known: Known,
    learner: Box<dyn Learner>,
    /// Whether to play what regret is taken against, which no greedy fill could find.
    plays_the_best: bool,
    luck: Luck,
    trials: f64,
    delay: u64,
    amounts: Vec<f64>,
    succeeded: Vec<bool>,
    counts: Vec<f64>,
    /// Empty unless the learner is told what was used.
    used: Vec<f64>,
    /// What the learner has yet to hear of, a step after another.
    late: VecDeque<Sample>,
    regret: f64,
}

impl<'a> LearnerRunner<'a> {
    pub fn new(
        learner: Box<dyn Learner>,
        jobs: &'a Jobs,
        values: &'a [f64],
        simulation: &Simulation,
        run: u64,
    ) -> Self {
        let Simulation { policy, used, .. } = *simulation;
        Self {
            jobs,
            constraints: Constraints { values, ..jobs.limits() },
            loads: Loads::default(),
            known: if policy.starts_from_problem() { Known::Cutoffs } else { Known::Nothing },
            learner,
            plays_the_best: matches!(policy, Policy::Oracle),
            luck: Luck::new(jobs, simulation.seed, run),
            trials: simulation.trials as f64,
            delay: simulation.delay,
            amounts: vec![0.0; jobs.count],
            succeeded: vec![false; jobs.count],
            counts: vec![0.0; jobs.count],
            used: vec![0.0; if used || jobs.best_limits().is_some() { jobs.count } else { 0 }],
            late: VecDeque::new(),
            regret: 0.0,
        }
    }

    /// Writes the successes of the last step, and what was used if that was told.
    pub fn write_outcomes(&self, successes: &mut [f64], used: &mut [f64]) {
        used.iter_mut().zip(&self.used).for_each(|(cell, used)| *cell = *used);
        for (job, cell) in successes.iter_mut().enumerate() {
            *cell = self.counts[job] + f64::from(self.succeeded[job]);
        }
    }

    fn play_split(&mut self, step: u64) {
        let Self { jobs, ref mut amounts, ref mut loads, .. } = *self;
        if let row @ [_, ..] = jobs.loads(step) {
            loads.set(row.iter().copied().map(Some), self.known);
        }
        if let Some(comparator) = jobs.comparator.as_ref().filter(|_| self.plays_the_best) {
            amounts.copy_from_slice(&comparator.rows[comparator.problem.row(step)].amounts);
        } else {
            let (loads, references) = (&loads.relative, &loads.references);
            self.learner.allocate(&Constraints { loads, references, ..self.constraints }, amounts);
            jobs.cut_to_maximums(amounts);
        }
        self.luck.write_used(jobs, step, amounts, &mut self.used);
        self.regret += self.luck.play_trials(jobs, step, amounts, self.trials, &mut self.counts);
    }

    fn play_turns(&mut self, step: u64) {
        let (jobs, mut left) = (self.jobs, 1.0);
        self.learner.start_turns(&self.constraints, jobs.count);
        for job in 0..jobs.count {
            let limit = match jobs.best_limits() {
                Some(best) if self.plays_the_best => best.limit(job, left),
                _ => self.learner.limit(&self.constraints, jobs.count, job, left),
            };
            let turn = self.luck.take_turn(jobs, step, job, &mut left, limit);
            (self.amounts[job], self.used[job]) = (limit, turn.used);
            self.counts[job] = turn.finished.into();
            self.regret += turn.regret;
        }
    }

    /// Keeps the samples of `step`, and hands over those whose delay is over.
    fn report(&mut self, step: u64) {
        let (jobs, loads) = (self.jobs, self.jobs.loads(step));
        self.late.extend((0..jobs.count).map(|job| Sample {
            amount: self.amounts[job],
            successes: self.counts[job],
            trials: Jobs::trials(loads, job, self.trials),
            load: self.loads.relative.get(job).copied().unwrap_or(1.0),
            used: self.used.get(job).copied(),
        }));
        if step > self.delay {
            let due = self.late.drain(..jobs.count).enumerate();
            for (job, sample) in due.filter(|(_, sample)| sample.trials > 0.0) {
                self.learner.observe(job, sample);
            }
        }
    }
}

impl Runner for LearnerRunner<'_> {
    fn play(&mut self, steps: Range<u64>) {
        let jobs = self.jobs;
        if (self.trials, self.delay) == (1.0, 0) && self.used.is_empty() && jobs.is_plain() {
            for step in steps {
                self.learner.allocate(&self.constraints, &mut self.amounts);
                self.regret += self.luck.play(jobs, step, &self.amounts, &mut self.succeeded);
                self.learner.observe_step(&self.amounts, &self.succeeded);
            }
            return;
        }
        for step in steps {
            match jobs.best_limits() {
                Some(_) => self.play_turns(step),
                None => self.play_split(step),
            }
            self.report(step);
        }
    }

    fn regret(&self) -> [f64; MAX_WIDTH] {
        self.regret.to_array()
    }

    fn finish(&self, amounts: &mut [f64], lower: &mut [f64], upper: &mut [f64]) {
        amounts.copy_from_slice(&self.amounts);
        self.learner.write_bounds(lower, upper);
        // They are reported for each unit of load, as the problem's cut-offs are.
        for (job, &reference) in self.loads.references.iter().enumerate() {
            if reference > 0.0 {
                (lower[job], upper[job]) = (lower[job] / reference, upper[job] / reference);
            }
        }
    }
}
