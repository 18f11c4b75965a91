//! An allocator for a live service: names, units and checks around any [`Learner`].

mod batch;
mod explain;
mod feedback;
mod saved;
mod units;
mod watch;

use std::collections::HashSet;

use crate::learner::{Constraints, CurvePoint, Learner};
use crate::policies::{Policy, Setup};
use crate::{Error, Result, ensure};
pub use batch::WatchedBatch;
pub use explain::Explained;
pub use feedback::{Report, Table};
pub use saved::seal;
pub use units::Units;
use watch::{Assumption, Watch};

/// How far the budget may move from its first value, so that what was learnt stays in range.
const MOST_BUDGET_FACTOR: f64 = 1e9;

const MOST_VALUE: f64 = 1e100;

/// A job as the user gives it.
pub struct NewJob {
    pub name: String,
    /// `None` for the minimum that all jobs share.
    pub minimum: Option<f64>,
    pub value: f64,
}

struct Job {
    name: String,
    minimum: f64,
    value: f64,
    /// The last amount proposed.
    amount: f64,
    /// Its share of the budget, until its outcome is known.
    pending: Option<f64>,
    watch: Watch,
    warned: bool,
}

impl Job {
    fn new(NewJob { name, minimum, value }: NewJob, default_minimum: f64) -> Self {
        let (minimum, watch) = (minimum.unwrap_or(default_minimum), Watch::default());
        Self { name, minimum, value, amount: 0.0, pending: None, watch, warned: false }
    }

    /// `what` completes the sentence "job 'name' ...".
    fn fault(&self, what: &str) -> Error {
        Error::invalid(format!("job '{}' {what}", self.name)).of_job(&self.name)
    }

    fn check_value(&self) -> Result<()> {
        if (0.0..=MOST_VALUE).contains(&self.value) {
            return Ok(());
        }
        Err(self.fault(&format!("has the value {:?}: give one from 0 to 1e100", self.value)))
    }
}

/// The values as a learner takes them: none, if no job is worth more than another.
fn unless_equal(values: Vec<f64>) -> Vec<f64> {
    if values.iter().all(|&value| value == values[0]) { Vec::new() } else { values }
}

/// All of the state but the learner's.
struct Ledger {
    policy: Policy,
    seed: u64,
    units: Units,
    first_budget: f64,
    /// The minimum of jobs that are added without one.
    default_minimum: f64,
    jobs: Vec<Job>,
}

impl Ledger {
    fn minimums(&self) -> impl Iterator<Item = f64> {
        self.jobs.iter().map(|job| job.minimum)
    }

    fn check(&self) -> Result<()> {
        let mut seen = HashSet::new();
        for job @ Job { name, .. } in &self.jobs {
            job.check_value()?;
            ensure!(seen.insert(name), "the job name '{name}' is repeated: give each its own");
        }
        self.units.check(self.minimums())
    }

    fn setup<'a>(&self, cutoffs: Option<&'a [f64]>, restoring: bool) -> Setup<'a> {
        Setup { jobs: self.jobs.len(), budget: self.units.scale(), cutoffs, restoring }
    }
}

/// A refused call changes nothing.
pub struct Live {
    ledger: Ledger,
    learner: Box<dyn Learner>,
    /// Each job's minimum as a share, or empty if all are 0.
    minimums: Vec<f64>,
    /// Each job's value, or empty if all are the same.
    values: Vec<f64>,
    /// What a share of 1 stands for.
    scale: f64,
    shares: Vec<f64>,
    amounts: Vec<f64>,
}

impl Live {
    pub fn new(
        jobs: Vec<NewJob>,
        policy: Policy,
        units: Units,
        default_minimum: f64,
        cutoffs: Option<&[f64]>,
        seed: u64,
    ) -> Result<Self> {
        let jobs = jobs.into_iter().map(|job| Job::new(job, default_minimum));
        let (jobs, first_budget) = (jobs.collect(), units.budget);
        let ledger = Ledger { policy, seed, units, first_budget, default_minimum, jobs };
        ledger.check()?;
        let learner = ledger.policy.learner(&ledger.setup(cutoffs, false), seed, 0)?;
        Ok(Self::assemble(ledger, learner))
    }

    fn assemble(ledger: Ledger, learner: Box<dyn Learner>) -> Self {
        let [minimums, values, shares, amounts] = Default::default();
        let mut live = Self { ledger, learner, minimums, values, scale: 1.0, shares, amounts };
        live.derive();
        live
    }

