//! What the vector path knows of a simulated job, with a job in each lane.

use super::environment::{Jobs, Other, multiplier, successes};
use crate::lanes::{Lanes, Mask};
use crate::model::{Chance, Cutoff, Response, Segment};

// The cells of a job's terms.
const INVERSE: usize = 0;
pub const MULTIPLIER: usize = 1;
pub const WEIGHT: usize = 2;
/// From here on, only where some job has a response: its chance with nothing, and the segment on
/// which its last amount lay. Amounts move slowly, so that spares nearly every search.
pub const FREE: usize = 3;
const FROM: usize = 4;
pub const TO: usize = 5;
const LOW: usize = 6;
const RISE: usize = 7;
/// Where the segment stops serving. The last that rises serves beyond its end, as amounts often
/// hover about a cut-off.
const UNTIL: usize = 8;

/// The number of cells where no job has a response, and where some do.
pub const STRAIGHT: usize = FREE;
pub const CURVED: usize = UNTIL + 1;

pub const fn cells(curved: bool) -> usize {
    if curved { CURVED } else { STRAIGHT }
}

/// The job, if it is outside the cut-off model.
#[inline]
pub fn other(jobs: &Jobs, job: usize) -> Option<&Other> {
    let place = match jobs.others.len() {
        all if all == jobs.count => job,
        _ => jobs.others.binary_search_by_key(&job, |other| other.job).ok()?,
    };
    jobs.others.get(place)
}

/// The response of a job in a state, if it has one.
#[inline]
pub fn response(jobs: &Jobs, job: usize, state: usize) -> Option<&Response> {
    other(jobs, job)?.markov.states.get(state)
}

/// Writes the terms of a job in a state, for one run. `job` may be in the padding.
pub fn write(jobs: &Jobs, (seed, run): (u64, u64), job: usize, state: usize, terms: &mut [f64]) {
    terms[INVERSE] = jobs.rates[job];
    terms[MULTIPLIER] = multiplier(seed, run, job);
    terms[WEIGHT] = jobs.weights.get(job).copied().unwrap_or(1.0);
    if terms.len() >= CURVED {
        let never = [0.0, f64::INFINITY, 0.0, 0.0, f64::INFINITY];
        let first = response(jobs, job, state).map_or(never, |response| segment(response, 0.0));
        terms[FROM..].copy_from_slice(&first);
        terms[FREE] = terms[LOW];
    }
}

/// The cells from `FROM` on.
#[inline(always)]
fn segment(response: &Response, amount: f64) -> [f64; CURVED - FROM] {
    let Segment { from, to, low, rise } = response.segment(amount);
    let end = response.amounts().last().zip(response.rates().last());
    let until = if end == Some((&to, &(low + rise))) { f64::INFINITY } else { to };
    [from, to, low, rise, until]
}

/// Moves each job to the segment that holds its amount. `response` gives that of a lane's job.
#[inline(always)]
pub fn seek<'a, V: Lanes>(
    terms: &mut [V],
    amount: V,
    mut response: impl FnMut(usize) -> Option<&'a Response>,
) {
    let terms = &mut terms[..CURVED];
    let mut lanes = (amount.positive() & (amount.lt(terms[FROM]) | terms[UNTIL].le(amount))).bits();
    while lanes != 0 {
        let lane = lanes.trailing_zeros() as usize % V::WIDTH;
        lanes &= lanes - 1;
        if let Some(response) = response(lane) {
            let values = segment(response, amount.lane(lane));
            for (cell, value) in terms[FROM..].iter_mut().zip(values) {
                *cell.lane_mut(lane) = value;
            }
        }
    }
}

/// Each job's chance, and how much of it the amount adds. Both are 0 where the amount is.
#[inline(always)]
pub fn chance<V: Lanes>(terms: &[V], amount: V) -> (V, V) {
    let chance = Cutoff { inverse: terms[INVERSE] }.chance(amount);
    if terms.len() < CURVED {
        return (chance, chance);
    }
    // A job has either a cut-off or a response, and the other adds exactly 0.
    let chance = (chance + on_segment(terms, amount)).only(amount.positive());
    (chance, (chance - terms[FREE]).only(amount.positive()))
}

#[inline(always)]
fn on_segment<V: Lanes>(terms: &[V], amount: V) -> V {
    let segment = Segment { from: terms[FROM], to: terms[TO], low: terms[LOW], rise: terms[RISE] };
    segment.chance(amount.min(segment.to))
}

/// Whether the response is that of a cut-off, which is then the `TO` of its first segment.
pub fn is_cutoff(response: &Response) -> bool {
    response.rates() == [0.0] || (response.rates() == [0.0, 1.0] && response.amounts()[1] > 0.0)
}

/// [`chance`] where each job that has a response has that of `cutoff`.
#[inline(always)]
pub fn cutoff_chance<V: Lanes>(terms: &[V], cutoff: V, amount: V) -> V {
    Cutoff { inverse: terms[INVERSE] }.chance(amount) + amount.min(cutoff) / cutoff
}

/// Who succeeds, and what each job's amount earns before [`Jobs::reward`] rounds it.
#[inline(always)]
pub fn play<V: Lanes>(terms: &[V], draw: V, amount: V) -> (V, V) {
    let (chance, gain) = chance(terms, amount);
    (successes(draw, terms[MULTIPLIER], chance), gain * terms[WEIGHT])
}

/// Whether all jobs have the same value, and responses that give no chance with nothing.
pub fn are_bare(jobs: &Jobs) -> bool {
    let is_bare = |job| response(jobs, job, 0).is_some_and(|own| own.rates()[0] == 0.0);
    jobs.weights.is_empty() && (0..jobs.count).all(is_bare)
}

/// [`play`] for jobs that [`are_bare`], without the terms that would change nothing.
#[inline(always)]
pub fn play_bare<V: Lanes>(terms: &[V], draw: V, amount: V) -> (V, V) {
    let chance = on_segment(terms, amount).only(amount.positive());
    (successes(draw, terms[MULTIPLIER], chance), chance)
}
