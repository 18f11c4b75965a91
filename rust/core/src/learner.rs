//! What every policy offers to the live allocator, the simulator and cache replay.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::live::relay::Relay;
pub use crate::model::objective::Constraints;
use crate::recorded::BadRequest;
use crate::solve::polyline::Point;

/// A failure that used this share of its amount was stopped, as no time-out is exact.
const STOPPED: f64 = 0.95;

/// Enough jobs for the CPU to overlap their chains of divisions and roots.
pub const TOGETHER: usize = 16;

/// What one job did with one amount.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sample {
    /// A share of the budget, at least 0. Feedback from before a cut in the budget may exceed 1.
    pub amount: f64,
    /// From 0 to `trials`.
    pub successes: f64,
    /// At least 0. With 0 the job reported that it had no work.
    pub trials: f64,
    /// The job's relative load in that step, which is positive. See [`crate::model::load`].
    #[serde(default = "one", skip_serializing_if = "is_one")]
    pub load: f64,
    /// The share of the budget that a single trial used. It may be a little over `amount`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub used: Option<f64>,
}

fn one() -> f64 {
    1.0
}

fn is_one(load: &f64) -> bool {
    *load == 1.0
}

impl Sample {
    pub const fn new(amount: f64, successes: f64, trials: f64) -> Self {
        Self { amount, successes, trials, load: 1.0, used: None }
    }

    /// The same outcome for a relative load of 1, had the job needed amounts in proportion to `size`.
    #[inline]
    pub fn per(self, size: f64) -> Self {
        let used = self.used.map(|used| used / size);
        Self { amount: self.amount / size, load: 1.0, used, ..self }
    }

    /// Whether its failures may have been for lack of the amount. One that used clearly less had a
    /// cause of its own.
    #[inline]
    pub fn ran_out(&self) -> bool {
        self.used.is_none_or(|used| used >= STOPPED * self.amount)
    }

    /// Whether one that was loaded has trials, and could have been reported.
    pub fn is_valid(&self) -> bool {
        self.load.min(self.trials) > 0.0
            && self.amount.min(self.used.unwrap_or(0.0)) >= 0.0
            && (0.0..=self.trials).contains(&self.successes)
    }
}

/// The learning state of one run of one policy. Callers check all input first.
pub trait Learner: Send + Sync {
    /// Refuses the coming step, which only a user's rule can do.
    fn check_step(&mut self) -> std::result::Result<(), BadRequest> {
        Ok(())
    }

    /// Starts a step, and writes one amount a job. The caller rounds them to whole units.
    fn allocate(&mut self, constraints: &Constraints, amounts: &mut [f64]);

    /// Starts a step in which the jobs run one after another, each with a [`Self::limit`].
    fn start_turns(&mut self, _constraints: &Constraints) {}

    /// Puts `jobs` in the best order for the turns that have started, if it knows of one.
    fn sort_turns(&self, _constraints: &Constraints, _jobs: &mut [usize]) {}

    /// Whether the first of the jobs that are `waiting` had better have what the others leave.
    fn passes_over(&mut self, _constraints: &Constraints, _waiting: &[usize], _left: f64) -> bool {
        false
    }

    /// The most that the first of the jobs that are `waiting` may use, when `left` of the budget
    /// remains. It keeps back the others' minimums. The default is an equal share of what is left.
    fn limit(&mut self, constraints: &Constraints, waiting: &[usize], left: f64) -> f64 {
        let active = waiting.iter().filter(|&&job| constraints.is_active(job)).count();
        constraints.within_turn(
            waiting[0],
            waiting[1..].iter().copied(),
            left,
            left / active.max(1) as f64,
        )
    }

    /// Learns from a sample, which may be late, out of order, or for an amount never proposed.
    fn observe(&mut self, job: usize, sample: Sample);

    /// [`Self::observe`] for at most [`TOGETHER`] different jobs.
    fn observe_together(&mut self, samples: &[(usize, Sample)]) {
        samples.iter().for_each(|&(job, sample)| self.observe(job, sample));
    }

    /// The bounds on a job's cut-off at a relative load of 1: 0 and infinity where nothing is known.
    fn bounds(&self, job: usize) -> (f64, f64);

