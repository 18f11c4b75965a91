//! Runs of a recorded rule whose jobs stay in job order.

use std::sync::Arc;

use serde_json::Value;

use super::compile::{FALLBACK, INDEX, TRIALS, UNANSWERED};
use super::{BadRequest, Code, Machine};
use crate::Result;
use crate::batch::Group;
use crate::engine::fill::{Manner, Request, Requests};
use crate::engine::{Outcome, Panel, Shape};
use crate::lanes::{Lanes, MAX_WIDTH};
use crate::random::Stream;

pub struct RecordedPanel<V> {
    machine: Machine<V>,
    prices: Vec<V>,
    requests: Requests<V>,
    bad: Option<BadRequest>,
}

impl<V: Lanes> RecordedPanel<V> {
    /// `prices` are a [`Shape::column`], and `coins` are those of each lane's run.
    pub fn new(code: &Arc<Code>, shape: Shape, prices: Vec<V>, coins: [Stream; MAX_WIDTH]) -> Self {
        let zero = prices[0].splat(0.0);
        let machine = Machine::new(code, zero, (shape, shape.jobs), coins);
        Self { machine, prices, requests: Requests::new(zero, shape, Manner::PLAIN), bad: None }
    }

    /// Writes the amounts times `scale`, with a row a run.
    fn write_amounts(&self, scale: f64, amounts: &mut [f64]) {
        let shape = self.machine.shape;
        for (run, row) in amounts.chunks_mut(shape.jobs).enumerate() {
            for (job, amount) in row.iter_mut().enumerate() {
                let (vector, lane) = shape.place::<V>(run, job);
                *amount = self.requests.vectors[vector].amount.lane(lane) * scale;
            }
        }
    }
}

impl<V: Lanes> Panel<V> for RecordedPanel<V> {
    #[inline(always)]
    fn allocate(&mut self, step: u64, loads: &[V]) {
        let Self { machine, prices, requests, bad } = self;
        machine.ask_all();
        for (vector, (request, &price)) in requests.vectors.iter_mut().zip(&*prices).enumerate() {
            let (want, rank) = machine.request(vector, price, &machine.get(vector, INDEX), bad);
            (request.want, request.rank) = (want, rank * price);
            request.fallback = machine.get(vector, FALLBACK);
        }
        machine.steps = step;
        match machine.code.has_fallback {
            true => {
                requests.fill(loads, Some(&mut Stream::uniforms(&machine.coins, step, prices[0])))
            }
            false => requests.fill(loads, None),
        }
        for (vector, request) in requests.vectors.iter().enumerate() {
            *machine.cell(vector, UNANSWERED) = request.amount;
        }
    }

    #[inline(always)]
    fn requests(&self) -> &[Request<V>] {
        &self.requests.vectors
    }

    #[inline(always)]
    fn learn(&mut self, outcomes: &[Outcome<V>], _complete: bool) {
        let machine = &mut self.machine;
        for (vector, &Outcome { amount, successes, trials }) in outcomes.iter().enumerate() {
            let (unanswered, last) = (machine.get(vector, UNANSWERED), machine.get(vector, TRIALS));
            *machine.cell(vector, UNANSWERED) = unanswered.only(!trials.positive());
            *machine.cell(vector, TRIALS) = V::select(amount.positive(), trials, last);
            machine.hear(vector, amount, successes);
        }
        machine.learn(0..outcomes.len());
    }

    fn bounds(&self, run: usize, job: usize) -> (f64, f64) {
        self.machine.bounds(self.machine.shape.place::<V>(run, job), job)
    }

    fn bad_request(&self) -> Option<BadRequest> {
        self.bad
    }
}

impl<V: Lanes> Group for RecordedPanel<V> {
    fn check_step(&mut self) -> std::result::Result<(), BadRequest> {
        self.machine.check_step()
    }

    fn allocate(&mut self, budget: f64, amounts: &mut [f64]) {
        self.prices[0].enter(
            #[inline(always)]
            || Panel::allocate(self, self.machine.steps + 1, &[]),
        );
        self.write_amounts(budget, amounts);
    }

    fn observe(&mut self, successes: &[u8]) {
        let (shape, like) = (self.machine.shape, self.prices[0]);
        let won = |run, job| f64::from(successes[run * shape.jobs + job] != 0);
        let won = shape.column(like.splat(0.0), &won);
        like.enter(
            #[inline(always)]
            || {
                let mut outcomes = Vec::with_capacity(won.len());
                for (&Request { amount, .. }, successes) in self.requests.vectors.iter().zip(won) {
                    outcomes.push(Outcome { amount, successes, trials: like.splat(1.0) });
                }
                self.learn(&outcomes, true);
            },
        );
    }

    fn bounds(&self, lower: &mut [f64], upper: &mut [f64]) {
        let jobs = self.machine.shape.jobs;
        for (cell, (lower, upper)) in lower.iter_mut().zip(upper).enumerate() {
            (*lower, *upper) = Panel::bounds(self, cell / jobs, cell % jobs);
        }
    }

    fn shares(&self, shares: &mut [f64]) {
        self.write_amounts(1.0, shares);
    }

    fn save(&self, run: usize, _pending: bool) -> Value {
        self.machine.save(run)
    }

    fn restore(&mut self, run: usize, learner: Value, shares: &[f64]) -> Result<()> {
        for (job, vector, lane) in self.machine.shape.places::<V>(run) {
            *self.requests.vectors[vector].amount.lane_mut(lane) = shares[job];
        }
        self.machine.restore(run, learner)
    }
}
