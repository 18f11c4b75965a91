//! Version 1 of the format, and its migration to the next.

use serde::Deserialize;

use super::version2;
use crate::policies::Policy;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Allocator {
    policy: Policy,
    seed: u64,
    units: Units,
    first_budget: f64,
    default_minimum: f64,
    jobs: Vec<Job>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Units {
    budget: f64,
    unit: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Job {
    name: String,
    minimum: f64,
    /// An amount and its share of the budget.
    pending: Option<(f64, f64)>,
    evidence: Watch,
    warned: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Watch {
    lower: f64,
    upper_rate: f64,
    streak: (f64, f64),
    /// Successes, failures, amounts and safe amounts.
    window: (f64, f64, f64, f64),
    failed: f64,
}

impl Allocator {
    pub fn migrate(self) -> version2::Allocator {
        let Self { policy, seed, units, first_budget, default_minimum, jobs } = self;
        let (Units { budget, unit }, jobs) = (units, jobs.into_iter().map(Job::migrate).collect());
        version2::Allocator { policy, seed, budget, unit, first_budget, default_minimum, jobs }
    }
}

impl Job {
    fn migrate(self) -> version2::Job {
        let Watch { lower, upper_rate, streak, window, failed } = self.evidence;
        let (successes, failures, amounts, safe_amounts) = window;
        let watch = version2::Watch {
            // They were not counted. Many make the tests cautious, as they would be by then.
            reports: 1 << 16,
            lower,
            inverse_upper: upper_rate,
            failed,
            window: (successes + failures, amounts),
            successes,
            safe_amounts,
            streak,
            ..Default::default()
        };
        version2::Job {
            name: self.name,
            minimum: self.minimum,
            value: 1.0,
            amount: self.pending.map_or(0.0, |(amount, _)| amount),
            pending_share: self.pending.map(|(_, share)| share),
            warned: self.warned,
            watch: (amounts + streak.0 + failed > 0.0).then_some(watch),
        }
    }
}
