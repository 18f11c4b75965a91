//! Jobs that stay in job order, so that they can learn from outcomes that are late or counted.

use super::fill::{Request, Requests};
use super::{Clock, Fields, Heard, Outcome, Rule, Shape};
use crate::lanes::{Lanes, MAX_WIDTH, Mask};
use crate::random::Stream;
use crate::recorded::BadRequest;

/// Runs laid out by a [`Shape`], each of which acts just as the policy's
/// [`crate::learner::Learner`] does. Its methods are called inside [`Lanes::enter`].
pub trait Panel<V: Lanes> {
    /// Starts a step, and chooses its amounts. `loads` has the relative loads, or is empty.
    fn allocate(&mut self, step: u64, loads: &[V]);

    fn requests(&self) -> &[Request<V>];

    /// Ends the step, given an outcome at a load of 1 for each vector, from this step or an earlier
    /// one. Unless they are `complete`, some may have no trials, and then have no amount.
    fn learn(&mut self, outcomes: &[Outcome<V>], complete: bool);

    fn bounds(&self, run: usize, job: usize) -> (f64, f64);

    /// The first so far. Only a user's rule can make one.
    fn bad_request(&self) -> Option<BadRequest> {
        None
    }
}

pub struct RulePanel<R: Rule, V: Lanes> {
    rule: R,
    shape: Shape,
    states: Vec<R::Job<V>>,
    prices: Vec<V>,
    indices: Vec<V>,
    requests: Requests<V>,
    coins: [Stream; MAX_WIDTH],
    step: R::Step,
    /// Room for each vector that has an outcome.
    heard: Vec<Heard<V>>,
}

impl<R: Rule, V: Lanes> RulePanel<R, V> {
    /// `prices` are a [`Shape::column`], and `coins` are those of each lane's run.
    pub fn new(rule: &R, shape: Shape, prices: Vec<V>, coins: [Stream; MAX_WIDTH]) -> Self {
        let (mut rule, zero, jobs) = (rule.clone(), prices[0].splat(0.0), shape.jobs);
        rule.set_jobs(jobs);
        let mut states = vec![<R::Job<V>>::from_fn(|_| zero); prices.len()];
        for (vector, state) in states.iter_mut().enumerate() {
            for lane in 0..V::WIDTH {
                state.set_lane(lane, &rule.fresh(Some(shape.job::<V>(vector, lane)), jobs));
            }
        }
        Self {
            step: rule.step(Clock { step: 1, jobs, live: true }),
            requests: Requests::new(zero, shape, rule.manner()),
            indices: shape.column(zero, &|_, job| job as f64),
            heard: vec![Heard { vector: 0, amount: zero, carry: zero }; prices.len()],
            rule,
            shape,
            states,
            coins,
            prices,
        }
    }

    /// Calls `pass(rule, job, amount, per_margin, carry)` for the first vectors that were heard from.
    #[inline(always)]
    fn refine(&mut self, count: usize, pass: impl Fn(&R, &mut R::Job<V>, V, V, V) -> V) {
        for Heard { vector, amount, carry } in &mut self.heard[..count] {
            // With no index that can panic, a pass that the rule does not use compiles to nothing.
            if let (Some(job), Some(&price)) =
                (self.states.get_mut(*vector), self.prices.get(*vector))
            {
                *carry = pass(&self.rule, job, *amount, price * self.requests.per_margin, *carry);
            }
        }
    }

    #[cold]
    fn limit_probes(&mut self, vector: usize, lanes: u64) {
        for lane in (0..V::WIDTH).filter(|lane| lanes >> lane & 1 == 1) {
            let mut job = self.states[vector].lane(lane);
            self.rule.limit_probe(&mut job, self.shape.jobs);
            self.states[vector].set_lane(lane, &job);
        }
    }
}

impl<R: Rule, V: Lanes> Panel<V> for RulePanel<R, V> {
    #[inline(always)]
    fn allocate(&mut self, step: u64, loads: &[V]) {
        let Self { rule, states, requests, prices, .. } = self;
        self.step = rule.step(Clock { step, jobs: self.shape.jobs, live: true });
        if rule.refreshes(self.step) {
            for (job, &index) in states.iter_mut().zip(&self.indices) {
                rule.refresh(job, index, self.step);
            }
        }
        for ((request, job), &price) in requests.vectors.iter_mut().zip(&*states).zip(&*prices) {
            request.want = R::want(job);
            request.rank = R::rank(job) * price;
            if R::RANDOM {
                request.fallback = R::fallback(job);
            }
        }
        if R::RANDOM {
            requests.fill(loads, Some(&mut Stream::uniforms(&self.coins, step, prices[0])));
        } else {
            requests.fill(loads, None);
        }
    }

    #[inline(always)]
    fn requests(&self) -> &[Request<V>] {
        &self.requests.vectors
    }

    #[inline(always)]
    fn learn(&mut self, outcomes: &[Outcome<V>], complete: bool) {
        let (rule, mut count) = (&self.rule, 0);
        for (vector, (job, &outcome)) in self.states.iter_mut().zip(outcomes).enumerate() {
            if outcome.amount.positive().any() {
                let outcome = rule.admit(job, outcome);
                let carry = rule.learn(job, outcome, self.step);
                self.heard[count] = Heard { vector, amount: outcome.amount, carry };
                count += 1;
            }
        }
        self.refine(
            count,
            #[inline(always)]
            |rule, job, amount, per_margin, carry| {
                let carry = rule.refine::<V, 1>(job, amount, per_margin, carry);
                rule.refine::<V, 2>(job, amount, per_margin, carry)
            },
        );
        self.refine(
            count,
            #[inline(always)]
            |rule, job, amount, per_margin, carry| {
                rule.refine::<V, 3>(job, amount, per_margin, carry)
            },
        );
        if complete {
            return;
        }
        for (vector, outcome) in outcomes.iter().enumerate() {
            let unanswered = self.requests()[vector].amount.positive() & !outcome.trials.positive();
            if unanswered.any() {
                self.limit_probes(vector, unanswered.bits());
            }
        }
    }

    fn bounds(&self, run: usize, job: usize) -> (f64, f64) {
        let (vector, lane) = self.shape.place::<V>(run, job);
        self.rule.bounds(&self.states[vector].lane(lane), self.step)
    }
}
