//! A policy that needs no model of the jobs. `docs/robust.md` gives the design.
//!
//! A sample is weighed for its [`noise`], and joins the [`spell`] of samples at its amount. When a
//! spell ends, its [`job`] checks it for a change and adds it to the [`tally`], and the [`belief`]
//! about the job's [`curve`] follows. Beliefs and any [`hope`] make [`offers`], from which the
//! knapsack picks the split. In between, a step only counts outcomes. A [`drought`] that seems to
//! have been an outage is taken back out of the tally.

mod belief;
mod curve;
mod drought;
mod hope;
mod job;
mod math;
mod moves;
mod noise;
mod offers;
mod saved;
mod spell;
mod tally;
#[cfg(test)]
mod tests;

use std::sync::OnceLock;

use crate::Result;
use crate::learner::{Constraints, CurvePoint, Learner, Sample, Status, parse_state};
use crate::planner::knapsack::{self, Knapsack, Offer, Split};
use crate::random::Stream;
use belief::{CURVES, Dice, Forecast};
use curve::{Amount, TRAITS};
use job::Job;
use offers::{Bid, Terms};

/// All jobs are fitted whenever the steps have grown by this share, so O(log n) times in a run.
const HOLD: f64 = 0.13;
/// A job with no news is fitted this share of those times, as one unlucky fit could starve it for good.
const REFIT: f64 = 0.3;
/// The fixed prior counts as this many jobs, and never for less than the share that follows.
const PRIOR_JOBS: f64 = 3.0;
const LEAST_PRIOR: f64 = 0.15;
/// The equal split is played unless the plan beats it by this many standard deviations. That is
/// dear at first, so it is phased in over about the steps that follow.
const EQUAL_DOUBT: f64 = 1.8;
const EQUAL_STEPS: f64 = 400.0;
/// The hope in a plan adds up over the jobs, so beyond this many the doubt is made to add up too.
const EQUAL_JOBS: f64 = 5.0;
/// How often a plan may be corrected in one step.
const REPLANS: usize = 4;
/// A job is being explored if its amount is off the one that seems best by this share.
const EXPLORING: f64 = 0.1;
/// What happens this often on average is missed one time in seven.
const UNSEEN: f64 = 2.0;

pub struct Robust {
    jobs: Vec<Job>,
    bids: Vec<Bid>,
    dice: Dice,
    /// The steps since the first sample, and the one at which all jobs are next fitted.
    step: u64,
    next_review: u64,
    knapsack: Knapsack,
    /// The best split for the mean curves. It is worked out only when somebody asks.
    cautious: OnceLock<Vec<f64>>,
}

impl Robust {
    pub fn new(jobs: usize, stream: Stream) -> Self {
        let mut dice = Dice { stream, position: 0 };
        let all = (0..jobs).map(|_| Job::new(jobs, &mut dice)).collect();
        Self::assemble(all, vec![Bid::new(); jobs], dice, 0, 0)
    }

    fn assemble(jobs: Vec<Job>, bids: Vec<Bid>, dice: Dice, step: u64, next_review: u64) -> Self {
        let (knapsack, cautious) = Default::default();
        let mut robust = Self { jobs, bids, dice, step, next_review, knapsack, cautious };
        robust.enter_bids();
        robust
    }

    fn enter_bids(&mut self) {
        (self.knapsack, self.cautious) = Default::default();
        for (index, (job, bid)) in self.jobs.iter().zip(&self.bids).enumerate() {
            self.knapsack.set(index, bid.offers(job.hope));
        }
    }

    /// Tilts each job's prior toward the traits of the others, and fits those that have news.
    fn review(&mut self) {
        let own = |job: &Job| {
            let mut shares = [0.0; TRAITS];
            let traits = job.belief.draws.iter().flat_map(|draw| draw.curve.slots[0].traits());
            traits.for_each(|index| shares[index] += 1.0 / CURVES as f64);
            shares
        };
        let shares: Vec<_> = self.jobs.iter().map(own).collect();
        let totals: [f64; TRAITS] = std::array::from_fn(|at| shares.iter().map(|s| s[at]).sum());
        let others = self.jobs.len() as f64 - 1.0;
        let trust = (others / (others + PRIOR_JOBS)).min(1.0 - LEAST_PRIOR);
        for (job, own) in self.jobs.iter_mut().zip(shares) {
            let shares = totals.iter().zip(own).map(|(all, own)| (all - own) / others.max(1.0));
            job.prior.tilt(shares, trust);
            if job.age > job.fitted || self.dice.uniform() < REFIT {
                job.review(&mut self.dice);
            }
        }
        self.next_review = self.step + 1 + (HOLD * self.step as f64) as u64;
    }

