//! How many requests the tenants make in each step of a replay.

use super::Trace;
use crate::model::shape_text;
use crate::{Result, counted, ensure};

pub const MAX_TENANTS: usize = 1000;
pub const MAX_STEPS: u64 = 1_000_000_000;
const MAX_REQUESTS_A_STEP: f64 = 1e9;
const MAX_PLAYED: u64 = 1_000_000_000_000;
/// By default the longest trace makes this many requests a step, unless that takes too many steps.
const DEFAULT_REQUESTS: u64 = 100;
const MOST_DEFAULT_STEPS: u64 = 5000;

/// It is checked before any trace is read, which may take long.
pub struct Schedule {
    tenants: usize,
    /// Rows of one count a tenant, a row a step. A table that ends starts again, as a trace does.
    /// Without one, each trace is played exactly once, spread evenly over the steps.
    table: Option<Vec<u32>>,
}

impl Schedule {
    pub fn one_pass(tenants: usize) -> Result<Self> {
        ensure!(
            (1..=MAX_TENANTS).contains(&tenants),
            "give 1 to {} traces, one a tenant, not {}",
            counted(MAX_TENANTS),
            counted(tenants)
        );
        Ok(Self { tenants, table: None })
    }

    /// Takes an array of some `shape`: one number, one a tenant, or rows of one a tenant.
    pub fn with_requests(self, shape: &[usize], counts: &[f64]) -> Result<Self> {
        let tenants = self.tenants;
        let sizes = shape_text(shape);
        ensure!(
            shape.len() <= 2 && shape.last().is_none_or(|&n| n == tenants) && !counts.is_empty(),
            "requests has the shape {sizes}: give one number, {tenants} of them (one a tenant), \
             or rows of {tenants}"
        );
        ensure!(
            counts.iter().all(|n| (0.0..=MAX_REQUESTS_A_STEP).contains(n) && n.fract() == 0.0),
            "requests must be whole numbers from 0 to 1,000,000,000"
        );
        let table = counts.iter().cycle().take(counts.len().max(tenants)).map(|&n| n as u32);
        let schedule = Self { tenants, table: Some(table.collect()) };
        schedule.total(usize::MAX).map(|_| schedule)
    }

    /// The rows of a table of several, or else enough steps to play every trace once.
    pub fn default_steps(&self, traces: &[&Trace]) -> u64 {
        let lengths = traces.iter().map(|trace| trace.requests() as u64);
        match &self.table {
            None => lengths.max().unwrap_or(1).div_ceil(DEFAULT_REQUESTS).min(MOST_DEFAULT_STEPS),
            Some(table) if table.len() > self.tenants => (table.len() / self.tenants) as u64,
            Some(row) => {
                let played = lengths.zip(row).filter(|&(_, &count)| count > 0);
                played.map(|(length, &count)| length.div_ceil(count.into())).max().unwrap_or(1)
            }
        }
    }

    pub(super) fn check(&self, traces: &[&Trace], steps: u64) -> Result<()> {
        ensure!(traces.len() == self.tenants, "give one trace for each tenant");
        ensure!((1..=MAX_STEPS).contains(&steps), "steps must be 1 to {MAX_STEPS}");
        if let Some(table) = &self.table {
            let passes = steps.div_ceil((table.len() / self.tenants) as u64);
            ensure!(
                self.total(steps as usize)?.saturating_mul(passes) <= MAX_PLAYED,
                "a replay may play at most 10^12 requests: lower steps or requests"
            );
        }
        Ok(())
    }

    /// The requests in the first rows of the table, which must have some.
    fn total(&self, rows: usize) -> Result<u64> {
        let counts = self.table.iter().flatten().take(rows.saturating_mul(self.tenants));
        let total: u64 = counts.map(|&count| u64::from(count)).sum();
        ensure!(total > 0, "requests are all 0: give at least one tenant some");
        Ok(total)
    }

    /// Those that a tenant makes of its `trace` in one of so many `steps`.
    pub(super) fn requests(&self, tenant: usize, trace: &Trace, step: u64, steps: u64) -> u64 {
        let length = trace.requests() as u64;
        match &self.table {
            None => (step + 1) * length / steps - step * length / steps,
            Some(table) => table[(step as usize * self.tenants + tenant) % table.len()].into(),
        }
    }
}
