//! From the rows of a log to each job's cut-off, interval and verdict, and to its curve.

use std::borrow::Cow;
use std::sync::OnceLock;

use super::curve::{self, FittedCurve, Resolution};
use super::likelihood::Likelihood;
use super::log::{ByJob, sort};
use super::needs::{Needs, Usage};
use super::outage::{self, Outage};
use super::verdict::{self, Verdict};
use super::{Counts, LogColumns};
use crate::engine::fill::Fill;
use crate::model::Response;
use crate::problem::Problem;
use crate::{Interrupt, Result, ensure};

#[derive(Clone, Debug)]
pub struct JobFit {
    /// The maximum-likelihood cut-off; the largest one, for a job that never failed.
    pub estimate: f64,
    /// The ends of a 95% interval.
    pub lower: f64,
    pub upper: f64,
    pub verdict: Verdict,
    /// The rows to blame, if the model is rejected and a few rows are the cause.
    pub outage: Option<Outage>,
}

/// The rows of some jobs, sorted once for both their cut-offs and their curves.
pub struct SortedLog {
    /// They ascend.
    jobs: Vec<usize>,
    rows: Rows,
    job_count: usize,
    /// One for each job of the log if they are kept, and else none.
    curves: Vec<OnceLock<FittedCurve>>,
}

enum Rows {
    Outcomes(ByJob<Counts>),
    Usage(ByJob<Usage>),
}

impl SortedLog {
    /// Takes the rows of some `jobs`, which ascend.
    pub fn new(log: &LogColumns, jobs: Vec<usize>, interrupt: &mut Interrupt) -> Result<Self> {
        ensure!(jobs.iter().all(|&job| job < log.job_count), "the log has no such job");
        let mut wanted = vec![false; log.job_count];
        jobs.iter().for_each(|&job| wanted[job] = true);
        let is_wanted = |job: usize| wanted[job];
        let rows = match log.used {
            None => {
                Rows::Outcomes(log.sorted(is_wanted, (LogColumns::point, amount), interrupt)?)
            }
            _ => Rows::Usage(log.sorted(is_wanted, (LogColumns::usage, Usage::end), interrupt)?),
        };
        Ok(Self { jobs, rows, job_count: log.job_count, curves: Vec::new() })
    }

    /// Each curve is then worked out once, but all together can take more memory than the log.
    pub fn keep_curves(&mut self) {
        self.curves.resize(self.job_count, OnceLock::new());
    }

    /// `log` is the one that was sorted. The search for outages needs its order.
    pub fn cutoffs(&self, log: &LogColumns, interrupt: &mut Interrupt) -> Result<Vec<JobFit>> {
        let fit = |&job: &usize| match &self.rows {
            Rows::Outcomes(rows) => fit_job(rows.of(job), interrupt),
            Rows::Usage(rows) => fit_needs(rows.of(job), interrupt),
        };
        let mut fits: Vec<_> = self.jobs.iter().map(fit).collect::<Result<_>>()?;
        let mut is_suspect = vec![false; log.job_count];
        for (&job, fit) in self.jobs.iter().zip(&fits) {
            is_suspect[job] = fit.verdict.rejects() && fit.verdict != Verdict::SucceedsUnfunded;
        }
        if log.used.is_some() || !is_suspect.contains(&true) {
            return Ok(fits);
        }
        let suspects = log.group(|row| is_suspect[log.jobs[row] as usize], |row| row, interrupt)?;
        for (&job, fit) in self.jobs.iter().zip(&mut fits).filter(|&(&job, _)| is_suspect[job]) {
            let rows = suspects.of(job);
            fit.outage = outage::find(rows.iter().map(|&row| log.point(row)).collect(), interrupt)?;
            for stretch in fit.outage.iter_mut().flat_map(|outage| &mut outage.stretches) {
                *stretch = (rows[stretch.0], rows[stretch.1]);
            }
        }
        Ok(fits)
    }

