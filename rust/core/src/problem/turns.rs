//! The best limits for the jobs of a known problem that take turns.

use super::{CLIFF_ROUNDING, Problem};
use crate::model::objective::Constraints;
use crate::model::{Chance, Response};
use crate::solve::turns::{Grid, Limit, Schedule};
use crate::{Interrupt, Result, ensure};

/// The cells of the grid of what is left.
const CELLS: usize = 1024;
/// Where a job's rate rises, its limits are at most this share of the budget apart.
const WIDEST_GAP: f64 = 1.0 / 256.0;
/// Points of a response are passed over while the rate stays within this, which bounds the time
/// that a turn takes. A response from up to 1,000 samples loses none.
const FINEST_RISE: f64 = 1.0 / 1024.0;

/// The grid also holds up to this many amounts at which the worth of the later jobs jumps. Where
/// there are more, most jumps are small, and the errors of smoothing them cancel.
const MOST_JUMPS: usize = 2048;
/// A rise within this share of its amount is a jump.
const JUMP_WIDTH: f64 = 1e-7;
/// More than is lost in rounding when a share is taken from what is left.
const ROUNDING: f64 = 1e-15;
/// The table of worths takes up to 40 kB for each.
const MOST_JOBS: usize = 10_000;

/// Amounts are shares of the budget, and worths are in units of [`Problem::scale`].
pub struct BestLimits {
    schedule: Schedule,
    /// The limit above which each job gains nothing, for its target.
    enough: Vec<f64>,
}

impl BestLimits {
    pub(super) fn new(problem: &Problem, interrupt: &mut Interrupt) -> Result<Self> {
        let (count, constraints) = (problem.jobs(), problem.constraints(0));
        ensure!(count <= MOST_JOBS, "{count} jobs take turns: the limit is {MOST_JOBS}");
        let (mut jobs, mut enough) = (Vec::new(), Vec::new());
        for job in 0..problem.jobs() {
            let response = problem.response(job).scaled(CLIFF_ROUNDING / problem.budget);
            interrupt.advance(response.amounts().len())?;
            let (least, most) = (constraints.minimum(job), constraints.maximum(job));
            let need = constraints.target(job).map(|rate| problem.need(job, rate, 1.0));
            enough.push(need.map_or(most, |need| (need / problem.budget).max(least).min(most)));
            let limit = |amount| {
                let ended = response.chance(amount);
                Limit { amount, worth: constraints.worth(job, 1.0, ended), ended }
            };
            let mut amounts = amounts_to_try(&response, most);
            amounts.extend([least, enough[job], most]);
            amounts.sort_by(f64::total_cmp);
            amounts.dedup();
            jobs.push(amounts.into_iter().map(limit).collect());
        }
        let grid = Grid::new(CELLS, &jumps(&jobs, &constraints, interrupt)?);
        Ok(Self { schedule: Schedule::on_grid(jobs, &constraints, grid, interrupt)?, enough })
    }

    /// What a step is expected to earn.
    pub fn worth(&self) -> f64 {
        self.schedule.best(0, 1.0).1
    }

    pub fn limit(&self, job: usize, left: f64) -> f64 {
        self.schedule.best(job, left).0.min(self.enough[job])
    }

    /// What `limit` is expected to cost this job and the later ones, if those get their best limits.
    /// Over the turns of a step, its mean is what the step earns less than [`Self::worth`].
    pub fn regret(&self, job: usize, left: f64, limit: f64) -> f64 {
        let ((best, most), worth) = self.schedule.best_and_worth_with(job, left, limit);
        if limit == best.min(self.enough[job]) { 0.0 } else { (most - worth).max(0.0) }
    }
}

/// Where the worth of the later jobs can jump: at each sum of their cliffs and minimums. With these
/// on the grid, needs that fill the budget exactly are found to fit.
fn jumps(
    jobs: &[Vec<Limit>],
    constraints: &Constraints,
    interrupt: &mut Interrupt,
) -> Result<Vec<(f64, f64)>> {
    let mut sums = vec![0.0];
    for (job, own) in jobs.iter().enumerate().skip(1).rev() {
        let is_cliff = |pair: &&[Limit]| {
            pair[1].ended > pair[0].ended && pair[0].amount >= pair[1].amount * (1.0 - JUMP_WIDTH)
        };
        let cliffs = own.windows(2).filter(is_cliff).map(|pair| pair[1].amount);
        let mut more = sums.clone();
        for amount in cliffs.chain([constraints.minimum(job)]).filter(|&amount| amount > 0.0) {
            more.extend(sums.iter().map(|sum| sum + amount + ROUNDING).filter(|&sum| sum < 1.0));
        }
        // Of sums that differ only by rounding, the largest stays.
        interrupt.sort(&mut more, &|a, b| b.total_cmp(a))?;
        more.dedup_by(|smaller, larger| *smaller >= *larger * (1.0 - JUMP_WIDTH));
        if more.len() > MOST_JUMPS {
            break;
        }
        sums = more;
    }
    let positive = sums.into_iter().rev().filter(|&sum| sum > 0.0);
    Ok(positive.map(|sum| (sum * (1.0 - JUMP_WIDTH), sum)).collect())
}

/// Amounts under `most`, from 0, between which the response is nearly straight and rises little.
fn amounts_to_try(response: &Response, most: f64) -> Vec<f64> {
    let (amounts, rates) = (response.amounts(), response.rates());
    let (mut tried, mut kept) = (vec![0.0], 0);
    for point in 1..amounts.len() {
        let next = rates.get(point + 1).unwrap_or(&f64::INFINITY);
        if next - rates[kept] < FINEST_RISE && amounts[point] - amounts[kept] < WIDEST_GAP {
            continue;
        }
        let (from, to) = (amounts[kept], amounts[point].min(most));
        let rises = rates[point] > rates[kept];
        let parts = if rises { ((to - from) / WIDEST_GAP).ceil() } else { 1.0 };
        tried.extend((1..parts as usize).map(|part| from + (to - from) * part as f64 / parts));
        if to == most {
            break;
        }
        tried.push(to);
        kept = point;
    }
    tried
}
