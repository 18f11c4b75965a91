//! The schema of saved state.

use serde::{Deserialize, Serialize};

use super::outline::Knot;
use super::posterior::Posterior;
use super::table::MOST_KNOTS;
use crate::random::Stream;

/// No logarithm of a cut-off is further from 0.
const FURTHEST: f64 = 300.0;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Saved<P> {
    pub stream: Stream,
    pub draws: u64,
    pub posteriors: Vec<P>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SavedPosterior {
    failed: f64,
    succeeded: bool,
    log_cutoffs: Vec<f64>,
    log_densities: Vec<f64>,
    factors: Vec<f64>,
    waiting: Vec<f64>,
    waste: f64,
    edges: [f64; 2],
}

impl From<&Posterior> for SavedPosterior {
    fn from(posterior: &Posterior) -> Self {
        Self {
            failed: posterior.failed,
            succeeded: posterior.succeeded,
            log_cutoffs: posterior.knots.iter().map(|knot| knot.place).collect(),
            log_densities: posterior.knots.iter().map(|knot| knot.log).collect(),
            factors: posterior.factors().to_vec(),
            waiting: posterior.waiting.clone(),
            waste: posterior.waste,
            edges: posterior.edges,
        }
    }
}

impl SavedPosterior {
    /// `None` if it is impossible.
    pub fn restored(self) -> Option<Posterior> {
        let Self { failed, succeeded, factors, waiting, waste, edges, .. } = self;
        let (places, logs) = (self.log_cutoffs, self.log_densities);
        let valid = is_possible(failed, &places)
            && logs.len() == places.len()
            && logs.iter().all(|log| (-1e60..=0.0).contains(log))
            && logs.contains(&0.0)
            && waiting.iter().all(|&amount| amount > 0.0)
            && waste >= 0.0
            && edges.iter().all(|&edge| edge >= 0.0);
        let knots = places.into_iter().zip(logs).map(|(place, log)| Knot { place, log }).collect();
        let mut posterior = valid.then(|| Posterior::new(failed, succeeded, knots))?;
        (posterior.waiting, posterior.waste, posterior.edges) = (waiting, waste, edges);
        posterior.with_factors(&factors)
    }
}

pub fn is_possible(failed: f64, places: &[f64]) -> bool {
    (0.0..1e60).contains(&failed)
        && (2..=MOST_KNOTS).contains(&places.len())
        && places.iter().all(|place| place.abs() < FURTHEST)
        && places.is_sorted_by(|a, b| b - a > 1e-100)
}
