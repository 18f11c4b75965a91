//! The best limits for jobs that run one after another, each passing on what it does not use.
//!
//! V(k, b) is the best worth of the jobs from k on, with b left. For a job that ends after T,
//! V(k, b) = max over m of worth(m) + E[V(k + 1, b - min(T, m))]. It is kept on a grid of b.

use super::polyline::{self, Point};
use crate::model::objective::Constraints;
use crate::{Interrupt, Result};

/// A larger limit is given unless it is worth less by this share, as a belief may be too sure.
const TIE: f64 = 1e-9;

/// What comes of giving a job some limit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limit {
    pub amount: f64,
    pub worth: f64,
    /// The chance that the job ends within the amount, in success or not.
    pub ended: f64,
}

impl Point for Limit {
    fn amount(&self) -> f64 {
        self.amount
    }

    fn blend(&self, next: &Self, amount: f64, mix: impl Fn(f64, f64) -> f64) -> Self {
        Self { amount, worth: mix(self.worth, next.worth), ended: mix(self.ended, next.ended) }
    }
}

/// The amounts left at which V is kept: even in their square root, as worth changes fastest where
/// little is left, and any others at which V may jump.
#[derive(Clone, Debug)]
pub struct Grid {
    cells: usize,
    /// They rise from 0 to 1.
    points: Vec<f64>,
    /// The place of the last point at or under the start of each cell. Empty if there are no others.
    starts: Vec<usize>,
}

impl Grid {
    /// `jumps` rise, and each is the amount just before a jump and the amount just after it.
    pub fn new(cells: usize, jumps: &[(f64, f64)]) -> Self {
        let even = || (0..=cells).map(|cell| (cell * cell) as f64 / (cells * cells) as f64);
        let (mut points, mut starts): (Vec<_>, _) = (even().collect(), Vec::new());
        if !jumps.is_empty() {
            points.retain(|&point| {
                let next = jumps.get(jumps.partition_point(|jump| jump.1 < point));
                point == 1.0 || next.is_none_or(|jump| point < jump.0)
            });
            let ends = jumps.iter().flat_map(|&(before, after)| [before, after]);
            points.extend(ends.filter(|&point| point < 1.0));
            points.sort_by(f64::total_cmp);
            points.dedup();
            let start = |left| points.partition_point(|&point| point <= left).max(1) - 1;
            starts = even().take(cells).map(start).collect();
        }
        Self { cells, points, starts }
    }

    /// Reads V, which is kept as `worths`, at `left`.
    #[inline(always)]
    fn read(&self, worths: &[f64], left: f64) -> f64 {
        let place = left.clamp(0.0, 1.0).sqrt() * self.cells as f64;
        let mut at = (place as u32 as usize).min(self.cells - 1);
        let mut along = place - f64::from(at as u32);
        if let Some(&start) = self.starts.get(at) {
            let later = &self.points[start + 1..self.points.len() - 1];
            at = start + later.iter().take_while(|&&point| point <= left).count();
            along = ((left - self.points[at]) / (self.points[at + 1] - self.points[at])).max(0.0);
        }
        worths[at] + along * (worths[at + 1] - worths[at])
    }
}

/// The dynamic program, solved.
#[derive(Clone, Debug)]
pub struct Schedule {
    jobs: Vec<Vec<Limit>>,
    /// The sum of the minimums of the jobs after each.
    kept: Vec<f64>,
    unit: f64,
    grid: Grid,
    /// A row for each job and one after the last, with a column for each point of the grid.
    worths: Vec<Vec<f64>>,
}

impl Schedule {
    /// Each job's limits rise from 0 to the most that it may have, and are linear in between. Give
    /// enough of them that V is nearly straight across each gap: a job that ends there counts as
    /// ending in the middle. The time taken is that of `cells` times all the limits.
    pub fn new(jobs: Vec<Vec<Limit>>, constraints: &Constraints, cells: usize) -> Self {
        let mut schedule = Self::unsolved(jobs, constraints, Grid::new(cells, &[]));
        // Nothing stops it, so it cannot fail.
        let _ = Interrupt::never(|never| schedule.solve(never));
        schedule
    }

    /// As [`Self::new`], on any grid, for work that can last.
    pub fn on_grid(
        jobs: Vec<Vec<Limit>>,
        constraints: &Constraints,
        grid: Grid,
        interrupt: &mut Interrupt,
    ) -> Result<Self> {
        let mut schedule = Self::unsolved(jobs, constraints, grid);
        schedule.solve(interrupt).map(|()| schedule)
    }

    fn unsolved(jobs: Vec<Vec<Limit>>, constraints: &Constraints, grid: Grid) -> Self {
        let count = jobs.len();
        let mut kept = vec![0.0; count + 1];
        (0..count).rev().for_each(|job| kept[job] = kept[job + 1] + constraints.minimum(job));
        let mut worths = vec![Vec::new(); count];
        worths.push(vec![0.0; grid.points.len()]);
        Self { jobs, kept, unit: constraints.unit, grid, worths }
    }

