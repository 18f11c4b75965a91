//! Finds the best split of some worths: at once, fairly, or in turns.

pub mod fair;
pub mod knapsack;
pub mod polyline;
pub mod turns;
