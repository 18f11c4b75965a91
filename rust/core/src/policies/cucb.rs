//! CUCB on a grid of amounts (Zuo and Joe-Wong, 2021), the published baseline for any response.
//!
//! Each job and amount is an arm, with the index mean + √(3 ln t / 2n) after n trials. Every step
//! plays the split with the greatest sum of indices, each weighted by its job's value and load.

use serde::{Deserialize, Serialize};

use super::LEAST_SHARE;
use crate::learner::{Constraints, CurvePoint, Learner, Sample, parse_state, remove_places};
use crate::{Result, ensure};

/// A step takes time in the square of the parts, and must stay short enough to be interrupted.
const MOST_PARTS: u8 = 200;
/// The index of an arm that has had no trial: finite, so that a split with more of them wins.
const UNTRIED: f64 = 1e6;
/// Positions that are not 0 are held between this and its inverse, which bounds the arms.
const LEAST_POSITION: f64 = 1.0 / (1u64 << 30) as f64;
/// Keeps an arm's sums finite.
const MOST_TRIALS: f64 = 1e200;
/// ln(2 / 0.05), for Hoeffding's interval at 95%.
const INTERVAL_LEVEL: f64 = 3.688879454113936;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Settings {
    /// The budget is split in this many equal parts.
    pub parts: u8,
}

impl Settings {
    pub fn checked(self) -> Result<Self> {
        ensure!((1..=MOST_PARTS).contains(&self.parts), "parts must be from 1 to {MOST_PARTS}");
        Ok(self)
    }
}

/// The outcomes of one job near one amount. This is also the saved format.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Arm {
    /// The amount at a relative load of 1, in parts of the first budget.
    position: f64,
    successes: f64,
    trials: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Saved {
    steps: u64,
    scale: f64,
    arms: Vec<Vec<Arm>>,
}

pub struct Cucb {
    parts: f64,
    steps: u64,
    /// The first budget, as a share of the present one.
    scale: f64,
    /// For each job, the arms that have had a trial, by rising position.
    arms: Vec<Vec<Arm>>,
}

impl Cucb {
    pub fn new(settings: Settings, jobs: usize) -> Self {
        Self { parts: settings.parts.into(), steps: 0, scale: 1.0, arms: vec![Vec::new(); jobs] }
    }

    /// The position of the arm nearest to an amount for each unit of load.
    ///
    /// Each whole number of parts is an arm. A load or a new budget can move an amount far above or
    /// below that grid, so it goes on at both ends in steps that are in proportion to the amount.
    fn position(&self, amount: f64) -> f64 {
        if amount == 0.0 {
            return 0.0;
        }
        let exact = (amount / self.scale * self.parts).clamp(LEAST_POSITION, 1.0 / LEAST_POSITION);
        let octave = power_of_two_within(exact);
        let width = (octave / power_of_two_within(self.parts)).max(1.0).min(octave / 4.0);
        (exact / width).round_ties_even() * width
    }

    fn find(&self, job: usize, position: f64) -> std::result::Result<usize, usize> {
        self.arms[job].binary_search_by(|arm| arm.position.total_cmp(&position))
    }

    fn index(&self, job: usize, amount: f64, level: f64) -> f64 {
        self.find(job, self.position(amount)).map_or(UNTRIED, |place| {
            let Arm { successes, trials, .. } = self.arms[job][place];
            successes / trials + (level / trials).sqrt().min(UNTRIED)
        })
    }
}

fn power_of_two_within(number: f64) -> f64 {
    f64::from_bits(number.to_bits() & f64::INFINITY.to_bits())
}

/// The parts for each job that give the greatest total worth, by dynamic programming. `worths` has
/// a row a job, with a column for each number of parts from 0 to all. Ties go to the fewest.
fn best_parts(worths: &[f64], columns: usize) -> Vec<u8> {
    let (mut most, mut choices) = (vec![0.0; columns], vec![0; worths.len()]);
    for (worths, choices) in worths.chunks(columns).zip(choices.chunks_mut(columns)) {
        for room in (0..columns).rev() {
            let mut best = f64::NEG_INFINITY;
            for (parts, (worth, others)) in
                worths.iter().zip(most[..=room].iter().rev()).enumerate()
            {
                if others + worth > best {
                    (best, choices[room]) = (others + worth, parts as u8);
                }
            }
            most[room] = best;
        }
    }
    let (mut chosen, mut room) = (vec![0; worths.len() / columns], columns - 1);
    for (parts, choices) in chosen.iter_mut().zip(choices.chunks(columns)).rev() {
        *parts = choices[room];
        room -= usize::from(*parts);
    }
    chosen
}

impl Learner for Cucb {
    fn allocate(&mut self, constraints: &Constraints, amounts: &mut [f64]) {
        self.steps += 1;
        let (jobs, level) = (0..amounts.len(), 1.5 * libm::log(self.steps as f64));
        // Each job has its minimum, and whole parts of what is left, up to its maximum.
        let part = constraints.round_up(1.0 / self.parts);
        let spare = 1.0 - jobs.clone().map(|job| constraints.minimum(job)).sum::<f64>();
        let columns = 1 + ((spare + 1e-13) / part) as usize;
        let amount = |job, parts: usize| {
            (constraints.minimum(job) + parts as f64 * part).min(constraints.maximum(job))
        };
        let heaviest = jobs.clone().map(|job| constraints.weight(job, 1.0)).fold(0.0, f64::max);
        let mut worths = vec![0.0; jobs.len() * columns];
        for (job, row) in worths.chunks_mut(columns).enumerate() {
            let (weight, load) = (constraints.weight(job, 1.0), constraints.load(job));
            for (parts, worth) in row.iter_mut().enumerate().filter(|_| weight > 0.0) {
                *worth = weight / heaviest * self.index(job, amount(job, parts) / load, level);
            }
        }
        for (job, parts) in best_parts(&worths, columns).into_iter().enumerate() {
            amounts[job] = amount(job, parts.into());
        }
    }

