//! A job's posterior, as a few dozen curves that are drawn from it.
//!
//! New outcomes weigh the particles, which are then resampled and moved by Metropolis-Hastings steps
//! on the whole tally (Gilks and Berzuini, 2001). All try the same kind of move at once, each with
//! its own random numbers. Nearly any move would spoil the fit where most trials were made, so most
//! make up for their change in the scale or the height, and leave the rate at a *pivot* as it was.

use serde::{Deserialize, Serialize};

use super::filter::{self, Node};
use super::shapes::{Column, PARTICLES, Parameters, Prior, Shapes, each};
use super::tally::{Tally, ln_amount};
use crate::ablation::is_on;
use crate::lanes::single::{exp, ln, max, min, vectorized};
use crate::random::Stream;

/// The moves in a fit.
const MOVES: u64 = 16;
/// The moves are repeated, so many times at most, while they raise the mean log density this much.
const MOST_ROUNDS: u64 = 30;
const STILL_CLIMBING: f64 = 2.0;
/// The largest step in the shape, the height and the ln scale. The smallest is less by factors of e:
/// so many, and more for each factor of e in the trials.
const STEPS: [f32; 3] = [0.2, 0.3, 2.0];
const DEPTH: (f32, f32) = (2.0, 0.8);
/// The pivot is one of this many of the fullest bins.
const PIVOTS: usize = 3;

#[derive(Clone, Copy)]
enum Move {
    /// Draws all from the prior.
    Redraw,
    /// Steps a little in one parameter, or draws it anew.
    Shape,
    Height,
    Scale,
    NewShape,
    NewHeight,
    NewRoughness,
}

/// The moves in the order in which they are tried, and the chance that each keeps a pivot.
const CYCLE: [(Move, f64); 11] = [
    (Move::Scale, 0.0),
    (Move::Redraw, 0.85),
    (Move::Height, 0.6),
    (Move::Shape, 0.85),
    (Move::Scale, 0.7),
    (Move::NewRoughness, 0.0),
    (Move::Redraw, 0.85),
    (Move::Scale, 0.0),
    (Move::NewHeight, 0.75),
    (Move::NewShape, 0.85),
    (Move::Height, 0.3),
];

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Particles {
    pub parameters: Parameters,
    /// The logarithm of each one's posterior density at the last fit, but for a constant.
    ln_density: Column,
}

/// What the particles are fitted to.
struct Target<'a> {
    prior: &'a Prior,
    nodes: Vec<Node>,
    pivots: Vec<f32>,
    /// Steps have any size down to e^-`depth`.
    depth: f32,
}

impl Target<'_> {
    /// This is compiled once, as it is most of the policy's code and time.
    #[inline(never)]
    fn ln_density(&self, parameters: &Parameters) -> Column {
        vectorized!(|| {
            let misfits = filter::misfits(&Shapes::new(parameters), &self.nodes);
            let prior = self.prior.ln_density(parameters);
            each!(|at| max(prior[at] - misfits[at], -1e30))
        })
    }
}

impl Particles {
    pub fn new(prior: &Prior, random: Stream) -> Self {
        vectorized!(|| {
            let mut parameters = draw(prior, random);
            // Even steps cover the shapes and the scales better than chance does.
            let even = |rank: usize, uniform: f32| {
                (rank as f32 + 0.01 + 0.98 * uniform) / PARTICLES as f32
            };
            let offsets = uniforms(random, 9);
            parameters.shape = each!(|at| even(at, parameters.shape[at]));
            parameters.ln_scale =
                each!(|at| prior.ln_scale_at(even(13 * at % PARTICLES, offsets[at])));
            let ln_density = each!(|at| ln(prior.scale_density(parameters.ln_scale[at])));
            Self { parameters, ln_density }
        })
    }

