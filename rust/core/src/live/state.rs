//! All that an allocator holds besides its learner.

use std::sync::Arc;

use super::notices::Shortfall;
use super::settings::Settings;
use super::turns::Queue;
use super::watch::Watch;
use crate::model::load::{Known, Loads};
use crate::model::objective::Constraints;
use crate::model::{Features, Shares};
use crate::{Result, ensure};

/// What has happened to one job.
#[derive(Clone, Default)]
pub struct Job {
    /// The last amount proposed.
    pub amount: f64,
    /// Its share of the budget, until its outcome is known.
    pub pending: Option<f64>,
    /// The part of that amount that it left to later jobs, if it took a turn.
    pub passed_on: f64,
    /// The last one given, in the user's units.
    pub load: Option<f64>,
    pub watch: Watch,
    /// Whether the user has been told that its outcomes contradict the model.
    pub contradicted: bool,
    pub shortfall: Shortfall,
}

#[derive(Clone)]
pub struct State {
    /// The runs of a batch have these two in common.
    pub settings: Arc<Settings>,
    pub shares: Arc<Shares>,
    pub first_budget: f64,
    pub jobs: Vec<Job>,
    pub loads: Loads,
    /// The jobs that are idle in this step, or empty if none is.
    pub idle: Vec<bool>,
    /// How many steps have been started.
    pub steps: u64,
    /// How many had been when the first outcome came.
    pub first_outcome: Option<u64>,
    /// Where the turns of this step stand, until the last is over.
    pub turns: Option<Queue>,
    /// Whether the user has been told that the amounts applied fall short.
    pub told_of_shortfall: bool,
    /// Whether the user has been told that a job used far more than its amount.
    pub told_of_overrun: bool,
}

impl State {
    pub fn new(settings: Settings) -> Result<Self> {
        Ok(Self {
            shares: Arc::new(settings.in_shares()?),
            first_budget: settings.units.budget,
            jobs: vec![Job::default(); settings.jobs.count()],
            settings: Arc::new(settings),
            loads: Loads::default(),
            idle: Vec::new(),
            steps: 0,
            first_outcome: None,
            turns: None,
            told_of_shortfall: false,
            told_of_overrun: false,
        })
    }

    #[inline]
    pub fn constraints(&self) -> Constraints<'_> {
        let (idle, Loads { relative: loads, references }) = (&self.idle, &self.loads);
        Constraints { idle, loads, references, ..self.shares.constraints() }
    }

    /// The least and the most that each job may get in this step, in the user's units.
    #[inline]
    pub fn limits(&self) -> impl Fn(usize) -> (f64, f64) {
        let (jobs, idle) = (&*self.settings.jobs, &self.idle[..]);
        move |job| match idle.get(job) {
            Some(true) => (0.0, 0.0),
            _ => (jobs.job(job).minimum, jobs.job(job).maximum),
        }
    }

    /// Refuses what a step cannot start with. Each list is empty or has an item a job.
    #[inline]
    pub fn check_step(&self, idle: &[bool], loads: &[Option<f64>]) -> Result<()> {
        let fits = |count| count == 0 || count == self.jobs.len();
        ensure!(fits(idle.len()), "give one idle flag for each job");
        ensure!(fits(loads.len()), "give one load for each job");
        let mut given = loads.iter().enumerate().filter_map(|(job, &load)| Some((job, load?)));
        given.try_for_each(|(job, load)| self.check_load(job, load))
    }

    pub fn check_load(&self, job: usize, load: f64) -> Result<()> {
        self.settings.check_hears(Features::LOAD)?;
        if Loads::is_valid(load) {
            Ok(())
        } else {
            Err(self.settings.jobs.bad_load(job, load, None))
        }
    }

    /// Takes what [`Self::check_step`] has passed.
    #[inline]
    pub fn set_step(&mut self, idle: &[bool], loads: &[Option<f64>]) {
        self.idle.clear();
        if idle.contains(&true) {
            self.idle.extend(idle);
        }
        self.set_loads(loads);
    }

    #[inline]
    pub fn set_loads(&mut self, loads: &[Option<f64>]) {
        if loads.iter().all(Option::is_none) {
            return;
        }
        let (profile, learnt) = (self.settings.policy.profile(), self.first_outcome.is_some());
        let known = match profile.starts_from_problem {
            true if !(learnt && profile.learns_cutoffs) => Known::Cutoffs,
            _ if learnt => Known::Outcomes,
            _ => Known::Nothing,
        };
        self.loads.set(loads.iter().copied(), known);
        self.jobs.iter_mut().zip(loads).for_each(|(job, load)| job.load = load.or(job.load));
    }

    /// The load, in the user's units, that the learner's bounds are for: 1 without a load.
    pub fn reference_load(&self, job: usize) -> f64 {
        self.constraints().reference(job).unwrap_or(1.0)
    }
}
