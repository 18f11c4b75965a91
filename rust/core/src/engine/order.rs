//! Keeps the jobs of each lane in order of rank, near where its budget runs out.
//!
//! Nothing here knows the rule, so it is compiled once for each lane type.

use std::ops::Range;

use crate::lanes::{Lanes, MAX_WIDTH, Mask, WHOLE};

/// With more jobs than this, a block outgrows the CPU's cache and rows are faster.
pub const MAX_BLOCK_JOBS: usize = 1024;

/// A tail of no more slots is quicker to sort with the head than to search.
const SHORT_TAIL: usize = 2;

/// One place in the order, in which each lane may hold a different job.
#[derive(Clone, Copy)]
pub struct Slot<V> {
    /// Valid in the served slots, from one `allocate` to the next.
    pub amount: V,
    /// The successes, and then what one pass of learning hands to the next.
    pub carry: V,
    /// The job's place in job order.
    pub index: V,
    /// The rule's rank times the price.
    pub(crate) rank: V,
    pub(crate) price: V,
}

impl<V: Copy> Slot<V> {
    /// Visits what moves with a job, in two slots at once.
    #[inline(always)]
    fn zip(&mut self, other: &mut Self, mut visit: impl FnMut(&mut V, &mut V)) {
        visit(&mut self.index, &mut other.index);
        visit(&mut self.rank, &mut other.rank);
        visit(&mut self.price, &mut other.price);
    }
}

/// What the rule knows of the job in each slot, which must move when the job does.
pub(crate) trait Slotted<V> {
    /// Visits each number of one slot beside that of another.
    fn zip(&mut self, slots: [usize; 2], visit: impl FnMut(&mut V, &mut V));
    /// The job's want and its fallback.
    fn asks(&self, slot: usize) -> (V, V);
    /// Visits each of the first slots with its job's want.
    #[inline(always)]
    fn offer(&self, slots: &mut [Slot<V>], mut visit: impl FnMut(&mut Slot<V>, V)) {
        for (place, slot) in slots.iter_mut().enumerate() {
            visit(slot, self.asks(place).0);
        }
    }
}

/// The moves of any [`Slotted`] jobs.
pub(super) trait States<V: Lanes> {
    /// Swaps a slot with the next, in the lanes where `lanes` is positive.
    fn swap_next(&mut self, slot: usize, lanes: &V);
    fn swap_lane(&mut self, slots: [usize; 2], lane: usize);
}

impl<V: Lanes, S: Slotted<V>> States<V> for S {
    fn swap_next(&mut self, slot: usize, lanes: &V) {
        lanes.enter(
            #[inline(always)]
            || {
                let lanes = lanes.positive();
                self.zip(
                    [slot, slot + 1],
                    #[inline(always)]
                    |a, b| V::swap(lanes, a, b),
                );
            },
        );
    }

    fn swap_lane(&mut self, slots: [usize; 2], lane: usize) {
        self.zip(slots, |a, b| swap_lane(a, b, lane));
    }
}

#[inline(always)]
fn swap_lane<V: Lanes>(a: &mut V, b: &mut V, lane: usize) {
    std::mem::swap(a.lane_mut(lane % V::WIDTH), b.lane_mut(lane % V::WIDTH));
}

/// Three stretches of slots:
///
/// - Before `loose` are jobs so far ahead of the margin that their order is of no account.
/// - From there to `head` they are sorted, and come before all of the tail.
/// - The tail is in no order. Jobs that wait there have nearly equal ranks and take turns at the
///   margin, so sorting them would carry one job past most of the others in nearly every step.
pub struct Order<V> {
    pub(crate) slots: Vec<Slot<V>>,
    /// Numbers of the caller's that move with the jobs, `cells` for each slot.
    payloads: Vec<V>,
    cells: usize,
    pub(super) loose: usize,
    pub(crate) head: usize,
    /// The first job of the tail, if there is a tail.
    next: Pick<V>,
}

/// One job in each lane, wherever it lies.
#[derive(Clone, Copy)]
struct Pick<V> {
    rank: V,
    /// Its index, plus its slot over `MAX_BLOCK_JOBS`.
    place: V,
}

const PER_SLOT: f64 = 1.0 / MAX_BLOCK_JOBS as f64;

#[inline(always)]
fn precedes<V: Lanes>((rank, index): (V, V), (other_rank, other_index): (V, V)) -> V::Mask {
    rank.lt(other_rank) | (rank.le(other_rank) & index.lt(other_index))
}

