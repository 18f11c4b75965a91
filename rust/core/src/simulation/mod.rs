//! Many runs of one policy on some problems.

pub mod binomial;
pub mod comparator;
pub mod environment;
mod learner_runner;
mod runners;
pub mod stepper;
mod terms;
mod work;
mod workers;

use crate::engine::Rule;
use crate::lanes::{Instructions, Level};
use crate::learner::Learner;
use crate::policies::{Feature, Policy, Setup, Visitor};
use crate::problem::Problem;
use crate::random::Stream;
use crate::{Interrupt, Result, ensure};
use environment::Jobs;
use learner_runner::LearnerRunner;
use runners::Runner;
use work::Work;

/// Job-steps between two looks at whether to stop.
const SLICE: usize = 1 << 12;
/// The most trials of a job in a step. Counts up to here are exact, and quick to draw.
const MOST_TRIALS: f64 = 1e12;

#[derive(Clone, Copy)]
pub struct Simulation<'a> {
    /// They have the same number of jobs, and each is played in the same runs.
    pub problems: &'a [&'a Problem],
    pub policy: &'a Policy,
    pub seed: u64,
    pub first_run: u64,
    /// How many steps late the outcomes arrive.
    pub delay: u64,
    /// The trials of each job in a step, for each unit of its load, from 1.
    pub trials: u64,
    /// Whether the policy is told what each job used. In turns it always is.
    pub used: bool,
    /// The steps after which regret is kept, in rising order. The last is the horizon.
    pub checkpoints: &'a [u64],
    pub threads: usize,
    pub level: Level,
}

/// Where results go: a row of `regret` for each run with a column a checkpoint, and rows of the
/// others with a column a job, in shares of the budget. The runs of a problem lie together, and
/// the size of the tables sets their number.
pub struct Output<'a> {
    pub regret: &'a mut [f64],
    pub amounts: &'a mut [f64],
    pub lower: &'a mut [f64],
    pub upper: &'a mut [f64],
}

/// Where the steps of one run go: a row a step and a column a job, in shares of the budget.
pub struct Record<'a> {
    pub amounts: &'a mut [f64],
    pub successes: &'a mut [f64],
    pub lower: &'a mut [f64],
    pub upper: &'a mut [f64],
    /// One cell a step, for the regret so far. This and the next may be empty.
    pub regret: &'a mut [f64],
    pub used: &'a mut [f64],
}

