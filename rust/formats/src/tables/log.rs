//! Logs: for each row a job, the amount that it had, and how often it succeeded.

use std::collections::HashMap;

use super::counters::{self, Counters};
use super::header::{Column, Content, Headings};
use super::job_file::AMOUNT_HEADINGS;
use super::log_rows::{
    self, AMOUNT, AMOUNT_RANGE, NAME_THEM, SUCCESS, counts_trials, drop_rows, is_amount,
    settle_loads, skip_rows, warn_of_outcomes,
};
use super::numbers::Numbers;
use super::outcomes::{Ending, SuccessValues};
use super::scheduler::Scheduler::{Nextflow, Slurm};
use super::scheduler::{fold_steps, limit_on, total_requests};
use super::table::{Cells, ParsedTable};
use super::text::Pieces;
use super::usage;
use crate::{Interrupt, Result, ensure};

const MAX_TRIALS: f64 = 1e12;
const HINT: &str = ", or name yours with the job, amount, success or trials option";
const HINT_FOR_REQUESTS: &str = ", or name yours with the job or used option (from Slurm, take \
                                 sacct -P -o JobID,JobName,State,ReqMem,MaxRSS,NTasks,Elapsed)";
/// Where a log for requests has its peaks, unless the user says.
const PEAKS: [&str; 4] = ["peak_rss", "MaxRSS", "peak", "used"];

/// The options that give a user's own heading for a column. The last is only for requests.
pub const COLUMN_OPTIONS: [&str; 7] =
    ["job", "amount", "success", "trials", "load", "used", "duration"];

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
    /// Whether the log is one of peaks of memory, for sizing requests. It then needs no outcomes.
    pub is_for_requests: bool,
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
    /// What only a log for requests has.
    pub attempts: Option<Attempts>,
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

/// For each row, with NaN where the log does not say.
#[derive(Default)]
pub struct Attempts {
    pub requests: Vec<f64>,
    pub durations: Vec<f64>,
    /// Whether it ran out, or is the retry that stands for a task which did.
    pub killed: Vec<bool>,
}

/// The columns that nobody names, and that change the meaning of the others.
fn details() -> [Column; 6] {
    let slurm = |label, names: &[&'static str]| {
        let spellings: Vec<_> = names.iter().map(|&name| (Slurm, name)).collect();
        Column::new(label, Content::Detail, &[]).or(&spellings)
    };
    [
        Column::new("id", Content::JobId, &["JobID", "JobIDRaw"]),
        Column::new("exit", Content::Detail, &["exit", "ExitCode", "exit_code", "exit_status"]),
        Column::new("task", Content::Key, &[]).or(&[(Nextflow, "name")]),
        slurm("tasks", &["NTasks"]),
        slurm("cores", &["AllocCPUS", "NCPUS", "ReqCPUS"]),
        slurm("nodes", &["NNodes", "AllocNodes"]),
    ]
    .map(|column| column.optional().shared())
}

impl LogOptions {
    fn columns(&self) -> Vec<Column> {
        let [job, amount, success, trials, load, used, duration] =
            COLUMN_OPTIONS.map(|option| self.headings.get(option).map(String::as_str));
        let peaks = if used.is_none() && self.is_for_requests { &PEAKS } else { used.as_slice() };
        let jobs = ["job", "jobs", "job name", "name", "job id", "tenant", "process"];
        // What was used stands in for amounts that the log does not have.
        let amounts = Column::new("amount", Content::Amount, &[&AMOUNT_HEADINGS, peaks].concat());
        let amounts = match peaks.first() {
            Some(peak) => amounts.or(limit_on(peak)).optional(),
            None => amounts,
        };
        let mut outcomes = self.outcomes().renamed(success);
        outcomes.success_values = self.success_values.as_deref().map(SuccessValues::new);
        let mut columns = vec![
            Column::new("job", Content::Text, &jobs).or(&[(Nextflow, "process")]).renamed(job),
            amounts.renamed(amount),
            outcomes,
            Column::new("trials", Content::Number, &["trials"]).optional().renamed(trials),
        ];
        columns.extend(load.map(|own| Column::new("load", Content::Number, &[own]).shared()));
        if !peaks.is_empty() {
            columns.push(Column::new("use", Content::Amount, peaks).shared());
        }
        if self.is_for_requests {
            let spellings = ["realtime", "elapsed", "ElapsedRaw", "duration", "seconds"];
            let durations = Column::new("duration", Content::Duration, &spellings);
            columns.push(durations.optional().shared().renamed(duration));
        }
        columns.extend(details());
        columns
    }

