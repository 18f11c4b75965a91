//! Reads rates off the particles: to plan with, and to show.

use super::filter::{self, Chance};
use super::shapes::{Column, PARTICLES, Parameters, Shapes, each};
use super::tally::Tally;
use crate::lanes::single::{max, min, vectorized};
use crate::learner::CurvePoint;
use crate::planner::belief::{Forecast, Scope};
use crate::random::Stream;

/// Where to look, as multiples of the usual amount on a logarithmic scale: closely near it.
const NEAR: [f64; 7] = [0.03, 0.08, 0.17, 0.32, 0.55, 0.9, 1.5];
/// The amounts that cover the rest, down to this many factors of e under an equal share.
const FAR: usize = 8;
const FAR_DEPTH: f64 = 5.0;
/// The ranks, from the top, of the particles' corners that are looked at.
const CORNERS: [usize; 10] = [0, 1, 2, 4, 7, 11, 15, 20, 25, 30];
/// A curve with a higher power than this is a cliff, and its foot is looked at too.
const CLIFF_POWER: f32 = 8.0;
/// How much the chance that an amount does better counts, beside the cost of trying it.
const BOLDNESS: f64 = 1.4;
/// The same for a cut-off or a cliff, where one failure already shows much.
const ABRUPT_BOLDNESS: f64 = 0.4;
/// A corner is looked at with this over the job's age to spare.
const MARGIN: f64 = 3.0;
/// Added to a job's age, or its trials, so that a new job is no extreme case.
const HEAD_START: f64 = 30.0;
/// One particle alone may widen an interval by this much beyond the median.
const OUTLIER: f64 = 0.1;
/// What happens this often on average is missed one time in seven.
const UNSEEN: f64 = 2.0;

/// The normal quantiles of (i + ½) / 32, in an order that has nothing to do with the particles'.
const NORMAL: Column = {
    let upper = [
        0.039, 0.118, 0.197, 0.278, 0.360, 0.445, 0.533, 0.626, 0.725, 0.831, 0.947, 1.078, 1.230,
        1.418, 1.676, 2.154,
    ];
    let (mut all, mut at) = ([0.0; PARTICLES], 0);
    while at < PARTICLES {
        let size: f32 = upper[at / 2 * 7 % upper.len()];
        (all[at], at) = (if at % 2 == 0 { size } else { -size }, at + 1);
    }
    all
};

pub fn forecasts(
    parameters: &Parameters,
    tally: &Tally,
    scope: &Scope,
    trials: f64,
    random: Stream,
) -> Vec<Forecast> {
    let shapes = vectorized!(|| Shapes::new(parameters));
    let mut amounts = corners(&shapes, 1.0 + MARGIN / (scope.age + HEAD_START));
    let (stretch, offset) = (0.75 + 0.5 * random.uniform(0), random.uniform(1));
    let factors = NEAR.map(|rung| libm::exp(rung * stretch));
    amounts.extend(factors.iter().flat_map(|factor| [scope.usual * factor, scope.usual / factor]));
    // Far amounts differ from one time to the next, so that none is always missed.
    let depth = libm::log(scope.share.min(scope.usual) / scope.reach).min(0.0) - FAR_DEPTH;
    amounts.extend(
        (0..FAR).map(|rung| scope.reach * libm::exp(depth * (rung as f64 + offset) / FAR as f64)),
    );
    amounts.extend([0.0, scope.usual, scope.share]);

    // Trying an amount costs for as long as it takes to learn the rate there, and any gain lasts for
    // about as long as the job has run. The higher the second is over the first, the more the
    // particles that promise a gain count.
    let is_abrupt = |&at: &usize| shapes.is_cutoff(at) || shapes.power[at] > CLIFF_POWER;
    let abrupt = (0..PARTICLES).filter(is_abrupt).count() as f64 / PARTICLES as f64;
    let boldness = BOLDNESS + abrupt * (ABRUPT_BOLDNESS - BOLDNESS);
    let readings = read(&shapes, tally, amounts, scope.reach);
    let mut forecasts = Vec::with_capacity(readings.len());
    vectorized!(|| for Reading { forecast, draws } in &readings {
        let steps_to_learn = 1.0 + forecast.trials() / trials.max(1e-9);
        let odds = boldness * ((scope.age + HEAD_START) / steps_to_learn).sqrt();

        let mean = sum(draws) / PARTICLES as f32;
        let bonus = expectile(draws, mean, odds as f32) - mean;
        forecasts.push(Forecast {
            optimistic: (forecast.mean + f64::from(bonus)).min(1.0),
            ..*forecast
        });
    });
    forecasts
}

