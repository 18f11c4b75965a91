//! The steps that turn a table into the rows of a log: which count, and with what load and use.

use super::numbers::Remark;
use super::outcomes::{self, Ending};
use super::table::ParsedTable;
use super::{loads, quoted, usage};
use crate::{Interrupt, Result, ensure};
use allotment_core::model::load::Loads;

pub const NAME_THEM: &str = "name the successful values with success_values= or --success-value";
pub const AMOUNT_RANGE: &str = "write 0 or a positive number (1e-100 to 1e100)";

/// The columns that every log has. The others are found by their labels.
pub const AMOUNT: usize = 0;
pub const SUCCESS: usize = 1;

pub fn is_amount(amount: f64) -> bool {
    amount == 0.0 || (1e-100..=1e100).contains(&amount)
}

/// Whether the load must be the trials too, as the successes are counts and nothing else is.
pub fn counts_trials(table: &mut ParsedTable, load: usize) -> bool {
    let [successes, loads] = [SUCCESS, load].map(|column| &table.columns[column].values);
    let counts = successes.iter().any(|&count| count > 1.0)
        && !successes.iter().zip(loads).any(|(count, load)| count > load);
    if counts {
        let heading = quoted(&table.columns[load].heading);
        table.warnings.push(format!(
            "the successes are counts, and {heading} is taken as their trials: name the column of \
             trials with the trials option"
        ));
    }
    counts
}

pub fn settle_usage(
    table: &mut ParsedTable,
    column: usize,
    interrupt: &mut Interrupt,
) -> Result<()> {
    table.require(column, |_, used| used.is_nan() || is_amount(used), AMOUNT_RANGE)?;
    let mut used = std::mem::take(&mut table.columns[column].values);
    interrupt.advance(used.len())?;
    if let Some(ids) = table.find("id") {
        usage::take_from_steps(&mut used, table.columns[ids].rows_with(Remark::JobStep));
    }
    let (outcomes, kind) = (&table.columns[SUCCESS], table.scale.kind());
    if table.columns[AMOUNT].heading == table.columns[column].heading {
        table.columns[AMOUNT].values = usage::implied_amounts(&used, outcomes, kind);
    } else {
        usage::raise_exhausted(&mut used, &table.columns[AMOUNT].values, outcomes, kind);
    }
    if let Some(row) = usage::first_far_over(&used, &table.columns[AMOUNT].values) {
        table.warnings.push(format!(
            "many rows used far more than their amount, the first in {}: check that the two \
             columns are in one unit",
            table.place(row)
        ));
    }
    table.columns[column].values = used;
    Ok(())
}

pub fn settle_loads(
    table: &mut ParsedTable,
    load: usize,
    trials: Option<usize>,
    is_kept: &[bool],
) -> Result<()> {
    // Running totals of trials have become differences by now.
    if let Some(trials) =
        trials.filter(|&n| table.columns[n].heading == table.columns[load].heading)
    {
        table.columns[load].values = table.columns[trials].values.clone();
    }
    let job_of = |row: usize| table.jobs[row] as usize;
    loads::fill_gaps(&mut table.columns[load].values, job_of, table.names.len());
    table.require(load, |row, load| !is_kept[row] || Loads::is_valid(load), loads::RANGE)
}

/// Says which rows have an outcome at a known amount, and warns of the others.
pub fn skip_rows(
    table: &mut ParsedTable,
    trials: Option<usize>,
    interrupt: &mut Interrupt,
) -> Result<Vec<bool>> {
    let rows = table.jobs.len();
    let mut is_kept = vec![true; rows];
    if let Some(ids) = table.find("id") {
        for step in table.columns[ids].rows_with(Remark::JobStep).collect::<Vec<_>>() {
            // Without an amount, its name does not count as a job's.
            (is_kept[step], table.columns[AMOUNT].values[step]) = (false, f64::NAN);
        }
    }
    let counts = [SUCCESS, trials.unwrap_or(SUCCESS)].map(|column| &table.columns[column].values);
    let undecided = table.columns[SUCCESS].rows_with(Remark::Ended(Ending::Undecided));
    let causes: [(&str, &mut dyn Iterator<Item = usize>); 3] = [
        ("with no outcome yet, such as RUNNING, PENDING or skipped", &mut { undecided }),
        ("with no stated limit", &mut table.columns[AMOUNT].rows_with(Remark::Unlimited)),
        ("with empty counts", &mut (0..rows).filter(|&row| counts.iter().any(|c| c[row].is_nan()))),
    ];
    let mut warnings = Vec::new();
    for (cause, rows) in causes {
        interrupt.advance(is_kept.len())?;
        let skipped = table.some_rows(rows.filter(|&row| std::mem::take(&mut is_kept[row])));
        warnings.extend(skipped.map(|rows| format!("skipped {rows} {cause}")));
    }
    ensure!(is_kept.contains(&true), "no row is left ({}): check the columns", warnings.join("; "));
    table.warnings.extend(warnings);
    Ok(is_kept)
}

/// Numbers for outcomes mean nothing by themselves, so any guess at them is told.
pub fn warn_of_outcomes(table: &mut ParsedTable, are_counts: bool) {
    let outcomes = &table.columns[SUCCESS];
    let (heading, has_words) = (quoted(&outcomes.heading), outcomes.first_word.is_some());
    table.warnings.push(match &outcomes.success_values {
        Some(named) if named.is_guess && !has_words => {
            format!("{heading} is taken to hold exit codes, where 0 is success: to say so, or otherwise, {NAME_THEM}")
        }
        Some(named) if !named.is_guess && !outcomes.values.contains(&1.0) => {
            format!("no row of {heading} has one of the successful values: check their spelling")
        }
        None if !has_words && outcomes::is_doubtful_heading(&outcomes.heading) => match are_counts {
            true => format!("{heading} is taken to count successes: if it counts failures, subtract it from the trials"),
            false => format!("1 in {heading} is taken as success, and 0 as failure: to say so, or otherwise, {NAME_THEM}"),
        },
        _ => return,
    });
}

/// A job stays even with no rows, unless it never had an amount, as the text of a footer has not.
pub fn drop_rows(
    table: &mut ParsedTable,
    is_kept: &[bool],
    interrupt: &mut Interrupt,
) -> Result<()> {
    fn keep<T>(items: &mut Vec<T>, is_kept: &[bool]) {
        let mut flags = is_kept.iter();
        items.retain(|_| flags.next() == Some(&true));
    }
    let mut is_job = vec![false; table.names.len()];
    for (&job, amount) in table.jobs.iter().zip(&table.columns[AMOUNT].values) {
        is_job[job as usize] |= !amount.is_nan();
    }
    keep(&mut table.names, &is_job);
    keep(&mut table.jobs, is_kept);
    keep(&mut table.lines, is_kept);
    for column in &mut table.columns {
        interrupt.advance(is_kept.len())?;
        keep(&mut column.values, is_kept);
    }
    let mut dropped = 0;
    let dropped_by = |&stays: &bool| {
        dropped += u32::from(!stays);
        dropped
    };
    let shifts: Vec<_> = is_job.iter().map(dropped_by).collect();
    table.jobs.iter_mut().for_each(|job| *job -= shifts[*job as usize]);
    Ok(())
}
