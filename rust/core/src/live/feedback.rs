//! Checks outcomes, and passes them to the learner.

use super::{Assumption, Live};
use crate::learner::Sample;
use crate::policies::{LEAST_SHARE, Policy};
use crate::{Error, Result, ensure};

const MOST_TRIALS: f64 = 1e15;
/// A fractional count this close to 0, or to the trials, differs from it only by rounding.
const COUNT_ROUNDING: f64 = 1e-6;
/// The largest applied amount, as a multiple of the budget.
const MOST_SHARE: f64 = 1e12;

/// What the user says of one job in one step.
#[derive(Clone, Copy, Debug)]
pub struct Report {
    pub job: usize,
    pub successes: f64,
    /// `None` for a single outcome, 0 or 1.
    pub trials: Option<f64>,
    /// What was really applied, or `None` for the last amount proposed.
    pub amount: Option<f64>,
}

/// An argument of `observe`: one number, one for each job, or a row of those for each step.
pub struct Table {
    pub shape: Vec<usize>,
    /// Row after row, with `None` for what is missing.
    pub cells: Vec<Option<f64>>,
}

impl Table {
    /// One number, or one row, stands for all.
    fn cell(&self, index: usize) -> Option<f64> {
        self.cells.get(index).copied().unwrap_or_else(|| self.cells[index % self.cells.len()])
    }

    fn shape_text(&self) -> String {
        let sizes: Vec<_> = self.shape.iter().map(usize::to_string).collect();
        format!("({}{})", sizes.join(", "), if sizes.len() == 1 { "," } else { "" })
    }
}

impl Live {
    /// As [`Self::observe`], for the outcomes that are present in `successes`.
    pub fn observe_tables(
        &mut self,
        successes: &Table,
        trials: Option<&Table>,
        amounts: Option<&Table>,
    ) -> Result<Vec<String>> {
        let (jobs, shape) = (self.jobs(), || successes.shape_text());
        ensure!(
            successes.shape.len() <= 2 && successes.shape.last() == Some(&jobs),
            "successes has shape {}: give {jobs} values, one for each job",
            shape()
        );
        ensure!(
            successes.shape.len() == 1 || amounts.is_some(),
            "successes has shape {}: a batch of steps needs amounts=",
            shape()
        );
        let cells = successes.cells.iter().zip((0..jobs).cycle()).enumerate();
        let present = cells.filter_map(|(index, (&cell, job))| Some((index, job, cell?)));
        for (what, table) in [("trials", trials), ("amounts", amounts)] {
            let Some(table) = table else { continue };
            ensure!(
                table.shape == successes.shape
                    || table.shape == [jobs]
                    || (table.shape.is_empty() && what == "trials"),
                "{what} has shape {}: give it that of successes, {}",
                table.shape_text(),
                shape()
            );
            if let Some((_, job, _)) = present.clone().find(|row| table.cell(row.0).is_none()) {
                let fault = format!("has an outcome, but is missing from {what}: add it");
                return Err(self.ledger.jobs[job].fault(&fault));
            }
        }
        self.observe(present.map(|(index, job, successes)| Report {
            job,
            successes,
            trials: trials.and_then(|table| table.cell(index)),
            amount: amounts.and_then(|table| table.cell(index)),
        }))
    }

    /// Learns from all of the reports, or from none. Gives the names of the jobs that have just
    /// contradicted the cut-off model for the first time.
    pub fn observe(
        &mut self,
        reports: impl Iterator<Item = Report> + Clone,
    ) -> Result<Vec<String>> {
        reports.clone().try_for_each(|report| self.check(report))?;
        let assumed = Assumption::of(&self.ledger.policy, self.jobs());
        // Only its bounds can reveal a wrong lower bound in the settings.
        let bounds_cross = matches!(self.ledger.policy, Policy::Optimistic(_));
        let mut contradicted = Vec::new();
        for Report { job: index, successes, trials, amount } in reports {
            let job = &mut self.ledger.jobs[index];
            let (amount, share) = match (amount, job.pending) {
                (None, _) => (job.amount, job.pending.take().unwrap_or_default()),
                // Dividing again could miss the proposed share by a rounding.
                (Some(amount), Some(share)) if amount == job.amount => (amount, share),
                (Some(amount), _) => (amount, amount / self.scale),
            };
            let (amount, share) = if share < LEAST_SHARE { (0.0, 0.0) } else { (amount, share) };
            let (successes, trials) = trials.map_or((successes, 1.0), |n| counts(successes, n));
            self.learner.observe(index, Sample::new(share, successes, trials));
            let Some(assumed) = assumed else { continue };
            let crossed = |(lower, upper): (f64, f64)| lower > upper * (1.0 + 1e-9);
            let implausible = job.watch.observe(Sample::new(amount, successes, trials), assumed)
                || (bounds_cross && crossed(self.learner.bounds(index)));
            if implausible && !job.warned {
                job.warned = true;
                contradicted.push(job.name.clone());
            }
        }
        Ok(contradicted)
    }

    #[inline]
    fn check(&self, Report { job, successes, trials, amount }: Report) -> Result<()> {
        let job = self.ledger.jobs.get(job);
        let job = job.ok_or_else(|| Error::invalid("there are more outcomes than jobs"))?;
        let fault = match (trials, amount) {
            (Some(trials), _) if !(0.0..=MOST_TRIALS).contains(&trials) => {
                format!("has {trials} trials: give a number from 0 to {MOST_TRIALS:e}")
            }
            (Some(trials), _) if !(0.0..=trials + COUNT_ROUNDING).contains(&successes) => format!(
                "has {successes} successes in {trials} trials: give a number from 0 to the trials"
            ),
            (None, _) if successes != 0.0 && successes != 1.0 => format!(
                "has the outcome {successes}: give 0 or 1, or counts with trials=; leave out a \
                 missing one, or give None in a list"
            ),
            (_, Some(amount)) if !(0.0..=MOST_SHARE * self.units().budget).contains(&amount) => {
                format!(
                    "has the amount {amount}: give it in the budget's units, from 0 to \
                     {MOST_SHARE:e} times the budget"
                )
            }
            (_, None) if job.pending.is_none() => {
                "has no amount that awaits an outcome: call allocate() first, or give amounts="
                    .into()
            }
            _ => return Ok(()),
        };
        Err(job.fault(&fault))
    }
}

/// The successes and trials without their rounding, as the cut-off policies take the least
/// failure for proof.
fn counts(successes: f64, trials: f64) -> (f64, f64) {
    let snapped = |count: f64| if count < COUNT_ROUNDING { 0.0 } else { count };
    let trials = snapped(trials);
    (if trials - successes < COUNT_ROUNDING { trials } else { snapped(successes) }, trials)
}
