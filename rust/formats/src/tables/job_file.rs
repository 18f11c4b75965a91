//! Job files: a cut-off for each job, or the points of each job's response.

use super::cells::from_percent;
use super::header::{Column, Content};
use super::quoted;
use super::table::ParsedTable;
use super::text::Pieces;
use crate::{Interrupt, Result};
use allotment_core::model::Response;

pub(super) const AMOUNT_HEADINGS: [&str; 4] = ["amount", "amounts", "allocation", "allocated"];

pub enum ListedJobs {
    Cutoffs(Vec<f64>),
    Responses(Vec<Response>),
}

pub struct JobFile {
    pub names: Vec<String>,
    pub jobs: ListedJobs,
    /// What a success of each job is worth, if the file says.
    pub values: Option<Vec<f64>>,
    /// The rate that each job is to reach, if the file has a column for that.
    pub targets: Option<Vec<Option<f64>>>,
    /// In the unit of the amounts.
    pub budget: f64,
    pub warnings: Vec<String>,
}

/// Reads a job file, and the budget that goes with it, which may have a unit.
pub fn read(pieces: Pieces, budget: &str, interrupt: &mut Interrupt) -> Result<JobFile> {
    let names = ["name", "job", "job name", "names", "jobs", "tenant", "job id"];
    let rates =
        ["rate", "rates", "success rate", "hit rate", "hit ratio", "rate percent", "rate pct"];
    let name = Column::new("name", Content::Text, &names);
    let cutoff = Column::new("cut-off", Content::Amount, &["cutoff", "cutoffs", "nu", "ν"]);
    let amount = Column::new("amount", Content::Amount, &AMOUNT_HEADINGS);
    let rate = Column::new("rate", Content::Rate, &rates);
    let value = Column::new("value", Content::Value, &["value", "values"]).optional();
    let targets = ["target", "targets", "target rate", "target percent", "target pct"];
    let target = Column::new("target", Content::Target, &targets).optional();
    let layouts = [
        &[name.clone(), cutoff, value.clone(), target.clone()][..],
        &[name, amount, rate, value, target],
    ];
    let hint = " (a job file has name and cutoff, or name, amount and rate)";
    let mut table = ParsedTable::read(pieces, &layouts, hint, interrupt)?;
    let budget = table.convert(Some(budget), interrupt)?.unwrap_or_default();
    let jobs = match table.columns[0].label {
        "cut-off" => ListedJobs::Cutoffs(cutoffs(&table)?),
        _ => ListedJobs::Responses(responses(&mut table, interrupt)?),
    };
    let values = job_values(&mut table)?;
    let targets = job_targets(&mut table)?;
    Ok(JobFile { names: table.names, jobs, values, targets, budget, warnings: table.warnings })
}

fn cutoffs(table: &ParsedTable) -> Result<Vec<f64>> {
    table.require(0, |_, cutoff| cutoff > 0.0, "write a positive number, or inf")?;
    // Jobs are numbered as they first appear, so a repeat is the first row out of step.
    if let Some(row) = (0..table.jobs.len()).find(|&row| table.jobs[row] as usize != row) {
        let (name, first) = (quoted(table.name(row)), table.place(table.jobs[row] as usize));
        let why = format!("the name {name} is repeated from {first}: give each job its own name");
        return Err(table.at(row, why));
    }
    Ok(table.columns[0].values.clone())
}

fn responses(table: &mut ParsedTable, interrupt: &mut Interrupt) -> Result<Vec<Response>> {
    table.require(0, |_, amount| !amount.is_nan(), "write a number, or delete the row")?;
    take_bare_percentages(table, 1);
    let fix = "write a number from 0 to 1, or a percentage up to 100%";
    table.require(1, |_, rate| (0.0..=1.0).contains(&rate), fix)?;
    table.warn_of_lookalikes();
    let mut rows_of = vec![Vec::new(); table.names.len()];
    table.jobs.iter().enumerate().for_each(|(row, &job)| rows_of[job as usize].push(row));
    let response = |rows: Vec<usize>| {
        interrupt.advance(rows.len())?;
        let [amounts, rates] = [0, 1].map(|column| {
            rows.iter().map(|&row| table.columns[column].values[row]).collect::<Vec<_>>()
        });
        Response::new(&amounts, &rates).map_err(|bad| {
            let row = rows[bad.point];
            table.at(row, format!("for job {}, {}", quoted(table.name(row)), bad.reason))
        })
    };
    rows_of.into_iter().map(response).collect()
}

