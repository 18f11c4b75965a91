//! Overdispersion: the trials of one step tend to share their fate, so they count as fewer.

use serde::{Deserialize, Serialize};

use crate::ablation::is_on;
use crate::learner::Sample;
use crate::planner::belief::Forecast;
use crate::solve::polyline;

/// The trials of a step are taken to be at least this correlated, which caps their worth.
const LEAST_CORRELATION: f64 = 2e-4;
/// What is assumed until samples can be compared. It errs toward doubt.
pub const FIRST_CORRELATION: f64 = 0.05;
/// One jump, as at the start of an outage, counts as at most this many variances.
const MOST_JUMP: f64 = 12.0;
/// The estimate follows about this many of the latest samples.
const MEMORY: f64 = 100.0;

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Dispersion {
    /// The correlation between two trials of one step, and the comparisons that it rests on.
    correlation: f64,
    comparisons: f64,

    last: Option<Sample>,
}

impl Dispersion {
    pub fn new(correlation: f64, comparisons: f64) -> Self {
        Self { correlation, comparisons, last: None }
    }

    /// The independent trials that `trials` of one step are worth.
    pub fn worth(&self, trials: f64) -> f64 {
        let correlation = if is_on("overdispersion") { self.correlation } else { 0.0 };
        trials / (1.0 + correlation.max(LEAST_CORRELATION) * (trials - 1.0).max(0.0))
    }

    /// Compares a sample of several trials with the one before it.
    pub fn observe(&mut self, sample: Sample, forecasts: &[Forecast]) {
        let Some(last) = self.last.replace(sample) else { return };
        let rates = [last, sample].map(|own| own.successes / own.trials);
        let (mut change, mut doubt) = (rates[1] - rates[0], 0.0);
        let mut variance = rates[0].midpoint(rates[1]) * (1.0 - rates[0].midpoint(rates[1]));
        if last.amount != sample.amount {
            if forecasts.is_empty() {
                return;
            }
            let [before, now] = [last, sample].map(|own| polyline::at(forecasts, own.amount));
            change -= now.mean - before.mean;
            variance = (variance - (now.mean - before.mean).powi(2) / 4.0).max(variance / 4.0);
            let apart = (sample.amount - last.amount).abs() / (sample.amount + last.amount);
            doubt = (before.deviation.powi(2) + now.deviation.powi(2)) / 2.0 * apart;
        }
        let independent = f64::midpoint(1.0 / last.trials, 1.0 / sample.trials);
        // Where the forecasts differ by much that is unknown, the change says nothing of the noise.
        if variance > 0.0 && doubt < variance / self.worth(1.0 / independent) {
            let seen =
                (change * change / (2.0 * variance)).min(MOST_JUMP / self.worth(1.0 / independent));
            self.comparisons = (self.comparisons + 1.0).min(MEMORY);
            let step =
                ((seen - independent) / (1.0 - independent) - self.correlation) / self.comparisons;
            self.correlation = (self.correlation + step).clamp(0.0, 1.0);
        }
    }

    pub fn is_valid(&self) -> bool {
        (0.0..=1.0).contains(&self.correlation)
            && self.comparisons >= 0.0
            && self.last.is_none_or(|last| {
                last.trials >= 2.0 && (0.0..=last.trials).contains(&last.successes)
            })
    }
}
