//! The one unit of a set of amounts and their budget, as all of them together show it.

use super::cells::{folded, letters};
use super::quoted;
use super::scheduler::Scheduler;
use super::units::{Dimension, Notation, Unit};
use crate::Error;

/// The headings of `sacct` and `squeue` under which K, M and G are powers of 1,024.
const SLURM_SIZES: [&str; 6] =
    ["ReqMem", "MaxRSS", "AveRSS", "MaxVMSize", "AveVMSize", "MIN_MEMORY"];
/// Those under which 45:00 is minutes and seconds.
const SLURM_TIMES: [&str; 6] =
    ["Timelimit", "Elapsed", "TotalCPU", "CPUTime", "TIME_LIMIT", "TIME"];
/// A heading with one of these in it is over times, and else with one of the next over cores.
const TIME_WORDS: [&str; 6] = ["time", "elapsed", "duration", "deadline", "wall", "latency"];
const CORE_WORDS: [&str; 2] = ["cpu", "core"];
const MEMORY_WORDS: [&str; 3] = ["mem", "rss", "peak"];
/// Kubernetes writes a size such as 1.4Gi in thousandths of a byte. Fewer of them than this are
/// meant as megabytes, as Docker and Java write those.
const LEAST_MILLIBYTES: f64 = 1e7;

/// The unit of the plain numbers under a heading such as "Cut-off (MB)", and its symbol.
pub(super) fn heading_unit(heading: &str) -> Option<(Unit, &str)> {
    let symbol = match &*letters(heading) {
        "timelimitraw" => "min",
        "elapsedraw" | "cputimeraw" => "s",
        _ => heading.split(['(', '[', ')', ']']).nth(1)?.trim(),
    };
    Some((Unit::named(symbol)?, symbol))
}

/// It is told of every heading and unit first, and converts afterwards.
#[derive(Default)]
pub struct Scale {
    /// With the text that first showed it.
    kind: Option<(Dimension, String)>,
    /// The unit of the first heading, with its symbol. Without one it is bytes, seconds or cores.
    target: Option<(Unit, String)>,
    /// Whether K, M and G are powers of 1,024, with or without a B.
    pub is_binary: bool,
    /// Whether a column gives the cores by which to multiply the likes of 4Gc.
    pub(super) knows_cores: bool,
    /// Whether a heading speaks of memory.
    names_memory: bool,
    /// What a bare m is if no other unit says.
    likely_kind: Option<Dimension>,
    /// Whether 45:00 is surely minutes and seconds.
    knows_clocks: bool,
    /// The first amounts that are written like 45:00 and like 4Gc, and the first of any other size.
    short_clock: Option<String>,
    per_core: Option<String>,
    per_job: Option<String>,
}

impl Scale {
    /// The scale that gives amounts in the unit of `heading`.
    pub(super) fn of_heading(heading: &str) -> Self {
        let target = heading_unit(heading).map(|(unit, symbol)| (unit, symbol.into()));
        let kind = heading_unit(heading).map(|(unit, _)| (unit.kind, heading.into()));
        Self { kind, target, ..Self::default() }
    }

    pub(super) fn note_heading(&mut self, heading: &str, scheduler: Option<Scheduler>) {
        let is_its = |size: &&str| scheduler.is_some() && letters(size) == letters(heading);
        self.is_binary |= scheduler == Some(Scheduler::Nextflow)
            || SLURM_SIZES.iter().any(|size| *size == heading || is_its(size));
        self.knows_clocks |= SLURM_TIMES.contains(&heading);
        let holds = |words: &[&str]| words.iter().any(|word| folded(heading).contains(word));
        self.names_memory |= holds(&MEMORY_WORDS);
        let shown = holds(&TIME_WORDS).then_some(Dimension::Time);
        self.likely_kind =
            self.likely_kind.or(shown).or(holds(&CORE_WORDS).then_some(Dimension::Cores));
    }

    /// Kubernetes writes whole cores as plain numbers, beside the likes of 500m.
    pub(super) fn note_plain_number(&mut self) {
        self.likely_kind.get_or_insert(Dimension::Cores);
    }

    /// Takes in the unit of an amount that was `written`, or says why it does not belong here.
    pub(super) fn note(&mut self, unit: Unit, written: &str) -> Result<(), String> {
        self.is_binary |= matches!(unit.notation, Notation::PerNode | Notation::PerCore);
        self.knows_clocks |= unit.notation == Notation::Clock;
        let first = match (unit.notation, unit.kind) {
            (Notation::ShortClock, _) => Some(&mut self.short_clock),
            (Notation::PerCore, _) if !self.knows_cores => Some(&mut self.per_core),
            (_, Dimension::Size | Dimension::Multiple) => Some(&mut self.per_job),
            _ => None,
        };
        first.map(|first| first.get_or_insert_with(|| written.into()));
        self.note_kind(unit.kind, written)
    }

