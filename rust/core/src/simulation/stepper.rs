//! Simulated jobs for a policy outside the engine, which gives its amounts a step at a time.

use super::environment::{Jobs, Luck, Turn};
use crate::problem::Problem;
use crate::{Error, Interrupt, Result, ensure};

/// Amounts may break a limit by this share of the budget, as a split in single precision does.
const ROUNDING: f64 = 1e-6;
/// So many plain job-steps take some milliseconds.
const MUCH_WORK: usize = 1 << 18;

/// Consecutive runs on one problem. They meet the luck that a [`super::Simulation`] meets.
///
/// Amounts come with the budget in their units, and have a row a run. A job takes no more than its
/// maximum, and in turns no more than the later jobs' minimums leave.
pub struct Stepper {
    jobs: Jobs,
    runs: Vec<Progress>,
    first_run: u64,
    trials: f64,
    steps: u64,
    /// The job whose turn is next.
    turn: usize,
    shares: Vec<f64>,
    /// What each run's jobs used in the last whole step, in shares. Empty unless it is asked for.
    used: Vec<f64>,
}

/// How far one run has come.
struct Progress {
    luck: Luck,
    /// In units of [`Jobs::scale`].
    regret: f64,
    /// The share of the budget that is left for the next turn.
    left: f64,
}

/// All that changes from step to step: the steps played, each run's regret, and its jobs' states.
pub type Position = (u64, Vec<f64>, Vec<Vec<usize>>);

impl Stepper {
    pub fn new(
        problem: &Problem,
        (seed, first_run, runs): (u64, u64, usize),
        (trials, used): (u64, bool),
        interrupt: &mut Interrupt,
    ) -> Result<Self> {
        super::check_trials(problem, trials, used)?;
        let jobs = Jobs::for_steps(problem, 1, interrupt)?;
        let start = |run| interrupt.advance(jobs.count).map(|()| Progress::new(&jobs, seed, run));
        let cells = if used || problem.conditions().turns { runs * jobs.count } else { 0 };
        Ok(Self {
            runs: (first_run..).take(runs).map(start).collect::<Result<_>>()?,
            first_run,
            trials: trials as f64,
            steps: 0,
            turn: 0,
            shares: vec![0.0; jobs.count],
            used: vec![0.0; cells],
            jobs,
        })
    }

    /// Makes each run the first one of its own seed, before any is played.
    pub fn reseed(&mut self, seeds: &[u64]) {
        for (run, &seed) in self.runs.iter_mut().zip(seeds) {
            *run = Progress::new(&self.jobs, seed, 0);
        }
    }

    /// Whether the coming step or turn can take long enough to be worth interrupting.
    pub fn is_slow(&self) -> bool {
        let lacks_best = self.jobs.comparator.as_ref().is_some_and(|own| own.lacks(self.steps + 1));
        lacks_best || self.runs.len() * self.jobs.count * self.jobs.cost() >= MUCH_WORK
    }

    /// Plays a step, and writes the successes. In turns, the amounts are limits.
    pub fn play(
        &mut self,
        amounts: &[f64],
        budget: f64,
        counts: &mut [f64],
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let count = self.jobs.count;
        let cells = count * self.runs.len();
        ensure!([amounts.len(), counts.len()] == [cells; 2], "give one amount a run and job");
        ensure!(self.turn == 0, "a step is under way: take its other turns first");
        for (row, split) in amounts.chunks_exact(count).enumerate() {
            interrupt.advance(count)?;
            self.check(row, 0, split, budget)?;
        }
        self.wholly(|this| {
            this.jobs.prepare(this.steps + 1, interrupt)?;
            this.steps += 1;
            let (jobs, step, shares) = (&this.jobs, this.steps, &mut this.shares);
            let mut used = this.used.chunks_exact_mut(count);
            let rows = amounts.chunks_exact(count).zip(counts.chunks_exact_mut(count));
            for (run, (split, counts)) in this.runs.iter_mut().zip(rows) {
                interrupt.advance(count * jobs.cost())?;
                let used = used.next().unwrap_or_default();
                shares.iter_mut().zip(split).for_each(|(share, amount)| *share = amount / budget);
                if jobs.best_limits().is_some() {
                    for (job, &limit) in shares.iter().enumerate() {
                        let turn = run.take_turn(jobs, step, job, limit);
                        (counts[job], used[job]) = (turn.finished.into(), turn.used);
                    }
                } else {
                    jobs.cut_to_maximums(shares);
                    run.luck.write_used(jobs, step, shares, used);
                    run.regret += run.luck.play_trials(jobs, step, shares, this.trials, counts);
                }
            }
            Ok(())
        })
    }

