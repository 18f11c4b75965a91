//! What is known of one job, and how a sample changes it.

use serde::{Deserialize, Serialize};

use super::evidence::Evidence;
use super::gaussian::Gaussian;
use super::grid::{Grid, KNOTS, Values, square};
use super::load::Load;
use super::noise::{Noise, Residual, Variances, early_drift};
use super::prior::{confine, prior};
use super::probe::Reach;
use super::shape::{Shape, rising};
use super::warmup::{Held, Warmup};
use crate::learner::{CurvePoint, Sample};

/// A job keeps an equal share for this many samples.
pub const FIRST_SAMPLES: f64 = 18.0;
/// A rate this many standard deviations too low ends a hold at once.
const ALARM: f64 = 6.0;
/// A squared error of this many variances means that the fit is wrong.
const CONTRADICTION: f64 = 28.0;
/// A job is refitted when this many samples wait, even if no split is due.
const MOST_RECENT: usize = 64;
/// So many unexplained samples in a row mean that the curve has changed.
const STRIKES: usize = 5;
/// The samples over which the offset is averaged.
const OFFSET_SPAN: f64 = 100.0;

/// What the jobs have in common.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Pool {
    /// The usual trials of all jobs in a step.
    pub traffic: f64,
    /// The mean of the jobs' mean rates.
    pub rate: f64,
    /// The first budget as a share of the present one. Paces refer to the first.
    pub first_budget: f64,
}

/// A sample since the last fit.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Recent {
    held: f64,
    rate: f64,
    trials: f64,
    /// The variance that comes of not knowing just where on the curve the job was.
    doubt: f64,
    /// The variance of the change in the fit's error since the sample before.
    step: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Job {
    pub load: Load,
    pub shape: Shape,
    pub warmup: Warmup,
    pub reach: Reach,
    /// The amount of the last split in which it was not idle.
    pub given: f64,
    /// Its load has shifted, or its rate has collapsed: the split should not wait.
    pub alarmed: bool,
    /// It did far better than expected, and may not have finished warming up.
    pub promising: bool,
    pub samples: f64,
    /// The equal share for which the grid was laid out.
    share: f64,
    /// The means of the logarithm of the amount held, and of the rate.
    centre: (f64, f64),
    /// The last fit, before it was confined to rising curves.
    free_rates: Values,
    /// How far its rate has lately lain from its curve, on average.
    offset: f64,
    /// The samples in a row that no fit could explain.
    strikes: usize,
    noise: Noise,
    evidence: Evidence,
    recent: Vec<Recent>,
    /// The mean amount held in the last sample.
    last: f64,
}

impl Job {
    pub fn new(share: f64) -> Self {
        Self {
            load: Load::default(),
            shape: Shape::new(Grid::new(share, 1.0)),
            warmup: Warmup::new(share),
            reach: Reach::new(),
            given: share,
            alarmed: false,
            promising: false,
            samples: 0.0,
            share,
            centre: (libm::log(share), 0.5),
            free_rates: [0.5; KNOTS],
            offset: 0.0,
            strikes: 0,
            noise: Noise::new(),
            evidence: Evidence::new(),
            recent: Vec::new(),
            last: 0.0,
        }
    }

    pub fn is_valid(&self) -> bool {
        self.shape.grid.is_valid()
            && self.warmup.is_valid()
            && self.evidence.is_valid()
            && self.recent.len() < MOST_RECENT
            && (1e-30..1e30).contains(&self.share)
            && self.given >= 0.0
    }

    /// Whether too little is known to give it anything but an equal share.
    pub fn is_new(&self) -> bool {
        self.samples < FIRST_SAMPLES
            && (self.load.reports < FIRST_SAMPLES || self.load.present > 0.01)
    }

    /// The mean rate, kept off 0 and 1 by one imagined success and one failure.
    pub fn mean_rate(&self) -> f64 {
        let trials = (self.samples * self.load.usual).min(1e6);
        (self.centre.1 * trials + 1.0) / (trials + 2.0)
    }

    /// The size of the changes that the curve is expected to show: less where successes are rare.
    pub fn scale(&self, pool: &Pool) -> f64 {
        (0.5 * (self.mean_rate() + pool.rate)).min(0.25)
    }

    /// The variance of a rate over independent trials, with a floor for where the fit is 0 or 1.
    fn binomial(&self, amount: f64, trials: f64) -> f64 {
        let (rate, mean) = (self.shape.rate(amount), self.mean_rate());
        (rate * (1.0 - rate) + 0.5 * mean * (1.0 - mean)) / trials.max(1e-3)
    }

    pub fn variances(&self, amount: f64, trials: f64, pool: &Pool) -> Variances {
        let (scale, age) = (self.scale(pool), self.samples + 1.0);
        let mut noise = self.noise.variances(self.binomial(amount, trials), scale);
        noise.drifts[1] += square(scale) * early_drift(age);
        noise
    }

