//! The jobs that a panel plays against: their outcomes may be late or counted, and they may drift
//! or have a load.

use std::hint::black_box;

use super::chains::{AHEAD, Chains};
use super::loads::StepLoads;
use super::{Run, streams};
use crate::engine::fill::{Request, prices};
use crate::engine::{Outcome, Shape};
use crate::lanes::{Lanes, MAX_WIDTH, Mask};
use crate::model::load::Known;
use crate::random::{Purpose, Stream};
use crate::simulation::environment::{self, shortfall};
use crate::simulation::terms::{self, CURVED, FREE, MULTIPLIER, STRAIGHT, WEIGHT};
use crate::simulation::{Simulation, binomial};

/// This is compiled once for all policies.
pub struct PanelWorld<'a, V> {
    pub shape: Shape,
    /// That of each lane.
    runs: Vec<Run<'a>>,
    vectors: Vec<JobVector<V>>,
    steps: [Stream; MAX_WIDTH],
    moves: [Stream; MAX_WIDTH],
    counts: [Stream; MAX_WIDTH],
    /// The uniform numbers of some steps.
    draws: [V; AHEAD],
    /// The part of `moves` for each of them.
    parts: [[Stream; MAX_WIDTH]; AHEAD],
    /// What the best split earns from the jobs' states in each of them.
    best_in_states: [V; AHEAD],
    drift: bool,
    trials: f64,
    pub loads: Option<StepLoads<'a, V>>,
    /// A ring with a row for this step and for each that is still on its way. A row that was never
    /// written has no trials.
    outcomes: Vec<Outcome<V>>,
    /// Where the oldest row starts.
    oldest: usize,
    delay: u64,
    best_reward: V,
    pub regret: V,
}

/// The jobs that share a vector.
struct JobVector<V> {
    terms: [V; CURVED],
    /// Whether any of them has a response.
    curved: bool,
    chains: Option<Box<Chains<V>>>,
}

impl<V: Lanes> JobVector<V> {
    /// [`terms::chance`] for jobs that do not drift. `lane` gives the run and the job of a lane.
    #[inline(always)]
    fn chance<'a>(&mut self, amount: V, lane: impl Fn(usize) -> (&'a Run<'a>, usize)) -> (V, V) {
        if !self.curved {
            return terms::chance(&self.terms[..STRAIGHT], amount);
        }
        terms::seek(&mut self.terms, amount, |at| {
            let (run, job) = lane(at);
            terms::response(run.jobs, job, 0)
        });
        terms::chance(&self.terms, amount)
    }
}

