//! Posterior sampling: draw each cut-off, fill greedily, and spread what is left.

pub(crate) mod outline;
mod panel;
pub(crate) mod posterior;
pub(crate) mod saved;
mod table;

use crate::engine::fill::{Fill, LEAST_SPREAD, Manner};
use crate::lanes::Lanes;
use crate::learner::{Constraints, Learner, Sample, parse_state, remove_places};
use crate::random::Stream;
use crate::{Error, Result, ensure};
pub use panel::ThompsonPanel;
pub use posterior::Posterior;
use saved::{Saved, SavedPosterior};

const MANNER: Manner = Manner { spreads: true, follows_load: true };

/// The random numbers of one run.
struct Sampler {
    stream: Stream,
    draws: u64,
}

impl Sampler {
    fn new(stream: Stream) -> Self {
        Self { stream, draws: 0 }
    }

    #[inline(always)]
    fn draw(&mut self, posterior: &Posterior) -> f64 {
        let random = || {
            self.draws += 1;
            self.stream.bits(self.draws - 1)
        };
        posterior.draw(random).at_least(LEAST_SPREAD)
    }
}

pub struct Thompson {
    sampler: Sampler,
    posteriors: Vec<Posterior>,
    fill: Fill,
}

impl Thompson {
    pub fn new(jobs: usize, stream: Stream) -> Self {
        let posteriors = vec![Posterior::above(0.0); jobs];
        Self { sampler: Sampler::new(stream), posteriors, fill: Fill::new(jobs) }
    }
}

impl Learner for Thompson {
    fn allocate(&mut self, constraints: &Constraints, amounts: &mut [f64]) {
        for (job, posterior) in self.posteriors.iter().enumerate() {
            let cutoff = self.sampler.draw(posterior);
            (self.fill.ranks[job], self.fill.wants[job]) = (cutoff, cutoff);
        }
        self.fill.run_within(constraints, MANNER, None);
        // Not `copy_from_slice`: its wide loads would wait for the fill's last stores to finish.
        amounts.iter_mut().zip(&self.fill.amounts).for_each(|(to, from)| *to = from.at_least(0.0));
    }

    #[inline(always)]
    fn observe(&mut self, job: usize, sample: Sample) {
        if sample.amount > 0.0 && sample.trials > 0.0 {
            self.posteriors[job].observe(sample.per(sample.load));
        }
    }

    fn bounds(&self, job: usize) -> (f64, f64) {
        self.posteriors[job].interval()
    }

    fn change_jobs(&mut self, joining: usize, leaving: &[usize]) {
        self.posteriors.resize(self.posteriors.len() + joining, Posterior::above(0.0));
        remove_places(&mut self.posteriors, leaving);
        self.fill.resize(self.posteriors.len());
    }

    fn rescale(&mut self, factor: f64) {
        self.posteriors.iter_mut().for_each(|posterior| posterior.rescale(factor));
    }

    fn save(&self) -> serde_json::Value {
        let posteriors = self.posteriors.iter().map(SavedPosterior::from).collect();
        let Sampler { stream, draws } = self.sampler;
        serde_json::json!(Saved { stream, draws, posteriors })
    }

    fn restore(&mut self, state: serde_json::Value) -> Result<()> {
        let Saved { stream, draws, posteriors } = parse_state(state)?;
        ensure!(draws < 1 << 63, "its count of draws is impossible");
        ensure!(posteriors.len() == self.posteriors.len(), "it holds the wrong number of jobs");
        let posteriors: Option<_> = posteriors.into_iter().map(SavedPosterior::restored).collect();
        self.posteriors = posteriors.ok_or(Error::invalid("a posterior is impossible"))?;
        self.sampler = Sampler { stream, draws };
        Ok(())
    }
}