    /// No job comes before the first, so its own row is never read.
    fn solve(&mut self, interrupt: &mut Interrupt) -> Result<()> {
        for job in (1..self.jobs.len()).rev() {
            let worth =
                |&left| interrupt.advance(self.jobs[job].len()).map(|()| self.best(job, left).1);
            self.worths[job] = self.grid.points.iter().map(worth).collect::<Result<_>>()?;
        }
        Ok(())
    }

    /// The best limit for `job` when `left` remains, and V there.
    pub fn best(&self, job: usize, left: f64) -> (f64, f64) {
        self.search(job, left, |_| {})
    }

    /// That, and the worth of the jobs from `job` on if it has `limit` and the later ones their best.
    pub fn best_and_worth_with(&self, job: usize, left: f64, limit: f64) -> ((f64, f64), f64) {
        let mut under = Progress::default();
        let best = self.search(job, left, |progress| {
            if progress.limit.amount < limit {
                under = progress;
            }
        });
        (best, self.extend(job, left, &mut under, polyline::at(&self.jobs[job], limit)))
    }

    /// Finds the best limit, and calls `visit` at each that it passes.
    #[inline]
    fn search(&self, job: usize, left: f64, mut visit: impl FnMut(Progress)) -> (f64, f64) {
        let units = Constraints { unit: self.unit, ..Constraints::default() };
        let own = &self.jobs[job];
        let most = units.round_down(left - self.kept[job + 1]).min(own[own.len() - 1].amount);
        let least = (self.kept[job] - self.kept[job + 1]).min(left);
        let most = most.max(least).max(0.0);
        let (mut progress, mut best) = (Progress::default(), (0.0, f64::NEG_INFINITY));
        let under = own.iter().copied().take_while(|limit| limit.amount < most);
        for limit in under.chain([polyline::at(own, most)]) {
            let worth = self.extend(job, left, &mut progress, limit);
            if limit.amount >= least * (1.0 - TIE) && worth >= best.1 * (1.0 - TIE) {
                best = (limit.amount, worth.max(best.1));
            }
            visit(progress);
        }
        best
    }

    /// Lets a job run on to a higher `limit`, and gives what that limit is worth.
    #[inline(always)]
    fn extend(&self, job: usize, left: f64, progress: &mut Progress, limit: Limit) -> f64 {
        let (grid, later) = (&self.grid, &self.worths[job + 1]);
        let before = std::mem::replace(&mut progress.limit, limit);
        if limit.ended != before.ended {
            let middle = before.amount.midpoint(limit.amount);
            progress.if_ended += (limit.ended - before.ended) * grid.read(later, left - middle);
        }
        let if_stopped = grid.read(later, left - limit.amount);
        limit.worth + progress.if_ended + (1.0 - limit.ended).max(0.0) * if_stopped
    }
}

/// A limit, and what the later jobs are expected to earn after the runs that end within it.
#[derive(Clone, Copy, Default)]
struct Progress {
    limit: Limit,
    if_ended: f64,
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A job that needs each amount with the same chance.
    fn needing(amounts: &[f64]) -> Vec<Limit> {
        let limit = |amount, met: usize| {
            let ended = met as f64 / amounts.len() as f64;
            Limit { amount, worth: ended, ended }
        };
        let steps = amounts.iter().enumerate();
        let steps = steps.flat_map(|(at, &need)| [limit(need - 1e-9, at), limit(need, at + 1)]);
        [limit(0.0, 0)].into_iter().chain(steps).chain([limit(1.0, amounts.len())]).collect()
    }

    #[test]
    fn a_job_is_stopped_where_going_on_would_cost_the_later_ones_more() {
        let jobs = vec![needing(&[0.1, 0.8]), needing(&[0.3]), needing(&[0.4])];
        let schedule = Schedule::new(jobs, &Constraints::default(), 500);
        let (limit, worth) = schedule.best(0, 1.0);
        assert!((0.1..0.3).contains(&limit) && (worth - 2.5).abs() < 1e-6, "{limit} {worth}");
        // With no limit, half of the time it takes 0.8 and the others fail.
        assert!((schedule.best_and_worth_with(0, 1.0, 1.0).1 - 2.0).abs() < 1e-6);
        assert_eq!(schedule.best(2, 0.6), (0.6, 1.0));
    }

    #[test]
    fn the_minimums_of_later_jobs_are_kept_back() {
        let constraints = Constraints { minimums: &[0.0, 0.5], ..Constraints::default() };
        let schedule = Schedule::new(vec![needing(&[0.6]), needing(&[0.99])], &constraints, 500);
        assert!(schedule.best(0, 1.0).0 <= 0.5);
    }
}
