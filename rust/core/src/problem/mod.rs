//! Jobs that share a budget, in the user's units.

mod best;
mod turns;

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

pub use crate::solve::exact::Best;
pub use turns::BestLimits;

use crate::model::objective::Constraints;
use crate::model::{Chance, Cutoff, Features, JobTable, Markov, Response, Setting, Shares, Units};
use crate::{Result, ensure};

/// Responses in shares of the budget are moved this much toward 0, so that a share that was rounded
/// down still clears a cliff.
pub const CLIFF_ROUNDING: f64 = 1.0 - 1.0 / (1u64 << 46) as f64;

/// What a problem says beside its jobs.
#[derive(Clone, Default)]
pub struct Conditions {
    /// Rows of one load a job. Steps take them in turn, from the top again when they end.
    pub load: Option<Arc<[f64]>>,
    pub fair: bool,
    /// Whether the jobs run one after another, and pass on what they leave unused.
    pub turns: bool,
}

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
    pub table: Arc<JobTable>,
    conditions: Conditions,
    /// These two are what [`Self::constraints`] lends. Every job's worth is then at most 1.
    shares: Shares,
    references: Vec<f64>,
    greatest_value: f64,
    greatest_load: f64,
    /// One for each row of loads.
    best: Arc<[OnceLock<Best>]>,
    best_limits: OnceLock<Arc<BestLimits>>,
}

impl Problem {
    /// The cut-offs that are given for the jobs in `others` are replaced by their own.
    pub fn new(
        budget: f64,
        mut cutoffs: Vec<f64>,
        others: BTreeMap<usize, Markov>,
        table: Arc<JobTable>,
        conditions: Conditions,
    ) -> Result<Self> {
        let (jobs, load) = (table.count(), conditions.load.as_deref().unwrap_or_default());
        let fits = cutoffs.len() == jobs && others.keys().all(|&job| job < jobs);
        ensure!(fits, "give one cut-off or response for each job");
        let is_wrong = |&job: &usize| !(cutoffs[job] > 0.0 || others.contains_key(&job));
        if let Some(job) = (0..jobs).find(is_wrong) {
            let fault =
                format!("has the cut-off {:?}: give a positive number, or inf", cutoffs[job]);
            return Err(table.fault(job, &fault));
        }
        others.iter().for_each(|(&job, own)| cutoffs[job] = own.mix.cutoff());
        let mut shares = table.in_shares(&Units { budget, unit: None }, conditions.fair)?;
        shares.constraints().check_aims(conditions.turns)?;
        ensure!(conditions.load.is_none() || !load.is_empty(), "give at least one row of loads");
        table.check_loads(load)?;
        ensure!(
            !conditions.turns || load.is_empty(),
            "jobs that take turns run once in a step, and a load is a number of trials: leave out \
             load or turns"
        );
        let greatest = |list: &[f64]| list.iter().copied().filter(|&n| n > 0.0).reduce(f64::max);
        let values = table.column(Setting::Value, 1.0);
        let (greatest_value, greatest_load) = (greatest(&values).unwrap_or(1.0), greatest(load));
        shares.values = values.iter().map(|value| value / greatest_value).collect();
        Ok(Self {
            references: greatest_load.map_or(Vec::new(), |load| vec![1.0 / load; jobs]),
            greatest_load: greatest_load.unwrap_or(1.0),
            best: (0..(load.len() / jobs).max(1)).map(|_| OnceLock::new()).collect(),
            best_limits: OnceLock::new(),
            budget,
            cutoffs,
            values,
            others,
            table,
            conditions,
            shares,
            greatest_value,
        })
    }

    /// The same budget, settings and conditions, for jobs with these responses.
    pub fn with_responses(&self, responses: Vec<Response>) -> Result<Self> {
        let others = responses.into_iter().map(Markov::constant).enumerate().collect();
        let (table, conditions) = (self.table.clone(), self.conditions.clone());
        Self::new(self.budget, self.cutoffs.clone(), others, table, conditions)
    }

    pub fn jobs(&self) -> usize {
        self.cutoffs.len()
    }

    pub fn conditions(&self) -> &Conditions {
        &self.conditions
    }

    pub fn features(&self) -> Features {
        let Conditions { load, turns, .. } = &self.conditions;
        self.shares.features() | Features::LOAD.when(load.is_some()) | Features::TURNS.when(*turns)
    }

    /// Whether each job's worth rises in a straight line to its cut-off.
    pub fn follows_cutoffs(&self) -> bool {
        self.others.is_empty() && !self.features().intersects(Features::AIMS)
    }

    /// How many steps it takes for the loads to repeat.
    pub fn rows(&self) -> usize {
        self.best.len()
    }

    /// The row of loads of `step`, counted from 1.
    #[inline]
    pub fn row(&self, step: u64) -> usize {
        ((step - 1) % self.best.len() as u64) as usize
    }

    /// Empty if the problem has no load.
    #[inline]
    pub fn loads(&self, row: usize) -> &[f64] {
        self.conditions.load.as_ref().map_or(&[], |all| &all[row * self.jobs()..][..self.jobs()])
    }

    /// The limits and the objective under a row of loads, which it holds as the user gave them.
    /// Worths are in units of [`Self::scale`].
    #[inline]
    pub fn constraints(&self, row: usize) -> Constraints<'_> {
        let (loads, references) = (self.loads(row), &self.references);
        Constraints { loads, references, ..self.shares.constraints() }
    }

    /// The greatest value times the greatest load, or 1 where levels are compared.
    pub fn scale(&self) -> f64 {
        if self.conditions.fair { 1.0 } else { self.greatest_value * self.greatest_load() }
    }

    /// It is 1 if the problem has no load.
    pub fn greatest_load(&self) -> f64 {
        self.greatest_load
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
