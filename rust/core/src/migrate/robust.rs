//! Versions 2 and 3 of `robust`'s state.

use serde::{Deserialize, Deserializer, de};
use serde_json::Value;

use super::planner::{Checkpoint, OldBelief, OldJob, OldPlanner, Point};
use crate::Result;
use crate::learner::Sample;
use crate::planner::belief::{Belief, Room, Scope};
use crate::planner::parse_moderate;
use crate::policies::robust::Posterior;
use crate::policies::robust::dispersion::Dispersion;
use crate::policies::robust::shapes::{CLASSES, STARTS};
use crate::policies::robust::tally::Bin;
use crate::random::Stream;

/// The curves of version 2 were of another family. They carry over as outcomes at so many amounts,
/// each worth from the first to the second of these trials, which pins a rate and lets new outcomes move it.
const CARRIED_AMOUNTS: i32 = 12;
const CARRIED_TRIALS: (f64, f64) = (5.0, 200.0);
/// The fits that bring new particles from the prior to a whole tally.
const FITS: u64 = 8;

pub fn migrate(state: Value, version: u64) -> Result<Value> {
    if version == 3 {
        return Ok(parse_moderate::<OldPlanner<Old>>(state)?.migrate());
    }
    let State2 { stream, step, jobs } = parse_moderate(state)?;
    let jobs = jobs.iter().zip(0..).map(|(job, at)| job.job(stream.part(!at))).collect();
    Ok(OldPlanner::unfitted(jobs, stream, step).migrate())
}

struct Old(Posterior);

impl<'de> Deserialize<'de> for Old {
    fn deserialize<D: Deserializer<'de>>(from: D) -> std::result::Result<Self, D::Error> {
        let mut belief = Value::deserialize(from)?;
        if let Some(Value::Object(fields)) = belief.get_mut("surprises") {
            for (old, new) in
                [("novelty", "information"), ("novelty_a_trial", "information_per_trial")]
            {
                let value = fields.remove(old).unwrap_or_default();
                fields.insert(new.into(), value);
            }
        }
        let mut posterior = Posterior::deserialize(belief).map_err(de::Error::custom)?;
        for shape in posterior.particles.iter_mut().flat_map(|own| &mut own.parameters.shape) {
            *shape = same_shape(*shape);
        }
        Ok(Self(posterior))
    }
}

/// A shape is a quantile of the prior, in which each kind of curve had another mass.
fn same_shape(quantile: f32) -> f32 {
    const OLD: [f32; CLASSES + 1] = [0.0, 0.01, 0.16, 0.24, 0.3, 0.62, 0.8, 0.82, 0.87, 0.92, 1.0];
    let kind = OLD[1..CLASSES].partition_point(|&start| start <= quantile);
    let along = (quantile - OLD[kind]) / (OLD[kind + 1] - OLD[kind]);
    (STARTS[0][kind] + along * (STARTS[0][kind + 1] - STARTS[0][kind])).min(1.0)
}

impl OldBelief for Old {
    type Now = Posterior;

    const SHORTEST_OUTAGE: f64 = 4.0;

    fn now(&self) -> &Posterior {
        &self.0
    }

    fn evidence(&self, _usual: f64) -> Vec<Sample> {
        let tally = &self.0.tally;
        let bins = tally.outcomes.all().iter().chain(tally.stopped.all()).chain(&self.0.open);
        let outcomes = bins.map(|bin| Sample::new(bin.amount, bin.successes, bin.trials()));
        let peak = |high| Sample { used: Some(high), ..Sample::new(high, 1.0, 1.0) };
        outcomes.chain(tally.needs.last().map(|range| peak(range.high))).collect()
    }
}

#[derive(Deserialize)]
struct State2 {
    stream: Stream,
    step: u64,
    jobs: Vec<Job2>,
}

#[derive(Deserialize)]
struct Job2 {
    centre: f32,
    belief: Belief2,
    /// The belief from before a fall, with the job's amount and age then.
    former: Option<(Belief2, f64, f64)>,
    /// Mean trials, samples, correlation and comparisons.
    noise: [f64; 4],
    /// It starts with the amount, successes and failures that were not yet in the bins.
    spell: [f64; 6],
    /// Now, and at the last fit.
    ages: [f64; 2],
    given: f64,
}

#[derive(Deserialize)]
struct Belief2 {
    /// Amount, successes and failures.
    bins: Vec<[f64; 3]>,
    /// Each starts with its parts, any of which lets a trial succeed.
    curves: Vec<(Vec<[f64; 3]>, f64, f64)>,
}

