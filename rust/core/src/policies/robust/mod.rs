//! A belief that needs no model of the jobs. `docs/robust.md` gives the design.
//!
//! A sample is weighed for its [`dispersion`], held against the forecasts for [`surprise`], and
//! added to the [`tally`]. A fit moves the [`particles`], which are [`shapes`] that the [`filter`]
//! bends toward the tally, and reads a new [`forecast`] off them.

pub(crate) mod dispersion;
mod filter;
mod forecast;
mod particles;
pub(crate) mod shapes;
mod surprise;
pub(crate) mod tally;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use crate::ablation::is_on;
use crate::learner::{CurvePoint, Sample};
use crate::planner::belief::{Belief, Forecast, News, Room, Scope};
use crate::random::Stream;
use crate::solve::polyline;
use dispersion::{Dispersion, FIRST_CORRELATION};
use particles::Particles;
use shapes::{CLASSES, PARTICLES, Prior, Shapes};
use surprise::Surprises;
use tally::{Bin, Tally, ln_amount};

/// All jobs are fitted whenever the steps have grown by this share, so O(log n) times in a run.
const HOLD: f64 = 0.45;

/// The median scale is this many factors of e above an equal share: one who shares is seldom flush.
const SCARCITY: f32 = 0.9;
/// In pooling, the other jobs count for at most this share of the prior. One alone has two thirds of that.
const POOLED: f32 = 0.9;
/// A lower rate with nothing at all is as good as none.
const FREE_RATE: f64 = 0.002;
/// Needs this many factors of e under the median scale are not told apart.
const LEAST_NEED: f32 = 14.0;

/// What is believed of one job.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Posterior {
    pub(crate) prior: Prior,
    /// None until the first fit.
    pub(crate) particles: Option<Particles>,
    pub(crate) tally: Tally,
    /// The latest outcomes at one amount, which are not yet in the tally, and whether the job said
    /// what it used in them.
    pub(crate) open: Option<Bin>,
    pub(crate) is_timed: bool,
    pub(crate) dispersion: Dispersion,
    pub(crate) surprises: Surprises,
    /// The samples since the job last changed.
    pub(crate) samples: f64,
}

impl Posterior {
    /// Moves the open bin into the tally. Returns whether it shows that the job has changed.
    fn close(&mut self) -> bool {
        let Some(bin) = self.open.take() else { return false };
        let has_changed = self.surprises.close(&bin);
        if has_changed {
            self.restart();
        }
        self.keep(bin);
        has_changed
    }

    /// Timed runs were tallied one by one.
    fn keep(&mut self, bin: Bin) {
        if !self.is_timed {
            self.tally.outcomes.add(bin);
        }
    }

    fn restart(&mut self) {
        (self.particles, self.tally, self.surprises) = Default::default();
        (self.samples, self.open) = (0.0, None);
    }

    /// Tallies a run by what it used. Returns whether that shows that the job has changed.
    fn observe_run(&mut self, sample: Sample, used: f64, forecasts: &[Forecast]) -> bool {
        let mut has_changed = false;
        if sample.successes > 0.0 {
            let rate = |amount| polyline::at(forecasts, amount).mean;
            if is_on("change points in use")
                && !forecasts.is_empty()
                && rate(sample.amount.max(used)) > 0.0
            {
                has_changed =
                    self.surprises.rank_need(rate(used) / rate(sample.amount.max(1.01 * used)));
            }
            if has_changed {
                self.restart();
            }
            self.tally
                .add_need(used, libm::exp(f64::from(self.prior.median_ln_scale - LEAST_NEED)));
        } else if sample.ran_out() {
            self.tally.stopped.add(Bin { amount: sample.amount, successes: 0.0, failures: 1.0 });
        } else {
            self.tally.own_failures += 1.0;
        }
        has_changed
    }
}

impl Belief for Posterior {
    fn new(room: Room) -> Self {
        let median_ln_scale = ln_amount(room.share) + SCARCITY;
        Self {
            prior: Prior { median_ln_scale, tilts: [[1.0; CLASSES]; 3] },
            particles: None,
            tally: Tally::default(),
            open: None,
            is_timed: false,
            dispersion: Dispersion::new(FIRST_CORRELATION, 1.0),
            surprises: Surprises::default(),
            samples: 0.0,
        }
    }

    fn hold(step: u64, _uniform: f64) -> u64 {
        1 + (HOLD * step as f64) as u64
    }

