//! Several runs at once, one in each lane.

use super::fill::{fill_lanes, per_margin, spread};
use super::order::{Order, Slot, Slotted};
use super::rule::PASS_GAP;
use super::saved::Saved;
use super::{Clock, Fields, Outcome, Rule};
use crate::Result;
use crate::lanes::{Lanes, MAX_WIDTH, Mask, Pair};
use crate::random::Stream;

/// Jobs move among the slots of their lane, so that those which get anything come first. A step is
/// then a few straight passes that stop where the budget does.
pub struct Block<R: Rule, V: Lanes> {
    rule: R,
    /// Between `allocate` and `learn`, the caller sets the successes of its served slots.
    pub order: Order<V>,
    /// What is known of the job in each slot.
    states: Known<R, V>,
    margin: V,
    per_margin: V,
    steps: u64,
    step: R::Step,
    /// That of the next step, worked out early so that the step need not wait for it.
    coming: R::Step,
    coins: [Stream; MAX_WIDTH],
    /// Whether some step may have gone without outcomes.
    live: bool,
}

impl<R: Rule, V: Lanes> Block<R, V> {
    pub fn new(rule: &R, order: Order<V>, coins: [Stream; MAX_WIDTH]) -> Self {
        let (mut rule, jobs, zero) = (rule.clone(), order.slots.len(), order.slots[0].amount);
        rule.set_jobs(jobs);
        let states = Known(vec![Fields::from_fn(|_| zero); jobs]);
        let step = rule.step(Clock { step: 1, jobs, live: false });
        let mut block = Self {
            rule,
            order,
            states,
            margin: zero,
            per_margin: zero,
            steps: 0,
            step,
            coming: step,
            coins,
            live: false,
        };
        for job in 0..jobs {
            for lane in 0..V::WIDTH {
                block.set_lane(job, lane, &block.rule.fresh(Some(job), jobs));
            }
        }
        block
    }

    #[inline(never)]
    fn set_lane(&mut self, slot: usize, lane: usize, job: &R::Job<f64>) {
        self.states.0[slot].set_lane(lane, job);
        let slot = &mut self.order.slots[slot];
        *slot.rank.lane_mut(lane) = R::rank(job) * *slot.price.lane_mut(lane);
    }

    /// The jobs of one lane in job order, each with its slot.
    fn jobs(&self, lane: usize) -> Vec<(usize, R::Job<f64>)> {
        let mut jobs = vec![(0, Fields::from_fn(|_| 0.0)); self.states.0.len()];
        for (slot, state) in self.states.0.iter().enumerate() {
            jobs[self.order.slots[slot].index.lane(lane) as usize] = (slot, state.lane(lane));
        }
        jobs
    }

    fn was_served(&self, slot: usize, lane: usize) -> bool {
        slot < self.order.head && self.order.slots[slot].amount.lane(lane) > 0.0
    }

    /// Starts a step, and chooses its amounts.
    #[inline(never)]
    pub fn allocate(&mut self) {
        self.margin.enter(
            #[inline(always)]
            || self.allocate_inline::<true>(),
        );
    }

    /// Ends the step. The passes over the slots are pipelined, so that the divider
    /// works for one while another waits on its multiplications.
    #[inline(never)]
    pub fn learn(&mut self) {
        self.margin.enter(
            #[inline(always)]
            || {
                let mut served = self.served();
                for turn in 0..served.slots.len() + 3 * PASS_GAP {
                    // Of the orders tried, this keeps the divider busiest.
                    served.pass::<2>(turn.wrapping_sub(2 * PASS_GAP));
                    served.pass::<1>(turn.wrapping_sub(PASS_GAP));
                    served.pass::<0>(turn);
                    served.pass::<3>(turn.wrapping_sub(3 * PASS_GAP));
                }
            },
        );
    }

