//! Logs of past outcomes, and the cut-offs that fit them.

mod cells;
mod pace;
pub mod table;

pub use pace::Pace;
