//! The jobs of a recorded rule, in whatever layout, and what can be done to them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::compile::*;
use super::interpret::{play, tile};
use super::program::Number;
use crate::engine::{Shape, Slotted};
use crate::lanes::{Lanes, MAX_WIDTH, Mask};
use crate::learner::parse_state;
use crate::model::JobTable;
use crate::random::Stream;
use crate::{Error, Result, ensure};

/// Wants and ranks are cut off here, so that a price or a load leaves them finite.
pub const MOST: f64 = 1e200;

/// A want or a rank that no fill can use.
#[derive(Clone, Copy, Debug)]
pub struct BadRequest {
    pub step: u64,
    /// Counted among those that are played together.
    pub run: usize,
    pub job: usize,
    want: f64,
}

impl BadRequest {
    /// `first_run` is the number of the first of those runs, if they have numbers.
    pub fn error(self, jobs: &JobTable, first_run: Option<u64>) -> Error {
        let Self { step, run, job, want } = self;
        let run =
            first_run.map_or(String::new(), |first| format!(" of run {}", first + run as u64));
        let (what, fix) = match want {
            0.0.. => ("the rank NaN".into(), "rank must return a number"),
            _ => (format!("the want {want:?}"), "want must return a number from 0"),
        };
        jobs.fault(job, &format!("has {what} in step {step}{run}: {fix}"))
    }

    /// The same, with so many runs before those that it was counted among.
    pub fn after(self, runs: usize) -> Self {
        Self { run: runs + self.run, ..self }
    }

    /// The earliest of two.
    pub fn first(self, other: Option<Self>) -> Self {
        let key = |own: Self| (own.step, own.run, own.job);
        other.filter(|&other| key(other) < key(self)).unwrap_or(self)
    }
}

/// One run's state.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Saved {
    steps: u64,
    coins: Stream,
    scale: f64,
    unanswered: Vec<bool>,
    trials: Vec<f64>,
    jobs: BTreeMap<String, Vec<Number>>,
}

/// Its methods are called inside [`Lanes::enter`].
pub struct Machine<V> {
    pub code: Arc<Code>,
    pub shape: Shape,
    pub coins: [Stream; MAX_WIDTH],
    pub steps: u64,
    /// The step that [`Self::ask_all`] has worked out, or 0 if a job has learnt since.
    asked: u64,
    /// The rule's unit, which is the first budget, as a share of today's.
    pub scale: f64,
    /// The cells, with one lane.
    shared: Vec<f64>,
    memory: Vec<V>,
    /// Where the first tile of jobs starts in it, and how far apart they are.
    first: usize,
    stride: usize,
}

impl<V: Lanes> Machine<V> {
    /// The first `known` jobs take their own first values, and the others have joined later.
    pub fn new(
        code: &Arc<Code>,
        zero: V,
        (shape, known): (Shape, usize),
        coins: [Stream; MAX_WIDTH],
    ) -> Self {
        let (mut shared, size) = (code.cells.clone(), tile::<V>());
        shared[JOBS] = shape.jobs as f64;
        play(&code.start, &mut shared, 0..1);
        let (first, stride) = (shared.len() * size, (FIELDS + code.fields.len()) * size);
        let mut memory: Vec<_> = (0..first).map(|at| zero.splat(shared[at / size])).collect();
        memory.resize(first + shape.vectors::<V>().div_ceil(size) * stride, zero);
        let mut own = Self {
            code: code.clone(),
            shape,
            coins,
            steps: 0,
            asked: 0,
            scale: 1.0,
            shared,
            memory,
            first,
            stride,
        };
        own.fill(INDEX, &|job| job as f64);
        own.fill(TRIALS, &|_| code.trials);
        for (field, (_, each, other)) in code.fields.iter().enumerate() {
            own.fill(FIELDS + field, &|job| {
                *each.get(job).filter(|_| job < known).unwrap_or(other)
            });
        }
        own.set_clock(1);
        own
    }

    fn fill(&mut self, column: usize, value: &dyn Fn(usize) -> f64) {
        let values = self.shape.column(self.memory[0].splat(0.0), &|_, job| value(job));
        values.into_iter().enumerate().for_each(|(vector, own)| *self.cell(vector, column) = own);
    }

    #[inline(always)]
    fn at(&self, vector: usize, column: usize) -> usize {
        let size = const { tile::<V>() };
        self.first + vector / size * self.stride + column * size + vector % size
    }

    #[inline(always)]
    pub fn get(&self, vector: usize, column: usize) -> V {
        self.memory[self.at(vector, column)]
    }

