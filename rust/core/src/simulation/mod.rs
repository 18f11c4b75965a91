//! Many runs of one policy on one problem.

pub mod environment;
mod runners;
mod workers;

use crate::engine::{MAX_BLOCK_JOBS, Rule};
use crate::lanes::{Kernel, Lanes, Level, Pair};
use crate::learner::Learner;
use crate::policies::{Policy, Setup, Visitor};
use crate::random::{Purpose, Stream};
use crate::{Result, ensure};
use environment::Jobs;
use runners::{BlockRunner, LearnerRunner, RowRunner, Runner};
use workers::Progress;

/// Job-steps between two looks at whether to stop.
const SLICE: usize = 1 << 12;

/// With more jobs than this, a lone run is faster in a row than in a block of one lane.
const MAX_SCALAR_JOBS: usize = 16;

#[derive(Clone, Copy)]
pub struct Simulation<'a> {
    pub cutoffs: &'a [f64],
    pub budget: f64,
    pub policy: &'a Policy,
    pub seed: u64,
    pub first_run: u64,
    /// The steps after which regret is kept, in rising order. The last is the horizon.
    pub checkpoints: &'a [u64],
    pub threads: usize,
    pub level: Level,
}

/// Where results go: a row of `regret` for each run with a column a checkpoint, and rows of the
/// others with a column a job, in shares of the budget. Their size sets the number of runs.
pub struct Output<'a> {
    pub regret: &'a mut [f64],
    pub amounts: &'a mut [f64],
    pub lower: &'a mut [f64],
    pub upper: &'a mut [f64],
}

/// Where the steps of one run go: a row a step and a column a job, in shares of the budget.
pub struct Record<'a> {
    pub amounts: &'a mut [f64],
    pub successes: &'a mut [bool],
    pub lower: &'a mut [f64],
    pub upper: &'a mut [f64],
}

impl Simulation<'_> {
    /// `poll` gets the steps done over all runs, and returns whether to go on.
    pub fn run(&self, output: Output, poll: &mut dyn FnMut(u64) -> bool) -> Result<()> {
        let jobs = Jobs::new(self.cutoffs, self.budget)?;
        let runs = output.amounts.len() / jobs.count;
        ensure!(
            self.checkpoints.first() > Some(&0) && self.checkpoints.is_sorted(),
            "checkpoints must be positive and rising"
        );
        ensure!(
            runs > 0
                && output.regret.len() == runs * self.checkpoints.len()
                && [&output.amounts, &output.lower, &output.upper]
                    .iter()
                    .all(|table| table.len() == runs * jobs.count),
            "the output tables do not match the runs"
        );
        self.policy
            .visit(&self.setup(), Work { simulation: self, jobs: &jobs, runs, output, poll })?
    }

    /// Plays the first run again, and keeps every step of it.
    pub fn record(&self, record: Record, poll: &mut dyn FnMut(u64) -> bool) -> Result<()> {
        let jobs = Jobs::new(self.cutoffs, self.budget)?;
        let learner = self.policy.learner(&self.setup(), self.seed, self.first_run)?;
        let mut runner = LearnerRunner::new(learner, &jobs, self.seed, self.first_run);
        let count = jobs.count;
        let rows = (record.amounts.chunks_exact_mut(count))
            .zip(record.successes.chunks_exact_mut(count))
            .zip(record.lower.chunks_exact_mut(count).zip(record.upper.chunks_exact_mut(count)));
        let work =
            |(step, ((amounts, successes), (lower, upper))): (u64, ((_, &mut [bool]), _))| {
                runner.play(step..step + 1);
                runner.finish(amounts, lower, upper);
                successes.copy_from_slice(&runner.succeeded);
                let goes_on = step % (SLICE / count).max(1) as u64 != 0 || poll(step);
                if goes_on { Ok(()) } else { Err(crate::Error::Interrupted) }
            };
        (1..).zip(rows).try_for_each(work)
    }

    fn setup(&self) -> Setup<'_> {
        let Self { cutoffs, budget, .. } = *self;
        Setup { jobs: cutoffs.len(), budget, cutoffs: Some(cutoffs), restoring: false }
    }
}

