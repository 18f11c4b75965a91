//! Version 1 of `thompson`'s state.

use serde::Deserialize;
use serde_json::{Value, json};

use crate::learner::parse_state;
use crate::policies::thompson::outline::{Knot, redraw};
use crate::policies::thompson::posterior::{BOTTOM, Posterior, TAIL};
use crate::policies::thompson::saved::{Saved, SavedPosterior, is_possible};
use crate::{Error, Result};

pub fn migrate(state: Value) -> Result<Value> {
    let Saved { stream, draws, posteriors } = parse_state::<Saved<Version1>>(state)?;
    let anew = |old: Version1| old.restored().map(|posterior| SavedPosterior::from(&posterior));
    let posteriors: Option<_> = posteriors.into_iter().map(anew).collect();
    let posteriors = posteriors.ok_or(Error::invalid("a posterior is impossible"))?;
    Ok(json!(Saved { stream, draws, posteriors }))
}

/// A density of ln ν, linear between 64 evenly spaced nodes from `low` to `high`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Version1 {
    failed: f64,
    succeeded: bool,
    low: f64,
    high: f64,
    density: Vec<f64>,
}

impl Version1 {
    fn restored(self) -> Option<Posterior> {
        const LAST: usize = 63;
        let Self { failed, succeeded, low, high, density } = self;
        let cell = (high - low) / LAST as f64;
        let at = |node: usize| low + (high - low) * (node as f64 / LAST as f64);
        let mut places: Vec<_> = (0..=LAST).map(at).collect();
        places.dedup();
        let valid = is_possible(failed, &places)
            && density.len() == LAST + 1
            && density.iter().all(|&density| density >= 0.0)
            && (density.iter().sum::<f64>() - 1.0).abs() < 1e-6;
        let log_density = |place: f64| {
            let at = (place - low) / cell;
            let node = (at as usize).min(LAST - 1);
            let between = density[node] + (density[node + 1] - density[node]) * (at - node as f64);
            libm::log(between.max(1e-30))
        };
        let nodes: Vec<_> = places.into_iter().map(|place| Knot { place, log: 0.0 }).collect();
        let mut posterior =
            valid.then(|| Posterior::new(failed, succeeded, redraw(&nodes, log_density)))?;

        // The bounds stay as they were reported, until outcomes move them.
        let (below, above) = (nodes_in_tail(density.iter()), nodes_in_tail(density.iter().rev()));
        let edges = [below.saturating_sub(1), LAST - above.saturating_sub(1)];
        posterior.edges = edges.map(|node| libm::exp(at(node)));
        if below == 0 && (low <= BOTTOM || failed == 0.0) {
            posterior.edges[0] = 0.0;
        }
        Some(posterior)
    }
}

fn nodes_in_tail<'a>(density: impl Iterator<Item = &'a f64>) -> usize {
    let mut mass = 0.0;
    let within = |density: &&f64| {
        mass += *density;
        mass <= TAIL
    };
    density.take_while(within).count()
}
