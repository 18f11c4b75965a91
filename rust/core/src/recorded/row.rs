//! One run of a recorded rule, a job at a time.

use std::sync::Arc;

use super::compile::{FALLBACK, FIELDS, TRIALS, UNANSWERED};
use super::machine::MOST;
use super::{BadRequest, Code, Machine};
use crate::Result;
use crate::engine::Shape;
use crate::engine::fill::{Fill, Manner};
use crate::lanes::MAX_WIDTH;
use crate::learner::{Constraints, Learner, Sample};
use crate::random::Stream;

pub struct RecordedRow {
    machine: Machine<f64>,
    fill: Fill,
}

impl RecordedRow {
    /// Jobs from `known` on have joined later.
    pub fn new(code: &Arc<Code>, (jobs, known): (usize, usize), coins: Stream) -> Self {
        let shape = Shape { runs: 1, jobs };
        let machine = Machine::new(code, 0.0, (shape, known), [coins; MAX_WIDTH]);
        Self { machine, fill: Fill::new(jobs) }
    }
}

impl Learner for RecordedRow {
    fn check_step(&mut self) -> std::result::Result<(), BadRequest> {
        self.machine.check_step()
    }

    fn allocate(&mut self, constraints: &Constraints, amounts: &mut [f64]) {
        let Self { machine, fill } = self;
        machine.ask_all();
        fill.set_prices(constraints);
        for job in 0..amounts.len() {
            let (want, rank) = machine.request(job, fill.prices[job], &(job as f64), &mut None);
            let asked = [want, rank, machine.get(job, FALLBACK)].map(|own| own * machine.scale);
            [fill.wants[job], fill.ranks[job], fill.fallbacks[job]] = asked;
            fill.ranks[job] = fill.ranks[job].clamp(-MOST, MOST);
        }
        machine.steps += 1;
        let coins = machine.code.has_fallback.then(|| machine.coins[0].uniform(machine.steps));
        fill.run_within(constraints, Manner::PLAIN, coins);
        for (job, amount) in amounts.iter_mut().enumerate() {
            (*amount, *machine.cell(job, UNANSWERED)) = (fill.amounts[job], fill.amounts[job]);
        }
    }

    fn observe(&mut self, job: usize, sample: Sample) {
        let (machine, Sample { amount, successes, trials, .. }) =
            (&mut self.machine, sample.per(sample.load));
        if trials > 0.0 {
            *machine.cell(job, UNANSWERED) = 0.0;
        }
        if trials > 0.0 && amount > 0.0 {
            machine.hear(job, amount / machine.scale, successes);
            *machine.cell(job, TRIALS) = trials;
            machine.learn(job..job + 1);
        }
    }

    fn bounds(&self, job: usize) -> (f64, f64) {
        self.machine.bounds((job, 0), job)
    }

    fn change_jobs(&mut self, joining: usize, leaving: &[usize]) {
        let Machine { ref code, shape, coins, steps, scale, .. } = self.machine;
        let mut new = Self::new(code, (shape.jobs + joining - leaving.len(), 0), coins[0]);
        let staying = (0..shape.jobs).filter(|job| leaving.binary_search(job).is_err());
        for (place, job) in staying.enumerate() {
            for column in (FIELDS..FIELDS + code.fields.len()).chain([TRIALS, UNANSWERED]) {
                *new.machine.cell(place, column) = self.machine.get(job, column);
            }
        }
        (new.machine.steps, new.machine.scale) = (steps, scale);
        new.machine.set_clock(steps.max(1));
        *self = new;
    }

    /// Which of a rule's numbers are amounts is not known, so it keeps its unit.
    fn rescale(&mut self, factor: f64) {
        self.machine.scale *= factor;
    }

    fn save(&self) -> serde_json::Value {
        self.machine.save(0)
    }

    fn restore(&mut self, state: serde_json::Value) -> Result<()> {
        self.machine.restore(0, state)
    }
}
