//! Several runs that share a fill and their jobs' outcomes, which are worked out on the lanes.

use super::{MANNER, Posterior, Sampler};
use crate::engine::fill::{Request, Requests};
use crate::engine::{Outcome, Panel, Shape};
use crate::lanes::{Lanes, MAX_WIDTH, Mask};
use crate::learner::Sample;
use crate::random::Stream;

pub struct ThompsonPanel<V> {
    shape: Shape,
    /// That of each run.
    samplers: Vec<Sampler>,
    /// Those of each vector, one after another. Spare lanes have none.
    posteriors: Vec<Posterior>,
    /// The posteriors in a full vector.
    width: usize,
    prices: Vec<V>,
    requests: Requests<V>,
}

impl<V: Lanes> ThompsonPanel<V> {
    /// `prices` are a [`Shape::column`], and `streams` are those of each lane's run.
    pub fn new(shape: Shape, prices: Vec<V>, streams: [Stream; MAX_WIDTH]) -> Self {
        Self {
            shape,
            samplers: streams[..shape.runs].iter().copied().map(Sampler::new).collect(),
            posteriors: vec![Posterior::above(0.0); shape.runs * shape.jobs],
            width: if shape.is_row() { V::WIDTH } else { shape.runs },
            requests: Requests::new(prices[0].splat(0.0), shape, MANNER),
            prices,
        }
    }
}

impl<V: Lanes> Panel<V> for ThompsonPanel<V> {
    #[inline(always)]
    fn allocate(&mut self, _step: u64, loads: &[V]) {
        let vectors = self.requests.vectors.iter_mut().zip(&self.prices);
        for ((request, &price), posteriors) in vectors.zip(self.posteriors.chunks(self.width)) {
            let mut cutoffs = [0.0; MAX_WIDTH];
            for (lane, (cutoff, posterior)) in cutoffs.iter_mut().zip(posteriors).enumerate() {
                *cutoff = self.samplers[self.shape.run(lane)].draw(posterior);
            }
            request.want = price.load(&cutoffs);
            request.rank = request.want * price;
        }
        self.requests.fill(loads, None);
    }

    #[inline(always)]
    fn requests(&self) -> &[Request<V>] {
        &self.requests.vectors
    }

    #[inline(always)]
    fn learn(&mut self, outcomes: &[Outcome<V>], _complete: bool) {
        for (outcome, posteriors) in outcomes.iter().zip(self.posteriors.chunks_mut(self.width)) {
            let Outcome { mut amount, mut successes, mut trials } = *outcome;
            let mut served = amount.positive().bits() & ((1 << posteriors.len()) - 1);
            while served != 0 {
                let lane = served.trailing_zeros() as usize % V::WIDTH;
                served &= served - 1;
                let (amount, trials) = (*amount.lane_mut(lane), *trials.lane_mut(lane));
                posteriors[lane].observe(Sample::new(amount, *successes.lane_mut(lane), trials));
            }
        }
    }

    fn bounds(&self, run: usize, job: usize) -> (f64, f64) {
        let (vector, lane) = self.shape.place::<V>(run, job);
        self.posteriors[vector * self.width + lane].interval()
    }
}