impl<V: Lanes> Order<V> {
    /// The jobs start in job order, each with a payload of so many `cells`. `start(lane, job,
    /// payload)` writes those, and gives the job's price. Set the ranks before the first fill.
    pub fn new(
        zero: V,
        (jobs, cells): (usize, usize),
        start: &dyn Fn(usize, usize, &mut [f64]) -> f64,
    ) -> Self {
        let slot = Slot { amount: zero, carry: zero, index: zero, rank: zero, price: zero };
        let (mut slots, mut payloads) = (vec![slot; jobs], vec![zero; jobs * cells]);
        let mut payload = vec![0.0; cells];
        for (job, slot) in slots.iter_mut().enumerate() {
            for lane in 0..V::WIDTH {
                *slot.index.lane_mut(lane) = job as f64;
                *slot.price.lane_mut(lane) = start(lane, job, &mut payload);
                let own = payloads[job * cells..].iter_mut().zip(&payload);
                own.for_each(|(cell, &value)| *cell.lane_mut(lane) = value);
            }
        }
        let next = Pick { rank: zero, place: zero };
        Self { slots, payloads, cells, loose: 0, head: jobs, next }
    }

    /// The slots that got anything, each with its payload of `CELLS`. The caller sets each `carry`
    /// to 1 or 0 successes, and to 0 where the amount is.
    #[inline(always)]
    pub fn served<const CELLS: usize>(
        &mut self,
    ) -> impl Iterator<Item = (&mut Slot<V>, &mut [V; CELLS])> {
        self.slots[..self.head].iter_mut().zip(self.payloads.as_chunks_mut().0)
    }

    #[inline(always)]
    pub(crate) fn head_mut(&mut self) -> &mut [Slot<V>] {
        &mut self.slots[..self.head]
    }

    #[inline(always)]
    fn key(&self, slot: usize) -> (V, V) {
        (self.slots[slot].rank, self.slots[slot].index)
    }

    /// Restores the order after ranks have changed in the head, and perhaps in the tail.
    #[inline(always)]
    pub(super) fn repair(&mut self, states: &mut dyn States<V>, tail_changed: bool) {
        if self.slots.len() - self.head <= SHORT_TAIL {
            self.head = self.slots.len();
        }
        let mut rank = self.key(self.loose).0;
        for slot in self.loose + 1..self.head {
            let before = std::mem::replace(&mut rank, self.key(slot).0);
            if rank.le(before).any() {
                return self.sort_from(states, slot, tail_changed);
            }
        }
        if self.head < self.slots.len() && (tail_changed || self.next.rank.le(rank).any()) {
            self.sort_from(states, self.head, tail_changed);
        }
    }

    #[inline(never)]
    fn sort_from(
        &mut self,
        states: &mut dyn States<V>,
        mut unsorted: usize,
        mut tail_changed: bool,
    ) {
        let last = self.head - 1;
        self.next.rank.enter(
            #[inline(always)]
            || loop {
                for slot in unsorted..self.head {
                    let mut at = slot;
                    while at > self.loose && self.order_neighbours(states, at - 1) {
                        at -= 1;
                    }
                }
                if self.head == self.slots.len() {
                    return;
                }
                if tail_changed {
                    self.next = self.find::<false>(self.head..self.slots.len());
                }
                let overtakes = precedes((self.next.rank, self.next.place), self.key(last));
                if !overtakes.any() {
                    return;
                }
                self.fetch(states, last, self.next.place, overtakes.bits());
                (unsorted, tail_changed) = (last, true);
            },
        );
    }

    /// Moves the first job of the tail into the head.
    #[inline(never)]
    pub(super) fn grow(&mut self, states: &mut dyn States<V>) {
        self.next.rank.enter(
            #[inline(always)]
            || {
                self.fetch(states, self.head, self.next.place, (1 << V::WIDTH) - 1);
                self.head += 1;
                self.next = self.find::<false>(self.head..self.slots.len());
            },
        );
    }

    /// Moves the last of the loose jobs to the start of the sorted ones. Call `repair` next.
    #[inline(never)]
    pub(super) fn tighten(&mut self, states: &mut dyn States<V>) {
        self.next.rank.enter(
            #[inline(always)]
            || {
                let last = self.find::<true>(0..self.loose);
                self.loose -= 1;
                self.fetch(states, self.loose, last.place, (1 << V::WIDTH) - 1);
            },
        );
    }

    /// Leaves only the first `head` slots in the head.
    #[inline(always)]
    pub(super) fn shrink(&mut self, head: usize) {
        if head < self.head {
            let (rank, index) = self.key(head);
            (self.head, self.next) = (head, Pick { rank, place: index + head as f64 * PER_SLOT });
        }
    }

