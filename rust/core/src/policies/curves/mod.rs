//! Learns each job's rising response curve, and splits the budget for the most successes.
//!
//! A sample is credited to the amount that the job really held ([`fill`]), and joins its
//! [`record`]. Every few steps comes a review: each curve is fitted again ([`belief`]), and
//! [`knapsack`] picks the best targets, with a bonus for what they would teach ([`explore`]).
//! At every step, room moves toward the targets as fast as it can be filled.
//! docs/curves.md explains the design, and [`tuning`] holds every tuned constant.

mod belief;
mod curve;
mod explore;
mod fill;
mod grid;
mod job;
mod record;
mod saved;
#[cfg(test)]
mod tests;
mod tuning;

use crate::Result;
use crate::learner::{Constraints, CurvePoint, Learner, Sample, Status};
use crate::planner::knapsack::{self, Offer};
use crate::random::Stream;
use curve::Curve;
use explore::Outlook;
use fill::Guesses;
use job::{Job, Traffic};
use tuning::*;

#[derive(Clone)]
pub struct Curves {
    jobs: Vec<Job>,
    stream: Stream,
    step: u64,
    /// The steps until the next review.
    hold: u64,
    /// A digest of the constraints at the last review. Others call for a review at once.
    digest: u64,
    /// The guess at how jobs fill that is in use, and the gulp of each.
    guess: usize,
    gulps: Guesses,
}

impl Curves {
    pub fn new(jobs: usize, stream: Stream) -> Self {
        let jobs = vec![Job::new(Curve::new(1.0 / jobs as f64)); jobs];
        Self {
            jobs,
            stream,
            step: 0,
            hold: 0,
            digest: 0,
            guess: fill::AT_ONCE,
            gulps: fill::gulps(),
        }
    }

    fn digest(&self, constraints: &Constraints) -> u64 {
        let numbers = (0..self.jobs.len()).flat_map(|job| {
            [constraints.minimum(job), constraints.value(job), constraints.is_idle(job).into()]
        });
        numbers.chain([constraints.unit]).fold(0, |digest: u64, number| {
            (digest.rotate_left(23) ^ number.to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        })
    }

    /// Each job's part of the worth of all trials.
    fn weights(&self, constraints: &Constraints) -> Vec<f64> {
        let most = constraints.values.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        let weight = |(index, job): (usize, &Job)| {
            let value = constraints.values.get(index).map_or(1.0, |value| value / most);
            value
                * job.traffic.trials
                * job.traffic.presence()
                * f64::from(!constraints.is_idle(index))
        };
        let weights: Vec<_> = self.jobs.iter().enumerate().map(weight).collect();
        let total = weights.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        weights.iter().map(|weight| weight / total).collect()
    }

    /// A job's knots and the equal share, in whole units, from its minimum up.
    fn offers(
        &self,
        index: usize,
        weight: f64,
        share: f64,
        constraints: &Constraints,
    ) -> Vec<Offer> {
        let (job, least, unit) = (&self.jobs[index], constraints.minimum(index), constraints.unit);
        let mut offers = vec![Offer { amount: least, worth: weight * job.curve.rate(least) }];
        if constraints.is_idle(index) {
            return offers;
        }
        if job.traffic.is_new() {
            let amount = share * job.traffic.presence();
            offers.extend(
                (amount > least).then_some(Offer { amount, worth: NEW_WORTH * (amount - least) }),
            );
        } else if weight > 0.0 {
            let (low, high) = job.curve.grid.0.split_at(job.curve.grid.locate(share).0);
            for &knot in low.iter().chain([&share]).chain(high) {
                let amount =
                    if unit > 0.0 { (knot / unit - 1e-9).ceil() * unit } else { knot }.min(1.0);
                if offers.last().is_some_and(|last| amount > last.amount) {
                    offers.push(Offer { amount, worth: weight * job.curve.rate(amount) });
                }
            }
        }
        offers
    }

    /// Fits the curves again, and chooses the targets and how long to hold them.
    fn review(&mut self, constraints: &Constraints) {
        let count = self.jobs.len();
        let active = (0..count).filter(|&job| !constraints.is_idle(job)).count();
        let (share, age) = (1.0 / active.max(1) as f64, self.step as f64);
        let beliefs: Vec<_> = self.jobs.iter_mut().map(Job::refit).collect();
        let weights = self.weights(constraints);
        let mut offers: Vec<_> =
            (0..count).map(|job| self.offers(job, weights[job], share, constraints)).collect();

        let best = knapsack::best(&offers);
        let best_worth = self.worth(&weights, |job| best.amounts[job]);
        // The price of room is what the best split would lose with a little less of it.
        let taken = PRICED * (1.0 - (0..count).map(|job| constraints.minimum(job)).sum::<f64>());
        offers.push(vec![Offer { amount: taken.max(0.0), worth: 0.0 }]);
        let squeezed = knapsack::best(&offers).amounts;
        offers.pop();
        let outlook = Outlook {
            age,
            hold: HOLD + HOLD_GROWTH * age.min(OLDEST),
            share,
            guess: self.guess,
            gulp: self.gulps[self.guess],
            failures: self.jobs.iter().map(|job| job.traffic.failures).sum(),
            price: (best_worth - self.worth(&weights, |job| squeezed[job])).max(0.0)
                / taken.max(1e-9),
            lead: (best_worth - self.worth(&weights, |_| share)).max(0.0),
            rate: best_worth,
        };
        for (index, job) in self.jobs.iter_mut().enumerate() {
            job.home = best.amounts[index];
            if !job.traffic.is_new() && weights[index] > 0.0 {
                outlook.add_bonus(job, &beliefs[index], weights[index], &mut offers[index]);
            }
        }
        let targets = knapsack::best(&offers).amounts;
        self.jobs.iter_mut().zip(&targets).for_each(|(job, &target)| job.target = target);

        // Holds vary, so as not to keep time with a workload.
        let steps = (outlook.hold * (0.5 + self.stream.uniform(self.step))).min(0.5 * age);
        let is_starting = self.step == 0 && self.jobs.iter().any(|job| job.traffic.reports == 0.0);
        self.hold = if is_starting {
            HOLD as u64
        } else {
            ((steps / BLOCK as f64).round() as u64).max(1) * BLOCK as u64
        };
    }

    fn worth(&self, weights: &[f64], amount: impl Fn(usize) -> f64) -> f64 {
        self.jobs
            .iter()
            .enumerate()
            .map(|(index, job)| weights[index] * job.curve.rate(amount(index)))
            .sum()
    }

    /// Moves toward the targets. Room that a job cannot fill in this step is of no use to it, so
    /// that is left with those who hold it, or lent to those who can fill it.
    fn grant(&self, constraints: &Constraints, amounts: &mut [f64]) {
        let held = |job: &Job| job.fill.held[self.guess] * job.traffic.presence();
        let usable = |job: &Job| {
            let Traffic { failures, unreported, .. } = job.traffic;
            let inflow = HEADROOM * self.gulps[self.guess] * (failures + 1.0) * unreported;
            if job.traffic.reports == 0.0 {
                job.target
            } else {
                (held(job) + inflow).min(1.0) * job.traffic.presence()
            }
        };
        let claims: [&dyn Fn(&Job) -> f64; 5] =
            [&|job| job.target.min(usable(job)), &held, &usable, &|job| job.target, &|_| 1.0];
        amounts.iter_mut().enumerate().for_each(|(job, amount)| *amount = constraints.minimum(job));
        for claim in claims {
            let spare = 1.0 - amounts.iter().sum::<f64>();
            if spare < 1e-13 {
                break;
            }
            let want = |index: usize, amount: f64| {
                if constraints.is_idle(index) {
                    0.0
                } else {
                    (claim(&self.jobs[index]).min(1.0) - amount).max(0.0)
                }
            };
            let wanted: f64 =
                amounts.iter().enumerate().map(|(job, &amount)| want(job, amount)).sum();
            let part = (spare / wanted).min(1.0);
            amounts
                .iter_mut()
                .enumerate()
                .for_each(|(job, amount)| *amount += part * want(job, *amount));
        }
    }
}

impl Learner for Curves {
    fn allocate(&mut self, constraints: &Constraints, amounts: &mut [f64]) {
        let digest = self.digest(constraints);
        let is_due = self.hold == 0 || digest != self.digest;
        fill::set_unit(&mut self.gulps, constraints.unit);
        if is_due || self.step < HOLD as u64 {
            let trials = self.jobs.iter().map(|job| job.traffic.trials).sum();
            self.guess =
                fill::likeliest(self.jobs.iter().map(|job| &job.fill), &self.gulps, trials);
        }
        if is_due {
            self.review(constraints);
        }
        (self.step, self.hold, self.digest) = (self.step + 1, self.hold - 1, digest);
        for (_, job) in
            self.jobs.iter_mut().enumerate().filter(|(job, _)| !constraints.is_idle(*job))
        {
            job.traffic.silence += 1.0;
            job.traffic.unreported += 1.0;
        }
        self.grant(constraints, amounts);
    }

