//! The arguments of `observe`, and the reports that they hold.

use std::ops::Range;

use super::Settings;
use crate::model::{Argument, shape_text};
use crate::{Result, ensure};

/// What the user says of one job in one step.
#[derive(Clone, Copy, Debug)]
pub struct Report {
    pub job: usize,
    pub successes: f64,
    /// `None` for a single outcome, 0 or 1.
    pub trials: Option<f64>,
    /// What was really applied, or `None` for the last amount proposed.
    pub amount: Option<f64>,
    /// The load in that step, or `None` for the job's last.
    pub load: Option<f64>,
    pub used: Option<f64>,
}

impl Report {
    pub fn new(job: usize, successes: f64) -> Self {
        Self { job, successes, trials: None, amount: None, load: None, used: None }
    }
}

pub struct Outcomes {
    pub successes: Argument,
    pub trials: Option<Argument>,
    pub amounts: Option<Argument>,
    pub load: Option<Argument>,
    pub used: Option<Argument>,
}

impl Outcomes {
    /// Checks the shapes for one allocator, whose rows are steps.
    pub fn check(&self, settings: &Settings) -> Result<()> {
        let (successes, jobs) = (&self.successes, settings.jobs.count());
        ensure!(
            successes.shape.len() <= 2 && successes.shape.last() == Some(&jobs),
            "successes has shape {}: give {jobs} values, one for each job",
            shape_text(&successes.shape)
        );
        ensure!(
            successes.shape.len() == 1 || self.amounts.is_some(),
            "successes has shape {}: a batch of steps needs amounts=",
            shape_text(&successes.shape)
        );
        self.check_against_successes(settings)
    }

    pub(super) fn check_against_successes(&self, settings: &Settings) -> Result<()> {
        let (successes, jobs) = (&self.successes, settings.jobs.count());
        // Each with whether one number may stand for all, and whether a job may be left out.
        for (what, argument, one_for_all, optional) in [
            ("trials", &self.trials, true, false),
            ("amounts", &self.amounts, false, false),
            ("load", &self.load, true, true),
            ("used", &self.used, false, true),
        ] {
            let Some(argument) = argument else { continue };
            ensure!(
                argument.shape == successes.shape
                    || argument.shape == [jobs]
                    || (argument.shape.is_empty() && one_for_all),
                "{what} has shape {}: give it that of successes, {}",
                shape_text(&argument.shape),
                shape_text(&successes.shape)
            );
            let lacks = |&at: &usize| successes.cells[at].is_some() && argument.cell(at).is_none();
            if let Some(at) = (0..successes.cells.len()).find(lacks).filter(|_| !optional) {
                let fault = format!("has an outcome, but is missing from {what}: add it");
                return Err(settings.jobs.fault(at % jobs, &fault));
            }
        }
        Ok(())
    }

    /// The cells that have no outcome, though their job may have run. Each comes with whether the
    /// job is said to have: it has trials of its own above 0, or has used something.
    pub fn unanswered(&self) -> impl Iterator<Item = (usize, bool)> {
        let cell = |given: &Argument, at| given.cells.first().and_then(|_| given.cell(at));
        let missing =
            (0..self.successes.cells.len()).filter(|&at| self.successes.cells[at].is_none());
        missing.filter_map(move |at| {
            let has_used = self.used.as_ref().is_some_and(|used| cell(used, at).is_some());
            let Some(trials) = &self.trials else { return Some((at, has_used)) };
            let ran = cell(trials, at).map_or(has_used, |count| count > 0.0);
            ran.then_some((at, has_used || !trials.shape.is_empty()))
        })
    }

    /// The reports of a single step without a load or what was used, or `None` for any other. With
    /// `BARE`, it must have no trials or amounts either. The compiler can then leave out what
    /// handles those, which is a quarter of a small step.
    #[inline(always)]
    pub(super) fn simple_reports<const BARE: bool>(
        &self,
    ) -> Option<impl Iterator<Item = Report> + Clone> {
        let bare = self.trials.is_none() && self.amounts.is_none();
        let simple = self.successes.shape.len() == 1 && self.load.is_none() && self.used.is_none();
        let reports = self.successes.cells.iter().enumerate().filter_map(|(job, &successes)| {
            let cell = |given: &Option<Argument>| given.as_ref().filter(|_| !BARE)?.cell(job);
            let (trials, amount) = (cell(&self.trials), cell(&self.amounts));
            Some(Report { trials, amount, ..Report::new(job, successes?) })
        });
        (simple && bare == BARE).then_some(reports)
    }

    /// The outcomes that are present, once the shapes are checked.
    #[inline]
    pub fn reports(&self, jobs: usize) -> impl Iterator<Item = Report> + Clone {
        self.reports_in(0..self.successes.cells.len() / jobs, jobs)
    }

    /// Those in some of the rows.
    #[inline]
    pub(super) fn reports_in(
        &self,
        rows: Range<usize>,
        jobs: usize,
    ) -> impl Iterator<Item = Report> + Clone {
        (rows.start * jobs..rows.end * jobs).zip((0..jobs).cycle()).filter_map(|(at, job)| {
            let cell = |argument: &Option<Argument>| argument.as_ref()?.cell(at);
            Some(Report {
                job,
                successes: self.successes.cells[at]?,
                trials: cell(&self.trials),
                amount: cell(&self.amounts),
                load: cell(&self.load),
                used: cell(&self.used),
            })
        })
    }
}
