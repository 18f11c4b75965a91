//! Many allocators with the same settings, which step together.
//!
//! While each step is a plain split and one outcome a job, the runs are a [`Batch`], on vectors.
//! The first call that asks for more turns each run into a [`Live`], which continues it exactly.
//! Only the first run's outcomes are tested against the model, as one of thousands would always
//! fail the test.
//!
//! A call that is interrupted has taken effect: the next one first does what was left of it.

use std::sync::Arc;

use super::watch::Assumption;
use super::{Change, Concern, Live, Notice, Outcomes, Settings, State};
use crate::batch::{Batch, SavedRun};
use crate::lanes::Level;
use crate::learner::Sample;
use crate::model::{Argument, shape_text};
use crate::policies::have_crossed;
use crate::{Error, Interrupt, Result, ensure};

/// Looking for crossed bounds in every run costs more than a step, so it waits for so many.
const STEPS_BETWEEN_LOOKS: u64 = 256;
/// What it costs to take one job of one run off the vectors, in the rows of an [`Interrupt`].
const RESUME_COST: usize = 64;

pub(crate) enum Runs {
    /// With the state of the first run.
    Together(Batch, Box<State>),
    Apart(Vec<Live>),
}

/// What a call has to do to each run, once its arguments are checked.
enum Task {
    /// The idle jobs, and one row of loads for all runs or one for each.
    Allocate(Vec<bool>, Vec<Option<f64>>),
    Observe(Box<Outcomes>),
}

pub struct LiveBatch {
    pub(super) runs: Runs,
    /// The steps that have been started since the last outcomes.
    pub(super) unanswered: u64,
    /// Whether the user has been told that outcomes may be late.
    pub(super) told_of_lateness: bool,
    /// A task, and the first run that has yet to do it.
    unfinished: Option<(Task, usize)>,
    /// What the user has yet to be warned of.
    notices: Vec<Notice>,
}

impl LiveBatch {
    pub fn new(settings: Settings, cutoffs: Option<&[f64]>, runs: usize) -> Result<Self> {
        ensure!(runs > 0, "there are no runs: give at least one");
        let state = State::new(settings)?;
        let suits_vectors = state.settings.policy.profile().is_quick && !state.settings.relayed;
        let runs = if suits_vectors && state.shares.features().is_empty() {
            Runs::Together(plain_batch(&state, cutoffs, runs, false)?, state.into())
        } else {
            let start = |run| Live::start(state.clone(), cutoffs, run);
            Runs::Apart((0..runs as u64).map(start).collect::<Result<_>>()?)
        };
        Ok(Self::of(runs))
    }

    pub(crate) fn of(runs: Runs) -> Self {
        Self { runs, unanswered: 0, told_of_lateness: false, unfinished: None, notices: Vec::new() }
    }

    pub fn settings(&self) -> &Arc<Settings> {
        &self.first().settings
    }

    /// The number of runs and of jobs.
    pub fn shape(&self) -> [usize; 2] {
        let runs = match &self.runs {
            Runs::Together(batch, _) => batch.runs(),
            Runs::Apart(runs) => runs.len(),
        };
        [runs, self.first().jobs.len()]
    }

    pub fn is_on_vectors(&self) -> bool {
        matches!(self.runs, Runs::Together(..))
    }

