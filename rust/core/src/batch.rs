//! Many independent allocators that step together, for callers who keep their own environment.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::engine::fill::prices;
use crate::engine::{Block, Order, Row, Rule, Shape};
use crate::lanes::{Instructions, Kernel, Lanes, Level, Pair};
use crate::learner::{Constraints, Learner};
use crate::policies::{Policy, Setup, Visitor};
use crate::random::{Purpose, Stream};
use crate::recorded::{BadRequest, Code, RecordedPanel};
use crate::{Error, Result, ensure};

/// The version of an allocator's file that a saved run's learner is in.
pub(crate) const VERSION: u64 = 4;

/// With more jobs than this, a panel is faster with a job in each lane than with a run.
const MOST_PAIRWISE_JOBS: usize = 96;

/// One line of a saved batch.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SavedRun {
    version: u64,
    /// The shares of the budget that await their outcomes, if a step is under way.
    pub pending: Option<Vec<f64>>,
    pub learner: Value,
}

/// Some runs of a batch. Its tables have a row a run and a column a job.
pub(crate) trait Group: Send + Sync {
    /// As [`Learner::check_step`].
    fn check_step(&mut self) -> std::result::Result<(), BadRequest> {
        Ok(())
    }
    fn allocate(&mut self, budget: f64, amounts: &mut [f64]);
    fn observe(&mut self, successes: &[u8]);
    /// Ends a step without outcomes.
    fn skip(&mut self) {}
    fn bounds(&self, lower: &mut [f64], upper: &mut [f64]);
    /// The last amounts, in shares of the budget.
    fn shares(&self, shares: &mut [f64]);
    fn save(&self, run: usize, pending: bool) -> Value;
    fn restore(&mut self, run: usize, learner: Value, shares: &[f64]) -> Result<()>;
}

pub struct Batch {
    groups: Vec<Box<dyn Group>>,
    /// The table cells that one group takes.
    stride: usize,
    jobs: usize,
    cells: usize,
    budget: f64,
    pending: bool,
}

impl Batch {
    /// `values` has one for each job, or is empty for 1 each.
    pub fn new(
        policy: &Policy,
        setup: &Setup,
        values: &[f64],
        runs: usize,
        seed: u64,
        level: Level,
    ) -> Result<Self> {
        Self::with_instructions(policy, setup, values, runs, seed, level)
    }

    /// [`Self::new`] for any lane type. Each call compiles the engine anew.
    pub fn with_instructions(
        policy: &Policy,
        setup: &Setup,
        values: &[f64],
        runs: usize,
        seed: u64,
        level: impl Instructions,
    ) -> Result<Self> {
        let jobs = setup.jobs;
        ensure!([0, jobs].contains(&values.len()), "give one value for each job");
        let (width, groups) = policy.visit(setup, Build { jobs, values, runs, seed, level })?;
        let (stride, cells) = (width * jobs, runs * jobs);
        Ok(Self { groups, stride, jobs, cells, budget: setup.budget, pending: false })
    }

    pub fn runs(&self) -> usize {
        self.cells / self.jobs
    }

    /// All that each run has learnt. It is the same on every machine.
    pub fn saved_runs(&self) -> impl Iterator<Item = SavedRun> {
        self.groups.iter().zip((0..self.cells).step_by(self.stride)).flat_map(|(group, first)| {
            let mut shares = vec![0.0; self.stride.min(self.cells - first)];
            group.shares(&mut shares);
            let save = |(run, shares): (usize, &[f64])| SavedRun {
                version: VERSION,
                pending: self.pending.then(|| shares.into()),
                learner: group.save(run, self.pending),
            };
            shares.chunks(self.jobs).enumerate().map(save).collect::<Vec<_>>()
        })
    }

    /// A line of JSON for each run.
    pub fn save(&self) -> String {
        self.saved_runs().map(|run| serde_json::json!(run).to_string() + "\n").collect()
    }