    /// Brings the particles up to date with the tally and the prior.
    pub fn fit(&mut self, tally: &Tally, prior: &Prior, random: Stream) {
        let mut fullest: Vec<_> =
            tally.outcomes.all().iter().map(|bin| (bin.trials(), bin.amount)).collect();
        fullest.extend(tally.needs.iter().map(|range| (range.count, range.high)));
        fullest.sort_by(|a, b| b.0.total_cmp(&a.0));
        let target = Target {
            prior,
            nodes: filter::nodes(tally, Vec::new()),
            pivots: fullest.iter().take(PIVOTS).map(|own| ln_amount(own.1)).collect(),
            depth: DEPTH.0 + DEPTH.1 * ln_amount(1.0 + tally.trials()),
        };
        self.resample(&target.ln_density(&self.parameters), random.uniform(0));
        let first = random.bits(1) >> 40;
        for round in 0..MOST_ROUNDS {
            let before = self.ln_density;
            for number in first + round * MOVES..first + (round + 1) * MOVES {
                self.try_move(&target, CYCLE[number as usize % CYCLE.len()], random.part(number));
            }
            let rises =
                before.iter().zip(&self.ln_density).map(|(before, now)| f64::from(now - before));
            if rises.sum::<f64>() < STILL_CLIMBING * PARTICLES as f64 {
                break;
            }
        }
    }

    /// Systematic resampling, by how the densities have changed.
    fn resample(&mut self, ln_density: &Column, offset: f64) {
        let gains = each!(|at| ln_density[at] - self.ln_density[at]);
        let top = gains.into_iter().fold(f32::MIN, max);
        let weights = vectorized!(|| { each!(|at| exp(gains[at] - top)) });
        let total: f32 = weights.iter().sum();
        let (mut source, mut passed) = (0, weights[0]);
        let sources: [usize; PARTICLES] = std::array::from_fn(|at| {
            while passed < (at as f32 + offset as f32) / PARTICLES as f32 * total
                && source + 1 < PARTICLES
            {
                source += 1;
                passed += weights[source];
            }
            source
        });
        self.ln_density = *ln_density;
        for column in self.columns() {
            *column = sources.map(|source| column[source]);
        }
    }

    #[inline(always)]
    fn columns(&mut self) -> [&mut Column; 5] {
        let Parameters { shape, height, roughness, ln_scale } = &mut self.parameters;
        [shape, height, roughness, ln_scale, &mut self.ln_density]
    }

    fn try_move(&mut self, target: &Target, (kind, pivots): (Move, f64), random: Stream) {
        let pick = random.uniform(0) / pivots * target.pivots.len() as f64;
        let pivot = target.pivots.get(pick as usize).copied().filter(|_| is_on("pivots"));
        let (parameters, odds) =
            vectorized!(|| propose(&self.parameters, target, kind, pivot, random));
        let mut new = Self { ln_density: target.ln_density(&parameters), parameters };
        vectorized!(|| {
            let draws = uniforms(random, 8);
            let gains = each!(|at| {
                let gain =
                    new.ln_density[at] - self.ln_density[at] + ln(max(odds[at], 1e-30) / draws[at]);
                if odds[at] > 1e-30 { gain } else { -1.0 }
            });
            for (own, new) in self.columns().into_iter().zip(new.columns()) {
                *own = each!(|at| if gains[at] > 0.0 { new[at] } else { own[at] });
            }
        });
    }
}

