//! Lays the runs of a simulation out in lanes and tasks. This affects only the time taken.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use super::environment::Jobs;
use super::learner_runner::LearnerRunner;
use super::runners::{
    BlockRunner, MOST_STATES, PanelPolicy, PanelRunner, RecordedRunner, RowRunner, Run, Runner,
    Sampling,
};
use super::workers::{self, Progress};
use super::{Output, SLICE, Simulation};
use crate::Result;
use crate::engine::{Row, Rule};
use crate::lanes::{Instructions, Kernel, Lanes, Pair};
use crate::learner::Learner;
use crate::model::Features;
use crate::policies::Visitor;
use crate::problem::Problem;
use crate::random::{Purpose, Stream};
use crate::recorded::{BadRequest, Code};

/// With more jobs than this, a lone run is faster in a row than without vectors, and a full block
/// is faster with its passes pipelined.
const FEW_JOBS: usize = 16;

/// With no more jobs than this, a block of two AVX2 vectors leaves the CPU idle, and one has four.
const FEWEST_JOBS: usize = 3;

/// With more jobs than this, rows are faster than blocks that are over a quarter empty.
const MAX_SPARSE_JOBS: usize = 128;

/// With more jobs than this, a user's rule is played in rows. A block falls behind at half as many
/// if all ranks move in every step, and leads at twice as many if few do.
const MOST_RECORDED_JOBS: usize = 256;

/// Comparing every two jobs doubles the time of a panel's step at about this many jobs.
const PAIRWISE_JOBS: f64 = 36.0;
/// What a step of one run with a job in each lane costs beyond its jobs, as a number of jobs.
const ROW_OVERHEAD: f64 = 70.0;
/// A panel holds no more late outcomes than this, or 100 MB. It has spare lanes, and takes all its
/// memory at once.
const MOST_LATE: u64 = 1 << 22;

/// The same runs of some problems that have the same features. Some job drifts in all or in none.
pub struct Work<'a, 'b> {
    pub simulation: &'a Simulation<'a>,
    pub problems: &'a [&'a Problem],
    pub jobs: &'a [Jobs],
    pub runs: usize,
    /// How many plain job-steps one of these may take as long as.
    pub cost: usize,
    /// Whether the runs of a task each take their own time, and do not share it.
    pub is_serial: bool,
    pub output: Output<'b>,
    pub poll: &'a mut dyn FnMut(u64) -> bool,
}

type NewLearner<'a> = &'a (dyn Fn(Stream) -> Box<dyn Learner> + Sync);
type NewRunner<'a, 'b> = &'b (dyn Fn(&[Run<'a>]) -> Box<dyn Runner + 'a> + Sync);

