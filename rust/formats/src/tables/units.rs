//! One amount with its unit, such as 512 MiB, 1Gi, 250m, 3000Mn or 00:45:00.

use super::cells::{self, Mark, Number};
use super::durations;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dimension {
    Size,
    Time,
    Cores,
    /// A bare k, M or G, which Kubernetes writes for sizes and people write for counts.
    Multiple,
    /// A bare m: minutes among times, and otherwise thousandths, as in Kubernetes.
    BareM,
}

/// What the way in which an amount is written says about the amounts beside it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Notation {
    Usual,
    /// Slurm's 3000Mn and 3000Mc.
    PerNode,
    PerCore,
    /// Such as 01:45:00.
    Clock,
    /// Such as 45:00, which could also be hours and minutes.
    ShortClock,
}

/// It is `times / per` bytes, seconds or cores. Dividing keeps 250m at exactly 0.25.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unit {
    pub kind: Dimension,
    pub times: f64,
    pub per: f64,
    pub notation: Notation,
}

impl Unit {
    pub const SECOND: Self = Self::new(Dimension::Time, 1.0, 1.0);
    pub const MINUTE: Self = Self::new(Dimension::Time, 60.0, 1.0);

    pub const fn new(kind: Dimension, times: f64, per: f64) -> Self {
        Self { kind, times, per, notation: Notation::Usual }
    }

    pub fn named(symbol: &str) -> Option<Self> {
        let lower = symbol.to_lowercase();
        let power = |base: u64, prefix: &str| {
            let place = ["", "k", "m", "g", "t", "p", "e"].iter().position(|&own| own == prefix)?;
            Some(base.pow(place as u32) as f64)
        };
        let (kind, times, per) = match (symbol.as_bytes(), &*lower) {
            ([b'k' | b'K' | b'M' | b'G' | b'T' | b'P' | b'E'], _) => {
                (Dimension::Multiple, power(1000, &lower)?, 1.0)
            }
            ([b'K' | b'M' | b'G' | b'T' | b'P', each @ (b'n' | b'c')], _) => {
                let notation = if *each == b'n' { Notation::PerNode } else { Notation::PerCore };
                let size = Self::new(Dimension::Size, power(1024, &lower[..1])?, 1.0);
                return Some(Self { notation, ..size });
            }
            (b"m", _) => (Dimension::BareM, 1.0, 1e3),
            (b"u", _) => (Dimension::Cores, 1.0, 1e6),
            (b"n", _) => (Dimension::Cores, 1.0, 1e9),
            // A watt is no week.
            (b"W", _) => return None,
            (_, "mcpu" | "millicore" | "millicores") => (Dimension::Cores, 1.0, 1e3),
            (_, "core" | "cores" | "cpu" | "cpus" | "vcpu" | "vcpus") => {
                (Dimension::Cores, 1.0, 1.0)
            }
            (_, "byte" | "bytes") => (Dimension::Size, 1.0, 1.0),
            _ => match (
                durations::unit(&lower),
                lower.strip_suffix("ib").or(lower.strip_suffix('i')),
            ) {
                (Some((times, per)), _) => (Dimension::Time, times, per),
                (_, Some("")) => return None,
                (_, Some(prefix)) => (Dimension::Size, power(1024, prefix)?, 1.0),
                (_, None) => (Dimension::Size, power(1000, lower.strip_suffix('b')?)?, 1.0),
            },
        };
        Some(Self::new(kind, times, per))
    }

    /// The same multiple as a power of 1,024, which is what Slurm and Nextflow mean by it.
    pub fn binary(self) -> Self {
        let (mut rest, mut times) = (self.times, 1.0);
        while rest >= 1000.0 {
            (rest, times) = (rest / 1000.0, times * 1024.0);
        }
        Self { times, ..self }
    }
}

/// Reads a trimmed cell that is a number and a unit, or a length of time.
pub(super) fn quantity(cell: &str) -> Option<(Number, Unit)> {
    let digits = cell.trim_end_matches(char::is_alphabetic);
    if let Some(number) = cells::number(digits.trim_end()) {
        return Some((number, Unit::named(&cell[digits.len()..])?));
    }
    let (value, notation) = match durations::seconds(cell) {
        Some(value) if cell.contains(':') => (value, Notation::Clock),
        Some(value) => (value, Notation::Usual),
        None => (durations::short_clock(cell)?, Notation::ShortClock),
    };
    // The 1m2.5s of Go shows that the 1.234s beside it has decimals.
    let decimal = (notation == Notation::Usual && cell.contains('.')).then_some(Mark::Point);
    Some((Number::Certain { value, decimal }, Unit { notation, ..Unit::SECOND }))
}

/// Whether a cell holds one of Slurm's words for a limit that it does not state.
pub(super) fn is_unlimited(cell: &str) -> bool {
    const WORDS: [&str; 5] = ["unlimited", "partition_limit", "infinite", "not_set", "invalid"];
    WORDS.iter().any(|word| word.eq_ignore_ascii_case(cell))
}
