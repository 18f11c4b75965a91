//! Turns a job's forecasts into the rate that each amount it may have is credited with.

use super::aim::{LEAST_RATE, SATURATION, aim};
use super::belief::{Belief, Forecast};
use super::claim::Claim;
use super::job::{Fit, Job};
use crate::ablation::is_on;
use crate::model::objective::Constraints;
use crate::solve::knapsack::Offer;
use crate::solve::polyline;

/// A job with a target gets more than its belief asks for, by this over the root of its trials and
/// by the share that follows, so that it does not stand on the very edge of a cliff.
const CLEARANCE: f64 = 0.4;
const LEAST_CLEARANCE: f64 = 0.004;
/// The weight of optimism for a job that has a target, and in turns, where a run that ends early
/// teaches about all limits. A fair split has none.
const CAUTIOUS_OPTIMISM: f64 = 0.5;
/// An amount that has never failed is credited with at least this rate, whatever the belief.
const TRUSTED_RATE: f64 = 0.7;
/// Added to a job's trials, so that its clearance does not start out large.
const PRIOR_TRIALS: f64 = 30.0;

/// Which rates a split is planned with.
#[derive(Clone, Copy, PartialEq)]
pub enum Rates {
    /// With optimism and tries, so that the split also teaches.
    Optimistic,
    InTurns,
    Mean,
}

/// A job as one step sees it. `size` turns its belief's amounts into shares of the budget.
pub struct Bidder<'a, B: Belief> {
    pub job: &'a Job<B>,
    pub index: usize,
    pub size: f64,
    /// The share of its rate that it is taken to lose at [`Claim::untried`], if that is to be tried.
    pub untried_loss: Option<f64>,
    pub constraints: &'a Constraints<'a>,
}

