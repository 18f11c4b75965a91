//! The current version of the format. A change to a name or a meaning here needs a new version.

use serde::{Deserialize, Serialize};

use crate::live::turns::Queue;
use crate::live::{Settings, State, notices, state, watch};
use crate::model::load::{Loads, MOST_LOAD};
use crate::model::{Features, JobSettings, JobTable, Units};
use crate::policies::Policy;
use crate::{Result, ensure};

/// No count gets this far, and one that did could overflow.
const MOST_COUNT: u64 = 1 << 62;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Allocator {
    pub policy: Policy,
    pub seed: u64,
    pub budget: f64,
    pub unit: Option<f64>,
    pub objective: Objective,
    pub first_budget: f64,
    pub default_minimum: f64,
    pub default_maximum: Option<f64>,
    pub default_target: Option<f64>,
    pub jobs: Vec<Job>,
    pub steps: u64,
    pub first_outcome_step: Option<u64>,
    pub turns: Option<Turns>,
    pub warned_of_shortfall: bool,
    pub warned_of_overrun: bool,
}

#[derive(Serialize, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Objective {
    Total,
    Fair,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Turns {
    next_job: usize,
    /// If it is absent, they are the jobs after that in job order.
    later_jobs: Option<Vec<usize>>,
    passed_over: Option<Vec<usize>>,
    left_share: f64,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Job {
    pub name: String,
    pub minimum: f64,
    pub maximum: Option<f64>,
    pub value: f64,
    pub target: Option<f64>,
    pub amount: f64,
    pub pending_share: Option<f64>,
    pub passed_on: f64,
    pub idle: bool,
    pub load: Option<f64>,
    pub reference_load: Option<f64>,
    pub warned: bool,
    /// These two are absent until there is something to hold.
    pub watch: Option<Watch>,
    pub shortfall: Option<Shortfall>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Shortfall {
    steps: u64,
    most_applied: f64,
    last_step: u64,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Totals {
    pub trials: f64,
    pub amounts: f64,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Watch {
    pub reports: u64,
    pub lower: f64,
    pub inverse_upper: f64,
    pub failed: f64,
    pub window: Totals,
    pub window_successes: f64,
    pub window_safe_amounts: f64,
    pub slope: f64,
    pub failure_run: Totals,
    pub success_run: Totals,
    pub chances: f64,
    pub passed: f64,
    pub latest_passed: Totals,
    pub moves: f64,
    pub rose: bool,
}

impl Allocator {
    pub(in crate::live) fn of(state: &State) -> Self {
        let Settings { policy, seed, units, fair, jobs, .. } = &*state.settings;
        let defaults = jobs.shared;
        Self {
            policy: policy.clone(),
            seed: *seed,
            budget: units.budget,
            unit: units.unit,
            objective: if *fair { Objective::Fair } else { Objective::Total },
            first_budget: state.first_budget,
            default_minimum: defaults.minimum,
            default_maximum: finite(defaults.maximum),
            default_target: defaults.target,
            jobs: (0..state.jobs.len()).map(|job| Job::of(state, job)).collect(),
            steps: state.steps,
            first_outcome_step: state.first_outcome,
            turns: state.turns.as_ref().map(Turns::of),
            warned_of_shortfall: state.told_of_shortfall,
            warned_of_overrun: state.told_of_overrun,
        }
    }

    pub(in crate::live) fn open(self, relayed: bool) -> Result<State> {
        let own = |minimum, maximum: Option<f64>, value, target| JobSettings {
            minimum,
            maximum: maximum.unwrap_or(f64::INFINITY),
            value,
            target,
        };
        let jobs = self.jobs.iter();
        let mut table = JobTable::new(
            jobs.clone().map(|job| job.name.as_str().into()).collect(),
            jobs.clone().map(|j| own(j.minimum, j.maximum, j.value, j.target)).collect(),
        )?;
        table.shared = own(self.default_minimum, self.default_maximum, 1.0, self.default_target);
        let mut state = State::new(Settings {
            policy: self.policy,
            seed: self.seed,
            units: Units { budget: self.budget, unit: self.unit },
            fair: self.objective == Objective::Fair,
            jobs: table.into(),
            relayed,
        })?;
        let (idle, loads): (Vec<_>, Vec<_>) = jobs.clone().map(|job| (job.idle, job.load)).unzip();
        state.check_step(&idle, &loads)?;
        state.loads.references = jobs.map(|job| job.reference_load.unwrap_or(0.0)).collect();
        let fits = |(&reference, load): (&f64, &Option<f64>)| match load {
            // A mean of loads may be a rounding outside their range.
            Some(_) if reference > 0.0 => (0.5 / MOST_LOAD..2.0 * MOST_LOAD).contains(&reference),
            _ => reference == 0.0 && load.is_none_or(|load| load == 0.0),
        };
        ensure!(
            state.loads.references.iter().zip(&loads).all(fits),
            "a reference load is impossible"
        );
        let relative = |job: usize| loads[job].map_or(1.0, |own| state.loads.relative_to(job, own));
        state.loads.relative = (0..loads.len()).map(relative).collect();
        if loads.iter().all(Option::is_none) {
            state.loads = Loads::default();
        }
        state.set_step(&idle, &[]);
        ensure!(
            self.steps < MOST_COUNT && self.first_outcome_step <= Some(self.steps),
            "its count of steps is impossible"
        );
        Ok(State {
            first_budget: self.first_budget,
            jobs: self.jobs.into_iter().map(Job::open).collect::<Result<_>>()?,
            steps: self.steps,
            first_outcome: self.first_outcome_step,
            turns: self.turns.map(|turns| turns.open(&state)).transpose()?,
            told_of_shortfall: self.warned_of_shortfall,
            told_of_overrun: self.warned_of_overrun,
            ..state
        })
    }
}

fn finite(maximum: f64) -> Option<f64> {
    maximum.is_finite().then_some(maximum)
}

impl Turns {
    fn of(queue: &Queue) -> Self {
        Self {
            next_job: queue.waiting()[0],
            later_jobs: Some(queue.waiting()[1..].to_vec()),
            passed_over: queue.passed_over.clone(),
            left_share: queue.left,
        }
    }

    /// A turn that was under way is offered again.
    fn open(self, state: &State) -> Result<Queue> {
        let Self { next_job, later_jobs, passed_over, left_share } = self;
        let jobs = state.jobs.len();
        state.settings.check_hears(Features::TURNS)?;
        ensure!(next_job < jobs && (0.0..=1.0).contains(&left_share), "its turn is impossible");
        let mut order = later_jobs.unwrap_or_else(|| (next_job + 1..jobs).collect());
        order.insert(0, next_job);
        let mut queue = Queue::new(order, passed_over, jobs)?;
        (queue.left, queue.resumable) = (left_share, true);
        Ok(queue)
    }
}

impl Job {
    fn of(state: &State, index: usize) -> Self {
        let (job, own) = (&state.jobs[index], state.settings.jobs.job(index));
        let notices::Shortfall { steps, most_applied, last_step } = job.shortfall;
        Self {
            name: state.settings.jobs.name(index).into(),
            minimum: own.minimum,
            maximum: finite(own.maximum),
            value: own.value,
            target: own.target,
            amount: job.amount,
            pending_share: job.pending,
            passed_on: job.passed_on,
            idle: state.constraints().is_idle(index),
            load: job.load,
            reference_load: state.constraints().reference(index),
            warned: job.contradicted,
            watch: (job.watch.reports > 0).then(|| Watch::of(&job.watch)),
            shortfall: (last_step > 0).then_some(Shortfall { steps, most_applied, last_step }),
        }
    }

    fn open(self) -> Result<state::Job> {
        let Self { amount, pending_share: pending, passed_on, load, warned: contradicted, .. } =
            self;
        ensure!(
            amount >= 0.0 && pending.is_none_or(|share| (0.0..1e30).contains(&share)),
            "a pending amount is impossible"
        );
        let Shortfall { steps, most_applied, last_step } = self.shortfall.unwrap_or_default();
        ensure!(steps < MOST_COUNT, "a count of steps is impossible");
        let shortfall = notices::Shortfall { steps, most_applied, last_step };
        let watch = self.watch.unwrap_or_default().open()?;
        Ok(state::Job { amount, pending, passed_on, load, watch, contradicted, shortfall })
    }
}

impl Watch {
    fn of(watch: &watch::Watch) -> Self {
        let totals = |watch::Totals { trials, amounts }| Totals { trials, amounts };
        Self {
            reports: watch.reports,
            lower: watch.lower,
            inverse_upper: watch.inverse_upper,
            failed: watch.failed,
            window: totals(watch.window),
            window_successes: watch.window_successes,
            window_safe_amounts: watch.window_safe_amounts,
            slope: watch.slope,
            failure_run: totals(watch.failure_run),
            success_run: totals(watch.success_run),
            chances: watch.chances,
            passed: watch.passed,
            latest_passed: totals(watch.latest_passed),
            moves: watch.moves,
            rose: watch.rose,
        }
    }

    pub fn open(self) -> Result<watch::Watch> {
        ensure!(self.reports < MOST_COUNT, "a count of reports is impossible");
        let totals = |Totals { trials, amounts }| watch::Totals { trials, amounts };
        Ok(watch::Watch {
            reports: self.reports,
            lower: self.lower,
            inverse_upper: self.inverse_upper,
            failed: self.failed,
            window: totals(self.window),
            window_successes: self.window_successes,
            window_safe_amounts: self.window_safe_amounts,
            slope: self.slope,
            failure_run: totals(self.failure_run),
            success_run: totals(self.success_run),
            chances: self.chances,
            passed: self.passed,
            latest_passed: totals(self.latest_passed),
            moves: self.moves,
            rose: self.rose,
        })
    }
}
