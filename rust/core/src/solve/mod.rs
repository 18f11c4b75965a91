//! Curves in, a split out. Nothing here learns, or knows where a curve came from.

pub mod exact;
pub mod fair;
pub mod knapsack;
pub mod polyline;
pub mod spread;
pub mod turns;
mod units;
