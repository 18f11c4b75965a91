//! What the user sets.

use std::sync::Arc;

use super::relay::Relay;
use crate::learner::Learner;
use crate::model::{Argument, Features, JobTable, Setting, Shares, Units};
use crate::policies::{Policy, Setup};
use crate::problem::{Conditions, Problem};
use crate::{Interrupt, Result, ensure};

#[derive(Clone)]
pub struct Settings {
    pub policy: Policy,
    pub seed: u64,
    pub units: Units,
    pub fair: bool,
    pub jobs: Arc<JobTable>,
    /// Whether the caller plays the policy itself, through a [`Relay`].
    pub relayed: bool,
}

impl Settings {
    /// As [`JobTable::set`], for what the user asks of the policy.
    pub fn set(&mut self, setting: Setting, given: &Argument) -> Result<()> {
        if self.policy.profile().is_yardstick {
            self.policy.profile().check_aims(Features::TARGETS.when(setting == Setting::Target))?;
        }
        Arc::make_mut(&mut self.jobs).set(setting, given)
    }

    /// Checks them all, and converts them for the learner.
    pub fn in_shares(&self) -> Result<Shares> {
        let shares = self.jobs.in_shares(&self.units, self.fair)?;
        self.check_hears(shares.features())?;
        Ok(shares)
    }

    /// Refuses what the policy would have to ignore, or could not be told.
    #[inline]
    pub fn check_hears(&self, asked: Features) -> Result<()> {
        self.policy.profile().check_hears(asked)?;
        if asked.is_empty() { Ok(()) } else { self.check_not_relayed() }
    }

    /// For all but plain steps.
    pub fn check_not_relayed(&self) -> Result<()> {
        ensure!(
            !self.relayed,
            "the python backend only allocates and observes: use backend='rust' for units, limits, \
             targets, loads, used=, turns, idle or changing jobs and settings, and saved state"
        );
        Ok(())
    }

    /// For the oracle: cut-offs whose greedy fill is the best split under these settings.
    pub fn needs(&self, problem: &Problem, interrupt: &mut Interrupt) -> Result<Vec<f64>> {
        let conditions =
            Conditions { fair: self.fair, turns: false, ..problem.conditions().clone() };
        let (cutoffs, others) = (problem.cutoffs.clone(), problem.others.clone());
        let own = Problem::new(self.units.budget, cutoffs, others, self.jobs.clone(), conditions)?;
        ensure!(
            !own.features().contains(Features::LOAD) || own.follows_cutoffs(),
            "under a load, a live oracle knows only plain cut-offs and their total: use simulate, \
             or Problem.optimal_allocation"
        );
        own.oracle_cutoffs(interrupt)
    }

    pub fn setup<'a>(&self, cutoffs: Option<&'a [f64]>, restoring: bool) -> Setup<'a> {
        Setup { jobs: self.jobs.count(), budget: self.units.scale(), cutoffs, restoring }
    }

    pub(super) fn learner(&self, setup: &Setup, run: u64) -> Result<Box<dyn Learner>> {
        match self.relayed {
            true => self.policy.check(setup).map(|()| Box::new(Relay::new(setup.jobs)) as _),
            false => self.policy.learner(setup, self.seed, run),
        }
    }
}
