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
pub mod world;

use crate::lanes::{Instructions, Level};
use crate::policies::{Policy, Setup, have_crossed};
use crate::problem::Problem;
use crate::{Interrupt, Result, ensure};
use environment::Jobs;
use learner_runner::LearnerRunner;
use runners::Runner;
use work::Work;
use world::Feedback;

/// Job-steps between two looks at whether to stop.
const SLICE: usize = 1 << 12;

#[derive(Clone, Copy)]
pub struct Simulation<'a> {
    /// They have the same number of jobs, and each is played in the same runs.
    pub problems: &'a [&'a Problem],
    pub policy: &'a Policy,
    pub seed: u64,
    pub first_run: u64,
    pub feedback: Feedback,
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
            self.policy.profile().check_hears(self.feedback.features(problem))?;
            self.feedback.check(problem)?;
            // Any cut-offs show as much as the needs, which can take a search to find.
            self.policy.check(&setup(problem, &vec![problem.budget; problem.jobs()]))
        })
    }

    /// For each problem whose jobs follow the model, a job whose final bounds show that the policy's
    /// settings are wrong, if it has one. The bounds are laid out as in an [`Output`].
    pub fn contradicted(&self, lower: &[f64], upper: &[f64]) -> Vec<String> {
        let cells = lower.len() / self.problems.len();
        let can_cross = self.policy.profile().bounds_can_cross;
        let crossed = |bounds| can_cross && have_crossed(bounds);
        let wrong = |(problem, (lower, upper)): (&&Problem, (&[f64], &[f64]))| {
            let (jobs, vouched) = (problem.jobs(), self.policy.lower_bounds());
            let job = (0..jobs).find(|&job| {
                vouched.get(job).is_some_and(|&least| least > problem.cutoffs[job])
                    || (job..cells).step_by(jobs).any(|at| crossed((lower[at], upper[at])))
            });
            Some(problem.table.name(job.filter(|_| problem.others.is_empty())?).into())
        };
        let rows = self.problems.iter().zip(lower.chunks(cells).zip(upper.chunks(cells)));
        rows.filter(|_| can_cross || !self.policy.lower_bounds().is_empty())
            .filter_map(wrong)
            .collect()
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
            (drifts, problem.features())
        };
        let alike = |a: &&Problem, b: &&Problem| {
            !self.policy.profile().starts_from_problem && kind(a) == kind(b)
        };
        let mut before = 0;
        for problems in self.problems.chunk_by(alike) {
            let poll = &mut |done| poll(before * steps + done);
            let ((jobs, needs), rows) = (&prepare(problems, horizon, poll)?, problems.len() * runs);
            let output = output.take(rows * self.checkpoints.len(), rows * count);
            let work = Work {
                simulation: self,
                problems,
                jobs,
                runs,
                cost: 1,
                is_serial: false,
                output,
                poll,
            };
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
            if let Some(bad) = runner.bad_request() {
                return Err(bad.error(&problem.table, Some(run)));
            }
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
