//! The algorithm of Dagan and Crammer (ALT 2018), which needs no horizon.

use std::f64::consts::FRAC_1_SQRT_2;

use serde::{Deserialize, Serialize};

use super::{LEAST_PROBE, chernoff_lower, chernoff_upper};
use crate::engine::{Clock, Outcome, Rule, job_state};
use crate::lanes::{Lanes, Mask, exp, ln};
use crate::{Result, ensure};

job_state! {
    Job {
        /// The largest amount that failed, d.
        failed as "failed",
        /// The total given above `failed`, s_d.
        excess as "excess",
        /// The total of the amounts that were at most `failed`, s_p.
        safe_amounts as "safe_amounts",
        /// Their successes, x_p.
        safe_successes as "safe_successes",
        /// The next amount while nothing has failed.
        probe as "probe",
        /// max(d, p).
        lower,
        /// d + r, or the probe.
        want,
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Anytime {
    pub c: f64,
}

impl Anytime {
    pub fn checked(&self) -> Result<Self> {
        ensure!((1e-6..=1e6).contains(&self.c), "c must be from 1e-6 to 1e6, not {}", self.c);
        Ok(self.clone())
    }

    #[inline(always)]
    fn scale<V: Lanes>(&self, job: &Job<V>) -> V {
        (job.failed * self.c).at_least(1e-100)
    }

    /// ln(r / scale).
    #[inline(always)]
    fn exponent<V: Lanes>(&self, job: &Job<V>) -> V {
        (-job.excess / self.scale(job)).at_least(-100.0)
    }

    /// r.
    #[inline(always)]
    fn overshoot<V: Lanes>(&self, job: &Job<V>, exponent: V) -> V {
        self.scale(job) * exp(exponent)
    }

    /// Brings `want` up to date.
    #[inline(always)]
    fn aim<V: Lanes>(&self, job: &mut Job<V>, exponent: V) {
        let raised = job.failed + self.overshoot(job, exponent);
        job.want = V::select(job.failed.positive(), raised, job.probe);
    }

    fn aim_afresh(&self, job: &mut Job<f64>) {
        self.aim(job, self.exponent(job));
    }
}

#[inline(always)]
fn lower_bound<V: Lanes>(job: &Job<V>, zeta: f64) -> V {
    job.failed.max(chernoff_lower(job.safe_amounts, job.safe_successes, zeta))
}

impl Rule for Anytime {
    type Job<V: Lanes> = Job<V>;
    /// ζ.
    type Step = f64;

    const RANDOM: bool = true;

    fn fresh(&self, _job: Option<usize>, jobs: usize) -> Job<f64> {
        let probe = 1.0 / jobs as f64;
        Job { probe, want: probe, ..Job::default() }
    }

    #[inline(always)]
    fn step(&self, Clock { step, jobs, .. }: Clock) -> f64 {
        let step = step as f64;
        let root = FRAC_1_SQRT_2 + (0.5 + ln(step * step * step * jobs as f64)).sqrt();
        root * root
    }

    #[inline(always)]
    fn refreshes(&self, _zeta: f64) -> bool {
        true
    }

    #[inline(always)]
    fn refresh<V: Lanes>(&self, job: &mut Job<V>, _index: V, zeta: f64) -> bool {
        job.lower = lower_bound(job, zeta);
        true
    }

    #[inline(always)]
    fn rank<V: Lanes>(job: &Job<V>) -> V {
        job.lower
    }

    #[inline(always)]
    fn want<V: Lanes>(job: &Job<V>) -> V {
        job.want
    }

    #[inline(always)]
    fn fallback<V: Lanes>(job: &Job<V>) -> V {
        job.failed
    }

    #[inline(always)]
    fn learn<V: Lanes>(&self, job: &mut Job<V>, outcome: Outcome<V>, _zeta: f64) -> V {
        let Outcome { amount, successes, trials } = outcome;
        let safe = amount.le(job.failed);
        job.safe_amounts = job.safe_amounts + (amount * trials).only(safe);
        job.safe_successes = job.safe_successes + successes.only(safe);
        job.excess =
            job.excess + ((amount - job.failed) * trials).only(!safe & job.failed.positive());
        let halved = job.probe.min(amount * 0.5).at_least(LEAST_PROBE);
        job.probe = V::select(safe, job.probe, halved);
        job.failed = job.failed.max(amount.only(successes.lt(trials)));
        amount
    }

    #[inline(always)]
    fn refine<V: Lanes, const PASS: usize>(&self, job: &mut Job<V>, _: V, _: V, carry: V) -> V {
        match PASS {
            1 => self.exponent(job),
            2 => carry,
            _ => {
                self.aim(job, carry);
                carry
            }
        }
    }

    /// r falls exponentially with the excess, so counts, or an amount far above d + r, would stop
    /// the job from ever reaching further. They add no more than one step at d + r does.
    #[inline(always)]
    fn admit<V: Lanes>(&self, job: &mut Job<V>, outcome: Outcome<V>) -> Outcome<V> {
        let (Outcome { amount, trials, .. }, Job { failed, excess, want, .. }) = (outcome, *job);
        let unusual = (trials - 1.0).abs().positive() | (want * (1.0 + 1e-12)).lt(amount);
        let capped = unusual & failed.positive() & failed.lt(amount);
        if !capped.any() {
            return outcome;
        }
        let overshoot = self.overshoot(job, self.exponent(job));
        self.learn(job, outcome.only(capped), 0.0);
        job.excess = V::select(capped, excess + overshoot.min(amount - failed), job.excess);
        self.aim(job, self.exponent(job));
        outcome.only(!capped)
    }

    fn limit_probe(&self, job: &mut Job<f64>, jobs: usize) {
        job.probe = job.probe.min(1.0 / jobs as f64);
        self.aim_afresh(job);
    }

    fn bounds(&self, job: &Job<f64>, zeta: f64) -> (f64, f64) {
        (lower_bound(job, zeta), chernoff_upper(job.safe_amounts, job.safe_successes, zeta))
    }

    fn rescale(&self, job: &mut Job<f64>, factor: f64) {
        for amount in [&mut job.failed, &mut job.excess, &mut job.safe_amounts, &mut job.probe] {
            *amount *= factor;
        }
        self.aim_afresh(job);
    }

    fn restored(&self, mut job: Job<f64>) -> Option<Job<f64>> {
        self.aim_afresh(&mut job);
        let Job { failed, excess, safe_amounts, safe_successes, probe, .. } = job;
        [failed, excess, safe_amounts, safe_successes, probe]
            .iter()
            .all(|&value| value >= 0.0)
            .then_some(job)
    }
}