    /// [`Self::learn`] for a short step, which waits on its own chain of operations. Calls and
    /// a pipeline would lengthen that.
    #[inline(always)]
    pub fn learn_inline(&mut self) {
        if const { V::WIDTH == 1 } {
            return self.learn_in_pairs();
        }
        let mut served = self.served();
        let count = served.slots.len();
        for slot in 0..count {
            served.pass::<0>(slot);
        }
        for slot in 0..count {
            served.pass::<1>(slot);
            served.pass::<2>(slot);
        }
        for slot in 0..count {
            served.pass::<3>(slot);
        }
    }

    #[inline(always)]
    fn served(&mut self) -> Served<'_, R, V> {
        let Self { rule, order, states, per_margin, step, .. } = self;
        let slots = order.head_mut();
        Served { rule, step: *step, per_margin, states: &mut states.0[..slots.len()], slots }
    }

    /// Takes the jobs of a lone run two at a time, so that there are two chains to overlap.
    #[inline(always)]
    fn learn_in_pairs(&mut self) {
        let (last, one) = (self.order.head - 1, self.margin.splat(1.0));
        let (slots, rest) = self.order.head_mut().as_chunks_mut();
        for ([a, b], [first, second]) in slots.iter_mut().zip(self.states.0.as_chunks_mut().0) {
            let mut both = Fields::from_fn(
                #[inline(always)]
                |field| Pair(first.get(field), second.get(field)),
            );
            let (amount, successes) = (Pair(a.amount, b.amount), Pair(a.carry, b.carry));
            let outcome = Outcome { amount, successes, trials: Pair::of(one) };
            let per_margin = Pair(a.price * self.per_margin, b.price * self.per_margin);
            self.rule.learn_at_once(&mut both, outcome, per_margin, self.step);
            first.set_lane(0, &both.lane::<R::Job<f64>>(0));
            second.set_lane(0, &both.lane::<R::Job<f64>>(1));
            (a.rank, b.rank) = (R::rank(first) * a.price, R::rank(second) * b.price);
        }
        for slot in rest {
            let job = &mut self.states.0[last];
            let outcome = Outcome { amount: slot.amount, successes: slot.carry, trials: one };
            self.rule.learn_at_once(job, outcome, slot.price * self.per_margin, self.step);
            slot.rank = R::rank(job) * slot.price;
        }
    }

    /// [`Self::allocate`]. `MANY` is as in [`fill_lanes`].
    #[inline(always)]
    pub fn allocate_inline<const MANY: bool>(&mut self) {
        (self.steps, self.step) = (self.steps + 1, self.coming);
        let refreshes = self.rule.refreshes(self.step);
        if refreshes {
            for (slot, job) in self.order.slots.iter_mut().zip(&mut self.states.0) {
                self.rule.refresh(job, slot.index, self.step);
                slot.rank = R::rank(job) * slot.price;
            }
        }
        let one = self.margin.splat(1.0);
        let coins = if R::RANDOM { Stream::uniforms(&self.coins, self.steps, one) } else { one };
        let Self { order, states, .. } = self;
        let balance = match R::RANDOM {
            true => fill_lanes::<_, _, true, MANY>(order, states, refreshes, coins),
            false => fill_lanes::<_, _, false, MANY>(order, states, refreshes, coins),
        };
        if R::HEEDS_MARGIN {
            self.margin = balance.margin();
            self.per_margin = per_margin(self.margin);
        }
        if self.rule.spreads() && balance.left.positive().any() {
            for slot in &mut self.order.slots {
                slot.amount = spread(slot.amount, balance.left);
            }
        }
        self.look_ahead();
    }

    #[inline(always)]
    fn look_ahead(&mut self) {
        let clock = Clock { step: self.steps + 1, jobs: self.states.0.len(), live: self.live };
        self.coming = self.rule.step(clock);
    }

    /// Ends the step without outcomes.
    pub fn skip(&mut self) {
        for lane in 0..V::WIDTH {
            for (slot, mut job) in self.jobs(lane) {
                if self.was_served(slot, lane) {
                    self.rule.limit_probe(&mut job, self.states.0.len());
                    self.set_lane(slot, lane, &job);
                }
            }
        }
        self.live = true;
        self.look_ahead();
    }

    /// Writes the bounds, with a row a run and a column a job, for as many runs as there is room.
    pub fn write_bounds(&self, lower: &mut [f64], upper: &mut [f64]) {
        let jobs = (0..V::WIDTH).flat_map(|lane| self.jobs(lane));
        for ((lower, upper), (_, job)) in lower.iter_mut().zip(upper).zip(jobs) {
            (*lower, *upper) = self.rule.bounds(&job, self.step);
        }
    }

    /// One lane's state, as a [`super::Row`] saves it. `pending` is whether a step is under way.
    pub fn save(&self, lane: usize, pending: bool) -> serde_json::Value {
        let (slots, jobs): (Vec<_>, Vec<_>) = self.jobs(lane).into_iter().unzip();
        let unanswered = slots.iter().map(|&slot| pending && self.was_served(slot, lane)).collect();
        let price = |&slot: &usize| self.order.slots[slot].price.lane(lane);
        let clock = (self.steps, self.coins[lane], self.margin.lane(lane));
        Saved::write(clock, unanswered, &slots.iter().map(price).collect::<Vec<_>>(), &jobs)
    }

    /// Takes up one lane of a block that has not stepped yet, with the amounts of its last step.
    pub fn restore(
        &mut self,
        lane: usize,
        state: serde_json::Value,
        amounts: &[f64],
    ) -> Result<()> {
        let jobs = self.states.0.len();
        let (saved, states) = Saved::read(state, &self.rule, jobs)?;
        for (slot, (job, &amount)) in states.iter().zip(amounts).enumerate() {
            *self.order.slots[slot].amount.lane_mut(lane) = amount;
            self.set_lane(slot, lane, job);
        }
        (self.steps, self.coins[lane], self.live) = (saved.steps, saved.coins, true);
        *self.margin.lane_mut(lane) = saved.margin;
        *self.per_margin.lane_mut(lane) = per_margin(saved.margin);
        self.step = self.rule.step(Clock { step: self.steps.max(1), jobs, live: true });
        self.look_ahead();
        Ok(())
    }
}

