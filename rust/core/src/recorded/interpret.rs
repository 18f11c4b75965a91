//! Plays instructions on tiles of jobs. A tile fills eight of the CPU's vector registers, which are
//! the accumulator, so one dispatch serves dozens of jobs and most results never go to memory.

use super::compile::{Place, SPARE, Stage};
use super::program::Operation::{self, *};
use crate::lanes::{Lanes, Mask, ln, total};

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
    let (one, mut mask) = (tiles[0][0].splat(1.0), stage.mask.map(|column| start + column));
    if let Some(own) = mask.map(|mask| &tiles[mask]) {
        let (mut least, mut most) = (own[0], own[0]);
        for &value in &own[1..] {
            (least, most) = (least.min(value), most.max(value));
        }
        if !(!least.positive()).any() {
            mask = None;
        } else if !most.positive().any() {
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
            Store => tiles[second] = held,
            StoreAndLoad => {
                tiles[second] = held;
                held = tiles[at(instruction.2)];
            }
            Keep => keep(tiles, second, mask, held),
            KeepAndLoad => {
                keep(tiles, second, mask, held);
                held = tiles[at(instruction.2)];
            }
            Log if !stage.is_shared && total::are_normal(&held) => each!(|a, _| ln(a)),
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

/// Stores in the lanes where the tile `mask` is positive, or in all.
#[inline(always)]
fn keep<V: Lanes, const N: usize>(
    tiles: &mut [[V; N]],
    target: usize,
    mask: Option<usize>,
    mut held: [V; N],
) {
    let Some(mask) = mask else { return tiles[target] = held };
    for (own, new) in held.iter_mut().enumerate() {
        // A select would compile to a masked store, which is slow on AMD.
        V::swap(tiles[mask][own].positive(), new, &mut tiles[target][own]);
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
