//! Reads the files that users bring. The engine does not depend on this crate.

pub mod compression;
pub mod tables;
pub mod traces;

use allotment_core::{Error, Interrupt, Result, ensure};