    fn outcomes(&self) -> Column {
        let spellings =
            ["success", "successes", "succeeded", "state", "status", "exit code", "exit"];
        let outcomes = Column::new("success", Content::Outcome, &spellings);
        if self.is_for_requests { outcomes.optional() } else { outcomes }
    }

    fn hint(&self) -> &'static str {
        if self.is_for_requests { HINT_FOR_REQUESTS } else { HINT }
    }

    pub fn read(&self, pieces: Pieces, interrupt: &mut Interrupt) -> Result<Log> {
        let table = ParsedTable::read(pieces, &[&self.columns()], self.hint(), interrupt)?;
        self.check(table, interrupt)
    }

    /// Where a data frame has each column that is wanted, the job's first.
    pub fn locate(&self, headings: Vec<String>) -> Result<Vec<Option<usize>>> {
        Headings::new(headings).locate(&self.columns(), self.hint())
    }

    /// Takes those columns of a frame with these `headings`. `jobs` indexes `names`, and the others
    /// come with their own headings.
    pub fn take(
        &self,
        headings: Vec<String>,
        (names, jobs): (&[String], Vec<u32>),
        cells: Vec<Option<(String, Cells)>>,
        interrupt: &mut Interrupt,
    ) -> Result<Log> {
        ensure!(matches!(cells[..], [Some(_), ..]), "a log needs amounts");
        let wanted = self.columns();
        let given = wanted[1..].iter().zip(cells);
        let columns = given.filter_map(|(column, own)| own.map(|own| (column, own.0, own.1)));
        let scheduler = Headings::new(headings).scheduler;
        let table = ParsedTable::of_frame(names, jobs, columns.collect(), scheduler, interrupt)?;
        self.check(table, interrupt)
    }

    fn has_totals(&self) -> bool {
        self.cumulative == Some(true)
    }

    fn check(&self, mut table: ParsedTable, interrupt: &mut Interrupt) -> Result<Log> {
        if table.find("success").is_none() {
            let mut outcomes = Numbers::new(&self.outcomes(), "success");
            outcomes.values = ones(table.jobs.len(), interrupt)?;
            table.columns.insert(SUCCESS, outcomes);
        }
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
            table.require(used, |_, used| used.is_nan() || is_amount(used), AMOUNT_RANGE)?;
        }
        let duration = table.find("duration");
        if let Some(duration) = duration {
            table.require(duration, |_, time| time.is_nan() || is_amount(time), AMOUNT_RANGE)?;
        }
        let is_memory = table.scale.is_memory().unwrap_or(self.is_for_requests);
        let lack = if is_memory { Ending::OutOfMemory } else { Ending::TimedOut };
        let (mut endings, mut is_kept) =
            (log_rows::endings(&table), log_rows::without_steps(&table));
        usage::clear_unstated(&mut table, used);
        total_requests(&mut table);
        let mut attempts = self.is_for_requests.then(Attempts::default);
        if let Some(used) = used {
            interrupt.advance(endings.len())?;
            fold_steps(&mut table, used, (&mut endings, lack), &is_kept)?;
            interrupt.advance(endings.len())?;
            usage::settle(&mut table, used, (&mut endings, lack), attempts.as_mut(), &mut is_kept);
        }
        skip_rows(&mut table, [trials, used], &endings, &mut is_kept, interrupt)?;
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
            drop_rows(&mut table, &endings, &is_kept, interrupt)?;
            if let Some(Attempts { requests, killed, .. }) = &mut attempts {
                log_rows::keep(requests, &is_kept);
                log_rows::keep(killed, &is_kept);
            }
        }
        let ParsedTable { names, jobs, lines, in_file, mut columns, scale, warnings, .. } = table;
        let loads = load.map(|load| columns[load].values.clone());
        let mut take = |column: usize| std::mem::take(&mut columns[column].values);
        Ok(Log {
            amounts: take(AMOUNT),
            successes: take(SUCCESS),
            used: used.map(&mut take),
            attempts: attempts.map(|attempts| Attempts {
                durations: duration.map_or_else(|| vec![f64::NAN; jobs.len()], &mut take),
                ..attempts
            }),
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