    /// Plays the next job's turn, with one limit a run.
    pub fn take_turn(
        &mut self,
        limits: &[f64],
        budget: f64,
        interrupt: &mut Interrupt,
    ) -> Result<Vec<Turn>> {
        ensure!(
            self.jobs.best_limits().is_some(),
            "these jobs do not take turns: give Problem turns=True, or play a whole step"
        );
        ensure!(limits.len() == self.runs.len(), "give one limit a run");
        for (row, &limit) in limits.iter().enumerate() {
            self.check(row, self.turn, &[limit], budget)?;
        }
        self.wholly(|this| {
            let (jobs, step, job) = (&this.jobs, this.steps + 1, this.turn);
            this.turn = (job + 1) % jobs.count;
            this.steps += u64::from(this.turn == 0);
            let take = |(run, limit): (&mut Progress, &f64)| {
                interrupt
                    .advance(jobs.cost())
                    .map(|()| run.take_turn(jobs, step, job, limit / budget))
            };
            this.runs.iter_mut().zip(limits).map(take).collect()
        })
    }

    /// Undoes `work` if it is interrupted, which only a slow step may be.
    fn wholly<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let before = self.is_slow().then(|| (self.position(), self.turn()));
        let result = work(self);
        if let (Err(_), Some((position, turn))) = (&result, before) {
            self.resume(position)?;
            self.resume_turn(turn)?;
        }
        result
    }

    /// Checks the amounts of one run, for the jobs from `first` on.
    fn check(&self, row: usize, first: usize, split: &[f64], budget: f64) -> Result<()> {
        let run = self.first_run + row as u64;
        let whose = || if self.runs.len() > 1 { format!(" of run {run}") } else { String::new() };
        let limits = self.jobs.limits();
        for (job, &amount) in (first..).zip(split) {
            let least = limits.minimum(job) * budget;
            if amount.is_nan() || amount < (least - ROUNDING * budget).max(0.0) {
                let amount = amount.to_string().to_lowercase();
                let reason = format!("the amounts{} hold {amount} at index {job}", whose());
                let minimum = if least > 0.0 { "that job's minimum of " } else { "" };
                let least = least as f32;
                return Err(Error::invalid(format!("{reason}: give {minimum}{least} or more")));
            }
        }
        let sum: f64 = split.iter().sum();
        ensure!(
            sum <= budget * (1.0 + ROUNDING) || self.jobs.best_limits().is_some(),
            "the amounts{} sum to {sum}: keep to the budget of {budget}",
            whose()
        );
        Ok(())
    }

    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// The trials of each job in the coming step.
    pub fn trials(&self) -> impl Iterator<Item = f64> {
        let loads = self.jobs.loads(self.steps + 1);
        (0..self.jobs.count).map(|job| Jobs::trials(loads, job, self.trials))
    }

    pub fn used(&self) -> &[f64] {
        &self.used
    }

    /// The job whose turn is next, and the share of the budget that each run has left for it.
    pub fn turn(&self) -> (usize, Vec<f64>) {
        (self.turn, self.runs.iter().map(|run| run.left).collect())
    }

    pub fn regret(&self) -> impl Iterator<Item = f64> {
        self.runs.iter().map(|run| run.regret * self.jobs.scale)
    }

    pub fn position(&self) -> Position {
        let runs = self.runs.iter().map(|run| (run.regret, run.luck.states.clone()));
        let (regret, states) = runs.unzip();
        (self.steps, regret, states)
    }

    pub fn resume(&mut self, (steps, regret, states): Position) -> Result<()> {
        let others = &self.jobs.others;
        let fits = |states: &Vec<usize>| {
            states.len() == others.len()
                && states.iter().zip(others).all(|(&state, job)| state < job.markov.states.len())
        };
        ensure!(
            [regret.len(), states.len()] == [self.runs.len(); 2] && states.iter().all(fits),
            "the stored environment does not match its problem"
        );
        for ((run, regret), states) in self.runs.iter_mut().zip(regret).zip(states) {
            (run.regret, run.luck.states) = (regret, states);
        }
        self.steps = steps;
        Ok(())
    }

    /// Takes up what [`Self::turn`] gave.
    pub fn resume_turn(&mut self, (turn, left): (usize, Vec<f64>)) -> Result<()> {
        let valid = left.iter().all(|left| (0.0..=1.0).contains(left));
        ensure!(
            valid && turn < self.jobs.count && left.len() == self.runs.len(),
            "the stored environment does not match its problem"
        );
        self.runs.iter_mut().zip(left).for_each(|(run, left)| run.left = left);
        self.turn = turn;
        Ok(())
    }
}

impl Progress {
    fn new(jobs: &Jobs, seed: u64, run: u64) -> Self {
        Self { luck: Luck::new(jobs, seed, run), regret: 0.0, left: 1.0 }
    }

    fn take_turn(&mut self, jobs: &Jobs, step: u64, job: usize, wanted: f64) -> Turn {
        let limit = jobs.limits().within_turn(jobs.count, job, self.left, wanted);
        let turn = self.luck.take_turn(jobs, step, job, &mut self.left, limit);
        self.regret += turn.regret;
        if job + 1 == jobs.count {
            self.left = 1.0;
        }
        turn
    }
}
