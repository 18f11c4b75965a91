//! Logs: for each row a job, the amount that it had, and how often it succeeded.

use std::collections::HashMap;

use super::counters::{self, Counters};
use super::header::{Column, Content, Headings};
use super::job_file::AMOUNT_HEADINGS;
use super::log_rows::{
    AMOUNT, AMOUNT_RANGE, NAME_THEM, SUCCESS, counts_trials, drop_rows, is_amount, settle_loads,
    settle_usage, skip_rows, warn_of_outcomes,
};
use super::outcomes::SuccessValues;
use super::table::{Cells, ParsedTable};
use super::text::Pieces;
use crate::{Interrupt, Result, ensure};

const MAX_TRIALS: f64 = 1e12;
const HINT: &str = ", or name yours with the job, amount, success or trials option";

/// The options that give a user's own heading for a column.
pub const COLUMN_OPTIONS: [&str; 6] = ["job", "amount", "success", "trials", "load", "used"];

#[derive(Default)]
pub struct LogOptions {
    /// By each of [`COLUMN_OPTIONS`]. The load and what was used are read only if they are named.
    pub headings: HashMap<String, String>,
    /// The outcomes that mean success, if not the usual ones.
    pub success_values: Option<Vec<String>>,
    /// Whether the counts are running totals, if the user has said.
    pub cumulative: Option<bool>,
    /// A number, which may have a unit.
    pub budget: Option<String>,
}

/// Checked rows in their original order, less those that say nothing.
pub struct Log {
    pub names: Vec<String>,
    pub jobs: Vec<u32>,
    pub amounts: Vec<f64>,
    pub successes: Vec<f64>,
    pub trials: Vec<f64>,
    pub loads: Option<Vec<f64>>,
    /// NaN where it is not known.
    pub used: Option<Vec<f64>>,
    /// Each row's line in the file, or its place in the frame.
    pub lines: Vec<u32>,
    pub in_file: bool,
    /// The unit of the amounts and of the budget, if it has a name.
    pub unit: String,
    /// Whether K, M and G are powers of 1,024 in this log.
    pub is_binary: bool,
    pub budget: Option<f64>,
    pub warnings: Vec<String>,
}

impl LogOptions {
    fn columns(&self) -> Vec<Column> {
        let [job, amount, success, trials, load, used] =
            COLUMN_OPTIONS.map(|option| self.headings.get(option).map(String::as_str));
        let jobs = ["job", "jobs", "job name", "name", "job id", "tenant"];
        // What was used stands in for amounts that the log does not have.
        let amounts = [&AMOUNT_HEADINGS, used.as_slice()].concat();
        let outcomes = ["success", "successes", "succeeded"];
        let mut outcomes = Column::new("success", Content::Outcome, &outcomes).renamed(success);
        outcomes.success_values = self.success_values.as_deref().map(SuccessValues::new);
        let mut columns = vec![
            Column::new("job", Content::Text, &jobs).renamed(job),
            Column::new("amount", Content::Amount, &amounts).renamed(amount),
            outcomes,
            Column::new("trials", Content::Number, &["trials"]).optional().renamed(trials),
        ];
        columns.extend(load.map(|own| Column::new("load", Content::Number, &[own]).shared()));
        columns.extend(used.map(|own| Column::new("use", Content::Amount, &[own]).shared()));
        columns.push(Column::new("id", Content::JobId, &["JobID", "JobIDRaw"]).optional().shared());
        columns
    }

    pub fn read(&self, pieces: Pieces, interrupt: &mut Interrupt) -> Result<Log> {
        self.check(ParsedTable::read(pieces, &[&self.columns()], HINT, interrupt)?, interrupt)
    }

    /// Where a data frame has each column that is wanted, the job's first.
    pub fn locate(&self, headings: Vec<String>) -> Result<Vec<Option<usize>>> {
        Headings::new(headings).locate(&self.columns(), HINT)
    }

    /// Takes those columns. `jobs` indexes `names`, and the others come with their headings.
    pub fn take(
        &self,
        names: &[String],
        jobs: Vec<u32>,
        cells: Vec<Option<(String, Cells)>>,
        interrupt: &mut Interrupt,
    ) -> Result<Log> {
        ensure!(matches!(cells[..], [Some(_), Some(_), ..]), "a log needs amounts and successes");
        let wanted = self.columns();
        let given = wanted[1..].iter().zip(cells);
        let columns = given.filter_map(|(column, own)| own.map(|own| (column, own.0, own.1)));
        self.check(ParsedTable::of_frame(names, jobs, columns.collect(), interrupt)?, interrupt)
    }