impl Simulation<'_> {
    /// Refuses settings of the policy that do not suit some problem, before any work is done.
    pub fn check(&self) -> Result<()> {
        self.problems.iter().try_for_each(|problem| {
            let conditions = problem.conditions();
            let features = [
                (Feature::Turns, conditions.turns),
                (Feature::Used, self.used),
                (Feature::Load, !conditions.load.is_empty()),
                (Feature::Fairness, conditions.fair),
                (Feature::Targets, !conditions.targets.is_empty()),
            ];
            for (feature, _) in features.into_iter().filter(|&(_, asked)| asked) {
                self.policy.check_hears(feature)?;
            }
            check_trials(problem, self.trials, self.used)?;
            // Any cut-offs show as much as the needs, which can take a search to find.
            self.policy.visit(&setup(problem, &vec![problem.budget; problem.jobs()]), Check)
        })
    }

    /// `poll` gets the steps done over all runs, and returns whether to go on.
    pub fn run(&self, output: Output, poll: &mut dyn FnMut(u64) -> bool) -> Result<()> {
        self.run_with(self.level, output, poll)
    }

    /// [`Self::run`] for any lane type in place of `level`. Each call compiles the engine anew.
    pub fn run_with(
        &self,
        level: impl Instructions,
        mut output: Output,
        poll: &mut dyn FnMut(u64) -> bool,
    ) -> Result<()> {
        let count = self.problems.first().map_or(0, |problem| problem.jobs());
        ensure!(
            count > 0 && self.problems.iter().all(|problem| problem.jobs() == count),
            "the problems must have the same number of jobs"
        );
        let runs = output.amounts.len() / count / self.problems.len();
        let rows = runs * self.problems.len();
        ensure!(
            self.checkpoints.first() > Some(&0) && self.checkpoints.is_sorted(),
            "checkpoints must be positive and rising"
        );
        ensure!(
            runs > 0
                && output.regret.len() == rows * self.checkpoints.len()
                && [&output.amounts, &output.lower, &output.upper]
                    .iter()
                    .all(|table| table.len() == rows * count),
            "the output tables do not match the runs"
        );
        let horizon = self.checkpoints[self.checkpoints.len() - 1];
        let steps = runs as u64 * horizon;
        // Problems share the lanes and the threads, where one rule and one layout suit them all.
        let kind = |problem: &Problem| {
            let drifts = problem.others.values().any(|job| job.states.len() > 1);
            (drifts, problem.conditions().is_plain(), problem.conditions().has_at_most_a_load())
        };
        let alike =
            |a: &&Problem, b: &&Problem| !self.policy.starts_from_problem() && kind(a) == kind(b);
        let mut before = 0;
        for problems in self.problems.chunk_by(alike) {
            let poll = &mut |done| poll(before * steps + done);
            let ((jobs, needs), rows) = (&prepare(problems, horizon, poll)?, problems.len() * runs);
            let output = output.take(rows * self.checkpoints.len(), rows * count);
            let work = Work { simulation: self, problems, jobs, runs, output, poll };
            self.policy.visit(&setup(problems[0], needs), (work, level))??;
            before += problems.len() as u64;
        }
        Ok(())
    }

    /// Plays the first run of the first problem again, and keeps every step of it.
    pub fn record(&self, record: Record, poll: &mut dyn FnMut(u64) -> bool) -> Result<()> {
        let (problem, run) = (self.problems[0], self.first_run);
        let count = problem.jobs();
        let (jobs, needs) = prepare(&[problem], (record.amounts.len() / count) as u64, poll)?;
        let learner = self.policy.learner(&setup(problem, &needs), self.seed, run)?;
        let mut runner = LearnerRunner::new(learner, &jobs[0], &problem.values, self, run);
        let rows = (record.amounts.chunks_exact_mut(count))
            .zip(record.successes.chunks_exact_mut(count))
            .zip(record.lower.chunks_exact_mut(count).zip(record.upper.chunks_exact_mut(count)));
        let (mut regret, mut used) =
            (record.regret.iter_mut(), record.used.chunks_exact_mut(count));
        let work = |(step, ((amounts, successes), (lower, upper))): (u64, _)| {
            runner.play(step..step + 1);
            runner.finish(amounts, lower, upper);
            runner.write_outcomes(successes, used.next().unwrap_or_default());
            if let Some(regret) = regret.next() {
                *regret = runner.regret()[0] * jobs[0].scale;
            }
            let goes_on = step % (SLICE / count).max(1) as u64 != 0 || poll(step);
            if goes_on { Ok(()) } else { Err(crate::Error::Interrupted) }
        };
        (1..).zip(rows).try_for_each(work)
    }
}

/// Refuses more trials than can be counted, or than can each say what they used.
fn check_trials(problem: &Problem, trials: u64, used: bool) -> Result<()> {
    let most = Jobs::trials(&[problem.greatest_load()], 0, trials as f64);
    ensure!(
        most <= MOST_TRIALS,
        "a load is also a number of trials, and a job would have {most:e} in a step: the limit is \
         {MOST_TRIALS:e}, so give the load in larger units"
    );
    ensure!(
        most == 1.0 || !problem.conditions().turns,
        "a job that takes turns runs once in a step: leave out trials"
    );
    ensure!(
        most == 1.0 || !used,
        "used is what a single trial used, and a job here has up to {most} trials in a step: leave \
         out used, or else trials and the load"
    );
    Ok(())
}

/// The jobs of each problem for so many steps, and the oracle's cut-offs for the first.
fn prepare(
    problems: &[&Problem],
    steps: u64,
    poll: &mut dyn FnMut(u64) -> bool,
) -> Result<(Vec<Jobs>, Vec<f64>)> {
    let should_stop = &mut || !poll(0);
    let interrupt = &mut Interrupt::new(should_stop);
    let jobs = problems.iter().map(|problem| Jobs::for_steps(problem, steps, interrupt));
    Ok((jobs.collect::<Result<_>>()?, problems[0].oracle_cutoffs(interrupt)?))
}

fn setup<'a>(problem: &Problem, needs: &'a [f64]) -> Setup<'a> {
    Setup { jobs: problem.jobs(), budget: problem.budget, cutoffs: Some(needs), restoring: false }
}

impl<'a> Output<'a> {
    /// Splits off so many cells of `regret` and so many of each other table, or all that are left.
    fn take(&mut self, regret: usize, others: usize) -> Output<'a> {
        let take = |table: &mut &'a mut [f64], cells: usize| {
            table.split_off_mut(..cells.min(table.len())).unwrap_or_default()
        };
        Output {
            regret: take(&mut self.regret, regret),
            amounts: take(&mut self.amounts, others),
            lower: take(&mut self.lower, others),
            upper: take(&mut self.upper, others),
        }
    }
}

struct Check;

impl Visitor for Check {
    type Output = ();

    fn rule<R: Rule>(self, _rule: R) {}

    fn learner(self, _new: &(dyn Fn(Stream) -> Box<dyn Learner> + Sync)) {}
}