    /// Brings the offers up to date, and returns whether any has changed.
    fn renew_bids(&mut self, constraints: &Constraints) -> bool {
        let mut changed = false;
        for (index, (job, bid)) in self.jobs.iter_mut().zip(&mut self.bids).enumerate() {
            let (value, idle) = (constraints.value(index), constraints.is_idle(index));
            let minimum = constraints.minimums.get(index).copied().unwrap_or(0.0);
            let terms = Terms { minimum, unit: constraints.unit };
            // Callers may well report nothing of a job that was given nothing.
            if !std::mem::take(&mut job.heard) && job.given == 0.0 && !idle {
                job.age += 1.0;
            }
            if terms != bid.terms {
                (job.hope, job.stale) = (None, true);
            }
            let hope_moved = !idle && job.renew_hope(terms, &mut self.dice);
            let load_moved = (job.noise.trials - bid.trials).abs() > 0.25 * bid.trials + 0.1;
            if job.stale || hope_moved || load_moved || (value, idle) != (bid.value, bid.idle) {
                if std::mem::take(&mut job.stale) {
                    bid.rates = offers::hopeful_rates(job, terms, &mut self.dice);
                    bid.if_equal = None;
                }
                (bid.terms, bid.value, bid.idle, bid.trials) =
                    (terms, value, idle, job.noise.trials);
                self.knapsack.set(index, bid.offers(job.hope));
                changed = true;
            }
        }
        changed
    }

    fn split(&mut self) {
        let equal = self.spread(self.bids.iter().map(Bid::least).collect(), true);
        let best = self.plan();
        let split = if self.step == 0 || self.highest_worth(&equal) > best.worth {
            equal
        } else {
            self.spread(best.amounts, false)
        };
        for ((job, bid), amount) in self.jobs.iter_mut().zip(&self.bids).zip(split) {
            if !bid.idle {
                job.given = amount;
                job.settle_hope(bid.terms, &mut self.dice);
            }
        }
        self.cautious.take();
    }

    /// The knapsack reads a straight line between offers, which overrates an amount under a cliff.
    /// So such an amount gets an offer of its own, and the plan is made again.
    fn plan(&mut self) -> Split {
        let mut best = self.knapsack.best();
        for _ in 0..REPLANS {
            let Some(index) = best.between else { break };
            let (job, bid) = (&self.jobs[index], &mut self.bids[index]);
            if !bid.correct(job, best.amounts[index]) {
                break;
            }
            self.knapsack.set(index, bid.offers(job.hope));
            best = self.knapsack.best();
        }
        best
    }

    /// The most that the equal split could plausibly be worth.
    fn highest_worth(&mut self, equal: &[f64]) -> f64 {
        let (mut mean, mut variance) = (0.0, 0.0);
        for ((job, bid), &amount) in self.jobs.iter().zip(&mut self.bids).zip(equal) {
            bid.if_equal.take_if(|(known, _)| *known != amount);
            let forecast = || (amount, job.belief.forecast(Amount::new(amount)));
            let (_, own) = *bid.if_equal.get_or_insert_with(forecast);
            let weight = if bid.idle { 0.0 } else { bid.value * bid.trials };
            mean += weight * own.mean;
            variance += weight * weight * own.variance;
        }
        variance *= (self.jobs.len() as f64 - EQUAL_JOBS).max(1.0);
        mean + EQUAL_DOUBT * self.step as f64 / (self.step as f64 + EQUAL_STEPS) * variance.sqrt()
    }

    /// Shares out the leftover, in proportion to the amounts or else evenly.
    fn spread(&self, mut amounts: Vec<f64>, evenly: bool) -> Vec<f64> {
        let total: f64 = amounts.iter().sum();
        let active = self.bids.iter().filter(|bid| !bid.idle).count() as f64;
        if total < 1.0 - 1e-9 {
            for (amount, _) in amounts.iter_mut().zip(&self.bids).filter(|(_, bid)| !bid.idle) {
                let part = if evenly || total < 1e-9 { 1.0 / active } else { *amount / total };
                *amount += part * (1.0 - total);
            }
        }
        amounts
    }