impl<B: Belief> Bidder<'_, B> {
    pub fn forecast(&self, share: f64) -> Forecast {
        polyline::at(&self.job.fit.forecasts, share / self.size)
    }

    /// The least share that it may have and that holds `share`, or else the most.
    pub fn within_limits(&self, share: f64) -> f64 {
        let Self { constraints, index, .. } = *self;
        let wanted = if self.weight() > 0.0 { constraints.round_up(share) } else { 0.0 };
        wanted.min(constraints.maximum(index)).max(constraints.minimum(index))
    }

    pub fn weight(&self) -> f64 {
        self.constraints.weight(self.index, self.job.traffic.trials())
    }

    pub fn worth(&self, rate: f64) -> f64 {
        self.constraints.worth(self.index, self.job.traffic.trials(), rate)
    }

    /// The share from which more is believed to add next to nothing.
    pub fn saturation(&self) -> f64 {
        let top = self.forecast(self.constraints.maximum(self.index)).mean;
        let amount =
            polyline::reach(&self.job.fit.forecasts, |own| own.mean, top * (1.0 - SATURATION));
        self.within_limits(amount.unwrap_or(0.0) * self.size)
    }

    /// The rate at each of the belief's amounts, which never falls. With a target it reaches that
    /// target, and ends, where the mean rate reaches the aim.
    fn believed_curve(&self, rates: Rates) -> Vec<Offer> {
        let (Fit { forecasts, trials, .. }, fair) = (&self.job.fit, self.constraints.fair);
        let target = self.constraints.aim(self.index);
        let most = self.constraints.maximum(self.index) / self.size;
        let aim = target.map_or(f64::INFINITY, |target| aim(forecasts, most, target, *trials));
        let optimism = match rates {
            _ if fair || rates == Rates::Mean || !is_on("optimism") => 0.0,
            Rates::Optimistic if target.is_none() => 1.0,
            _ => CAUTIOUS_OPTIMISM,
        };
        let clearance = LEAST_CLEARANCE + CLEARANCE / (trials + PRIOR_TRIALS).sqrt();
        let clearance = f64::from(target.is_some() && is_on("clearance")) * clearance;
        // Whole units leave no edge to stand on, and rounding up to one more would cost too much.
        let share = |amount: f64| {
            let clears = clearance * amount * self.size > self.constraints.unit / 4.0;
            amount * self.size * if clears { 1.0 + clearance } else { 1.0 }
        };
        let factor = target.map_or(1.0, |target| target / aim.max(target));
        let (mut curve, mut highest) = (Vec::with_capacity(forecasts.len() + 2), f64::MIN);
        for own in forecasts.iter().take_while(|own| own.mean < aim) {
            let rate = own.mean + optimism * (own.optimistic.min(aim) - own.mean);
            // The doubt under a cliff that cannot be paid for must not hold the other jobs down.
            highest =
                highest.max(if fair && rate < LEAST_RATE * aim { 0.0 } else { factor * rate });
            curve.push(Offer { amount: share(own.amount), worth: highest });
        }
        if let Some(need) = polyline::reach(forecasts, |own| own.mean, aim) {
            curve.push(Offer { amount: share(need), worth: (factor * aim).max(highest) });
        }
        curve
    }

    fn capped(&self, rate: f64) -> f64 {
        rate.min(self.constraints.target(self.index).unwrap_or(1.0))
    }

    /// That curve, with the amounts that are to be tried.
    fn curve(&self, rates: Rates) -> Vec<Offer> {
        let Claim { guess, only_tries, enough, untried, .. } = self.job.claim;
        let nothing = || vec![Offer { amount: 0.0, worth: 0.0 }];
        let mut curve = if only_tries { nothing() } else { self.believed_curve(rates) };
        if let Some(enough) = untried.and(enough).filter(|_| is_on("trust in what was enough")) {
            raise(&mut curve, enough * self.size, self.capped(TRUSTED_RATE));
        }
        let loss =
            self.untried_loss.filter(|_| rates != Rates::Mean && is_on("room for a failing job"));
        if let Some((less, loss)) = untried.zip(loss) {
            let worth = curve[curve.len() - 1].worth * (1.0 - loss);
            raise(&mut curve, less * self.size, worth);
        }
        if let Some(guess) = guess.filter(|_| rates != Rates::Mean) {
            let foot = polyline::at(&curve, guess.foot * self.size);
            let rate = self.capped(guess.rate);
            let top = Offer { amount: guess.amount * self.size, worth: rate.max(foot.worth) };
            // A job that is under its aim would never try less, if it could have more.
            let is_capped = self.constraints.aim(self.index).is_some();
            let place = curve.partition_point(|own| own.amount < foot.amount);
            let is_better = |own: &Offer| own.amount > top.amount && own.worth > top.worth;
            curve.retain(|own| own.amount < foot.amount || is_better(own) && !is_capped);
            curve.splice(place..place, [foot, top]);
        }
        curve
    }

    /// The rates at amounts that the job may really have, from `least` up to where they stop rising.
    pub fn rates(&self, rates: Rates, least: f64) -> Vec<Offer> {
        let (constraints, most) = (self.constraints, self.constraints.maximum(self.index));
        if self.weight() == 0.0 {
            return vec![Offer { amount: least, worth: 0.0 }];
        }
        let curve = self.curve(rates);
        let mut offers = Vec::with_capacity(curve.len() + 2);
        offers.push(polyline::at(&curve, least));
        let mut push = |offer: Offer| {
            if offer.amount > offers[offers.len() - 1].amount * (1.0 + 1e-12)
                && offer.amount <= most
            {
                offers.push(offer);
            }
        };
        for &point in curve.iter().take_while(|point| point.amount < most) {
            if constraints.unit == 0.0 {
                push(point);
            } else {
                push(polyline::at(&curve, constraints.round_down(point.amount)));
                push(polyline::at(&curve, constraints.round_up(point.amount).min(most)));
            }
        }
        push(polyline::at(&curve, most));
        // What gains nothing is not asked for, but as a limit it may cost nothing.
        if rates != Rates::InTurns || constraints.target(self.index).is_some() {
            let top = offers[offers.len() - 1].worth;
            offers.truncate(1 + offers.partition_point(|own| own.worth < top - 1e-9 * top.abs()));
        }
        offers
    }

    /// [`Self::rates`] from the job's minimum, as worths, or in a fair split as levels.
    pub fn offers(&self, rates: Rates) -> Vec<Offer> {
        let mut offers = self.rates(rates, self.constraints.minimum(self.index));
        for Offer { worth, .. } in &mut offers {
            *worth = match self.constraints.fair {
                true => self.constraints.level(self.index, *worth),
                false => self.worth(*worth),
            };
        }
        offers
    }
}

/// Makes a curve worth at least `worth` from `amount` up. It does so in a step, as a ramp would
/// credit smaller amounts too, and a fair split would stop halfway up it.
fn raise(curve: &mut Vec<Offer>, amount: f64, worth: f64) {
    polyline::insert(curve, amount * (1.0 - 1e-9));
    let place = polyline::insert(curve, amount);
    curve[place..].iter_mut().for_each(|own| own.worth = own.worth.max(worth));
}