    fn derive(&mut self) {
        self.shares.resize(self.ledger.jobs.len(), 0.0);
        self.amounts.resize(self.ledger.jobs.len(), 0.0);
        self.scale = self.ledger.units.scale();
        self.values = unless_equal(self.values().collect());
        self.minimums.clear();
        if self.ledger.minimums().any(|minimum| minimum > 0.0) {
            let units = self.ledger.units;
            self.minimums.extend(self.ledger.minimums().map(|least| units.minimum_share(least)));
        }
    }

    pub fn jobs(&self) -> usize {
        self.ledger.jobs.len()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.ledger.jobs.iter().map(|job| job.name.as_str())
    }

    pub fn values(&self) -> impl Iterator<Item = f64> {
        self.ledger.jobs.iter().map(|job| job.value)
    }

    /// Whether a step is sure to take no more than some tens of microseconds.
    pub fn is_quick(&self) -> bool {
        self.jobs() <= 256
            && !matches!(self.ledger.policy, Policy::Curves | Policy::Robust | Policy::Thompson)
    }

    pub fn units(&self) -> Units {
        self.ledger.units
    }

    pub fn seed(&self) -> u64 {
        self.ledger.seed
    }

    pub fn policy_json(&self) -> String {
        serde_json::json!(self.ledger.policy).to_string()
    }

    /// Starts a step, and gives its amounts. `idle` is empty or has one flag a job.
    pub fn allocate(&mut self, idle: &[bool]) -> Result<&[f64]> {
        ensure!(idle.is_empty() || idle.len() == self.jobs(), "give one idle flag for each job");
        let Self { ledger: Ledger { units, jobs, .. }, minimums, values, shares, amounts, .. } =
            self;
        let constraints = Constraints {
            minimums,
            idle,
            unit: units.unit_share(),
            values,
            ..Constraints::default()
        };
        self.learner.allocate(&constraints, shares);
        let minimum = |job: usize| if constraints.is_idle(job) { 0.0 } else { jobs[job].minimum };
        units.apply(shares, minimum, amounts);
        for (job, (&amount, &share)) in jobs.iter_mut().zip(amounts.iter().zip(&*shares)) {
            (job.amount, job.pending) = (amount, Some(share));
        }
        Ok(amounts)
    }

    /// The lower and upper bounds on the cut-offs. Where they cross, the lower one stands for both.
    pub fn bounds(&self) -> (Vec<f64>, Vec<f64>) {
        let scale = self.scale;
        let bounds = (0..self.jobs()).map(|job| self.learner.bounds(job));
        bounds.map(|(lower, upper)| (lower * scale, upper.max(lower) * scale)).unzip()
    }

    /// Each job's learnt response curve, if the policy keeps them.
    pub fn curves(&self) -> Option<Vec<Vec<CurvePoint>>> {
        let scale = self.scale;
        let in_units = |point: CurvePoint| CurvePoint { amount: point.amount * scale, ..point };
        (0..self.jobs())
            .map(|job| Some(self.learner.curve(job, 1.0)?.into_iter().map(in_units).collect()))
            .collect()
    }

    pub fn add_job(&mut self, job: NewJob) -> Result<()> {
        let job = Job::new(job, self.ledger.default_minimum);
        let name = &job.name;
        ensure!(self.names().all(|other| other != name), "there is already a job named '{name}'");
        ensure!(
            !matches!(self.ledger.policy, Policy::Oracle),
            "the oracle does not know the cut-off of '{name}': make a new allocator"
        );
        job.check_value()?;
        self.ledger.units.check(self.ledger.minimums().chain([job.minimum]))?;
        self.ledger.jobs.push(job);
        self.learner.add_job();
        self.derive();
        Ok(())
    }

    pub fn remove_job(&mut self, name: &str) -> Result<()> {
        let job = self.names().position(|other| other == name);
        let job = job.ok_or_else(|| Error::invalid(format!("there is no job named '{name}'")))?;
        ensure!(self.jobs() > 1, "'{name}' is the only job: add another before removing it");
        self.ledger.jobs.remove(job);
        self.learner.remove_job(job);
        self.derive();
        Ok(())
    }

    pub fn set_budget(&mut self, budget: f64) -> Result<()> {
        let (units, first) = (Units { budget, ..self.ledger.units }, self.ledger.first_budget);
        units.check(self.ledger.minimums())?;
        ensure!(
            (budget / first).max(first / budget) <= MOST_BUDGET_FACTOR,
            "a budget of {budget} is over {MOST_BUDGET_FACTOR:e} times away from the first, \
             {first}: make a new allocator"
        );
        let factor = self.scale / units.scale();
        if factor != 1.0 {
            self.learner.rescale(factor);
            for share in self.ledger.jobs.iter_mut().filter_map(|job| job.pending.as_mut()) {
                *share *= factor;
            }
        }
        self.ledger.units = units;
        self.derive();
        Ok(())
    }
}
