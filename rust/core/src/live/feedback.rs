//! Checks reports, and passes them to the learner.

use super::watch::Assumption;
use super::{Concern, Live, Notice, Outcomes, Report, State};
use crate::learner::{Sample, TOGETHER};
use crate::model::Features;
use crate::policies::{LEAST_SHARE, have_crossed};
use crate::{Error, Interrupt, Result};

const MOST_TRIALS: f64 = 1e15;
/// A fractional count this close to 0, or to the trials, differs from it only by rounding.
const COUNT_ROUNDING: f64 = 1e-6;
/// The largest amount that is applied or used, as a multiple of the budget.
const MOST_SHARE: f64 = 1e12;
/// No time-out is exact, but a job that uses this many times its amount was not held to it.
const OVERRUN: f64 = 1.5;
/// Nor is less than this share of the budget worth a warning, as it may be a job's time to start.
const LEAST_OVERRUN: f64 = 0.1;
/// A first outcome after so many steps is late. After two, the user may only have had a look.
const LATE_STEPS: u64 = 3;
/// What one report costs in the rows that an [`Interrupt`] counts, for a quick policy and another.
const REPORT_COSTS: [usize; 2] = [1, 4096];
/// Work on more rows than this could keep Ctrl-C waiting.
const LONG_WORK: usize = 1 << 20;

impl Live {
    /// Learns from all of the reports, or from none.
    #[inline]
    pub fn observe(
        &mut self,
        reports: impl Iterator<Item = Report> + Clone,
    ) -> Result<Vec<Notice>> {
        reports.clone().try_for_each(|report| self.state.check(report))?;
        self.learn(reports, true, || Ok(()))
    }

    /// As [`Self::observe`], for arguments whose shapes are not yet checked.
    pub fn observe_outcomes(&mut self, outcomes: &Outcomes) -> Result<Vec<Notice>> {
        outcomes.check(self.settings())?;
        if let Some(reports) = outcomes.simple_reports::<true>() {
            self.observe(reports)
        } else if let Some(reports) = outcomes.simple_reports::<false>() {
            self.observe(reports)
        } else {
            self.observe(outcomes.reports(self.jobs()))
        }
    }

    /// Whether so many reports should go to [`Self::observed`]. A step or two never do, as they
    /// cost less than its copy.
    pub fn takes_long(&self, reports: usize) -> bool {
        reports > 2 * self.jobs() && reports.saturating_mul(self.report_cost()) > LONG_WORK
    }

    /// A copy that has learnt from the reports, so that an interrupt leaves nothing half-changed.
    pub fn observed(
        &self,
        reports: impl Iterator<Item = Report> + Clone,
        interrupt: &mut Interrupt,
    ) -> Result<(Self, Vec<Notice>)> {
        for report in reports.clone() {
            interrupt.advance(1)?;
            self.state.check(report)?;
        }
        let mut copy = Self::resume(self.state.clone(), self.learner.save())?;
        let cost = self.report_cost();
        let notices = copy.learn(reports, true, || interrupt.advance(cost))?;
        Ok((copy, notices))
    }

    pub(super) fn report_cost(&self) -> usize {
        REPORT_COSTS[usize::from(!self.settings().policy.profile().is_quick)]
    }

    /// Takes reports that have been checked. If `watched`, they are tested against the model.
    /// `proceed` is asked before each.
    #[inline]
    pub(super) fn learn(
        &mut self,
        reports: impl Iterator<Item = Report> + Clone,
        watched: bool,
        mut proceed: impl FnMut() -> Result<()>,
    ) -> Result<Vec<Notice>> {
        self.state.take_first_loads(reports.clone());
        let (mut notices, mut amounts) = (Vec::new(), [0.0; TOGETHER]);
        for report @ Report { job, .. } in reports {
            proceed()?;
            let notify = |concern| notices.push(Notice { concern, job });
            let Some((sample, amount)) = self.state.sample(report, notify) else { continue };
            if self.heard.len() == TOGETHER || self.heard.last().is_some_and(|last| last.0 >= job) {
                self.pass_on(&amounts, watched, &mut notices);
            }
            amounts[self.heard.len()] = amount;
            self.heard.push((job, sample));
        }
        self.pass_on(&amounts, watched, &mut notices);
        Ok(notices)
    }

    /// Gives the learner what has been heard. `amounts` are those of the samples, in the user's units.
    fn pass_on(&mut self, amounts: &[f64], watched: bool, notices: &mut Vec<Notice>) {
        let Self { state, learner, heard, .. } = self;
        learner.observe_together(heard);
        let assumed = Assumption::of(&state.settings.policy, state.jobs.len());
        // Only its bounds can reveal a wrong lower bound in the settings.
        let bounds_cross = state.settings.policy.profile().bounds_can_cross;
        for (&(job, sample), amount) in heard.iter().zip(amounts).filter(|_| watched) {
            let (own, mut notify) =
                (&mut state.jobs[job], |concern| notices.push(Notice { concern, job }));
            let has_misfit = sample.load != 1.0 && learner.ignores_load(job);
            if has_misfit && !std::mem::replace(&mut own.contradicted, true) {
                notify(Concern::IgnoredLoad);
            }
            let Some(assumed) = assumed else { continue };
            let at_reference_load = Sample { amount: amount / sample.load, ..sample };
            let implausible = own.watch.observe(at_reference_load, assumed)
                || (bounds_cross && have_crossed(learner.bounds(job)));
            if implausible && !std::mem::replace(&mut own.contradicted, true) {
                notify(Concern::Contradiction);
            }
        }
        heard.clear();
    }
}