    /// Takes up what `save` gave, in a new batch that was made with the same arguments.
    pub fn restored(mut self, text: &str) -> Result<Self> {
        let (jobs, width) = (self.jobs, self.stride / self.jobs);
        ensure!(text.lines().count() * jobs == self.cells, "it holds the wrong number of runs");
        for (run, line) in text.lines().enumerate() {
            let SavedRun { version, pending, learner } =
                serde_json::from_str(line).map_err(|error| Error::invalid(error.to_string()))?;
            ensure!(version <= VERSION, "it has format version {version}; upgrade allotment");
            self.pending = pending.is_some();
            let shares = pending.unwrap_or_else(|| vec![0.0; jobs]);
            ensure!(
                shares.len() == jobs && shares.iter().all(|share| (0.0..2.0).contains(share)),
                "a pending amount is impossible"
            );
            self.groups[run / width].restore(run % width, learner, &shares)?;
        }
        Ok(self)
    }

    /// As [`Learner::check_step`].
    pub fn check_step(&mut self) -> std::result::Result<(), BadRequest> {
        let firsts = (0..).step_by(self.stride / self.jobs);
        self.groups
            .iter_mut()
            .zip(firsts)
            .try_for_each(|(group, first)| group.check_step().map_err(|bad| bad.after(first)))
    }

    pub fn allocate(&mut self, amounts: &mut [f64]) -> Result<()> {
        ensure!(amounts.len() == self.cells, "give one place for each run and job");
        for (group, amounts) in self.groups.iter_mut().zip(amounts.chunks_mut(self.stride)) {
            if self.pending {
                group.skip();
            }
            group.allocate(self.budget, amounts);
        }
        self.pending = true;
        Ok(())
    }

    /// A byte of 0 is a failure, and any other a success.
    pub fn observe(&mut self, successes: &[u8]) -> Result<()> {
        ensure!(self.pending, "there are no amounts to observe: call allocate() first");
        ensure!(successes.len() == self.cells, "give one outcome for each run and job");
        for (group, successes) in self.groups.iter_mut().zip(successes.chunks(self.stride)) {
            group.observe(successes);
        }
        self.pending = false;
        Ok(())
    }

    /// The lower and upper bounds, which cross where outcomes contradict the model.
    pub fn bounds(&self) -> (Vec<f64>, Vec<f64>) {
        let (mut lower, mut upper) = (vec![0.0; self.cells], vec![0.0; self.cells]);
        let tables = lower.chunks_mut(self.stride).zip(upper.chunks_mut(self.stride));
        self.groups
            .iter()
            .zip(tables)
            .for_each(|(group, (lower, upper))| group.bounds(lower, upper));
        lower.iter_mut().chain(&mut upper).for_each(|bound| *bound *= self.budget);
        (lower, upper)
    }
}

#[derive(Clone, Copy)]
struct Build<'a, I> {
    jobs: usize,
    values: &'a [f64],
    runs: usize,
    seed: u64,
    level: I,
}

/// The runs in a group, and the groups.
type Groups = (usize, Vec<Box<dyn Group>>);

impl<I: Instructions> Visitor for Build<'_, I> {
    type Output = Groups;

    fn rule<R: Rule>(self, rule: R) -> Groups {
        if self.jobs > R::BLOCK_JOBS {
            self.learner(&|coins| Box::new(Row::new(&rule, self.jobs, coins)))
        } else {
            self.level.run(BuildBlocks(self, rule))
        }
    }

    fn learner(self, new: &(dyn Fn(Stream) -> Box<dyn Learner> + Sync)) -> Groups {
        let values: Arc<[f64]> = self.values.into();
        let groups = (0..self.runs as u64).map(|run| -> Box<dyn Group> {
            let learner = new(Stream::new(self.seed, run, Purpose::Policy));
            Box::new(Single { learner, values: values.clone(), amounts: vec![0.0; self.jobs] })
        });
        (1, groups.collect())
    }

    fn recorded(self, code: &Arc<Code>, _: &(dyn Fn(Stream) -> Box<dyn Learner> + Sync)) -> Groups {
        self.level.run(BuildPanels(self, code))
    }
}