    pub fn curve(&self, job: usize, interrupt: &mut Interrupt) -> Result<Cow<'_, FittedCurve>> {
        ensure!(self.jobs.binary_search(&job).is_ok(), "the rows of job {job} were not taken");
        let kept = self.curves.get(job);
        if let Some(curve) = kept.and_then(OnceLock::get) {
            return Ok(Cow::Borrowed(curve));
        }
        let curve = self.fit_curve(job, interrupt)?;
        Ok(match kept {
            Some(place) => Cow::Borrowed(place.get_or_init(|| curve)),
            None => Cow::Owned(curve),
        })
    }

    /// The best split of `terms`, with the jobs' curves in place of its cut-offs.
    pub fn best_split(&self, terms: &Problem, interrupt: &mut Interrupt) -> Result<Vec<f64>> {
        let response = |&job: &usize| {
            let curve = self.curve(job, interrupt)?;
            Ok(Response::new(&curve.amounts, &curve.rates)?)
        };
        let responses = self.jobs.iter().map(response).collect::<Result<_>>()?;
        Ok(terms.with_responses(responses)?.best(0, interrupt)?.amounts.clone())
    }

    fn fit_curve(&self, job: usize, interrupt: &mut Interrupt) -> Result<FittedCurve> {
        let resolution = |rows: usize| Resolution::of(rows, self.job_count);
        let from_outcomes = |rows: &[Counts], interrupt: &mut Interrupt| {
            curve::estimate(rows, resolution(rows.len()), interrupt)
        };
        let rows = match &self.rows {
            Rows::Outcomes(rows) => return from_outcomes(rows.of(job), interrupt),
            Rows::Usage(rows) => rows.of(job),
        };
        match Needs::new(rows, interrupt)? {
            Some(needs) => needs.curve(resolution(rows.len()).steps, interrupt),
            None => from_outcomes(&outcomes(rows, interrupt)?, interrupt),
        }
    }
}

/// Shares out what is `left` after a `split` of curves, which end with the log. Each job gets up to
/// its cut-off under its load, the lowest cut-off first.
pub fn top_up(split: &mut [f64], left: f64, cutoffs: &[f64], loads: Option<&[f64]>) {
    if left <= 0.0 {
        return;
    }
    let mut fill = Fill::new(split.len());
    for (job, (amount, &cutoff)) in split.iter().zip(cutoffs).enumerate() {
        let lacking = (cutoff * loads.map_or(1.0, |loads| loads[job]) - amount).max(0.0);
        (fill.ranks[job], fill.wants[job]) = (cutoff, lacking / left);
    }
    fill.run_lanes(0.0, false, None);
    split.iter_mut().zip(fill.amounts).for_each(|(amount, share)| *amount += left * share);
}

fn amount(row: &Counts) -> f64 {
    row.amount
}

/// The rows without what they used, sorted by amount.
fn outcomes(rows: &[Usage], interrupt: &mut Interrupt) -> Result<Vec<Counts>> {
    let mut counts: Vec<_> = rows.iter().map(|row| row.counts).collect();
    sort(&mut counts, &amount, interrupt).map(|()| counts)
}

fn fit_needs(rows: &[Usage], interrupt: &mut Interrupt) -> Result<JobFit> {
    let Some(needs) = Needs::new(rows, interrupt)? else {
        return fit_job(&outcomes(rows, interrupt)?, interrupt);
    };
    let [estimate, lower, upper] = needs.cutoff(interrupt)?;
    Ok(JobFit { estimate, lower, upper, verdict: needs.verdict(estimate), outage: None })
}

fn fit_job(rows: &[Counts], interrupt: &mut Interrupt) -> Result<JobFit> {
    // At an amount of 0 every cut-off predicts failure, so those rows cannot tell them apart.
    let (unfunded, rows) = rows.split_at(rows.partition_point(|row| row.amount == 0.0));
    interrupt.advance(1 + rows.len())?;
    let points = Counts::pooled(rows);
    let likelihood = Likelihood::maximise(&points, interrupt)?;
    let (lower, upper) = likelihood.interval(interrupt)?;
    let estimate = likelihood.estimate();
    let verdict = if unfunded.iter().any(|row| row.successes > 0.0) {
        Verdict::SucceedsUnfunded
    } else {
        verdict::judge(rows, &points, estimate, 1.0, interrupt)?
    };
    Ok(JobFit { estimate, lower, upper, verdict, outage: None })
}
