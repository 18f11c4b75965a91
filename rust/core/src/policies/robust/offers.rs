//! What a job would be worth at each of a few amounts, with some benefit of the doubt.

use super::belief::{CURVES, Dice, Forecast};
use super::curve::Amount;
use super::hope::Hope;
use super::job::Job;
use super::math::exp;
use crate::planner::knapsack::Offer;

/// Where to look, as multiples of the present amount on a logarithmic scale: closely near it.
const RUNGS: [f64; 8] = [0.03, 0.08, 0.16, 0.3, 0.5, 0.8, 1.3, 2.2];

/// How much the good luck of an amount counts, beside the cost of trying it.
const BOLDNESS: f64 = 1.0;
/// Added to a job's age, so that a new job is explored too.
const HEAD_START: f64 = 30.0;
/// A smaller error in a rate is not worth another plan.
const OVERRATED: f64 = 0.002;

/// What the constraints of a step mean for one job.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Terms {
    pub minimum: f64,
    pub unit: f64,
}

impl Terms {
    /// The least amount that can be given, from `amount` up.
    pub fn allowed(&self, amount: f64) -> f64 {
        let whole =
            if self.unit > 0.0 { (amount / self.unit - 1e-9).ceil() * self.unit } else { amount };
        whole.min(1.0).max(self.minimum)
    }
}

/// The amounts at which a job's curve is read.
pub fn amounts(job: &Job, terms: Terms, dice: &mut Dice) -> Vec<f64> {
    let mut amounts = vec![0.0, job.given, 1.0];
    let stretch = 0.75 + 0.5 * dice.uniform();
    if job.given > 0.0 {
        let factors = RUNGS.map(|rung| exp(rung * stretch));
        amounts.extend(factors.iter().flat_map(|f| [job.given * f, job.given / f]));
    }
    // Far amounts differ from one time to the next, so that none is always missed.
    let lowest = job.prior.centre.min(0.0) - 5.0;
    let (rungs, offset) = (if job.given > 0.0 { 6 } else { 16 }, dice.uniform());
    amounts.extend((0..rungs).map(|rung| exp(lowest * (rung as f64 + offset) / rungs as f64)));
    // The margin stops the search for a cliff once a failure would cost more than it could save.
    let margin = 1.0 + 1.0 / (job.age + 10.0);
    let parts = job.belief.draws.iter().flat_map(|draw| draw.curve.parts());
    let mut corners: Vec<_> = parts.filter_map(|part| part.corner()).collect();
    corners.sort_by(|a, b| b.total_cmp(a));
    let picked = corners.iter().enumerate().filter(|(rank, _)| *rank < 3 || rank % 3 == 1);
    amounts.extend(picked.map(|(_, corner)| corner * margin));
    amounts.iter_mut().for_each(|amount| *amount = terms.allowed(*amount));
    amounts.sort_by(f64::total_cmp);
    amounts.dedup_by(|a, b| *a - *b < 1e-12);
    amounts
}

/// Amounts up to 1 that are close enough for the job's curve to be drawn with straight lines.
pub fn amounts_to_draw(job: &Job) -> Vec<f64> {
    let mut amounts: Vec<_> = (0..=100).map(|rung| exp(-0.12 * f64::from(rung))).collect();
    let parts = job.belief.draws.iter().step_by(4).flat_map(|draw| draw.curve.parts());
    amounts.extend(parts.filter_map(|part| part.corner()).flat_map(|at| [0.98 * at, at]));
    amounts.extend([job.given, job.given + 0.01]);
    amounts.retain(|&amount| 0.0 < amount && amount <= 1.0);
    amounts.sort_by(f64::total_cmp);
    amounts.dedup();
    amounts
}