    /// Jobs tend to be alike, so each prior is tilted toward the particles of the other jobs.
    fn pool<'a>(beliefs: impl Iterator<Item = &'a mut Self>) {
        let own = |belief: &'a mut Self| {
            let fitted = belief.particles.as_ref().filter(|_| belief.samples > 0.0);
            (fitted.map(|particles| particles.parameters.tilts()), belief)
        };
        let beliefs: Vec<_> = beliefs.map(own).collect();
        let (mut totals, mut jobs) = ([0.0; 3 * CLASSES], 0.0);
        for tilts in beliefs.iter().filter_map(|own| own.0.as_ref()) {
            totals.iter_mut().zip(tilts.as_flattened()).for_each(|(total, tilt)| *total += tilt);
            jobs += 1.0;
        }
        for (own, belief) in beliefs.into_iter().filter(|_| is_on("pooling")) {
            let others: f32 = jobs - f32::from(own.is_some());
            let trust = POOLED * others / (others + 0.5);
            let own = own.unwrap_or_default();
            let shown =
                totals.iter().zip(own.as_flattened()).map(|(all, own)| (all - own).max(0.0));
            for (tilt, shown) in belief.prior.tilts.as_flattened_mut().iter_mut().zip(shown) {
                *tilt = 1.0 - trust + trust * shown / others.max(1.0);
            }
        }
    }

    #[inline(always)]
    fn observe(&mut self, sample: Sample, forecasts: &[Forecast]) -> News {
        let Sample { amount, mut successes, mut trials, .. } = sample;
        // To fail with nothing is news only of a job that seems to need nothing.
        let may_be_free = || forecasts.first().is_some_and(|own| own.optimistic > FREE_RATE);
        if amount == 0.0 && successes == 0.0 && !may_be_free() {
            return News::None;
        }
        // A job that says what its successes used need not say that it was stopped.
        let was_stopped = self.is_timed && successes == 0.0 && trials == 1.0;
        let used = sample.used.or(was_stopped.then_some(amount));
        let mut has_changed = false;
        if self.open.is_none_or(|open| open.amount != amount) || used.is_some() != self.is_timed {
            has_changed = self.close();
            if !forecasts.is_empty() && !has_changed {
                self.surprises.expect(polyline::at(forecasts, amount));
            }
            self.is_timed = used.is_some();
        }
        if trials >= 2.0 {
            self.dispersion.observe(sample, forecasts);
            let worth = self.dispersion.worth(trials);
            (successes, trials) = (successes / trials * worth, worth);
        }
        if let Some(used) = used {
            has_changed |=
                self.observe_run(sample, used, if has_changed { &[] } else { forecasts });
        }
        let open = self.open.get_or_insert(Bin { amount, successes: 0.0, failures: 0.0 });
        (open.successes, open.failures) =
            (open.successes + successes, open.failures + (trials - successes));
        self.samples += 1.0;
        let is_due = self.surprises.add(successes, trials - successes);
        match is_due {
            _ if has_changed || (is_due && self.close()) => News::ChangePoint,
            true => News::Refit,
            false => News::None,
        }
    }

    fn refit(&mut self, scope: &Scope, random: Stream) -> Vec<Forecast> {
        // A change that the open bin shows is acted on with the next, when the planner can be told.
        if let Some(bin) = self.open.take() {
            self.surprises.close(&bin);
            self.keep(bin);
        }
        let particles =
            self.particles.get_or_insert_with(|| Particles::new(&self.prior, random.part(1)));
        if self.tally.trials() > 0.0 {
            particles.fit(&self.tally, &self.prior, random.part(2));
        }

        self.surprises.reset(self.samples);
        let trials = self.dispersion.worth(scope.trials);
        forecast::forecasts(&particles.parameters, &self.tally, scope, trials, random.part(3))
    }

    fn curve(&self, reach: f64) -> Vec<CurvePoint> {
        let unknown = || vec![CurvePoint { amount: 0.0, rate: 0.0, lower: 0.0, upper: 1.0 }];
        let curve = |own: &Particles| forecast::curve(&own.parameters, &self.tally, reach);
        self.particles.as_ref().map_or_else(unknown, curve)
    }

    fn trials(&self) -> f64 {
        self.tally.trials()
    }

    /// The least and the greatest scale among the particles. A smooth or rough one has no cut-off.
    fn cutoff(&self) -> (f64, f64) {
        let Some(particles) = self.particles.as_ref().filter(|_| self.tally.trials() > 0.0) else {
            return (0.0, f64::INFINITY);
        };
        let shapes = Shapes::new(&particles.parameters);
        let scales = shapes.ln_scale.map(|ln_scale| libm::exp(ln_scale.into()));
        let all_sharp = (0..PARTICLES).all(|at| shapes.is_sharp(at));
        let greatest =
            if all_sharp { scales.into_iter().fold(0.0, f64::max) } else { f64::INFINITY };
        (scales.into_iter().fold(f64::MAX, f64::min), greatest)
    }

    fn own_failure_rate(&self) -> f64 {
        1.0 - self.tally.soundness().0
    }

    fn is_valid(&self) -> bool {
        let is_possible = |bin: Bin| bin.successes.min(bin.failures) >= 0.0 && bin.trials() > 0.0;
        self.particles.as_ref().is_none_or(|particles| particles.parameters.is_valid())
            && self.prior.median_ln_scale.abs() < 100.0
            && self.prior.tilts.as_flattened().iter().all(|tilt| (1e-3..1e3).contains(tilt))
            && self.tally.is_valid()
            && self.open.is_none_or(is_possible)
            && self.dispersion.is_valid()
    }
}
