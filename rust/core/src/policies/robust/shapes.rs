//! The smooth curves that a job's response is expected to lie near, and their prior.
//!
//! A curve rises to its height as a function of u = (amount / scale)^power. One straight ramp of
//! height 1 is the cut-off model. Its *roughness* says how far the response may stray from it.

use serde::{Deserialize, Serialize};

use crate::lanes::single::{exp, ln, max, min};

pub const PARTICLES: usize = 32;
/// One number a particle.
pub type Column = [f32; PARTICLES];

/// A column, from an expression for one particle. The loop compiles to vector instructions.
macro_rules! each {
    (|$at:ident| $cell:expr $(,)?) => {{
        let mut column = [0.0; $crate::policies::robust::shapes::PARTICLES];
        for ($at, cell) in column.iter_mut().enumerate() {
            *cell = $cell;
        }
        column
    }};
}
pub(super) use each;

/// How a curve levels off.
#[derive(Clone, Copy, PartialEq)]
enum Bend {
    /// min(1, u), to a height of exactly 1.
    Cutoff,
    /// min(1, u)
    Sharp,
    /// v / (1 + v) with v = u + `QUICK` u², which is close to 1 - exp(-u).
    Quick,
    /// u / (1 + u)
    Slow,
}
const QUICK: f32 = 0.8;

/// The kinds of curve: prior mass, bend, and the range of the power.
const KINDS: [(f32, Bend, f32, f32); 10] = [
    (0.01, Bend::Sharp, 0.001, 0.03), // succeeds with next to nothing
    (0.12, Bend::Slow, 0.25, 0.6),    // a long tail, as of run times
    (0.06, Bend::Slow, 0.6, 1.5),
    (0.05, Bend::Quick, 1.0, 1.0),
    (0.43, Bend::Cutoff, 1.0, 1.0),
    (0.17, Bend::Sharp, 1.0, 1.0),
    (0.01, Bend::Sharp, 0.3, 3.0),
    (0.04, Bend::Slow, 1.5, 4.0), // S-curves
    (0.04, Bend::Slow, 4.0, 20.0),
    (0.07, Bend::Sharp, 30.0, 3000.0), // a cliff
];
/// The prior mass of a height of 1. Other heights are 1 - w⁴ for a uniform w, so that 1% of stray
/// failures is about as likely as 10%.
const FULL_HEIGHT: f32 = 0.25;
/// The prior mass of no roughness, for a soft and a sharp bend. The rest is spread as a fourth power
/// up to the most.
const SMOOTH: f32 = 0.3;
const SHARP_SMOOTH: f32 = 0.7;
const MOST_ROUGHNESS: f32 = 0.5;
/// The prior of ln scale is Student's t with two degrees of freedom and this width. Its tails are
/// heavy, as a need may be a millionth of the budget.
const SCALE_WIDTH: f32 = 1.6;

/// The ranges into which each of the first three parameters is divided for pooling.
pub const CLASSES: usize = KINDS.len();

/// A particle is a curve. Its first three parameters are quantiles of their priors, from 0 to 1.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    pub shape: Column,
    pub height: Column,
    pub roughness: Column,
    pub ln_scale: Column,
}

/// The prior of one job: the fixed one, tilted toward what the other jobs have shown.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Prior {
    pub median_ln_scale: f32,
    /// The factor on the mass of each class of shape, height and roughness.
    pub tilts: [[f32; CLASSES]; 3],
}

/// The quantile at which each class of shape, height and roughness starts.
pub const STARTS: [[f32; CLASSES + 1]; 3] = {
    let (mut shapes, mut kind) = ([0.0; CLASSES + 1], 0);
    while kind < CLASSES {
        (shapes[kind + 1], kind) = (shapes[kind] + KINDS[kind].0, kind + 1);
    }
    let heights = [0.0, FULL_HEIGHT, 0.42, 0.55, 0.7, 0.85, 1.0, 1.0, 1.0, 1.0, 1.0];
    [shapes, heights, [0.0, SMOOTH, 0.55, 0.75, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]]
};

impl Parameters {
    fn quantiles(&self) -> [&Column; 3] {
        [&self.shape, &self.height, &self.roughness]
    }

    /// The share of the particles in each class, over its mass in the fixed prior.
    pub fn tilts(&self) -> [[f32; CLASSES]; 3] {
        std::array::from_fn(|parameter| {
            std::array::from_fn(|class| {
                let (start, end) = (STARTS[parameter][class], STARTS[parameter][class + 1]);
                let within = self.quantiles()[parameter].iter().filter(|&&q| start <= q && q < end);
                within.count() as f32 / PARTICLES as f32 / max(end - start, 1e-6)
            })
        })
    }

    pub fn is_valid(&self) -> bool {
        self.quantiles().iter().all(|own| own.iter().all(|quantile| (0.0..=1.0).contains(quantile)))
            && self.ln_scale.iter().all(|ln_scale| ln_scale.abs() < 1e3)
    }
}

impl Prior {
    #[inline(always)]
    pub fn scale_density(&self, ln_scale: f32) -> f32 {
        let t = (ln_scale - self.median_ln_scale) * (1.0 / SCALE_WIDTH);
        let square = t.mul_add(t, 2.0);
        1.0 / (square * square.sqrt() * SCALE_WIDTH)
    }

    #[inline(always)]
    pub fn ln_scale_at(&self, quantile: f32) -> f32 {
        let t = (2.0 * quantile - 1.0) / (2.0 * quantile * (1.0 - quantile)).sqrt();
        self.median_ln_scale + max(min(SCALE_WIDTH * t, 100.0), -100.0)
    }

