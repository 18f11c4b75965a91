//! The loop in which a policy resizes LRU partitions, step by step.

use super::fixed::{FixedSplit, equal_and_best};
use super::{Schedule, Trace};
use crate::Interrupt;
use crate::learner::{Constraints, Learner, Sample};
use crate::model::{JobTable, Units};
use crate::random::Stream;
use crate::{Result, ensure};

pub const MAX_CAPACITY: u64 = 4_000_000_000;
/// The history is kept as at most this many periods, whatever the number of steps.
const PERIODS: u64 = 1000;

/// Tenants that share a cache of `capacity` entries, which starts empty.
pub struct Workload<'a> {
    pub traces: &'a [&'a Trace],
    pub schedule: &'a Schedule,
    pub steps: u64,
    pub capacity: u64,
}

#[derive(Debug, Default, PartialEq)]
pub struct Replay {
    /// One total a tenant.
    pub requests: Vec<u64>,
    pub hits: Vec<u64>,
    pub equal: FixedSplit,
    pub best: FixedSplit,
    /// The last step of each period, counted from 1.
    pub steps: Vec<u64>,
    /// The mean size of each partition, a row a period.
    pub entries: Vec<f64>,
}

impl Workload<'_> {
    /// Plays every step. A policy that keeps no curve assumes one trial a step, so it is shown
    /// one request of each tenant, drawn from `stream`.
    pub fn replay(
        &self,
        learner: &mut dyn Learner,
        stream: Stream,
        interrupt: &mut Interrupt,
    ) -> Result<Replay> {
        ensure!(
            (1..=MAX_CAPACITY).contains(&self.capacity),
            "capacity must be 1 to {MAX_CAPACITY}"
        );
        self.schedule.check(self.traces, self.steps)?;
        let tenants = self.traces.len();
        let units = Units { budget: self.capacity as f64, unit: Some(1.0) };
        let constraints = Constraints { unit: units.unit_share(), ..Constraints::default() };
        let sees_counts = learner.curve(0, 1.0).is_some();
        let mut partitions: Vec<_> = self
            .traces
            .iter()
            .map(|trace| Partition { distances: trace.play(), held: 0 })
            .collect();
        let (mut shares, mut sizes) = (vec![0.0; tenants], vec![0.0; tenants]);
        let mut replay =
            Replay { requests: vec![0; tenants], hits: vec![0; tenants], ..Replay::default() };
        let periods = self.steps.min(PERIODS);
        for period in 0..periods {
            let (start, end) = (period * self.steps / periods, (period + 1) * self.steps / periods);
            let mut total_sizes = vec![0.0; tenants];
            for step in start..end {
                // A policy spends as long on a job as replay does on a thousand requests.
                interrupt.advance(1000 * tenants)?;
                learner
                    .check_step()
                    .or_else(|bad| Err(bad.error(&JobTable::numbered(tenants)?, None)))?;
                learner.allocate(&constraints, &mut shares);
                units.apply(&mut shares, |_| 0.0, &mut sizes);
                for (tenant, partition) in partitions.iter_mut().enumerate() {
                    let (size, trace) = (sizes[tenant] as u64, self.traces[tenant]);
                    let requests = self.schedule.requests(tenant, trace, step, self.steps);
                    let draw = stream.uniform(step * tenants as u64 + tenant as u64);
                    let before = (draw * requests as f64) as u64;
                    let mut hits = partition.serve(size, before, interrupt)?;
                    let drawn = partition.serve(size, requests.min(1), interrupt)?;
                    hits += drawn
                        + partition.serve(size, requests.saturating_sub(before + 1), interrupt)?;
                    let (successes, trials) =
                        if sees_counts { (hits, requests) } else { (drawn, requests.min(1)) };
                    let sample = Sample {
                        load: 1.0,
                        used: None,
                        amount: shares[tenant],
                        successes: successes as f64,
                        trials: trials as f64,
                    };
                    learner.observe(tenant, sample);
                    replay.requests[tenant] += requests;
                    replay.hits[tenant] += hits;
                    total_sizes[tenant] += sizes[tenant];
                }
            }
            replay.steps.push(end);
            replay.entries.extend(total_sizes.iter().map(|total| total / (end - start) as f64));
        }
        (replay.equal, replay.best) =
            equal_and_best(self.traces, &replay.requests, self.capacity, interrupt)?;
        Ok(replay)
    }
}

struct Partition<I> {
    distances: I,
    held: u64,
}

impl<I: Iterator<Item = u32>> Partition<I> {
    /// Counts the hits among the next requests. Shrinking evicts at once; growing adds empty room.
    fn serve(&mut self, size: u64, requests: u64, interrupt: &mut Interrupt) -> Result<u64> {
        self.held = self.held.min(size);
        let mut hits = 0;
        for distance in self.distances.by_ref().take(requests as usize) {
            interrupt.advance(1)?;
            let hit = u64::from(u64::from(distance) <= self.held);
            hits += hit;
            self.held = size.min(self.held + 1 - hit);
        }
        Ok(hits)
    }
}
