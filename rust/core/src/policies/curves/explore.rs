//! What it is worth to try an amount other than the one that seems best.
//!
//! Each amount gets a bonus: what a visit there is expected to win later, for each step that the
//! visit takes. The planner then weighs that against what the visit costs now.

use super::estimate::Estimate;
use super::fill::AT_ONCE;
use super::grid::{add_scaled, square, times};
use super::posterior::{Gaussian, cliff_room};
use super::tuning::*;
use super::{Curves, usual_hold};
use crate::ablation::is_on;
use crate::planner::belief::{Forecast, Outlook, Scope};

pub fn add_bonus(
    curves: &Curves,
    job: usize,
    estimate: &Estimate,
    (scope, outlook): (&Scope, &Outlook),
    forecasts: &mut [Forecast],
) {
    let &Scope { share, trials, .. } = scope;
    let &Outlook { best, weight, price, budget, worth, lead } = outlook;
    if estimate.samples < HOLD {
        forecasts
            .iter_mut()
            .for_each(|own| own.optimistic = NEW_WORTH * own.amount.min(share) / share);
        return;
    }
    let (fill, fill_rate) = (&curves.fills[job], curves.fill_rates[curves.guess]);
    let (held, hold, best_rate) =
        (fill.held[curves.guess], usual_hold(curves.steps), estimate.rate(best));
    let others_inflow = fill_rate * ((curves.failures - fill.failures).max(0.0) + 1.0);
    let future = (LEAST_FUTURE + FUTURE * curves.steps) * f64::from(is_on("bonus for doubt"));
    let is_cache = curves.guess != AT_ONCE && is_on("boost where a cache nearly fits");
    let seldom_misses = f64::from(is_cache) * (worth - ROOMY).max(0.0);
    let cliff_future = (LEAST_JUMP + JUMP * curves.steps)
        * (1.0 + NEARLY_FITS * lead * seldom_misses)
        * f64::from(is_on("bonus for cliffs"));
    let failing = square(square(square(1.0 - estimate.rate(share))));
    let boost = |amount: f64| {
        let lull = if amount > NUDGE * share { LULL * estimate.samples } else { 0.0 };
        let never_succeeds = fill.failed_steps >= FAILED_STEPS.max(lull).min(estimate.samples)
            && fill.failed_steps * trials >= FAILED_TRIALS;
        if never_succeeds { NO_SUCCESS_BOOST } else { 1.0 + LOW_RATE_BOOST * failing }
    };
    // Drift can pass for a slope, so it takes a clear reason to leave the equal split.
    let excess = estimate.noise.excess(BLOCK as f64 * trials);
    let common = square((worth / RARE).min(1.0));
    let pull = PULL * price * excess * common / (1.0 + LEAD_RELIEF * lead);
    let pull = if is_on("pull toward the equal split") { pull } else { 0.0 };
    // The prior's slope alone lets a job with nearly all the trials outbid the others, and they are
    // worth too little to pay for a test of it. Such a test would empty a cache, though.
    let is_doubted = !estimate.is_cache && is_on("doubt of a dominant job");
    let doubt = if is_doubted { DOMINANT_DOUBT * libm::pow(weight, DOMINANCE) } else { 0.0 };

    // The covariance of each part with the rise from the best amount to each knot.
    let covariance = Gaussian::new(&estimate.regression, &estimate.sites).covariance;
    let (mut sum, mut links) =
        (times(&covariance, &estimate.grid.cover(best)).map(|link| -link), covariance);
    for row in &mut links {
        add_scaled(&mut sum, 1.0, row);
        *row = sum;
    }
    let (mut prize, mut below) = (0.0, best);
    for forecast in forecasts {
        let (amount, rate) = (forecast.amount, forecast.mean);
        let (part, risen) = estimate.grid.locate(amount);
        let mut link = links[part - 1];
        add_scaled(&mut link, risen, &covariance[part]);
        let variance =
            (estimate.grid.rate(&link, amount) - estimate.grid.rate(&link, best)).max(1e-12);

        // The loss in a step, in this job's rate, if the others' curves are logarithmic.
        let rest = NUDGE - best / budget;
        let others_lose =
            -price * rest * libm::log(1.0 - (amount.min(budget) - best) / budget / rest);
        let loss = (best_rate - rate + others_lose / weight).max(0.0);
        let inflow = fill_rate * trials * (NUDGE - 0.5 * (rate + best_rate));
        // There and back, the room is filled once by this job and once by the others.
        let filling = (amount - held).max(best - amount).max(0.0) / inflow
            + (amount - best).abs() / others_inflow;
        let one_trial = 0.5 * (rate * (1.0 - rate) + best_rate * (1.0 - best_rate));
        let (white, drift) = estimate.noise.variances(BLOCK as f64 * trials, one_trial);
        let noise = 2.0 * white * BLOCK as f64 / hold + DRIFT_PART * drift;

        // The knowledge gradient (Frazier, Powell and Dayanik, 2008): enough visits to tell
        // would shift the estimate, and a shift beyond the loss is a gain.
        let visits = (PATIENCE * noise / variance).max(1.0);
        let shift = variance / (variance + noise / visits).sqrt();
        let gain = TAIL_HEIGHT * shift * libm::exp(-TAIL * loss / shift);
        let mut bonus = future * gain / (visits * (hold + filling));

        // A rare large cliff hardly shows in a variance. As curves only rise, one short visit
        // finds any that lies between the best amount and here.
        if amount > best {
            let (gap, (part, _)) = (1.0 - rate, estimate.grid.locate(0.5 * (below + amount)));
            let unseen = 1.0
                / square(1.0 + RULE_OUT * estimate.regression.products[part][part] * square(gap));
            // A job that seldom fails is the likelier to be near the size at which all fits.
            let chance =
                unseen * cliff_room(below, amount, share) / (gap + NEARLY_ALL + SPARSE / trials);
            prize += chance * (gap - loss).max(0.0);
            let steps = HOLD + TELL * noise * hold / square(gap + 1e-3) + filling;
            (bonus, below) = (bonus + boost(amount) * cliff_future * prize / steps, amount);
        }
        if (share / NUDGE..best.min(held / NUDGE)).contains(&amount) {
            bonus += (doubt * variance.sqrt()).min(best_rate - rate);
        }
        if bonus.is_finite() {
            forecast.optimistic = rate + bonus - pull * (amount - share).abs() / (budget * weight);
        }
    }
}
