//! Logs of past outcomes, and the cut-offs, curves and requests that fit them.

mod band;
mod broken_line;
mod curve;
mod exponent;
mod isotonic;
mod jobs;
mod likelihood;
mod log;
mod needs;
mod outage;
mod peaks;
pub mod requests;
mod verdict;

pub use curve::FittedCurve;
pub use exponent::load_exponents;
pub use jobs::{JobFit, SortedLog, top_up};
pub use log::LogColumns;
pub use outage::Outage;
pub use verdict::Verdict;

/// Outcomes of one job at one amount: a row of the log, or several added up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Counts {
    amount: f64,
    successes: f64,
    failures: f64,
}

impl Counts {
    /// The outcomes of all of `points`, at the amount of the first.
    fn total(points: &[Self]) -> Self {
        let mut total = points[0];
        points[1..].iter().for_each(|point| total.add(point));
        total
    }

    /// One point for each amount among the sorted `rows`.
    fn pooled(rows: &[Self]) -> Vec<Self> {
        rows.chunk_by(|a, b| a.amount == b.amount).map(Self::total).collect()
    }

    fn add(&mut self, other: &Self) {
        self.successes += other.successes;
        self.failures += other.failures;
    }

    fn trials(&self) -> f64 {
        self.successes + self.failures
    }

    fn rate(&self) -> f64 {
        self.successes / self.trials()
    }
}
