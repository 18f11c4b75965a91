//! Turns a job's forecasts into the rate that each amount it may have is credited with.

use super::aim::aim;
use super::belief::{Belief, Forecast};
use super::job::Job;
use crate::ablation::is_on;
use crate::model::objective::Constraints;
use crate::solve::knapsack::Offer;
use crate::solve::polyline;

/// A job with a target gets more than its belief asks for, by this over the root of its trials and
/// by the share that follows, so that it does not stand on the very edge of a cliff.
const CLEARANCE: f64 = 0.4;
const LEAST_CLEARANCE: f64 = 0.004;
/// A smaller rise is not worth any of a budget that could be saved.
const LEAST_RISE: f64 = 0.001;
/// The weight of optimism for a job that has a target. A fair split has none.
const TARGET_OPTIMISM: f64 = 0.5;

/// In a fair split, a rate under this part of a job's aim counts as none. Else the doubt under a cliff that cannot be
/// paid for would hold all other jobs down.
const LEAST_FAIR_RATE: f64 = 0.02;

/// Which rates a split is planned with.
#[derive(Clone, Copy, PartialEq)]
pub enum Rates {
    /// With optimism and probes, so that the split also teaches.
    Optimistic,
    Mean,
}

/// A job as one step sees it. `size` turns its belief's amounts into shares of the budget.
pub struct Bidder<'a, B: Belief> {
    pub job: &'a Job<B>,
    pub index: usize,
    pub size: f64,
    pub constraints: &'a Constraints<'a>,
}

impl<B: Belief> Bidder<'_, B> {
    pub fn forecast(&self, share: f64) -> Forecast {
        polyline::at(self.job.forecasts(), share / self.size)
    }

    pub fn weight(&self) -> f64 {
        self.constraints.weight(self.index, self.job.traffic().trials())
    }

    pub fn worth(&self, rate: f64) -> f64 {
        self.constraints.worth(self.index, self.job.traffic().trials(), rate)
    }

    /// The share from which more is believed to add next to nothing.
    pub fn saturation(&self) -> f64 {
        let top = self.forecast(self.constraints.maximum(self.index)).mean;
        let amount = polyline::reach(self.job.forecasts(), |own| own.mean, top - LEAST_RISE);
        self.constraints.round_up(amount.unwrap_or(0.0) * self.size)
    }

    /// The rate at each of the belief's amounts, which never falls. With a target it reaches that
    /// target, and ends, where the mean rate reaches the aim.
    fn curve(&self, rates: Rates) -> Vec<Offer> {
        let (forecasts, Constraints { fair, .. }) = (self.job.forecasts(), *self.constraints);
        let (target, trials) = (self.constraints.aim(self.index), self.job.fitted_trials());
        let most = self.constraints.maximum(self.index) / self.size;
        let (aim, optimism, clearance) = match target {
            None => (f64::INFINITY, 1.0, 0.0),
            Some(_) if self.job.is_given_up() => (0.0, 0.0, 0.0),
            Some(target) => (
                aim(forecasts, most, target, trials),
                if fair { 0.0 } else { TARGET_OPTIMISM },
                LEAST_CLEARANCE + CLEARANCE / (trials + 30.0).sqrt(),
            ),
        };
        let optimism = if rates == Rates::Optimistic && is_on("optimism") { optimism } else { 0.0 };
        // Whole units leave no edge to stand on, and rounding up to one more would cost too much.
        let clears =
            |amount: f64| 4.0 * clearance * amount > self.constraints.unit && is_on("clearance");
        let share = |amount: f64| {
            amount * self.size * if clears(amount * self.size) { 1.0 + clearance } else { 1.0 }
        };
        let factor = target.map_or(1.0, |target| target / aim.max(target));
        let (mut curve, mut highest) = (Vec::with_capacity(forecasts.len() + 2), f64::MIN);
        for own in forecasts.iter().take_while(|own| own.mean < aim) {
            let rate = own.mean + optimism * (own.optimistic.min(aim) - own.mean);
            highest =
                highest.max(if fair && rate < LEAST_FAIR_RATE * aim { 0.0 } else { factor * rate });
            curve.push(Offer { amount: share(own.amount), worth: highest });
        }
        if let Some(need) = polyline::reach(forecasts, |own| own.mean, aim) {
            curve.push(Offer { amount: share(need), worth: (factor * aim).max(highest) });
        }
        if let Some(guess) = self.job.guess().filter(|_| rates == Rates::Optimistic) {
            let amount = guess.amount * self.size;
            let foot = polyline::at(&curve, amount * (1.0 - 1e-6));
            let worth = guess.rate.min(target.unwrap_or(f64::INFINITY)).max(foot.worth);
            let at = curve.partition_point(|offer| offer.amount < foot.amount);
            curve.retain(|own| {
                own.amount < foot.amount
                    || own.amount > amount && own.worth > worth && !self.job.is_capped()
            });
            curve.splice(at..at, [foot, Offer { amount, worth }]);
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
        // What gains nothing is not asked for.
        let top = offers[offers.len() - 1].worth;
        offers.truncate(1 + offers.partition_point(|offer| offer.worth < top - 1e-9 * top.abs()));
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
