//! What a job's outcomes prove of its need, whatever its belief makes of them.

use serde::{Deserialize, Serialize};

use super::belief::Forecast;
use crate::ablation::is_on;
use crate::learner::Sample;
use crate::solve::polyline::{self, Point};

/// Numbers down to this share of another are about the same.
pub const NEAR: f64 = 0.9;

/// How much has been enough.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UpperBound {
    /// The highest amount at which it ran out, and the least above that at which no trial failed.
    too_little: f64,
    sufficient: Option<f64>,
    /// The most that a success used.
    pub peak: Option<f64>,
}

impl UpperBound {
    #[inline]
    pub fn observe(&mut self, sample: Sample) {
        let Sample { amount, successes, trials, used, .. } = sample;
        if successes < trials && sample.ran_out() {
            self.too_little = self.too_little.max(amount);
            self.sufficient.take_if(|sufficient| *sufficient <= amount);
        } else if successes == trials && amount > self.too_little {
            self.sufficient = Some(amount.min(self.sufficient.unwrap_or(amount)));
        }
        if let Some(used) = used.filter(|_| successes > 0.0) {
            self.peak = Some(used.max(self.peak.unwrap_or(0.0)));
        }
    }

    /// An amount that would have done for every trial so far, if one is known.
    #[inline]
    pub fn enough(&self) -> Option<f64> {
        self.peak.filter(|&peak| peak >= self.too_little).or(self.sufficient)
    }

    /// The least that may do for a job that is not measured: halfway down from what has been enough,
    /// unless that is nearly too little.
    #[inline]
    pub fn untried(&self) -> Option<f64> {
        let sufficient = self.sufficient.filter(|_| self.peak.is_none())?;
        let less = sufficient.midpoint(self.too_little);
        Some(if less < NEAR * sufficient { less } else { sufficient })
    }

    /// What its next run may take: as much as any success, or twice what it has run out with if it
    /// has had none or `keeps_failing`.
    #[inline]
    pub fn may_need(&self, keeps_failing: bool) -> Option<f64> {
        let usual = if keeps_failing { self.enough() } else { self.peak.or(self.sufficient) };
        usual.or((self.too_little > 0.0).then_some(2.0 * self.too_little))
    }

    pub fn is_valid(&self) -> bool {
        [self.sufficient, self.peak].into_iter().flatten().all(|amount| amount >= 0.0)
    }
}

/// The amounts with which a job has only ever failed.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LowerBound {
    /// The least amount of any success, and the highest of a later failure under that.
    succeeded: Option<f64>,
    failed: f64,
    /// Minus the logarithm of the chance that the forecasts gave to all such failures.
    surprise: f64,
    /// Whether the belief denied them when it was last fitted.
    overrules: bool,
    /// Whether a success has since been measured to need less than they had. That does not lapse.
    is_mismeasured: bool,
}

impl LowerBound {
    /// Gives whether a new fit is due.
    #[inline]
    pub fn observe(&mut self, sample: Sample, forecasts: &[Forecast], age: f64) -> bool {
        let (amount, overruled) = (sample.amount, self.overrules);
        if self.succeeded.is_some_and(|succeeded| amount >= succeeded) {
            false
        } else if sample.successes > 0.0 {
            let kept = if amount > self.failed { *self } else { Self::default() };
            *self = Self { succeeded: Some(amount), ..kept };
            overruled != self.overrules
        } else if self.succeeded.is_some() && amount > 0.0 {
            let has_risen = amount > self.failed;
            // No one failure is enough.
            let chance = (1.0 - polyline::at(forecasts, amount).mean).max(1.0 / (age + 2.0));
            (self.failed, self.surprise) =
                (self.failed.max(amount), self.surprise - libm::log(chance));
            if overruled { has_risen } else { self.is_denied_by(forecasts, age) }
        } else {
            false
        }
    }

    /// The job may have changed, so its earlier successes prove nothing.
    pub fn doubt_successes(&mut self) {
        self.succeeded = None;
    }

    #[inline]
    pub fn failed(&self) -> f64 {
        self.failed
    }

    #[inline]
    pub fn has_had_success_with(&self, amount: f64) -> bool {
        self.succeeded.is_some_and(|succeeded| succeeded <= amount)
    }

    #[inline]
    pub fn has_only_succeeded_above(&self, amount: f64) -> bool {
        self.succeeded.is_some_and(|succeeded| succeeded > amount)
    }

    /// The odds that it takes grow with age, so a belief that was overruled by chance gets its way again.
    fn is_denied_by(&self, forecasts: &[Forecast], age: f64) -> bool {
        let rate = |amount| polyline::at(forecasts, amount).mean;
        let is_unheeded = |succeeded| rate(self.failed) > 0.5 * rate(succeeded);
        self.surprise > 2.0 * libm::log(age + 2.0)
            && self.succeeded.is_some_and(is_unheeded)
            && is_on("overruling a belief")
    }

    /// Holds the forecasts of a new fit against the failures.
    pub fn check(&mut self, forecasts: &mut Vec<Forecast>, age: f64) {
        self.overrules = self.is_mismeasured || self.is_denied_by(forecasts, age);
        self.apply(forecasts);
    }

    /// If it overrules the belief, takes a curve down to 0 at the highest failure, and ever less so
    /// up to the least success.
    pub fn apply<P: Point>(&self, points: &mut Vec<P>) {
        let Some(succeeded) = self.succeeded.filter(|_| self.overrules) else { return };
        let end = points[points.len() - 1].amount();
        for amount in [self.failed, succeeded] {
            polyline::insert(points, amount.min(end));
        }
        for point in points {
            let kept = ((point.amount() - self.failed) / (succeeded - self.failed)).clamp(0.0, 1.0);
            *point = point.blend(point, point.amount(), |rate, _| kept * rate);
        }
    }

    /// The sample without its measurement, if the outcomes have shown that to be too low.
    #[inline]
    pub fn credible(&mut self, mut sample: Sample) -> Sample {
        let too_low = sample.used.take_if(|used| self.overrules && *used <= self.failed);
        self.is_mismeasured |= too_low.is_some() && sample.successes > 0.0;
        sample
    }

    /// An amount that a measurement calls enough, or else the least that was.
    #[inline]
    pub fn at_least(&self, enough: f64) -> f64 {
        self.succeeded.filter(|_| enough < self.failed).unwrap_or(enough)
    }

    pub fn is_valid(&self) -> bool {
        let has_range = |succeeded| {
            succeeded > self.failed || self.failed == 0.0 && !self.overrules && !self.is_mismeasured
        };
        self.failed >= 0.0 && self.succeeded.is_none_or(has_range)
    }
}