impl<'a> Work<'a, '_> {
    /// Cuts the runs of all problems into tasks of `width`. `new` makes the runner of a task.
    fn share(self, width: usize, new: NewRunner<'a, '_>) -> Result<()> {
        let Self { simulation, problems, jobs, runs, cost, is_serial, mut output, poll } = self;
        let Simulation { checkpoints, first_run, seed, threads, .. } = *simulation;
        let (count, rows) = (jobs[0].count, jobs.len() * runs);
        let serial = if is_serial { width } else { 1 };
        let slice = (SLICE / (count * serial * cost)).max(1) as u64;
        let run = |row: usize| Run {
            jobs: &jobs[row / runs],
            values: &problems[row / runs].values,
            seed,
            number: first_run + (row % runs) as u64,
        };
        // Tasks go on as far as the earliest, so the same one is reported however runs are shared.
        let (earliest, last_step) = (Mutex::new(None::<BadRequest>), AtomicU64::new(u64::MAX));
        let work = |(first, output): (usize, Output), progress: &Progress| {
            let runs: Vec<_> = (first..rows.min(first + width)).map(run).collect();
            let (mut runner, mut done) = (new(&runs), 0);
            for (column, &checkpoint) in checkpoints.iter().enumerate() {
                while done < checkpoint {
                    let steps = (checkpoint - done).min(slice);
                    runner.play(done + 1..done + 1 + steps);
                    progress.advance(steps * runs.len() as u64)?;
                    done += steps;
                    if let Some(bad) = runner.bad_request() {
                        let mut earliest = earliest.lock().unwrap_or_else(PoisonError::into_inner);
                        *earliest = Some(bad.after(first).first(*earliest));
                        last_step.fetch_min(bad.step, Relaxed);
                    }
                    if last_step.load(Relaxed) <= done {
                        return Ok(());
                    }
                }
                let rows = output.regret.chunks_mut(checkpoints.len());
                for ((row, run), regret) in rows.zip(&runs).zip(runner.regret()) {
                    row[column] = regret * run.jobs.scale;
                }
            }
            runner.finish(output.amounts, output.lower, output.upper);
            Ok(())
        };
        let task = |first| (first, output.take(width * checkpoints.len(), width * count));
        let threads = threads.clamp(1, rows.div_ceil(width));
        workers::share(threads, (0..rows).step_by(width).map(task), work, poll)?;
        let Ok(Some(mut bad)) = earliest.into_inner() else { return Ok(()) };
        let problem = problems[bad.run / runs];
        bad.run %= runs;
        Err(bad.error(&problem.table, Some(first_run)))
    }

    fn runs_a_thread(&self) -> usize {
        (self.jobs.len() * self.runs).div_ceil(self.simulation.threads.max(1))
    }

    fn features(&self) -> Features {
        self.simulation.feedback.features(self.problems[0])
    }

    /// Whether the jobs are the same in every step, and have no conditions.
    fn is_steady(&self) -> bool {
        self.features().is_empty() && !self.jobs[0].drift()
    }

    /// Whether each outcome is one trial, and is heard at once.
    fn is_prompt(&self) -> bool {
        (self.simulation.feedback.delay, self.simulation.feedback.trials) == (0, 1)
    }

    fn suits_panels(&self) -> bool {
        if self.features().is_empty() {
            let mut others = self.jobs.iter().flat_map(|jobs| &jobs.others);
            return others.all(|other| other.markov.states.len() <= MOST_STATES);
        }
        // Under a load the oracle plays the best split, which no greedy fill could find.
        self.features() == Features::LOAD
            && !self.simulation.policy.profile().knows_problem
            && !self.jobs[0].drift()
    }

    /// Whether a panel with so many lanes in all can keep their late outcomes.
    fn holds_delay(&self, lanes: usize) -> bool {
        self.simulation.feedback.delay <= MOST_LATE / lanes as u64
    }

    /// The best number of runs for a panel of so many lanes, if panels suit.
    fn panel_runs(&self, lanes: usize) -> Option<usize> {
        let (jobs, runs) = (self.jobs[0].count, self.runs_a_thread());
        let together =
            (runs.next_multiple_of(lanes) * jobs) as f64 * (1.0 + jobs as f64 / PAIRWISE_JOBS);
        let apart = runs as f64 * (jobs as f64 + ROW_OVERHEAD);
        if !self.suits_panels() {
            None
        } else if together < apart && self.holds_delay(jobs * lanes) {
            Some(lanes.min(runs))
        } else {
            self.holds_delay(jobs.next_multiple_of(lanes)).then_some(1)
        }
    }

    fn in_panels<V: Lanes>(self, width: usize, zero: V, policy: &impl PanelPolicy) -> Result<()> {
        let simulation = self.simulation;
        self.share(width, &|runs| Box::new(PanelRunner::new(policy, zero, runs, simulation)))
    }

    fn one_at_a_time(self, new: NewLearner) -> Result<()> {
        let simulation = self.simulation;
        self.share(1, &|runs| {
            let Run { jobs, values, number, .. } = runs[0];
            let learner = new(runs[0].stream(Purpose::Policy));
            Box::new(LearnerRunner::new(learner, jobs, values, simulation, number))
        })
    }
}

impl<I: Instructions> Visitor for (Work<'_, '_>, I) {
    type Output = Result<()>;

    fn rule<R: Rule>(self, rule: R) -> Result<()> {
        let (work, level) = self;
        let jobs = &work.jobs[0];
        if work.is_steady() && (R::CONSTANT || work.is_prompt()) {
            return level.run(OnLanes(work, rule));
        }
        level.run(OnPanels(work, rule.clone(), &|stream| {
            Box::new(Row::new(&rule, jobs.count, stream))
        }))
    }

    fn learner(self, new: NewLearner) -> Result<()> {
        self.0.one_at_a_time(new)
    }

    fn thompson(self, new: NewLearner) -> Result<()> {
        self.1.run(OnPanels(Work { is_serial: true, ..self.0 }, Sampling, new))
    }

