//! The greedy fill of a panel, whose jobs stay in job order.

use super::{Fill, Manner, charge, per_margin, spread, toss, under_load};
use crate::engine::Shape;
use crate::lanes::{Lanes, Mask};

/// What a vector of jobs asks for in one step, and what it gets.
#[derive(Clone, Copy)]
pub struct Request<V> {
    /// The rule's rank times the price.
    pub rank: V,
    pub want: V,
    pub fallback: V,
    /// What the want would take from the budget.
    cost: V,
    pub amount: V,
}

/// The requests of a panel, and their fill. This is compiled once for all policies.
pub struct Requests<V> {
    pub vectors: Vec<Request<V>>,
    /// [`per_margin`] of the last fill.
    pub per_margin: V,
    manner: Manner,
    /// For a panel with a job in each lane.
    row: Option<Fill>,
}

impl<V: Lanes> Requests<V> {
    pub fn new(zero: V, shape: Shape, manner: Manner) -> Self {
        let request = Request { rank: zero, want: zero, fallback: zero, cost: zero, amount: zero };
        let row = shape.is_row().then(|| Fill::new(shape.jobs));
        Self { vectors: vec![request; shape.vectors::<V>()], per_margin: zero, manner, row }
    }

    /// Sets the amounts, and uses the wants up. `loads` has the relative loads, or is empty.
    /// Fallbacks count only if there are `coins` to toss.
    #[inline(never)]
    pub fn fill(&mut self, loads: &[V], coins: Option<&mut V>) {
        let Self { vectors, per_margin, manner, row } = self;
        per_margin.enter(
            #[inline(always)]
            || {
                for (request, &load) in vectors.iter_mut().zip(loads) {
                    request.want = under_load(request.want, load, *manner);
                    request.fallback = request.fallback * load;
                }
                *per_margin = match row {
                    Some(fill) => fill_jobs(vectors, fill, manner.spreads, coins),
                    None => fill_runs(vectors, manner.spreads, coins),
                };
            },
        );
    }
}

/// Sets the amounts of a job in each request and a run in each lane, and gives [`per_margin`].
///
/// It compares every two jobs. That takes no branch and moves no job, so up to a few dozen jobs it
/// is quicker than sorting.
#[inline(always)]
fn fill_runs<V: Lanes>(requests: &mut [Request<V>], spreads: bool, mut coins: Option<&mut V>) -> V {
    let left = loop {
        let left = offer_what_is_left(requests);
        let Some(coins) = &mut coins else { break left };
        if !fall_back(requests, coins) {
            break left;
        }
    };
    let mut last = left.splat(f64::MIN);
    for Request { rank, want, amount, .. } in &mut *requests {
        last = last.max(V::select(amount.positive(), *rank, left.splat(f64::MIN)));
        *amount = want.min(amount.at_least(0.0));
    }
    if spreads && left.positive().any() {
        for Request { amount, .. } in requests {
            *amount = spread(*amount, left);
        }
    }
    per_margin(V::select(left.positive(), left.splat(f64::MAX), last))
}

/// Sets each amount to the budget less what the jobs of lower rank want, which may be negative.
/// Gives what is left after them all.
#[inline(always)]
fn offer_what_is_left<V: Lanes>(requests: &mut [Request<V>]) -> V {
    let one = requests[0].rank.splat(1.0);
    let mut left = one;
    for job in 0..requests.len() {
        let (earlier, own) = requests.split_at_mut(job);
        let (rank, cost, mut offer) = (own[0].rank, charge(own[0].want.min(one)), one);
        for other in earlier {
            let goes_first = other.rank.le(rank);
            offer = offer - other.cost.only(goes_first);
            other.amount = other.amount - cost.only(!goes_first);
        }
        (own[0].cost, own[0].amount, left) = (cost, offer, left - cost);
    }
    left.at_least(0.0)
}

/// Tosses for the job at which the budget runs out, and lowers its want to what it takes. Returns
/// whether that leaves anything for later jobs.
#[inline(always)]
fn fall_back<V: Lanes>(requests: &mut [Request<V>], coins: &mut V) -> bool {
    let mut leaves = false;
    for Request { want, fallback, amount: offer, .. } in requests {
        let taken = toss(*want, *fallback, *offer, coins);
        leaves |= taken.lt(want.min(*offer)).any();
        *want = V::select(offer.positive(), taken, *want);
    }
    leaves
}

/// As [`fill_runs`], for one run with a job in each lane. The prices of `fill` must all be 1.
#[inline(always)]
fn fill_jobs<V: Lanes>(
    requests: &mut [Request<V>],
    fill: &mut Fill,
    spreads: bool,
    coins: Option<&mut V>,
) -> V {
    let zero = requests[0].rank.splat(0.0);
    for (request, first) in requests.iter().zip((0..).step_by(V::WIDTH)) {
        request.rank.store(&mut fill.ranks[first..]);
        request.want.store(&mut fill.wants[first..]);
        request.fallback.store(&mut fill.fallbacks[first..]);
    }
    fill.run_lanes(zero, spreads, coins.map(|coins| *coins.lane_mut(0)));
    for (request, amounts) in requests.iter_mut().zip(fill.amounts.chunks_exact(V::WIDTH)) {
        request.amount = zero.load(amounts);
    }
    zero.splat(per_margin(fill.margin))
}
