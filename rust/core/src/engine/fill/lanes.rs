//! The greedy fill of a block, with a run in each lane.

use super::{Balance, charge, toss};
use crate::engine::{Order, Rule};
use crate::lanes::{Lanes, Mask};

/// The sorted slots ahead of the margin. With fewer, a loose job would often fall behind it.
const fn clearance(jobs: usize) -> usize {
    3 + jobs / 32
}

/// Sets the amounts and the head, unless some loose job may not be due all that it wants. Jobs
/// become loose only if `MANY`.
#[inline(always)]
pub(in crate::engine) fn fill_lanes<R: Rule, V: Lanes, const MANY: bool>(
    order: &mut Order<V>,
    states: &mut Vec<R::Job<V>>,
    mut coins: V,
) -> Option<Balance<V>> {
    let (loose, never) = (if MANY { order.loose } else { 0 }, coins.splat(f64::MAX));
    let (mut left, mut last_loose) = (coins.splat(1.0), -never);
    if loose > 0 {
        for (slot, job) in order.slots[..loose].iter_mut().zip(&*states) {
            slot.amount = R::want(job);
            (left, last_loose) = (left - charge(slot.amount), last_loose.max(slot.rank));
        }
        if (!left.positive()).any() {
            return None;
        }
    }
    // The first rank that the budget does not cover with some to spare, and the slots that come
    // before it in every lane.
    let (mut first_short, mut covered) = (never, loose);
    let (mut served, mut balance) = (loose, Balance::new(left));
    loop {
        let (slot, job) = (&mut order.slots[served], &states[served]);
        if R::RANDOM {
            let short = balance.left.le(charge(R::want(job)));
            first_short = first_short.min(V::select(short, slot.rank, never));
        }
        slot.amount = match R::RANDOM {
            true => toss(R::want(job), R::fallback(job), balance.left, &mut coins),
            false => R::want(job).min(balance.left),
        };
        balance.pay(slot.rank, slot.amount);
        let short = if R::RANDOM { first_short.lt(never) } else { !balance.left.positive() };
        covered += usize::from(!short.any());
        served += 1;
        if served == states.len() || !balance.left.positive().any() {
            break;
        }
        if served == order.head {
            order.grow(states);
        }
    }
    let first_short = if R::RANDOM { first_short } else { balance.margin() };
    if loose > 0 && first_short.le(last_loose).any() {
        return None;
    }
    order.shrink(served);
    // A job that ties with the margin stays sorted, or the next step would have to fetch it back.
    while MANY
        && order.loose + clearance(states.len()) < covered
        && !first_short.le(order.slots[order.loose].rank).any()
    {
        order.loose += 1;
    }
    Some(balance)
}
