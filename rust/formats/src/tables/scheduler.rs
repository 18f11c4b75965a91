//! The logs of Slurm's `sacct` and of Nextflow: how they are known, and what their rows mean.

use foldhash::HashMap;

use super::cells::letters;
use super::log_rows::AMOUNT;
use super::outcomes::Ending;
use super::table::ParsedTable;
use super::units::{Dimension, Notation, Unit};
use crate::{Result, ensure};

#[derive(Clone, Copy, PartialEq)]
pub enum Scheduler {
    Slurm,
    Nextflow,
}

/// Whether a heading is one of some `names`, which have only lower-case letters.
fn is_among(heading: &str, names: &str) -> bool {
    let heading = letters(heading);
    names.split(' ').any(|name| name == heading)
}

impl Scheduler {
    /// Either lets its user choose the columns, so a few of its own headings must do. `keys` are
    /// their letters.
    pub(super) fn of(headings: &[String], keys: &[String]) -> Option<Self> {
        const SLURM: &str = "JobID JobIDRaw JobName ReqMem MaxRSS NTasks Timelimit TimelimitRaw";
        let among = |texts: &[String], names: &str| {
            names.split(' ').filter(|name| texts.iter().any(|text| text == name)).count()
        };
        let count = |names: &str| among(keys, names);
        let signs = count("realtime peakrss process taskid") + count("name status exit") / 3;
        if count("realtime peakrss") > 0 && signs > 1 || count("name peakrss") == 2 {
            return Some(Self::Nextflow);
        }
        // Other logs have the likes of job_id and time_limit too.
        let is_respelt = count("reqmem maxrss") > 0 && count(&SLURM.to_lowercase()) > 1;
        (is_respelt || among(headings, SLURM) > 1).then_some(Self::Slurm)
    }

    /// Nextflow names a task `PROCESS (tag)`, and submits it to Slurm as `nf-PROCESS_(tag)`.
    #[inline]
    pub(super) fn job_of(self, name: &str) -> &str {
        let tagged = match self {
            Self::Nextflow => name.split_once('('),
            Self::Slurm => name.starts_with("nf-").then(|| name.split_once("_(")).flatten(),
        };
        tagged.map(|(job, _)| job.trim_end()).filter(|job| !job.is_empty()).unwrap_or(name)
    }

    /// The unit of the plain whole numbers in a column, as a raw trace has them.
    pub(super) fn raw_unit(self, heading: &str) -> Option<Unit> {
        let under = |names| self == Self::Nextflow && is_among(heading, names);
        let milliseconds = under("realtime duration time").then_some((Dimension::Time, 1e3));
        let bytes = under("peakrss peakvmem rss vmem memory").then_some((Dimension::Size, 1.0));
        milliseconds.or(bytes).map(|(kind, per)| Unit::new(kind, 1.0, per))
    }
}

/// The heading of the limit on what a scheduler measures under the heading `used`.
pub(super) fn limit_on(used: &str) -> &'static [(Scheduler, &'static str)] {
    use Scheduler::{Nextflow, Slurm};
    match () {
        () if is_among(used, "maxrss peakrss") => &[(Slurm, "ReqMem"), (Nextflow, "memory")],
        () if is_among(used, "elapsed elapsedraw realtime") => {
            &[(Slurm, "Timelimit"), (Slurm, "TimelimitRaw"), (Nextflow, "time")]
        }
        () => &[],
    }
}

/// Before version 21.08, Slurm gives a request for each core or node, as in 4Gc and 4Gn.
pub(super) fn total_requests(table: &mut ParsedTable) {
    for (notation, label) in [(Notation::PerCore, "cores"), (Notation::PerNode, "nodes")] {
        let Some(counts) = table.find(label) else { continue };
        for row in table.columns[AMOUNT].rows_in(notation).collect::<Vec<_>>() {
            table.columns[AMOUNT].values[row] *= table.columns[counts].values[row].max(1.0);
        }
    }
}

/// An exit code tells why a run failed. A shell reports a signal as 128 plus its number.
pub(super) fn explain_failures(table: &ParsedTable, endings: &mut [Ending]) {
    const SIGKILL: f64 = 137.0;
    /// Nextflow asks Slurm for this signal before the limit, and LSF and Grid Engine send it too.
    const SIGUSR2: f64 = 140.0;
    const SIGTERM: f64 = 143.0;
    let Some(codes) = table.find("exit") else { return };
    let is_trace = table.scheduler == Some(Scheduler::Nextflow);
    for (ending, &code) in endings.iter_mut().zip(&table.columns[codes].values) {
        *ending = match (*ending, code) {
            (Ending::Failure, SIGKILL) => Ending::OutOfMemory,
            (Ending::Failure, SIGUSR2) => Ending::TimedOut,
            // A task that is lost with its node leaves no code.
            (Ending::Failure, _) if is_trace && (code == SIGTERM || code.is_nan()) => {
                Ending::Interrupted
            }
            (ending, _) => ending,
        };
    }
}

/// Slurm lists the steps of a job below it, and only they have a peak of memory. So a job takes the
/// greatest use among its steps, and if it failed, the cause `lack` from any step that has it.
pub(super) fn fold_steps(
    table: &mut ParsedTable,
    used: usize,
    (endings, lack): (&mut [Ending], Ending),
    is_job: &[bool],
) -> Result<()> {
    ensure!(
        table.scheduler != Some(Scheduler::Slurm)
            || table.find("id").is_some()
            || !table.names.iter().any(|name| name == "batch" || name == "extern"),
        "it has rows of steps, such as 'batch', and no JobID to tie them to their jobs: add JobID \
         to the columns of sacct"
    );
    let is_one_task = is_among(&table.columns[used].heading, "maxrss averss");
    let tasks = table.find("tasks").filter(|_| is_one_task);
    let mut job = 0;
    for (row, &is_job) in is_job.iter().enumerate() {
        if is_job {
            job = row;
        } else if endings[row] == lack && endings[job].is_failure() {
            endings[job] = lack;
        }
        let mut own = table.columns[used].values[row];
        if let Some(tasks) = tasks.filter(|_| !own.is_nan()) {
            // Each task may have needed as much as the largest, but all kept within the limit.
            let all = own * table.columns[tasks].values[row].max(1.0);
            own = own.max(all.min(table.columns[AMOUNT].values[job]));
        }
        let greatest = &mut table.columns[used].values[job];
        *greatest = greatest.max(own);
    }
    Ok(())
}

/// Each row of a task that ran out, from the last, with the later row in which that task finished.
pub(super) fn retries(
    table: &ParsedTable,
    endings: &[Ending],
    lack: Ending,
) -> Vec<(usize, usize)> {
    let Some(tasks) = table.find("task") else { return Vec::new() };
    let rows = table.columns[tasks].values.iter().map(|task| task.to_bits()).enumerate();
    let mut finished: HashMap<_, _> =
        rows.clone().filter(|own| endings[own.0] == lack).map(|own| (own.1, None)).collect();
    let pair = |(row, task)| {
        let later = finished.get_mut(&task)?;
        if endings[row] == Ending::Success {
            *later = Some(row);
        }
        Some((row, later.filter(|_| endings[row] == lack)?))
    };
    rows.rev().filter_map(pair).collect()
}
