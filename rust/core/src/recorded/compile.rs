//! Turns terms into instructions for a machine that has one accumulator.

use std::sync::Arc;

use super::program::{Input, Operation, Program, Settings, Term};
use crate::policies::{Setup, shares};
use crate::{Error, Result, ensure};

// The columns, which have a number for each job.
pub const AMOUNT: usize = 0;
pub const SUCCESSES: usize = 1;
pub const UNIFORM: usize = 2;
/// Positive for a job that got something, and has not been heard from since.
pub const UNANSWERED: usize = 3;
pub const TRIALS: usize = 4;
pub const RANK: usize = 5;
pub const FALLBACK: usize = 6;
pub const INDEX: usize = 7;
pub const WANT: usize = 8;
pub const FIELDS: usize = 9;

// The first cells, which all jobs share.
pub const SPARE: usize = 0;
pub const STEP: usize = 1;
pub const JOBS: usize = 2;

// What a term depends on.
const CLOCK: u8 = 1;
const JOB: u8 = 2;

/// A cell, or a column.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Place {
    pub number: u32,
    /// All ones for a column, to mask where its tile starts.
    pub tiled: u32,
}

fn cell(number: usize) -> Place {
    Place { number: number as u32, tiled: 0 }
}

fn column(number: usize) -> Place {
    Place { number: number as u32, tiled: u32::MAX }
}

/// The accumulator is its first operand, and takes its result.
#[derive(Clone, Copy)]
pub struct Instruction(pub Operation, pub Place, pub Place);

#[derive(Default)]
pub struct Stage {
    pub instructions: Vec<Instruction>,
    /// It changes only the jobs for which this column is positive.
    pub mask: Option<usize>,
    /// Whether it is played once for all jobs, and so can afford functions that round best.
    pub is_shared: bool,
}

pub struct Code {
    /// The first value of each cell.
    pub(super) cells: Vec<f64>,
    /// The cells that may change with the step.
    pub(super) clock_cells: Vec<usize>,
    /// For a number of jobs, and for a step.
    pub(super) start: Stage,
    pub(super) tick: Stage,
    /// Writes `WANT`, `RANK` and any `FALLBACK`.
    pub(super) ask: Stage,
    /// The columns that then hold the want and the rank.
    pub(super) sources: [usize; 2],
    pub(super) learn: Stage,
    pub(super) unanswered: Stage,
    /// Writes the lower bound to `RANK`, and the upper one to `WANT`.
    pub(super) bounds: Option<Stage>,
    /// Each field's name, its first value for each job or for none, and that for other jobs.
    pub(super) fields: Vec<(String, Arc<[f64]>, f64)>,
    pub(super) trials: f64,
    pub(super) signed_ranks: bool,
    pub(super) has_fallback: bool,
    /// The first column that must move with its job in a block.
    pub(super) moving: usize,
    /// Whether a job's request can change though it got nothing.
    pub(super) refreshes: bool,
    pub draws: bool,
}

