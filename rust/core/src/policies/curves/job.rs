//! What is known of one job, and how samples change it.

use super::belief::Belief;
use super::curve::Curve;
use super::fill::{AT_ONCE, Fill, Guesses};
use super::grid::flush;
use super::tuning::*;
use crate::learner::Sample;

/// The samples that may wait for a review. With this many, the curve takes them in at once.
pub const MOST_WAITING: usize = 256;

#[derive(Clone)]
pub struct Job {
    pub curve: Curve,
    /// In a drought, the curve from before it, in case that proves to be an outage.
    pub before: Option<Box<Curve>>,
    /// The samples since the last fit, each with the amount that was really held.
    pub waiting: Vec<Sample>,
    pub fill: Fill,
    pub traffic: Traffic,
    /// The amount that it is on its way to, and the one that seems best.
    pub target: f64,
    pub home: f64,
}

/// Running figures of a job's reports.
#[derive(Clone, Default)]
pub struct Traffic {
    pub reports: f64,
    /// The steps since the last report, and the steps that have had none.
    pub silence: f64,
    pub unreported: f64,
    /// The mean trials of a step, and about the most failures of a recent one.
    pub trials: f64,
    pub failures: f64,
    /// The steps with trials since the last success, and the most that was held in them.
    pub drought: f64,
    pub failed_at: f64,
}

impl Traffic {
    fn observe(&mut self, Sample { amount, successes, trials, .. }: Sample) {
        self.reports += 1.0;
        (self.silence, self.unreported) = (0.0, (self.unreported - 1.0).max(0.0));
        self.trials = flush(self.trials + (trials - self.trials) / self.reports.min(LOAD_SPAN));
        let failures = trials - successes;
        self.failures = flush(failures.max(self.failures + (failures - self.failures) / RECENT));
        if successes > 0.0 {
            (self.drought, self.failed_at) = (0.0, 0.0);
        } else if trials > 0.0 {
            (self.drought, self.failed_at) = (self.drought + 1.0, self.failed_at.max(amount));
        }
    }

    /// From 1 down toward 0, as a job that has stopped reporting loses its claim.
    pub fn presence(&self) -> f64 {
        if self.silence > GRACE { libm::exp(1.0 - self.silence / GRACE) } else { 1.0 }
    }

    /// Whether too little is known to give the job anything but an equal share.
    pub fn is_new(&self) -> bool {
        self.reports < HOLD
    }

    /// Whether it has had no success in `steps` steps, or in its life, and chance is no excuse.
    pub fn is_barren(&self, steps: f64) -> bool {
        self.drought >= steps.min(self.reports) && self.drought * self.trials >= DROUGHT_TRIALS
    }
}

impl Job {
    pub fn new(curve: Curve) -> Self {
        let (fill, traffic, waiting) = Default::default();
        Self { target: curve.share, home: curve.share, curve, before: None, waiting, fill, traffic }
    }

    pub fn observe(&mut self, sample: Sample, gulps: &Guesses, guess: usize) {
        let mut sample = Sample { amount: self.fill.observe(sample, gulps)[guess], ..sample };
        // A drought that ends with no more room than it had was an outage, and says nothing.
        if let Some(before) = self.before.take_if(|_| sample.successes > 0.0)
            && self.traffic.is_barren(OUTAGE)
            && sample.amount <= self.traffic.failed_at
        {
            self.curve = *before;
            self.waiting.clear();
        }
        self.traffic.observe(sample);
        // A job that has stopped failing never fills up to its target, but would do as well there.
        // Credited between two knots, its successes would seem to prove the lower one enough.
        if guess != AT_ONCE && self.traffic.failures < SATED {
            sample.amount = sample.amount.max(self.target);
        }
        if sample.trials > 0.0 && sample.amount <= self.curve.grid.top() {
            self.waiting.push(sample);
        }
        if self.waiting.len() >= MOST_WAITING {
            self.refit();
        }
    }

    /// Whether the present drought has cost more successes than chance would.
    fn is_surprised(&self) -> bool {
        let Traffic { drought, trials, failed_at, .. } = self.traffic;
        drought * trials * self.curve.rate(failed_at) > MISSED
    }

    /// Whether a whole block of surprising failures has just come in, which ends the hold.
    pub fn is_alarming(&self) -> bool {
        self.traffic.drought >= BLOCK as f64
            && self.waiting.len().is_multiple_of(BLOCK)
            && self.is_surprised()
    }

    pub fn refit(&mut self) -> Belief {
        let Traffic { drought, reports, .. } = self.traffic;
        if self.before.is_none() && self.is_surprised() && 2.0 * drought < reports {
            self.before = Some(Box::new(self.curve.clone()));
        }
        self.curve.refit(&mut self.waiting)
    }

    /// Multiplies every amount by `factor`. An equal share is now `share`.
    pub fn rescale(&mut self, factor: f64, share: f64) {
        let waiting = self.waiting.iter_mut().map(|sample| &mut sample.amount);
        let held = self.fill.held.iter_mut().chain(&mut self.fill.recent_held);
        let others = [&mut self.target, &mut self.home, &mut self.traffic.failed_at];
        waiting.chain(held).chain(others).for_each(|amount| *amount *= factor);
        self.curve.rescale(factor, share);
        self.before.iter_mut().for_each(|curve| curve.rescale(factor, share));
    }
}
