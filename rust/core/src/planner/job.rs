//! All that the planner keeps of one job.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::belief::{Belief, Forecast, News, Room, Scope};
use super::elasticity::Elasticity;
use super::outage::{Checkpoint, Outages};
use super::probe::{Condition, Guess, Prober};
use super::traffic::Traffic;
use crate::learner::Sample;
use crate::random::Stream;
use crate::solve::polyline;

/// A smaller part of a trial tells nothing, and would only bring numbers near underflow.
const LEAST_TRIALS: f64 = 1e-30;
/// A lower rate with nothing at all is as good as none.
const FREE_RATE: f64 = 0.002;
/// Forecasts go on covering amounts that were once possible, up to this many times the budget.
const MOST_REACH: f64 = 32.0;
/// Where samples come in bulk, a job is fitted between steps once this many, and half its age, wait.
const BULK: f64 = 32.0;
/// A job is fitted at the latest when its age has grown by this factor and these steps.
const MOST_GROWTH: (f64, f64) = (1.5, 4.0);
/// A job with a target is left to its probes after this many failed steps of an outage.
const GIVEN_UP: f64 = 30.0;
/// A job that has never succeeded seems down once it has failed for this many steps, with at least
/// half of the budget among them.
const NEVER: f64 = 20.0;

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, bound = "")]
pub struct Job<B: Belief> {
    belief: B,
    /// As of the last fit, with means that never fall.
    forecasts: Vec<Forecast>,
    /// The age, [`Belief::trials`] and [`Belief::ends_a_success`] at that fit.
    fitted_age: f64,
    fitted_trials: f64,
    ends_a_success: f64,
    /// Whether the forecasts are out of date, and whether they came from a belief that has been replaced.
    stale: bool,
    replaced: bool,
    traffic: Traffic,
    outages: Outages<B>,
    is_given_up: bool,
    prober: Prober,
    elasticity: Elasticity,
    /// Its steps, or else its samples, since it last changed; and its samples since the last step.
    age: f64,
    unplanned: f64,
    /// Its amount in the last plan in which it had work, and the last such that was above 0.
    amount: f64,
    usual: f64,
    /// How it did at the last review, and at the one before, which no change can yet have touched.
    latest: Option<Guess>,
    earlier: Option<Guess>,
}

impl<B: Belief> Job<B> {
    pub fn new(room: Room) -> Self {
        Self::resumed(B::new(room), Traffic::new(1.0, 0.0), room.share, 0.0)
    }

    /// A job of some age that has `amount`.
    pub fn resumed(belief: B, traffic: Traffic, amount: f64, age: f64) -> Self {
        Self {
            belief,
            forecasts: Vec::new(),
            fitted_age: age,
            fitted_trials: 0.0,
            ends_a_success: 1.0,
            stale: true,
            replaced: false,
            traffic,
            outages: Outages::new(age),
            is_given_up: false,
            prober: Prober::new(age, None),
            elasticity: Elasticity::NEW,
            age,
            unplanned: 0.0,
            amount,
            usual: amount.max(1e-9),
            latest: None,
            earlier: None,
        }
    }

    /// The same job in an outage, before which it had `former` under the belief `before`.
    pub fn down_since(self, before: Checkpoint<B>, former: Guess) -> Self {
        let expected = Forecast { amount: former.amount, mean: former.rate, ..Forecast::default() };
        let prober = Prober::new(0.0, Some(former));
        Self { outages: Outages::during(before, expected), prober, age: 0.0, ..self }
    }

    pub fn belief(&self) -> &B {
        &self.belief
    }

    pub fn belief_mut(&mut self) -> &mut B {
        &mut self.belief
    }

    pub fn forecasts(&self) -> &[Forecast] {
        &self.forecasts
    }

    /// For a model that sets the optimistic rates after the fit.
    pub fn belief_and_forecasts(&mut self) -> (&B, &mut Vec<Forecast>) {
        (&self.belief, &mut self.forecasts)
    }

    pub fn fitted_trials(&self) -> f64 {
        self.fitted_trials
    }

    pub fn ends_a_success(&self) -> f64 {
        self.ends_a_success
    }

    pub fn traffic(&self) -> &Traffic {
        &self.traffic
    }

    pub fn assume_trials(&mut self, trials: f64) {
        self.traffic.assume(trials);
    }

