//! Changes to the settings, which keep all that was learnt.

use std::sync::Arc;

use super::{Live, Settings, State};
use crate::model::{Argument, JobTable, Setting, Shares};
use crate::{Result, ensure};

/// How far the budget may move from its first value, so that what was learnt stays in range.
const MOST_BUDGET_FACTOR: f64 = 1e9;

pub enum Change {
    Budget(f64),
    /// Replaces a setting of all jobs. One that is not given goes back to the default.
    Jobs(Setting, Option<Argument>),
}

impl Live {
    pub fn change(&mut self, change: &Change) -> Result<()> {
        let changed = self.state.changed(change)?;
        self.take_up(changed);
        Ok(())
    }

    pub(super) fn take_up(&mut self, (settings, shares): (Arc<Settings>, Arc<Shares>)) {
        let state = &mut self.state;
        let (factor, matters) = (state.shares.scale / shares.scale, shares != state.shares);
        (state.settings, state.shares) = (settings, shares);
        if factor != 1.0 {
            self.learner.rescale(factor);
            let pending = state.jobs.iter_mut().filter_map(|job| job.pending.as_mut());
            pending.for_each(|share| *share *= factor);
        }
        if matters {
            self.replan_turns(factor);
        }
    }
}

impl State {
    /// The same settings for other jobs.
    pub(super) fn with_jobs(&self, mut jobs: JobTable) -> Settings {
        jobs.shared = self.settings.jobs.shared;
        Settings { jobs: jobs.into(), ..Settings::clone(&self.settings) }
    }

    /// The new settings, checked and also in shares.
    pub(super) fn changed(&self, change: &Change) -> Result<(Arc<Settings>, Arc<Shares>)> {
        self.settings.check_not_relayed()?;
        let mut settings = Settings::clone(&self.settings);
        match change {
            Change::Budget(budget) => settings.units.budget = *budget,
            Change::Jobs(setting, given) => {
                Arc::make_mut(&mut settings.jobs).clear(*setting);
                given.iter().try_for_each(|given| settings.set(*setting, given))?;
            }
        }
        let shares = settings.in_shares()?;
        let (budget, first) = (settings.units.budget, self.first_budget);
        ensure!(
            (budget / first).max(first / budget) <= MOST_BUDGET_FACTOR,
            "a budget of {budget} is over {MOST_BUDGET_FACTOR:e} times away from the first, \
             {first}: make a new allocator"
        );
        Ok((settings.into(), shares.into()))
    }
}
