//! Logs of past outcomes, and the cut-offs that fit them.

pub mod cells;
pub mod fit;
mod likelihood;
pub mod table;
mod verdict;

pub use verdict::Verdict;

/// All the outcomes of one job at one amount.
#[derive(Clone, Copy, Debug, Default)]
struct Point {
    amount: f64,
    successes: f64,
    failures: f64,
}
