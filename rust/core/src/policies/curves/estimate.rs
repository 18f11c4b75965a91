//! One job's response curve, and how it is fitted to samples.

use serde::{Deserialize, Serialize};

use super::grid::{Grid, KNOTS, Matrix, PARTS, Parts, add_scaled, dot, square, times};
use super::posterior::{Gaussian, Site, log_width};
use super::regression::{Block, Noise, Regression};
use super::tuning::*;
use crate::ablation::is_on;
use crate::learner::{CurvePoint, Sample};
use crate::planner::belief::{Belief, DOUBT, Forecast, News, Room, Scope};
use crate::random::Stream;

/// The samples that may wait for a fit. With this many, the estimate takes them in at once.
const MOST_WAITING: usize = 96;

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Estimate {
    pub grid: Grid,
    /// The equal share for which the grid was laid out.
    pub share: f64,
    /// The curve as last fitted.
    pub parts: Parts,
    pub sites: [Site; PARTS],
    pub regression: Regression,
    pub noise: Noise,
    /// The samples that are not yet in the regression, and the number of all.
    pub waiting: Vec<Sample>,
    pub samples: f64,
    pub last_trials: f64,
}

impl Estimate {
    /// A curve with no regression to support it.
    pub fn through(grid: Grid, parts: Parts, share: f64) -> Self {
        let sites = parts.map(|part| Site::new(part, square(part)));
        let (regression, noise, waiting) = Default::default();
        Self {
            grid,
            share,
            parts,
            sites,
            regression,
            noise,
            waiting,
            samples: 0.0,
            last_trials: 1.0,
        }
    }

    pub fn rate(&self, amount: f64) -> f64 {
        self.grid.rate(&self.parts, amount)
    }

    fn block(&self, samples: &[Sample]) -> Block {
        let trials: f64 = samples.iter().map(|sample| sample.trials).sum();
        let (mut cover, mut rate, mut doubt) = ([0.0; PARTS], 0.0, 0.0);
        for sample in samples {
            let (weight, (part, risen)) = (sample.trials / trials, self.grid.locate(sample.amount));
            add_scaled(&mut cover, weight, &self.grid.cover(sample.amount));
            rate += sample.successes / trials;
            doubt += weight * risen * (1.0 - risen) * square(self.parts[part]);
        }
        let fitted = dot(&cover, &self.parts).min(1.0);
        Block { cover, rate, trials, variance: fitted * (1.0 - fitted), doubt }
    }

    /// Takes every whole block that waits into the regression, and fits the curve again.
    fn fit(&mut self) -> Gaussian {
        if let Some(last) = self.waiting.last().filter(|_| is_on("moving knots")) {
            self.sharpen(last.amount);
        }
        let mut samples: Vec<_> =
            self.waiting.drain(..self.waiting.len() / BLOCK * BLOCK).collect();
        // A block of unlike amounts shows only the mean of their rates.
        if swings(&samples) && is_on("sorting by amount") {
            samples.sort_by(|a, b| a.amount.total_cmp(&b.amount));
        }
        let blocks: Vec<_> = samples.chunks(BLOCK).map(|block| self.block(block)).collect();
        blocks.iter().for_each(|block| self.regression.add(block, &self.noise));

        let mut belief = Gaussian::new(&self.regression, &self.sites);
        for _ in 0..if self.noise.blocks == 0.0 { FIRST_SWEEPS } else { blocks.len().min(1) } {
            belief.refine(&mut self.sites, &self.grid, &self.parts);
            self.parts = belief.parts();
        }

        let mut fading = 0.0;
        for block in &blocks {
            let (white, drift) = self.noise.variances(block.trials, block.variance);
            let surprise = self.noise.learn(block, &self.parts);
            let now = self.noise.variances(block.trials, block.variance);
            if is_on("fading with age") {
                fading += 1.0 / (MEMORY * self.noise.blocks).min(LONGEST_MEMORY);
            }
            if is_on("fading as noise grows") {
                fading += REWEIGH * libm::log((now.0 + now.1) / (white + drift)).max(0.0);
            }
            if is_on("fading on a surprise") {
                fading += SURPRISE_FADE * (surprise - SURPRISE).max(0.0);
            }
        }
        self.regression.fade(libm::exp(-fading));
        belief
    }

    /// What a block adds to the error of a mean over many, in variances of one trial.
    fn block_variance(&self) -> f64 {
        let (white, drift) = self.noise.variances(BLOCK as f64 * self.last_trials, 1.0);
        white + DRIFT_BLOCKS * drift
    }

    /// Halves a cliff beside `amount`, with the knot around which the curve rises least.
    fn sharpen(&mut self, amount: f64) {
        let (mut knots, (near, _)) = (self.grid.0, self.grid.locate(NUDGE * amount));
        let steepest = (near.max(3) - 1..=near)
            .filter(|&part| log_width(knots[part - 1], knots[part]) > FINEST_CELL)
            .max_by(|&a, &b| self.parts[a].total_cmp(&self.parts[b]));
        let Some(part) = steepest.filter(|&part| self.parts[part] > STEEP) else { return };
        // A cliff may yet hide in a wide span.
        let rise = |knot: usize| {
            self.parts[knot]
                + self.parts[knot + 1]
                + STEEP * log_width(knots[knot - 1], knots[knot + 1])
        };
        let spare = (2..KNOTS - 1)
            .filter(|knot| knot.abs_diff(part) > 2)
            .min_by(|&a, &b| rise(a).total_cmp(&rise(b)));
        if let Some(spare) = spare.filter(|&spare| rise(spare) < self.parts[part]) {
            knots[spare] = knots[part - 1].midpoint(knots[part]);
            knots.sort_by(f64::total_cmp);
            self.regrid(Grid(knots));
        }
    }

