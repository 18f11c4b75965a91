//! This project's own policy. `docs/cutoff-policies.md` explains it; its constants were tuned on
//! random problems, and it has no proof.

use serde::{Deserialize, Serialize};

use super::{chernoff_lower, chernoff_upper};
use crate::engine::fill::LEAST_SPREAD;
use crate::engine::{Clock, Outcome, Rule, job_state};
use crate::lanes::{Lanes, Mask, ln, seldom};
use crate::{Result, ensure};

/// Until its first failure, a job wants this much of its last amount.
const DESCENT: f64 = 0.89;
/// Afterwards it wants more than its rank by an overshoot over `FIRST_CONFIDENCE` + its
/// confidence. Too much costs most for jobs as hard as the margin, which have `LEAST_OVERSHOOT`;
/// those that are `CLEARLY_EASIER` have `EXTRA_OVERSHOOT` more.
const LEAST_OVERSHOOT: f64 = 1.5;
const EXTRA_OVERSHOOT: f64 = 1.2;
const CLEARLY_EASIER: f64 = 0.2;
const FIRST_CONFIDENCE: f64 = 5.0;
/// What a success adds to the confidence before the first failure. Afterwards it adds 1.
const EARLY_GAIN: f64 = 0.2;
/// What a new largest failed amount leaves of the confidence.
const SETBACK: f64 = 0.96;
/// The rank errs with probability about e^-ζ, where ζ = LEAST_LEVEL + ln(1 + DOUBT t / trials).
const LEAST_LEVEL: f64 = 0.3;
const DOUBT: f64 = 0.09;
/// A promotion multiplies the rank by this for one step. A job has so many of these, and one that
/// does not win it what it wants uses up half of them.
const PROMOTION: f64 = 0.7;
const CHEAP_PROMOTIONS: f64 = 256.0;
/// Later ones cost the easier jobs more, so a job has only so many for each unit of its level
/// beyond `Adaptive::tied_level`. Each counts as its rank over its leftover, since the less that
/// is, the more it takes from others. A futile one counts as `FUTILE` more.
const DEAR_PROMOTIONS: f64 = 80.0;
const LEAST_LEFTOVER: f64 = 1e-3;
const FUTILE: f64 = 32.0;
/// They are wasted on a job that ties with the margin, which luck lifts to about this level above
/// an even share's. A job that seems less than `CLEARLY_HARDER` than the margin has fewer.
const TIED_LUCK: f64 = 0.2;
const CLEARLY_HARDER: f64 = 0.12;
/// In one, a job wants only so much more than the margin, where it is likeliest to fail.
const DEAR_OVERSHOOT: f64 = 0.04;
/// They divide the rank by a number that grows with the level, so in the end they pass any job.
const LEAST_DEPTH: f64 = 3.0;
const DEPTH_A_LEVEL: f64 = 2.0;
/// A job that has run in this share of the steps holds the margin, and has nothing to prove.
const INCUMBENT: f64 = 0.3;
/// The bounds that are reported err with probability about e^-this.
const REPORTED_LEVEL: f64 = 20.0;
/// With a memory m, the largest failed amount shrinks by `FADE age² / m³` in a step.
const FADE: f64 = 12.0;

