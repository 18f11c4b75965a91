//! Plays a row, with a job in each lane.

use std::ops::Range;

use super::{Run, Runner};
use crate::engine::{Heard, Row, Rule};
use crate::lanes::{Lanes, MAX_WIDTH, Mask};
use crate::random::{Purpose, Stream};
use crate::simulation::environment::{Jobs, shortfall};
use crate::simulation::terms::{self, CURVED, STRAIGHT};

/// The vectors that are played and learnt from together, so that with very many jobs each is fetched
/// from memory only once a step.
const STRETCH: usize = 128;

pub struct RowRunner<'a, R: Rule, V: Lanes> {
    row: Row<R, V>,
    world: RowWorld<'a, V>,
}

/// The jobs that a row plays against.
struct RowWorld<'a, V> {
    jobs: &'a Jobs,
    /// Those of each vector of jobs, one after another.
    terms: Vec<V>,
    /// Room for each vector of a stretch.
    heard: Vec<Heard<V>>,
    draws: Stream,
    /// What the stretches of this step have earned so far.
    reward: V,
    /// The regret of the last step.
    lost: f64,
    regret: f64,
}

impl<'a, V: Lanes> RowWorld<'a, V> {
    fn new(zero: V, run: Run<'a>) -> Self {
        let (jobs, cells) = (run.jobs, terms::cells(!run.jobs.others.is_empty()));
        let mut terms = vec![zero; jobs.count.div_ceil(V::WIDTH) * cells];
        for job in 0..jobs.count {
            run.set_terms(job, 0, &mut terms[job / V::WIDTH * cells..][..cells], job % V::WIDTH);
        }
        let heard =
            vec![Heard { vector: 0, amount: zero, carry: zero }; STRETCH.min(terms.len() / cells)];
        Self {
            jobs,
            terms,
            heard,
            draws: run.stream(Purpose::Steps),
            reward: zero,
            lost: 0.0,
            regret: 0.0,
        }
    }

    /// Adds up the reward of the stretch that starts at the vector `start`, and gives those of its
    /// vectors that were served, with their successes.
    #[inline(never)]
    fn play(&mut self, step: u64, start: usize, amounts: &[f64]) -> &mut [Heard<V>] {
        let served = self.terms[0].enter(
            #[inline(always)]
            || match self.jobs.others.is_empty() {
                true => self.score::<STRAIGHT>(step, start, amounts),
                false => self.score::<CURVED>(step, start, amounts),
            },
        );
        &mut self.heard[..served]
    }

    #[inline(always)]
    fn score<const CELLS: usize>(&mut self, step: u64, start: usize, amounts: &[f64]) -> usize {
        let (jobs, draw) = (self.jobs, self.terms[0].splat(self.draws.uniform(step)));
        let (mut served, mut reward) = (0, self.reward);
        let end = (start + STRETCH).min(self.terms.len() / CELLS);
        // Whether a vector near the margin is served is a toss-up, so this does not branch on it.
        for (vector, amounts) in
            (start..end).zip(amounts[start * V::WIDTH..].chunks_exact(V::WIDTH))
        {
            self.heard[served].vector = vector;
            served += usize::from(draw.load(amounts).positive().any());
        }
        let terms = self.terms.as_chunks_mut::<CELLS>().0;
        for Heard { vector, amount, carry } in &mut self.heard[..served] {
            let (first, terms) = (*vector * V::WIDTH, &mut terms[*vector]);
            *amount = draw.load(&amounts[first..]);
            if CELLS == CURVED {
                terms::seek(terms, *amount, |lane| terms::response(jobs, first + lane, 0));
            }
            let (successes, gain) = terms::play(terms, draw, *amount);
            (*carry, reward) = (successes, reward + jobs.reward(gain));
        }
        self.reward = reward;
        served
    }

    #[inline(always)]
    fn end_step(&mut self) {
        self.lost = shortfall(self.jobs.best_reward, self.reward.sum());
        (self.regret, self.reward) = (self.regret + self.lost, self.reward.splat(0.0));
    }
}

impl<'a, R: Rule, V: Lanes> RowRunner<'a, R, V> {
    pub fn new(rule: &R, zero: V, run: Run<'a>) -> Self {
        let mut row = Row::in_lanes(rule, zero, run.jobs.count, run.stream(Purpose::Policy));
        row.set_values(run.values);
        Self { row, world: RowWorld::new(zero, run) }
    }
}

impl<R: Rule, V: Lanes> Runner for RowRunner<'_, R, V> {
    fn play(&mut self, steps: Range<u64>) {
        let like = self.world.terms[0];
        like.enter(
            #[inline(always)]
            || {
                let zero = like.splat(0.0);
                for step in steps {
                    if R::CONSTANT && step > 1 {
                        self.world.regret += self.world.lost;
                        continue;
                    }
                    self.row.allocate_lanes(zero);
                    for start in (0..self.world.jobs.count.div_ceil(V::WIDTH)).step_by(STRETCH) {
                        let served = self.world.play(step, start, self.row.amounts());
                        self.row.learn_lanes(served);
                    }
                    self.world.end_step();
                }
            },
        );
    }

    fn regret(&self) -> [f64; MAX_WIDTH] {
        self.world.regret.to_array()
    }

    fn finish(&self, amounts: &mut [f64], lower: &mut [f64], upper: &mut [f64]) {
        amounts.copy_from_slice(&self.row.amounts()[..self.world.jobs.count]);
        for (job, (lower, upper)) in lower.iter_mut().zip(upper).enumerate() {
            (*lower, *upper) = self.row.job_bounds(job);
        }
    }
}