/// Rates such as 50 and 90, with no fraction among them, can hardly be anything but percentages.
fn take_bare_percentages(table: &mut ParsedTable, column: usize) {
    /// A greatest rate below this is as likely a slip.
    const LEAST_TOP: f64 = 10.0;
    let rates = &mut table.columns[column];
    let could_be = |rate: &f64| *rate == 0.0 || rate.is_nan() || (1.0..=100.0).contains(rate);
    if !rates.has_percentages
        && rates.values.iter().all(could_be)
        && rates.values.iter().any(|&rate| rate >= LEAST_TOP)
    {
        rates.values.iter_mut().for_each(|rate| *rate = from_percent(*rate));
        let label = rates.label;
        let why = format!("the {label}s are above 1, so they are taken as percentages");
        table.warnings.push(format!("{why}: head the column '{label} (%)' to say so"));
    }
}

/// A job with no value has the value 1.
fn job_values(table: &mut ParsedTable) -> Result<Option<Vec<f64>>> {
    let Some(column) = numeric(table, "value", "a plain number, or nothing for 1")? else {
        return Ok(None);
    };
    let is_valid = |_, value: f64| value.is_nan() || (0.0..=1e100).contains(&value);
    table.require(column, is_valid, "write a number from 0 to 1e100")?;
    Ok(Some(one_a_job(table, column)?.into_iter().map(|value| value.unwrap_or(1.0)).collect()))
}

fn job_targets(table: &mut ParsedTable) -> Result<Option<Vec<Option<f64>>>> {
    const WANTED: &str = "a rate over 0 and up to 1, a percentage, or nothing for no target";
    let Some(column) = numeric(table, "target", WANTED)? else { return Ok(None) };
    take_bare_percentages(table, column);
    let is_valid = |_, target: f64| target.is_nan() || (target > 0.0 && target <= 1.0);
    table.require(column, is_valid, &format!("write {WANTED}"))?;
    one_a_job(table, column).map(Some)
}

/// Finds an optional column. One that has only words holds something else, and is ignored.
fn numeric(table: &mut ParsedTable, label: &str, wanted: &str) -> Result<Option<usize>> {
    let Some(column) = table.find(label) else { return Ok(None) };
    let Some((row, word)) = table.columns[column].first_word.take() else {
        return Ok(Some(column));
    };
    if table.columns[column].values.iter().any(|value| !value.is_nan()) {
        return Err(table.refuse(row, label, &format!("{word}: write {wanted}")));
    }
    let why = format!("the column of {label}s is ignored, as it holds {word}");
    table.warnings.push(format!("{why}: write {wanted}"));
    Ok(None)
}

/// The number that stands on any of each job's rows.
fn one_a_job(table: &ParsedTable, column: usize) -> Result<Vec<Option<f64>>> {
    let (cells, label) = (&table.columns[column].values, table.columns[column].label);
    let mut first_rows = vec![None; table.names.len()];
    for row in (0..cells.len()).filter(|&row| !cells[row].is_nan()) {
        let first = *first_rows[table.jobs[row] as usize].get_or_insert(row);
        if cells[row] != cells[first] {
            let (here, there, place) = (cells[row], cells[first], table.place(first));
            let is = format!("{here}, but {there} in {place}: give a job one {label}");
            return Err(table.refuse(row, label, &is));
        }
    }
    Ok(first_rows.into_iter().map(|row| Some(cells[row?])).collect())
}
