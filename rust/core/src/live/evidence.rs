//! Notices when a job's outcomes fit no cut-off, whatever the policy.

use serde::{Deserialize, Serialize};

use crate::learner::Sample;
use crate::policies::{chernoff_lower, chernoff_upper};

/// Each bound is wrong with probability at most e^-LEVEL, about 1e-13.
const LEVEL: f64 = 30.0;
/// A window ends at this many successes, or failures, and bounds the cut-off from both sides.
const WINDOW: f64 = 400.0;

/// Bounds on one cut-off from stretches of its outcomes, in the user's units. They cross only if
/// the cut-off has moved or the job has none.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Evidence {
    lower: f64,
    /// 1 / upper bound.
    upper_rate: f64,
    /// The successes since the last failure, and the total of their amounts.
    streak: (f64, f64),
    /// The successes and failures in this window, and the totals of their amounts: as given, and
    /// cut off at the largest failed one.
    window: (f64, f64, f64, f64),
    failed: f64,
}

impl Evidence {
    /// Returns whether the outcomes so far contradict the model.
    #[inline]
    pub fn observe(&mut self, Sample { amount, successes, trials }: Sample) -> bool {
        if amount == 0.0 {
            return false;
        }
        let (won, lost, given, safe) = &mut self.window;
        *safe += amount.min(self.failed) * trials;
        *given += amount * trials;
        (*won, *lost) = (*won + successes, *lost + (trials - successes));
        if won.max(*lost) >= WINDOW {
            self.lower = self.lower.max(chernoff_lower(*safe, *won, LEVEL));
            self.upper_rate = self.upper_rate.max(1.0 / chernoff_upper(*given, *won, LEVEL));
            self.window = Default::default();
        }

        let (length, total) = self.streak;
        if successes == trials {
            self.streak = (length + trials, total + amount * trials);
        } else {
            // n successes in a row have probability at most (mean amount / ν)^n.
            if length > LEVEL {
                self.upper_rate = self.upper_rate.max((length - LEVEL) / total);
            }
            self.streak = (0.0, 0.0);
            self.failed = self.failed.max(amount);
            self.lower = self.lower.max(amount);
        }
        self.lower * self.upper_rate > 1.0 + 1e-9
    }
}