    /// The job's failures as a part of all jobs' trials. A cache that no longer misses stops
    /// filling, but it is taken to go on: it is safer to overrate what a cliff needs.
    fn failures(&self, rate: f64, trials: f64, pool: &Pool) -> f64 {
        let failing = (1.0 - rate).max(0.5 * (1.0 - self.mean_rate())).max(0.02);
        pool.first_budget * failing * trials / pool.traffic.max(self.load.usual)
    }

    /// How many steps the job would take to grow from one amount to another.
    pub fn fill_time(&self, from: f64, to: f64, pool: &Pool) -> f64 {
        if to <= from {
            return 0.0;
        }
        let failures = self.failures(self.shape.rate(0.5 * (from + to)), self.load.present, pool);
        ((to - from) / self.warmup.inflow(failures)).min(1e4)
    }

    pub fn observe(&mut self, sample: Sample, pool: &Pool) {
        let Sample { amount, successes, trials } = sample;
        self.alarmed |= self.load.observe(trials);
        if trials == 0.0 || amount > self.shape.grid.top() * (1.0 + 1e-9) {
            return;
        }
        let rate = successes / trials;
        self.samples += 1.0;
        let weight = 1.0 / self.samples.min(500.0);
        self.centre.1 += weight * (rate - self.centre.1);
        if self.samples == 1.0 {
            self.shape.rates = [self.mean_rate(); KNOTS];
            self.evidence.start(self.variances(amount, trials, pool));
        }
        let (noise, scale) = (self.variances(amount, trials, pool), self.scale(pool));
        let held = self.warmup.observe(sample, self.failures(rate, trials, pool), scale, noise);
        self.centre.0 += weight * (libm::log(held.mean.max(self.shape.grid.0[1])) - self.centre.0);
        self.reach.observe(held.surely, self.samples);
        self.record(sample, &held, noise, scale);
        if self.recent.len() >= MOST_RECENT {
            self.refit(pool);
        }
    }

    /// Adds a sample to the evidence, with less weight where its place on the curve is in doubt.
    fn record(&mut self, sample: Sample, held: &Held, mut noise: Variances, scale: f64) {
        let (shape, rate) = (&mut self.shape, sample.successes / sample.trials);
        let empty =
            if held.surely < sample.amount { 1.0 - held.surely / sample.amount } else { 0.0 };
        let filling = (12.0 * empty).min(1.0);
        let (stray, usual) = self.evidence.forecast(&shape.rates, noise);
        let error = rate - shape.rate(held.mean) - stray;
        self.offset += (1.0 - filling) * (error + stray - self.offset) / OFFSET_SPAN;
        self.promising = filling > 0.0 && error > 3.0 * usual.sqrt();
        self.alarmed |= (1.0 - filling) * error < -ALARM * usual.sqrt();

        // While the job is filling, a surprise more likely shows a wrong pace than a wrong curve.
        let climb = shape.rate(self.warmup.held()) - shape.rate(held.before);
        let unforeseen = (square(error) - 6.0 * usual).max(0.0);
        let doubt = 0.35 * shape.coarseness(held.mean)
            + filling * (square(0.5 * climb) + square(0.25 * scale) + unforeseen);
        noise.white += doubt;
        self.evidence.add(shape.grid.locate(held.mean), rate, noise, filling > 0.5);
        shape.tried[shape.grid.nearest(held.mean)] += (1.0 - filling) / usual;

        let last = std::mem::replace(&mut self.last, held.mean);
        let moved = 2.0 * (held.mean - last).abs() / (held.mean + last).max(f64::MIN_POSITIVE);
        let rise = shape.rate(held.mean) - shape.rate(last);
        let step =
            square(0.3 * scale * moved) + square(0.3 * rise) + unforeseen * (15.0 * moved).min(1.0);
        self.recent.push(Recent { held: held.mean, rate, trials: sample.trials, doubt, step });
    }

    fn posterior(&self, cliff_near: Option<f64>, pool: &Pool) -> Gaussian {
        let centre = (libm::exp(self.centre.0), self.mean_rate());
        let mut belief = prior(&self.shape, centre, self.scale(pool), cliff_near);
        self.evidence.inform(&mut belief);
        belief
    }

    pub fn refit(&mut self, pool: &Pool) {
        let mut recent = std::mem::take(&mut self.recent);
        let Some(&Recent { held, .. }) = recent.last() else { return };
        let mut belief = self.explain(&mut recent, held, pool);
        // Residuals are taken after the fit, so that a cliff just found is not taken for noise, but
        // before it is confined, which may shift its level.
        let free = std::mem::replace(&mut self.free_rates, belief.mean);
        let grid = self.shape.grid;
        recent[0].step +=
            square(grid.at(&belief.mean, recent[0].held) - grid.at(&free, recent[0].held));
        confine(&mut belief);
        let memory = self.samples.clamp(8.0, 20_000.0);
        // A job that has lain off its curve for long may well have another by now.
        let scale = self.scale(pool);
        let white = self.variances(held, self.load.present, pool).white;
        let offness = (square(self.offset) - 2.0 * white / OFFSET_SPAN).max(0.0) / square(scale);
        let kept = libm::exp(-(recent.len() as f64) * (1.0 / memory + offness / 100.0));
        self.evidence.discount([kept; 2]);
        self.shape.update(&belief, self.warmup.held(), scale, kept);
        let residual = |&Recent { held, rate, trials, doubt, step }: &Recent| Residual {
            value: rate - grid.at(&self.free_rates, held),
            binomial: self.binomial(held, trials),
            doubt,
            step,
        };
        if self.strikes == 0 {
            self.noise.learn(&recent.iter().map(residual).collect::<Vec<_>>());
        }
        if let Some(grid) = self.shape.finer_grid(held, scale) {
            self.regrid(grid);
        }
    }

