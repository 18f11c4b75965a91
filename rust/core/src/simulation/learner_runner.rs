//! One run of any policy on any problem, a job at a time.

use std::ops::Range;

use super::Simulation;
use super::environment::{Jobs, Outcomes};
use super::runners::Runner;
use super::world::World;
use crate::lanes::{Lanes, MAX_WIDTH};
use crate::learner::{Constraints, Learner, Sample};
use crate::model::load::{Known, Loads};
use crate::recorded::BadRequest;
use crate::{Interrupt, Result};

pub struct LearnerRunner<'a> {
    jobs: &'a Jobs,
    world: World,
    /// Without the loads, which change from step to step.
    constraints: Constraints<'a>,
    loads: Loads,
    known: Known,
    learner: Box<dyn Learner>,
    /// Whether to play what regret is taken against, which no greedy fill could find.
    plays_the_best: bool,
    amounts: Vec<f64>,
    /// The jobs, if they take turns.
    order: Vec<usize>,
    /// Who succeeded in the last step, if the world can be played plainly.
    succeeded: Option<Vec<bool>>,
    bad: Option<BadRequest>,
}

impl<'a> LearnerRunner<'a> {
    pub fn new(
        learner: Box<dyn Learner>,
        jobs: &'a Jobs,
        values: &'a [f64],
        simulation: &Simulation,
        run: u64,
    ) -> Self {
        let (profile, feedback) = (simulation.policy.profile(), simulation.feedback);
        let is_prompt = (feedback.trials, feedback.delay, feedback.used) == (1, 0, false);
        Self {
            jobs,
            world: World::new(jobs, vec![Outcomes::new(jobs, simulation.seed, run)], feedback, 1.0),
            constraints: Constraints { values, ..jobs.limits() },
            loads: Loads::default(),
            known: if profile.starts_from_problem { Known::Cutoffs } else { Known::Nothing },
            learner,
            plays_the_best: profile.knows_problem,
            amounts: vec![0.0; jobs.count],
            order: jobs.best_limits().map_or(Vec::new(), |_| (0..jobs.count).collect()),
            succeeded: (is_prompt && jobs.comparator.is_none()).then(|| vec![false; jobs.count]),
            bad: None,
        }
    }

    /// Writes the successes of the last step, and what was used if that was told.
    pub fn write_outcomes(&self, successes: &mut [f64], used: &mut [f64]) {
        if let Some(flags) = &self.succeeded {
            return successes.iter_mut().zip(flags).for_each(|(cell, &won)| *cell = won.into());
        }
        let step = self.world.steps();
        successes.copy_from_slice(self.world.successes.of(step));
        used.iter_mut().zip(self.world.used.of(step)).for_each(|(cell, used)| *cell = *used);
    }

    fn play_split(&mut self, step: u64, interrupt: &mut Interrupt) -> Result<()> {
        let Self { jobs, ref mut amounts, ref mut loads, .. } = *self;
        if let row @ [_, ..] = jobs.loads(step) {
            loads.set(row.iter().copied().map(Some), self.known);
        }
        if let Some(comparator) = jobs.comparator.as_ref().filter(|_| self.plays_the_best) {
            amounts.copy_from_slice(&comparator.rows[comparator.problem.row(step)].amounts);
        } else {
            let (loads, references) = (&loads.relative, &loads.references);
            self.learner.allocate(&Constraints { loads, references, ..self.constraints }, amounts);
        }
        self.world.play(jobs, amounts, interrupt)
    }

    fn play_turns(&mut self, interrupt: &mut Interrupt) -> Result<()> {
        let jobs = self.jobs;
        self.learner.start_turns(&self.constraints);
        (0..jobs.count).try_for_each(|job| {
            let limit = |_, left| match jobs.best_limits() {
                Some(best) if self.plays_the_best => best.limit(job, left),
                _ => self.learner.limit(&self.constraints, &self.order[job..], left),
            };
            self.world.take_turn(jobs, limit, interrupt)
        })
    }

    /// Hands over the samples whose delay is over.
    fn report(&mut self) {
        let (world, Some(step)) = (&self.world, self.world.heard()) else { return };
        let (amounts, successes) = (world.amounts.of(step), world.successes.of(step));
        let (loads, used) = (self.jobs.loads(step), world.used.of(step));
        for (job, trials) in world.trials(self.jobs, step).enumerate().filter(|own| own.1 > 0.0) {
            let load = loads.get(job).map_or(1.0, |&load| self.loads.relative_to(job, load));
            let sample = Sample::new(amounts[job], successes[job], trials);
            self.learner.observe(job, Sample { load, used: used.get(job).copied(), ..sample });
        }
    }
}

impl Runner for LearnerRunner<'_> {
    fn play(&mut self, mut steps: Range<u64>) {
        if let Some(succeeded) = &mut self.succeeded {
            for _ in steps {
                self.bad = self.bad.or_else(|| self.learner.check_step().err());
                self.learner.allocate(&self.constraints, &mut self.amounts);
                self.world.play_plainly(self.jobs, &self.amounts, succeeded);
                self.learner.observe_step(&self.amounts, succeeded);
            }
            return;
        }
        let played = Interrupt::never(|never| {
            steps.try_for_each(|step| {
                self.bad = self.bad.or_else(|| self.learner.check_step().err());
                match self.jobs.best_limits() {
                    Some(_) => self.play_turns(never),
                    None => self.play_split(step, never),
                }
                .map(|()| self.report())
            })
        });
        debug_assert!(played.is_ok(), "only an interrupt can end a step");
        self.amounts.copy_from_slice(self.world.amounts.of(self.world.steps()));
    }

    fn bad_request(&self) -> Option<BadRequest> {
        self.bad
    }

    fn regret(&self) -> [f64; MAX_WIDTH] {
        self.world.regret().next().unwrap_or_default().to_array()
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
