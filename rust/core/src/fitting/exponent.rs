//! The power of its load that each job's need follows. It is 1 unless the log shows another.

use super::LogColumns;
use crate::learner::Sample;
use crate::planner::elasticity::Elasticity;
use crate::{Interrupt, Result};

/// A need is near enough in proportion if it misses by this share, one standard deviation of the
/// load from its mean.
const NEAR: f64 = 0.05;
/// Where more runs than this were stopped, those that finished understate the slope.
const MOST_STOPPED: f64 = 0.1;
/// The standard errors by which a slope must differ from 1.
const SURE: f64 = 4.0;
const HIGHEST: f64 = 2.0;

pub fn load_exponents(log: &LogColumns, interrupt: &mut Interrupt) -> Result<Vec<f64>> {
    let Some(loads) = log.loads else { return Ok(vec![1.0; log.job_count]) };
    log.check(interrupt)?;
    let by_job = log.group(|row| log.point(row).trials() > 0.0, |row| row, interrupt)?;
    let sample = |&row: &usize| Sample {
        load: loads[row],
        used: log.used.map(|used| used[row]).filter(|used| !used.is_nan()),
        ..Sample::new(log.amounts[row], log.successes[row], log.trials[row])
    };
    let of_job = |job| {
        interrupt.advance(64 * by_job.of(job).len())?;
        Ok(exponent(by_job.of(job).iter().map(sample)))
    };
    (0..log.job_count).map(of_job).collect()
}

/// From what the runs used, or else from their outcomes, as `robust` finds it.
fn exponent(samples: impl Iterator<Item = Sample> + Clone) -> f64 {
    let measured = |own: Sample| {
        let used = own.used.filter(|&used| used > 0.0 && own.successes > 0.0)?;
        Some((libm::log(own.load), libm::log(used)))
    };
    let points: Vec<_> = samples.clone().filter_map(measured).collect();
    let stopped = samples.clone().filter(|own| own.successes < own.trials && own.ran_out()).count();
    if stopped as f64 <= MOST_STOPPED * points.len() as f64 {
        return slope(&points).map_or(1.0, |slope| slope.clamp(0.0, HIGHEST));
    }
    let mut elasticity = Elasticity::NEW;
    samples.for_each(|sample| elasticity.observe(sample));
    elasticity.refit(1.0);
    elasticity.exponent
}

/// The least-squares slope of log use on log load, if it is surely and materially other than 1.
fn slope(points: &[(f64, f64)]) -> Option<f64> {
    let count = points.len() as f64;
    let mean =
        |of: &dyn Fn(f64, f64) -> f64| points.iter().map(|p| of(p.0, p.1)).sum::<f64>() / count;
    let (load, used) = (mean(&|x, _| x), mean(&|_, y| y));
    let spread = mean(&|x, _| (x - load).powi(2));
    let slope = mean(&|x, y| (x - load) * (y - used)) / spread;
    let (noise, freedom) = (mean(&|x, y| (y - used - slope * (x - load)).powi(2)), count - 2.0);
    let miss = (slope - 1.0).abs() * spread.sqrt();
    let is_sure = miss > SURE * (noise / freedom).sqrt();
    (freedom > 1.0 && is_sure && miss > NEAR).then_some(slope)
}
