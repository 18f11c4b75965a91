//! What the planner can say of its jobs. Asking changes nothing.

use std::borrow::Cow;

use super::Planner;
use super::belief::Belief;
use super::job::Job;
use super::offers::Rates;
use crate::learner::{Constraints, CurvePoint, Standing, Status};
use crate::solve::polyline;

/// A job is being explored if its amount is off the one that seems best by this share.
const EXPLORING: f64 = 0.1;
/// "Any amount" means up to this many budgets.
const FAR: f64 = 1000.0;
/// A curve that still rises at the whole budget may go on so for this many doublings of it.
const DOUBLINGS: f64 = 12.0;
/// A target counts as met by a rate that is expected to be this little under it.
const NEARLY: f64 = 0.002;

impl<B: Belief> Planner<B> {
    pub(super) fn fitted(&self, job: usize, load: f64) -> Cow<'_, Job<B>> {
        // A new job is shown as its first fit will be. Later, its place among the jobs is of no account.
        let is_new = self.jobs[job].is_unfitted();
        let random = if is_new { self.random(job) } else { self.stream.part(self.step) };
        self.jobs[job].fitted(self.room(self.size(job, load)), random)
    }

    /// A job's response under a relative load, up to `most` budgets.
    pub(super) fn curve_within(&self, job: usize, load: f64, most: f64) -> Vec<CurvePoint> {
        let size = self.size(job, load);
        let fitted = self.fitted(job, load);
        let mut curve = fitted.belief().curve(most / size);
        fitted.lower.apply(&mut curve);
        let mut highest = CurvePoint { amount: 0.0, rate: 0.0, lower: 0.0, upper: 0.0 };
        for point in &mut curve {
            let (rate, lower) = (point.rate.max(highest.rate), point.lower.max(highest.lower));
            let upper = point.upper.max(highest.upper).max(rate);
            highest =
                CurvePoint { amount: point.amount * size, rate, lower: lower.min(rate), upper };
            *point = highest;
        }
        let last = polyline::at(&curve, most);
        curve.retain(|point| point.amount < most * (1.0 - 1e-9));
        curve.push(last);
        curve
    }

    /// As [`Self::curve_within`], as far as the job's maximum allows.
    fn far_curve(&self, constraints: &Constraints, job: usize) -> Vec<CurvePoint> {
        let most = constraints.maximums.get(job).map_or(FAR, |most| most.clamp(1e-12, FAR));
        self.curve_within(job, constraints.load(job), most)
    }

    pub(super) fn report_status(&self, constraints: &Constraints, job: usize) -> Status {
        let amount = self.jobs[job].amount * self.size(job, constraints.load(job));
        let is_off = || {
            // A limit in turns is no part of a split, and most of it may be headroom.
            if self.in_turns {
                let own = &self.jobs[job];
                return own.claim.guess.is_some_and(|guess| own.amount > guess.foot);
            }
            let cautious = || self.best_split(constraints, Rates::Mean);
            let best = self.plan.cautious.get_or_init(cautious)[job];
            (amount - best).abs() > EXPLORING * amount.max(best) + 1e-6
        };
        let is_unplanned = self.step == 0 || self.jobs[job].is_unfitted();
        let standing = |target: f64| {
            let curve = self.far_curve(constraints, job);
            // Far beyond the budget anything is possible, so the curve is only extrapolated.
            let [before, last] = [1.0, 2.0].map(|budgets| polyline::at(&curve, budgets));
            let highest = (last.upper + DOUBLINGS * (last.rate - before.rate))
                .min(curve[curve.len() - 1].upper);

            if !constraints.is_active(job) || polyline::at(&curve, amount).rate >= target - NEARLY {
                Standing::Met
            } else if highest < target || self.jobs[job].is_down() {
                Standing::OutOfReach
            } else {
                Standing::LacksBudget
            }
        };
        Status {
            exploring: constraints.is_active(job) && (is_unplanned || is_off()),
            down: self.jobs[job].is_down(),
            target: constraints.target(job).map(standing),
        }
    }

    /// Without timed runs it is the belief's median, as the mean would be that of its doubts.
    pub(super) fn report_use(&self, job: usize, load: f64, limit: f64) -> Option<f64> {
        let (own, size) = (&self.jobs[job], self.size(job, load));
        own.runs.mean_use(limit / size).map(|mean| mean * size).or_else(|| {
            let median = polyline::reach(&self.curve_within(job, load, 1.0), |own| own.rate, 0.5);
            (own.belief().trials() > 0.0).then(|| median.unwrap_or(limit).min(limit))
        })
    }

    /// A job without a target needs only its minimum.
    pub(super) fn report_least_budget(&self, constraints: &Constraints) -> [f64; 3] {
        let needs = |job: usize| {
            let least = constraints.minimum(job);
            let target = constraints.target(job).filter(|_| constraints.is_active(job));
            let Some(target) = target else { return [least; 3] };
            let curve = self.far_curve(constraints, job);
            let heights: [fn(&CurvePoint) -> f64; 3] = [|p| p.rate, |p| p.upper, |p| p.lower];
            heights.map(|height| match polyline::reach(&curve, height, target.min(1.0 - NEARLY)) {
                Some(amount) => constraints.round_up(amount).max(least),
                None => f64::INFINITY,
            })
        };
        let add = |sums: [f64; 3], own: [f64; 3]| [0, 1, 2].map(|at| sums[at] + own[at]);
        (0..self.jobs.len()).map(needs).fold([0.0; 3], add)
    }
}
