//! How a run ended, in the words of spreadsheets, schedulers, test runners and solver archives.

use std::sync::LazyLock;

use super::cells::{self, letters};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Success,
    Failure,
    TimedOut,
    OutOfMemory,
    /// It was stopped from outside, so it would have needed more than it had used by then.
    Interrupted,
    /// It is waiting, is still running, or was passed over.
    Undecided,
}

impl Ending {
    pub fn is_failure(self) -> bool {
        !matches!(self, Self::Success | Self::Undecided)
    }
}

/// In lower case, without spaces or punctuation. Those of one to three letters at the ends of the
/// later lists are Slurm's short codes.
const WORDS: [(Ending, &str); 6] = [
    (
        Ending::Success,
        "true yes t y success wahr vrai verdadero succeeded successful completed complete done ok \
         passed pass solved cached cd",
    ),
    (
        Ending::Failure,
        "false no f n failure falsch faux falso failed fail error errored crash crashed broken \
         notok unstable unsolved other startupfailure specialexit crashloopbackoff \
         containercannotrun backofflimitexceeded upstreamfailed exit se",
    ),
    (Ending::TimedOut, "timeout timedout timelimit deadlineexceeded to"),
    (Ending::OutOfMemory, "outofmemory oomkilled killed memout oom"),
    (
        Ending::Interrupted,
        "aborted cancelled canceled evicted preempted nodefail bootfail launchfailed deadline \
         ca nf pr bf dl",
    ),
    (
        Ending::Undecided,
        "running run pending pend queued waiting new submitted created scheduled requested \
         preparing inprogress started active configuring completing suspended stopped requeued \
         requeuehold requeuefed resizing revoked signaling stageout containercreating terminating \
         waitingforresource actionrequired manual unknown skipped neutral stale notbuilt \
         notapplicable r pd cf cg rq rs rv",
    ),
];

/// Reads a word for an outcome.
pub(super) fn word(cell: &str) -> Option<Ending> {
    static BY_WORD: LazyLock<foldhash::HashMap<&str, Ending>> = LazyLock::new(|| {
        let each =
            |&(outcome, words): &(_, &'static str)| words.split(' ').map(move |w| (w, outcome));
        WORDS.iter().flat_map(each).collect()
    });
    // MySQL's \N is no N.
    let key = letters(without_user(cell.starts_with(char::is_alphabetic).then_some(cell)?));
    BY_WORD.get(&*key).copied().or_else(|| {
        // sacct ends a word that it has cut short with a plus sign.
        let whole =
            BY_WORD.iter().filter(|(word, _)| cell.ends_with('+') && word.starts_with(&key));
        let mut outcomes = whole.map(|(_, &outcome)| outcome);
        outcomes.next().filter(|&first| outcomes.all(|other| other == first))
    })
}

/// Slurm writes CANCELLED by 1234.
fn without_user(cell: &str) -> &str {
    cell.split_once(" by ").map_or(cell, |(state, _)| state)
}

/// A number, a truth value, or Slurm's exit code and signal, as in 0:0.
pub(super) fn code(cell: &str) -> Option<f64> {
    /// A shell reports a signal as its number plus this.
    const SIGNALLED: f64 = 128.0;
    if let Some((status, signal)) = cell.split_once(':') {
        let (status, signal) = (cells::certain_number(status)?, cells::certain_number(signal)?);
        return Some(if signal > 0.0 { SIGNALLED + signal } else { status });
    }
    let truth = || ["false", "true"].iter().position(|word| word.eq_ignore_ascii_case(cell));
    cells::number(cell).and_then(|number| number.alone()).or_else(|| Some(truth()? as f64))
}

/// The values that mean success, where every other means failure.
#[derive(Clone)]
pub struct SuccessValues {
    words: Vec<String>,
    codes: Vec<f64>,
    /// Whether a heading gave them, and not the user. Words then keep their usual meanings.
    pub is_guess: bool,
}

impl SuccessValues {
    pub fn new(values: &[String]) -> Self {
        let values = || values.iter().map(|value| cells::trim(value));
        let words = values().map(str::to_lowercase).collect();
        Self { words, codes: values().filter_map(code).collect(), is_guess: false }
    }

    /// Under a heading such as exit_code, 0 is success.
    pub fn of_heading(heading: &str) -> Option<Self> {
        const ENDINGS: [&str; 6] =
            ["exitcode", "exitstatus", "exitvalue", "returncode", "retcode", "errorcode"];
        let key = letters(heading);
        let is_code = ENDINGS.iter().any(|ending| key.ends_with(ending))
            || ["exit", "exitval", "rc", "retval", "errno"].contains(&&*key);
        is_code.then(|| Self { words: Vec::new(), codes: vec![0.0], is_guess: true })
    }

    pub fn of_code(&self, code: f64) -> Ending {
        if self.codes.contains(&code) { Ending::Success } else { Ending::Failure }
    }

    /// The outcome of a trimmed cell, or `None` if it has none.
    pub fn of_cell(&self, cell: &str) -> Option<Ending> {
        if let Some(code) = code(cell) {
            return Some(self.of_code(code));
        }
        if self.words.contains(&without_user(cell).to_lowercase()) {
            return Some(Ending::Success);
        }
        match word(cell) {
            known if self.is_guess || cells::is_missing(cell) => known,
            Some(Ending::Success) | None => Some(Ending::Failure),
            known => known,
        }
    }
}

/// Whether ones and zeros under this heading may well mean the opposite of success and failure.
pub(super) fn is_doubtful_heading(heading: &str) -> bool {
    const HEADINGS: &str = "status code statuscode fail failed failure failures error errors \
                            iserror timeout timeouts timedout censored killed oom oomkilled misses";
    let key = letters(heading);
    HEADINGS.split(' ').any(|doubtful| doubtful == key)
}