impl State {
    /// A job that has had no load yet takes the last positive one that is reported.
    #[inline]
    fn take_first_loads(&mut self, reports: impl Iterator<Item = Report>) {
        let mut first = Vec::new();
        for Report { job, load, .. } in reports {
            if load.is_some_and(|load| load > 0.0) && self.constraints().reference(job).is_none() {
                first.resize(self.jobs.len(), None);
                first[job] = load;
            }
        }
        self.set_loads(&first);
    }

    /// What the learner is to hear of a report, with the amount in the user's units. A job that
    /// had no load has shown nothing.
    #[inline(always)]
    fn sample(&mut self, report: Report, mut notify: impl FnMut(Concern)) -> Option<(Sample, f64)> {
        let Report { job, successes, trials, amount: applied, load, used } = report;
        let (own, scale) = (&mut self.jobs[job], self.shares.scale);
        let (mut amount, mut share) = match (applied, own.pending) {
            (None, _) => (own.amount, own.pending.take().unwrap_or_default()),
            // Dividing again could miss the proposed share by a rounding.
            (Some(amount), Some(share)) if amount == own.amount => (amount, share),
            (Some(amount), _) => (amount, amount / scale),
        };
        let load = match load {
            Some(load) => self.loads.relative_to(job, load),
            None => self.loads.relative.get(job).copied().unwrap_or(1.0),
        };
        if load == 0.0 {
            return None;
        }
        let (successes, trials) = trials.map_or((successes, 1.0), |n| counts(successes, n));
        if self.first_outcome.is_none() && trials > 0.0 {
            self.first_outcome = Some(self.steps);
            if applied.is_none() && self.steps >= LATE_STEPS && self.turns.is_none() {
                notify(Concern::Lateness);
            }
        }
        // A turn may be cut short by the clock, which is no limit of the job's.
        if applied.is_some() && amount > 0.0 && self.turns.is_none() && !self.told_of_shortfall {
            let delay = self.first_outcome.unwrap_or_default();
            if own.shortfall.observe(self.steps, delay, own.amount, amount) {
                self.told_of_shortfall = true;
                notify(Concern::Shortfall);
            }
        }
        let used = used.filter(|_| trials > 0.0);
        if let Some(used) = used.filter(|&used| used > OVERRUN * amount) {
            let matters = used - amount > LEAST_OVERRUN * scale;
            if matters && !std::mem::replace(&mut self.told_of_overrun, true) {
                notify(Concern::Overrun);
            }
            (amount, share) = (used, used / scale);
        }
        let (amount, share) = if share < LEAST_SHARE { (0.0, 0.0) } else { (amount, share) };
        // A job that used its whole amount must not seem to have stopped short by a rounding.
        let used = used.map(|used| if used == amount { share } else { used / scale });
        Some((Sample { amount: share, successes, trials, load, used }, amount))
    }

    #[inline(always)]
    pub(super) fn check(&self, report: Report) -> Result<()> {
        let Report { job, successes, trials, amount, load, used } = report;
        let own = self.jobs.get(job);
        let own = own.ok_or_else(|| Error::invalid("there are more outcomes than jobs"))?;
        load.map_or(Ok(()), |load| self.check_load(job, load))?;
        used.map_or(Ok(()), |used| self.check_used(report, used))?;
        let fault = match (trials, amount) {
            (Some(trials), _) if !(0.0..=MOST_TRIALS).contains(&trials) => {
                format!("has {trials} trials: give a number from 0 to {MOST_TRIALS:e}")
            }
            (Some(trials), _) if !(0.0..=trials + COUNT_ROUNDING).contains(&successes) => format!(
                "has {successes} successes in {trials} trials: give a number from 0 to the trials"
            ),
            (None, _) if successes != 0.0 && successes != 1.0 => format!(
                "has the outcome {successes}: give 0 or 1, or counts with trials=; leave out a \
                 missing one, or give None in a list"
            ),
            (_, Some(amount)) if !self.is_amount(amount) => not_an_amount("has the amount", amount),
            (_, None) if own.pending.is_none() => {
                "has no amount that awaits an outcome: call allocate() first, or give amounts="
                    .into()
            }
            _ => return Ok(()),
        };
        Err(self.settings.jobs.fault(job, &fault))
    }

    fn check_used(&self, Report { job, successes, trials, .. }: Report, used: f64) -> Result<()> {
        self.settings.check_hears(Features::USED)?;
        let is_single = |count| count == 0.0 || count == 1.0;
        let fault = match trials {
            _ if !self.is_amount(used) => not_an_amount("has used", used),
            Some(trials) if !(is_single(trials) && is_single(successes)) => format!(
                "has used= with {successes} successes in {trials} trials, but that is what a \
                 single trial used: give a row for each trial, or leave used= out"
            ),
            _ => return Ok(()),
        };
        Err(self.settings.jobs.fault(job, &fault))
    }

    #[inline]
    fn is_amount(&self, amount: f64) -> bool {
        (0.0..=MOST_SHARE * self.settings.units.budget).contains(&amount)
    }
}

fn not_an_amount(what: &str, amount: f64) -> String {
    format!(
        "{what} {amount}: give it in the budget's units, from 0 to {MOST_SHARE:e} times the budget"
    )
}

/// The successes and trials without their rounding, as the cut-off policies take the least
/// failure for proof.
fn counts(successes: f64, trials: f64) -> (f64, f64) {
    let snapped = |count: f64| if count < COUNT_ROUNDING { 0.0 } else { count };
    let trials = snapped(trials);
    (if trials - successes < COUNT_ROUNDING { trials } else { snapped(successes) }, trials)
}
