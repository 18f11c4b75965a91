//! The algorithm of Lattimore, Crammer and Szepesvári (UAI 2014), with its halving start.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{LEAST_PROBE, Setup, shares};
use crate::engine::{Clock, Outcome, Rule, job_state};
use crate::lanes::{Lanes, Mask, anchored_ln, ln, seldom};
use crate::{Error, Result, ensure};

/// Caps the weights, which would turn infinite or negative if the bounds crossed.
const MOST_WEIGHT: f64 = (1u64 << 40) as f64;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub horizon: Option<u64>,
    /// In the budget's units.
    pub lower_bounds: Option<Vec<f64>>,
    pub weighted: bool,
    pub delta: Option<f64>,
}

job_state! {
    Job {
        /// The lower bound once there is one. Before that, 0 while the job waits for its turn and
        /// then minus its probe, which puts the probes first in the fill.
        claim as "claim",
        /// 1 / lower bound.
        lower_rate as "lower_rate",
        /// 1 / upper bound.
        upper_rate as "upper_rate",
        /// Σ w X.
        weighted_successes as "weighted_successes",
        /// Σ w M.
        weighted_amounts as "weighted_amounts",
        /// R.
        largest_weight as "largest_weight",
        /// What [`anchored_ln`] keeps.
        anchor_inverse,
        anchor_log,
    }
}

#[derive(Clone)]
pub struct Optimistic {
    lower_bounds: Arc<[f64]>,
    /// 1, or 0 to make every weight 1.
    weighting: f64,
    /// The horizon, if δ follows from it and the number of jobs.
    horizon: Option<u64>,
    /// 2 ln(6 / δ).
    confidence: f64,
}

impl Optimistic {
    pub fn new(settings: &Settings, setup: &Setup) -> Result<Self> {
        let delta = settings.delta.unwrap_or(0.5);
        ensure!(0.0 < delta && delta < 1.0, "delta must lie between 0 and 1, not {delta}");
        let horizon = match (settings.delta, settings.horizon) {
            (Some(_), _) => None,
            (None, Some(horizon @ 1..)) => Some(horizon),
            _ => {
                return Err(Error::invalid(
                    "this policy needs a horizon: give Optimistic(horizon=...) the number of \
                     steps, or choose \"adaptive\", which needs none",
                ));
            }
        };
        Ok(Self {
            lower_bounds: shares(settings.lower_bounds.as_deref(), "lower bound", setup)?,
            weighting: settings.weighted.into(),
            horizon,
            confidence: confidence(delta),
        })
    }
}

fn confidence(delta: f64) -> f64 {
    2.0 * (libm::log(6.0) - libm::log(delta))
}

/// The paper's f(R, V², δ), for R and V² from 0 to 1e100.
pub fn confidence_radius(largest_weight: f64, variance: f64, delta: f64) -> f64 {
    let log = ln((largest_weight + 1.0) * (variance + 1.0));
    radius(largest_weight, variance + 1.0, twice_log(log, confidence(delta)))
}

/// 2L, where L = ln(6 (R+1)² (V²+1)² / δ), from `log`, which is ln((R+1) (V²+1)).
#[inline(always)]
fn twice_log<V: Lanes>(log: V, confidence: f64) -> V {
    log.mul_add(log.splat(4.0), log.splat(confidence))
}

#[inline(always)]
fn radius<V: Lanes>(largest_weight: V, variance: V, twice_log: V) -> V {
    let sixth = variance.splat(1.0 / 6.0);
    let linear = largest_weight.mul_add(sixth, sixth) * twice_log;
    linear + linear.mul_add(linear, variance * twice_log).sqrt()
}

impl<V: Lanes> Job<V> {
    /// V² + 1.
    #[inline(always)]
    fn variance(&self) -> V {
        self.weighted_amounts.mul_add(self.lower_rate, self.claim.splat(1.0))
    }

    /// Halves the probes that succeeded, and makes lower bounds of the others.
    #[inline(always)]
    fn probe(&mut self, Outcome { amount, successes, trials }: Outcome<V>, probing: V::Mask) {
        let ends = successes.lt(trials) | amount.le(amount.splat(LEAST_PROBE));
        let probe = V::select(self.claim.lt(amount.splat(0.0)), -self.claim, amount.splat(0.5));
        let claim = V::select(ends, amount, -probe.min(amount * 0.5));
        self.claim = V::select(probing, claim, self.claim);
        self.lower_rate = V::select(probing & ends, amount.recip(), self.lower_rate);
    }
}

impl Rule for Optimistic {
    type Job<V: Lanes> = Job<V>;
    /// The step, while some job may still lack a lower bound.
    type Step = Option<f64>;

    /// Many jobs cross the margin in each step, and a block searches its tail for each of them.
    const BLOCK_JOBS: usize = 256;

    fn fresh(&self, job: Option<usize>, _jobs: usize) -> Job<f64> {
        let mut fresh = Job { largest_weight: 1.0, ..Job::default() };
        if let Some(&lower) = job.and_then(|job| self.lower_bounds.get(job)) {
            (fresh.claim, fresh.lower_rate) = (lower, 1.0 / lower);
        }
        fresh
    }

