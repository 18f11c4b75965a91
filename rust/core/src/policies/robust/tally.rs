//! All that a job has shown, as counts at a bounded number of amounts.

use serde::{Deserialize, Serialize};

use crate::lanes::single;

/// Amounts are read as at least this, so that 0 has a logarithm.
pub const LEAST_AMOUNT: f64 = 1e-30;
/// The bins that are kept: at first, for each doubling of the trials, and at most.
const FIRST_BINS: f64 = 8.0;
const BINS_A_DOUBLING: f64 = 1.0;
pub const MOST_BINS: usize = 28;
/// The ranges of needs that are kept.
const RANGES: usize = 14;
/// A need is taken to be measured to this share, so that one that never varies has a likelihood.
const RESOLUTION: f64 = 0.01;

/// The logarithm that the particles work with.
#[inline]
pub fn ln_amount(amount: f64) -> f32 {
    single::ln(amount.clamp(LEAST_AMOUNT, 1.0 / LEAST_AMOUNT) as f32)
}

/// Counts at one amount. They are in independent trials, so they need not be whole.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields, into = "[f64; 3]")]
pub struct Bin {
    pub amount: f64,
    pub successes: f64,
    pub failures: f64,
}

impl From<Bin> for [f64; 3] {
    fn from(Bin { amount, successes, failures }: Bin) -> Self {
        [amount, successes, failures]
    }
}

impl Bin {
    pub fn trials(&self) -> f64 {
        self.successes + self.failures
    }

    fn merge(&mut self, other: &Self) {
        let part = other.trials() / (self.trials() + other.trials());
        self.amount += part * (other.amount - self.amount);
        self.successes += other.successes;
        self.failures += other.failures;
    }

    /// What merging would blur: more for bins that are far apart, full, or unlike in their rates.
    fn distance(&self, other: &Self) -> f64 {
        let (own, theirs) = (self.trials(), other.trials());
        let (total, successes) = (own + theirs, self.successes + other.successes + 0.5);
        let gap = self.successes * theirs - other.successes * own;
        let unlike =
            1.0 + gap * gap * total / (4.0 * own * theirs * successes * (total + 1.0 - successes));
        let apart =
            unlike * (other.amount - self.amount) / (other.amount * self.amount + 1e-60).sqrt();
        own * theirs / total * apart * apart
    }
}

/// In rising order of amount.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Bins(Vec<Bin>);

impl Bins {
    pub fn all(&self) -> &[Bin] {
        &self.0
    }

    pub fn trials(&self) -> f64 {
        self.0.iter().map(Bin::trials).sum()
    }

    pub fn add(&mut self, bin: Bin) {
        let at = self.0.partition_point(|other| other.amount < bin.amount);
        match self.0.get_mut(at) {
            Some(same) if same.amount == bin.amount => return same.merge(&bin),
            _ => self.0.insert(at, bin),
        }
        let doublings = f64::from((self.trials() as u64).saturating_add(1).ilog2());
        let most = (FIRST_BINS + BINS_A_DOUBLING * doublings) as usize;
        let bins = &mut self.0;
        if bins.len() <= most.min(MOST_BINS) {
            return;
        }
        // The last failure and the first success pin a cut-off or a cliff, so the bins on both
        // sides of them stay as they are.
        let top = bins.iter().rposition(|bin| bin.failures > 0.0).map(|at| at + 1);
        let foot = bins.iter().position(|bin| bin.successes > 0.0);
        let free = |at: &usize| [top, foot].iter().flatten().all(|edge| at.abs_diff(*edge) > 1);
        let pairs = (1..bins.len()).filter(free).map(|at| (bins[at - 1].distance(&bins[at]), at));
        if let Some((_, at)) = pairs.min_by(|a, b| a.0.total_cmp(&b.0)) {
            let upper = bins.remove(at);
            bins[at - 1].merge(&upper);
        }
    }

    fn is_valid(&self) -> bool {
        let is_possible = |bin: &Bin| bin.successes.min(bin.failures) >= 0.0 && bin.trials() > 0.0;
        self.0.len() <= MOST_BINS
            && self.0.iter().all(is_possible)
            && self.0.is_sorted_by_key(|bin| bin.amount)
    }
}

/// Some successes whose needs lay between two amounts.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Range {
    pub low: f64,
    pub high: f64,
    pub count: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tally {
    /// The trials of which only the outcome is known.
    pub outcomes: Bins,
    /// Of the others: those that succeeded, in ranges that rise and do not overlap; those that were
    /// stopped, as failures; and those that failed for a reason of their own.
    pub needs: Vec<Range>,
    pub stopped: Bins,
    pub own_failures: f64,
}

impl Tally {
    /// Needs under `least` are not told apart.
    pub fn add_need(&mut self, need: f64, least: f64) {
        let (ranges, need) = (&mut self.needs, need.max(least));
        let at = ranges.partition_point(|range| range.high < need);
        if let Some(range) = ranges.get_mut(at).filter(|range| range.low <= need) {
            return range.count += 1.0;
        }
        let low = if need > least { need * (1.0 - RESOLUTION) } else { LEAST_AMOUNT };
        let low = ranges[..at].last().map_or(low, |below| below.high.max(low));
        let high = need * (1.0 + RESOLUTION);
        let high = ranges.get(at).map_or(high, |above| above.low.min(high));
        ranges.insert(at, Range { low, high, count: 1.0 });
        if ranges.len() > RANGES {
            // A high target turns on the longest needs, so those are kept in most detail.
            let mut longer = ranges[ranges.len() - 1].count;
            let blur = |at: usize| {
                let (below, above) = (ranges[at - 1], ranges[at]);
                longer += below.count;
                let width = f64::from(ln_amount(above.high / below.low));
                ((below.count + above.count) * width / longer.sqrt(), at)
            };
            let least = (1..ranges.len()).rev().map(blur).min_by(|a, b| a.0.total_cmp(&b.0));
            let at = least.map_or(1, |pair| pair.1);
            let above = ranges.remove(at);
            (ranges[at - 1].high, ranges[at - 1].count) =
                (above.high, ranges[at - 1].count + above.count);
        }
    }

    pub fn finished(&self) -> f64 {
        self.needs.iter().map(|range| range.count).sum()
    }

    pub fn trials(&self) -> f64 {
        self.outcomes.trials() + self.finished() + self.stopped.trials() + self.own_failures
    }

    /// The mean and the variance of the share of runs that do not fail for a reason of their own.
    pub fn soundness(&self) -> (f64, f64) {
        let runs = self.finished() + self.stopped.trials() + self.own_failures + 1.0;
        let failing = self.own_failures / runs;
        (1.0 - failing, failing * (1.0 - failing) / (runs + 1.0))
    }

    pub fn is_valid(&self) -> bool {
        let is_possible = |own: &Range| 0.0 < own.low && own.low < own.high && own.count > 0.0;
        self.outcomes.is_valid()
            && self.stopped.is_valid()
            && self.needs.len() <= RANGES
            && self.needs.iter().all(is_possible)
            && self.needs.is_sorted_by(|a, b| a.high <= b.low)
            && self.own_failures >= 0.0
    }
}
