//! What happens to the amounts that a policy gives: load, limits, turns, outcomes and their delay.
//!
//! The vector layouts in `runners` work out the same for the problems that suit them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::environment::{Jobs, Outcomes};
use crate::model::{Features, Setting};
use crate::problem::Problem;
use crate::{Interrupt, Result, ensure};

/// The most trials of a job in a step. Counts up to here are exact, and quick to draw.
const MOST_TRIALS: f64 = 1e12;

/// How a policy hears of its outcomes.
#[derive(Clone, Copy)]
pub struct Feedback {
    /// How many steps late they arrive.
    pub delay: u64,
    /// The trials of each job in a step, for each unit of its load, from 1.
    pub trials: u64,
    /// Whether it is told what each job used. In turns it always is.
    pub used: bool,
}

impl Feedback {
    /// Refuses more trials than can be counted, or than can each say what they used.
    pub fn check(&self, problem: &Problem) -> Result<()> {
        let most = Jobs::trials(&[problem.greatest_load()], 0, self.trials as f64);
        ensure!(
            most <= MOST_TRIALS,
            "a load is also a number of trials, and a job would have {most:e} in a step: the limit \
             is {MOST_TRIALS:e}, so give the load in larger units"
        );
        ensure!(
            most == 1.0 || !problem.conditions().turns,
            "a job that takes turns runs once in a step: leave out trials"
        );
        ensure!(
            most == 1.0 || !self.used,
            "used is what a single trial used, and a job here has up to {most} trials in a step: \
             leave out used, or else trials and the load"
        );
        Ok(())
    }

    /// Those of a problem, with what this adds.
    pub fn features(&self, problem: &Problem) -> Features {
        problem.features() | Features::USED.when(self.used)
    }
}

/// A number for each run and job in each of the latest steps.
pub struct History {
    width: usize,
    depth: u64,
    cells: Vec<f64>,
}

impl History {
    #[inline]
    fn place(&self, step: u64) -> Range<usize> {
        let first = ((step - 1) % self.depth) as usize * self.width;
        first..first + self.width
    }

    /// Those of a step, counted from 1, which has begun and has not been forgotten.
    #[inline]
    pub fn of(&self, step: u64) -> &[f64] {
        &self.cells[self.place(step)]
    }

    /// It grows with the steps, as a delay may be far longer than a run.
    #[inline]
    pub(super) fn of_mut(&mut self, step: u64) -> &mut [f64] {
        let place = self.place(step);
        if self.cells.len() < place.end {
            self.cells.resize(place.end, 0.0);
        }
        &mut self.cells[place]
    }
}

/// Some runs of one problem, which step together. Each call is given the same [`Jobs`].
pub struct World {
    runs: Vec<Run>,
    feedback: Feedback,
    /// The budget in the units of the amounts, and of what is used.
    budget: f64,
    /// In those units, or empty if no job has one.
    maximums: Vec<f64>,
    shares: Vec<f64>,
    steps: u64,
    /// The job whose turn is next.
    turn: usize,
    pub amounts: History,
    pub successes: History,
    /// It has no cells unless the policy is told it.
    pub used: History,
}

struct Run {
    outcomes: Outcomes,
    /// In units of [`Jobs::scale`].
    regret: f64,
    /// The share of the budget that is left for the next turn.
    left: f64,
}

/// All that changes from step to step, but for the amounts. Its names are those of a pickle.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Position {
    steps: u64,
    turn: usize,
    /// These three have an item for each run.
    regret: Vec<f64>,
    left: Vec<f64>,
    states: Vec<Vec<usize>>,
    /// These two have an item for each step, from the last that was heard of to the last begun.
    successes: Vec<Vec<f64>>,
    used: Vec<Vec<f64>>,
}

impl World {
    /// Each run has its own `outcomes`. Amounts will be in units of which the budget has `budget`.
    pub fn new(jobs: &Jobs, outcomes: Vec<Outcomes>, feedback: Feedback, budget: f64) -> Self {
        let problem = jobs.comparator.as_ref().map(|own| &own.problem);
        let maximums = problem.map_or(Vec::new(), |problem| {
            let own = problem.table.column(Setting::Maximum, f64::INFINITY);
            own.into_iter().map(|most| most / (problem.budget / budget)).collect()
        });
        // One step more than the delay needs, so that the coming one writes over nothing.
        let (cells, depth) = (outcomes.len() * jobs.count, feedback.delay + 2);
        let history = |width| History { width, depth, cells: Vec::new() };
        let tells_used = feedback.used || jobs.best_limits().is_some();
        Self {
            runs: outcomes
                .into_iter()
                .map(|outcomes| Run { outcomes, regret: 0.0, left: 1.0 })
                .collect(),
            feedback,
            budget,
            maximums,
            shares: vec![0.0; jobs.count],
            steps: 0,
            turn: 0,
            amounts: history(cells),
            successes: history(cells),
            used: history(if tells_used { cells } else { 0 }),
        }
    }

    /// Keeps only the last step's amounts, for a policy that remembers its own.
    pub fn forget_amounts(&mut self) {
        self.amounts.depth = 1;
    }

