//! Job files, logs and tables of loads, as people, spreadsheets and schedulers save them.
//!
//! Bytes become [`text::Lines`], then [`rows::Rows`], which CSV traces share. [`header`] finds the
//! columns, [`table`] collects their cells, and [`job_file`] and [`log`] say what they must hold.
//! Each kind of cell has one reader, which the flags in [`typed`] share: `cells` for numbers,
//! `units` and `durations` for amounts, and `outcomes`. `scheduler` knows Slurm and Nextflow.

mod arff;
mod cells;
mod code_page;
mod counters;
mod durations;
pub mod header;
pub mod job_file;
pub mod loads;
pub mod log;
mod log_rows;
mod numbers;
mod outcomes;
pub mod rows;
mod scale;
mod scheduler;
mod sheet;
pub mod table;
pub mod text;
pub mod typed;
mod units;
mod usage;

pub use cells::{certain_number, is_missing, is_number};

/// A user's text in quotes, short and on one line, for a message.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("'{}...'", text[..end].escape_debug()),
        None => format!("'{}'", text.escape_debug()),
    }
}
