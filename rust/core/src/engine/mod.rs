//! Runs a [`Rule`], the arithmetic of a policy for one job, in one of three layouts. A [`Block`]
//! has a run in each lane, and a [`Row`] has one run with a job in each lane. A [`Panel`] has
//! either, for outcomes that are late or counted and for jobs under load. All give the same bits,
//! because every sum over jobs is exact and so does not depend on their order.

mod block;
pub mod fill;
mod order;
mod panel;
mod row;
mod rule;
mod saved;
mod shape;

pub use block::Block;
pub use order::Order;
pub(crate) use order::Slotted;
pub use panel::{Panel, RulePanel};
pub use row::Row;
pub(crate) use rule::job_state;
pub use rule::{Clock, Fields, Heard, Outcome, Rule};
pub use shape::Shape;