/// The median of the particles, in an interval that spans them. They may all agree, as under a
/// cliff, so the interval is widened by the share of trials that could have gone unseen.
pub fn curve(parameters: &Parameters, tally: &Tally, reach: f64) -> Vec<CurvePoint> {
    let shapes = vectorized!(|| Shapes::new(parameters));
    let mut amounts = corners(&shapes, 1.0);
    amounts.extend((0..160).map(|rung| reach * libm::exp(-0.12 * f64::from(rung))).chain([0.0]));
    let unseen = UNSEEN / (tally.trials() + HEAD_START);
    let point = |Reading { forecast: Forecast { amount, .. }, mut draws }| {
        draws.sort_unstable_by(f32::total_cmp);
        let ranked = |rank: usize| f64::from(draws[rank]).min(1.0);
        let rate = ranked(PARTICLES / 2 - 1).midpoint(ranked(PARTICLES / 2));
        let lower = ranked(0).max(ranked(1).min(rate - OUTLIER)) - unseen;
        let upper = ranked(PARTICLES - 1).min(ranked(PARTICLES - 2).max(rate + OUTLIER)) + unseen;
        CurvePoint { amount, rate, lower: lower.max(0.0), upper: upper.min(1.0) }
    };
    read(&shapes, tally, amounts, reach).into_iter().map(point).collect()
}

/// Some of the amounts at which the steeper particles level off, and the foot of the lowest cliff.
/// The margin stops the search for a cliff once a failure would cost more than it could save.
fn corners(shapes: &Shapes, margin: f64) -> Vec<f64> {
    let scales = shapes.ln_scale.map(libm::expf);
    let steeper = |power: f32| (0..PARTICLES).filter(move |&at| shapes.power[at] > power);
    let mut all: Vec<_> = steeper(0.99).map(|at| f64::from(scales[at]) * margin).collect();
    all.sort_unstable_by(|a, b| b.total_cmp(a));
    let foot = |at: usize| scales[at] * (1.0 - 4.0 / shapes.power[at]);
    let foot = steeper(CLIFF_POWER).map(foot).reduce(min).map(f64::from);
    CORNERS.iter().filter_map(|&rank| all.get(rank).copied()).chain(foot).collect()
}

/// The forecast at an amount, and a rate drawn there from each particle.
struct Reading {
    forecast: Forecast,
    draws: Column,
}

/// At rising amounts up to `reach`. The tally's own amounts are among them.
fn read(shapes: &Shapes, tally: &Tally, mut amounts: Vec<f64>, reach: f64) -> Vec<Reading> {
    amounts.retain(|&amount| amount < reach);
    amounts.push(reach);
    let (nodes, (sound, doubt)) = (filter::nodes(tally, amounts), tally.soundness());
    let rates = vectorized!(|| filter::smooth(shapes, &nodes));
    let mut readings = Vec::with_capacity(nodes.len());
    vectorized!(|| {
        let mut draws = [1.0; PARTICLES];
        for (node, Chance { mean: means, variance, .. }) in nodes.iter().zip(&rates).rev() {
            let means = each!(|at| min(max(means[at], 0.0), 1.0));
            // More never harms, so a high draw is no higher than that at any larger amount.
            draws = each!(|at| {
                let own =
                    sound as f32 * max(variance[at].sqrt().mul_add(NORMAL[at], means[at]), 0.0);
                if NORMAL[at] > 0.0 { min(own, draws[at]) } else { own }
            });
            let mean = sum(&means) / PARTICLES as f32;
            let squares = each!(|at| (means[at] - mean).powi(2) + variance[at]);
            let (mean, variance) = (f64::from(mean), f64::from(sum(&squares)) / PARTICLES as f64);
            let deviation = (sound * sound * variance + mean * mean * doubt).sqrt();
            let forecast =
                Forecast { amount: node.amount, mean: sound * mean, deviation, optimistic: 0.0 };
            readings.extend((node.amount <= reach).then_some(Reading { forecast, draws }));
        }
    });
    readings.reverse();
    readings
}

/// In an order that is the same at every width, and that suits any.
#[inline(always)]
fn sum(column: &Column) -> f32 {
    let (mut eighths, mut fourths) = ([0.0; 8], [0.0; 4]);
    for (at, sum) in eighths.iter_mut().enumerate() {
        *sum = (column[at] + column[at + 16]) + (column[at + 8] + column[at + 24]);
    }
    for (at, sum) in fourths.iter_mut().enumerate() {
        *sum = eighths[at] + eighths[at + 4];
    }
    (fourths[0] + fourths[2]) + (fourths[1] + fourths[3])
}

/// The rate x at which `odds` times the mean excess of `rates` over x makes up for x - `mean`.
#[inline(always)]
pub fn expectile(rates: &Column, mean: f32, odds: f32) -> f32 {
    // Newton's method, which rises to the root.
    let mut x = mean;
    for _ in 0..3 {
        let excess = sum(&each!(|at| max(rates[at] - x, 0.0)));
        let count = rates.iter().map(|&rate| u32::from(rate > x)).sum::<u32>() as f32;
        x += (odds * excess - PARTICLES as f32 * (x - mean)) / (PARTICLES as f32 + odds * count);
    }
    x
}
