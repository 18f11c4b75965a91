//! The greedy fill of a block, with a run in each lane.

use super::{Balance, charge, toss};
use crate::engine::{Order, Slotted};
use crate::lanes::{Lanes, Mask};

/// The sorted slots ahead of the margin. With fewer, a loose job would often fall behind it.
const fn clearance(jobs: usize) -> usize {
    3 + jobs / 32
}

/// Sets the amounts and the head, after ranks have changed in the head and perhaps in the tail.
/// Fallbacks count only if `RANDOM`. Unless `MANY`, all served jobs stay sorted, which is quicker
/// for a few. A block must keep to one choice.
#[inline(always)]
pub(crate) fn fill_lanes<V: Lanes, S: Slotted<V>, const RANDOM: bool, const MANY: bool>(
    order: &mut Order<V>,
    states: &mut S,
    mut tail_changed: bool,
    coins: V,
) -> Balance<V> {
    loop {
        order.repair(states, std::mem::take(&mut tail_changed));
        match attempt::<V, S, RANDOM, MANY>(order, states, coins) {
            Some(balance) => return balance,
            None => order.tighten(states),
        }
    }
}

/// It fails if some loose job may not be due all that it wants.
#[inline(always)]
fn attempt<V: Lanes, S: Slotted<V>, const RANDOM: bool, const MANY: bool>(
    order: &mut Order<V>,
    states: &mut S,
    mut coins: V,
) -> Option<Balance<V>> {
    let jobs = order.slots.len();
    let (loose, never) = (if MANY { order.loose } else { 0 }, coins.splat(f64::MAX));
    let (mut left, mut last_loose) = (coins.splat(1.0), -never);
    if loose > 0 {
        states.offer(
            &mut order.slots[..loose],
            #[inline(always)]
            |slot, want| {
                slot.amount = want;
                (left, last_loose) = (left - charge(want), last_loose.max(slot.rank));
            },
        );
        if (!left.positive()).any() {
            return None;
        }
    }
    // The first rank that the budget does not cover with some to spare, and the slots that come
    // before it in every lane.
    let (mut first_short, mut covered) = (never, loose);
    let (mut served, mut balance) = (loose, Balance::new(left));
    loop {
        let (slot, (want, fallback)) = (&mut order.slots[served], states.asks(served));
        if RANDOM {
            let short = balance.left.le(charge(want));
            first_short = first_short.min(V::select(short, slot.rank, never));
        }
        slot.amount = match RANDOM {
            true => toss(want, fallback, balance.left, &mut coins),
            false => want.min(balance.left),
        };
        balance.pay(slot.rank, slot.amount);
        let short = if RANDOM { first_short.lt(never) } else { !balance.left.positive() };
        covered += usize::from(!short.any());
        served += 1;
        if served == jobs || !balance.left.positive().any() {
            break;
        }
        if served == order.head {
            order.grow(states);
        }
    }
    let first_short = if RANDOM { first_short } else { balance.margin() };
    if loose > 0 && first_short.le(last_loose).any() {
        return None;
    }
    order.shrink(served);
    // A job that ties with the margin stays sorted, or the next step would have to fetch it back.
    while MANY
        && order.loose + clearance(jobs) < covered
        && !first_short.le(order.slots[order.loose].rank).any()
    {
        order.loose += 1;
    }
    Some(balance)
}
