//! Holds new outcomes against the forecasts, to tell when to fit again and when a job has changed.

use serde::{Deserialize, Serialize};

use super::tally::Bin;
use crate::ablation::is_on;
use crate::planner::belief::Forecast;

/// A fit is due once the new trials are this share of what was known of the rates at their amounts.
const ENOUGH: f64 = 0.9;
/// Or once another rate is this much likelier. The odds rise with age, as a fit then teaches less.
const FIRST_ODDS: f64 = 50.0;
const ODDS_A_SAMPLE: f64 = 0.25;
/// The other rate is the expected one, r, times the first of these plus the second times r.
const OTHER_RATE: (f64, f64) = (0.2, 0.65);
/// One surprise counts for at most this many standard deviations, so that no outlier is a change.
const MOST_SURPRISE: f64 = 4.0;
/// No need is taken to be rarer than this.
const LEAST_RANK: f64 = 0.005;
/// Surprises are summed less this allowance, and the job has changed once they pass the limit.
const ALLOWANCE: f64 = 0.8;
const CHANGE_LIMIT: f64 = 8.0;

/// Page's (1954) test of one rate against another.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct PageTest {
    on_success: f64,
    on_failure: f64,
    score: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Surprises {
    /// The forecast at the present amount, and 1 over the trials that it is worth.
    expected: Forecast,
    information_per_trial: f64,
    /// Since the last fit: the new trials over those known, and tests for a much lower and higher rate.
    information: f64,
    tests: [PageTest; 2],
    threshold: f64,
    /// Cumulative sums of surprises, downward and upward.
    sums: [f64; 2],
}

impl Surprises {
    /// After a fit that rests on `samples`.
    pub fn reset(&mut self, samples: f64) {
        let threshold = libm::log(FIRST_ODDS + samples * ODDS_A_SAMPLE);
        *self = Self { threshold, sums: self.sums, ..Self::default() };
    }

    /// Sets what the next outcomes are held against.
    pub fn expect(&mut self, forecast: Forecast) {
        (self.expected, self.information_per_trial) = (forecast, 1.0 / forecast.trials());
        let rate = forecast.mean.clamp(1e-6, 1.0 - 1e-6);
        let lower = |rate: f64| rate * (OTHER_RATE.0 + OTHER_RATE.1 * rate);
        for (test, other) in self.tests.iter_mut().zip([lower(rate), 1.0 - lower(1.0 - rate)]) {
            test.on_success = libm::log(other / rate);
            test.on_failure = libm::log((1.0 - other) / (1.0 - rate));
        }
    }

    /// Returns whether a fit is due.
    #[inline]
    pub fn add(&mut self, successes: f64, failures: f64) -> bool {
        self.information += (successes + failures) * self.information_per_trial;
        let mut is_due = self.information >= ENOUGH && is_on("fits on new ground");
        for test in &mut self.tests {
            test.score =
                (test.score + successes * test.on_success + failures * test.on_failure).max(0.0);
            is_due |= test.score > self.threshold && is_on("fits on a surprise");
        }
        is_due
    }

    /// Takes all outcomes since [`Self::expect`]. Returns whether the job has changed.
    pub fn close(&mut self, bin: &Bin) -> bool {
        let (trials, rate) = (bin.trials(), self.expected.mean.clamp(1e-7, 1.0 - 1e-7));
        let term = |count: f64, chance: f64| {
            if count > 0.0 { count * libm::log(count / (trials * chance)) } else { 0.0 }
        };
        let deviance = 2.0 * (term(bin.successes, rate) + term(bin.failures, 1.0 - rate));
        let size = (deviance.max(0.0) / (1.0 + trials * self.information_per_trial)).sqrt();
        self.information_per_trial > 0.0 && self.count(size.copysign(bin.successes - rate * trials))
    }

    /// Takes a need that the share `rank` of successes were expected to beat, and does the same.
    pub fn rank_need(&mut self, rank: f64) -> bool {
        // In standard deviations of the logistic law, which is close to the normal one.
        let rank = rank.clamp(LEAST_RANK, 1.0 - LEAST_RANK);
        self.count(libm::log((1.0 - rank) / rank) * 3f64.sqrt() / std::f64::consts::PI)
    }

    fn count(&mut self, surprise: f64) -> bool {
        for (sum, sign) in self.sums.iter_mut().zip([-1.0, 1.0]) {
            *sum =
                (*sum + sign * surprise.clamp(-MOST_SURPRISE, MOST_SURPRISE) - ALLOWANCE).max(0.0);
        }
        self.sums.iter().any(|&sum| sum > CHANGE_LIMIT) && is_on("change points")
    }
}
