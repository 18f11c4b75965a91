//! What is shared out and what it is worth: jobs, responses, loads, units and the objective.

mod argument;
mod features;
pub mod jobs;
pub mod kaplan_meier;
pub mod load;
mod markov;
pub mod objective;
mod response;
pub mod units;

pub use argument::{Argument, shape_text};
pub use features::Features;
pub use jobs::{JobSettings, JobTable, Setting, Shares};
pub use markov::Markov;
pub use response::{BadPoint, Chance, Cutoff, RAMP, Response, Segment};
pub use units::Units;
