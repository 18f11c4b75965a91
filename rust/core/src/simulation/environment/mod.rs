//! The jobs' outcomes, and the regret of a split.

mod jobs;
mod outcomes;

pub use jobs::{Jobs, Other, shortfall};
pub use outcomes::{Outcomes, Turn, multiplier, successes};
