//! Several runs that share a fill and their jobs' outcomes, which are worked out on the lanes.

use super::{MANNER, Posterior, Sampler};
use crate::engine::fill::{Request, Requests};
use crate::engine::{Outcome, Panel, Shape};
use crate::lanes::{Lanes, MAX_WIDTH};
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
        let (mut cutoffs, mut posteriors) = ([0.0; MAX_WIDTH], &self.posteriors[..]);
        for (request, &price) in self.requests.vectors.iter_mut().zip(&self.prices) {
            let own;
            (own, posteriors) = posteriors.split_at(self.width.min(posteriors.len()));
            let lanes = cutoffs.iter_mut().zip(own);
            if let [sampler] = &mut self.samplers[..] {
                for (cutoff, posterior) in lanes {
                    *cutoff = sampler.draw(posterior);
                }
            } else {
                for ((cutoff, posterior), sampler) in lanes.zip(&mut self.samplers) {
                    *cutoff = sampler.draw(posterior);
                }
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
        let [mut amounts, mut successes, mut trials] = [[0.0; MAX_WIDTH]; 3];
        for (vector, outcome) in outcomes.iter().enumerate() {
            outcome.amount.store(&mut amounts);
            outcome.successes.store(&mut successes);
            outcome.trials.store(&mut trials);
            let posteriors = self.posteriors[vector * self.width..].iter_mut().take(self.width);
            for (lane, posterior) in (0..V::WIDTH).zip(posteriors) {
                if amounts[lane] > 0.0 {
                    posterior.observe(Sample::new(amounts[lane], successes[lane], trials[lane]));
                }
            }
        }
    }

    fn bounds(&self, run: usize, job: usize) -> (f64, f64) {
        let (vector, lane) = self.shape.place::<V>(run, job);
        self.posteriors[vector * self.width + lane].interval()
    }
}