    pub fn guess(&self) -> Option<Guess> {
        self.prober.guess()
    }

    /// Whether it is to have no more than the amount of its guess.
    pub fn is_capped(&self) -> bool {
        self.prober.is_cap()
    }

    pub fn amount(&self) -> f64 {
        self.amount
    }

    pub fn age(&self) -> f64 {
        self.age
    }

    /// See [`Elasticity::size`].
    #[inline]
    pub fn size(&self, load: f64) -> f64 {
        self.elasticity.size(load)
    }

    pub fn ignores_load(&self) -> bool {
        self.elasticity.is_slight()
    }

    pub fn is_down(&self) -> bool {
        match self.outages.has_succeeded() {
            true => self.outages.suspected().is_some(),
            false => {
                let (steps, most) = self.outages.failed_run();
                steps >= NEVER
                    && self.forecasts.last().is_some_and(|last| 2.0 * most >= last.amount)
            }
        }
    }

    /// Whether it has been down for so long that no target should be pursued for it.
    pub fn is_given_up(&self) -> bool {
        self.is_given_up
    }

    /// `sample` is in shares of the first budget, under its own load.
    #[inline]
    pub fn observe(&mut self, sample: Sample, room: Room) {
        self.traffic.observe(sample);
        (self.age, self.unplanned) = (self.age + 1.0, self.unplanned + 1.0);
        if sample.trials < LEAST_TRIALS {
            return;
        }
        // To fail with nothing is no sign of an outage. It matters if the job seems to need nothing.
        if sample.amount == 0.0 && sample.successes == 0.0 {
            let has_doubt = self.forecasts.first().is_some_and(|own| own.optimistic > FREE_RATE);
            if has_doubt || !B::KEEPS_OLD_SAMPLES {
                let forecasts = if self.replaced { &[][..] } else { &self.forecasts };
                self.stale |= self.belief.observe(sample, forecasts) != News::None;
            }
            return;
        }
        self.elasticity.observe(sample);
        let sample = if sample.load == 1.0 { sample } else { sample.per(self.size(sample.load)) };
        if sample.successes == 0.0 {
            let was_down = self.outages.suspected().is_some();
            self.outages.fail(sample, &self.forecasts, &self.belief, self.age);
            if let Some(expected) = self.outages.suspected().filter(|_| !was_down) {
                self.fall(self.outages.has_succeeded().then_some(expected.into()));
            }
        } else if let Some(before) = self.outages.succeed(sample.amount) {
            self.replace(before.belief, before.age);
        }
        let forecasts = if self.replaced { &[][..] } else { &self.forecasts };
        self.prober.observe(sample, forecasts);
        match self.belief.observe(sample, forecasts) {
            News::None => {}
            News::Refit => self.stale = true,
            News::ChangePoint => {
                let is_down = self.outages.suspected().is_some();
                let earlier = self.earlier.take().filter(|_| !is_down);
                self.fall(earlier.or(self.prober.former()));
                self.replaced = true;
            }
        }
        if self.prober.has_proved_a_change() && !self.replaced {
            self.replace(B::new(room), 0.0);
            self.belief.observe(sample, &[]);
        }
    }

    fn fall(&mut self, former: Option<Guess>) {
        (self.age, self.stale, self.latest) = (0.0, true, None);
        self.prober = Prober::new(0.0, former);
    }

    fn replace(&mut self, belief: B, age: f64) {
        (self.belief, self.age, self.prober) = (belief, age, Prober::new(age, None));
        (self.stale, self.replaced) = (true, true);
    }

    #[inline]
    fn is_stale(&self) -> bool {
        self.stale
            || B::KEEPS_OLD_SAMPLES && self.age > MOST_GROWTH.0 * self.fitted_age + MOST_GROWTH.1
    }

    /// Whether so many samples have come since the last step that it should be fitted at once.
    #[inline]
    pub fn is_overdue(&self) -> bool {
        self.is_stale() && self.unplanned >= BULK.max(0.5 * self.age)
    }

    /// Counts a step in which it has work. `reported` is whether any job has since the last.
    #[inline]
    pub fn start_step(&mut self, reported: bool, has_target: bool) {
        let had_nothing = self.amount == 0.0;
        // Callers may well report nothing of a job that was given nothing.
        if std::mem::take(&mut self.unplanned) == 0.0 && had_nothing {
            self.age += 1.0;
        }
        self.traffic.start_step(had_nothing, reported, has_target);
    }