struct Work<'a, 'b> {
    simulation: &'a Simulation<'a>,
    jobs: &'a Jobs,
    runs: usize,
    output: Output<'b>,
    poll: &'a mut dyn FnMut(u64) -> bool,
}

impl<'a> Work<'a, '_> {
    /// Cuts the runs into tasks of `width`. `new(first_run, runs)` makes the runner of a task.
    fn share(
        self,
        width: usize,
        new: &(dyn Fn(u64, usize) -> Box<dyn Runner + 'a> + Sync),
    ) -> Result<()> {
        let Simulation { checkpoints, first_run, threads, .. } = *self.simulation;
        let (jobs, Output { regret, amounts, lower, upper }) = (self.jobs.count, self.output);
        let tables = (regret.chunks_mut(width * checkpoints.len()))
            .zip(amounts.chunks_mut(width * jobs))
            .zip(lower.chunks_mut(width * jobs).zip(upper.chunks_mut(width * jobs)))
            .map(|((regret, amounts), (lower, upper))| Output { regret, amounts, lower, upper });
        let work = |(first_run, output): (u64, Output), progress: &Progress| {
            let runs = output.amounts.len() / jobs;
            let mut runner = new(first_run, runs);
            let mut done = 0;
            for (column, &checkpoint) in checkpoints.iter().enumerate() {
                while done < checkpoint {
                    let steps = (checkpoint - done).min((SLICE / jobs).max(1) as u64);
                    runner.play(done + 1..done + 1 + steps);
                    progress.advance(steps * runs as u64)?;
                    done += steps;
                }
                for (row, regret) in
                    output.regret.chunks_mut(checkpoints.len()).zip(runner.regret())
                {
                    row[column] = regret;
                }
            }
            runner.finish(output.amounts, output.lower, output.upper);
            Ok(())
        };
        let threads = threads.clamp(1, self.runs.div_ceil(width));
        workers::share(threads, (first_run..).step_by(width).zip(tables), work, self.poll)
    }
}

impl Visitor for Work<'_, '_> {
    type Output = Result<()>;

    fn rule<R: Rule>(self, rule: R) -> Result<()> {
        self.simulation.level.run(OnLanes(self, rule))
    }

    fn learner(self, new: &(dyn Fn(Stream) -> Box<dyn Learner> + Sync)) -> Result<()> {
        let (jobs, seed) = (self.jobs, self.simulation.seed);
        self.share(1, &|run, _| {
            let learner = new(Stream::new(seed, run, Purpose::Policy));
            Box::new(LearnerRunner::new(learner, jobs, seed, run))
        })
    }
}

struct OnLanes<'a, 'b, R>(Work<'a, 'b>, R);

impl<R: Rule> Kernel for OnLanes<'_, '_, R> {
    type Output = Result<()>;

    /// Picks the layout. This affects only the time taken.
    fn run<V: Lanes>(self, zero: V) -> Result<()> {
        let Self(work, rule) = self;
        let (jobs, seed, pair) = (work.jobs, work.simulation.seed, Pair(zero, zero));
        let runs_a_thread = work.runs.div_ceil(work.simulation.threads.max(1));
        let in_rows =
            jobs.count > MAX_BLOCK_JOBS || (runs_a_thread == 1 && jobs.count > MAX_SCALAR_JOBS);
        // Few jobs give the CPU too little to overlap, so more vectors run side by side.
        let vectors = if jobs.count <= 4 { 4 } else { 2 };
        let widest = if V::WIDTH == 1 { 1 } else { vectors * V::WIDTH };
        let width = if in_rows { 1 } else { runs_a_thread.min(widest) };
        work.share(width, &|run, runs| match runs.div_ceil(V::WIDTH) {
            _ if in_rows => Box::new(RowRunner::new(&rule, pair, jobs, seed, run)),
            _ if runs == 1 || V::WIDTH == 1 => {
                Box::new(BlockRunner::new(&rule, 0.0, jobs, seed, run))
            }
            1 => Box::new(BlockRunner::new(&rule, zero, jobs, seed, run)),
            2 => Box::new(BlockRunner::new(&rule, pair, jobs, seed, run)),
            _ => Box::new(BlockRunner::new(&rule, Pair(pair, pair), jobs, seed, run)),
        })
    }
}