    /// Appends so many jobs of which nothing is known, and then forgets those at the rising places
    /// in `leaving`. At least one job remains.
    fn change_jobs(&mut self, joining: usize, leaving: &[usize]);

    /// Multiplies every remembered amount by `factor`: the old budget over the new one.
    fn rescale(&mut self, factor: f64);

    /// All that was learnt, random stream included, with finite numbers only.
    fn save(&self) -> serde_json::Value;

    /// Takes up what `save` gave, in a new learner with the same settings and number of jobs.
    /// Refuses any state that could later cause a panic or an invalid amount.
    fn restore(&mut self, state: serde_json::Value) -> Result<()>;

    /// Learns from one trial of each job.
    fn observe_step(&mut self, amounts: &[f64], successes: &[bool]) {
        for (job, (&amount, &success)) in amounts.iter().zip(successes).enumerate() {
            self.observe(job, Sample::new(amount, success.into(), 1.0));
        }
    }

    fn write_bounds(&self, lower: &mut [f64], upper: &mut [f64]) {
        for (job, (lower, upper)) in lower.iter_mut().zip(upper).enumerate() {
            (*lower, *upper) = self.bounds(job);
        }
    }

    /// The learnt response curve of a job, for policies that keep one, at rising amounts up to 1.
    /// It is read as straight lines from (0, 0) through the points, and as flat after the last.
    /// `load` is the positive relative load under which the job is to have those amounts.
    fn curve(&self, _job: usize, _load: f64) -> Option<Vec<CurvePoint>> {
        None
    }

    /// Asked only of policies that keep curves, about the amount that they gave last.
    fn status(&self, _constraints: &Constraints, _job: usize) -> Status {
        Status::default()
    }

    /// The least share of the budget that would meet every target, for policies that aim at
    /// targets: an estimate, and the two ends of an interval. Each may be over 1, or infinite.
    fn least_budget(&self, _constraints: &Constraints) -> Option<[f64; 3]> {
        None
    }

    /// What a run of the job would use within `limit`, under a relative load, if anything shows it.
    fn expected_use(&self, _job: usize, _load: f64, _limit: f64) -> Option<f64> {
        None
    }

    /// Whether the job's need has proved to grow hardly or not at all with its load.
    fn ignores_load(&self, _job: usize) -> bool {
        false
    }

    /// The trials that a job is expected to have in a step, if busy jobs count for more.
    fn expected_trials(&self, _job: usize) -> f64 {
        1.0
    }

    fn as_relay(&mut self) -> Option<&mut Relay> {
        None
    }
}

/// Takes out the items at some rising places, in one pass.
pub fn remove_places<T>(items: &mut Vec<T>, places: &[usize]) {
    let (mut places, mut all) = (places.iter().copied().peekable(), 0..);
    items.retain(|_| all.next().is_none_or(|place| places.next_if_eq(&place).is_none()));
}

/// Why a job may have an amount that its curve does not explain.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Status {
    /// Its amount was chosen in order to learn, and is not the one that seems best.
    pub exploring: bool,
    /// It seems to fail whatever it gets.
    pub down: bool,
    /// For a job that has a target.
    pub target: Option<Standing>,
}

/// How a job stands against its target.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    Met,
    /// A larger amount would meet it.
    LacksBudget,
    /// No amount that the job may have would meet it.
    OutOfReach,
}

/// Reads a learner's saved state into its own type.
pub fn parse_state<T: serde::de::DeserializeOwned>(state: serde_json::Value) -> Result<T> {
    serde_json::from_value(state).map_err(|error| crate::Error::invalid(error.to_string()))
}

/// The success rate expected at an amount, with an interval around it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CurvePoint {
    pub amount: f64,
    pub rate: f64,
    pub lower: f64,
    pub upper: f64,
}

impl Point for CurvePoint {
    fn amount(&self) -> f64 {
        self.amount
    }

    fn blend(&self, next: &Self, amount: f64, mix: impl Fn(f64, f64) -> f64) -> Self {
        let (lower, upper) = (mix(self.lower, next.lower), mix(self.upper, next.upper));
        Self { amount, rate: mix(self.rate, next.rate).max(lower).min(upper), lower, upper }
    }
}