    fn observe(&mut self, job: usize, sample: Sample) {
        if sample.trials == 0.0 {
            return;
        }
        let position = self.position(sample.amount / sample.load);
        let place = self.find(job, position).unwrap_or_else(|place| {
            self.arms[job].insert(place, Arm { position, successes: 0.0, trials: 0.0 });
            place
        });
        let arm = &mut self.arms[job][place];
        arm.trials = (arm.trials + sample.trials).min(MOST_TRIALS);
        arm.successes = (arm.successes + sample.successes).min(arm.trials);
    }

    fn bounds(&self, _job: usize) -> (f64, f64) {
        (0.0, f64::INFINITY)
    }

    fn curve(&self, job: usize, load: f64) -> Option<Vec<CurvePoint>> {
        let point = |arm: &Arm| {
            let rate = arm.successes / arm.trials;
            let radius = (INTERVAL_LEVEL / (2.0 * arm.trials)).sqrt();
            let (lower, upper) = ((rate - radius).max(0.0), (rate + radius).min(1.0));
            CurvePoint { amount: arm.position / self.parts * self.scale * load, rate, lower, upper }
        };
        let mut curve: Vec<_> =
            self.arms[job].iter().map(point).take_while(|point| point.amount <= 1.0).collect();
        let nothing = CurvePoint { amount: 0.0, rate: 0.0, lower: 0.0, upper: 1.0 };
        if curve.first().is_none_or(|first| first.amount > 0.0) {
            curve.insert(0, nothing);
        }
        if let Some(&last) = curve.last().filter(|last| last.amount < 1.0) {
            curve.push(CurvePoint { amount: 1.0, upper: 1.0, ..last });
        }
        Some(curve)
    }

    fn change_jobs(&mut self, joining: usize, leaving: &[usize]) {
        self.arms.resize(self.arms.len() + joining, Vec::new());
        remove_places(&mut self.arms, leaving);
    }

    fn rescale(&mut self, factor: f64) {
        self.scale = (self.scale * factor).clamp(LEAST_SHARE, 1.0 / LEAST_SHARE);
    }

    fn save(&self) -> serde_json::Value {
        serde_json::json!(Saved { steps: self.steps, scale: self.scale, arms: self.arms.clone() })
    }

    fn restore(&mut self, state: serde_json::Value) -> Result<()> {
        let Saved { steps, scale, arms } = parse_state(state)?;
        ensure!(steps < 1 << 63, "its count of steps is impossible");
        ensure!((LEAST_SHARE..=1.0 / LEAST_SHARE).contains(&scale), "its scale is impossible");
        ensure!(arms.len() == self.arms.len(), "it holds the wrong number of jobs");
        let is_valid = |arm: &Arm| {
            (0.0..=1.0 / LEAST_POSITION).contains(&arm.position)
                && (0.0..=arm.trials).contains(&arm.successes)
                && arm.trials > 0.0
                && arm.trials <= MOST_TRIALS
        };
        let rise = |own: &Vec<Arm>| own.is_sorted_by(|a, b| a.position < b.position);
        ensure!(
            arms.iter().all(rise) && arms.iter().flatten().all(is_valid),
            "an arm is impossible"
        );
        (self.steps, self.scale, self.arms) = (steps, scale, arms);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_whole_number_of_parts_is_an_arm_of_its_own() {
        for parts in 1..=MOST_PARTS {
            let cucb = Cucb::new(Settings { parts }, 1);
            for given in (0..=parts).map(f64::from) {
                assert_eq!(cucb.position(given * (1.0 / cucb.parts)), given);
            }
        }
    }

    #[test]
    fn it_finds_the_best_split_within_limits_for_each_load() {
        let (mut cucb, cutoffs) = (Cucb::new(Settings { parts: 20 }, 3), [0.2, 0.6, 0.1]);
        let (minimums, maximums) = (&[0.0, 0.1, 0.0][..], &[1.0, 1.0, 0.05][..]);
        let (mut amounts, mut last) = ([0.0; 3], [[0.0; 3]; 2]);
        for step in 0..400 {
            let loads = &[[1.0, 2.0, 1.0], [3.0, 1.0, 0.0]][step % 2];
            let limits = Constraints { minimums, maximums, loads, ..Constraints::default() };
            cucb.allocate(&Constraints { references: &[1.0; 3], ..limits }, &mut amounts);
            assert!(amounts[1] >= 0.1 && amounts[2] <= 0.05 * loads[2]);
            assert!(amounts.iter().sum::<f64>() < 1.0 + 1e-12);
            for job in (0..3).filter(|&job| loads[job] > 0.0) {
                let (amount, load) = (amounts[job], loads[job]);
                let rate = f64::min(1.0, amount / load / cutoffs[job]);
                cucb.observe(job, Sample { load, ..Sample::new(amount, 1e6 * rate, 1e6) });
            }
            last[step % 2] = amounts;
        }
        // Under a load, neighbouring amounts share an arm.
        let best = [[0.2, 0.75, 0.05], [0.6, 0.4, 0.0]];
        let near = |(a, b): (&f64, &f64)| (a - b).abs() < 0.051;
        assert!(last.as_flattened().iter().zip(best.as_flattened()).all(near), "{last:?}");
    }
}