job_state! {
    Job {
        /// The largest amount that failed, d.
        failed as "failed",
        /// Grows with successes above `failed`.
        confidence as "confidence",
        /// The total of the amounts since the first failure.
        amounts as "amounts",
        /// The same, with each cut off at `failed`. An estimate from these can only be too low.
        safe_amounts as "safe_amounts",
        successes as "successes",
        trials as "trials",
        /// ζ, as of the last refresh.
        level as "level",
        /// What the rank is multiplied by, which is under 1 in a promotion.
        discount as "discount",
        promotions as "promotions",
        /// The steps since `failed` last rose, if there is a memory.
        age as "age",
        rank as "rank",
        want as "want",
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Adaptive {
    pub memory: Option<u64>,
    /// The level that a job may have though all tie for the margin, and take turns at it.
    #[serde(skip)]
    tied_level: f64,
}

impl Adaptive {
    pub fn checked(&self) -> Result<Self> {
        ensure!(self.memory.is_none_or(|memory| memory >= 10), "memory must be 10 steps or more");
        Ok(self.clone())
    }
}

#[derive(Clone, Copy)]
pub struct Time {
    /// t, or as much of it as is remembered.
    remembered: f64,
    refreshes: bool,
}

impl<V: Lanes> Job<V> {
    /// An optimistic estimate of the cut-off: a Bernstein-type lower bound at the level ζ.
    #[inline(always)]
    fn lower(&self) -> V {
        // All is scaled by the trials, which saves a division.
        let (trials, successes, level) = (self.trials + 1.0, self.successes, self.level);
        let variance = successes * (trials - successes) * trials;
        // This term brings a good job back after an early run of failures. With less weight on it,
        // one run in some thousands kept to a worse job for thousands of steps.
        let skew = level * trials;
        let most =
            successes.mul_add(trials, skew) + skew.mul_add(skew, (level + level) * variance).sqrt();
        self.failed.max(self.safe_amounts * trials / most)
    }

    /// Sets the rank and, once the job has failed, what it wants.
    #[inline(always)]
    fn aim(&mut self, lower: V, per_margin: V, lanes: V::Mask) {
        let easier =
            (-lower).mul_add(per_margin, lower.splat(1.0)).at_least(0.0).at_most(CLEARLY_EASIER);
        let overshoot = easier * (EXTRA_OVERSHOOT / CLEARLY_EASIER) + LEAST_OVERSHOOT;
        let is_dear = self.discount.lt(lower.splat(PROMOTION));
        let usual = overshoot / (self.confidence + FIRST_CONFIDENCE);
        let want = V::select(is_dear, lower.splat(DEAR_OVERSHOOT), usual).mul_add(lower, lower);
        let (rank, want) = (lower * self.discount, want.at_least(LEAST_SPREAD));
        let settled = lanes & self.failed.positive();
        (self.rank, self.want) = if (!settled).any() {
            (V::select(lanes, rank, self.rank), V::select(settled, want, self.want))
        } else {
            (rank, want)
        };
    }

    /// A challenger for the margin that got only leftovers is ruled out far sooner by one failure
    /// at a full amount, so for one step it goes ahead of jobs that are only a little easier.
    /// Once those promotions are used up it goes ahead of far easier ones, if the budget is enough
    /// for a failure to prove anything.
    #[inline(always)]
    fn promote(&mut self, amount: V, challenges: V::Mask, tied_level: f64) {
        let (one, taken) = (amount.splat(1.0), amount.positive());
        let was_promoted = self.discount.lt(one);
        let cheap = self.promotions.lt(one * CHEAP_PROMOTIONS);
        let harder = one - self.successes * self.rank / self.amounts.at_least(1e-100);
        let each_level = harder.at_most(CLEARLY_HARDER) * (DEAR_PROMOTIONS / CLEARLY_HARDER);
        let most = (self.level - tied_level).at_least(0.0) * each_level + CHEAP_PROMOTIONS;
        let allowed = cheap | (self.promotions.lt(most) & self.rank.lt(one));
        let promoted = challenges & !was_promoted & self.failed.lt(one) & allowed;
        let futile = taken & was_promoted & amount.lt(self.want.min(one));
        let dear = (self.level * DEPTH_A_LEVEL + LEAST_DEPTH).recip();
        let discount = V::select(promoted, V::select(cheap, one * PROMOTION, dear), one);
        self.discount = V::select(taken, discount, self.discount);
        let after_cheap = (self.promotions + CHEAP_PROMOTIONS / 2.0).at_most(CHEAP_PROMOTIONS);
        let after_futile = V::select(cheap, after_cheap, self.promotions + FUTILE);
        let count = V::select(cheap, one, self.rank / amount.at_least(LEAST_LEFTOVER));
        self.promotions = V::select(futile, after_futile, self.promotions) + count.only(promoted);
    }

    /// Lets old outcomes fade, and lowers `failed` ever faster until a failure confirms it.
    #[inline(always)]
    fn forget(&mut self, memory: f64) {
        let kept = 1.0 - 1.0 / memory;
        for sum in [
            &mut self.confidence,
            &mut self.amounts,
            &mut self.safe_amounts,
            &mut self.successes,
            &mut self.trials,
            &mut self.promotions,
        ] {
            // Subnormal numbers are slow, so they become 0.
            *sum = (*sum * kept).only(sum.splat(1e-200).lt(*sum));
        }
        self.age = (self.age + 1.0).at_most(memory);
        let fade = (self.age * self.age * (FADE / (memory * memory * memory))).at_most(0.5);
        self.failed = (self.failed - self.failed * fade).max(self.failed.at_most(LEAST_SPREAD));
    }
}

impl Rule for Adaptive {
    type Job<V: Lanes> = Job<V>;
    type Step = Time;

    const HEEDS_MARGIN: bool = true;

    fn fresh(&self, _job: Option<usize>, jobs: usize) -> Job<f64> {
        Job { want: 1.0 / jobs as f64, level: LEAST_LEVEL, discount: 1.0, ..Job::default() }
    }

    fn set_jobs(&mut self, jobs: usize) {
        self.tied_level = LEAST_LEVEL + TIED_LUCK + ln(1.0 + DOUBT * jobs as f64);
    }

    #[inline(always)]
    fn step(&self, Clock { step, .. }: Clock) -> Time {
        Time {
            remembered: step.min(self.memory.unwrap_or(u64::MAX)) as f64,
            // Levels move with ln t, so 16 times in each doubling of t is often enough.
            refreshes: self.memory.is_some() || step.trailing_zeros() + 4 >= step.ilog2(),
        }
    }

    #[inline(always)]
    fn refreshes(&self, time: Time) -> bool {
        time.refreshes
    }

    #[inline(always)]
    fn refresh<V: Lanes>(&self, job: &mut Job<V>, _index: V, time: Time) -> bool {
        if let Some(memory) = self.memory {
            job.forget(memory as f64);
        }
        // The level grows while a job is passed over, so a wrong estimate is in the end put right.
        let doubt = job.trials.splat(DOUBT * time.remembered) / (job.trials + 1.0);
        job.level = ln(doubt + 1.0) + LEAST_LEVEL;
        job.rank = job.lower() * job.discount;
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
    fn learn<V: Lanes>(&self, job: &mut Job<V>, outcome: Outcome<V>, time: Time) -> V {
        let Outcome { mut amount, mut successes, trials } = outcome;
        let (one, fails) = (amount.splat(1.0), successes.lt(trials));
        // Each branch changes nothing in lanes that do not need it, and most steps skip them all.
        if (!job.failed.positive()).any() {
            seldom();
            let descends = !job.failed.positive() & amount.positive() & !fails;
            let lowered = (amount * DESCENT).min(job.want).at_least(LEAST_SPREAD);
            job.want = V::select(descends, lowered, job.want);
            job.confidence = job.confidence + (trials * EARLY_GAIN).only(descends);
            (amount, successes) = (amount.only(!descends), successes.only(!descends));
        }
        let above = job.failed.lt(amount);
        if (above & fails).any() {
            seldom();
            job.confidence = V::select(above & fails, job.confidence * SETBACK, job.confidence);
            job.failed = job.failed.max(amount.only(fails));
            job.age = job.age.only(!(above & fails));
        }
        job.confidence = job.confidence + trials.only(above & !fails);
        job.amounts = job.amounts + amount * trials;
        job.safe_amounts = amount.min(job.failed).mul_add(trials, job.safe_amounts);
        job.successes = job.successes + successes;
        job.trials = job.trials + trials.only(amount.positive());

        let challenges =
            amount.positive() & !above & job.trials.lt(one * (INCUMBENT * time.remembered));
        if (challenges | job.discount.lt(one)).any() {
            seldom();
            job.promote(amount, challenges, self.tied_level);
        }
        amount
    }

    #[inline(always)]
    fn refine<V: Lanes, const PASS: usize>(
        &self,
        job: &mut Job<V>,
        amount: V,
        per_margin: V,
        carry: V,
    ) -> V {
        match PASS {
            1 => job.lower(),
            2 => {
                job.aim(carry, per_margin, amount.positive());
                carry
            }
            _ => carry,
        }
    }

    fn limit_probe(&self, job: &mut Job<f64>, jobs: usize) {
        if job.failed == 0.0 {
            job.want = job.want.min(1.0 / jobs as f64);
        }
    }

    fn bounds(&self, job: &Job<f64>, _time: Time) -> (f64, f64) {
        let lower = job.failed.max(chernoff_lower(job.safe_amounts, job.successes, REPORTED_LEVEL));
        (lower, chernoff_upper(job.amounts, job.successes, REPORTED_LEVEL))
    }

    fn rescale(&self, job: &mut Job<f64>, factor: f64) {
        for amount in [&mut job.failed, &mut job.amounts, &mut job.safe_amounts, &mut job.rank] {
            *amount *= factor;
        }
        job.want = (job.want * factor).max(LEAST_SPREAD);
    }

    fn restored(&self, job: Job<f64>) -> Option<Job<f64>> {
        let Job { failed, confidence, amounts, safe_amounts, promotions, age, rank, .. } = job;
        let valid = [failed, confidence, amounts, safe_amounts, promotions, age, rank]
            .iter()
            .all(|&v| v >= 0.0)
            && job.trials.max(safe_amounts) < 1e60
            && (0.0..=job.trials).contains(&job.successes)
            && (LEAST_LEVEL..100.0).contains(&job.level)
            && (1e-3..=1.0).contains(&job.discount)
            && job.want >= LEAST_SPREAD;
        valid.then_some(job)
    }
}