struct BuildPanels<'a, I>(Build<'a, I>, &'a Arc<Code>);

impl<I> Kernel for BuildPanels<'_, I> {
    type Output = Groups;

    fn run<V: Lanes>(self, zero: V) -> Groups {
        let Self(Build { jobs, values, runs, seed, .. }, code) = self;
        let width = if jobs <= MOST_PAIRWISE_JOBS { 2 * V::WIDTH } else { 1 };
        let prices: Vec<_> = prices(values).take(jobs).collect();
        let groups = (0..runs).step_by(width).map(|first| -> Box<dyn Group> {
            let shape = Shape { runs: width.min(runs - first), jobs };
            let stream =
                |lane| Stream::new(seed, (first + shape.run(lane)) as u64, Purpose::Policy);
            let prices = shape.column(Pair::of(zero), &|_, job| prices[job]);
            Box::new(RecordedPanel::new(code, shape, prices, std::array::from_fn(stream)))
        });
        (width, groups.collect())
    }
}

struct BuildBlocks<'a, I, R>(Build<'a, I>, R);

impl<I, R: Rule> Kernel for BuildBlocks<'_, I, R> {
    type Output = Groups;

    fn run<V: Lanes>(self, zero: V) -> Groups {
        let Self(Build { jobs, values, runs, seed, .. }, rule) = self;
        let (zero, width) = (Pair::of(zero), 2 * V::WIDTH);
        let prices: Vec<_> = prices(values).take(jobs).collect();
        let groups = (0..runs as u64).step_by(width).map(|first_run| -> Box<dyn Group> {
            let coins = std::array::from_fn(|lane| {
                Stream::new(seed, first_run + lane as u64, Purpose::Policy)
            });
            Box::new(Block::new(
                &rule,
                Order::new(zero, (jobs, 0), &|_, job, _| prices[job]),
                coins,
            ))
        });
        (width, groups.collect())
    }
}

impl<R: Rule, V: Lanes> Group for Block<R, V> {
    fn allocate(&mut self, budget: f64, amounts: &mut [f64]) {
        Block::allocate(self);
        self.order.write_amounts(budget, amounts);
    }

    fn observe(&mut self, successes: &[u8]) {
        self.order.read_successes(successes);
        Block::learn(self);
    }

    fn skip(&mut self) {
        Block::skip(self);
    }

    fn bounds(&self, lower: &mut [f64], upper: &mut [f64]) {
        self.write_bounds(lower, upper);
    }

    fn shares(&self, shares: &mut [f64]) {
        self.order.write_amounts(1.0, shares);
    }

    fn save(&self, run: usize, pending: bool) -> Value {
        Block::save(self, run, pending)
    }

    fn restore(&mut self, run: usize, learner: Value, shares: &[f64]) -> Result<()> {
        Block::restore(self, run, learner, shares)
    }
}

struct Single {
    learner: Box<dyn Learner>,
    values: Arc<[f64]>,
    amounts: Vec<f64>,
}

impl Group for Single {
    fn allocate(&mut self, budget: f64, amounts: &mut [f64]) {
        let constraints = Constraints { values: &self.values, ..Constraints::default() };
        self.learner.allocate(&constraints, &mut self.amounts);
        amounts.iter_mut().zip(&self.amounts).for_each(|(amount, share)| *amount = share * budget);
    }

    fn observe(&mut self, successes: &[u8]) {
        let successes: Vec<_> = successes.iter().map(|&byte| byte != 0).collect();
        self.learner.observe_step(&self.amounts, &successes);
    }

    fn bounds(&self, lower: &mut [f64], upper: &mut [f64]) {
        self.learner.write_bounds(lower, upper);
    }

    fn shares(&self, shares: &mut [f64]) {
        shares.copy_from_slice(&self.amounts);
    }

    fn save(&self, _run: usize, _pending: bool) -> Value {
        self.learner.save()
    }

    fn restore(&mut self, _run: usize, learner: Value, shares: &[f64]) -> Result<()> {
        self.amounts.copy_from_slice(shares);
        self.learner.restore(learner)
    }
}