    fn set_jobs(&mut self, jobs: usize) {
        if let Some(horizon) = self.horizon {
            let job_steps = horizon as f64 * jobs as f64;
            self.confidence = confidence(1.0 / (job_steps * job_steps));
        }
    }

    #[inline(always)]
    fn step(&self, Clock { step, jobs, live }: Clock) -> Option<f64> {
        let probing = self.lower_bounds.is_empty() && step <= jobs as u64 + 60;
        (live || probing).then_some(step as f64)
    }

    #[inline(always)]
    fn refreshes(&self, step: Option<f64>) -> bool {
        step.is_some()
    }

    #[inline(always)]
    fn refresh<V: Lanes>(&self, job: &mut Job<V>, index: V, step: Option<f64>) -> bool {
        let starts = !job.claim.abs().positive() & index.lt(index.splat(step.unwrap_or(0.0)));
        job.claim = V::select(starts, index.splat(-0.5), job.claim);
        starts.any()
    }

    #[inline(always)]
    fn rank<V: Lanes>(job: &Job<V>) -> V {
        job.claim
    }

    #[inline(always)]
    fn want<V: Lanes>(job: &Job<V>) -> V {
        job.claim.abs()
    }

    #[inline(always)]
    fn learn<V: Lanes>(&self, job: &mut Job<V>, outcome: Outcome<V>, step: Option<f64>) -> V {
        let Outcome { mut amount, mut successes, trials } = outcome;
        if step.is_some() {
            seldom();
            let probing = !job.claim.positive() & amount.positive();
            if probing.any() {
                job.probe(outcome, probing);
                (amount, successes) = (amount.only(!probing), successes.only(!probing));
            }
        }
        let one = amount.splat(1.0);
        let weight = amount
            .mul_add(job.upper_rate * -self.weighting, one)
            .at_least(1.0 / MOST_WEIGHT)
            .recip();
        job.weighted_successes = weight.mul_add(successes, job.weighted_successes);
        job.weighted_amounts = weight.mul_add(amount * trials, job.weighted_amounts);
        job.largest_weight = job.largest_weight.max(weight);
        job.variance()
    }

    #[inline(always)]
    fn refine<V: Lanes, const PASS: usize>(
        &self,
        job: &mut Job<V>,
        amount: V,
        _: V,
        carry: V,
    ) -> V {
        match PASS {
            1 => {
                let product = job.largest_weight.mul_add(carry, carry);
                let log = anchored_ln(product, &mut job.anchor_inverse, &mut job.anchor_log);
                twice_log(log, self.confidence)
            }
            2 => radius(job.largest_weight, job.variance(), carry),
            _ => {
                // A huge radius leaves both bounds alone in lanes that got nothing. So does a sum
                // of 0, in lanes that had only probes.
                let radius = V::select(amount.positive(), carry, carry.splat(1e150));
                let (most, scale) = (job.weighted_successes + radius, job.weighted_amounts.recip());
                job.lower_rate = job.lower_rate.min(most * scale);
                job.upper_rate = job.upper_rate.max((job.weighted_successes - radius) * scale);
                // The cap binds only where there is no bound yet, and so keeps the probe. A select
                // would compile to a masked store, which is slow on AMD.
                job.claim = job.claim.max((job.weighted_amounts / most).min(job.claim * 1e150));
                carry
            }
        }
    }

    /// Above the lower bound the estimate would be biased, but a failure there is a new bound.
    #[inline(always)]
    fn admit<V: Lanes>(&self, job: &mut Job<V>, outcome: Outcome<V>) -> Outcome<V> {
        let biased = job.claim.positive() & (job.claim * (1.0 + 1e-12)).lt(outcome.amount);
        if !biased.any() {
            return outcome;
        }
        seldom();
        let fails = biased & outcome.successes.lt(outcome.trials);
        job.claim = V::select(fails, outcome.amount, job.claim);
        job.lower_rate = V::select(fails, outcome.amount.recip(), job.lower_rate);
        outcome.only(!biased)
    }

    /// Silent jobs must not sit on large probes: together they end up with half the budget at most.
    fn limit_probe(&self, job: &mut Job<f64>, jobs: usize) {
        let share = 0.5 / jobs as f64;
        if -job.claim > share {
            job.claim = (job.claim * 0.5).min(-share);
        }
    }

    fn bounds(&self, job: &Job<f64>, _step: Option<f64>) -> (f64, f64) {
        (job.claim.max(0.0), 1.0 / job.upper_rate)
    }

    fn rescale(&self, job: &mut Job<f64>, factor: f64) {
        job.claim = (job.claim * factor).max(-0.5);
        job.lower_rate /= factor;
        job.upper_rate /= factor;
        job.weighted_amounts *= factor;
    }

    fn restored(&self, job: Job<f64>) -> Option<Job<f64>> {
        let bound_agrees = if job.claim > 0.0 {
            (job.claim * job.lower_rate - 1.0).abs() < 1e-6
        } else {
            job.lower_rate == 0.0 && job.weighted_amounts == 0.0
        };
        let valid = bound_agrees
            && job.upper_rate >= 0.0
            && job.weighted_successes >= 0.0
            && job.weighted_amounts >= 0.0
            && job.variance() < 1e200
            && (1.0..=MOST_WEIGHT).contains(&job.largest_weight);
        valid.then_some(job)
    }
}
