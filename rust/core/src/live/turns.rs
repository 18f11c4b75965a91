//! A step in which the jobs run one after another, and each leaves what it did not use to the rest.

use super::{Live, Notice, Report};
use crate::model::Features;
use crate::{Error, Result, ensure};

/// Where the turns of a step stand.
#[derive(Clone, Copy)]
pub struct Position {
    /// The job whose turn it is, which is not idle.
    pub job: usize,
    /// The share of the budget that the jobs before it have left.
    pub left: f64,
    /// Whether the job has been told its limit.
    pub offered: bool,
    /// Whether the step comes from saved state, and no loop has taken it up yet.
    pub resumable: bool,
}

/// One job's turn.
pub struct Turn {
    pub job: usize,
    /// The most that it may use, in the user's units.
    pub amount: f64,
}

impl Live {
    /// Starts a step of turns, or with `resume` takes up one that was saved part-way. Gives the
    /// number of the step, for the other calls. The lists are as for [`Self::allocate`].
    pub fn start_turns(
        &mut self,
        idle: &[bool],
        loads: &[Option<f64>],
        resume: bool,
    ) -> Result<u64> {
        let state = &mut self.state;
        state.settings.check_hears(Features::TURNS)?;
        ensure!(
            !state.settings.policy.profile().knows_problem,
            "a live oracle knows only the best fixed split: for turns, see Problem.optimal_limit"
        );
        state.constraints().check_aims(true)?;
        state.check_step(idle, loads)?;
        if let Some(position) = state.turns.as_mut().filter(|own| resume && own.resumable) {
            position.resumable = false;
            let before = (state.idle.clone(), state.loads.clone());
            state.set_step(if idle.is_empty() { &before.0 } else { idle }, loads);
            if (&state.idle, &state.loads) != (&before.0, &before.1) {
                self.replan_turns(&[], 1.0);
            }
        } else {
            state.set_step(idle, loads);
            state.steps += 1;
            for job in &mut state.jobs {
                (job.amount, job.pending, job.passed_on) = (0.0, None, 0.0);
            }
            self.learner.start_turns(&state.constraints(), state.jobs.len());
            self.pass_turn_to(0, 1.0);
        }
        Ok(self.state.steps)
    }

    /// The next turn of `step`, if any is left. One that was never reported counts as having used
    /// its whole amount.
    pub fn next_turn(&mut self, step: u64) -> Result<Option<Turn>> {
        self.check_under_way(step)?;
        if let Some(Position { job, left, offered: true, .. }) = self.state.turns {
            let share = self.state.jobs[job].amount / self.state.shares.scale;
            self.pass_turn_to(job + 1, left - share);
        }
        let state = &mut self.state;
        let Some(position @ Position { job, left, .. }) = state.turns else { return Ok(None) };
        let share = self.learner.limit(&state.constraints(), state.jobs.len(), job, left);
        let amount = state.settings.units.amount_within(share, state.limits()(job));
        (state.jobs[job].amount, state.jobs[job].pending) = (amount, Some(share));
        state.turns = Some(Position { offered: true, ..position });
        Ok(Some(Turn { job, amount }))
    }

    /// Learns the outcome of a job's turn in `step`, and passes on what the job did not use.
    pub fn report_turn(&mut self, step: u64, report: Report) -> Result<Vec<Notice>> {
        self.check_under_way(step)?;
        let Report { job, amount, used, .. } = report;
        let own = self.state.jobs.get(job).ok_or_else(|| Error::invalid("there is no such job"))?;
        let twice = || self.settings().jobs.fault(job, "has reported its turn already");
        let share = own.pending.ok_or_else(twice)?;
        let notices = self.observe([report].into_iter())?;
        let own = &mut self.state.jobs[job];
        (own.pending, own.passed_on) = (None, own.amount - used.or(amount).unwrap_or(own.amount));
        if let Some(Position { left, .. }) = self.state.turns.filter(|own| own.job == job) {
            let spent = used.or(amount).map_or(share, |spent| spent / self.state.shares.scale);
            self.pass_turn_to(job + 1, left - spent);
        }
        Ok(notices)
    }

    /// Drops the turns that are left of `step`.
    pub fn end_turns(&mut self, step: u64) {
        if step == self.state.steps {
            self.state.turns = None;
        }
    }

    /// Follows a change in the middle of a step. `factor` is the old budget over the new one.
    pub(super) fn replan_turns(&mut self, removed: &[usize], factor: f64) {
        let Some(mut position) = self.state.turns else { return };
        self.learner.start_turns(&self.state.constraints(), self.jobs());
        let replaced = removed.contains(&position.job);
        position.job -= removed.partition_point(|&job| job < position.job);
        self.pass_turn_to(position.job, 1.0 - (1.0 - position.left) * factor);
        if let Some(now) = &mut self.state.turns {
            now.offered = position.offered && !replaced && now.job == position.job;
            now.resumable = position.resumable;
        }
    }

    /// Moves on to the first job from `first` that is not idle.
    fn pass_turn_to(&mut self, first: usize, left: f64) {
        let job = (first..self.jobs()).find(|&job| !self.state.constraints().is_idle(job));
        // Rounding must not add up over the turns, or it would cost the last a whole unit.
        let left = left.max(self.state.constraints().round_down(left)).max(0.0);
        self.state.turns = job.map(|job| Position { job, left, offered: false, resumable: false });
    }

    fn check_under_way(&self, step: u64) -> Result<()> {
        ensure!(
            step == self.state.steps,
            "these turns are over, as another step has started: give a late outcome to \
             observe(), with amounts="
        );
        Ok(())
    }
}