impl Job2 {
    fn job(&self, random: Stream) -> OldJob<Old> {
        let (latest, age) = ([self.spell[0], self.spell[1], self.spell[2]], self.ages[0]);
        let belief = self.posterior(&self.belief, &[latest], age, random);
        let job = OldJob::unfitted(belief, (self.noise[0], self.noise[1]), self.given, age);
        match &self.former {
            Some((old, amount, age))
                if self.belief.bins.iter().chain([&latest]).all(|bin| bin[1] == 0.0) =>
            {
                let before =
                    Checkpoint { belief: self.posterior(old, &[], *age, random), age: *age };
                job.down_since(before, Point { amount: *amount, rate: old.rate(*amount).0 })
            }
            _ => job,
        }
    }

    fn posterior(&self, old: &Belief2, latest: &[[f64; 3]], age: f64, random: Stream) -> Old {
        let mut posterior = Posterior {
            dispersion: Dispersion::new(self.noise[2], self.noise[3]),
            samples: age,
            ..Posterior::new(Room { share: 1.0, budget: 1.0 })
        };
        posterior.prior.median_ln_scale = self.centre;
        let carried = (0..CARRIED_AMOUNTS).filter(|_| !old.bins.is_empty()).map(|rung| {
            let amount = libm::exp(f64::from(self.centre) + 0.5 * f64::from(2 - rung)).min(1.0);
            let (mean, variance) = old.rate(amount);
            let trials = (mean * (1.0 - mean) / (variance + f64::EPSILON) - 1.0)
                .clamp(CARRIED_TRIALS.0, CARRIED_TRIALS.1);
            [amount, mean * trials, (1.0 - mean) * trials]
        });
        let bins = old.bins.iter().chain(latest).copied().chain(carried);
        for [amount, successes, failures] in bins.filter(|bin| bin[1] + bin[2] > 0.0) {
            posterior.tally.outcomes.add(Bin { amount, successes, failures });
        }
        let scope = Scope { usual: 1.0, share: 1.0, reach: 1.0, age, trials: 1.0 };
        // An impossible belief is refused later, and must not be fitted first.
        if posterior.is_valid() {
            for fit in 0..FITS {
                posterior.refit(&scope, random.part(fit));
            }
        }
        Old(posterior)
    }
}

impl Belief2 {
    /// The mean and the variance of the curves at an amount.
    fn rate(&self, amount: f64) -> (f64, f64) {
        let fails = |parts: &[[f64; 3]]| {
            parts.iter().map(|&part| 1.0 - rate_of(part, amount)).product::<f64>()
        };
        let rates = || self.curves.iter().map(|curve| 1.0 - fails(&curve.0));
        let count = self.curves.len().max(1) as f64;
        let mean = rates().sum::<f64>() / count;
        (mean, rates().map(|rate| (rate - mean).powi(2)).sum::<f64>() / count)
    }
}

/// A part has the quantiles of its shape and its height in their priors, and its ln scale.
fn rate_of([shape, level, ln_scale]: [f64; 3], amount: f64) -> f64 {
    /// Each kind has its prior mass, and a range that it spans evenly in logarithms.
    #[rustfmt::skip]
    const POWERS: [(f64, f64, f64); 10] = [
        (0.01, 0.001, 0.03), (0.13, 0.25, 0.6), (0.07, 0.6, 1.5), (0.06, 1.0, 1.0), (0.3, 1.0, 1.0),
        (0.22, 1.0, 1.0), (0.03, 0.3, 3.0), (0.05, 1.5, 4.0), (0.05, 4.0, 20.0), (0.08, 30.0, 3000.0),
    ];
    #[rustfmt::skip]
    const SHORTFALLS: [(f64, f64, f64); 6] = [
        (0.3, 0.0, 0.0), (0.11, 3e-4, 4e-3), (0.17, 4e-3, 0.04), (0.19, 0.04, 0.2), (0.14, 0.2, 0.55),
        (0.09, 0.55, 1.0),
    ];
    let draw = |kinds: &[(f64, f64, f64)], mut quantile: f64| {
        let mut kind = 0;
        while kind + 1 < kinds.len() && quantile >= kinds[kind].0 {
            (quantile, kind) = (quantile - kinds[kind].0, kind + 1);
        }
        let (mass, low, high) = kinds[kind];
        (kind, if low == high { low } else { low * libm::pow(high / low, quantile / mass) })
    };
    let ((kind, power), (_, shortfall)) = (draw(&POWERS, shape), draw(&SHORTFALLS, level));
    let u = libm::exp(power * (libm::log(amount) - ln_scale));
    match kind {
        4 => u.min(1.0),
        1 | 2 | 7 | 8 => (1.0 - shortfall) / (1.0 + 1.0 / u),
        3 => (1.0 - shortfall) * (1.0 - libm::exp(-u)),
        _ => (1.0 - shortfall) * u.min(1.0),
    }
}
