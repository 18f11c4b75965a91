//! Migrates format version 2. Its tallies hold all that was learnt, so the particles are drawn anew.

use serde::Deserialize;

use crate::Result;
use crate::learner::parse_state;
use crate::planner::Planner;
use crate::planner::belief::{Belief, Room};
use crate::planner::job::Job;
use crate::planner::outage::Checkpoint;
use crate::planner::probe::Guess;
use crate::planner::traffic::Traffic;
use crate::policies::robust::dispersion::Dispersion;
use crate::policies::robust::tally::Bin;
use crate::policies::robust::{Posterior, Robust};
use crate::random::Stream;

#[derive(Deserialize)]
struct OldState {
    stream: Stream,
    step: u64,
    jobs: Vec<OldJob>,
}

#[derive(Deserialize)]
struct OldJob {
    centre: f32,
    belief: OldBelief,
    /// The belief from before a fall, with the job's amount and age then.
    former: Option<(OldBelief, f64, f64)>,
    /// Mean trials, samples, correlation and comparisons.
    noise: [f64; 4],
    /// It starts with the amount, successes and failures that were not yet in the bins.
    spell: [f64; 6],
    /// Now, and at the last fit.
    ages: [f64; 2],
    given: f64,
}

#[derive(Deserialize)]
struct OldBelief {
    /// Amount, successes and failures.
    bins: Vec<[f64; 3]>,
}

pub fn migrate(state: serde_json::Value) -> Result<Planner<Robust>> {
    let OldState { stream, step, jobs } = parse_state(state)?;
    Ok(Planner::resumed(Robust, jobs.iter().map(OldJob::job).collect(), stream, step))
}

impl OldJob {
    fn job(&self) -> Job<Posterior> {
        let latest = [self.spell[0], self.spell[1], self.spell[2]];
        let bins = || self.belief.bins.iter().chain([&latest]);
        let (age, traffic) = (self.ages[0], Traffic::new(self.noise[0], self.noise[1]));
        let job = Job::resumed(self.posterior(bins(), age), traffic, self.given, age);
        match &self.former {
            Some((old, amount, age)) if bins().all(|bin| bin[1] == 0.0) => {
                let near = old.bins.iter().filter(|bin| bin[0] >= 0.9 * amount);
                let (successes, failures) =
                    near.fold((0.5, 0.5), |sums, bin| (sums.0 + bin[1], sums.1 + bin[2]));
                let before =
                    Checkpoint { belief: self.posterior(old.bins.iter(), *age), age: *age };
                job.down_since(
                    before,
                    Guess { amount: *amount, rate: successes / (successes + failures) },
                )
            }
            _ => job,
        }
    }

    fn posterior<'a>(&self, bins: impl Iterator<Item = &'a [f64; 3]>, age: f64) -> Posterior {
        let dispersion = Dispersion::new(self.noise[2], self.noise[3]);
        let mut posterior = Posterior {
            dispersion,
            samples: age,
            ..Posterior::new(Room { share: 1.0, budget: 1.0 })
        };
        posterior.prior.median_ln_scale = self.centre;
        for &[amount, successes, failures] in bins.filter(|bin| bin[1] + bin[2] > 0.0) {
            posterior.tally.outcomes.add(Bin { amount, successes, failures });
        }
        posterior
    }
}
