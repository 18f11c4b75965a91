//! What it is worth to try an amount other than the one that seems best.
//!
//! Each offer gets a bonus: what a visit there is expected to win later, for each step that the
//! visit takes. The knapsack then weighs that against what the visit costs now.

use super::belief::{Belief, cliff_room};
use super::grid::{add_scaled, square, times};
use super::job::Job;
use super::tuning::*;
use crate::planner::knapsack::Offer;

/// What is the same for all jobs at a review. Worth is a part of the worth of all trials.
pub struct Outlook {
    pub age: f64,
    /// The steps for which a split is usually held.
    pub hold: f64,
    pub share: f64,
    /// The guess at how jobs fill, and its gulp.
    pub guess: usize,
    pub gulp: f64,
    /// The failures of all jobs in a step.
    pub failures: f64,
    /// What the last of the budget is worth, for each whole budget.
    pub price: f64,
    /// How far the best split is ahead of the equal one. Only a policy that is ahead explores boldly.
    pub lead: f64,
    /// The success rate of the best split, over all trials.
    pub rate: f64,
}

impl Outlook {
    /// Adds the bonus to a job's offers, which rise in amount.
    pub fn add_bonus(&self, job: &Job, belief: &Belief, weight: f64, offers: &mut [Offer]) {
        let (home, held, trials) = (job.home, job.fill.held[self.guess], job.traffic.trials);
        let home_rate = job.curve.rate(home);
        let others_inflow = self.gulp * ((self.failures - job.traffic.failures).max(0.0) + 1.0);
        let future = LEAST_FUTURE + FUTURE * self.age;
        let failing = square(square(square(1.0 - job.curve.rate(self.share))));
        let boost = |amount: f64| {
            let lull = if amount > NUDGE * self.share { LULL * job.traffic.reports } else { 0.0 };
            if job.traffic.is_barren(DROUGHT.max(lull)) { BARREN } else { 1.0 + LOW * failing }
        };
        let cliff_future = (LEAST_JUMP + JUMP * self.age) * (1.0 + FAR_BOLD * self.lead);
        // Drift can pass for a slope, so it takes a clear reason to leave the equal split.
        let excess = job.curve.noise.excess(BLOCK as f64 * trials);
        let common = square((self.rate / RARE).min(1.0));
        let pull = PULL * self.price * excess * common / (1.0 + CALM * self.lead);

        // The covariance of each part with the rise from home to each knot.
        let (mut sum, mut links) = (
            times(&belief.covariance, &job.curve.grid.cover(home)).map(|link| -link),
            belief.covariance,
        );
        for row in &mut links {
            add_scaled(&mut sum, 1.0, row);
            *row = sum;
        }
        let (mut prize, mut below) = (0.0, home);
        for Offer { amount, worth } in offers {
            let (amount, rate, (part, risen)) =
                (*amount, job.curve.rate(*amount), job.curve.grid.locate(*amount));
            let mut link = links[part - 1];
            add_scaled(&mut link, risen, &belief.covariance[part]);
            let variance =
                (job.curve.grid.rate(&link, amount) - job.curve.grid.rate(&link, home)).max(1e-12);

            // The loss in a step, in this job's rate, if the others' curves are logarithmic.
            let rest = NUDGE - home;
            let others_lose = -self.price * rest * libm::log(1.0 - (amount - home) / rest);
            let loss = (home_rate - rate + others_lose / weight).max(0.0);
            let inflow = self.gulp * trials * (NUDGE - 0.5 * (rate + home_rate));
            // There and back, the room is filled once by this job and once by the others.
            let filling = (amount - held).max(home - amount).max(0.0) / inflow
                + (amount - home).abs() / others_inflow;
            let one_trial = 0.5 * (rate * (1.0 - rate) + home_rate * (1.0 - home_rate));
            let (white, drift) = job.curve.noise.variances(BLOCK as f64 * trials, one_trial);
            let noise = 2.0 * white * BLOCK as f64 / self.hold + DRIFT_PART * drift;

            // The knowledge gradient (Frazier, Powell and Dayanik, 2008): enough visits to tell
            // would shift the estimate, and a shift beyond the loss is a gain.
            let visits = (PATIENCE * noise / variance).max(1.0);
            let shift = variance / (variance + noise / visits).sqrt();
            let gain = TAIL_HEIGHT * shift * libm::exp(-TAIL * loss / shift);
            let mut bonus = future * gain / (visits * (self.hold + filling));

            // A rare large cliff hardly shows in a variance. As curves only rise, one short visit
            // finds any that lies between home and here.
            if amount > home {
                let (gap, (part, _)) = (1.0 - rate, job.curve.grid.locate(0.5 * (below + amount)));
                let unseen = 1.0
                    / square(1.0 + RULE_OUT * job.curve.record.products[part][part] * square(gap));
                // A job that seldom fails is the likelier to be near the size at which all fits.
                let chance = unseen * cliff_room(below, amount, self.share)
                    / (gap + NEARLY_ALL + SPARSE / trials);
                prize += chance * (gap - loss).max(0.0);
                let steps = HOLD + TELL * noise * self.hold / square(gap + 1e-3) + filling;
                (bonus, below) = (bonus + boost(amount) * cliff_future * prize / steps, amount);
            }
            if bonus.is_finite() {
                *worth += weight * bonus - pull * (amount - self.share).abs();
            }
        }
    }
}
