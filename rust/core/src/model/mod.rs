//! What is shared out and what it is worth: jobs, responses, loads, units and the objective.

pub mod kaplan_meier;
pub mod load;
mod markov;
pub mod objective;
mod response;
pub mod units;

pub use markov::Markov;
pub use response::{BadPoint, Chance, Cutoff, RAMP, Response, Segment};
pub use units::Units;
