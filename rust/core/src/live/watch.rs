//! Notices when a job's outcomes are implausible under the cut-off model, whatever the policy.
//!
//! There are two tests. Runs and windows of outcomes bound the cut-off from both sides, and the bounds
//! must not cross. And the largest amount that failed must not be too much of a coincidence,
//! once hardly larger amounts have succeeded every time.

use crate::learner::Sample;
use crate::policies::{Policy, Profile};

/// A bound from report t of one of K jobs is wrong with probability about e^-LEVEL / (K t). Over
/// all jobs and 10¹² reports, that sums to about 0.002.
const LEVEL: f64 = 10.5;
/// A limit on the chance of a coincidence in the first report of any job, which misleads a policy
/// most and is the hardest to tell from chance. The limit is loose by a factor of about two.
const COINCIDENCE: f64 = 0.01;
/// A window ends at this many successes, or failures, so that a change shows between two.
const WINDOW: f64 = 400.0;
/// The tests cost several times what counting does, so they wait for this many reports.
const REPORTS_BETWEEN_TESTS: u64 = 16;
/// Fewer trials than this bound nothing.
const FEWEST_TRIALS: f64 = 8.0;
/// With a memory, the cut-off counts as having moved when the bounds cross by this factor.
const MOVE: f64 = 1.2;
/// So many moves within a memory are more than a drift that the policy can follow.
const MOST_MOVES: f64 = 3.0;
/// So is a rise that is undone within this share of a memory, as outages and stray failures give.
/// The reverse proves nothing, because a fall shows late.
const QUICK_RETURN: f64 = 0.5;

/// What the policy takes for granted.
#[derive(Clone, Copy)]
pub struct Assumption {
    pub jobs: usize,
    /// The steps over which a cut-off may drift, or `None` if it is fixed.
    pub memory: Option<u64>,
}

impl Assumption {
    #[inline]
    pub fn of(policy: &Policy, jobs: usize) -> Option<Self> {
        let Profile { learns_cutoffs, memory, .. } = policy.profile();
        learns_cutoffs.then_some(Self { jobs, memory })
    }
}

/// Some trials, and the total of their amounts.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub trials: f64,
    pub amounts: f64,
}

impl Totals {
    #[inline]
    fn add(&mut self, amount: f64, trials: f64) {
        self.trials += trials;
        self.amounts += amount * trials;
    }

    fn mean(&self) -> f64 {
        self.amounts / self.trials
    }
}

/// What one job's outcomes say of its cut-off ν, in the user's units and at its reference load.
#[derive(Clone, Copy, Debug, Default)]
pub struct Watch {
    pub reports: u64,
    pub lower: f64,
    /// 1 / upper bound.
    pub inverse_upper: f64,
    /// The largest amount that failed.
    pub failed: f64,
    /// How many chances there had been for that failure, as its test counts them.
    pub chances: f64,
    /// The trials since then at that amount or more, which all succeeded, and the latest of them.
    pub passed: f64,
    pub latest_passed: Totals,
    pub window: Totals,
    pub window_successes: f64,
    /// The total of the window's amounts, with each cut off at `failed`.
    pub window_safe_amounts: f64,
    /// The successes for each unit of amount in the last full window.
    pub slope: f64,
    /// The latest failures in a row, and the successes since then.
    pub failure_run: Totals,
    pub success_run: Totals,
    /// How often the cut-off has moved, fading over the memory.
    pub moves: f64,
    /// Whether its last move was upward.
    pub rose: bool,
}

impl Watch {
    /// Returns whether the outcomes have now been found implausible.
    #[inline]
    pub fn observe(&mut self, sample: Sample, assumed: Assumption) -> bool {
        if sample.amount == 0.0 || sample.trials == 0.0 {
            return false;
        }
        let lower = self.lower;
        let coincidence = self.count(sample, assumed);
        let Some(memory) = assumed.memory else {
            return coincidence || self.lower * self.inverse_upper > 1.0 + 1e-9;
        };
        if self.lower * self.inverse_upper <= MOVE {
            return false;
        }
        let (rose, elapsed) =
            (lower * self.inverse_upper <= MOVE, self.reports as f64 / memory as f64);
        let returned = self.rose && !rose && elapsed < QUICK_RETURN;
        let moves = 1.0 + self.moves * libm::exp(-elapsed);
        *self = Self { moves, rose, ..Self::default() };
        self.count(sample, assumed);
        returned || moves > MOST_MOVES
    }

    /// The successes for each unit of amount of late, which is 1 / ν for amounts under ν.
    pub fn recent_slope(&self) -> Option<f64> {
        if self.slope > 0.0 && self.window.trials < WINDOW / 2.0 {
            return Some(self.slope);
        }
        (self.window.amounts > 0.0).then(|| self.window_successes / self.window.amounts)
    }

