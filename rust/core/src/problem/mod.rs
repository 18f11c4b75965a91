//! Jobs that share a budget, in the user's units.

mod best;
mod conditions;
mod turns;

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

pub use crate::solve::exact::Best;
pub use conditions::Conditions;
pub use turns::BestLimits;

use crate::model::objective::Constraints;
use crate::model::{Chance, Cutoff, Markov, Response};
use crate::{Result, ensure};

/// Responses in shares of the budget are moved this much toward 0, so that a share that was rounded
/// down still clears a cliff.
pub const FORGIVEN: f64 = 1.0 - 1.0 / (1u64 << 46) as f64;

/// Clones share the best splits that have been worked out.
#[derive(Clone)]
pub struct Problem {
    pub budget: f64,
    /// The least amount at which each job has its highest rate, for each unit of load.
    pub cutoffs: Vec<f64>,
    /// What a success of each job is worth, or empty for 1 each.
    pub values: Vec<f64>,
    /// The jobs outside the cut-off model, by their place in job order.
    pub others: BTreeMap<usize, Markov>,
    conditions: Conditions,
    scaled: Scaled,
    /// One for each row of loads.
    best: Arc<[OnceLock<Best>]>,
    best_limits: OnceLock<Arc<BestLimits>>,
}

/// What [`Problem::constraints`] lends. Every job's worth is then at most 1.
#[derive(Clone)]
struct Scaled {
    minimums: Vec<f64>,
    maximums: Vec<f64>,
    values: Vec<f64>,
    references: Vec<f64>,
    greatest_value: f64,
    greatest_load: f64,
}

impl Scaled {
    fn new(jobs: usize, budget: f64, values: &[f64], conditions: &Conditions) -> Self {
        let over = |list: &[f64], size: f64| list.iter().map(|item| item / size).collect();
        let greatest = |list: &[f64]| list.iter().copied().filter(|&n| n > 0.0).reduce(f64::max);
        let greatest_value = greatest(values).unwrap_or(1.0);
        let greatest_load = greatest(&conditions.load);
        Self {
            minimums: over(&conditions.minimums, budget),
            maximums: over(&conditions.maximums, budget),
            values: over(values, greatest_value),
            references: greatest_load.map_or(Vec::new(), |load| vec![1.0 / load; jobs]),
            greatest_value,
            greatest_load: greatest_load.unwrap_or(1.0),
        }
    }
}

impl Problem {
    /// The cut-offs that are given for the jobs in `others` are replaced by their own.
    pub fn new(
        budget: f64,
        mut cutoffs: Vec<f64>,
        values: Vec<f64>,
        others: BTreeMap<usize, Markov>,
    ) -> Result<Self> {
        let jobs = cutoffs.len();
        ensure!(jobs > 0, "there are no jobs: give at least one");
        let positive = |job| cutoffs[job] > 0.0 || others.contains_key(&job);
        ensure!((0..jobs).all(positive), "each cut-off must be positive");
        ensure!(values.is_empty() || values.len() == jobs, "give one value for each job");
        ensure!(others.keys().all(|&job| job < jobs), "a response belongs to no job");
        others.iter().for_each(|(&job, own)| cutoffs[job] = own.mix.cutoff());
        let conditions = Conditions::default();
        let scaled = Scaled::new(jobs, budget, &values, &conditions);
        let (best, best_limits) = (Arc::new([OnceLock::new()]), OnceLock::new());
        Ok(Self { budget, cutoffs, values, others, conditions, scaled, best, best_limits })
    }

    /// The paper's problem, in which every success is worth 1.
    pub fn of_cutoffs(budget: f64, cutoffs: &[f64]) -> Result<Self> {
        Self::new(budget, cutoffs.to_vec(), Vec::new(), BTreeMap::new())
    }

    /// The same jobs under other conditions.
    pub fn under(mut self, conditions: Conditions) -> Result<Self> {
        conditions.check(self.jobs(), self.budget)?;
        self.scaled = Scaled::new(self.jobs(), self.budget, &self.values, &conditions);
        self.conditions = conditions;
        self.best = (0..self.rows()).map(|_| OnceLock::new()).collect();
        self.best_limits = OnceLock::new();
        self.constraints(0).check_aims(self.conditions.turns)?;
        Ok(self)
    }

    /// The same budget, values and conditions, for jobs with these responses.
    pub fn with_responses(&self, responses: Vec<Response>) -> Result<Self> {
        let others = responses.into_iter().map(Markov::constant).enumerate().collect();
        let plain = Self::new(self.budget, self.cutoffs.clone(), self.values.clone(), others)?;
        plain.under(self.conditions.clone())
    }

    pub fn jobs(&self) -> usize {
        self.cutoffs.len()
    }

    pub fn conditions(&self) -> &Conditions {
        &self.conditions
    }

    /// How many steps it takes for the loads to repeat.
    pub fn rows(&self) -> usize {
        (self.conditions.load.len() / self.jobs()).max(1)
    }

    /// The row of loads of `step`, counted from 1.
    #[inline]
    pub fn row(&self, step: u64) -> usize {
        ((step - 1) % self.best.len() as u64) as usize
    }

    /// Empty if the problem has no load.
    #[inline]
    pub fn loads(&self, row: usize) -> &[f64] {
        self.conditions.load.get(row * self.jobs()..(row + 1) * self.jobs()).unwrap_or_default()
    }

    /// The limits and the objective under a row of loads, which it holds as the user gave them.
    /// Worths are in units of [`Self::scale`].
    #[inline]
    pub fn constraints(&self, row: usize) -> Constraints<'_> {
        let Scaled { minimums, maximums, values, references, .. } = &self.scaled;
        let (loads, Conditions { targets, fair, .. }) = (self.loads(row), &self.conditions);
        let (idle, unit) = (&[], 0.0);
        Constraints {
            minimums,
            maximums,
            idle,
            unit,
            values,
            loads,
            references,
            targets,
            fair: *fair,
        }
    }

    /// The greatest value times the greatest load, or 1 where levels are compared.
    pub fn scale(&self) -> f64 {
        if self.conditions.fair { 1.0 } else { self.scaled.greatest_value * self.greatest_load() }
    }

    /// It is 1 if the problem has no load.
    pub fn greatest_load(&self) -> f64 {
        self.scaled.greatest_load
    }

    /// A job's response in the long run.
    pub fn response(&self, job: usize) -> Response {
        self.others
            .get(&job)
            .map_or_else(|| Response::of_cutoff(self.cutoffs[job]), |own| own.mix.clone())
    }

    /// A job's chance of success in the long run, with this amount for each unit of load.
    pub fn rate(&self, job: usize, amount: f64) -> f64 {
        match self.others.get(&job) {
            Some(own) => own.mix.chance(amount),
            // Dividing first makes the rate at the cut-off exactly 1.
            None => Cutoff { inverse: 1.0 }.chance(amount / self.cutoffs[job]),
        }
    }

    /// [`Self::rate`] under a load. With no work, any amount gives a job its highest rate.
    pub fn rate_under(&self, job: usize, amount: f64, load: f64) -> f64 {
        self.rate(job, per_load(amount, load))
    }
}

/// The amount for each unit of load, which is finite.
#[inline]
pub fn per_load(amount: f64, load: f64) -> f64 {
    // `min` also turns 0 / 0 into the greatest amount.
    (amount / load).min(f64::MAX)
}
