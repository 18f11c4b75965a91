//! Several runs at once, one in each lane.

use super::fill::{charge, spread};
use super::{Clock, Fields, Outcome, Rule};
use crate::lanes::{Lanes, MAX_WIDTH, Mask};
use crate::random::{Purpose, Stream};

/// With more jobs than this, swapping neighbours costs more than a block gains over rows.
pub const MAX_BLOCK_JOBS: usize = 128;

/// One place in the order. Each lane may hold a different job.
#[derive(Clone, Copy)]
pub struct Slot<J, V, const N: usize> {
    job: J,
    /// The job's place in job order.
    pub index: V,
    /// Numbers of the caller's that travel with the job.
    pub luggage: [V; N],
    /// Valid in the served slots, from `allocate` to the next.
    pub amount: V,
}

/// Each lane's jobs lie physically in order of rank, so a step is two straight passes that stop
/// where the budget does. The order seldom changes, and is repaired by swapping neighbours.
pub struct Block<R: Rule, V: Lanes, const N: usize> {
    rule: R,
    slots: Vec<Slot<R::Job<V>, V, N>>,
    /// How many slots got anything in the last step.
    served: usize,
    margin: V,
    steps: u64,
    step: R::Step,
    coins: [Stream; MAX_WIDTH],
}

impl<R: Rule, V: Lanes, const N: usize> Block<R, V, N> {
    /// `luggage(job, lane)` gives the numbers that travel with a job.
    pub fn new(
        rule: &R,
        zero: V,
        jobs: usize,
        (seed, first_run): (u64, u64),
        luggage: impl Fn(usize, usize) -> [f64; N],
    ) -> Self {
        let mut rule = rule.clone();
        rule.set_jobs(jobs);
        let slots = (0..jobs).map(|index| {
            let fresh = rule.fresh(Some(index), jobs);
            let lanes: Vec<_> = (0..V::WIDTH).map(|lane| luggage(index, lane)).collect();
            Slot {
                job: Fields::from_fn(|field| zero.splat(fresh.get(field))),
                index: zero.splat(index as f64),
                luggage: std::array::from_fn(|item| {
                    zero.load(&lanes.iter().map(|lane| lane[item]).collect::<Vec<_>>())
                }),
                amount: zero,
            }
        });
        Self {
            slots: slots.collect(),
            served: jobs,
            margin: zero,
            steps: 0,
            step: rule.step(Clock { step: 1, jobs, live: false }),
            coins: std::array::from_fn(|lane| {
                Stream::new(seed, first_run + lane as u64, Purpose::Policy)
            }),
            rule,
        }
    }

    /// Starts a step and chooses its amounts.
    #[inline(always)]
    pub fn allocate(&mut self) {
        self.steps += 1;
        self.step = self.rule.step(Clock { step: self.steps, jobs: self.slots.len(), live: false });
        let mut changed = self.served;
        if self.rule.refreshes(self.step) {
            for slot in &mut self.slots {
                self.rule.refresh(&mut slot.job, slot.index, self.step);
            }
            changed = self.slots.len();
        }
        self.restore_order(changed);

        let mut left = self.margin.splat(1.0);
        let mut coins = left;
        if R::RANDOM {
            coins = Stream::uniforms(&self.coins, self.steps, left);
        }
        let (mut served, mut margin) = (0, left);
        for slot in &mut self.slots {
            let unspent = left.positive();
            if !unspent.any() {
                break;
            }
            margin = V::select(unspent, R::rank(&slot.job), margin);
            slot.amount = R::settle(&slot.job, left, &mut coins);
            left = left - charge(slot.amount);
            served += 1;
        }
        self.served = served;
        self.margin = V::select(left.positive(), left.splat(f64::MAX), margin);
        if self.rule.spreads() && left.positive().any() {
            for slot in &mut self.slots {
                slot.amount = spread(slot.amount, left);
            }
        }
    }

    /// An insertion sort from the back, since the slots after `changed` are still in order.
    #[inline(always)]
    fn restore_order(&mut self, changed: usize) {
        let slots = &mut self.slots[..];
        for start in (0..changed.min(slots.len() - 1)).rev() {
            for at in start..slots.len() - 1 {
                let [first, second] = &mut slots[at..at + 2] else { break };
                let (rank, next_rank) = (R::rank(&first.job), R::rank(&second.job));
                let not_before = next_rank.le(rank);
                if !not_before.any() {
                    break;
                }
                let wrong = next_rank.lt(rank) | (not_before & second.index.lt(first.index));
                if !wrong.any() {
                    break;
                }
                (*first, *second) =
                    (Self::blend(wrong, second, first), Self::blend(wrong, first, second));
            }
        }
    }

    #[inline(always)]
    fn blend(
        mask: V::Mask,
        yes: &Slot<R::Job<V>, V, N>,
        no: &Slot<R::Job<V>, V, N>,
    ) -> Slot<R::Job<V>, V, N> {
        let mut slot = *no;
        slot.job = Fields::from_fn(
            #[inline(always)]
            |field| V::select(mask, yes.job.get(field), no.job.get(field)),
        );
        slot.index = V::select(mask, yes.index, no.index);
        for item in 0..N {
            slot.luggage[item] = V::select(mask, yes.luggage[item], no.luggage[item]);
        }
        slot
    }

    /// Ends the step. `successes` gives 1 or 0 for each lane of a served slot.
    #[inline(always)]
    pub fn learn(&mut self, mut successes: impl FnMut(&Slot<R::Job<V>, V, N>) -> V) {
        let (trials, margin) = (self.margin.splat(1.0), self.margin);
        for slot in &mut self.slots[..self.served] {
            let outcome =
                Outcome { amount: slot.amount, successes: successes(slot), trials, margin };
            self.rule.learn(&mut slot.job, outcome, self.step);
        }
    }

    /// Writes this step's amounts in job order, for as many runs as `amounts` has room for.
    #[inline(always)]
    pub fn write_amounts(&self, amounts: &mut [f64]) {
        amounts.fill(0.0);
        let jobs = self.slots.len();
        for slot in &self.slots[..self.served] {
            let (indices, values) = (slot.index.to_array(), slot.amount.to_array());
            for (lane, run) in amounts.chunks_exact_mut(jobs).take(V::WIDTH).enumerate() {
                run[indices[lane] as u32 as usize] = values[lane];
            }
        }
    }

    /// Writes the bounds, laid out as the amounts are.
    pub fn write_bounds(&self, lower: &mut [f64], upper: &mut [f64]) {
        let jobs = self.slots.len();
        for slot in &self.slots {
            for lane in 0..lower.len() / jobs {
                let job = Fields::from_fn(|field| slot.job.get(field).to_array()[lane]);
                let at = lane * jobs + slot.index.to_array()[lane] as usize;
                (lower[at], upper[at]) = self.rule.bounds(&job, self.step);
            }
        }
    }
}
