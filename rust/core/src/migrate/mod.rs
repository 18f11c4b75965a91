//! Every older format of saved state, and its way to the present one.

mod batch;
mod curves;
mod robust;
mod thompson;
mod version1;
pub(crate) mod version2;

use serde_json::Value;

use crate::learner::{Learner, parse_state};
use crate::live::saved::schema;
use crate::planner::is_moderate;
use crate::{Result, ensure};

/// The allocator's part of a file of version 1 or 2.
pub(crate) fn allocator(state: Value, version: u64) -> Result<schema::Allocator> {
    let second = match version {
        1 => parse_state(state).map(version1::Allocator::migrate),
        _ => parse_state(state),
    };
    second.map(version2::Allocator::migrate)
}

/// The learner's part, as the policy of that name would save it today.
pub(crate) fn learner(policy: &str, state: Value, version: u64) -> Result<Value> {
    let has_planner = matches!(policy, "curves" | "robust");
    ensure!(!has_planner || is_moderate(&state), "a number is impossibly large");
    match (policy, version) {
        ("thompson", 1) => thompson::migrate(state),
        ("curves", _) => Ok(curves::migrate(state, version)?.save()),
        ("robust", _) => Ok(robust::migrate(state)?.save()),
        _ => Ok(state),
    }
}
