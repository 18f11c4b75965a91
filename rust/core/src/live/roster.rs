//! Jobs that join and leave. Each change is checked as it comes, and all are carried out together,
//! so that many of them take one pass over the jobs and not one each.

use std::collections::HashMap;
use std::sync::Arc;

use super::Live;
use crate::learner::{Constraints, remove_places};
use crate::model::jobs::{check_count, check_name};
use crate::model::load::Loads;
use crate::model::{Features, JobSettings, JobTable, Setting};
use crate::{Error, Result, ensure};

/// An allocator, which may have changes of jobs still to carry out.
pub struct Roster {
    live: Live,
    draft: Option<Draft>,
}

/// The jobs that there were and those that have joined. None joins once some have left.
struct Draft {
    names: Vec<Arc<str>>,
    rows: Vec<JobSettings>,
    /// Those of the jobs that stay.
    places: HashMap<Arc<str>, usize>,
    leaving: Vec<usize>,
    /// What the minimums need together.
    needed: f64,
}

impl Draft {
    fn of(live: &Live) -> Self {
        let (jobs, units) = (&live.settings().jobs, &live.settings().units);
        let (names, rows) = jobs.select(0..jobs.count());
        let places = names.iter().cloned().zip(0..).collect();
        Self { names, rows, places, leaving: Vec::new(), needed: jobs.needed(units) }
    }
}

impl Roster {
    pub fn new(live: Live) -> Self {
        Self { live, draft: None }
    }

    /// The allocator, unless some changes are waiting.
    #[inline]
    pub fn if_settled(&self) -> Option<&Live> {
        self.draft.is_none().then_some(&self.live)
    }

    /// The allocator, with all changes carried out.
    #[inline]
    pub fn settled(&mut self) -> Result<&mut Live> {
        if self.draft.is_some() {
            self.carry_out()?;
        }
        Ok(&mut self.live)
    }

    /// Appends a job, which has the shared settings but for its `own`.
    pub fn add(&mut self, name: &str, own: &[(Setting, f64)]) -> Result<()> {
        self.live.settings().check_not_relayed()?;
        if self.draft.as_ref().is_some_and(|draft| !draft.leaving.is_empty()) {
            self.carry_out()?;
        }
        let draft = self.draft.get_or_insert_with(|| Draft::of(&self.live));
        let (settings, shown) = (self.live.settings(), name.escape_debug());
        let (profile, units, mut job) =
            (settings.policy.profile(), &settings.units, settings.jobs.shared);
        own.iter().for_each(|&(setting, number)| job.set(setting, Some(number)));
        profile.check_aims(Features::TARGETS.when(job.target.is_some()))?;
        check_name(name)?;
        check_count(draft.names.len() + 1)?;
        ensure!(!draft.places.contains_key(name), "there is already a job named '{shown}'");
        settings.policy.check_joins(shown)?;
        job.check(|| name.into(), units)?;
        let (needed, values) =
            (draft.needed + units.needed(job.minimum), &[draft.rows[0].value, job.value]);
        units.check_minimums(needed)?;
        Constraints { values, fair: settings.fair, ..Constraints::default() }.check_aims(false)?;
        draft.needed = needed;
        draft.places.insert(name.into(), draft.names.len());
        draft.names.push(name.into());
        draft.rows.push(job);
        self.keep_turns_going()
    }

    pub fn remove(&mut self, name: &str) -> Result<()> {
        self.live.settings().check_not_relayed()?;
        let (draft, shown) =
            (self.draft.get_or_insert_with(|| Draft::of(&self.live)), name.escape_debug());
        if !draft.places.contains_key(name) {
            return Err(Error::invalid(format!("there is no job named '{shown}'")).of_job(name));
        }
        let is_last = draft.places.len() == 1;
        ensure!(!is_last, "'{shown}' is the only job: add another before removing it");
        draft.leaving.extend(draft.places.remove(name));
        self.keep_turns_going()
    }

    /// In the middle of a step of turns, each change has the rest of them planned anew.
    fn keep_turns_going(&mut self) -> Result<()> {
        if self.live.state.turns.is_some() { self.carry_out() } else { Ok(()) }
    }

    #[cold]
    fn carry_out(&mut self) -> Result<()> {
        let Some(Draft { mut names, mut rows, mut leaving, .. }) = self.draft.take() else {
            return Ok(());
        };
        let (live, all) = (&mut self.live, names.len());
        let joining = all - live.jobs();
        if joining == 0 && leaving.is_empty() {
            return Ok(());
        }
        leaving.sort_unstable();
        remove_places(&mut names, &leaving);
        remove_places(&mut rows, &leaving);
        let (state, jobs) = (&mut live.state, names.len());
        let settings = state.with_jobs(JobTable::new(names, rows)?);
        (state.shares, state.settings) = (settings.in_shares()?.into(), settings.into());

        fn follow<T: Clone>(items: &mut Vec<T>, all: usize, new: T, leaving: &[usize]) {
            items.resize(all, new);
            remove_places(items, leaving);
        }
        follow(&mut state.jobs, all, Default::default(), &leaving);
        follow(&mut state.idle, all, false, &leaving);
        follow(&mut state.loads.relative, all, 1.0, &leaving);
        follow(&mut state.loads.references, all, 0.0, &leaving);
        if !state.idle.contains(&true) {
            state.idle.clear();
        }
        if state.jobs.iter().all(|job| job.load.is_none()) {
            state.loads = Loads::default();
        }
        live.learner.change_jobs(joining, &leaving);
        live.shares.resize(jobs, 0.0);
        live.amounts.resize(jobs, 0.0);
        if let Some(queue) = &mut live.state.turns {
            queue.change_jobs(all - joining..all, &leaving);
        }
        live.replan_turns(1.0);
        Ok(())
    }
}
