//! Many independent allocators that step together, for callers who keep their own environment.

use crate::engine::{Block, MAX_BLOCK_JOBS, Row, Rule};
use crate::lanes::{Kernel, Lanes, Level, Pair};
use crate::learner::{Constraints, Learner};
use crate::policies::{Policy, Setup, Visitor};
use crate::random::{Purpose, Stream};
use crate::{Result, ensure};

/// Some runs of a batch. Its tables have a row a run and a column a job.
trait Group: Send + Sync {
    fn allocate(&mut self, budget: f64, amounts: &mut [f64]);
    fn observe(&mut self, successes: &[u8]);
    fn bounds(&self, lower: &mut [f64], upper: &mut [f64]);
}

pub struct Batch {
    groups: Vec<Box<dyn Group>>,
    /// The table cells that one group takes.
    stride: usize,
    cells: usize,
    budget: f64,
    pending: bool,
}

impl Batch {
    pub fn new(
        policy: &Policy,
        setup: &Setup,
        runs: usize,
        seed: u64,
        level: Level,
    ) -> Result<Self> {
        let (width, groups) = policy.visit(setup, Build { jobs: setup.jobs, runs, seed, level })?;
        let (stride, cells) = (width * setup.jobs, runs * setup.jobs);
        Ok(Self { groups, stride, cells, budget: setup.budget, pending: false })
    }

    pub fn allocate(&mut self, amounts: &mut [f64]) -> Result<()> {
        ensure!(amounts.len() == self.cells, "give one place for each run and job");
        for (group, amounts) in self.groups.iter_mut().zip(amounts.chunks_mut(self.stride)) {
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
struct Build {
    jobs: usize,
    runs: usize,
    seed: u64,
    level: Level,
}

/// The runs in a group, and the groups.
type Groups = (usize, Vec<Box<dyn Group>>);

impl Visitor for Build {
    type Output = Groups;

    fn rule<R: Rule>(self, rule: R) -> Groups {
        if self.jobs > MAX_BLOCK_JOBS {
            self.learner(&|coins| Box::new(Row::new(&rule, self.jobs, coins)))
        } else {
            self.level.run(BuildBlocks(self, rule))
        }
    }

    fn learner(self, new: &(dyn Fn(Stream) -> Box<dyn Learner> + Sync)) -> Groups {
        let groups = (0..self.runs as u64).map(|run| -> Box<dyn Group> {
            let learner = new(Stream::new(self.seed, run, Purpose::Policy));
            Box::new(Single { learner, amounts: vec![0.0; self.jobs] })
        });
        (1, groups.collect())
    }
}

struct BuildBlocks<R>(Build, R);

impl<R: Rule> Kernel for BuildBlocks<R> {
    type Output = Groups;

    fn run<V: Lanes>(self, zero: V) -> Groups {
        let Self(Build { jobs, runs, seed, .. }, rule) = self;
        let (zero, width) = (Pair(zero, zero), 2 * V::WIDTH);
        let groups = (0..runs as u64).step_by(width).map(|first_run| -> Box<dyn Group> {
            let block = Block::new(&rule, zero, jobs, (seed, first_run), |_, _| []);
            Box::new(InLanes { block, zero })
        });
        (width, groups.collect())
    }
}

struct InLanes<R: Rule, V: Lanes> {
    block: Block<R, V, 0>,
    zero: V,
}

impl<R: Rule, V: Lanes> Group for InLanes<R, V> {
    fn allocate(&mut self, budget: f64, amounts: &mut [f64]) {
        self.zero.enter(
            #[inline(always)]
            || {
                self.block.allocate();
                self.block.write_amounts(budget, amounts);
            },
        );
    }

    fn observe(&mut self, successes: &[u8]) {
        self.zero.enter(
            #[inline(always)]
            || self.block.learn_from_table(successes),
        );
    }

    fn bounds(&self, lower: &mut [f64], upper: &mut [f64]) {
        self.block.write_bounds(lower, upper);
    }
}

struct Single {
    learner: Box<dyn Learner>,
    amounts: Vec<f64>,
}

impl Group for Single {
    fn allocate(&mut self, budget: f64, amounts: &mut [f64]) {
        self.learner.allocate(&Constraints::default(), &mut self.amounts);
        amounts.iter_mut().zip(&self.amounts).for_each(|(amount, share)| *amount = share * budget);
    }

    fn observe(&mut self, successes: &[u8]) {
        let successes: Vec<_> = successes.iter().map(|&byte| byte != 0).collect();
        self.learner.observe_step(&self.amounts, &successes);
    }

    fn bounds(&self, lower: &mut [f64], upper: &mut [f64]) {
        self.learner.write_bounds(lower, upper);
    }
}