    fn recorded(self, code: &Arc<Code>, new: NewLearner) -> Result<()> {
        self.1.run(OnMachines(Work { cost: code.cost(), ..self.0 }, code, new))
    }
}

struct OnMachines<'a, 'b>(Work<'a, 'b>, &'b Arc<Code>, NewLearner<'b>);

impl Kernel for OnMachines<'_, '_> {
    type Output = Result<()>;

    fn run<V: Lanes>(self, zero: V) -> Result<()> {
        let (Self(work, code, learner), pair, lanes) = (self, Pair::of(zero), 2 * V::WIDTH);
        let (jobs, runs) = (work.jobs[0].count, work.runs_a_thread());
        // Random ranks would have a block move most jobs in every step.
        let suits_blocks = work.is_steady() && work.is_prompt() && !code.draws;
        if !suits_blocks || jobs > MOST_RECORDED_JOBS || runs < V::WIDTH.max(2) {
            return OnPanels(work, code.clone(), learner).run(zero);
        }
        if jobs <= FEW_JOBS && runs.div_ceil(lanes) % 2 == 0 {
            let new = RecordedRunner::<_, false>::boxed;
            return work.share(2 * lanes, &|runs| new(code, Pair::of(pair), runs));
        }
        work.share(lanes.min(runs), &|runs| RecordedRunner::<_, true>::boxed(code, pair, runs))
    }
}

/// The work, its policy, and the learner to play if panels do not suit.
struct OnPanels<'a, 'b, P>(Work<'a, 'b>, P, NewLearner<'b>);

impl<P: PanelPolicy> Kernel for OnPanels<'_, '_, P> {
    type Output = Result<()>;

    fn run<V: Lanes>(self, zero: V) -> Result<()> {
        let (Self(work, policy, learner), pair, lanes) = (self, Pair::of(zero), 2 * V::WIDTH);
        let Some(width) = work.panel_runs(lanes) else { return work.one_at_a_time(learner) };
        if const { V::WIDTH == 4 && P::WIDENS }
            && width > 1
            && work.runs_a_thread().div_ceil(lanes) % 2 == 0
            && work.holds_delay(2 * lanes * work.jobs[0].count)
        {
            return work.in_panels(2 * lanes, Pair::of(pair), &policy);
        }
        work.in_panels(width, pair, &policy)
    }
}

struct OnLanes<'a, 'b, R>(Work<'a, 'b>, R);

impl<R: Rule> Kernel for OnLanes<'_, '_, R> {
    type Output = Result<()>;

    fn run<V: Lanes>(self, zero: V) -> Result<()> {
        let Self(work, rule) = self;
        let (jobs, lanes) = (work.jobs[0].count, 2 * V::WIDTH);
        let runs = work.runs_a_thread();
        let filled = if runs <= V::WIDTH { V::WIDTH } else { runs.next_multiple_of(lanes) };
        let most_jobs = match runs {
            1 => FEW_JOBS,
            _ if 4 * runs < 3 * filled => MAX_SPARSE_JOBS,
            _ => R::BLOCK_JOBS,
        };
        let (rule, pair) = (&rule, Pair::of(zero));
        if jobs > most_jobs {
            return work.share(1, &|runs| Box::new(RowRunner::new(rule, pair, runs[0])));
        }
        if runs == 1 {
            return work.share(1, &|runs| BlockRunner::<_, _, true, false>::boxed(rule, 0.0, runs));
        }
        // Each layout takes seconds to compile, so these are left out where they gain little.
        if const { V::WIDTH > 1 && !R::CONSTANT } {
            if runs <= V::WIDTH {
                let new = BlockRunner::<_, _, true, true>::boxed;
                return work.share(runs, &|runs| new(rule, zero, runs));
            }
            if const { V::WIDTH == 4 } && jobs <= FEWEST_JOBS && runs.div_ceil(lanes) % 2 == 0 {
                let new = BlockRunner::<_, _, true, false>::boxed;
                return work.share(2 * lanes, &|runs| new(rule, Pair::of(pair), runs));
            }
            if jobs <= FEW_JOBS {
                let new = BlockRunner::<_, _, true, false>::boxed;
                return work.share(lanes.min(runs), &|runs| new(rule, pair, runs));
            }
        }
        work.share(lanes.min(runs), &|runs| {
            BlockRunner::<_, _, false, true>::boxed(rule, pair, runs)
        })
    }
}
