//! A step in which the jobs run one after another, and each leaves what it did not use to the rest.

use std::ops::Range;

use super::{Live, Notice, Report};
use crate::model::Features;
use crate::{Error, Result, ensure};

/// The order of a step's turns.
#[derive(Default)]
pub struct Order {
    /// The jobs that get a turn, in place of all in job order.
    pub jobs: Option<Vec<usize>>,
    /// Whether the learner may change it.
    pub is_free: bool,
}

/// Where the turns of a step stand.
#[derive(Clone)]
pub struct Queue {
    /// The job at `place` has the turn, and is not idle.
    order: Vec<usize>,
    place: usize,
    /// The jobs that get their turns after all those, unless no more may be passed over.
    pub passed_over: Option<Vec<usize>>,
    /// The share of the budget that the earlier turns have left.
    pub left: f64,
    /// The job that has been told its limit, and has not reported.
    offered: Option<usize>,
    /// Whether the step comes from saved state, and no loop has taken it up yet.
    pub resumable: bool,
}

impl Queue {
    pub fn new(order: Vec<usize>, passed_over: Option<Vec<usize>>, jobs: usize) -> Result<Self> {
        let mut is_free = vec![true; jobs];
        let takes = |&job: &usize| is_free.get_mut(job).is_some_and(std::mem::take);
        let all = order.iter().chain(passed_over.iter().flatten());
        ensure!(all.clone().all(takes), "a turn is for no job, or for one that has another");
        Ok(Self { order, place: 0, passed_over, left: 1.0, offered: None, resumable: false })
    }

    pub fn waiting(&self) -> &[usize] {
        &self.order[self.place..]
    }

    /// Jobs that join wait behind the others. `leaving` are rising places.
    pub fn change_jobs(&mut self, joining: Range<usize>, leaving: &[usize]) {
        let follow = |job: usize| leaving.binary_search(&job).err().map(|before| job - before);
        self.order = self.waiting().iter().copied().chain(joining).filter_map(follow).collect();
        (self.place, self.offered) = (0, self.offered.and_then(follow));
        if let Some(jobs) = &mut self.passed_over {
            *jobs = jobs.iter().copied().filter_map(follow).collect();
        }
    }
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
        order: Order,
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
        if let Some(queue) = state.turns.as_mut().filter(|own| resume && own.resumable) {
            queue.resumable = false;
            let before = (state.idle.clone(), state.loads.clone());
            state.set_step(if idle.is_empty() { &before.0 } else { idle }, loads);
            if (&state.idle, &state.loads) != (&before.0, &before.1) {
                self.replan_turns(1.0);
            }
        } else {
            let count = state.jobs.len();
            let jobs = order.jobs.unwrap_or_else(|| (0..count).collect());
            let mut queue = Queue::new(jobs, order.is_free.then(Vec::new), count)?;
            state.set_step(idle, loads);
            state.steps += 1;
            for job in &mut state.jobs {
                (job.amount, job.pending, job.passed_on) = (0.0, None, 0.0);
            }
            self.learner.start_turns(&state.constraints());
            if order.is_free {
                self.learner.sort_turns(&state.constraints(), &mut queue.order);
            }
            state.turns = Some(queue);
            self.find_next_turn();
        }
        Ok(self.state.steps)
    }

    /// The next turn of `step`, if any is left. One that was never reported counts as having used
    /// its whole amount. A caller with a clock may say what is really `left`, in the user's units.
    pub fn next_turn(&mut self, step: u64, left: Option<f64>) -> Result<Option<Turn>> {
        self.check_under_way(step)?;
        let scale = self.state.shares.scale;
        if let Some(job) = self.state.turns.as_ref().and_then(|queue| queue.offered) {
            self.end_turn(self.state.jobs[job].amount / scale);
        }
        while let Some(mut queue) = self.state.turns.take() {
            queue.left = left.map_or(queue.left, |left| (left / scale).clamp(0.0, 1.0));
            let (constraints, job) = (self.state.constraints(), queue.waiting()[0]);
            let is_passed_over = queue.passed_over.is_some()
                && constraints.minimum(job) == 0.0
                && self.learner.passes_over(&constraints, queue.waiting(), queue.left);
            if let Some(jobs) = queue.passed_over.as_mut().filter(|_| is_passed_over) {
                jobs.push(job);
                self.state.turns = Some(queue);
                self.end_turn(0.0);
                continue;
            }
            let share = self.learner.limit(&constraints, queue.waiting(), queue.left);
            let state = &mut self.state;
            let amount = state.settings.units.amount_within(share, state.limits()(job));
            (state.jobs[job].amount, state.jobs[job].pending) = (amount, Some(share));
            state.turns = Some(Queue { offered: Some(job), ..queue });
            return Ok(Some(Turn { job, amount }));
        }
        Ok(None)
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
        if self.state.turns.as_ref().is_some_and(|queue| queue.waiting()[0] == job) {
            self.end_turn(used.or(amount).map_or(share, |spent| spent / self.state.shares.scale));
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
    pub(super) fn replan_turns(&mut self, factor: f64) {
        let Some(queue) = &mut self.state.turns else { return };
        queue.left = 1.0 - (1.0 - queue.left) * factor;
        self.learner.start_turns(&self.state.constraints());
        self.find_next_turn();
    }

    /// The job whose turn it is has `spent` this share of the budget.
    fn end_turn(&mut self, spent: f64) {
        if let Some(queue) = &mut self.state.turns {
            (queue.place, queue.left, queue.resumable) =
                (queue.place + 1, queue.left - spent, false);
        }
        self.find_next_turn();
    }

    /// Moves on past any idle jobs, and then to those that were passed over.
    fn find_next_turn(&mut self) {
        let Some(mut queue) = self.state.turns.take() else { return };
        let constraints = self.state.constraints();
        // Rounding must not add up over the turns, or it would cost the last a whole unit.
        queue.left = queue.left.max(constraints.round_down(queue.left)).max(0.0);
        queue.place += queue.waiting().iter().take_while(|&&job| constraints.is_idle(job)).count();
        if let Some(&job) = queue.waiting().first() {
            queue.offered.take_if(|offered| *offered != job);
            self.state.turns = Some(queue);
        } else if let Some(order) = queue.passed_over.take() {
            self.state.turns = Some(Queue { order, place: 0, ..queue });
            self.find_next_turn();
        }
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
