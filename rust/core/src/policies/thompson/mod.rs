//! Posterior sampling: draw each cut-off, fill greedily, and spread what is left.

mod outline;
mod posterior;
mod saved;
mod table;

use serde::de::DeserializeOwned;

use crate::engine::fill::{Fill, LEAST_SPREAD, Manner};
use crate::lanes::Lanes;
use crate::learner::{Constraints, Learner, Sample, parse_state};
use crate::random::Stream;
use crate::{Error, Result, ensure};
pub use posterior::Posterior;
use saved::{Saved, Schema, Version1, Version2};

pub struct Thompson {
    stream: Stream,
    draws: u64,
    posteriors: Vec<Posterior>,
    fill: Fill,
}

impl Thompson {
    pub fn new(jobs: usize, stream: Stream) -> Self {
        let posteriors = vec![Posterior::above(0.0); jobs];
        Self { stream, draws: 0, posteriors, fill: Fill::new(jobs) }
    }

    fn take_up<P: Schema + DeserializeOwned>(&mut self, state: serde_json::Value) -> Result<()> {
        let Saved { stream, draws, posteriors } = parse_state(state)?;
        ensure!(draws < 1 << 63, "its count of draws is impossible");
        ensure!(posteriors.len() == self.posteriors.len(), "it holds the wrong number of jobs");
        let posteriors: Option<_> = posteriors.into_iter().map(P::restored).collect();
        self.posteriors = posteriors.ok_or(Error::invalid("a posterior is impossible"))?;
        (self.stream, self.draws) = (stream, draws);
        Ok(())
    }
}

impl Learner for Thompson {
    fn allocate(&mut self, constraints: &Constraints, amounts: &mut [f64]) {
        let (stream, mut draws) = (self.stream, self.draws);
        let mut random = || {
            draws += 1;
            stream.bits(draws - 1)
        };
        for (job, posterior) in self.posteriors.iter().enumerate() {
            let cutoff = posterior.draw(&mut random).at_least(LEAST_SPREAD);
            (self.fill.ranks[job], self.fill.wants[job]) = (cutoff, cutoff);
        }
        self.draws = draws;
        self.fill.run_within(constraints, Manner { spreads: true, follows_load: true }, None);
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

    fn add_job(&mut self) {
        self.posteriors.push(Posterior::above(0.0));
        self.fill.resize(self.posteriors.len());
    }

    fn remove_job(&mut self, job: usize) {
        self.posteriors.remove(job);
        self.fill.resize(self.posteriors.len());
    }

    fn rescale(&mut self, factor: f64) {
        self.posteriors.iter_mut().for_each(|posterior| posterior.rescale(factor));
    }

    fn save(&self) -> serde_json::Value {
        let posteriors = self.posteriors.iter().map(Version2::from).collect();
        serde_json::json!(Saved { stream: self.stream, draws: self.draws, posteriors })
    }

    fn restore(&mut self, state: serde_json::Value, version: u64) -> Result<()> {
        match version {
            1 => self.take_up::<Version1>(state),
            _ => self.take_up::<Version2>(state),
        }
    }
}