impl Code {
    pub fn new(settings: &Settings, setup: &Setup) -> Result<Arc<Self>> {
        let Settings { label, program, horizon, .. } = settings;
        program.check()?;
        if program.reads(Input::Horizon) && horizon.is_none() {
            return Err(Error::invalid(format!(
                "the policy {label} needs a horizon: give it the attribute horizon, the number of \
                 steps"
            )));
        }
        let mut fields = Vec::new();
        for field in &program.fields {
            let (name, given, jobs) = (&field.name, field.first.len(), setup.jobs);
            ensure!(
                given == 1 || given == jobs || setup.restoring,
                "the state '{name}' has {given} first values for {jobs} jobs: give one for all, or \
                 one for each"
            );
            let each = match (name.as_str(), settings.lower_bounds.as_deref()) {
                ("lower", bounds @ Some(_)) => shares(bounds, "lower bound", setup)?,
                _ => field.first.iter().map(|number| number.0).collect(),
            };
            fields.push((name.clone(), each, field.first[0].0));
        }

        let mut compiler = Compiler::new(program, horizon.unwrap_or(0) as f64);
        let (start, tick) = (compiler.shared(0), compiler.shared(CLOCK));
        let mut asked = vec![(WANT, program.want), (RANK, program.rank)];
        asked.extend(program.fallback.map(|term| (FALLBACK, term)));
        let refreshes = asked.iter().any(|&(_, term)| compiler.kinds[term] & CLOCK != 0);
        // A field needs no copy.
        let mut sources = [WANT, RANK];
        asked.retain(|&(target, term)| match (target, &program.terms[term]) {
            (WANT | RANK, Term::Field(field)) => {
                sources[usize::from(target == RANK)] = FIELDS + field;
                false
            }
            _ => true,
        });
        let assigned = |own: &[(usize, usize)]| -> Vec<_> {
            own.iter().map(|&(field, term)| (FIELDS + field, term)).collect()
        };
        let clock_terms = (0..program.terms.len()).filter(|&term| compiler.kinds[term] == CLOCK);
        Ok(Arc::new(Self {
            clock_cells: clock_terms.map(|term| compiler.place(term).number as usize).collect(),
            start,
            tick,
            ask: compiler.stage(&asked, None),
            learn: compiler.stage(&assigned(&program.learn), Some(AMOUNT)),
            unanswered: compiler.stage(&assigned(&program.unanswered), Some(UNANSWERED)),
            bounds: program.bounds.map(|[a, b]| compiler.stage(&[(RANK, a), (WANT, b)], None)),
            fields,
            trials: settings.trials as f64,
            signed_ranks: program.signed_ranks,
            has_fallback: program.fallback.is_some(),
            moving: match program.fallback {
                Some(_) => FALLBACK,
                None if program.reads(Input::Index) => INDEX,
                None => WANT,
            },
            refreshes,
            sources,
            draws: program.reads(Input::Uniform),
            cells: compiler.cells,
        }))
    }

    /// About how many job-steps of a built-in rule one of these takes as long as, at most.
    pub fn cost(&self) -> usize {
        1 + (self.ask.instructions.len() + self.learn.instructions.len()) / 64
    }
}

#[derive(Default)]
struct Compiler<'a> {
    terms: &'a [Term],
    kinds: Vec<u8>,
    /// Where each term's value can be read, if anywhere.
    places: Vec<Option<Place>>,
    cells: Vec<f64>,
    /// The term in the accumulator.
    held: Option<usize>,
    instructions: Vec<Instruction>,
}

impl<'a> Compiler<'a> {
    fn new(program: &'a Program, horizon: f64) -> Self {
        let mut own = Self { terms: &program.terms, cells: vec![0.0; JOBS + 1], ..Self::default() };
        for term in own.terms {
            let (kind, place) = match term {
                Term::Number(number) => (0, Some(own.new_cell(number.0))),
                Term::Field(field) => (JOB, Some(column(FIELDS + field))),
                Term::Input(Input::Horizon) => (0, Some(own.new_cell(horizon))),
                Term::Input(Input::Jobs) => (0, Some(cell(JOBS))),
                Term::Input(Input::T) => (CLOCK, Some(cell(STEP))),
                Term::Input(Input::Trials) => (JOB, Some(column(TRIALS))),
                Term::Input(Input::Index) => (JOB, Some(column(INDEX))),
                Term::Input(Input::Uniform) => (JOB | CLOCK, Some(column(UNIFORM))),
                Term::Input(Input::Amount) => (JOB, Some(column(AMOUNT))),
                Term::Input(Input::Successes) => (JOB, Some(column(SUCCESSES))),
                Term::Apply(_, operands) => {
                    (operands.iter().fold(0, |kind, &term| kind | own.kinds[term]), None)
                }
            };
            own.kinds.push(kind);
            own.places.push(place);
        }
        own
    }

    fn new_cell(&mut self, first: f64) -> Place {
        self.cells.push(first);
        cell(self.cells.len() - 1)
    }

    fn place(&self, term: usize) -> Place {
        self.places[term].expect("a term is stored before it is read")
    }