impl<'a, V: Lanes> PanelWorld<'a, V> {
    pub fn new(zero: V, runs: &[Run<'a>], simulation: &Simulation) -> Self {
        let shape = Shape { runs: runs.len(), jobs: runs[0].jobs.count };
        let runs: Vec<_> = (0..V::WIDTH).map(|lane| runs[shape.run(lane)]).collect();
        let vector = |vector| {
            let jobs = (0..V::WIDTH).map(|lane| shape.job::<V>(vector, lane));
            let lanes: Vec<_> = runs.iter().copied().zip(jobs).collect();
            let mut terms = [zero; CURVED];
            for (lane, &(run, job)) in lanes.iter().enumerate() {
                run.set_terms(job, 0, &mut terms, lane);
            }
            let curved = lanes.iter().any(|&(run, job)| terms::other(run.jobs, job).is_some());
            JobVector { terms, curved, chains: Chains::new(zero, &lanes).map(Box::new) }
        };
        let vectors: Vec<_> = (0..shape.vectors::<V>()).map(vector).collect();
        let best_rewards: Vec<_> = runs.iter().map(|run| run.jobs.best_reward).collect();
        let known = if simulation.policy.profile().starts_from_problem {
            Known::Cutoffs
        } else {
            Known::Nothing
        };
        let nothing = Outcome { amount: zero, successes: zero, trials: zero };
        Self {
            shape,
            draws: [zero; AHEAD],
            best_in_states: [zero; AHEAD],
            parts: [streams(&runs, Purpose::States); AHEAD],
            steps: streams(&runs, Purpose::Steps),
            moves: streams(&runs, Purpose::States),
            counts: streams(&runs, Purpose::Counts),
            drift: runs[0].jobs.drift(),
            trials: simulation.feedback.trials as f64,
            loads: StepLoads::new(zero, shape, &runs, known),
            outcomes: vec![nothing; (simulation.feedback.delay as usize + 1) * vectors.len()],
            oldest: 0,
            delay: simulation.feedback.delay,
            best_reward: zero.load(&best_rewards),
            regret: zero,
            vectors,
            runs,
        }
    }

    pub fn prices(&self) -> Vec<V> {
        let own = |run: &Run| prices(run.values).take(self.shape.jobs).collect();
        let each: Vec<Vec<_>> = self.runs[..self.shape.runs].iter().map(own).collect();
        self.shape.column(self.regret.splat(0.0), &|run, job| each[run][job])
    }

    /// Starts a step, and gives its relative loads if there are any.
    #[inline(always)]
    pub fn start(&mut self, step: u64) -> &[V] {
        let Some(loads) = &mut self.loads else { return &[] };
        loads.start(step, self.trials);
        self.best_reward = loads.best_reward;
        &loads.relative
    }

    /// The outcomes that arrive at the end of a step, and whether each job is sure to have one.
    #[inline(always)]
    pub fn arrivals(&self, step: u64) -> (&[Outcome<V>], bool) {
        (
            &self.outcomes[self.oldest..][..self.vectors.len()],
            step > self.delay && self.loads.is_none(),
        )
    }

    /// Sends the outcomes of a step on their way, and adds up the regret.
    #[inline(never)]
    pub fn play(&mut self, step: u64, requests: &[Request<V>]) {
        if (step - 1).is_multiple_of(AHEAD as u64) {
            self.draw_ahead(step);
        }
        self.regret.enter(
            #[inline(always)]
            || {
                let ahead = (step - 1) as usize % AHEAD;
                // Both splits meet the same states, so their noise is not in the regret.
                let mut reward = match self.loads {
                    Some(_) => self.settle_under_load(requests),
                    None => self.settle(ahead, requests) - self.best_in_states[ahead],
                };
                if self.shape.is_row() {
                    reward = reward.splat(reward.sum());
                }
                let best = self.best_reward;
                let lost = if self.drift { best - reward } else { shortfall(best, reward) };
                self.regret = self.regret + lost;
                if self.trials != 1.0 || self.loads.is_some() {
                    self.count(step, ahead);
                }
                self.oldest += self.vectors.len();
                if self.oldest == self.outcomes.len() {
                    self.oldest = 0;
                }
            },
        );
    }

    /// The steps are hidden from the compiler, which would else put them in the lanes of AVX-512
    /// and scatter the results.
    #[inline(never)]
    fn draw_ahead(&mut self, first: u64) {
        let (zero, shape) = (self.regret.splat(0.0), self.shape);
        zero.enter(
            #[inline(always)]
            || {
                for (draw, step) in self.draws.iter_mut().zip(first..) {
                    *draw = Stream::uniforms(&self.steps, black_box(step), zero);
                }
                if !self.drift {
                    return;
                }
                for (parts, step) in self.parts.iter_mut().zip(first..) {
                    Stream::parts::<V>(&self.moves, black_box(step), parts);
                }
                let mut draws = [zero; AHEAD];
                self.best_in_states = draws;
                for (vector, jobs) in self.vectors.iter_mut().enumerate() {
                    let Some(chains) = &mut jobs.chains else { continue };
                    let job = |lane| shape.job::<V>(vector, lane) as u64;
                    for (draw, parts) in draws.iter_mut().zip(&self.parts) {
                        *draw = Stream::uniforms_at(parts, job, zero);
                    }
                    chains.extend_path(&draws, &mut self.best_in_states);
                }
            },
        );
    }

    /// Writes the outcomes over the oldest, and gives the reward in each lane. Outcomes of many
    /// trials are left with their chances in place of their successes.
    #[inline(always)]
    fn settle(&mut self, ahead: usize, requests: &[Request<V>]) -> V {
        let (zero, runs, shape) = (self.regret.splat(0.0), &self.runs[..], self.shape);
        let (single, mut reward) = (self.trials == 1.0, zero);
        let (draw, trials) = (self.draws[ahead], zero.splat(self.trials));
        let vectors = self.vectors.iter_mut().zip(requests).zip(&mut self.outcomes[self.oldest..]);
        for (vector, ((jobs, &Request { amount, .. }), outcome)) in vectors.enumerate() {
            let lane = |lane: usize| (&runs[lane], shape.job::<V>(vector, lane));
            let (chance, gain) = if !amount.positive().any() {
                (zero, zero)
            } else if let Some(chains) = &mut jobs.chains {
                chains.chance(ahead, amount, lane)
            } else {
                jobs.chance(amount, lane)
            };
            reward = reward + runs[0].jobs.reward(gain * jobs.terms[WEIGHT]);
            let successes = if single {
                environment::successes(draw, jobs.terms[MULTIPLIER], chance)
            } else {
                chance
            };
            *outcome = Outcome { amount, successes, trials };
        }
        reward
    }

    /// As [`Self::settle`] for many trials.
    #[inline(always)]
    fn settle_under_load(&mut self, requests: &[Request<V>]) -> V {
        let (runs, shape, mut reward) = (&self.runs[..], self.shape, self.regret.splat(0.0));
        let Some(loads) = &self.loads else { return reward };
        let vectors = self.vectors.iter_mut().zip(requests).zip(&mut self.outcomes[self.oldest..]);
        for (vector, ((jobs, &Request { amount, .. }), outcome)) in vectors.enumerate() {
            // A job with no load has no amount either.
            let each = amount / loads.given[vector].at_least(f64::MIN_POSITIVE);
            let (chance, _) = jobs.chance(each, |lane| (&runs[lane], shape.job::<V>(vector, lane)));
            let rate = V::select(each.positive(), chance.at_most(1.0), jobs.terms[FREE]);
            reward = reward + runs[0].jobs.reward(loads.weights[vector] * rate);
            let amount = amount / loads.relative[vector].at_least(f64::MIN_POSITIVE);
            *outcome = Outcome { amount, successes: chance, trials: loads.trials[vector] };
        }
        reward
    }

    /// Turns the chances that [`Self::settle`] left into counts.
    #[inline(always)]
    fn count(&mut self, step: u64, ahead: usize) {
        let (mut streams, shape) = (self.counts, self.shape);
        Stream::parts::<V>(&self.counts, step, &mut streams);
        let outcomes = &mut self.outcomes[self.oldest..][..self.vectors.len()];
        for (vector, Outcome { successes, trials, .. }) in outcomes.iter_mut().enumerate() {
            let stream = |lane: usize| streams[lane].part(shape.job::<V>(vector, lane) as u64);
            let (chance, single) = (*successes, (*trials - 1.0).abs().le(trials.splat(0.0)));
            *successes = binomial::counts(*trials, chance.only(!single), stream);
            if single.any() {
                let (draw, multiplier) =
                    (self.draws[ahead], self.vectors[vector].terms[MULTIPLIER]);
                *successes =
                    *successes + environment::successes(draw, multiplier, chance.only(single));
            }
        }
    }
}
