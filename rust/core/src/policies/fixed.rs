//! The yardsticks, which learn nothing: the equal split, and the oracle that knows the cut-offs.

use std::sync::Arc;

use super::{Policy, Setup, shares};
use crate::engine::{Clock, Outcome, Rule, job_state};
use crate::lanes::Lanes;
use crate::learner::Constraints;
use crate::{Result, ensure};

/// Small enough that all jobs fit, so that spreading the leftover makes the split equal.
const TOKEN: f64 = 1.0 / (1u64 << 40) as f64;

job_state! {
    Job {
        want as "want",
    }
}

#[derive(Clone)]
pub struct Fixed {
    cutoffs: Option<Arc<[f64]>>,
}

impl Fixed {
    pub const EQUAL: Self = Self { cutoffs: None };

    pub fn oracle(setup: &Setup) -> Result<Self> {
        ensure!(
            setup.cutoffs.is_some() || setup.restoring,
            "the oracle must know the cut-offs: give a Problem in place of the jobs"
        );
        Ok(Self { cutoffs: Some(shares(setup.cutoffs, "cut-off", setup)?) })
    }
}

/// Writes the amounts that the oracle gives.
pub fn best_split(setup: &Setup, constraints: &Constraints, amounts: &mut [f64]) -> Result<()> {
    Policy::Oracle.learner(setup, 0, 0).map(|mut oracle| oracle.allocate(constraints, amounts))
}

impl Rule for Fixed {
    type Job<V: Lanes> = Job<V>;
    type Step = ();

    const CONSTANT: bool = true;

    fn fresh(&self, job: Option<usize>, _jobs: usize) -> Job<f64> {
        let cutoff = self.cutoffs.as_ref().and_then(|cutoffs| cutoffs.get(job?));
        Job { want: cutoff.copied().unwrap_or(TOKEN) }
    }

    #[inline(always)]
    fn step(&self, _clock: Clock) {}

    #[inline(always)]
    fn rank<V: Lanes>(job: &Job<V>) -> V {
        job.want
    }

    #[inline(always)]
    fn want<V: Lanes>(job: &Job<V>) -> V {
        job.want
    }

    fn follows_load(&self) -> bool {
        self.cutoffs.is_some()
    }

    #[inline(always)]
    fn spreads(&self) -> bool {
        self.cutoffs.is_none()
    }

    #[inline(always)]
    fn learn<V: Lanes>(&self, _job: &mut Job<V>, outcome: Outcome<V>, (): ()) -> V {
        outcome.amount
    }

    fn bounds(&self, job: &Job<f64>, (): ()) -> (f64, f64) {
        match job.want {
            _ if self.cutoffs.is_none() => (0.0, f64::INFINITY),
            // An infinite cut-off is held as a huge one.
            1e80.. => (f64::INFINITY, f64::INFINITY),
            cutoff => (cutoff, cutoff),
        }
    }

    fn rescale(&self, job: &mut Job<f64>, factor: f64) {
        if self.cutoffs.is_some() {
            job.want *= factor;
        }
    }

    fn restored(&self, job: Job<f64>) -> Option<Job<f64>> {
        let valid = if self.cutoffs.is_some() { job.want > 0.0 } else { job.want == TOKEN };
        valid.then_some(job)
    }
}