    #[inline(always)]
    pub fn cell(&mut self, vector: usize, column: usize) -> &mut V {
        let at = self.at(vector, column);
        &mut self.memory[at]
    }

    /// Writes the outcome that [`Code::learn`] is to learn from.
    #[inline(always)]
    pub fn hear(&mut self, vector: usize, amount: V, successes: V) {
        let (at, size) = (self.at(vector, AMOUNT), const { tile::<V>() });
        let cells = &mut self.memory[at..=at + (SUCCESSES - AMOUNT) * size];
        (cells[0], cells[(SUCCESSES - AMOUNT) * size]) = (amount, successes);
    }

    /// Learns from what some vectors, and the others in their tiles, have heard.
    #[inline(always)]
    pub fn learn(&mut self, vectors: Range<usize>) {
        self.asked = 0;
        self.play(|code| &code.learn, vectors);
    }

    /// Plays a stage on the tiles that hold some vectors.
    #[inline(always)]
    fn play(&mut self, stage: impl Fn(&Code) -> &Stage, vectors: Range<usize>) {
        let Self { first, stride, .. } = *self;
        let (stage, size) = (stage(&self.code), tile::<V>());
        if !stage.instructions.is_empty() {
            let tiles = vectors.start / size..vectors.end.div_ceil(size);
            play(stage, &mut self.memory, tiles.map(|own| (first + own * stride) / tile::<V>()));
        }
    }

    /// Brings all that depends on the step up to date.
    #[inline(always)]
    pub fn set_clock(&mut self, step: u64) {
        let (like, size) = (self.memory[0], const { tile::<V>() });
        self.shared[STEP] = step as f64;
        if !self.code.tick.instructions.is_empty() {
            play(&self.code.tick, &mut self.shared, 0..1);
        }
        for &cell in &self.code.clock_cells {
            self.memory[cell * size..][..size].fill(like.splat(self.shared[cell]));
        }
        if self.code.draws {
            let (mut parts, shape) = (self.coins, self.shape);
            Stream::parts::<V>(&self.coins, step, &mut parts);
            for vector in 0..shape.vectors::<V>() {
                let job = |lane| shape.job::<V>(vector, lane) as u64;
                *self.cell(vector, UNIFORM) = Stream::uniforms_at(&parts, job, like);
            }
        }
    }

    /// Works out what the first vectors ask for in the coming step.
    #[inline(always)]
    pub fn ask(&mut self, vectors: usize) {
        self.set_clock(self.steps + 1);
        self.play(|code| &code.ask, 0..vectors);
    }

    /// [`Self::ask`] for all jobs, some of which may have gone unanswered.
    #[inline(always)]
    pub fn ask_all(&mut self) {
        let vectors = self.shape.vectors::<V>();
        self.set_clock(self.steps + 1);
        if std::mem::replace(&mut self.asked, self.steps + 1) == self.steps + 1 {
            return;
        }
        if !self.code.unanswered.instructions.is_empty() {
            self.play(|code| &code.unanswered, 0..vectors);
            (0..vectors).for_each(|own| *self.cell(own, UNANSWERED) = self.memory[0].splat(0.0));
        }
        self.play(|code| &code.ask, 0..vectors);
    }

    /// A vector's want, and the rank that is to be multiplied by its price, which is 0 past the
    /// last job. What no fill can use becomes 0, and `bad` keeps the first such request.
    #[inline(always)]
    pub fn request(
        &self,
        vector: usize,
        price: V,
        index: &V,
        bad: &mut Option<BadRequest>,
    ) -> (V, V) {
        let [want, rank] = self.code.sources;
        let (mut want, mut rank) = (self.get(vector, want), self.get(vector, rank));
        let zero = want.splat(0.0);
        // This sum is NaN if either is, and is small only if both are.
        let usual = (want + rank).le(zero.splat(MOST)) & want.min(rank).positive();
        if !(!usual).any() {
            return (want, rank);
        }
        let usable = zero.le(want) & rank.le(rank);
        if (!usable & price.positive()).any() {
            self.note((!usable & price.positive()).bits(), vector, index, bad);
        }
        (want, rank) = (want.only(usable), rank.only(usable).at_least(-MOST).at_most(MOST));
        if self.code.signed_ranks && (rank.lt(zero) & zero.splat(1.0).lt(price)).any() {
            rank = V::select(rank.lt(zero), rank / (price * price).at_least(1.0), rank);
        }
        // Adding 0 turns -0 into 0, as a sort would put it first.
        (want.at_most(MOST) + 0.0, rank + 0.0)
    }

