//! Each step's loads and what follows from them, laid out for a panel.

use super::Run;
use crate::engine::Shape;
use crate::lanes::Lanes;
use crate::model::load::{Known, Loads};
use crate::simulation::comparator::Comparator;
use crate::simulation::environment::Jobs;

/// Each list has an item for each vector of jobs.
pub struct StepLoads<'a, V> {
    /// As the user gave them.
    pub given: Vec<V>,
    pub relative: Vec<V>,
    pub trials: Vec<V>,
    /// What a rate of 1 is worth.
    pub weights: Vec<V>,
    pub best_reward: V,
    shape: Shape,
    known: Known,
    /// One for each problem, in the order of their lanes.
    sources: Vec<Source<'a>>,
}

struct Source<'a> {
    comparator: &'a Comparator,
    loads: Loads,
    first_run: usize,
}

impl<'a, V: Lanes> StepLoads<'a, V> {
    /// For runs whose problems have a load, and no other conditions. `None` if they are plain.
    pub fn new(zero: V, shape: Shape, runs: &[Run<'a>], known: Known) -> Option<Self> {
        let mut sources = Vec::new();
        for (first_run, run) in runs.iter().enumerate() {
            if first_run == 0 || !std::ptr::eq(run.jobs, runs[first_run - 1].jobs) {
                let comparator = run.jobs.comparator.as_ref()?;
                sources.push(Source { comparator, loads: Loads::default(), first_run });
            }
        }
        let [given, relative, trials, weights] = [(); 4].map(|()| vec![zero; shape.vectors::<V>()]);
        Some(Self { given, relative, trials, weights, best_reward: zero, shape, known, sources })
    }

    /// Takes up the loads of `step`, each unit of which makes so many `trials`.
    #[inline(never)]
    pub fn start(&mut self, step: u64, trials: f64) {
        self.best_reward.enter(
            #[inline(always)]
            || {
                for Source { comparator, loads, first_run } in &mut self.sources {
                    let row = comparator.problem.row(step);
                    let constraints = comparator.problem.constraints(row);
                    loads.set(constraints.loads.iter().copied().map(Some), self.known);
                    // Later problems write over their own lanes.
                    let like = self.best_reward;
                    let lanes = like.splat(*first_run as f64).le(like.lane_numbers());
                    let best_reward = like.splat(comparator.rows[row].reward);
                    self.best_reward = V::select(lanes, best_reward, like);
                    for (job, &load) in constraints.loads.iter().enumerate() {
                        let (vector, lane) = self.shape.place::<V>(0, job);
                        for (column, value) in [
                            (&mut self.given, load),
                            (&mut self.relative, loads.relative[job]),
                            (&mut self.trials, Jobs::trials(constraints.loads, job, trials)),
                            (&mut self.weights, constraints.weight(job, 1.0)),
                        ] {
                            let cell = &mut column[vector];
                            if self.shape.is_row() {
                                *cell.lane_mut(lane) = value;
                            } else if *first_run == 0 {
                                *cell = like.splat(value);
                            } else {
                                *cell = V::select(lanes, like.splat(value), *cell);
                            }
                        }
                    }
                }
            },
        );
    }

    /// What a learner's bounds on a job's cut-off are divided by, to be for each unit of load.
    pub fn reference(&self, run: usize, job: usize) -> Option<f64> {
        let source = self.sources.iter().rfind(|source| source.first_run <= run)?;
        source.loads.references.get(job).copied().filter(|&reference| reference > 0.0)
    }
}
