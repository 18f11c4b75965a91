//! The states of Markov jobs, with a job in each lane.

use super::Run;
use crate::lanes::Lanes;
use crate::random::Purpose;
use crate::simulation::terms::{self, CURVED, TO};

/// A step costs the square of the states, so with more than this a job at a time is as fast.
pub const MOST_STATES: usize = 16;

/// The steps whose random numbers and states are worked out together. Each is a long chain of
/// operations, which the CPU can overlap only with others of its kind.
pub const AHEAD: usize = 16;

/// A job outside a chain has one state.
pub struct Chains<V> {
    /// The number of each lane's state in some steps, and in the step after them.
    path: [V; AHEAD + 1],
    states: Vec<State<V>>,
    /// A column for each state but the last: the chance of moving to it, from each state.
    transitions: Vec<V>,
    /// Whether each state of each job is a cut-off, which is quicker to play.
    cutoffs_only: bool,
}

#[derive(Clone)]
struct State<V> {
    terms: [V; CURVED],
    /// What the best split earns from the job in this state.
    best_reward: V,
}

impl<V: Lanes> Chains<V> {
    /// For the job of a run in each lane, unless they all have one state.
    pub fn new(zero: V, lanes: &[(Run, usize)]) -> Option<Self> {
        let others = lanes.iter().filter_map(|&(run, job)| terms::other(run.jobs, job));
        let count = others.map(|other| other.markov.states.len()).max().filter(|&most| most > 1)?;
        let mut chains = Self {
            path: [zero; AHEAD + 1],
            states: vec![State { terms: [zero; CURVED], best_reward: zero }; count],
            transitions: vec![zero.splat(1.0); (count - 1) * count],
            cutoffs_only: true,
        };
        for (lane, &(run, job)) in lanes.iter().enumerate() {
            chains.set_lane(lane, run, job);
        }
        Some(chains)
    }

    fn set_lane(&mut self, lane: usize, run: Run, job: usize) {
        for (number, state) in self.states.iter_mut().enumerate() {
            run.set_terms(job, number, &mut state.terms, lane);
        }
        let Some(other) = terms::other(run.jobs, job) else { return };
        self.cutoffs_only &= other.markov.states.iter().all(terms::is_cutoff);
        let draw = run.stream(Purpose::States).part(0).uniform(job as u64);
        *self.path[AHEAD].lane_mut(lane) = other.markov.next(None, draw) as f64;
        for (from, chances) in other.markov.transitions.iter().enumerate() {
            *self.states[from].best_reward.lane_mut(lane) = other.best_rewards[from];
            // The last possible state keeps its chance of 1, and so takes what rounding leaves.
            let last = chances.iter().rposition(|&chance| chance > 0.0).unwrap_or(0);
            let columns = self.transitions.chunks_exact_mut(self.states.len());
            for (column, &chance) in columns.zip(&chances[..last]) {
                *column[from].lane_mut(lane) = chance;
            }
        }
    }

    /// [`terms::chance`] in each job's state so many steps along its path. `lane` gives the run and
    /// the job of a lane.
    #[inline(always)]
    pub fn chance<'a>(
        &mut self,
        ahead: usize,
        amount: V,
        lane: impl Fn(usize) -> (&'a Run<'a>, usize),
    ) -> (V, V) {
        let current = self.path[ahead];
        if self.cutoffs_only {
            let cutoff = pick(current, &self.states, |state| state.terms[TO]);
            let chance = terms::cutoff_chance(&self.states[0].terms, cutoff, amount);
            return (chance, chance);
        }
        let zero = amount.splat(0.0);
        let (mut chance, mut gain, mut offset) = (zero, zero, current);
        for (number, state) in self.states.iter_mut().enumerate() {
            let amount = amount.only(offset.abs().le(zero));
            terms::seek(&mut state.terms, amount, |at| {
                let (run, job) = lane(at);
                terms::response(run.jobs, job, number)
            });
            let own = terms::chance(&state.terms, amount);
            (chance, gain, offset) = (chance + own.0, gain + own.1, offset - 1.0);
        }
        (chance, gain)
    }

    /// Works out the path for the next steps, each with its `draw`, as
    /// [`crate::model::Markov::next`] would. Adds what the best split earns to `best_rewards`.
    #[inline(always)]
    pub fn extend_path(&mut self, draws: &[V; AHEAD], best_rewards: &mut [V; AHEAD]) {
        // Two states are the usual case, and a constant number lets the compiler unroll the loops.
        match self.states.len() {
            2 => self.extend_among(2, draws, best_rewards),
            count => self.extend_among(count, draws, best_rewards),
        }
    }

    #[inline(always)]
    fn extend_among(&mut self, count: usize, draws: &[V; AHEAD], best_rewards: &mut [V; AHEAD]) {
        let (zero, one) = (draws[0].splat(0.0), draws[0].splat(1.0));
        let (states, transitions) =
            (&self.states[..count], &self.transitions[..count * (count - 1)]);
        let mut next = self.path[AHEAD];
        for step in 0..AHEAD {
            let (current, mut draw) = (std::mem::replace(&mut next, zero), draws[step]);
            self.path[step] = current;
            best_rewards[step] = best_rewards[step] + pick(current, states, |own| own.best_reward);
            for to in 0..count - 1 {
                draw = draw - pick(current, &transitions[to * count..][..count], |&own| own);
                next = next + one.only(zero.le(draw));
            }
        }
        self.path[AHEAD] = next;
    }
}

/// In each lane, the `value` of the item whose number is there.
#[inline(always)]
fn pick<V: Lanes, T>(numbers: V, items: &[T], value: impl Fn(&T) -> V) -> V {
    let (mut picked, mut before) = (value(&items[0]), numbers.splat(0.0));
    for item in &items[1..] {
        (picked, before) = (V::select(before.lt(numbers), value(item), picked), before + 1.0);
    }
    picked
}
