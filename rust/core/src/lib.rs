//! The engine of allotment. Inside it the budget is always 1; units are converted at the edge.

pub mod cache;
pub mod error;
pub mod learner;
pub mod logs;
pub mod policies;
pub mod random;

pub use error::{Error, Result};
