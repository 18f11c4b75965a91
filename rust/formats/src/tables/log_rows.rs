//! The steps that turn a table into the rows of a log: which count, and with what load.

use super::numbers::Remark;
use super::outcomes::{self, Ending};
use super::table::ParsedTable;
use super::usage::has_amounts;
use super::{loads, quoted, scheduler};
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

/// How each row ended. Among counts, only a row without a success is a failure.
pub fn endings(table: &ParsedTable) -> Vec<Ending> {
    let outcomes = &table.columns[SUCCESS];
    let of_count = |&count: &f64| match count {
        0.0 => Ending::Failure,
        _ if count.is_nan() => Ending::Undecided,
        _ => Ending::Success,
    };
    let mut endings: Vec<_> = outcomes.values.iter().map(of_count).collect();
    for &(row, remark) in &outcomes.remarks {
        if let Remark::Ended(ending) = remark {
            endings[row as usize] = ending;
        }
    }
    scheduler::explain_failures(table, &mut endings);
    endings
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

/// Says which rows are no steps of other rows.
pub fn without_steps(table: &ParsedTable) -> Vec<bool> {
    let mut is_kept = vec![true; table.jobs.len()];
    if let Some(ids) = table.find("id") {
        table.columns[ids].rows_with(Remark::JobStep).for_each(|step| is_kept[step] = false);
    }
    is_kept
}

/// Keeps only the rows that have an outcome at a known amount, and warns of the others.
pub fn skip_rows(
    table: &mut ParsedTable,
    [trials, used]: [Option<usize>; 2],
    endings: &[Ending],
    is_kept: &mut [bool],
    interrupt: &mut Interrupt,
) -> Result<()> {
    let rows = || 0..endings.len();
    let amounts = &table.columns[AMOUNT];
    let counts = [SUCCESS, trials.unwrap_or(SUCCESS)].map(|column| &table.columns[column].values);
    let undecided = table.columns[SUCCESS].rows_with(Remark::Ended(Ending::Undecided));
    let is_cut_short = |&row: &usize| {
        endings[row] == Ending::Interrupted
            && !used.is_some_and(|used| table.columns[used].values[row] > 0.0)
    };
    // Anywhere else, an empty amount is a slip.
    let may_lack_limits = table.scheduler.is_some() || !has_amounts(table, used);
    let unstated =
        rows().take_while(|_| may_lack_limits).chain(amounts.rows_with(Remark::Unlimited));
    let causes: [(&str, &mut dyn Iterator<Item = usize>); 4] = [
        ("with no outcome yet, such as RUNNING, PENDING or skipped", &mut { undecided }),
        ("stopped from outside with no use to show", &mut rows().filter(is_cut_short)),
        ("with no stated limit", &mut unstated.filter(|&row| amounts.values[row].is_nan())),
        ("with empty counts", &mut rows().filter(|&row| counts.iter().any(|c| c[row].is_nan()))),
    ];
    let mut warnings = Vec::new();
    for (cause, rows) in causes {
        interrupt.advance(is_kept.len())?;
        let skipped = table.some_rows(rows.filter(|&row| std::mem::take(&mut is_kept[row])));
        warnings.extend(skipped.map(|rows| format!("skipped {rows} {cause}")));
    }
    ensure!(is_kept.contains(&true), "no row is left ({}): check the columns", warnings.join("; "));
    table.warnings.extend(warnings);
    Ok(())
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

pub fn keep<T>(items: &mut Vec<T>, is_kept: &[bool]) {
    let mut flags = is_kept.iter();
    items.retain(|_| flags.next() == Some(&true));
}

/// A job stays even with no rows, unless it is a step, or never had an amount or a failure, as the
/// text of a footer has not.
pub fn drop_rows(
    table: &mut ParsedTable,
    endings: &[Ending],
    is_kept: &[bool],
    interrupt: &mut Interrupt,
) -> Result<()> {
    let mut is_job = vec![false; table.names.len()];
    for (row, is_own) in without_steps(table).into_iter().enumerate() {
        let shows_job = !table.columns[AMOUNT].values[row].is_nan() || endings[row].is_failure();
        is_job[table.jobs[row] as usize] |= is_own && shows_job;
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
