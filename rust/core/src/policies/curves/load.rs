//! How many trials a job makes in a step.

use serde::{Deserialize, Serialize};

use super::grid::square;
use super::noise::flush;

/// The steps that each mean spans.
const QUICK: f64 = 4.0;
const PRESENT: f64 = 100.0;
const USUAL: f64 = 2000.0;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Load {
    /// The mean since the load last shifted, and the mean over the long run.
    pub present: f64,
    pub usual: f64,
    pub reports: f64,
    since_shift: f64,
    quick: f64,
    last: f64,
    /// Taken from successive differences, which a shift hardly disturbs.
    variance: f64,
}

impl Load {
    /// Returns whether the load has shifted by more than its scatter explains.
    pub fn observe(&mut self, trials: f64) -> bool {
        self.reports += 1.0;
        self.since_shift += 1.0;
        let follow = |mean: f64, value: f64, span: f64| flush(mean + (value - mean) / span);
        self.quick = follow(self.quick, trials, self.reports.min(QUICK));
        self.present = follow(self.present, trials, self.since_shift.min(PRESENT));
        self.usual = follow(self.usual, trials, self.reports.min(USUAL));
        if self.reports > 1.0 {
            let span = (self.reports - 1.0).min(PRESENT);
            self.variance = follow(self.variance, 0.5 * square(trials - self.last), span);
        }
        self.last = trials;
        let scatter = 4.0 * (self.variance / (2.0 * QUICK - 1.0)).sqrt();
        let shifted = (self.quick - self.present).abs() > scatter + 0.25 * self.present.max(1.0);
        if shifted {
            (self.present, self.since_shift) = (self.quick, 1.0);
        }
        shifted
    }
}
