//! Runs of a recorded rule whose jobs move, as in a [`crate::engine::Block`], so that only the
//! tiles that got anything are played. Each outcome is one prompt trial, and the rule draws nothing.

use std::sync::Arc;

use super::compile::{AMOUNT, WANT};
use super::interpret::tile;
use super::{BadRequest, Code, Machine};
use crate::engine::fill::fill_lanes;
use crate::engine::{Order, Shape};
use crate::lanes::{Lanes, MAX_WIDTH};
use crate::random::Stream;

pub struct RecordedBlock<V> {
    /// Between `allocate` and `learn`, the caller sets the successes of its served slots.
    pub order: Order<V>,
    machine: Machine<V>,
    pub bad: Option<BadRequest>,
}

impl<V: Lanes> RecordedBlock<V> {
    pub fn new(code: &Arc<Code>, order: Order<V>, coins: [Stream; MAX_WIDTH]) -> Self {
        let (shape, zero) =
            (Shape { runs: V::WIDTH, jobs: order.slots.len() }, order.slots[0].amount);
        Self { machine: Machine::new(code, zero, (shape, shape.jobs), coins), order, bad: None }
    }

    /// `MANY` is as in [`fill_lanes`].
    #[inline(always)]
    pub fn allocate<const MANY: bool>(&mut self) {
        let Self { order, machine, bad } = self;
        let refreshes = machine.code.refreshes;
        let jobs = order.slots.len();
        let stale =
            if refreshes { jobs } else { jobs.min(order.head.next_multiple_of(tile::<V>())) };
        machine.ask(stale);
        for (vector, slot) in order.slots[..stale].iter_mut().enumerate() {
            let (want, rank) = machine.request(vector, slot.price, &slot.index, bad);
            (*machine.cell(vector, WANT), slot.rank) = (want, rank * slot.price);
        }
        machine.steps += 1;
        let like = order.slots[0].rank;
        if machine.code.has_fallback {
            let coins = Stream::uniforms(&machine.coins, machine.steps, like);
            fill_lanes::<_, _, true, MANY>(order, machine, refreshes, coins);
        } else {
            fill_lanes::<_, _, false, MANY>(order, machine, refreshes, like);
        }
    }

    #[inline(always)]
    pub fn learn(&mut self) {
        let (machine, served) = (&mut self.machine, self.order.head);
        for (vector, slot) in self.order.head_mut().iter().enumerate() {
            machine.hear(vector, slot.amount, slot.carry);
        }
        // The last tile may reach into the tail.
        for vector in served..served.next_multiple_of(tile::<V>()) {
            *machine.cell(vector, AMOUNT) = self.order.slots[0].amount.splat(0.0);
        }
        machine.learn(0..served);
    }

    /// As [`crate::engine::Block::write_bounds`].
    pub fn write_bounds(&self, lower: &mut [f64], upper: &mut [f64]) {
        let jobs = self.order.slots.len();
        for (vector, slot) in self.order.slots.iter().enumerate() {
            for lane in 0..lower.len() / jobs {
                let job = slot.index.lane(lane) as usize;
                let at = lane * jobs + job;
                (lower[at], upper[at]) = self.machine.bounds((vector, lane), job);
            }
        }
    }
}
