//! Turns a job's forecasts into the rate that each amount it may have is credited with.

use super::belief::{Belief, Forecast};
use super::job::Job;
use super::knapsack::Offer;
use super::polyline;
use crate::ablation::is_on;
use crate::objective::Constraints;

/// A target is aimed above by this many standard errors of a rate.
const MARGIN: f64 = 2.0;
/// A target is out of reach once it is this many standard deviations above the highest rate.
const DOUBT: f64 = 2.0;
/// The last of a job's rise is not paid for if it cannot meet its target anyway: this much, and so
/// many standard errors.
const LAST_RISE: f64 = 0.003;
const LAST_ERRORS: f64 = 1.0;
/// The weight of optimism for a job that has a target, and in a fair split.
const TARGET_OPTIMISM: f64 = 0.5;
const FAIR_OPTIMISM: f64 = 0.0;
/// In a fair split, a rate under this counts as none. Else the doubt under a cliff that cannot be
/// paid for would hold all other jobs down.
const LEAST_FAIR_RATE: f64 = 0.01;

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

    /// The mean rate at which a job with `target` is given no more.
    fn aim(&self, target: f64) -> f64 {
        let top = self.forecast(self.constraints.maximum(self.index));
        let error = |variance: f64| (variance / (self.job.fitted_trials() + 1.0)).sqrt();
        if top.mean + DOUBT * top.deviation < target {
            return (top.mean - LAST_RISE - LAST_ERRORS * error(0.25)).max(0.0);
        }
        let margin = if is_on("target margin") { MARGIN } else { 0.0 };
        let wanted = target + margin * error(target * (1.0 - target));
        wanted.min(top.mean.midpoint(target)).min(top.mean * (1.0 - 1e-4))
    }

    /// The share from which more is believed to add next to nothing.
    pub fn saturation(&self) -> f64 {
        let top = self.forecast(self.constraints.maximum(self.index)).mean;
        let amount = polyline::reach(self.job.forecasts(), |own| own.mean, top - LAST_RISE / 3.0);
        self.constraints.round_up(amount.unwrap_or(0.0) * self.size)
    }

    /// The rate at each of the belief's amounts, which never falls. With a target it reaches that
    /// target, and ends, where the mean rate reaches the aim.
    fn curve(&self, rates: Rates) -> Vec<Offer> {
        let (forecasts, Constraints { fair, .. }) = (self.job.forecasts(), *self.constraints);
        let target = self.constraints.target(self.index).or(fair.then_some(1.0));
        let aim = target.map_or(f64::INFINITY, |target| self.aim(target));
        let optimism = match (rates, target) {
            (Rates::Mean, _) => 0.0,
            _ if !is_on("optimism") => 0.0,
            (_, Some(_)) => {
                if fair {
                    FAIR_OPTIMISM
                } else {
                    TARGET_OPTIMISM
                }
            }
            (_, None) => 1.0,
        };
        let factor = target.map_or(1.0, |target| target / aim.max(target));
        let (mut curve, mut highest) = (Vec::with_capacity(forecasts.len() + 2), f64::MIN);
        for own in forecasts.iter().take_while(|own| own.mean < aim) {
            let rate = own.mean + optimism * (own.optimistic.min(aim) - own.mean);
            highest = highest.max(if fair && rate < LEAST_FAIR_RATE { 0.0 } else { factor * rate });
            curve.push(Offer { amount: own.amount * self.size, worth: highest });
        }
        if let Some(need) = polyline::reach(forecasts, |own| own.mean, aim) {
            curve.push(Offer { amount: need * self.size, worth: (factor * aim).max(highest) });
        }
        if let Some(guess) = self.job.guess().filter(|_| rates == Rates::Optimistic) {
            let amount = guess.amount * self.size;
            let foot = polyline::at(&curve, amount * (1.0 - 1e-6));
            let worth = guess.rate.min(target.unwrap_or(f64::INFINITY)).max(foot.worth);
            let at = curve.partition_point(|offer| offer.amount < foot.amount);
            curve.retain(|own| {
                own.amount < foot.amount || (own.amount > amount && own.worth > worth)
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