    /// Whether its forecasts are out of date, or end before `budget`.
    #[inline]
    pub fn needs_refit(&self, budget: f64) -> bool {
        self.is_stale() && !self.outages.is_sudden()
            || self.forecasts.last().is_none_or(|last| last.amount < 0.999 * budget)
    }

    /// What is done at a review alone.
    pub fn review(&mut self, room: Room) {
        if !self.forecasts.is_empty() && self.outages.suspected().is_none() {
            let now = polyline::at(&self.forecasts, self.usual).into();
            self.earlier = self.latest.replace(now);
        }
        if let Some(samples) = self.elasticity.refit() {
            self.replace(B::new(room), samples.len() as f64);
            (self.outages, self.latest, self.earlier) = (Outages::new(self.age), None, None);
            for sample in samples {
                self.belief.observe(sample, &[]);
            }
        }
        self.stale = true;
    }

    pub fn scope(&self, Room { share, budget }: Room) -> Scope {
        let covered = self.forecasts.last().map_or(0.0, |last| last.amount);
        let reach = covered.clamp(budget, MOST_REACH * budget);
        let trials = self.traffic.busy_trials().unwrap_or(1.0);
        Scope { usual: self.usual, share, reach, age: self.age, trials }
    }

    pub fn refit(&mut self, room: Room, random: Stream) {
        self.forecasts = self.belief.refit(&self.scope(room), random);
        (self.fitted_trials, self.ends_a_success) =
            (self.belief.trials(), self.belief.ends_a_success());
        self.fitted_age = self.age;
        let mut highest = 0.0;
        for forecast in &mut self.forecasts {
            highest = forecast.mean.max(highest).min(1.0);
            (forecast.mean, forecast.deviation) = (highest, forecast.deviation.min(1.0));
            if !(0.0..=1.0).contains(&forecast.optimistic) {
                forecast.optimistic = highest;
            }
        }
        (self.stale, self.replaced, self.unplanned) = (false, false, self.unplanned.min(1.0));
    }

    /// The job with all its samples taken in, for showing. This one stays as it is.
    pub fn fitted(&self, room: Room, random: Stream) -> Cow<'_, Self> {
        let mut job = Cow::Borrowed(self);
        if self.is_stale() {
            job.to_mut().refit(room, random);
        }
        job
    }

    /// Moves its probe on by a step. `most` is the largest amount to try, in the belief's terms.
    #[inline]
    pub fn probe(&mut self, most: f64, target: Option<f64>) {
        let is_down = self.outages.suspected().is_some();
        self.is_given_up = is_down && self.outages.failed_run().0 >= GIVEN_UP;
        let state = Condition {
            age: self.age,
            amount: self.amount,
            most,
            target,
            is_down,
            forgets: !B::KEEPS_OLD_SAMPLES,
        };
        self.prober.start_step(&state, &self.forecasts);
    }

    /// Takes its amount in a new plan, in the belief's terms. `uniform` is a random number.
    pub fn assign(&mut self, amount: f64, uniform: impl FnOnce() -> f64) {
        self.amount = amount;
        self.usual = if amount > 0.0 { amount } else { self.usual };
        if self.guess().is_some() {
            self.prober.settle(amount, &self.forecasts, uniform());
        }
    }

    pub fn is_valid(&self) -> bool {
        let is_rate = |own: &Forecast| (0.0..=1.0).contains(&own.mean) && own.amount >= 0.0;
        self.belief.is_valid()
            && self.outages.is_valid()
            && self.traffic.is_valid()
            && self.elasticity.is_valid()
            && self.forecasts.iter().all(is_rate)
            && self.forecasts.is_sorted_by(|a, b| a.amount < b.amount && a.mean <= b.mean)
            && [self.age, self.amount, self.fitted_trials, self.ends_a_success]
                .iter()
                .all(|&n| n >= 0.0)
            && self.usual > 0.0
    }
}

impl From<Forecast> for Guess {
    fn from(forecast: Forecast) -> Self {
        Self { amount: forecast.amount, rate: forecast.mean }
    }
}