/// A rate between the mean of the job's curves and the highest of them.
///
/// Trying an amount costs for as long as it takes to learn the rate there, and any gain lasts for
/// about as long as the job has run. The higher the second is over the first, the more the curves
/// that promise a gain count.
fn hopeful_rate(job: &Job, amount: f64) -> f64 {
    let rates = job.belief.rates(Amount::new(amount));
    let forecast = Forecast::of(&rates);
    let steps_to_learn = 1.0 + forecast.trials() / job.noise.worth(job.noise.trials).max(1e-9);
    let odds = BOLDNESS * ((job.age + HEAD_START) / steps_to_learn).sqrt();
    expectile(&rates, forecast.mean, odds)
}

/// The rate to plan with at each amount, as the worth of an offer.
pub fn hopeful_rates(job: &Job, terms: Terms, dice: &mut Dice) -> Vec<Offer> {
    let mut highest = 0.0;
    let offer = |amount| {
        highest = hopeful_rate(job, amount).max(highest);
        Offer { amount, worth: highest }
    };
    amounts(job, terms, dice).into_iter().map(offer).collect()
}

/// What a job's offers are made from.
#[derive(Clone)]
pub struct Bid {
    pub terms: Terms,
    pub rates: Vec<Offer>,
    pub value: f64,
    pub trials: f64,
    pub idle: bool,
    /// Its amount in the equal split and the forecast there, kept until its curves change.
    pub if_equal: Option<(f64, Forecast)>,
}

impl Bid {
    pub fn new() -> Self {
        let (terms, nothing) = (Terms::default(), Offer { amount: 0.0, worth: 0.0 });
        Self { terms, rates: vec![nothing], value: 1.0, trials: 1.0, idle: false, if_equal: None }
    }

    pub fn least(&self) -> f64 {
        if self.idle { 0.0 } else { self.terms.minimum }
    }

    /// Adds an offer at what the job would really get of `amount`, if the line between the offers
    /// on both sides is well above its rate there. Returns whether it was.
    pub fn correct(&mut self, job: &Job, amount: f64) -> bool {
        let amount = self.terms.allowed(amount - 0.999 * self.terms.unit);
        let at = self.rates.partition_point(|offer| offer.amount <= amount).max(1);
        let Some(&[low, high]) = self.rates.get(at - 1..=at) else { return false };
        let along = (amount - low.amount) / (high.amount - low.amount);
        let worth = hopeful_rate(job, amount).max(low.worth);
        let overrated = low.worth + along * (high.worth - low.worth) > worth + OVERRATED;
        if overrated {
            self.rates.insert(at, Offer { amount, worth });
        }
        overrated
    }

    pub fn offers(&self, hope: Option<Hope>) -> Vec<Offer> {
        if self.idle {
            return vec![Offer { amount: 0.0, worth: 0.0 }];
        }
        let mut offers = self.rates.clone();
        if let Some(hope) = hope.filter(|hope| hope.in_play && hope.amount > offers[0].amount) {
            let at = offers.partition_point(|offer| offer.amount < hope.amount);
            let foot = Offer { amount: hope.amount - self.terms.unit.max(1e-9), ..offers[at - 1] };
            let top = Offer { amount: hope.amount, worth: hope.rate.max(foot.worth) };
            offers.retain(|offer| offer.amount < top.amount || offer.worth > top.worth);
            offers.splice(at..at, [foot, top]);
            offers.dedup_by(|next, last| next.amount <= last.amount + 1e-13);
        }
        offers.iter_mut().for_each(|offer| offer.worth *= self.value * self.trials);
        // What gains nothing is not asked for, so that it can be spread.
        let most = offers[offers.len() - 1].worth;
        offers.truncate(1 + offers.partition_point(|offer| offer.worth < most * (1.0 - 1e-9)));
        offers
    }
}

/// The rate x at which `odds` times the mean excess of `rates` over x makes up for x - `mean`.
pub fn expectile(rates: &[f64; CURVES], mean: f64, odds: f64) -> f64 {
    // Newton's method, which rises to the root.
    (0..4).fold(mean, |x, _| {
        let (mut sum, mut count) = (0.0, 0.0);
        for &rate in rates {
            sum += if rate > x { rate } else { 0.0 };
            count += f64::from(rate > x);
        }
        (mean * CURVES as f64 + odds * sum) / (CURVES as f64 + odds * count)
    })
}
