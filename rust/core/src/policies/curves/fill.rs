//! What a job really holds, when room that it is given must first be filled.
//!
//! A cache gains one entry a miss, and its hit ratio follows what it holds. How much of the budget
//! a failure fills, the *fill rate*, is not known. So every job is followed under each of several
//! guesses, and the one in use is that under which rates best follow the amounts held.

use serde::{Deserialize, Serialize};

use super::grid::{flush, square};
use super::tuning::*;
use crate::ablation::is_on;
use crate::learner::Sample;

pub const GUESSES: usize = 16;
/// The guess that a job has its amount at once, as most things but caches do.
pub const AT_ONCE: usize = 0;
/// The guess that a failure fills one unit, as in a cache that is measured in entries.
const ONE_UNIT: usize = 1;

/// One number a guess.
pub type Guesses = [f64; GUESSES];

/// A fill rate that fills any amount in no time.
const BOUNDLESS: f64 = 1e30;

/// The fill rate of each guess, before the unit is known.
pub fn fill_rates() -> Guesses {
    let rung = |guess: usize| LARGEST_FILL_RATE / libm::pow(FILL_RATE_RATIO, (guess - 2) as f64);
    std::array::from_fn(|guess| if guess <= ONE_UNIT { BOUNDLESS } else { rung(guess) })
}

pub fn set_unit(fill_rates: &mut Guesses, unit: f64) {
    fill_rates[ONE_UNIT] = if unit > 0.0 { unit } else { BOUNDLESS };
}

/// The guess that the jobs bear out best.
pub fn likeliest(fills: &[Fill], fill_rates: &Guesses) -> usize {
    let mut scores: Guesses =
        std::array::from_fn(|guess| fills.iter().map(|fill| fill.score(guess)).sum());
    let (jobs, trials) = (fills.len() as f64, fills.iter().map(|fill| fill.trials).sum::<f64>());
    // Single outcomes do not come from a cache, and nor does a fill that would never end.
    let is_possible = |guess: &usize| {
        *guess == AT_ONCE
            || is_on("filling")
                && (trials == 0.0
                    || trials > jobs && fill_rates[*guess] * trials * SLOWEST_FILL > 1.0)
    };
    scores[AT_ONCE] += HEAD_START;
    if fill_rates[ONE_UNIT] <= 1.0 {
        scores[ONE_UNIT] = UNIT_FAVOUR * (scores[ONE_UNIT] + UNIT_FAVOUR * HEAD_START);
    }
    (0..GUESSES).filter(is_possible).max_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap_or(0)
}

/// One job under every guess, with a regression of changes in its rate on changes in what it holds.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fill {
    pub held: Guesses,
    /// Means over the last few steps, from which the changes are taken.
    pub recent_held: Guesses,
    pub recent_rate: f64,
    /// The sums of the regression.
    pub held_squares: Guesses,
    pub products: Guesses,
    pub rate_squares: f64,
    pub samples: f64,
    /// The trials of its last step that had any, and about the most failures of a recent one.
    pub trials: f64,
    pub failures: f64,
    /// The steps that have had no report, and those with trials since its last success.
    pub unreported: f64,
    pub failed_steps: f64,
}

impl Fill {
    /// Returns the mean amount held during the step. Shrinking takes no time. The rate of a job that
    /// `is_down` says nothing of what it holds.
    pub fn observe(&mut self, sample: Sample, fill_rates: &Guesses, is_down: bool) -> Guesses {
        let failures = sample.trials - sample.successes + 1e-9;
        let means: Guesses = std::array::from_fn(|guess| {
            let (before, inflow) =
                (self.held[guess].min(sample.amount), fill_rates[guess] * failures);
            self.held[guess] = sample.amount.min(before + inflow);
            self.held[guess] - square(self.held[guess] - before) / (2.0 * inflow)
        });
        self.failures = flush(failures.max(self.failures + (failures - self.failures) / RECENT));
        self.unreported = (self.unreported - 1.0).max(0.0);
        if sample.trials > 0.0 {
            self.failed_steps = if sample.successes > 0.0 { 0.0 } else { self.failed_steps + 1.0 };
            self.trials = sample.trials;
            if !is_down {
                self.regress(&means, sample.successes / sample.trials);
            }
        }
        means
    }

    /// The most room that it could have filled by the end of this step.
    pub fn usable(&self, guess: usize, fill_rates: &Guesses) -> f64 {
        let inflow = HEADROOM * fill_rates[guess] * (self.failures + 1.0) * self.unreported;
        if self.samples == 0.0 { f64::INFINITY } else { self.held[guess] + inflow }
    }

    pub fn is_valid(&self) -> bool {
        self.held.iter().chain([&self.trials, &self.failures, &self.unreported]).all(|&n| n >= 0.0)
    }

    fn regress(&mut self, held: &Guesses, rate: f64) {
        if self.samples == 0.0 {
            (self.recent_held, self.recent_rate) = (*held, rate);
        }
        let (kept, rise) = (1.0 - 1.0 / FILL_RATE_MEMORY, rate - self.recent_rate);
        for (guess, (held, recent)) in held.iter().zip(&mut self.recent_held).enumerate() {
            let growth = (held - *recent) / (held + *recent + 1e-12);
            *recent = flush(*recent + (held - *recent) / RECENT);
            self.held_squares[guess] = flush(kept * self.held_squares[guess] + square(growth));
            self.products[guess] = flush(kept * self.products[guess] + growth * rise);
        }
        self.recent_rate = flush(self.recent_rate + rise / RECENT);
        self.rate_squares = flush(kept * self.rate_squares + square(rise));
        self.samples = kept * self.samples + 1.0;
    }

    /// How much of the changes in the rate a guess explains, in variances of one change.
    fn score(&self, guess: usize) -> f64 {
        let explained = square(self.products[guess].max(0.0)) / (self.held_squares[guess] + 1e-9);
        self.samples * explained / (self.rate_squares + 1e-9)
    }
}
