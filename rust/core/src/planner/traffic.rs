//! How many trials a job is expected to have in a step, where its load is not given.

use serde::{Deserialize, Serialize};

use crate::learner::Sample;

/// The reports over which trials are averaged: few, as load shifts fast.
const SPAN: f64 = 20.0;
/// The plan follows the estimate once they differ by this share, which noise seldom gives.
const MOVE: f64 = 0.15;
/// A job that has had work in less than this share of recent steps loses its claim.
const LEAST_PRESENCE: f64 = 0.01;
/// A job may go unreported for this many steps, or for this many times its longest gap so far.
const GRACE: (f64, f64) = (100.0, 3.0);
/// A job with nothing may have no work for that reason alone. It gets its claim back for one step,
/// after waits of this share of the time for which it has been quiet.
const RETRY_WAIT: f64 = 0.25;

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Traffic {
    /// The mean trials of the steps that had any, and the number of those, up to the span.
    busy_trials: f64,
    busy_steps: f64,
    /// The share of recent steps that had any.
    presence: f64,
    /// The steps since its last trial, and the number at which it is next tried again.
    quiet: f64,
    retry: f64,
    /// The steps since its last report in which it had an amount and others reported.
    silence: f64,
    longest_silence: f64,
    /// Whether it has had nothing at some time since its last trial.
    starved: bool,
    planned: f64,
}

impl Traffic {
    /// `trials` is a guess, and `reports` the number that it rests on.
    pub fn new(trials: f64, reports: f64) -> Self {
        Self {
            busy_trials: trials,
            busy_steps: reports.min(SPAN),
            presence: 1.0,
            quiet: 0.0,
            retry: 0.0,
            silence: 0.0,
            longest_silence: 0.0,
            starved: false,
            planned: trials,
        }
    }

    /// The trials to plan with. They change only in [`Self::start_step`].
    pub fn trials(&self) -> f64 {
        self.planned
    }

    /// The trials of a step that has any, if one has been reported.
    pub fn busy_trials(&self) -> Option<f64> {
        (self.busy_steps > 0.0).then_some(self.busy_trials)
    }

    /// Takes it to be as busy as `trials` until it has trials of its own.
    pub fn assume(&mut self, trials: f64) {
        if self.busy_steps == 0.0 {
            self.busy_trials = trials;
        }
    }

    #[inline]
    pub fn observe(&mut self, Sample { amount, trials, .. }: Sample) {
        self.longest_silence = self.longest_silence.max(std::mem::take(&mut self.silence));
        if trials > 0.0 {
            self.busy_steps = (self.busy_steps + 1.0).min(SPAN);
            if trials != self.busy_trials {
                self.busy_trials += (trials - self.busy_trials) / self.busy_steps;
            }
            let gap = if std::mem::take(&mut self.starved) { 0.0 } else { 1.0 - self.presence };
            self.presence = 1.0 - gap * (1.0 - 1.0 / SPAN);
            (self.quiet, self.retry) = (0.0, 0.0);
        } else if amount > 0.0 {
            self.presence = (self.presence * (1.0 - 1.0 / SPAN)).max(LEAST_PRESENCE / 2.0);
        }
    }

    /// `others_reported` is whether any job has reported since the last step. A silent job that
    /// `has_target` keeps a faint claim, so that it is not starved while budget lies unspent.
    #[inline]
    pub fn start_step(&mut self, had_nothing: bool, others_reported: bool, has_target: bool) {
        self.starved |= had_nothing && self.quiet > 0.0;
        self.quiet += 1.0;
        self.silence += f64::from(others_reported && !had_nothing);
        let is_silent = self.silence > GRACE.0.max(GRACE.1 * self.longest_silence);
        let mut presence = self.presence;
        if had_nothing && self.quiet >= self.retry {
            (presence, self.retry) = (1.0, self.quiet * (1.0 + RETRY_WAIT) + 1.0);
        } else if presence < LEAST_PRESENCE {
            presence = 0.0;
        } else if is_silent {
            presence = f64::from(has_target) * LEAST_PRESENCE;
        }
        let expected = presence * self.busy_trials;
        if (expected - self.planned).abs() > MOVE * self.planned {
            self.planned = expected;
        }
    }

    pub fn is_valid(&self) -> bool {
        [self.busy_trials, self.busy_steps, self.presence, self.planned].iter().all(|&n| n >= 0.0)
    }
}
