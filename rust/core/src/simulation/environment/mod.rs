//! The jobs' outcomes, and the regret of a split.

mod jobs;
mod luck;

pub use jobs::{Jobs, Other, shortfall};
pub use luck::{Luck, Turn, multiplier, successes};