struct Known<R: Rule, V: Lanes>(Vec<R::Job<V>>);

impl<R: Rule, V: Lanes> Slotted<V> for Known<R, V> {
    #[inline(always)]
    fn zip(&mut self, slots: [usize; 2], visit: impl FnMut(&mut V, &mut V)) {
        if let Ok([here, there]) = self.0.get_disjoint_mut(slots) {
            here.zip(there, visit);
        }
    }

    #[inline(always)]
    fn offer(&self, slots: &mut [Slot<V>], mut visit: impl FnMut(&mut Slot<V>, V)) {
        for (slot, job) in slots.iter_mut().zip(&self.0) {
            visit(slot, R::want(job));
        }
    }

    #[inline(always)]
    fn asks(&self, slot: usize) -> (V, V) {
        (R::want(&self.0[slot]), R::fallback(&self.0[slot]))
    }
}

/// The jobs that got anything in this step, and all that it takes to learn from them.
struct Served<'a, R: Rule, V: Lanes> {
    rule: &'a R,
    step: R::Step,
    per_margin: &'a V,
    slots: &'a mut [Slot<V>],
    states: &'a mut [R::Job<V>],
}

impl<R: Rule, V: Lanes> Served<'_, R, V> {
    /// One pass of learning for the job in a slot, if there is such a slot.
    #[inline(always)]
    fn pass<const PASS: usize>(&mut self, slot: usize) {
        if slot >= self.slots.len() {
            return;
        }
        let (job, slot) = (&mut self.states[slot], &mut self.slots[slot]);
        let (mut carry, per_margin) = (slot.carry, slot.price * *self.per_margin);
        self.rule.pass::<V, PASS>(job, slot.amount, per_margin, &mut carry, self.step);
        if const { PASS == 3 } {
            slot.rank = R::rank(job) * slot.price;
        } else {
            slot.carry = carry;
        }
    }
}