    pub(super) fn note_kind(&mut self, kind: Dimension, written: &str) -> Result<(), String> {
        let (own, first) = self.kind.get_or_insert_with(|| (kind, written.into()));
        match (*own, kind) {
            (own, other) if own == other => {}
            (_, Dimension::BareM) | (Dimension::Size, Dimension::Multiple) => {}
            (Dimension::BareM, _) | (Dimension::Multiple, Dimension::Size) => {
                (*own, *first) = (kind, written.into())
            }
            _ => {
                let (written, first) = (quoted(written), quoted(first));
                return Err(format!(
                    "{written}, which is another kind of unit than {first}: keep to one kind"
                ));
            }
        }
        Ok(())
    }

    /// What the amounts measure, if any has a unit.
    pub(super) fn kind(&self) -> Option<Dimension> {
        self.kind.as_ref().map(|&(kind, _)| match kind {
            Dimension::BareM => self.likely_kind.unwrap_or(Dimension::Cores),
            Dimension::Multiple if self.is_binary => Dimension::Size,
            kind => kind,
        })
    }

    /// Whether the amounts are memory, if their units or else their headings tell.
    pub(super) fn is_memory(&self) -> Option<bool> {
        let is_size = |kind| matches!(kind, Dimension::Size | Dimension::Multiple);
        self.kind().map(is_size).or(self.names_memory.then_some(true))
    }

    /// What amounts with units are turned into, if that has a name.
    pub fn name(&self) -> &str {
        match (&self.target, self.kind()) {
            (Some((unit, _)), Some(Dimension::Time)) if unit.kind == Dimension::BareM => "min",
            (Some((_, symbol)), _) => symbol,
            (_, Some(Dimension::Size)) => "bytes",
            (_, Some(Dimension::Time)) => "seconds",
            (_, Some(Dimension::Cores)) => "cores",
            _ => "",
        }
    }

    /// Converts `value` of a unit that has been noted, or says why it cannot be meant.
    #[inline]
    pub(super) fn convert(&self, value: f64, unit: Unit) -> Result<f64, String> {
        let is_size = || matches!(self.kind(), Some(Dimension::Size | Dimension::Multiple));
        if unit.kind == Dimension::BareM && value > 0.0 && value < LEAST_MILLIBYTES && is_size() {
            return Err(format!(
                "'{value}m', which is another kind of unit than the sizes, or thousandths of a \
                 byte: write {value}Mi for mebibytes"
            ));
        }
        let (times, per) = self.ratio(unit);
        let (own_times, own_per) = self.target.as_ref().map_or((1.0, 1.0), |own| self.ratio(own.0));
        Ok(value * (times * own_per) / (per * own_times))
    }

    fn ratio(&self, unit: Unit) -> (f64, f64) {
        let meant = match unit.kind {
            Dimension::BareM if self.kind() == Some(Dimension::Time) => Unit::MINUTE,
            Dimension::Multiple | Dimension::Size if self.is_binary => unit.binary(),
            _ => unit,
        };
        (meant.times, meant.per)
    }

    /// Warns of a number with no unit that may well have lost it, as the others have one.
    pub(super) fn doubt_plain(&self, value: f64) -> Option<String> {
        self.kind().filter(|&kind| kind != Dimension::Cores)?;
        let taken = format!("{value} {}", self.name());
        Some(format!("has no unit though others do, and is taken as {}: give it one", taken.trim()))
    }

    /// Refuses a notation that nothing has settled, and gives any warning.
    pub(super) fn doubt(&self) -> crate::Result<Option<String>> {
        if let (Some((Dimension::BareM, first)), None) = (&self.kind, self.likely_kind) {
            return Err(Error::invalid(format!(
                "the m of {} could be minutes or thousandths of a core: give the budget a unit \
                 such as h or cores, or add (min) or (cores) to the column's heading",
                quoted(first)
            )));
        }
        if let Some(first) = self.short_clock.as_ref().filter(|_| !self.knows_clocks) {
            let fields = match first.contains(':') {
                true => "hours and minutes, or minutes and seconds",
                false => "days and hours, or a range",
            };
            let fix = "write hours:minutes:seconds in full";
            return Err(Error::invalid(format!("{} could be {fields}: {fix}", quoted(first))));
        }
        Ok(self.per_core.as_ref().zip(self.per_job.as_ref()).map(|(per_core, other)| {
            format!(
                "{} is memory for each core and {} is not, but they are compared as they stand: \
                 add the column AllocCPUS if a job has several cores",
                quoted(per_core),
                quoted(other)
            )
        }))
    }
}