    /// The steps that are over.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    pub fn turn(&self) -> usize {
        self.turn
    }

    /// The step whose outcomes have arrived last, if any have.
    #[inline]
    pub fn heard(&self) -> Option<u64> {
        self.steps.checked_sub(self.feedback.delay).filter(|&step| step > 0)
    }

    /// The share of the budget that each run has left for the next turn.
    pub fn left(&self) -> impl ExactSizeIterator<Item = f64> {
        self.runs.iter().map(|run| run.left)
    }

    /// In units of [`Jobs::scale`].
    pub fn regret(&self) -> impl Iterator<Item = f64> {
        self.runs.iter().map(|run| run.regret)
    }

    /// Each job's trials in a step.
    #[inline]
    pub fn trials(&self, jobs: &Jobs, step: u64) -> impl Iterator<Item = f64> {
        let (loads, trials) = (jobs.loads(step), self.feedback.trials as f64);
        (0..jobs.count).map(move |job| Jobs::trials(loads, job, trials))
    }

    /// Plays a step, with a row of amounts a run. A job takes no more than its maximum.
    pub fn play(&mut self, jobs: &Jobs, given: &[f64], interrupt: &mut Interrupt) -> Result<()> {
        let (step, count, budget) = (self.steps + 1, jobs.count, self.budget);
        let amounts = self.amounts.of_mut(step);
        amounts.copy_from_slice(given);
        let mut used = self.used.of_mut(step).chunks_exact_mut(count);
        let counts = self.successes.of_mut(step).chunks_exact_mut(count);
        let (shares, trials) = (&mut self.shares, self.feedback.trials as f64);
        for (run, (split, counts)) in
            self.runs.iter_mut().zip(amounts.chunks_exact_mut(count).zip(counts))
        {
            interrupt.advance(count)?;
            split.iter_mut().zip(&self.maximums).for_each(|(own, &most)| *own = own.min(most));
            shares.iter_mut().zip(split).for_each(|(share, amount)| *share = *amount / budget);
            if let Some(used) = used.next() {
                run.outcomes.write_used(jobs, step, shares, used);
                used.iter_mut().for_each(|share| *share *= budget);
            }
            run.regret += run.outcomes.play_trials(jobs, step, shares, trials, counts);
        }
        self.steps = step;
        Ok(())
    }

    /// [`Self::play`] for one run, with a budget of 1 and no features, trials or delay. It keeps no
    /// history.
    #[inline]
    pub fn play_plainly(&mut self, jobs: &Jobs, shares: &[f64], succeeded: &mut [bool]) {
        let run = &mut self.runs[0];
        self.steps += 1;
        run.regret += run.outcomes.play(jobs, self.steps, shares, succeeded);
    }

    /// Plays the next job's turn. `limit` is given a run and what it has left, and both that and
    /// its answer are shares of the budget. The last job's turn ends the step.
    pub fn take_turn(
        &mut self,
        jobs: &Jobs,
        mut limit: impl FnMut(usize, f64) -> f64,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let (step, job) = (self.steps + 1, self.turn);
        let (amounts, used) = (self.amounts.of_mut(step), self.used.of_mut(step));
        let successes = self.successes.of_mut(step);
        for (row, run) in self.runs.iter_mut().enumerate() {
            interrupt.advance(jobs.cost())?;
            let (share, at) = (limit(row, run.left), row * jobs.count + job);
            let turn = run.outcomes.take_turn(jobs, step, job, &mut run.left, share);
            (amounts[at], used[at]) = (share * self.budget, turn.used * self.budget);
            successes[at] = turn.finished.into();
            run.regret += turn.regret;
        }
        self.turn = (job + 1) % jobs.count;
        if self.turn == 0 {
            self.steps = step;
            self.runs.iter_mut().for_each(|run| run.left = 1.0);
        }
        Ok(())
    }

    /// The steps of which a history may yet be asked.
    fn remembered(&self, steps: u64, turn: usize) -> Range<u64> {
        steps.saturating_sub(self.feedback.delay).max(1)..steps + 1 + u64::from(turn > 0)
    }

    /// Without `history` it serves only to undo a step that was cut short.
    pub fn position(&self, history: bool) -> Position {
        let steps = if history { self.remembered(self.steps, self.turn) } else { 0..0 };
        let rows = |own: &History| steps.clone().map(|step| own.of(step).to_vec()).collect();
        Position {
            steps: self.steps,
            turn: self.turn,
            regret: self.regret().collect(),
            left: self.left().collect(),
            states: self.runs.iter().map(|run| run.outcomes.states.clone()).collect(),
            successes: rows(&self.successes),
            used: rows(&self.used),
        }
    }

    /// [`Self::go_to`] for a position that was stored, with its history.
    pub fn resume(&mut self, jobs: &Jobs, position: Position) -> Result<()> {
        let Position { steps, turn, regret, left, states, successes, used } = &position;
        let is_possible = |states: &Vec<usize>| {
            states.len() == jobs.others.len()
                && states.iter().zip(&jobs.others).all(|(&at, job)| at < job.markov.states.len())
        };
        let is_whole = |rows: &[Vec<f64>], own: &History| {
            let Range { start, end } = self.remembered(*steps, *turn);
            rows.len() as u64 == end - start && rows.iter().all(|row| row.len() == own.width)
        };
        ensure!(
            [regret.len(), left.len(), states.len()] == [self.runs.len(); 3]
                && (*steps < 1 << 62 && *turn < jobs.count)
                && left.iter().all(|left| (0.0..=1.0).contains(left))
                && states.iter().all(is_possible)
                && is_whole(successes, &self.successes)
                && is_whole(used, &self.used),
            "the stored environment does not match its problem"
        );
        for (step, (successes, used)) in
            self.remembered(*steps, *turn).zip(successes.iter().zip(used))
        {
            self.amounts.of_mut(step).fill(0.0);
            self.successes.of_mut(step).copy_from_slice(successes);
            self.used.of_mut(step).copy_from_slice(used);
        }
        self.go_to(position);
        Ok(())
    }

    pub(super) fn go_to(&mut self, Position { steps, turn, regret, left, states, .. }: Position) {
        (self.steps, self.turn) = (steps, turn);
        for (run, ((regret, left), states)) in
            self.runs.iter_mut().zip(regret.into_iter().zip(left).zip(states))
        {
            (run.regret, run.left, run.outcomes.states) = (regret, left, states);
        }
    }
}
