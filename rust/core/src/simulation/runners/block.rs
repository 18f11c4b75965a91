//! Plays a block, with a run in each lane.

use std::ops::Range;
use std::sync::Arc;

use super::{Run, Runner, streams};
use crate::engine::fill::prices;
use crate::engine::{Block, Order, Rule};
use crate::lanes::{Lanes, MAX_WIDTH};
use crate::random::{Purpose, Stream};
use crate::recorded::{BadRequest, Code, RecordedBlock};
use crate::simulation::environment::shortfall;
use crate::simulation::terms::{self, CURVED, STRAIGHT};

/// The jobs that a block plays against. Each lane may have a problem of its own.
struct World<'a, V> {
    runs: Vec<Run<'a>>,
    /// Whether any job has a response.
    curved: bool,
    bare: bool,
    streams: [Stream; MAX_WIDTH],
    /// The uniform number of each lane, in the coming even and odd step.
    draws: [V; 2],
    best_reward: V,
    /// The regret of the last step.
    lost: V,
    regret: V,
}

impl<'a, V: Lanes> World<'a, V> {
    /// Spare lanes repeat the last run.
    fn new(zero: V, runs: &[Run<'a>]) -> Self {
        let run = |lane: usize| runs[lane.min(runs.len() - 1)];
        let best_rewards: [_; MAX_WIDTH] = std::array::from_fn(|lane| run(lane).jobs.best_reward);
        let mut world = Self {
            runs: (0..V::WIDTH).map(run).collect(),
            curved: runs.iter().any(|run| !run.jobs.others.is_empty()),
            bare: runs.iter().all(|run| terms::are_bare(run.jobs)),
            streams: streams(runs, Purpose::Steps),
            draws: [zero; 2],
            best_reward: zero.load(&best_rewards),
            lost: zero,
            regret: zero,
        };
        (1..=2).for_each(|step| world.draw(step));
        world
    }

    fn order(&self) -> Order<V> {
        let (runs, jobs) = (&self.runs, self.runs[0].jobs.count);
        let prices: Vec<Vec<_>> =
            runs.iter().map(|run| prices(run.values).take(jobs).collect()).collect();
        Order::new(self.regret, (jobs, terms::cells(self.curved)), &|lane, job, cells| {
            terms::write(runs[lane].jobs, (runs[lane].seed, runs[lane].number), job, 0, cells);
            prices[lane][job]
        })
    }

    /// Draws are made two steps ahead, so that no step waits for its own.
    #[inline(always)]
    fn draw(&mut self, step: u64) {
        self.draws[step as usize % 2] = Stream::uniforms(&self.streams, step, self.regret);
    }

    /// Sets the successes, and adds up the regret.
    #[inline(always)]
    fn play(&mut self, order: &mut Order<V>, step: u64) {
        if self.curved {
            self.play_responses(order, step);
        } else {
            self.score::<STRAIGHT, false>(order, step);
        }
    }

    /// This is compiled once for all rules.
    #[inline(never)]
    fn play_responses(&mut self, order: &mut Order<V>, step: u64) {
        self.regret.enter(
            #[inline(always)]
            || match self.bare {
                true => self.score::<CURVED, true>(order, step),
                false => self.score::<CURVED, false>(order, step),
            },
        );
    }

    #[inline(always)]
    fn score<const CELLS: usize, const BARE: bool>(&mut self, order: &mut Order<V>, step: u64) {
        let draw = self.draws[step as usize % 2];
        let (jobs, mut reward) = (self.runs[0].jobs, draw.splat(0.0));
        for (slot, terms) in order.served::<CELLS>() {
            if CELLS == CURVED {
                terms::seek(terms, slot.amount, |lane| {
                    let job = *slot.index.lane_mut(lane) as u32 as usize;
                    terms::response(self.runs[lane].jobs, job, 0)
                });
            }
            let (successes, gain) = match BARE {
                true => terms::play_bare(terms, draw, slot.amount),
                false => terms::play(terms, draw, slot.amount),
            };
            (slot.carry, reward) = (successes, reward + jobs.reward(gain));
        }
        self.lost = shortfall(self.best_reward, reward);
        self.regret = self.regret + self.lost;
    }
}

/// A block with a run in each lane. `SHORT` is for steps of little work, and compiles all of a
/// step as one loop. `MANY` is as in [`Block::allocate_inline`].
pub struct BlockRunner<'a, R: Rule, V: Lanes, const SHORT: bool, const MANY: bool> {
    world: World<'a, V>,
    block: Block<R, V>,
}

impl<'a, R: Rule, V: Lanes, const SHORT: bool, const MANY: bool>
    BlockRunner<'a, R, V, SHORT, MANY>
{
    pub fn boxed(rule: &R, zero: V, runs: &[Run<'a>]) -> Box<dyn Runner + 'a> {
        let world = World::new(zero, runs);
        Box::new(Self {
            block: Block::new(rule, world.order(), streams(runs, Purpose::Policy)),
            world,
        })
    }
}

impl<R: Rule, V: Lanes, const SHORT: bool, const MANY: bool> Runner
    for BlockRunner<'_, R, V, SHORT, MANY>
{
    fn play(&mut self, steps: Range<u64>) {
        let Self { world, block } = self;
        world.regret.enter(
            #[inline(always)]
            || {
                for step in steps {
                    if R::CONSTANT && step > 1 {
                        world.regret = world.regret + world.lost;
                        continue;
                    }
                    if const { SHORT } {
                        block.allocate_inline::<MANY>();
                        world.play(&mut block.order, step);
                        block.learn_inline();
                    } else {
                        block.allocate();
                        world.play(&mut block.order, step);
                        block.learn();
                    }
                    world.draw(step + 2);
                }
            },
        );
    }

    fn regret(&self) -> [f64; MAX_WIDTH] {
        self.world.regret.to_array()
    }

    fn finish(&self, amounts: &mut [f64], lower: &mut [f64], upper: &mut [f64]) {
        self.block.order.write_amounts(1.0, amounts);
        self.block.write_bounds(lower, upper);
    }
}

/// [`BlockRunner`] for a user's rule.
pub struct RecordedRunner<'a, V, const MANY: bool> {
    world: World<'a, V>,
    block: RecordedBlock<V>,
}

impl<'a, V: Lanes, const MANY: bool> RecordedRunner<'a, V, MANY> {
    pub fn boxed(code: &Arc<Code>, zero: V, runs: &[Run<'a>]) -> Box<dyn Runner + 'a> {
        let world = World::new(zero, runs);
        let block = RecordedBlock::new(code, world.order(), streams(runs, Purpose::Policy));
        Box::new(Self { block, world })
    }
}

impl<V: Lanes, const MANY: bool> Runner for RecordedRunner<'_, V, MANY> {
    fn play(&mut self, steps: Range<u64>) {
        let Self { world, block } = self;
        world.regret.enter(
            #[inline(always)]
            || {
                for step in steps {
                    block.allocate::<MANY>();
                    world.play(&mut block.order, step);
                    block.learn();
                    world.draw(step + 2);
                }
            },
        );
    }

    fn bad_request(&self) -> Option<BadRequest> {
        self.block.bad
    }

    fn regret(&self) -> [f64; MAX_WIDTH] {
        self.world.regret.to_array()
    }

    fn finish(&self, amounts: &mut [f64], lower: &mut [f64], upper: &mut [f64]) {
        self.block.order.write_amounts(1.0, amounts);
        self.block.write_bounds(lower, upper);
    }
}
