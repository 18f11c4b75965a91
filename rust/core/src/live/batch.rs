//! Many allocators with the same settings, which step together.
//!
//! While each step is a plain split and one outcome a job, the runs are a [`Batch`], on vectors.
//! The first call that asks for more turns each run into a [`Live`], which continues it exactly.
//! Only the first run's outcomes are tested against the model, as one of thousands would always
//! fail the test.

use super::changes::changed;
use super::feedback::have_crossed;
use super::saved::VERSION;
use super::watch::Assumption;
use super::{Argument, Change, Concern, Live, Notice, Outcomes, Settings, State};
use crate::batch::{Batch, SavedRun};
use crate::lanes::Level;
use crate::learner::Sample;
use crate::{Error, Result, ensure};

/// Looking for crossed bounds in every run costs more than a step, so it waits for so many.
const STEPS_BETWEEN_LOOKS: u64 = 256;

pub(super) enum Runs {
    /// With the state of the first run.
    Together(Batch, Box<State>),
    Apart(Vec<Live>),
}

pub struct LiveBatch {
    pub(super) runs: Runs,
    /// The steps that have been started since the last outcomes.
    pub(super) unanswered: u64,
    /// Whether the user has been told that outcomes may be late.
    pub(super) told_of_lateness: bool,
}

impl LiveBatch {
    pub fn new(settings: Settings, cutoffs: Option<&[f64]>, runs: usize) -> Result<Self> {
        ensure!(runs > 0, "there are no runs: give at least one");
        let state = State::new(settings)?;
        let constraints = state.constraints();
        let runs = if constraints.is_free() && constraints.targets.is_empty() && !constraints.fair {
            Runs::Together(plain_batch(&state, cutoffs, runs, false)?, state.into())
        } else {
            let start = |run| Live::start(state.clone(), cutoffs, run);
            Runs::Apart((0..runs as u64).map(start).collect::<Result<_>>()?)
        };
        Ok(Self { runs, unanswered: 0, told_of_lateness: false })
    }

