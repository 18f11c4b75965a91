//! How fast a job takes up an amount that has grown.
//!
//! A cache gains one entry a miss, so its rate follows the amount that it holds, not the amount
//! that it was given. How many misses fill the budget is unknown. Each guess at that runs a coarse
//! Kalman filter on the curve, and is scored by how well it foretells the next sample. The guesses
//! owe nothing to the fitted curve, so a wrong one cannot confirm itself.

use serde::{Deserialize, Serialize};

use super::gaussian::add_scaled;
use super::grid::{along, square};
use super::noise::{PERSISTENCE, Variances, early_drift, flush};
use crate::learner::Sample;

/// The samples over which a guess is judged.
const MEMORY: f64 = 1000.0;
/// A job counts as warm once it would be at this part of its pace.
const SLOWER: f64 = 0.6;
/// The paces: how many steps of all jobs' trials would fill the budget, if every trial failed.
const FILL_TIMES: [f64; PACES] = [0.0, 0.3, 0.7, 1.4, 2.8, 5.5, 11.0, 22.0, 45.0, 100.0, 250.0];
pub const PACES: usize = 11;

const KNOTS: usize = 10;
/// The coarse curve, then the two drifts.
const STATES: usize = KNOTS + 2;
/// The samples after which it is decided whether the job started warm or cold.
const START: f64 = 200.0;

/// Fills by at most `inflow`, and returns the mean held over the step. Shrinking is instant.
fn fill(held: &mut f64, amount: f64, inflow: f64) -> f64 {
    let before = held.min(amount);
    *held = amount.min(before + inflow);
    if *held > before { *held - square(*held - before) / (2.0 * inflow) } else { *held }
}

#[derive(Clone, Serialize, Deserialize)]
struct Guess {
    pace: usize,
    held: f64,
    /// Where the last sample lay, in cells of the coarse curve.
    place: f64,
    /// Minus twice the log-likelihood of the recent samples.
    surprise: f64,
    mean: [f64; STATES],
    covariance: [[f64; STATES]; STATES],
}

impl Guess {
    fn new(pace: usize, held: f64, scale: f64, noise: Variances) -> Self {
        let (mut mean, mut covariance) = ([0.0; STATES], [[0.0; STATES]; STATES]);
        for (knot, row) in covariance[..KNOTS].iter_mut().enumerate() {
            mean[knot] = 0.2 * scale * knot as f64;
            // An unknown level, a random walk and an unknown slope.
            for (other, cell) in row[..KNOTS].iter_mut().enumerate() {
                let (walk, slope) = (knot.min(other) as f64, (knot * other) as f64);
                *cell = 0.25 + square(scale) * (square(0.6) * walk + square(0.2) * slope);
            }
        }
        for (state, variance) in (KNOTS..).zip(noise.drifts) {
            covariance[state][state] = variance;
        }
        Self { pace, held, place: 0.0, surprise: 0.0, mean, covariance }
    }

    /// The amount that failures fill, when they make up `part` of all the trials of a step.
    fn inflow(&self, part: f64) -> f64 {
        if self.pace == 0 { f64::INFINITY } else { part / FILL_TIMES[self.pace] }
    }

    /// Learns a rate, seen at `position` from 0 to 1 along the curve, and returns its surprise.
    fn learn(&mut self, position: f64, rate: f64, scale: f64, noise: Variances) -> f64 {
        for (drift, kept) in PERSISTENCE.into_iter().enumerate() {
            let state = KNOTS + drift;
            self.mean[state] *= kept;
            for other in 0..STATES {
                self.covariance[state][other] *= kept;
                self.covariance[other][state] *= kept;
            }
            self.covariance[state][state] += (1.0 - kept * kept) * noise.drifts[drift];
        }
        for knot in 0..KNOTS {
            self.covariance[knot][knot] += 1e-5 * square(scale);
        }
        let place = position.min(1.0) * (KNOTS - 1) as f64;
        let cell = (place as usize).min(KNOTS - 2);
        let part = place - cell as f64;
        let weights = [(cell, 1.0 - part), (cell + 1, part), (KNOTS, 1.0), (KNOTS + 1, 1.0)];
        let (mut error, mut links) = (rate, [0.0; STATES]);
        for (state, weight) in weights {
            error -= weight * self.mean[state];
            add_scaled(&mut links, weight, &self.covariance[state]);
        }
        let foreseen: f64 = weights.iter().map(|&(state, weight)| weight * links[state]).sum();
        let mut variance = foreseen.max(0.0) + noise.white;
        // Student's t with 7 degrees of freedom, so that one outlier does not settle the matter.
        let tail = square(square(square((1.0 + square(error) / variance / 7.0).min(1e9))));
        let mut surprise = libm::log(tail * variance);
        // A guess that has just moved may have crossed a cliff that its coarse curve cannot show.
        let moved = place - std::mem::replace(&mut self.place, place);
        if error * moved > 0.0 && square(error) > 4.0 * variance {
            let chance = 0.1 * moved.abs().min(1.0);
            let as_cliff = libm::log((variance + square(2.0 * scale)) / square(chance));
            if as_cliff < surprise {
                surprise = as_cliff;
                self.covariance[STATES - 1][STATES - 1] += square(error);
                links[STATES - 1] += square(error);
                variance += square(error);
            }
        }

        add_scaled(&mut self.mean, error / variance, &links);
        let precision = variance.sqrt().recip();
        let links = links.map(|link| flush(link * precision));
        for (row, link) in self.covariance.iter_mut().zip(links) {
            add_scaled(row, -link, &links);
        }
        surprise
    }
}

