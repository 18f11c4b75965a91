//! The mean rate at which a job is given no more, under a target or in a fair split.

use super::belief::{DOUBT, Forecast};
use crate::ablation::is_on;
use crate::solve::polyline;

/// A response has levelled off where no amount adds more than this times the root of the rate,
/// beyond the standard deviations that follow.
const LEAST_RISE: f64 = 0.035;
const SEEN_DOUBT: f64 = 0.3;
/// That is asked only after so many trials, so that a new job starts with plenty.
const LEAST_TRIALS: f64 = 50.0;
/// A job that has levelled off gets this many times that amount, so it is clear of the bend.
const BEYOND: f64 = 1.5;
/// A job that has proved no rate gets nothing once no amount is believed to give it this one.
pub const LEAST_RATE: f64 = 0.02;
/// A job gives up this share of its highest rate, which it may never quite reach.
pub const SATURATION: f64 = 1e-4;

/// `most` is the most that the job may have, and `trials` those that the forecasts rest on.
pub fn aim(forecasts: &[Forecast], most: f64, target: f64, trials: f64) -> f64 {
    let top = polyline::at(forecasts, most).mean;
    let within = || forecasts.iter().take_while(|own| own.amount <= most);
    let highest =
        |doubt: f64| within().map(|own| own.mean - doubt * own.deviation).fold(0.0, f64::max);
    let (proved, seen) = (highest(DOUBT), highest(SEEN_DOUBT));
    if top < LEAST_RATE.min(target) && proved == 0.0 {
        return 0.0;
    }
    // Anything is possible far beyond the amounts that were tried, so a job whose ceiling is under
    // its target would always ask for more. It is stopped at the least amount where it may have
    // levelled off, and learns there whether it has.
    let has_levelled_off = |own: &Forecast, doubt: f64| {
        let (twice, least) =
            (polyline::at(forecasts, 2.0 * own.amount), LEAST_RISE * own.mean.sqrt());
        own.mean + doubt * own.deviation + least > seen
            && twice.mean + DOUBT * twice.deviation + least < target
    };
    if trials >= LEAST_TRIALS
        && proved > 0.0
        && is_on("ceilings under a target")
        && let Some(own) = within().find(|own| has_levelled_off(own, DOUBT))
    {
        let factor = if has_levelled_off(own, 0.0) { BEYOND } else { 1.0 };
        return polyline::at(forecasts, most.min(factor * own.amount)).mean;
    }
    let error = (target * (1.0 - target) / (trials + 1.0)).sqrt();
    let wanted = target + if is_on("target margin") { DOUBT * error } else { 0.0 };
    wanted.min(top.midpoint(target)).min(top * (1.0 - SATURATION))
}
