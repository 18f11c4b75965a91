//! The mean rate at which a job is given no more, under a target or in a fair split.

use super::belief::Forecast;
use crate::ablation::is_on;
use crate::solve::polyline;

/// A target is aimed above by this many standard errors of a rate.
const MARGIN: f64 = 2.0;
/// A rate is proved, or ruled out, at this many standard deviations.
const DOUBT: f64 = 2.0;
/// A response has levelled off where no amount adds more than this times the root of the rate,
/// beyond the standard deviations that follow.
const LEAST_RISE: f64 = 0.035;
const SEEN_DOUBT: f64 = 0.3;
/// It may have done so where it would with this many standard deviations more. That is asked only
/// after the trials that follow, so that a new job starts with plenty.
const FLAT_OPTIMISM: f64 = 1.5;

const LEAST_TRIALS: f64 = 50.0;
/// A job that has levelled off gets this many times that amount, so it is clear of the bend.
const BEYOND: f64 = 1.5;
/// A job that has proved no rate gets nothing once no amount is believed to give it this one.
pub const LEAST_RATE: f64 = 0.012;

/// `most` is the most that the job may have, and `trials` those that the forecasts rest on.
pub fn aim(forecasts: &[Forecast], most: f64, target: f64, trials: f64) -> f64 {
    let top = polyline::at(forecasts, most).mean;
    let within = || forecasts.iter().take_while(|own| own.amount <= most);
    let highest =
        |doubt: f64| within().map(|own| own.mean - doubt * own.deviation).fold(0.0, f64::max);
    let (proved, seen) = (highest(DOUBT), highest(SEEN_DOUBT));
    if top < LEAST_RATE.min(target) && proved < 0.25 * top || top == 0.0 {
        return 0.0;
    }
    // Anything is possible far beyond the amounts that were tried, so a job whose ceiling is under
    // its target would always ask for more. It is stopped at the least amount where it may have
    // levelled off, and learns there whether it has.
    let has_levelled_off = |own: &Forecast, optimism: f64| {
        let (twice, least) =
            (polyline::at(forecasts, 2.0 * own.amount), LEAST_RISE * own.mean.sqrt());
        own.mean + optimism * own.deviation + least > seen
            && twice.mean + DOUBT * twice.deviation + least < target
    };

    let mut candidates = within().filter(|own| own.mean > 0.5 * proved);
    if trials >= LEAST_TRIALS
        && proved > 0.25 * top
        && is_on("ceilings under a target")
        && let Some(own) = candidates.find(|own| has_levelled_off(own, FLAT_OPTIMISM))
    {
        let factor = if has_levelled_off(own, 0.0) { BEYOND } else { 1.0 };
        return polyline::at(forecasts, most.min(factor * own.amount)).mean;
    }
    let error = (target * (1.0 - target) / (trials + 1.0)).sqrt();
    let wanted = target + if is_on("target margin") { MARGIN * error } else { 0.0 };
    wanted.min(top.midpoint(target)).min(top * (1.0 - 1e-4))
}
