//! Plays instructions on tiles of jobs. A tile fills eight of the CPU's vector registers, which are
//! the accumulator, so one dispatch serves dozens of jobs and most results never go to memory.

use super::compile::{Place, SPARE, Stage};
use super::program::Operation::{self, *};
use crate::lanes::{Lanes, Mask, total};

/// The values of a lane type in a tile. A lone run goes a job at a time.
pub const fn tile<V: Lanes>() -> usize {
    if V::WIDTH == 1 { 1 } else { 8 / V::VECTORS }
}

/// `memory` has a tile for each cell, and then the columns of each tile of jobs, which begin so many
/// tiles in as the `starts` say.
#[inline(never)]
pub fn play<V: Lanes>(stage: &Stage, memory: &mut [V], starts: impl Iterator<Item = usize>) {
    memory[0].enter(
        #[inline(always)]
        || {
            for start in starts {
                if const { tile::<V>() == 1 } {
                    play_tile::<V, 1>(stage, memory.as_chunks_mut().0, start);
                } else if const { tile::<V>() == 2 } {
                    play_tile::<V, 2>(stage, memory.as_chunks_mut().0, start);
                } else {
                    play_tile::<V, 4>(stage, memory.as_chunks_mut().0, start);
                }
            }
        },
    );
}

#[inline(always)]
fn play_tile<V: Lanes, const N: usize>(stage: &Stage, tiles: &mut [[V; N]], start: usize) {
    let at = |place: Place| (place.number + (start as u32 & place.tiled)) as usize;
    let (mask, one) = (start + stage.mask.unwrap_or(0), tiles[0][0].splat(1.0));
    let mut keeps_some = false;
    if stage.mask.is_some() {
        let (mut least, mut most) = (tiles[mask][0], tiles[mask][0]);
        for own in 1..N {
            (least, most) = (least.min(tiles[mask][own]), most.max(tiles[mask][own]));
        }
        keeps_some = (!least.positive()).any();
        if keeps_some && !most.positive().any() {
            return;
        }
    }
    let mut held = [one; N];
    for instruction in &stage.instructions {
        let second = at(instruction.1);
        assert!(second < tiles.len());
        // Sets the accumulator from itself, the second operand, and any third.
        macro_rules! each {
            (|$a:pat_param, $b:pat_param $(, $c:ident)?| $value:expr) => {
                for own in 0..N {
                    let ($a, $b) = (held[own], tiles[second][own]);
                    $(let $c = tiles[at(instruction.2)][own];)?
                    held[own] = $value;
                }
            };
        }
        match instruction.0 {
            Load => held = tiles[second],
            Keep if keeps_some => {
                for own in 0..N {
                    let lanes = tiles[mask][own].positive();
                    // A select would compile to a masked store, which is slow on AMD.
                    V::swap(lanes, &mut { held[own] }, &mut tiles[second][own]);
                }
            }
            Store | Keep => tiles[second] = held,
            Add => each!(|a, b| a + b),
            Subtract => each!(|a, b| a - b),
            SubtractFrom => each!(|a, b| b - a),
            Multiply => each!(|a, b| a * b),
            Divide => each!(|a, b| a / b),
            DivideInto => each!(|a, b| b / a),
            Minimum => each!(|a, b| total::minimum(a, b)),
            Maximum => each!(|a, b| total::maximum(a, b)),
            Less => each!(|a, b| one.only(a.lt(b))),
            LessEqual => each!(|a, b| one.only(a.le(b))),
            Greater => each!(|a, b| one.only(b.lt(a))),
            GreaterEqual => each!(|a, b| one.only(b.le(a))),
            Equal => each!(|a, b| one.only(total::equal(a, b))),
            Where => each!(|a, b, c| V::select(a.positive(), b, c)),
            Otherwise => each!(|a, b, c| V::select(c.positive(), b, a)),
            Square => each!(|a, _| a * a),
            Absolute => each!(|a, _| a.abs()),
            Sqrt => each!(|a, _| a.sqrt()),
            function @ (Floor | Exp | Log | Log1p | Power | Remainder | FloorDivide) => {
                tiles[SPARE] = held;
                call(function, stage.is_shared, tiles, second);
                held = tiles[SPARE];
            }
        }
    }
}

/// Applies a function to the spare cell. Inlined, it would push the accumulator out of registers.
#[inline(never)]
fn call<V: Lanes, const N: usize>(
    function: Operation,
    rounds_best: bool,
    tiles: &mut [[V; N]],
    second: usize,
) {
    tiles[0][0].enter(
        #[inline(always)]
        || {
            macro_rules! each {
                (|$a:ident, $b:pat_param| $value:expr) => {
                    for own in 0..N {
                        let ($a, $b) = (tiles[SPARE][own], tiles[second][own]);
                        tiles[SPARE][own] = $value;
                    }
                };
            }
            match (function, rounds_best) {
                (Log, false) => each!(|a, _| total::ln(a)),
                (Exp, false) => each!(|a, _| total::exp(a)),
                (Power, false) => each!(|a, b| total::power(a, b)),
                (Log, true) => each!(|a, b| by_lane(a, b, |a, _| libm::log(a))),
                (Exp, true) => each!(|a, b| by_lane(a, b, |a, _| libm::exp(a))),
                (Power, true) => each!(|a, b| by_lane(a, b, libm::pow)),
                (Log1p, _) => each!(|a, _| total::ln_1p(a)),
                (Remainder, _) => each!(|a, b| by_lane(a, b, |a, b| total::divide(a, b).1)),
                (FloorDivide, _) => each!(|a, b| by_lane(a, b, |a, b| total::divide(a, b).0)),
                _ => each!(|a, _| total::floor(a)),
            }
        },
    );
}

#[inline(never)]
fn by_lane<V: Lanes>(mut a: V, mut b: V, function: fn(f64, f64) -> f64) -> V {
    (0..V::WIDTH).for_each(|own| *a.lane_mut(own) = function(*a.lane_mut(own), *b.lane_mut(own)));
    a
}