    /// Swaps a slot with the next in the lanes where they are out of order, if there are any.
    #[inline(always)]
    fn order_neighbours(&mut self, states: &mut dyn States<V>, slot: usize) -> bool {
        let wrong = precedes(self.key(slot + 1), self.key(slot));
        if !wrong.any() {
            return false;
        }
        let (first, second) = self.slots.split_at_mut(slot + 1);
        first[slot].zip(
            &mut second[0],
            #[inline(always)]
            |a, b| V::swap(wrong, a, b),
        );
        let (first, second) = self.payloads[slot * self.cells..].split_at_mut(self.cells);
        for (a, b) in first.iter_mut().zip(second) {
            V::swap(wrong, a, b);
        }
        states.swap_next(slot, &self.next.rank.splat(1.0).only(wrong));
        true
    }

    /// The first or the last job among some slots.
    #[inline(always)]
    fn find<const LAST: bool>(&self, slots: Range<usize>) -> Pick<V> {
        let none = self.next.rank.splat(if LAST { f64::MIN } else { f64::MAX });
        let (mut rank, mut place) = (none, none);
        let mut offset = none.splat(slots.start as f64 * PER_SLOT);
        let slots = &self.slots[slots];
        let (pairs, odd) = slots.as_chunks();
        for slot in odd {
            rank = slot.rank;
        }
        for [a, b] in pairs {
            rank = if LAST { rank.max(a.rank.max(b.rank)) } else { rank.min(a.rank.min(b.rank)) };
        }
        for slot in slots {
            let ties = if LAST { rank.le(slot.rank) } else { slot.rank.le(rank) };
            let own = V::select(ties, slot.index + offset, none);
            place = if LAST { place.max(own) } else { place.min(own) };
            offset = offset + PER_SLOT;
        }
        Pick { rank, place }
    }

    /// Exchanges the job in `slot` for the one at `places`, in the given lanes.
    #[inline(always)]
    fn fetch(&mut self, states: &mut dyn States<V>, slot: usize, places: V, mut lanes: u64) {
        let (slots, payloads, cells) = (&mut self.slots[..], &mut self.payloads[..], self.cells);
        let mut places = places * MAX_BLOCK_JOBS as f64 + WHOLE;
        while lanes != 0 {
            let lane = lanes.trailing_zeros() as usize % V::WIDTH;
            lanes &= lanes - 1;
            let source = cell(&mut places, lane) % MAX_BLOCK_JOBS;
            let Ok([here, there]) = slots.get_disjoint_mut([slot, source]) else { continue };
            here.zip(there, |a, b| swap_lane(a, b, lane));
            for own in 0..cells {
                let (here, there) = (slot * cells + own, source * cells + own);
                let moved = *payloads[here].lane_mut(lane);
                *payloads[here].lane_mut(lane) =
                    std::mem::replace(payloads[there].lane_mut(lane), moved);
            }
            states.swap_lane([slot, source], lane);
        }
    }

    /// Writes this step's amounts times `scale`, with a row a run and a column a job, for as many
    /// runs as `amounts` has room for.
    pub fn write_amounts(&self, scale: f64, amounts: &mut [f64]) {
        amounts.fill(0.0);
        self.next.rank.enter(
            #[inline(always)]
            || {
                let rows = self.rows();
                for slot in &self.slots[..self.head] {
                    let (mut cells, mut values) = (slot.index + rows, slot.amount * scale);
                    for lane in 0..V::WIDTH {
                        if let Some(amount) = amounts.get_mut(cell(&mut cells, lane)) {
                            *amount = *values.lane_mut(lane);
                        }
                    }
                }
            },
        );
    }

    /// Takes the successes from a table laid out as the amounts are, in which 0 is a failure.
    pub fn read_successes(&mut self, table: &[u8]) {
        self.next.rank.enter(
            #[inline(always)]
            || {
                let rows = self.rows();
                for Slot { amount, index, carry, .. } in &mut self.slots[..self.head] {
                    let (mut cells, mut values) = (*index + rows, [0.0; MAX_WIDTH]);
                    for (lane, value) in values[..V::WIDTH].iter_mut().enumerate() {
                        let byte = table.get(cell(&mut cells, lane)).copied().unwrap_or(0);
                        *value = f64::from_bits(u64::from(byte) << 52);
                    }
                    let succeeded = rows.load(&values).positive() & amount.positive();
                    *carry = rows.splat(1.0).only(succeeded);
                }
            },
        );
    }

    /// Where each lane's row starts in a table, plus 2^52 so that [`cell`] need not convert.
    #[inline(always)]
    fn rows(&self) -> V {
        self.next.rank.lane_numbers() * self.slots.len() as f64 + WHOLE
    }
}

#[inline(always)]
fn cell<V: Lanes>(cells: &mut V, lane: usize) -> usize {
    cells.lane_mut(lane).to_bits() as u32 as usize
}