    #[cold]
    fn note(&self, lanes: u64, vector: usize, index: &V, bad: &mut Option<BadRequest>) {
        let want = self.get(vector, self.code.sources[0]);
        for lane in (0..V::WIDTH).filter(|lane| lanes >> lane & 1 == 1) {
            let (job, want) = (index.lane(lane) as usize, want.lane(lane));
            let own = BadRequest { step: self.steps + 1, run: self.shape.run(lane), job, want };
            *bad = Some(own.first(*bad));
        }
    }

    /// Refuses the coming step if it has a bad request, and otherwise leaves it to come.
    pub fn check_step(&mut self) -> std::result::Result<(), BadRequest> {
        let mut bad = None;
        self.memory[0].enter(
            #[inline(always)]
            || {
                self.ask_all();
                let (one, shape) = (self.memory[0].splat(1.0), self.shape);
                for vector in 0..shape.vectors::<V>() {
                    let jobs = (shape.jobs - shape.job::<V>(vector, 0)) as f64;
                    let used = one.lane_numbers() * f64::from(shape.is_row());
                    let price = one.only(used.lt(one * jobs));
                    self.request(vector, price, &self.get(vector, INDEX), &mut bad);
                }
                self.set_clock(self.steps.max(1));
            },
        );
        bad.map_or(Ok(()), Err)
    }

    /// The bounds of the job in a lane, whose place in job order is `index`.
    pub fn bounds(&self, (vector, lane): (usize, usize), index: usize) -> (f64, f64) {
        let Some(stage) = &self.code.bounds else { return (0.0, f64::INFINITY) };
        let (mut memory, start) = (self.shared.clone(), self.shared.len());
        let columns = 0..FIELDS + self.code.fields.len();
        memory.extend(columns.map(|column| self.get(vector, column).lane(lane)));
        memory[start + INDEX] = index as f64;
        play(stage, &mut memory, start..start + 1);
        (memory[start + RANK] * self.scale, memory[start + WANT] * self.scale)
    }

    /// For jobs in job order.
    pub fn save(&self, run: usize) -> Value {
        let column = |column| {
            let places = (0..self.shape.jobs).map(move |job| self.shape.place::<V>(run, job));
            places.map(move |(vector, lane)| self.get(vector, column).lane(lane))
        };
        let fields = self.code.fields.iter().zip(FIELDS..);
        serde_json::json!(Saved {
            steps: self.steps,
            coins: self.coins[run],
            scale: self.scale,
            unanswered: column(UNANSWERED).map(|own| own > 0.0).collect(),
            trials: column(TRIALS).collect(),
            jobs: fields
                .map(|(own, at)| (own.0.clone(), column(at).map(Number).collect()))
                .collect(),
        })
    }

    pub fn restore(&mut self, run: usize, state: Value) -> Result<()> {
        let Saved { steps, coins, scale, unanswered, trials, jobs } = parse_state(state)?;
        ensure!(steps < 1 << 62 && (1e-30..1e30).contains(&scale), "its step is impossible");
        let mut columns = vec![(TRIALS, trials)];
        columns.push((UNANSWERED, unanswered.into_iter().map(f64::from).collect()));
        for ((name, ..), column) in self.code.fields.iter().zip(FIELDS..) {
            columns.push((column, jobs.get(name).into_iter().flatten().map(|own| own.0).collect()));
        }
        for (column, values) in columns {
            ensure!(values.len() == self.shape.jobs, "it holds the wrong number of jobs");
            for (job, vector, lane) in self.shape.places::<V>(run) {
                *self.cell(vector, column).lane_mut(lane) = values[job];
            }
        }
        self.shape.lanes::<V>(run).for_each(|lane| self.coins[lane] = coins);
        (self.steps, self.asked, self.scale) = (steps, 0, scale);
        self.set_clock(steps.max(1));
        Ok(())
    }
}

impl<V: Lanes> Slotted<V> for Machine<V> {
    #[inline(always)]
    fn zip(&mut self, vectors: [usize; 2], mut visit: impl FnMut(&mut V, &mut V)) {
        let [a, b] = vectors.map(|vector| self.at(vector, 0));
        for offset in (self.code.moving * tile::<V>()..self.stride).step_by(tile::<V>()) {
            if let Ok([a, b]) = self.memory.get_disjoint_mut([a + offset, b + offset]) {
                visit(a, b);
            }
        }
    }

    #[inline(always)]
    fn asks(&self, slot: usize) -> (V, V) {
        (self.get(slot, WANT), self.get(slot, FALLBACK))
    }
}
