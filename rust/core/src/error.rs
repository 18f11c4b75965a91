//! The one error type of the engine.

/// Why a call was refused. Each message names the cause and the fix.
#[derive(Debug, thiserror::Error, PartialEq)]
pub enum Error {
    /// The input breaks a rule or a limit.
    #[error("{0}")]
    Invalid(String),
    /// The caller asked for long work to stop.
    #[error("interrupted")]
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::Invalid`] with a formatted message unless the condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Invalid(format!($($message)+)));
        }
    };
}
