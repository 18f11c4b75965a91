//! A world for a policy outside the engine, whose amounts must be checked.

use super::environment::{Jobs, Outcomes};
use super::world::{Feedback, World};
use crate::problem::Problem;
use crate::{Error, Interrupt, Result, ensure};

/// Amounts may break a limit by this share of the budget, as a split in single precision does.
const ROUNDING: f64 = 1e-6;
/// The share of the budget that a change of units may add to an amount, or take from it.
const CONVERSION: f64 = 1e-14;
/// So many plain job-steps take some milliseconds.
const MUCH_WORK: usize = 1 << 18;

/// Who gives the amounts.
#[derive(Clone, Copy)]
pub struct Player {
    /// The budget in its units.
    pub budget: f64,
    /// Whether it is told the amounts that were applied, with their outcomes.
    pub hears_amounts: bool,
}

/// Runs that meet the outcomes which a [`super::Simulation`] meets. Amounts have a row a run. In turns,
/// a job takes no more than its maximum, or than the later jobs' minimums leave.
pub struct Stepper {
    pub jobs: Jobs,
    pub world: World,
    player: Player,
    /// The seed and the number of each run.
    runs: Vec<(u64, u64)>,
}

impl Stepper {
    pub fn new(
        problem: &Problem,
        runs: Vec<(u64, u64)>,
        feedback: Feedback,
        player: Player,
        interrupt: &mut Interrupt,
    ) -> Result<Self> {
        feedback.check(problem)?;
        let jobs = Jobs::for_steps(problem, 1, interrupt)?;
        let start = |&(seed, run): &(u64, u64)| {
            interrupt.advance(jobs.count).map(|()| Outcomes::new(&jobs, seed, run))
        };
        let outcomes = runs.iter().map(start).collect::<Result<_>>()?;
        let mut world = World::new(&jobs, outcomes, feedback, player.budget);
        if !player.hears_amounts {
            world.forget_amounts();
        }
        Ok(Self { jobs, world, player, runs })
    }

    /// Whether the coming step or turn can take long enough to be worth interrupting.
    pub fn is_slow(&self) -> bool {
        let comparator = self.jobs.comparator.as_ref();
        comparator.is_some_and(|own| own.lacks(self.world.steps() + 1))
            || self.runs.len() * self.jobs.count * self.jobs.cost() >= MUCH_WORK
    }

    /// Plays a step. In turns, the amounts are limits.
    pub fn play(&mut self, amounts: &[f64], interrupt: &mut Interrupt) -> Result<()> {
        let count = self.jobs.count;
        ensure!(amounts.len() == count * self.runs.len(), "give one amount a run and job");
        ensure!(self.world.turn() == 0, "a step is under way: take its other turns first");
        for (row, split) in amounts.chunks_exact(count).enumerate() {
            interrupt.advance(count)?;
            self.check(row, 0, split)?;
        }
        self.wholly(|this| {
            this.jobs.prepare(this.world.steps() + 1, interrupt)?;
            if this.jobs.best_limits().is_none() {
                return this.world.play(&this.jobs, amounts, interrupt);
            }
            (0..count).try_for_each(|job| this.turn(|row| amounts[row * count + job], interrupt))
        })
    }

    /// Plays the next job's turn, with one limit a run.
    pub fn take_turn(&mut self, limits: &[f64], interrupt: &mut Interrupt) -> Result<()> {
        ensure!(
            self.jobs.best_limits().is_some(),
            "these jobs do not take turns: give Problem turns=True, or play a whole step"
        );
        ensure!(limits.len() == self.runs.len(), "give one limit a run");
        for (row, &limit) in limits.iter().enumerate() {
            self.check(row, self.world.turn(), &[limit])?;
        }
        self.wholly(|this| this.turn(|row| limits[row], interrupt))
    }

    fn turn(&mut self, wanted: impl Fn(usize) -> f64, interrupt: &mut Interrupt) -> Result<()> {
        let Self { ref jobs, ref mut world, player: Player { budget, hears_amounts }, .. } = *self;
        let (step, job, limits) = (world.steps() + 1, world.turn(), jobs.limits());
        let cut =
            |amount: f64, left| limits.within_turn(job, job + 1..jobs.count, left, amount / budget);
        let Some(comparator) = jobs.comparator.as_ref().filter(|_| hears_amounts) else {
            return world.take_turn(jobs, |row, left| cut(wanted(row), left), interrupt);
        };
        // The player must recognise its limits, so they are first cut in its own units.
        let table = &comparator.problem.table;
        let (own, kept) = (table.job(job), table.minimums_after(job));
        let room = |left: f64| (left * budget - kept).clamp(own.minimum, own.maximum);
        let told: Vec<_> =
            world.left().enumerate().map(|(row, left)| wanted(row).min(room(left))).collect();
        world.take_turn(jobs, |row, left| cut(told[row], left), interrupt)?;
        let (amounts, used) = (world.amounts.of_mut(step), world.used.of_mut(step));
        for (at, limit) in (job..).step_by(jobs.count).zip(told) {
            amounts[at] = limit;
            // Rounding must not make a time-out look like a failure of the job's own.
            if used[at] >= limit - CONVERSION * budget {
                used[at] = limit;
            }
        }
        Ok(())
    }

    /// How far the runs have come, as JSON.
    pub fn save(&self) -> String {
        serde_json::json!(self.world.position(true)).to_string()
    }

    /// Takes up what [`Self::save`] gave, in a new stepper that has the same arguments.
    pub fn restore(&mut self, saved: &str) -> Result<()> {
        let position =
            serde_json::from_str(saved).map_err(|own| Error::invalid(own.to_string()))?;
        self.world.resume(&self.jobs, position)
    }

    /// Undoes `work` if it is interrupted, which only a slow step may be.
    fn wholly(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let before = self.is_slow().then(|| self.world.position(false));
        work(self).inspect_err(|_| before.into_iter().for_each(|own| self.world.go_to(own)))
    }

    /// Checks the amounts of one run, for the jobs from `first` on.
    fn check(&self, row: usize, first: usize, split: &[f64]) -> Result<()> {
        let ((_, run), budget) = (self.runs[row], self.player.budget);
        let whose = || if self.runs.len() > 1 { format!(" of run {run}") } else { String::new() };
        let limits = self.jobs.limits();
        for (job, &amount) in (first..).zip(split) {
            let least = limits.minimum(job) * budget;
            if amount.is_nan() || amount < (least - ROUNDING * budget).max(0.0) {
                let amount = amount.to_string().to_lowercase();
                let reason = format!("the amounts{} hold {amount} at index {job}", whose());
                let minimum = if least > 0.0 { "that job's minimum of " } else { "" };
                let least = least as f32;
                return Err(Error::invalid(format!("{reason}: give {minimum}{least} or more")));
            }
        }
        let sum: f64 = split.iter().sum();
        ensure!(
            sum <= budget * (1.0 + ROUNDING) || self.jobs.best_limits().is_some(),
            "the amounts{} sum to {sum}: keep to the budget of {budget}",
            whose()
        );
        Ok(())
    }
}