    /// Fits the curve. A wrong pace or an unseen cliff explains most surprises; only if one lasts
    /// has the curve changed, and then the older half of `recent` is dropped too.
    fn explain(&mut self, recent: &mut Vec<Recent>, held: f64, pool: &Pool) -> Gaussian {
        let half = recent.len() / 2;
        let mut belief = self.posterior(None, pool);
        let mut is_contradicted = self.contradicts(&recent[half..], &belief, pool);
        if is_contradicted {
            self.evidence.discount([1.0, 0.1]);
            self.reach.forget(held, self.samples);
            belief = self.posterior(Some(held), pool);
            is_contradicted = self.contradicts(&recent[half..], &belief, pool);
        }
        self.strikes =
            if is_contradicted { self.strikes.saturating_add(recent.len() - half) } else { 0 };
        if self.strikes < STRIKES {
            return belief;
        }
        self.strikes = 0;
        recent.drain(..half);
        self.start_again(recent, pool);
        self.posterior(None, pool)
    }

    /// Whether samples lie so far from a curve that was fitted to them that it must have changed.
    fn contradicts(&self, samples: &[Recent], belief: &Gaussian, pool: &Pool) -> bool {
        let (mut precision, mut total, mut drift) = (0.0, 0.0, 0.0);
        for &Recent { held, rate, trials, doubt, .. } in samples {
            let noise = self.variances(held, trials, pool);
            precision += 1.0 / (noise.white + doubt);
            total += (rate - self.shape.grid.at(&belief.mean, held)) / (noise.white + doubt);
            drift = noise.drifts[0] + noise.drifts[1];
        }
        let negligible = square(0.2 * self.scale(pool));
        square(total / precision) > CONTRADICTION * (1.0 / precision + drift) + negligible
    }

    /// All but forgets what came before these samples.
    fn start_again(&mut self, samples: &[Recent], pool: &Pool) {
        (self.shape.tried, self.offset) = ([0.0; KNOTS], 0.0);
        self.evidence.discount([0.01, 0.0]);
        self.evidence.start(self.variances(self.warmup.held(), self.load.present, pool));
        for &Recent { held, rate, trials, doubt, .. } in samples {
            let mut noise = self.variances(held, trials, pool);
            noise.white += doubt;
            self.evidence.add(self.shape.grid.locate(held), rate, noise, false);
        }
    }

    fn regrid(&mut self, grid: Grid) {
        self.evidence.regrid(&self.shape.grid, &grid);
        self.free_rates = grid.0.map(|knot| self.shape.grid.at(&self.free_rates, knot));
        self.shape.regrid(grid);
    }

    /// Multiplies every amount by `factor`, and keeps the grid fit for an equal share of `share`.
    pub fn rescale(&mut self, factor: f64, share: f64) {
        let held = self.recent.iter_mut().map(|recent| &mut recent.held);
        let others = [&mut self.given, &mut self.last, &mut self.share, &mut self.reach.highest];
        for amount in held.chain(others).chain(&mut self.shape.grid.0) {
            *amount *= factor;
        }
        self.centre.0 += libm::log(factor);
        self.warmup.rescale(factor, share);
        let top = self.shape.grid.top();
        if !(0.1..4.0).contains(&top) || !(0.1..10.0).contains(&(self.share / share)) {
            // What was seen above the new top is heaped on it, so it is kept clear of the budget.
            self.regrid(Grid::new(share, top.clamp(1.0, 1.5)));
            self.share = share;
        }
        // Knot by knot, as a new grid would blur any cliff that has been found.
        while self.shape.grid.top() < 1.0 {
            let next = 1.2 * self.shape.grid.top();
            self.regrid(self.shape.moving_a_knot(next, self.warmup.held(), 0.25).1);
        }
    }

    /// The curve up to the whole budget, with two standard deviations on either side.
    pub fn curve(&self, pool: &Pool) -> Vec<CurvePoint> {
        let (mut belief, grid) = (self.posterior(None, pool), &self.shape.grid);
        confine(&mut belief);
        let rates = rising(&belief);
        let deviations = std::array::from_fn(|knot| belief.covariance[knot][knot].max(0.0).sqrt());
        let point = |amount| {
            let rate = grid.at(&rates, amount);
            let margin = if self.samples > 0.0 { 2.0 * grid.at(&deviations, amount) } else { 1.0 };
            CurvePoint {
                amount,
                rate,
                lower: (rate - margin).max(0.0),
                upper: (rate + margin).min(1.0),
            }
        };
        grid.0.into_iter().filter(|&knot| knot < 1.0).chain([1.0]).map(point).collect()
    }
}
