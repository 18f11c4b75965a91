//! Request traces, and their replay through LRU partitions.
//!
//! An LRU partition always holds the most recently used keys, however it was resized. So a request
//! hits if its reuse distance is at most the number of entries held, and no keys need be stored.

mod fixed;
mod keys;
mod replay;
mod trace;

pub use fixed::Fixed;
pub use keys::{Keys, MAX_REQUESTS};
pub use replay::{Load, Outcome, Workload};
pub use trace::Trace;

use crate::{Error, Result};

/// Asked often during long work; true ends it with [`Error::Interrupted`].
pub type Stop<'a> = &'a mut dyn FnMut() -> bool;

/// Asks `stop` once in 4,096 turns of a tight loop.
fn poll(turn: usize, stop: Stop) -> Result<()> {
    if turn.is_multiple_of(4096) && stop() { Err(Error::Interrupted) } else { Ok(()) }
}
