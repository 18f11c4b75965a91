//! research
use serde::{Deserialize, Serialize};

use super::chernoff_upper;
use crate::Result;
use crate::engine::fill::LEAST_SPREAD;
use crate::engine::{Clock, Outcome, Rule, job_state};
use crate::lanes::{Lanes, ln};

job_state! {
    Job { failed, streak, exposure, successes, trials, rank, want, }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Adaptive {
    pub memory: Option<f64>,
    #[serde(default)]
    pub p: [f64; 20],
    #[serde(default)]
    pub b: f64,
}

impl Adaptive {
    pub fn checked(&self) -> Result<Self> {
        Ok(self.clone())
    }
    #[inline(always)]
    fn patience<V: Lanes>(&self, job: &Job<V>, t: f64) -> V {
        job.trials.splat(self.b * t) / (job.trials + self.p[16]) + 1.0
    }
    #[inline(always)]
    fn index<V: Lanes>(&self, job: &Job<V>, l: V) -> V {
        let p = &self.p;
        let zeta = l * p[0] + p[1];
        let var = job.successes * (-(job.successes / (job.trials + p[17])) * p[2] + 1.0);
        let h = zeta * p[3];
        job.failed.max(job.exposure / (job.successes + h + (h * h + zeta * var * 2.0).sqrt()))
    }
}

impl Rule for Adaptive {
    type Job<V: Lanes> = Job<V>;
    type Step = u64;

    fn fresh(&self, _job: Option<usize>, jobs: usize) -> Job<f64> {
        Job { want: 1.0 / jobs as f64, ..Job::default() }
    }
    fn set_jobs(&mut self, jobs: usize) {
        self.b = self.p[4] * (jobs as f64).powf(-self.p[5]);
    }
    #[inline(always)]
    fn step(&self, clock: Clock) -> u64 {
        clock.step
    }
    #[inline(always)]
    fn refreshes(&self, step: u64) -> bool {
        step.trailing_zeros() + 4 >= step.ilog2()
    }
    #[inline(always)]
    fn refresh<V: Lanes>(&self, job: &mut Job<V>, _index: V, step: u64) -> bool {
        job.rank = self.index(job, ln(self.patience(job, step as f64)));
        true
    }
    #[inline(always)]
    fn rank<V: Lanes>(job: &Job<V>) -> V {
        job.rank
    }
    #[inline(always)]
    fn want<V: Lanes>(job: &Job<V>) -> V {
        job.want
    }
    #[inline(always)]
    fn spreads(&self) -> bool {
        true
    }
    #[inline(always)]
    fn learn<V: Lanes>(&self, job: &mut Job<V>, outcome: Outcome<V>, step: u64) -> V {
        let p = &self.p;
        let Outcome { amount, successes, trials } = outcome;
        let taken = amount.positive();
        let fails = successes.lt(trials);
        let above = job.failed.lt(amount);
        let known = job.failed.positive();
        job.failed = job.failed.max(amount.only(fails));
        let counted = job.failed.positive() & taken;
        job.exposure = job.exposure + amount.min(job.failed) * trials;
        job.successes = job.successes + successes.only(counted);
        job.trials = job.trials + trials.only(counted);
        let gain = V::select(known, trials, trials * p[6]);
        job.streak =
            V::select(above, V::select(fails, job.streak * p[7], job.streak + gain), job.streak);
        job.want = V::select(
            taken & !counted,
            (amount * p[15]).min(job.want).at_least(LEAST_SPREAD),
            job.want,
        );
        self.patience(job, step as f64)
    }
    #[inline(always)]
    fn refine<V: Lanes, const PASS: usize>(
        &self,
        job: &mut Job<V>,
        amount: V,
        margin: V,
        carry: V,
    ) -> V {
        let p = &self.p;
        match PASS {
            1 => ln(carry),
            2 => self.index(job, carry),
            _ => {
                let rank = carry;
                let taken = amount.positive();
                let free =
                    (-rank * margin.at_least(1e-100).at_most(1e100).recip() + 1.0).at_least(0.0);
                let f2 = free * free;
                let c = free * p[9] + f2 * f2 * p[10] + p[8];
                let r = (c / (job.streak + p[11])).min(free * p[12] + p[13]);
                let want =
                    (job.failed * (r + 1.0)).max(rank * (r * p[14] + 1.0)).at_least(LEAST_SPREAD);
                job.rank = V::select(taken, rank, job.rank);
                job.want = V::select(taken & job.failed.positive(), want, job.want);
                carry
            }
        }
    }
    fn bounds(&self, job: &Job<f64>, _: u64) -> (f64, f64) {
        (job.failed, chernoff_upper(job.exposure, job.successes, 20.0).max(job.failed))
    }
    fn rescale(&self, _job: &mut Job<f64>, _factor: f64) {}
    fn is_valid(&self, _job: &Job<f64>) -> bool {
        true
    }
}