    fn has_totals(&self) -> bool {
        self.cumulative == Some(true)
    }

    fn check(&self, mut table: ParsedTable, interrupt: &mut Interrupt) -> Result<Log> {
        let budget = table.convert(self.budget.as_deref(), interrupt)?;
        let [trials, load, used] = ["trials", "load", "use"].map(|label| table.find(label));
        let trials = trials.or_else(|| load.filter(|&load| counts_trials(&mut table, load)));
        ensure!(
            trials.is_some() || !self.has_totals(),
            "running totals need a trials column: add one, or name yours with the trials option"
        );
        ensure!(
            used.is_none() || !self.has_totals(),
            "what was used belongs to a single run: leave it out, or give no running totals"
        );
        if let Some(used) = used {
            settle_usage(&mut table, used, interrupt)?;
        }
        let mut is_kept = skip_rows(&mut table, trials, interrupt)?;
        self.check_rows(&table, trials, &is_kept, interrupt)?;
        warn_of_outcomes(&mut table, trials.is_some());
        table.warn_of_lookalikes();
        if let Some(trials) = trials {
            self.settle_counts(&mut table, trials, &mut is_kept, interrupt)?;
        }
        if let Some(load) = load {
            settle_loads(&mut table, load, trials, &is_kept)?;
        }
        if is_kept.contains(&false) {
            drop_rows(&mut table, &is_kept, interrupt)?;
        }
        let ParsedTable { names, jobs, lines, in_file, mut columns, scale, warnings, .. } = table;
        let loads = load.map(|load| columns[load].values.clone());
        let mut take = |column: usize| std::mem::take(&mut columns[column].values);
        Ok(Log {
            amounts: take(AMOUNT),
            successes: take(SUCCESS),
            used: used.map(&mut take),
            trials: trials.map(take).map_or_else(|| ones(jobs.len(), interrupt), Ok)?,
            unit: scale.name().into(),
            is_binary: scale.is_binary,
            names,
            jobs,
            loads,
            lines,
            in_file,
            budget,
            warnings,
        })
    }

    /// Refuses a row that is out of range.
    fn check_rows(
        &self,
        table: &ParsedTable,
        trials: Option<usize>,
        is_kept: &[bool],
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        table.require(
            AMOUNT,
            |row, a| is_amount(a) || (a.is_nan() && !is_kept[row]),
            AMOUNT_RANGE,
        )?;
        let Some(trials) = trials else {
            let fix = format!(
                "write 1 or 0, or {NAME_THEM}; counts of successes need a trials column, or the \
                 trials option"
            );
            return table.require(SUCCESS, |row, s| !is_kept[row] || s == 0.0 || s == 1.0, &fix);
        };
        interrupt.advance(is_kept.len())?;
        let is_one_run =
            table.columns[SUCCESS].success_values.is_some() || table.find("use").is_some();
        let (most, fix) = match () {
            () if is_one_run => (
                1.0,
                "give a row for each run, as an exit code, a named outcome or what was used belongs to one",
            ),
            () if self.has_totals() => (f64::MAX, "write a total from 0 up"),
            () => (MAX_TRIALS, "write a number from 0 to 1e12"),
        };
        table.require(trials, |row, n| !is_kept[row] || (0.0..=most).contains(&n), fix)?;
        table.require(
            SUCCESS,
            |row, s| !is_kept[row] || (0.0..=table.columns[trials].values[row]).contains(&s),
            "write a number from 0 to the row's trials",
        )
    }

    fn settle_counts(
        &self,
        table: &mut ParsedTable,
        trials: usize,
        is_kept: &mut [bool],
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let counters = Counters { amounts: AMOUNT, successes: SUCCESS, trials };
        match self.cumulative {
            None => return counters::require_counts(table, counters, is_kept, interrupt),
            Some(false) => return Ok(()),
            Some(true) => {}
        }
        counters::take_differences(table, counters, is_kept, interrupt)?;
        let fix = "a total may rise by at most 1e12 in a row";
        table.require(trials, |row, tried| !is_kept[row] || tried <= MAX_TRIALS, fix)
    }
}

/// Filling fresh memory can take a noticeable time, so Ctrl-C is heeded on the way.
fn ones(count: usize, interrupt: &mut Interrupt) -> Result<Vec<f64>> {
    let mut ones = vec![0.0; count];
    for part in ones.chunks_mut(1 << 16) {
        interrupt.advance(part.len())?;
        part.fill(1.0);
    }
    Ok(ones)
}