    #[inline(always)]
    pub fn ln_density(&self, parameters: &Parameters) -> Column {
        let mut density = each!(|at| self.scale_density(parameters.ln_scale[at]));
        for ((quantiles, starts), tilts) in
            parameters.quantiles().into_iter().zip(STARTS).zip(&self.tilts)
        {
            let mut tilt = [tilts[0]; PARTICLES];
            for (&start, &own) in starts.iter().zip(tilts).skip(1).filter(|own| *own.0 < 1.0) {
                tilt = each!(|at| if quantiles[at] >= start { own } else { tilt[at] });
            }
            density = each!(|at| density[at] * tilt[at]);
        }
        each!(|at| ln(density[at]))
    }
}

/// The particles, in the form in which they are evaluated.
pub struct Shapes {
    pub power: Column,
    pub ln_scale: Column,
    /// 1 - height.
    shortfall: Column,
    /// The factor on u² of a soft bend; `SHARP` for a sharp one; or `FIXED` for the cut-off model.
    bend: Column,
    pub roughness: Column,
}
const SHARP: f32 = -1.0;
const FIXED: f32 = -2.0;

impl Shapes {
    #[inline(always)]
    pub fn new(parameters: &Parameters) -> Self {
        let Parameters { shape, height, roughness, ln_scale } = parameters;
        let (mut ln_power, mut bend) = ([0.0; PARTICLES], [0.0; PARTICLES]);
        for ((mass, own, low, high), start) in KINDS.into_iter().zip(STARTS[0]) {
            let own = match own {
                Bend::Cutoff => FIXED,
                Bend::Sharp => SHARP,
                Bend::Quick => QUICK,
                Bend::Slow => 0.0,
            };
            let (ln_low, slope) = (ln(low), ln(high / low) / mass);
            for at in 0..PARTICLES {
                let within = shape[at] >= start;
                ln_power[at] =
                    if within { ln_low + slope * (shape[at] - start) } else { ln_power[at] };
                bend[at] = if within { own } else { bend[at] };
            }
        }
        let smooth = |at: usize| if bend[at] < 0.0 { SHARP_SMOOTH } else { SMOOTH };
        let fourth = |quantile: f32, start: f32, at: usize| {
            let w = max(quantile - start, 0.0) * (1.0 / (1.0 - start));
            if bend[at] == FIXED { 0.0 } else { (w * w) * (w * w) }
        };
        Self {
            power: each!(|at| exp(ln_power[at])),
            ln_scale: *ln_scale,
            shortfall: each!(|at| fourth(height[at], FULL_HEIGHT, at)),
            roughness: each!(|at| MOST_ROUGHNESS * fourth(roughness[at], smooth(at), at)),
            bend,
        }
    }

    #[inline(always)]
    pub fn is_sharp(&self, at: usize) -> bool {
        self.bend[at] < 0.0
    }

    #[inline(always)]
    pub fn is_cutoff(&self, at: usize) -> bool {
        self.bend[at] == FIXED
    }

    /// u, the part of its height that the curve has risen, and 1 less that.
    #[inline(always)]
    fn risen(&self, at: usize, ln_amount: f32) -> (f32, f32, f32) {
        let u = exp(self.power[at] * (ln_amount - self.ln_scale[at]));
        let v = u * u.mul_add(max(self.bend[at], 0.0), 1.0);
        let rest = 1.0 / (1.0 + v);
        let is_sharp = self.is_sharp(at);
        (
            u,
            if is_sharp { min(u, 1.0) } else { v * rest },
            if is_sharp { max(1.0 - u, 0.0) } else { rest },
        )
    }

    /// The chances of success and of failure. Each is exact where it is small.
    #[inline(always)]
    pub fn chances(&self, at: usize, ln_amount: f32) -> (f32, f32) {
        let ((_, risen, rest), height) = (self.risen(at, ln_amount), 1.0 - self.shortfall[at]);
        (height * risen, height.mul_add(rest, self.shortfall[at]))
    }

    /// How fast the rate falls with the scale, and with the quantile of the height.
    #[inline(always)]
    pub fn slopes(&self, at: usize, ln_amount: f32) -> (f32, f32) {
        let (u, risen, rest) = self.risen(at, ln_amount);
        let soft = u * rest * (1.0 + 2.0 * self.bend[at] * u) * rest;
        let slope = if !self.is_sharp(at) {
            soft
        } else if u < 1.0 {
            u
        } else {
            0.0
        };
        let (shortfall, square) = (self.shortfall[at], self.shortfall[at].sqrt());
        let by_height = risen * 4.0 * square * square.sqrt() / (1.0 - FULL_HEIGHT);
        ((1.0 - shortfall) * self.power[at] * slope, by_height)
    }

    /// The ln scale that gives the curve `rate` at an amount, and whether there is one.
    #[inline(always)]
    pub fn scale_for(&self, at: usize, ln_amount: f32, rate: f32) -> (f32, bool) {
        let wanted = rate / (1.0 - self.shortfall[at]);
        let risen = max(min(wanted, 1.0 - 1e-6), 1e-9);
        let v = risen / (1.0 - risen);
        let soft = 2.0 * v / (1.0 + (1.0 + 4.0 * max(self.bend[at], 0.0) * v).sqrt());
        let u = if self.is_sharp(at) { risen } else { soft };
        (ln_amount - ln(u) / self.power[at], risen == wanted)
    }

    /// The quantile of the height that does so, and whether there is one.
    #[inline(always)]
    pub fn height_for(&self, at: usize, ln_amount: f32, rate: f32) -> (f32, bool) {
        let shortfall = 1.0 - rate / self.risen(at, ln_amount).1;
        let quantile = FULL_HEIGHT + (1.0 - FULL_HEIGHT) * max(shortfall, 0.0).sqrt().sqrt();
        (quantile, (shortfall > 0.0) & !self.is_cutoff(at))
    }
}