    fn emit(&mut self, operation: Operation, place: Place) {
        self.instructions.push(Instruction(operation, place, Place::default()));
    }

    fn load(&mut self, term: usize) {
        if self.held.replace(term) == Some(term) {
            return;
        }
        let place = self.place(term);
        match self.instructions.last_mut() {
            Some(last @ Instruction(Operation::Store, ..)) => {
                (last.0, last.2) = (Operation::StoreAndLoad, place)
            }
            Some(last @ Instruction(Operation::Keep, ..)) => {
                (last.0, last.2) = (Operation::KeepAndLoad, place)
            }
            _ => self.emit(Operation::Load, place),
        }
    }

    /// Gives a term a cell of its own.
    fn store(&mut self, term: usize) {
        self.load(term);
        self.places[term] = Some(self.new_cell(0.0));
        self.emit(Operation::Store, self.place(term));
    }

    fn write(&mut self, (target, term): (usize, usize), mask: Option<usize>) {
        self.load(term);
        let operation = if mask.is_some() { Operation::Keep } else { Operation::Store };
        self.emit(operation, column(target));
    }

    /// Works a term out. `reads` counts how often each term is read.
    fn apply(&mut self, term: usize, reads: &[usize]) {
        let Term::Apply(mut operation, mut operands) = self.terms[term].clone() else { return };
        if let Some(reversed) =
            operation.reversed().filter(|_| operands.last() == self.held.as_ref())
        {
            operation = reversed;
            operands.reverse();
        }
        if let Some(held) = self.held.filter(|&held| self.places[held].is_none())
            && reads[held] > usize::from(held == operands[0])
        {
            self.store(held);
        }
        self.load(operands[0]);
        let operand = |at| operands.get(at).map_or(Place::default(), |&own| self.place(own));
        self.instructions.push(Instruction(operation, operand(1), operand(2)));
        self.held = Some(term);
    }

    fn finish(&mut self, mask: Option<usize>, is_shared: bool) -> Stage {
        self.held = None;
        Stage { instructions: std::mem::take(&mut self.instructions), mask, is_shared }
    }

    /// Keeps each term of one kind in a cell.
    fn shared(&mut self, kind: u8) -> Stage {
        for term in 0..self.terms.len() {
            if self.kinds[term] == kind && self.places[term].is_none() {
                self.apply(term, &[]);
                self.store(term);
            }
        }
        self.finish(None, true)
    }

    /// Writes terms to columns, as if all were worked out first.
    fn stage(&mut self, writes: &[(usize, usize)], mask: Option<usize>) -> Stage {
        let (before, mut reads) = (self.places.clone(), vec![0; self.terms.len()]);
        let (mut needed, mut last_reader) = (Vec::new(), [0; FIELDS + super::MOST_FIELDS]);
        for &(_, term) in writes {
            reads[term] += 1;
            if mask.is_some() && matches!(self.terms[term], Term::Field(_)) {
                self.store(term);
            }
        }
        for (term, own) in self.terms.iter().enumerate().rev() {
            let (Term::Apply(_, operands), None, 1..) = (own, before[term], reads[term]) else {
                continue;
            };
            needed.push(term);
            for &operand in operands {
                reads[operand] += 1;
                if let Term::Field(field) = self.terms[operand] {
                    last_reader[FIELDS + field] = term.max(last_reader[FIELDS + field]);
                }
            }
        }
        let mut waiting = writes.to_vec();
        for &term in needed.iter().rev() {
            self.apply(term, &reads);
            // Later terms can read it there: the jobs that keep their old value keep all of them.
            let is_free = |own: &mut (usize, usize)| own.1 == term && last_reader[own.0] <= term;
            for write in waiting.extract_if(.., is_free) {
                self.write(write, mask);
                self.places[term] = Some(column(write.0));
            }
        }
        if let Some(held) = self.held.filter(|&held| self.places[held].is_none()) {
            self.store(held);
        }
        waiting.into_iter().for_each(|write| self.write(write, mask));
        self.places = before;
        self.finish(mask, false)
    }
}
