//! The engine of allotment. Inside it the budget is always 1; units are converted at the edge.

mod ablation;
pub mod atomic;
pub mod batch;
pub mod cache;
pub mod engine;
pub mod error;
pub mod fingerprint;
pub mod fitting;
mod interrupt;
mod isotonic;
pub mod lanes;
pub mod learner;
pub mod live;
mod migrate;
pub mod model;
pub mod planner;
pub mod policies;
pub mod problem;
pub mod random;
pub mod recorded;
pub mod simulation;
pub mod solve;

pub use error::{Error, Result, counted};
pub use interrupt::Interrupt;
