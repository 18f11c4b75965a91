//! Tells a model what the other jobs would lose, so that it can weigh the cost of exploring.

use super::Planner;
use super::belief::{Forecast, Model, Outlook};
use super::offers::Rates;
use crate::model::objective::Constraints;
use crate::solve::knapsack::{self, Offer};
use crate::solve::polyline;

/// The part of the budget that is taken away to find its price.
const PRICED: f64 = 0.082;

impl<M: Model> Planner<M> {
    /// Lets the model set each job's optimistic rates, given the best split for the mean rates.
    pub(super) fn explore(&mut self, constraints: &Constraints) {
        let constraints = &Constraints { fair: false, ..*constraints };
        let jobs = 0..self.jobs.len();
        let weights: Vec<_> =
            jobs.clone().map(|job| self.bidder(constraints, job).weight()).collect();
        let total = weights.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let mut offers = self.all_offers(constraints, Rates::Mean);
        let best = knapsack::best(&offers);
        // The price is what the best split would lose with a little less.
        let free = 1.0 - jobs.clone().map(|job| constraints.minimum(job)).sum::<f64>();
        offers.push(vec![Offer { amount: PRICED * free.max(0.0), worth: 0.0 }]);
        let lost = (best.worth - knapsack::best(&offers).worth).max(0.0);
        let equal = self.equal_split(constraints).into_iter().enumerate().map(|(job, amount)| {
            let bidder = self.bidder(constraints, job);
            bidder.worth(bidder.forecast(amount).mean)
        });
        let lead = (best.worth - equal.sum::<f64>()).max(0.0) / total;
        let (price, worth) = (lost / total / (PRICED * free).max(1e-9), best.worth / total);
        for job in jobs.filter(|&job| weights[job] > 0.0) {
            let room = self.room(self.size(job, constraints.load(job)));
            let (best, weight) = (best.amounts[job] * room.budget, weights[job] / total);
            let outlook = Outlook { best, weight, price, budget: room.budget, worth, lead };
            let scope = self.jobs[job].scope(room);
            let (belief, forecasts) = self.jobs[job].belief_and_forecasts();
            if constraints.unit > 0.0 {
                *forecasts = at_whole_units(forecasts, constraints, room.budget);
            }
            self.model.explore(job, belief, (&scope, &outlook), forecasts);
        }
    }
}

/// The forecasts at the whole units around each. Doubt of an amount between two could never be
/// resolved, so it would draw visits for ever. `budget` is in the forecasts' amounts.
fn at_whole_units(forecasts: &[Forecast], constraints: &Constraints, budget: f64) -> Vec<Forecast> {
    let shares = forecasts.iter().map(|own| own.amount / budget);
    let around = |share| [constraints.round_down(share), constraints.round_up(share)];
    let mut whole: Vec<Forecast> = Vec::new();
    for amount in shares.flat_map(around).map(|share| share * budget) {
        if whole.last().is_none_or(|last| amount > last.amount) {
            whole.push(polyline::at(forecasts, amount));
        }
    }
    whole
}
