//! Every older format of saved state, and its way to the present one.

mod batch;
mod curves;
mod planner;
mod robust;
mod thompson;
mod version1;
pub(crate) mod version2;

use serde_json::Value;

use crate::Result;
use crate::learner::parse_state;
use crate::live::saved::schema;

/// The allocator's part of a file of an older version.
pub(crate) fn allocator(state: Value, version: u64) -> Result<schema::Allocator> {
    let second = match version {
        1 => parse_state(state).map(version1::Allocator::migrate),
        2 => parse_state(state),
        _ => return parse_state(state),
    };
    second.map(version2::Allocator::migrate)
}

/// The learner's part, as the policy of that name would save it today.
pub(crate) fn learner(policy: &str, state: Value, version: u64) -> Result<Value> {
    match (policy, version) {
        ("thompson", 1) => thompson::migrate(state),
        ("curves", _) => curves::migrate(state, version),
        ("robust", _) => robust::migrate(state, version),
        _ => Ok(state),
    }
}
