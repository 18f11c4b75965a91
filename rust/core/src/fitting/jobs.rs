//! From the rows of a log to each job's cut-off, interval and verdict, and to its curve.

use super::curve::{self, FittedCurve, Resolution};
use super::likelihood::Likelihood;
use super::log::{ByJob, sort};
use super::needs::{Needs, Usage};
use super::outage::{self, Outage};
use super::verdict::{self, Verdict};
use super::{Counts, LogColumns};
use crate::model::Response;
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
    job_count: usize,
    rows: Rows,
}

enum Rows {
    Outcomes(ByJob<Counts>),
    Usage(ByJob<Usage>),
}

impl SortedLog {
    /// Takes the rows of the jobs that are `wanted`, which has a flag for each.
    pub fn new(log: &LogColumns, wanted: &[bool], interrupt: &mut Interrupt) -> Result<Self> {
        ensure!(wanted.len() == log.job_count, "say of each job whether it is wanted");
        let is_wanted = |job: usize| wanted[job];
        let rows = match log.used {
            None => {
                Rows::Outcomes(log.sorted(is_wanted, (LogColumns::point, amount), interrupt)?)
            }
            _ => Rows::Usage(log.sorted(is_wanted, (LogColumns::usage, Usage::end), interrupt)?),
        };
        let jobs = (0..log.job_count).filter(|&job| wanted[job]).collect();
        Ok(Self { jobs, job_count: log.job_count, rows })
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

    pub fn curves(&self, interrupt: &mut Interrupt) -> Result<Vec<FittedCurve>> {
        self.jobs.iter().map(|&job| self.curve(job, interrupt)).collect()
    }

    /// The curves without their bands.
    pub fn responses(&self, interrupt: &mut Interrupt) -> Result<Vec<Response>> {
        let response = |&job: &usize| {
            let curve = self.curve(job, interrupt)?;
            Ok(Response::new(&curve.amounts, &curve.rates)?)
        };
        self.jobs.iter().map(response).collect()
    }

    fn curve(&self, job: usize, interrupt: &mut Interrupt) -> Result<FittedCurve> {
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
