//! Several runs at once, one in each lane.

use super::fill::{charge, spread};
use super::order::{Order, Slot};
use super::{Clock, Fields, Outcome, Rule};
use crate::lanes::{Lanes, MAX_WIDTH, Mask, Pair, WHOLE};
use crate::random::{Purpose, Stream};

/// Each lane's jobs lie physically in order of rank, so a step is a few straight passes that stop
/// where the budget does.
pub struct Block<R: Rule, V: Lanes, const N: usize> {
    rule: R,
    /// After `allocate`, its head is the slots that got anything.
    order: Order<R, V, N>,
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
                carry: zero,
            }
        });
        Self {
            order: Order::new(slots.collect(), zero),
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
        let jobs = self.order.slots.len();
        self.step = self.rule.step(Clock { step: self.steps, jobs, live: false });
        let refreshes = self.rule.refreshes(self.step);
        if refreshes {
            for slot in &mut self.order.slots {
                self.rule.refresh(&mut slot.job, slot.index, self.step);
            }
        }
        self.order.repair(refreshes);

        let one = self.margin.splat(1.0);
        let mut coins =
            if R::RANDOM { Stream::uniforms(&self.coins, self.steps, one) } else { one };
        let (mut served, mut left, mut margin) = (0, one, one);
        'fill: loop {
            for slot in &mut self.order.slots[served..self.order.head] {
                if R::PRICED {
                    margin = V::select(left.positive(), R::rank(&slot.job), margin);
                }
                slot.amount = R::settle(&slot.job, left, &mut coins);
                left = left - charge(slot.amount);
                served += 1;
                if !left.positive().any() {
                    break 'fill;
                }
            }
            if served == jobs {
                break;
            }
            self.order.grow();
        }
        self.order.shrink(served);
        if R::PRICED {
            self.margin = V::select(left.positive(), one.splat(f64::MAX), margin);
        }
        if self.rule.spreads() && left.positive().any() {
            for slot in &mut self.order.slots {
                slot.amount = spread(slot.amount, left);
            }
        }
    }

    /// Ends the step. `successes` gives 1 or 0 for each lane of a served slot.
    #[inline(always)]
    pub fn learn(&mut self, mut successes: impl FnMut(&Slot<R::Job<V>, V, N>) -> V) {
        let (rule, step, margin) = (&self.rule, self.step, self.margin);
        let served = &mut self.order.slots[..self.order.head];
        let trials = margin.splat(1.0);
        if V::WIDTH == 1 {
            // A lone run waits on its own chain, which separate passes would lengthen. Its jobs
            // are taken two at a time instead.
            let (pairs, rest) = served.as_chunks_mut();
            for [a, b] in pairs {
                let mut both = Fields::from_fn(
                    #[inline(always)]
                    |field| Pair(a.job.get(field), b.job.get(field)),
                );
                let outcome = Outcome {
                    amount: Pair(a.amount, b.amount),
                    successes: Pair(successes(a), successes(b)),
                    trials: Pair(trials, trials),
                };
                rule.learn_at_once(&mut both, outcome, Pair(margin, margin), step);
                a.job = Fields::from_fn(
                    #[inline(always)]
                    |field| both.get(field).0,
                );
                b.job = Fields::from_fn(
                    #[inline(always)]
                    |field| both.get(field).1,
                );
            }
            for slot in rest {
                let outcome = Outcome { amount: slot.amount, successes: successes(slot), trials };
                rule.learn_at_once(&mut slot.job, outcome, margin, step);
            }
            return;
        }
        for slot in &mut *served {
            let outcome = Outcome { amount: slot.amount, successes: successes(slot), trials };
            slot.carry = rule.learn(&mut slot.job, outcome, step);
        }
        for slot in &mut *served {
            slot.carry = rule.refine::<V, 1>(&mut slot.job, slot.amount, margin, slot.carry);
        }
        for slot in &mut *served {
            slot.carry = rule.refine::<V, 2>(&mut slot.job, slot.amount, margin, slot.carry);
        }
        for slot in served {
            rule.refine::<V, 3>(&mut slot.job, slot.amount, margin, slot.carry);
        }
    }

    /// Writes this step's amounts times `scale`, with a row a run and a column a job, for as many
    /// runs as `amounts` has room for.
    #[inline(always)]
    pub fn write_amounts(&self, scale: f64, amounts: &mut [f64]) {
        amounts.fill(0.0);
        let rows = self.rows();
        for slot in &self.order.slots[..self.order.head] {
            let (mut cells, mut values) = (slot.index + rows, slot.amount * scale);
            for lane in 0..V::WIDTH {
                if let Some(amount) = amounts.get_mut(cell(&mut cells, lane)) {
                    *amount = *values.lane_mut(lane);
                }
            }
        }
    }

    /// Ends the step, given a table laid out as the amounts are, in which 0 is a failure.
    #[inline(always)]
    pub fn learn_from_table(&mut self, successes: &[u8]) {
        let rows = self.rows();
        self.learn(
            #[inline(always)]
            |slot| {
                let (mut cells, mut values) = (slot.index + rows, [0.0; MAX_WIDTH]);
                for (lane, value) in values[..V::WIDTH].iter_mut().enumerate() {
                    let byte = successes.get(cell(&mut cells, lane)).copied().unwrap_or(0);
                    *value = f64::from_bits(u64::from(byte) << 52);
                }
                rows.splat(1.0).only(rows.load(&values).positive() & slot.amount.positive())
            },
        );
    }

    /// Where each lane's row starts in a table, plus 2^52 so that [`cell`] need not convert.
    #[inline(always)]
    fn rows(&self) -> V {
        self.margin.lane_numbers() * self.order.slots.len() as f64 + WHOLE
    }

    /// Writes the bounds, laid out as the amounts are.
    pub fn write_bounds(&self, lower: &mut [f64], upper: &mut [f64]) {
        let jobs = self.order.slots.len();
        for slot in &self.order.slots {
            for lane in 0..lower.len() / jobs {
                let job = Fields::from_fn(|field| slot.job.get(field).to_array()[lane]);
                let at = lane * jobs + slot.index.to_array()[lane] as usize;
                (lower[at], upper[at]) = self.rule.bounds(&job, self.step);
            }
        }
    }
}

#[inline(always)]
fn cell<V: Lanes>(cells: &mut V, lane: usize) -> usize {
    cells.lane_mut(lane).to_bits() as u32 as usize
}
