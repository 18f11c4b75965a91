//! From the rows of a log to each job's cut-off, interval and verdict, and to its curve.

use super::curve::{self, FittedCurve, Resolution};
use super::likelihood::Likelihood;
use super::log::sort;
use super::needs::{Needs, Usage};
use super::outage::{self, Outage};
use super::verdict::{self, Verdict};
use super::{Counts, LogColumns};
use crate::{Interrupt, Result};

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

pub fn cutoffs(log: &LogColumns, interrupt: &mut Interrupt) -> Result<Vec<JobFit>> {
    if log.used.is_some() {
        return log.each_job(|_| true, (LogColumns::usage, Usage::end), interrupt, fit_needs);
    }
    let mut fits = log.each_job(|_| true, (LogColumns::point, amount), interrupt, fit_job)?;
    let is_suspect =
        |fit: &JobFit| fit.verdict.rejects() && fit.verdict != Verdict::SucceedsUnfunded;
    if !fits.iter().any(is_suspect) {
        return Ok(fits);
    }
    let is_wanted = |row: usize| is_suspect(&fits[log.jobs[row] as usize]);
    let (rows, ends) = log.group(is_wanted, |row| row, interrupt)?;
    let mut start = 0;
    for (fit, end) in fits.iter_mut().zip(ends) {
        let rows = &rows[std::mem::replace(&mut start, end)..end];
        if !rows.is_empty() {
            fit.outage = outage::find(rows.iter().map(|&row| log.point(row)).collect(), interrupt)?;
            for stretch in fit.outage.iter_mut().flat_map(|outage| &mut outage.stretches) {
                *stretch = (rows[stretch.0], rows[stretch.1]);
            }
        }
    }
    Ok(fits)
}

/// The curves of `jobs`, which ascend.
pub fn curves(
    log: &LogColumns,
    jobs: &[usize],
    interrupt: &mut Interrupt,
) -> Result<Vec<FittedCurve>> {
    let is_wanted = |job| jobs.binary_search(&job).is_ok();
    let resolution = |rows: usize| Resolution::of(rows, log.job_count);
    let from_outcomes = |rows: &mut [Counts], interrupt: &mut Interrupt| {
        curve::estimate(rows, resolution(rows.len()), interrupt)
    };
    if log.used.is_none() {
        return log.each_job(is_wanted, (LogColumns::point, amount), interrupt, from_outcomes);
    }
    log.each_job(is_wanted, (LogColumns::usage, Usage::end), interrupt, |rows, interrupt| {
        match Needs::new(rows, interrupt)? {
            Some(needs) => needs.curve(resolution(rows.len()).steps, interrupt),
            None => from_outcomes(&mut outcomes(rows, interrupt)?, interrupt),
        }
    })
}

fn amount(row: &Counts) -> f64 {
    row.amount
}

/// The rows without what they used, sorted by amount.
fn outcomes(rows: &[Usage], interrupt: &mut Interrupt) -> Result<Vec<Counts>> {
    let mut counts: Vec<_> = rows.iter().map(|row| row.counts).collect();
    sort(&mut counts, &amount, interrupt).map(|()| counts)
}

fn fit_needs(rows: &mut [Usage], interrupt: &mut Interrupt) -> Result<JobFit> {
    let Some(needs) = Needs::new(rows, interrupt)? else {
        return fit_job(&mut outcomes(rows, interrupt)?, interrupt);
    };
    let [estimate, lower, upper] = needs.cutoff(interrupt)?;
    Ok(JobFit { estimate, lower, upper, verdict: needs.verdict(estimate), outage: None })
}

fn fit_job(rows: &mut [Counts], interrupt: &mut Interrupt) -> Result<JobFit> {
    // At an amount of 0 every cut-off predicts failure, so those rows cannot tell them apart.
    let (unfunded, rows) = rows.split_at(rows.partition_point(|row| row.amount == 0.0));
    interrupt.advance(rows.len())?;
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