    /// Gives what the user is to be warned of, once.
    pub fn take_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.notices)
    }

    /// Starts a step, and writes a row of amounts for each run. `load` may have a row a run too.
    pub fn allocate(
        &mut self,
        idle: Vec<bool>,
        load: Option<&Argument>,
        amounts: &mut [f64],
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let [runs, jobs] = self.shape();
        ensure!(amounts.len() == runs * jobs, "give one place for each run and job");
        if let (Runs::Together(batch, first), [], None) = (&mut self.runs, &idle[..], load) {
            batch.check_step().map_err(|bad| bad.error(&first.settings.jobs, Some(0)))?;
            batch.allocate(amounts)?;
            (first.steps, self.unanswered) = (first.steps + 1, self.unanswered + 1);
            for (job, &mut amount) in first.jobs.iter_mut().zip(amounts) {
                (job.amount, job.pending) = (amount, Some(amount / first.shares.scale));
            }
            return Ok(());
        }
        self.finish(interrupt)?;
        let loads = load.map_or(Ok(Vec::new()), |load| self.rows_of_loads(load))?;
        self.first().check_step(&idle, &[])?;
        loads.chunks(jobs).try_for_each(|row| self.first().check_step(&[], row))?;
        for (run, Live { learner, state, .. }) in self.apart(interrupt)?.iter_mut().enumerate() {
            learner
                .check_step()
                .map_err(|bad| bad.error(&state.settings.jobs, Some(run as u64)))?;
        }
        self.unanswered += 1;
        self.unfinished = Some((Task::Allocate(idle, loads), 0));
        self.finish(interrupt)?;
        let given = self.apart(interrupt)?.iter().flat_map(|live| &live.amounts);
        amounts.iter_mut().zip(given).for_each(|(cell, &amount)| *cell = amount);
        Ok(())
    }

    /// One row for all runs, or one for each.
    fn rows_of_loads(&self, load: &Argument) -> Result<Vec<Option<f64>>> {
        let shape @ [runs, jobs] = self.shape();
        ensure!(
            shape.ends_with(&load.shape),
            "load has shape {}: give one for each job, or (runs, jobs), ({runs}, {jobs})",
            shape_text(&load.shape)
        );
        Ok((0..load.cells.len().max(jobs)).map(|at| load.cell(at)).collect())
    }

    /// Outcomes that come with nothing else, in the form that [`Self::observe_flags`] takes.
    pub fn flags(
        &self,
        shape: &[usize],
        cells: impl Iterator<Item = Option<f64>>,
    ) -> Result<Vec<u8>> {
        self.check_shape(shape)?;
        let (table, jobs) = (&self.settings().jobs, shape[1]);
        let flag = |(at, outcome): (usize, _)| match outcome {
            Some(flag @ (0.0 | 1.0)) => Ok(flag as u8),
            None => {
                Err(in_run(table.fault(at % jobs, "is missing from successes: add it"), at / jobs))
            }
            Some(outcome) => {
                let fault =
                    format!("has the outcome {outcome:?}: give 0 or 1, or counts with trials=");
                Err(in_run(table.fault(at % jobs, &fault), at / jobs))
            }
        };
        cells.enumerate().map(flag).collect()
    }

    fn check_shape(&self, given: &[usize]) -> Result<()> {
        let (shape @ [runs, jobs], text) = (self.shape(), || shape_text(given));
        ensure!(
            given == shape,
            "successes has shape {}: give (runs, jobs), ({runs}, {jobs})",
            text()
        );
        Ok(())
    }

    /// Learns from one outcome for each run and job, at the last amounts. A byte of 0 is a failure.
    pub fn observe_flags(&mut self, flags: &[u8], interrupt: &mut Interrupt) -> Result<()> {
        let Runs::Together(batch, first) = &mut self.runs else {
            let cells = flags.iter().map(|&flag| Some(f64::from(flag != 0))).collect();
            let successes = Argument { shape: self.shape().into(), cells };
            let [trials, amounts, load, used] = Default::default();
            return self.observe(Outcomes { successes, trials, amounts, load, used }, interrupt);
        };
        batch.observe(flags)?;
        first.first_outcome.get_or_insert(first.steps);
        let assumed = Assumption::of(&first.settings.policy, first.jobs.len());
        for (job, (own, &flag)) in first.jobs.iter_mut().zip(flags).enumerate() {
            own.pending = None;
            let sample = Sample::new(own.amount, f64::from(flag != 0), 1.0);
            if assumed.is_some_and(|assumed| own.watch.observe(sample, assumed))
                && !std::mem::replace(&mut own.contradicted, true)
            {
                self.notices.push(Notice { concern: Concern::Contradiction, job });
            }
        }
        self.note_answer(true);
        Ok(())
    }

    /// Learns from outcomes that have a row a run.
    pub fn observe(&mut self, outcomes: Outcomes, interrupt: &mut Interrupt) -> Result<()> {
        self.finish(interrupt)?;
        let [count, jobs] = self.shape();
        self.check_shape(&outcomes.successes.shape)?;
        outcomes.check_against_successes(self.settings())?;
        for run in 0..count {
            let state = match &self.runs {
                Runs::Together(_, first) => first,
                Runs::Apart(runs) => &runs[run].state,
            };
            let checked = outcomes.reports_in(run..run + 1, jobs).try_for_each(|r| state.check(r));
            checked.map_err(|error| in_run(error, run))?;
        }
        self.apart(interrupt)?;
        self.note_answer(outcomes.amounts.is_none());
        self.unfinished = Some((Task::Observe(outcomes.into()), 0));
        self.finish(interrupt)
    }

    /// Does what is left of the last task. Call this before [`Self::bounds`] and [`Self::save`].
    pub fn finish(&mut self, interrupt: &mut Interrupt) -> Result<()> {
        let (Some((task, next)), Runs::Apart(runs)) = (&mut self.unfinished, &mut self.runs) else {
            return Ok(());
        };
        for (run, live) in runs.iter_mut().enumerate().skip(*next) {
            let jobs = live.jobs();
            interrupt.advance(jobs * live.report_cost())?;
            match task {
                Task::Allocate(idle, loads) => {
                    live.allocate(idle, loads.get(run * jobs..(run + 1) * jobs).unwrap_or(loads))?;
                }
                Task::Observe(outcomes) => {
                    let watched = run == 0;
                    let notices =
                        live.learn(outcomes.reports_in(run..run + 1, jobs), watched, || Ok(()))?;
                    // A batch has a stricter test of lateness.
                    let heeded = |notice: &Notice| watched && notice.concern != Concern::Lateness;
                    self.notices.extend(notices.into_iter().filter(heeded));
                }
            }
            *next = run + 1;
        }
        self.unfinished = None;
        Ok(())
    }

    /// Looks for what concerns all runs, given whether the outcomes go to the last amounts.
    fn note_answer(&mut self, for_last_amounts: bool) {
        let skipped = std::mem::take(&mut self.unanswered) > 1;
        if skipped && for_last_amounts && !std::mem::replace(&mut self.told_of_lateness, true) {
            self.notices.push(Notice { concern: Concern::Lateness, job: 0 });
        }
        if self.first().steps.is_multiple_of(STEPS_BETWEEN_LOOKS) {
            self.bounds();
        }
    }

    /// As [`Live::bounds`], with a row a run. Bounds that have crossed give a notice.
    pub fn bounds(&mut self) -> (Vec<f64>, Vec<f64>) {
        let ((lower, mut upper), first): ((Vec<_>, Vec<_>), _) = match &mut self.runs {
            Runs::Together(batch, first) => (batch.bounds(), &mut **first),
            Runs::Apart(runs) => {
                (runs.iter().flat_map(Live::raw_bounds).unzip(), &mut runs[0].state)
            }
        };
        for ((&lower, upper), job) in
            lower.iter().zip(&mut upper).zip((0..first.jobs.len()).cycle())
        {
            let told = &mut first.jobs[job].contradicted;
            if have_crossed((lower, *upper)) && !std::mem::replace(told, true) {
                self.notices.push(Notice { concern: Concern::Contradiction, job });
            }
            *upper = upper.max(lower);
        }
        (lower, upper)
    }

    pub fn change(&mut self, change: &Change, interrupt: &mut Interrupt) -> Result<()> {
        self.finish(interrupt)?;
        let changed = self.first().changed(change)?;
        self.apart(interrupt)?.iter_mut().for_each(|live| live.take_up(changed.clone()));
        Ok(())
    }

    /// At least `count` runs, for [`super::relay`]. Any that are missing start as the first one is.
    pub fn relayed(&mut self, count: usize, interrupt: &mut Interrupt) -> Result<&mut [Live]> {
        self.finish(interrupt)?;
        let runs = self.apart(interrupt)?;
        while runs.len() < count {
            runs.push(Live::resume(runs[0].state.clone(), runs[0].learner.save())?);
        }
        Ok(runs)
    }

    fn first(&self) -> &State {
        match &self.runs {
            Runs::Together(_, first) => first,
            Runs::Apart(runs) => &runs[0].state,
        }
    }

    /// The runs, taken off the vectors if they were on them.
    fn apart(&mut self, interrupt: &mut Interrupt) -> Result<&mut Vec<Live>> {
        if let Runs::Together(batch, first) = &self.runs {
            let resume = |SavedRun { pending, learner, .. }| {
                interrupt.advance(first.jobs.len() * RESUME_COST)?;
                let mut state = State::clone(first);
                for (job, share) in state.jobs.iter_mut().zip(pending.unwrap_or_default()) {
                    (job.amount, job.pending) = (share * first.shares.scale, Some(share));
                }
                Live::resume(state, learner)
            };
            self.runs = Runs::Apart(batch.saved_runs().map(resume).collect::<Result<_>>()?);
        }
        let Runs::Apart(runs) = &mut self.runs else { unreachable!("they were just taken apart") };
        Ok(runs)
    }
}

pub(super) fn plain_batch(
    state: &State,
    cutoffs: Option<&[f64]>,
    runs: usize,
    restoring: bool,
) -> Result<Batch> {
    let Settings { policy, seed, .. } = &*state.settings;
    let setup = state.settings.setup(cutoffs, restoring);
    Batch::new(policy, &setup, &state.shares.values, runs, *seed, Level::current()?)
}

/// Names the run after the cause, and before the fix.
fn in_run(mut error: Error, run: usize) -> Error {
    if let Error::Invalid(fault) = &mut error
        && fault.job.is_some()
        && let Some(fix) = fault.reason.rfind(": ")
    {
        fault.reason.insert_str(fix, &format!(" in run {run}"));
    }
    error
}