/// New parameters, and the odds of proposing the way back over the way there, or 0 if impossible.
#[inline(always)]
fn propose(
    old: &Parameters,
    target: &Target,
    kind: Move,
    pivot: Option<f32>,
    random: Stream,
) -> (Parameters, Column) {
    let (prior, first, second) = (target.prior, uniforms(random, 5), uniforms(random, 6));
    let (column, size, depth) = match kind {
        Move::Shape => (&old.shape, STEPS[0], 0.5 * target.depth),
        Move::Height => (&old.height, STEPS[1], 0.5 * target.depth),
        _ => (&old.ln_scale, STEPS[2], target.depth),
    };
    let stepped =
        each!(|at| column[at]
            + size * (2.0 * first[at] - 1.0) * exp(-depth * second[at] * second[at]));
    let mut new = match kind {
        Move::Redraw => draw(prior, random),
        Move::Shape => Parameters { shape: stepped, ..*old },
        Move::Height => Parameters { height: stepped, ..*old },
        Move::Scale => Parameters { ln_scale: stepped, ..*old },
        Move::NewShape => Parameters { shape: first, ..*old },
        Move::NewHeight => Parameters { height: first, ..*old },
        Move::NewRoughness => Parameters { roughness: first, ..*old },
    };
    let is_redrawn = matches!(kind, Move::Redraw);
    let mut odds = each!(|at| {
        let ratio = prior.scale_density(old.ln_scale[at]) / prior.scale_density(new.ln_scale[at]);
        if is_redrawn { ratio } else { 1.0 }
    });
    if let Some(pivot) = pivot {
        // Only the height can make up for a new scale. A redrawn curve may use either, which is
        // the move between a ramp that is short of its top and one that has levelled off lower.
        let by_height = if is_redrawn { 0.5 } else { f32::from(matches!(kind, Move::Scale)) };
        let (before, after) = (Shapes::new(old), Shapes::new(&new));
        let mut possible = [0.0; PARTICLES];
        for at in 0..PARTICLES {
            let rate = before.chances(at, pivot).0;
            let (ln_scale, has_scale) = after.scale_for(at, pivot, rate);
            let (height, has_height) = after.height_for(at, pivot, rate);
            let lifts = second[at] < by_height;
            new.height[at] = if lifts { height } else { new.height[at] };
            new.ln_scale[at] = if lifts { new.ln_scale[at] } else { ln_scale };
            possible[at] = f32::from((lifts & has_height) | (!lifts & has_scale));
        }

        let drawn_from = is_redrawn.then_some(prior);
        let back = proposal_density(&before, pivot, by_height, drawn_from);
        let there = proposal_density(&Shapes::new(&new), pivot, by_height, drawn_from);
        odds = each!(|at| possible[at] * min(back[at] / max(there[at], 1e-20), 1e20));
    }
    let odds = each!(|at| {
        let is_within = (min(new.shape[at], new.height[at]) > 0.0)
            & (max(new.shape[at], new.height[at]) < 1.0)
            & ((new.ln_scale[at] - prior.median_ln_scale).abs() < 45.0);
        if is_within { odds[at] } else { 0.0 }
    });
    (new, odds)
}

/// How likely a move that keeps the rate at `pivot` is to end at each curve, but for a constant.
#[inline(always)]
fn proposal_density(
    shapes: &Shapes,
    pivot: f32,
    by_height: f32,
    drawn_from: Option<&Prior>,
) -> Column {
    let (mut with_scale, mut with_height) = ([0.0; PARTICLES], [0.0; PARTICLES]);
    for at in 0..PARTICLES {
        (with_scale[at], with_height[at]) = shapes.slopes(at, pivot);
    }
    if let Some(prior) = drawn_from {
        with_height = each!(|at| with_height[at] * prior.scale_density(shapes.ln_scale[at]));
    }
    each!(|at| (1.0 - by_height) * with_scale[at] + by_height * with_height[at])
}

#[inline(always)]
fn draw(prior: &Prior, random: Stream) -> Parameters {
    let scales = uniforms(random, 4);
    Parameters {
        shape: uniforms(random, 1),
        height: uniforms(random, 2),
        roughness: uniforms(random, 3),
        ln_scale: each!(|at| prior.ln_scale_at(scales[at])),
    }
}

/// A number strictly between 0 and 1 for each particle, by the finalizer of MurmurHash3.
#[inline(always)]
fn uniforms(random: Stream, position: u64) -> Column {
    let key = (random.bits(position) >> 32) as u32;
    each!(|at| {
        let z = key.wrapping_add((at as u32).wrapping_mul(0x9e37_79b9));
        let z = (z ^ (z >> 16)).wrapping_mul(0x85eb_ca6b);
        let z = (z ^ (z >> 13)).wrapping_mul(0xc2b2_ae35);
        f32::from_bits(z >> 9 | 1 | 1f32.to_bits()) - 1.0
    })
}
