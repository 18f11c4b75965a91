//! One run of any policy on any problem, a job at a time.

use std::collections::VecDeque;
use std::ops::Range;

use super::Simulation;
use super::environment::{Jobs, Luck};
use super::runners::Runner;
use crate::lanes::{Lanes, MAX_WIDTH};
use crate::learner::{Constraints, Learner, Sample};

pub struct LearnerRunner<'a> {
    jobs: &'a Jobs,
    constraints: Constraints<'a>,
    learner: Box<dyn Learner>,
    luck: Luck,
    trials: f64,
    delay: u64,
    amounts: Vec<f64>,
    succeeded: Vec<bool>,
    counts: Vec<f64>,
    /// The amounts and successes that the learner has yet to hear of, oldest first.
    late: VecDeque<(f64, f64)>,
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
        Self {
            jobs,
            constraints: Constraints { values, ..Constraints::default() },
            learner,
            luck: Luck::new(jobs, simulation.seed, run),
            trials: simulation.trials as f64,
            delay: simulation.delay,
            amounts: vec![0.0; jobs.count],
            succeeded: vec![false; jobs.count],
            counts: vec![0.0; jobs.count],
            late: VecDeque::new(),
            regret: 0.0,
        }
    }

    /// Writes the successes of the last step.
    pub fn write_successes(&self, successes: &mut [f64]) {
        for (job, cell) in successes.iter_mut().enumerate() {
            *cell = self.counts[job] + f64::from(self.succeeded[job]);
        }
    }
}

impl Runner for LearnerRunner<'_> {
    fn play(&mut self, steps: Range<u64>) {
        let Self { jobs, trials, delay, ref mut amounts, .. } = *self;
        for step in steps {
            self.learner.allocate(&self.constraints, amounts);
            if trials == 1.0 && delay == 0 {
                self.regret += self.luck.play(jobs, step, amounts, &mut self.succeeded);
                self.learner.observe_step(amounts, &self.succeeded);
                continue;
            }
            self.regret += self.luck.play_trials(jobs, step, amounts, trials, &mut self.counts);
            self.late.extend(amounts.iter().copied().zip(self.counts.iter().copied()));
            if step > delay {
                for (job, (amount, successes)) in self.late.drain(..jobs.count).enumerate() {
                    self.learner.observe(job, Sample::new(amount, successes, trials));
                }
            }
        }
    }

    fn regret(&self) -> [f64; MAX_WIDTH] {
        self.regret.to_array()
    }

    fn finish(&self, amounts: &mut [f64], lower: &mut [f64], upper: &mut [f64]) {
        amounts.copy_from_slice(&self.amounts);
        self.learner.write_bounds(lower, upper);
    }
}