    fn cautious_split(&self) -> Vec<f64> {
        let offers = self.jobs.iter().zip(&self.bids).map(|(job, bid)| {
            let mean = |offer: &Offer| Offer {
                worth: job.belief.forecast(Amount::new(offer.amount)).mean,
                ..*offer
            };
            Bid { rates: bid.rates.iter().map(mean).collect(), ..*bid }.offers(None)
        });
        self.spread(knapsack::best(&offers.collect::<Vec<_>>()).amounts, false)
    }
}

impl Learner for Robust {
    fn allocate(&mut self, constraints: &Constraints, amounts: &mut [f64]) {
        // The split is equal until there is something to go by.
        if self.step > 0 || self.jobs.iter().any(|job| job.age > 0.0) {
            self.step += 1;
            if self.step >= self.next_review {
                self.review();
            }
        }
        if self.renew_bids(constraints) || self.step == 1 {
            self.split();
        }
        for ((amount, job), bid) in amounts.iter_mut().zip(&self.jobs).zip(&self.bids) {
            *amount = if bid.idle { 0.0 } else { job.given };
        }
    }

    fn observe(&mut self, job: usize, sample: Sample) {
        self.jobs[job].observe(sample, &mut self.dice);
    }

    /// The least and the greatest cut-off among the job's curves. A smooth curve has none.
    fn bounds(&self, job: usize) -> (f64, f64) {
        let belief = &self.jobs[job].belief;
        if belief.tally.0.is_empty() {
            return (0.0, f64::INFINITY);
        }
        let cutoffs = belief.draws.iter().map(|draw| draw.curve.cutoff());
        cutoffs.fold((f64::MAX, 0.0), |(lower, upper), own| (own.0.min(lower), own.1.max(upper)))
    }

    fn add_job(&mut self) {
        let mut job = Job::new(self.jobs.len() + 1, &mut self.dice);
        // Until it reports its own trials, it is taken to be as busy as any.
        job.noise.trials = self.jobs.iter().map(|job| job.noise.trials).fold(1.0, f64::max);
        self.jobs.push(job);
        self.bids.push(Bid::new());
        self.enter_bids();
    }

    fn remove_job(&mut self, job: usize) {
        self.jobs.remove(job);
        self.bids.remove(job);
        self.jobs[0].stale = true;
        self.enter_bids();
    }

    fn rescale(&mut self, factor: f64) {
        self.jobs.iter_mut().for_each(|job| job.rescale(factor));
        self.cautious.take();
    }

    fn save(&self) -> serde_json::Value {
        serde_json::json!(saved::State::of(self))
    }

    fn restore(&mut self, state: serde_json::Value, _version: u64) -> Result<()> {
        *self = parse_state::<saved::State>(state)?.resume(self.jobs.len())?;
        Ok(())
    }

    /// The interval runs from the lowest of the job's curves to the highest. They may all agree, as
    /// under a cliff, so it is widened by the share of trials that could have gone unseen.
    fn curve(&self, job: usize, _load: f64) -> Option<Vec<CurvePoint>> {
        let job = &self.jobs[job];
        let unseen =
            UNSEEN / (job.belief.tally.trials() + job.spell.successes + job.spell.failures + 20.0);
        let point = |amount| {
            let rates = job.belief.rates(Amount::new(amount));
            let lower = (rates.iter().copied().fold(1.0, f64::min) - unseen).max(0.0);
            let upper = (rates.iter().copied().fold(0.0, f64::max) + unseen).min(1.0);
            CurvePoint { amount, rate: Forecast::of(&rates).mean.clamp(lower, upper), lower, upper }
        };
        Some(offers::amounts_to_draw(job).into_iter().map(point).collect())
    }

    fn status(&self, _: &Constraints, index: usize) -> Status {
        let (job, best) = (&self.jobs[index], self.cautious.get_or_init(|| self.cautious_split()));
        let off = (job.given - best[index]).abs() > EXPLORING * job.given.max(best[index]) + 1e-6;
        let exploring = !self.bids[index].idle && (off || self.step == 0);
        Status { exploring, down: job.seems_down(), target: None }
    }

    fn expected_trials(&self, job: usize) -> f64 {
        self.jobs[job].noise.trials
    }
}
