//! What it is worth to try an amount other than the one that seems best.
//!
//! Each amount gets a bonus: what a visit there is expected to win later, for each step that the
//! visit takes. The planner then weighs that against what the visit costs now.

use super::Curves;
use super::grid::square;
use super::posterior::log_width;
use super::tuning::*;
use crate::ablation::is_on;
use crate::model::objective::Constraints;
use crate::planner::belief::Forecast;
use crate::planner::offers::Rates;
use crate::solve::knapsack::{self, Offer};
use crate::solve::polyline;

/// How the best split for the mean rates looks to one job.
struct Outlook {
    /// The job's amount in that split, and its part of the worth of all trials.
    best: f64,
    weight: f64,
    /// What the last of the budget is worth to the others for each whole budget, in this job's rate.
    price: f64,
    /// How far that split is ahead of the equal one, as a share of its worth.
    lead: f64,
    worth: f64,
    /// The failures of the others in a step.
    failures: f64,
}

impl Curves {
    /// Sets each job's optimistic rates.
    pub(super) fn explore(&mut self, constraints: &Constraints) {
        let (constraints, planner) = (&Constraints { fair: false, ..*constraints }, &self.planner);
        let jobs = 0..self.fills.len();
        let weights: Vec<_> =
            jobs.clone().map(|job| planner.bidder(constraints, job).weight()).collect();
        let mut offers = planner.all_offers(constraints, Rates::Mean);
        let best = knapsack::best(&offers);
        // The price is what the best split would lose with a little less.
        let less = PRICED * (1.0 - jobs.clone().map(|job| constraints.minimum(job)).sum::<f64>());
        offers.push(vec![Offer { amount: less.max(0.0), worth: 0.0 }]);
        let price = (best.worth - knapsack::best(&offers).worth).max(0.0) / less.max(f64::EPSILON);
        let equal = planner.equal_split(constraints).into_iter().zip(&offers);
        let equal: f64 = equal.map(|(amount, own)| polyline::at(own, amount).worth).sum();
        let lead = (1.0 - equal / best.worth).max(0.0);
        let (total, budget) = (weights.iter().sum::<f64>(), 1.0 / planner.first_budget);
        let failures: f64 = self.fills.iter().map(|fill| fill.failures).sum();
        for job in jobs.filter(|&job| weights[job] > 0.0) {
            let outlook = Outlook {
                best: best.amounts[job] * budget,
                weight: weights[job] / total,
                price: price / weights[job],
                lead,
                worth: best.worth / total,
                failures: failures - self.fills[job].failures,
            };
            let mut forecasts =
                at_whole_units(&self.planner.jobs[job].fit.forecasts, constraints, budget);
            self.add_bonus(job, outlook, &mut forecasts);
            self.planner.jobs[job].fit.forecasts = forecasts;
        }
    }

    fn add_bonus(&self, job: usize, outlook: Outlook, forecasts: &mut [Forecast]) {
        let (Outlook { best, weight, price, lead, worth, failures }, fill) =
            (outlook, &self.fills[job]);
        let (own, room) = (&self.planner.jobs[job], self.planner.room(self.planner.first_budget));
        let (estimate, trials) = (own.belief(), own.scope(room).trials);
        if estimate.samples < HOLD && is_on("equal share for a new job") {
            let worth = |amount: f64| NEW_WORTH * amount.min(room.share) / room.share;
            return forecasts.iter_mut().for_each(|own| own.optimistic = worth(own.amount));
        }
        let (fill_rate, held) = (self.fill_rates[self.guess], fill.held[self.guess]);
        let best_rate = estimate.rate(best);
        let future = (LEAST_FUTURE + FUTURE * self.steps) * f64::from(is_on("bonus for cliffs"));
        let seldom_misses = f64::from(self.is_cache && is_on("boost where a cache nearly fits"))
            * (worth - ROOMY).max(0.0);
        let future = future * (1.0 + NEARLY_FITS * lead * seldom_misses);
        let boost = |amount: f64| {
            // A scan that ended during a visit above an equal share would look like a cliff.
            let scan = if amount > NUDGE * room.share { estimate.samples / 2.0 } else { 0.0 };
            let is_loop =
                fill.failed_steps >= scan.max(SCAN).min(estimate.samples) && !own.is_down();
            let failing = (1.0 - estimate.rate(room.share)).powi(8);
            if is_loop && is_on("boost for a loop") {
                LOOP_BOOST
            } else {
                1.0 + LOW_RATE_BOOST * failing
            }
        };
        // The prior's slope alone lets a job with nearly all the trials outbid the others, and they
        // are worth too little to pay for a test of it. Such a test would empty a cache, though.
        let is_doubted = !self.is_cache && is_on("doubt of a dominant job");
        let doubt = if is_doubted { DOMINANT_DOUBT * libm::pow(weight, DOMINANCE) } else { 0.0 };
        // Drift can pass for a slope, so it takes a clear reason to leave the equal split.
        let pull = square((worth / RARE).min(1.0))
            * PULL
            * price
            * estimate.noise.excess(BLOCK as f64 * trials)
            / (1.0 + LEAD_RELIEF * lead);
        let pull = if is_on("pull toward the equal split") { pull / room.budget } else { 0.0 };
        let (mut prize, mut below) = (0.0, best);
        for forecast in forecasts {
            let Forecast { amount, mean: rate, deviation, .. } = *forecast;
            forecast.optimistic = rate - pull * (amount - room.share).abs();
            if (room.share / NUDGE..best.min(held / NUDGE)).contains(&amount) {
                forecast.optimistic += (doubt * deviation).min(best_rate - rate);
            } else if amount > best {
                // The loss in a step, if the others' curves are logarithmic.
                let (rest, taken) =
                    (NUDGE - best / room.budget, (amount.min(room.budget) - best) / room.budget);
                let loss =
                    (best_rate - rate - price * rest * libm::log(1.0 - taken / rest)).max(0.0);
                // There and back, the room is filled once by this job and once by the others.
                let own_failures = trials * (NUDGE - rate.midpoint(best_rate));
                let filling = ((amount - held).max(0.0) / own_failures
                    + (amount - best) / (failures + 1.0))
                    / fill_rate;
                let one_trial = f64::midpoint(rate * (1.0 - rate), best_rate * (1.0 - best_rate));
                let (white, _) = estimate.noise.variances(BLOCK as f64 * trials, one_trial);
                // As curves only rise, one short visit finds any cliff between the best amount and here.
                let (gap, (part, _)) = (1.0 - rate, estimate.grid.locate(below.midpoint(amount)));
                let unseen = 1.0
                    / square(
                        1.0 + RULE_OUT * estimate.regression.products[part][part] * square(gap),
                    );
                // A job that seldom fails is the likelier to be near the size at which all fits.
                let chance = unseen * log_width(below, amount) / (gap + NEARLY_ALL);
                (prize, below) = (prize + chance * (gap - loss).max(0.0), amount);
                let steps = HOLD + TELL * white * BLOCK as f64 / square(gap) + filling;
                // Where nothing fails, the steps are endless.
                forecast.optimistic += (boost(amount) * future * prize / steps).max(0.0);
            }
        }
    }
}

/// The forecasts at the whole units around each. Doubt of an amount between two could never be
/// resolved, so it would draw visits for ever. `budget` is in the forecasts' amounts.
fn at_whole_units(forecasts: &[Forecast], constraints: &Constraints, budget: f64) -> Vec<Forecast> {
    if constraints.unit == 0.0 {
        return forecasts.to_vec();
    }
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
