//! A user's rule, which Python has recorded as a list of terms. The list is data: it is checked,
//! turned into instructions, and played by a [`Machine`], in the layouts that the engine has.
//!
//! Arithmetic and square roots give NumPy's bits, as no operation is fused or reordered.

mod block;
mod compile;
mod interpret;
mod machine;
mod panel;
mod program;
mod row;

pub use block::RecordedBlock;
pub use compile::Code;
pub use machine::BadRequest;
use machine::Machine;
pub use panel::RecordedPanel;
pub use program::{MOST_FIELDS, MOST_TERMS, Settings};
pub use row::RecordedRow;