/// What a job held during a step.
pub struct Held {
    pub before: f64,
    pub mean: f64,
    /// What it would hold at a somewhat slower pace.
    pub surely: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Warmup {
    /// The one in use first; none before the first sample.
    guesses: Vec<Guess>,
    samples: f64,
    surely: f64,
    /// The mean of the paces chosen lately.
    usual_pace: f64,
    /// The middle and the end of the coarse curves.
    share: f64,
    top: f64,
}

impl Warmup {
    pub fn new(share: f64) -> Self {
        Self { guesses: Vec::new(), samples: 0.0, surely: 0.0, usual_pace: 0.0, share, top: 1.0 }
    }

    pub fn is_valid(&self) -> bool {
        self.guesses.len() < 2 * PACES && self.guesses.iter().all(|guess| guess.pace < PACES)
    }

    pub fn held(&self) -> f64 {
        self.guesses.first().map_or(0.0, |guess| guess.held)
    }

    fn pace(&self) -> usize {
        self.guesses.first().map_or(0, |guess| guess.pace)
    }

    /// The amount filled in a step in which the job's failures are `part` of all jobs' trials.
    pub fn inflow(&self, part: f64) -> f64 {
        self.guesses.first().map_or(f64::INFINITY, |guess| guess.inflow(part))
    }

    /// `part` is the job's failures as a part of all jobs' trials.
    pub fn observe(&mut self, sample: Sample, part: f64, scale: f64, mut noise: Variances) -> Held {
        let (amount, rate) = (sample.amount, sample.successes / sample.trials);
        // Very few trials are far from normal, and would choose a pace by chance.
        let weight = sample.trials / (sample.trials + 10.0);
        if self.guesses.is_empty() {
            let warm = (0..PACES).map(|pace| Guess::new(pace, amount, scale, noise));
            let cold = (1..PACES).map(|pace| Guess::new(pace, 0.0, scale, noise));
            self.guesses = warm.chain(cold).collect();
        }
        // A new workload's rate climbs for a while whatever it holds, and must not pass for filling.
        self.samples += 1.0;
        noise.drifts[1] += 32.0 * square(scale) * early_drift(self.samples);

        let (before, mut mean) = (self.held().min(amount), 0.0);
        let (end, full) = (along(self.top, self.share), along(amount, self.share));
        for guess in self.guesses.iter_mut().rev() {
            let inflow = guess.inflow(part);
            mean = fill(&mut guess.held, amount, inflow);
            let position = if mean == amount { full } else { along(mean, self.share) };
            let surprise = guess.learn(position / end, rate, scale, noise);
            guess.surprise += weight * surprise - guess.surprise / MEMORY;
        }
        let slower = SLOWER * self.inflow(part);
        Held { before, mean, surely: fill(&mut self.surely, amount, slower) }
    }

    /// A penalty on a pace that is too slow to have shown itself yet.
    fn haste(samples: f64, pace: usize) -> f64 {
        (10.0 * (10.0 * FILL_TIMES[pace] / (samples + 1.0) - 1.0)).clamp(0.0, 100.0)
    }

    /// Returns the surprise of each pace beyond the least. It is capped, so that a guess can recover.
    pub fn review(&mut self) -> [f64; PACES] {
        self.guesses.sort_by(|a, b| a.surprise.total_cmp(&b.surprise));
        let least = self.guesses.first().map_or(0.0, |guess| guess.surprise);
        let mut surprises = [None; PACES];
        self.guesses.retain_mut(|guess| {
            guess.surprise = (guess.surprise - least).min(100.0);
            let is_first = surprises[guess.pace].is_none();
            surprises[guess.pace].get_or_insert(guess.surprise);
            is_first || self.samples < START
        });
        std::array::from_fn(|pace| {
            surprises[pace].unwrap_or_default() + Self::haste(self.samples, pace)
        })
    }

    /// Takes up the likeliest guess. Jobs tend to fill alike, so leaving `common` needs evidence.
    pub fn choose(&mut self, common: usize) {
        let samples = self.samples;
        let surprise = |guess: &Guess| {
            guess.surprise
                + Self::haste(samples, guess.pace)
                + 6.0 * guess.pace.abs_diff(common) as f64
        };
        self.guesses.sort_by(|a, b| surprise(a).total_cmp(&surprise(b)));
        self.usual_pace = flush(self.usual_pace + 0.1 * (self.pace() as f64 - self.usual_pace));
    }

    /// Whether the pace in use is much quicker than those before it, and so may be a passing error.
    pub fn is_suspect(&self) -> bool {
        self.usual_pace > self.pace() as f64 + 1.5
    }

    pub fn rescale(&mut self, factor: f64, share: f64) {
        let held = self.guesses.iter_mut().map(|guess| &mut guess.held);
        for amount in held.chain([&mut self.surely, &mut self.share, &mut self.top]) {
            *amount *= factor;
        }
        if !(0.25..16.0).contains(&self.top) {
            *self = Self::new(share);
        }
    }
}

/// The median pace, given each job's surprises. No one job may decide it, and as believing in too
/// slow a pace is what keeps the policy from finding out, slow ones need more evidence.
pub fn common_pace(jobs: impl Iterator<Item = [f64; PACES]>) -> usize {
    let mut totals: [f64; PACES] =
        std::array::from_fn(|pace| if pace == 0 { 0.0 } else { 1.0 + 1.6 * pace as f64 });
    for surprises in jobs {
        add_scaled(&mut totals, 1.0, &surprises.map(|surprise| surprise.min(60.0)));
    }
    let least = totals.into_iter().fold(f64::INFINITY, f64::min);
    let weights = totals.map(|total| libm::exp(0.4 * (least - total)));
    let mut left = 0.5 * weights.iter().sum::<f64>();
    let is_median = |weight: &f64| {
        left -= weight;
        left <= 0.0
    };
    weights.iter().position(is_median).unwrap_or(0)
}