    /// Whether the job is in a run of failures that its earlier successes cannot explain.
    pub fn is_down(&self, jobs: usize) -> bool {
        self.success_run.trials == 0.0
            && self.bound_from_failures(self.level(jobs)) * self.inverse_upper > 1.0
    }

    /// Adds a sample, and returns whether a coincidence was found.
    #[inline(always)]
    fn count(
        &mut self,
        Sample { amount, successes, trials, .. }: Sample,
        assumed: Assumption,
    ) -> bool {
        self.reports += 1;
        if successes == trials {
            if self.success_run.trials == 0.0 && self.failure_run.trials >= FEWEST_TRIALS {
                self.bound_by_runs(self.level(assumed.jobs));
            }
            self.success_run.add(amount, trials);
            if amount >= self.failed {
                self.passed += trials;
                self.latest_passed.add(amount, trials);
            }
        } else {
            if self.success_run.trials > LEVEL {
                self.bound_by_runs(self.level(assumed.jobs));
            }
            if self.success_run.trials > 0.0 || successes > 0.0 {
                (self.failure_run, self.success_run) = Default::default();
            }
            self.failure_run.add(amount, if successes > 0.0 { 0.0 } else { trials });
            if amount >= self.failed {
                // The square keeps the sum over all reports finite.
                self.chances = self.reports as f64 * self.reports as f64 * trials.max(1.0);
                (self.failed, self.passed, self.latest_passed) = (amount, 0.0, Totals::default());
            }
            self.lower = self.lower.max(amount);
        }
        self.window.add(amount, trials);
        self.window_successes += successes;
        self.window_safe_amounts += amount.min(self.failed) * trials;
        (self.is_full() || self.reports.is_multiple_of(REPORTS_BETWEEN_TESTS))
            && self.test(assumed.jobs)
    }

    #[inline]
    fn is_full(&self) -> bool {
        self.window_successes.max(self.window.trials - self.window_successes) >= WINDOW
    }

    fn level(&self, jobs: usize) -> f64 {
        LEVEL + libm::log(jobs as f64 * self.reports.max(1) as f64)
    }

    #[cold]
    fn test(&mut self, jobs: usize) -> bool {
        let level = self.level(jobs);
        self.bound_by_runs(level);
        let (Totals { trials, amounts }, successes) = (self.window, self.window_successes);
        if trials >= FEWEST_TRIALS {
            // The expected successes lie between the safe amounts over ν and the amounts over ν.
            let least = trials - most_expected(trials - successes, trials, level);
            let most = most_expected(successes, trials, level);
            self.lower = self.lower.max(self.window_safe_amounts / most);
            self.inverse_upper = self.inverse_upper.max(least / amounts);
        }
        if self.is_full() {
            (self.window, self.window_successes, self.window_safe_amounts) = Default::default();
            self.slope = successes / amounts;
        }
        let found = self.is_coincidence(jobs);
        if self.latest_passed.trials >= self.passed / 4.0 {
            self.latest_passed = Totals::default();
        }
        found
    }

    /// n successes in a row have probability at most (mean amount / ν)^n.
    fn bound_by_runs(&mut self, level: f64) {
        if self.success_run.trials > level {
            let rate = (self.success_run.trials - level) / self.success_run.amounts;
            self.inverse_upper = self.inverse_upper.max(rate);
        } else if self.success_run.trials == 0.0 {
            self.lower = self.lower.max(self.bound_from_failures(level));
        }
    }

    /// k failures in a row have probability at most (1 - mean amount / ν)^k.
    fn bound_from_failures(&self, level: f64) -> f64 {
        if self.failure_run.trials < FEWEST_TRIALS {
            return 0.0;
        }
        self.failure_run.mean() / -libm::expm1(-level / self.failure_run.trials)
    }

    /// Whether the largest failure and the successes since are too unlikely together, even at the ν that suits
    /// them best. Policies close in on a failed amount, so the latest successes say most.
    fn is_coincidence(&self, jobs: usize) -> bool {
        let (failed, successes) = (self.failed, self.latest_passed.trials);
        if self.chances == 0.0 || successes < FEWEST_TRIALS {
            return false;
        }
        let cutoff = self.latest_passed.mean().max(failed + failed / successes);
        // 1 / successes stands in where the difference is lost to rounding.
        let failure = (1.0 - failed / cutoff).max(1.0 / (successes + 1.0));
        let chance = failure * libm::pow(self.latest_passed.mean() / cutoff, successes);
        chance * self.chances * (jobs as f64) < COINCIDENCE
    }
}

/// The largest expected count that gives `count` or fewer in `trials` with probability e^-level,
/// by Bernstein's inequality.
fn most_expected(count: f64, trials: f64, level: f64) -> f64 {
    let share = count / trials;
    let (square, linear) = (1.0 + 2.0 * level / trials, level * (4.0 / 3.0 - 2.0 * share));
    let constant = 2.0 * level * count * (1.0 - share);
    (count + (linear + (linear * linear + square * constant).sqrt()) / square).min(trials)
}