    fn observe(&mut self, job: usize, sample: Sample) {
        self.jobs[job].observe(sample, &self.gulps, self.guess);
        if self.jobs[job].is_alarming() {
            self.hold = 0;
        }
    }

    /// A curve has no cut-off.
    fn bounds(&self, _job: usize) -> (f64, f64) {
        (0.0, f64::INFINITY)
    }

    fn add_job(&mut self) {
        self.jobs.push(Job::new(Curve::new(1.0 / (self.jobs.len() + 1) as f64)));
        self.rescale(1.0);
    }

    fn remove_job(&mut self, job: usize) {
        self.jobs.remove(job);
        self.rescale(1.0);
    }

    fn rescale(&mut self, factor: f64) {
        let share = 1.0 / self.jobs.len() as f64;
        self.jobs.iter_mut().for_each(|job| job.rescale(factor, share));
        fill::rescale(&mut self.gulps, factor);
        self.hold = 0;
    }

    fn save(&self) -> serde_json::Value {
        saved::save(self)
    }

    fn restore(&mut self, state: serde_json::Value, version: u64) -> Result<()> {
        *self = saved::restore(state, version, self.jobs.len())?;
        Ok(())
    }

    fn curve(&self, job: usize, _load: f64) -> Option<Vec<CurvePoint>> {
        let mut job = self.jobs[job].clone();
        if job.waiting.len() >= BLOCK {
            job.refit();
        }
        Some(job.curve.points())
    }

    fn status(&self, _: &Constraints, job: usize) -> Status {
        let job = &self.jobs[job];
        let exploring =
            job.traffic.is_new() || (job.target - job.home).abs() > FINEST_CELL * job.home + 1e-9;
        Status { exploring, down: job.traffic.is_barren(DROUGHT), target: None }
    }

    fn expected_trials(&self, job: usize) -> f64 {
        let traffic = &self.jobs[job].traffic;
        if traffic.reports == 0.0 { 1.0 } else { traffic.trials * traffic.presence() }
    }
}
