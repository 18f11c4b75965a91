//! A job that moves among states, each with its own response.

use super::Response;
use crate::{Interrupt, Result, ensure};

pub const MAX_STATES: usize = 1000;

/// Forgives chances that were written with six decimals.
const SUM_TOLERANCE: f64 = 1e-5;

/// With one state, this is a job whose response never changes.
#[derive(Clone, Debug)]
pub struct Markov {
    pub states: Vec<Response>,
    /// The share of steps that it spends in each state in the long run.
    pub stationary: Vec<f64>,
    /// The mean response in the long run.
    pub mix: Response,
    /// A row for each state: the chance of being in each state a step later.
    pub transitions: Vec<Vec<f64>>,
}

impl Markov {
    /// A job whose response never changes.
    pub fn constant(response: Response) -> Self {
        let (states, transitions) = (vec![response.clone()], vec![vec![1.0]]);
        Self { states, stationary: vec![1.0], mix: response, transitions }
    }

    /// [`Self::solve`] for a job of few states.
    pub fn new(states: Vec<Response>, transitions: Vec<Vec<f64>>) -> Result<Self> {
        Interrupt::never(|never| Self::solve(states, transitions, never))
    }

    /// Checks the transitions, and works out the long run.
    pub fn solve(
        states: Vec<Response>,
        mut transitions: Vec<Vec<f64>>,
        interrupt: &mut Interrupt,
    ) -> Result<Self> {
        let count = states.len();
        ensure!(
            (1..=MAX_STATES).contains(&count),
            "there are {count} states: give from 1 to {MAX_STATES}"
        );
        ensure!(
            transitions.len() == count && transitions.iter().all(|row| row.len() == count),
            "there are {count} states: give the transitions as {count} rows of {count} chances"
        );
        for (state, row) in transitions.iter_mut().enumerate() {
            for chance in &*row {
                ensure!(*chance >= 0.0, "transition row {state} holds {chance}: give 0 to 1");
            }
            let sum: f64 = row.iter().sum();
            ensure!(
                (sum - 1.0).abs() <= SUM_TOLERANCE,
                "transition row {state} sums to {sum}: each row must sum to 1"
            );
            row.iter_mut().for_each(|chance| *chance /= sum);
        }
        let stationary = stationary(transitions.clone(), interrupt)?;
        let mix = Response::mix(&states, &stationary, interrupt)?;
        Ok(Self { states, stationary, mix, transitions })
    }

    /// The state that follows `state`, or the first one. `draw` is a uniform number.
    pub fn next(&self, state: Option<usize>, mut draw: f64) -> usize {
        let chances = state.map_or(&self.stationary, |state| &self.transitions[state]);
        let mut last = 0;
        for (next, &chance) in chances.iter().enumerate().filter(|(_, chance)| **chance > 0.0) {
            (last, draw) = (next, draw - chance);
            if draw < 0.0 {
                break;
            }
        }
        last
    }
}

/// Takes states out one at a time (Grassmann, Taksar and Heyman, 1985). It never subtracts, so
/// rare transitions keep their precision.
fn stationary(mut chances: Vec<Vec<f64>>, interrupt: &mut Interrupt) -> Result<Vec<f64>> {
    let (mut kept, mut removed): (Vec<_>, _) = ((0..chances.len()).collect(), Vec::new());
    while kept.len() > 1 {
        interrupt.advance(kept.len() * kept.len())?;
        let leaving = |&from: &usize| -> f64 {
            kept.iter().filter(|&&to| to != from).map(|&to| chances[from][to]).sum()
        };
        let found = kept.iter().map(leaving).enumerate().rfind(|&(_, chance)| chance > 1e-200);
        ensure!(
            found.is_some(),
            "states {} and {} never lead to each other, so there is no one long-run mix of \
             states: give a transition between them a small chance",
            kept[0],
            kept[1]
        );
        let (place, leaving) = found.unwrap_or_default();
        let state = kept.remove(place);
        let exits = chances[state].clone();
        for &from in &kept {
            chances[from][state] /= leaving;
            let through = chances[from][state];
            kept.iter().for_each(|&to| chances[from][to] += through * exits[to]);
        }
        removed.push(state);
    }
    let mut shares = vec![0.0; chances.len()];
    shares[kept[0]] = 1.0;
    for state in removed.into_iter().rev() {
        shares[state] = kept.iter().map(|&from| shares[from] * chances[from][state]).sum();
        kept.push(state);
        let total: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= total);
    }
    Ok(shares)
}
