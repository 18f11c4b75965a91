//! The one error type of the engine.

/// Why a call was refused.
#[derive(Debug, thiserror::Error, PartialEq)]
pub enum Error {
    /// The input breaks a rule or a limit.
    #[error("{}", .0.reason)]
    Invalid(Box<Fault>),
    /// The caller asked for long work to stop.
    #[error("interrupted")]
    Interrupted,
}

/// What is wrong with some input, and where.
#[derive(Debug, PartialEq)]
pub struct Fault {
    /// Names the cause and the fix, and the job if there is one, but not the line.
    pub reason: String,
    pub job: Option<String>,
    /// Counted from 1.
    pub line: Option<usize>,
}

impl Error {
    #[cold]
    pub fn invalid(reason: impl Into<String>) -> Self {
        Self::Invalid(Box::new(Fault { reason: reason.into(), job: None, line: None }))
    }

    pub fn of_job(mut self, name: &str) -> Self {
        if let Self::Invalid(fault) = &mut self {
            fault.job = Some(name.into());
        }
        self
    }

    pub fn at_line(mut self, line: usize) -> Self {
        if let Self::Invalid(fault) = &mut self {
            fault.line = Some(line);
        }
        self
    }
}

pub type Result<T> = std::result::Result<T, Error>;

/// A count for a message, with commas between its thousands.
pub fn counted(count: usize) -> String {
    match count / 1000 {
        0 => count.to_string(),
        thousands => format!("{},{:03}", counted(thousands), count % 1000),
    }
}

/// Returns [`Error::Invalid`] with a formatted message unless the condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::invalid(format!($($message)+)));
        }
    };
}