    pub fn settings(&self) -> &Settings {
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

    /// Starts a step, and writes a row of amounts for each run. `load` may have a row a run too.
    pub fn allocate(
        &mut self,
        idle: &[bool],
        load: Option<&Argument>,
        amounts: &mut [f64],
    ) -> Result<()> {
        let [runs, jobs] = self.shape();
        ensure!(amounts.len() == runs * jobs, "give one place for each run and job");
        if let (Runs::Together(batch, first), [], None) = (&mut self.runs, idle, load) {
            batch.allocate(amounts)?;
            first.steps += 1;
            for (job, &mut amount) in first.jobs.iter_mut().zip(amounts) {
                (job.amount, job.pending) = (amount, Some(amount / first.shares.scale));
            }
        } else {
            let cells = load.map_or(Ok(Vec::new()), |load| self.rows_of_loads(load))?;
            let loads = |run: usize| cells.get(run * jobs..(run + 1) * jobs).unwrap_or(&cells);
            (0..runs).try_for_each(|run| self.first().check_step(idle, loads(run)))?;
            for (run, (live, row)) in
                self.apart()?.iter_mut().zip(amounts.chunks_mut(jobs)).enumerate()
            {
                row.copy_from_slice(live.allocate(idle, loads(run))?);
            }
        }
        self.unanswered += 1;
        Ok(())
    }

    /// One row for all runs, or one for each.
    fn rows_of_loads(&self, load: &Argument) -> Result<Vec<Option<f64>>> {
        let shape @ [runs, jobs] = self.shape();
        ensure!(
            shape.ends_with(&load.shape),
            "load has shape {}: give one for each job, or (runs, jobs), ({runs}, {jobs})",
            load.shape_text()
        );
        Ok((0..load.cells.len().max(jobs)).map(|at| load.cell(at)).collect())
    }

    /// Learns from one outcome for each run and job, at the last amounts. A byte of 0 is a failure.
    pub fn observe_flags(&mut self, flags: &[u8]) -> Result<Vec<Notice>> {
        let Runs::Together(batch, first) = &mut self.runs else {
            let cells = flags.iter().map(|&flag| Some(f64::from(flag != 0))).collect();
            let successes = Argument { shape: self.shape().into(), cells };
            let [trials, amounts, load, used] = Default::default();
            return self.observe(&Outcomes { successes, trials, amounts, load, used });
        };
        batch.observe(flags)?;
        first.first_outcome.get_or_insert(first.steps);
        first.jobs.iter_mut().for_each(|job| job.pending = None);
        let mut notices = Vec::new();
        if let Some(assumed) = Assumption::of(&first.settings.policy, first.jobs.len()) {
            for (job, (own, &flag)) in first.jobs.iter_mut().zip(flags).enumerate() {
                let sample = Sample::new(own.amount, f64::from(flag != 0), 1.0);
                if own.watch.observe(sample, assumed) && !own.contradicted {
                    own.contradicted = true;
                    notices.push(Notice { concern: Concern::Contradiction, job });
                }
            }
        }
        Ok(self.answered(notices, true))
    }

    /// Learns from outcomes that have a row a run.
    pub fn observe(&mut self, outcomes: &Outcomes) -> Result<Vec<Notice>> {
        let shape @ [count, jobs] = self.shape();
        ensure!(
            outcomes.successes.shape == shape && outcomes.successes.cells.len() == count * jobs,
            "successes has shape {}: give (runs, jobs), ({count}, {jobs})",
            outcomes.successes.shape_text()
        );
        outcomes.check_against_successes(self.settings())?;
        let reports = |run: usize| outcomes.reports_in(run * jobs..(run + 1) * jobs, jobs);
        for run in 0..count {
            let state =
                if let Runs::Apart(runs) = &self.runs { &runs[run].state } else { self.first() };
            let checked = reports(run).try_for_each(|report| state.check(report));
            checked.map_err(|error| in_run(error, run))?;
        }
        let mut notices = Vec::new();
        for (run, live) in self.apart()?.iter_mut().enumerate().rev() {
            notices = live.learn(reports(run), || Ok(()))?;
        }
        // A batch has a stricter test of its own.
        notices.retain(|notice| notice.concern != Concern::Lateness);
        Ok(self.answered(notices, outcomes.amounts.is_none()))
    }

    /// Adds the notices that concern all runs, given whether the outcomes went to the last amounts.
    fn answered(&mut self, mut notices: Vec<Notice>, for_last_amounts: bool) -> Vec<Notice> {
        let skipped = std::mem::take(&mut self.unanswered) > 1;
        if skipped && for_last_amounts && !std::mem::replace(&mut self.told_of_lateness, true) {
            notices.push(Notice { concern: Concern::Lateness, job: 0 });
        }
        if self.first().steps.is_multiple_of(STEPS_BETWEEN_LOOKS) {
            notices.extend(self.bounds().2);
        }
        notices
    }

    /// As [`Live::bounds`], with a row a run, and the jobs whose bounds have newly crossed.
    pub fn bounds(&mut self) -> (Vec<f64>, Vec<f64>, Vec<Notice>) {
        let ((lower, mut upper), first): ((Vec<_>, Vec<_>), _) = match &mut self.runs {
            Runs::Together(batch, first) => (batch.bounds(), &mut **first),
            Runs::Apart(runs) => {
                (runs.iter().flat_map(Live::raw_bounds).unzip(), &mut runs[0].state)
            }
        };
        let mut notices = Vec::new();
        for ((&lower, upper), job) in
            lower.iter().zip(&mut upper).zip((0..first.jobs.len()).cycle())
        {
            let told = &mut first.jobs[job].contradicted;
            if have_crossed((lower, *upper)) && !std::mem::replace(told, true) {
                notices.push(Notice { concern: Concern::Contradiction, job });
            }
            *upper = upper.max(lower);
        }
        (lower, upper, notices)
    }

    pub fn change(&mut self, change: &Change) -> Result<()> {
        changed(self.first(), change)?;
        Live::change_all(self.apart()?, change)
    }

    fn first(&self) -> &State {
        match &self.runs {
            Runs::Together(_, first) => first,
            Runs::Apart(runs) => &runs[0].state,
        }
    }

    /// The runs, taken off the vectors if they were on them.
    fn apart(&mut self) -> Result<&mut [Live]> {
        if let Runs::Together(batch, first) = &self.runs {
            let resume = |SavedRun { pending, learner, .. }| {
                let mut state = State::clone(first);
                for (job, share) in state.jobs.iter_mut().zip(pending.unwrap_or_default()) {
                    (job.amount, job.pending) = (share * first.shares.scale, Some(share));
                }
                Live::resume(state, learner, VERSION)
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