    fn regrid(&mut self, grid: Grid) {
        self.regression.regrid(&self.grid, &grid);
        self.parts = self.grid.carry(&self.parts, &grid).map(|part| part.clamp(0.0, 1.0));
        let variances = self.grid.carry(&self.sites.map(|site| 1.0 / site.precision), &grid);
        self.sites = std::array::from_fn(|part| Site::new(self.parts[part], variances[part]));
        self.grid = grid;
    }

    /// Keeps the grid fit for the present equal share and budget.
    fn cover(&mut self, share: f64, reach: f64) {
        let mut grid = self.grid;
        let change = (self.share / share).max(share / self.share);
        if change > GRID_SLACK || reach > 2.0 * grid.top() {
            (grid, self.share) = (Grid::new(share, reach), share);
        }
        // Stretching only the last cell keeps a cliff that has been found sharp.
        grid.0[KNOTS - 1] = grid.top().max(reach);
        if grid.0 != self.grid.0 {
            self.regrid(grid);
        }
    }

    fn forecast(&self, amount: f64, covariance: &Matrix) -> Forecast {
        let (mean, cover) = (self.rate(amount).min(1.0), self.grid.cover(amount));
        let deviation = dot(&cover, &times(covariance, &cover)).max(0.0).sqrt();
        Forecast {
            amount,
            mean,
            deviation: if self.noise.blocks > 0.0 { deviation } else { 0.5 },
            optimistic: mean,
        }
    }
}

/// Whether the amounts go back and forth, as they do under a budget or a load that keeps changing.
fn swings(samples: &[Sample]) -> bool {
    let amounts = || samples.iter().map(|sample| sample.amount);
    let range = amounts().fold(0.0, f64::max) - amounts().fold(f64::INFINITY, f64::min);
    amounts().zip(amounts().skip(1)).map(|(a, b)| (a - b).abs()).sum::<f64>() > SWINGS * range
}

impl Belief for Estimate {
    fn new(Room { share, budget }: Room) -> Self {
        Self::through(Grid::new(share, budget), [1.0 / PARTS as f64; PARTS], share)
    }

    /// Holds are whole blocks, and vary so as not to keep time with a workload.
    fn hold(step: u64, uniform: f64) -> u64 {
        let usual = HOLD + HOLD_GROWTH * (step as f64).min(OLDEST);
        let steps = (usual * (0.5 + uniform)).min(0.5 * step as f64);
        if step == 0 {
            HOLD as u64
        } else {
            ((steps / BLOCK as f64).round() as u64).max(1) * BLOCK as u64
        }
    }

    fn observe(&mut self, sample: Sample, _forecasts: &[Forecast]) -> News {
        (self.samples, self.last_trials) = (self.samples + 1.0, sample.trials);
        if sample.amount <= self.grid.top() {
            self.waiting.push(sample);
        }
        if self.waiting.len() < MOST_WAITING {
            return News::None;
        }
        self.fit();
        News::Refit
    }

    fn refit(&mut self, scope: &Scope, _random: Stream) -> Vec<Forecast> {
        self.cover(scope.share, scope.reach);
        let Gaussian { covariance, .. } = self.fit();
        let mut amounts = self.grid.0.to_vec();
        if let Err(at) = amounts.binary_search_by(|knot| knot.total_cmp(&scope.share)) {
            amounts.insert(at, scope.share);
        }
        amounts.into_iter().map(|amount| self.forecast(amount, &covariance)).collect()
    }

    /// The interval has two standard deviations on either side. Past the last knot it allows for
    /// the curve to go on rising as it does there.
    fn curve(&self, reach: f64) -> Vec<CurvePoint> {
        let covariance = Gaussian::new(&self.regression, &self.sites).covariance;
        let point = |amount| {
            let Forecast { mean: rate, deviation, .. } = self.forecast(amount, &covariance);
            let (lower, upper) =
                ((rate - DOUBT * deviation).max(0.0), (rate + DOUBT * deviation).min(1.0));
            CurvePoint { amount, rate, lower, upper }
        };
        let (mut points, top) = (self.grid.0.map(point).to_vec(), self.grid.top());
        if reach > top {
            let (last, rise) = (points[KNOTS - 1], self.rate(top) - self.rate(top / 2.0));
            let upper = (last.upper + rise * libm::log2(reach / top)).min(1.0);
            points.push(CurvePoint { amount: reach, upper, ..last });
        }
        points
    }

    fn trials(&self) -> f64 {
        self.noise.blocks.min(LONGEST_MEMORY) / self.block_variance()
    }

    fn is_valid(&self) -> bool {
        Grid::is_valid(&self.grid.0)
            && self.parts.iter().all(|part| (0.0..=1.0).contains(part))
            && self.sites.iter().all(|site| site.precision > 0.0)
            && self.share > 1e-70
            && self.noise.blocks >= 0.0
            && self.waiting.iter().all(Sample::is_valid)
    }
}
