//! Request traces, and their replay through LRU partitions.
//!
//! An LRU partition always holds the most recently used keys, however it was resized. So a request
//! hits if its reuse distance is at most the number of entries held, and no keys need be stored.

mod fixed;
mod keys;
mod replay;
mod schedule;
mod trace;

pub use fixed::FixedSplit;
pub use keys::Keys;
pub use replay::{MAX_CAPACITY, Replay, Workload};
pub use schedule::{MAX_STEPS, MAX_TENANTS, Schedule};
pub use trace::Trace;
