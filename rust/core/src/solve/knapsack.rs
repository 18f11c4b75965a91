//! The split with the greatest total worth, in time about linear in the number of jobs.
//!
//! Spending on the steepest stretches of the jobs' concave hulls is exact, except for the job at
//! which the budget runs out. If that lands under a cliff, both ways out are tried in turn.

use std::cmp::Ordering;

use super::polyline::{self, Point};

/// How many splits are tried before the best so far is taken.
const TRIES: usize = 12;
/// With more jobs than this, one job is a small part of the whole, and a third of the tries do.
const MANY_JOBS: usize = 64;
/// Forgives rounding in a sum of amounts.
const SLACK: f64 = 1e-13;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Offer {
    pub amount: f64,
    pub worth: f64,
}

impl Point for Offer {
    fn amount(&self) -> f64 {
        self.amount
    }

    fn blend(&self, next: &Self, amount: f64, mix: impl Fn(f64, f64) -> f64) -> Self {
        Self { amount, worth: mix(self.worth, next.worth) }
    }
}

pub struct Split {
    pub amounts: Vec<f64>,
    pub worth: f64,
}

/// Each job's offers rise in amount, from its minimum. Worth is linear between them.
pub fn best(offers: &[Vec<Offer>]) -> Split {
    let mut knapsack = Knapsack::default();
    offers.iter().enumerate().for_each(|(job, own)| knapsack.set(job, own.clone()));
    knapsack.best()
}

/// For splits between which only a few jobs change their offers. The answer depends on the
/// present offers alone.
#[derive(Clone, Default)]
pub struct Knapsack {
    offers: Vec<Vec<Offer>>,
    /// Steepest first.
    stretches: Vec<Stretch>,
    changed: Vec<bool>,
}

/// An edge of a job's hull, between two of its offers.
#[derive(Clone, Copy)]
struct Stretch {
    job: usize,
    from: usize,
    to: usize,
    length: f64,
    slope: f64,
}

/// The splits in which some jobs' amounts lie between two of their offers.
#[derive(Clone)]
struct Branch {
    ranges: Vec<(usize, usize, usize)>,
    /// No split of this branch is worth more.
    bound: f64,
}

impl Knapsack {
    pub fn jobs(&self) -> usize {
        self.offers.len()
    }

    /// Replaces the offers of a job, or appends the next job.
    pub fn set(&mut self, job: usize, offers: Vec<Offer>) {
        if job == self.offers.len() {
            self.offers.push(offers);
            self.changed.push(true);
        } else {
            (self.offers[job], self.changed[job]) = (offers, true);
        }
    }

    pub fn best(&mut self) -> Split {
        self.stretches.retain(|stretch| !self.changed[stretch.job]);
        for (job, own) in self.offers.iter().enumerate() {
            if std::mem::take(&mut self.changed[job]) {
                push_hull(&mut self.stretches, job, own, 0, own.len() - 1);
            }
        }
        self.stretches.sort_by(steepest_first);
        let (mut best, mut open) = self.spend(&Branch { ranges: Vec::new(), bound: f64::INFINITY });
        for _ in 1..if self.offers.len() > MANY_JOBS { TRIES / 3 } else { TRIES } {
            open.sort_by(|a, b| a.bound.total_cmp(&b.bound));
            let Some(branch) = open.pop().filter(|branch| branch.bound > best.worth) else { break };
            let (split, branches) = self.spend(&branch);
            open.extend(branches);
            if split.worth > best.worth {
                best = split;
            }
        }
        best
    }

    /// Returns the greedy split of a branch, and the branches that may hold a better one.
    fn spend(&self, branch: &Branch) -> (Split, Vec<Branch>) {
        let mut reached = vec![0; self.offers.len()];
        let mut narrowed = Vec::new();
        for &(job, first, last) in &branch.ranges {
            reached[job] = first;
            push_hull(&mut narrowed, job, &self.offers[job], first, last);
        }
        narrowed.sort_by(steepest_first);
        let range = |job| branch.ranges.iter().find(|range| range.0 == job);
        let mut whole = self.stretches.iter().filter(|own| range(own.job).is_none()).peekable();
        let mut narrowed = narrowed.iter().peekable();
        let mut stretches = std::iter::from_fn(|| match whole.peek() {
            Some(next) => narrowed.next_if(|own| own.slope > next.slope).or_else(|| whole.next()),
            None => narrowed.next(),
        });

        let start = self.offers.iter().zip(&reached).map(|(own, &at)| own[at].amount);
        let mut left = 1.0 - start.sum::<f64>();
        if left < -1e-11 {
            return (Split { worth: f64::NEG_INFINITY, ..self.split(&reached, None) }, Vec::new());
        }
        let mut fill = |reached: &mut [usize], left: &mut f64, skips_cliffs: bool| {
            for stretch in stretches.by_ref() {
                if reached[stretch.job] != stretch.from {
                    continue;
                } else if stretch.length <= *left + SLACK {
                    *left -= stretch.length;
                    reached[stretch.job] = stretch.to;
                } else if !skips_cliffs || stretch.to == stretch.from + 1 {
                    return Some((*stretch, left.max(0.0)));
                }
            }
            None
        };
        let last = fill(&mut reached, &mut left, false);
        let split = self.split(&reached, last);
        let Some((Stretch { job, from, to, slope, .. }, rest)) = last else {
            return (split, Vec::new());
        };
        // Part the range at the offer that lies deepest under the hull.
        let own = &self.offers[job];
        let depth = |index: usize| slope * own[index].amount - own[index].worth;
        let Some(cut) = (from + 1..to).max_by(|&a, &b| depth(a).total_cmp(&depth(b))) else {
            return (split, Vec::new());
        };
        let bound = self.worth(&reached) + slope * rest;
        let (_, first, last) = range(job).copied().unwrap_or((job, 0, own.len() - 1));
        let branches = [(job, first, cut), (job, cut, last)].map(|part| {
            let others = branch.ranges.iter().copied().filter(|range| range.0 != job);
            Branch { ranges: others.chain([part]).collect(), bound }
        });
        // Among many like cliffs, no number of tries would reach the jobs that can use the rest.
        let last = fill(&mut reached, &mut left, true);
        let other = self.split(&reached, last);
        (if other.worth > split.worth { other } else { split }, branches.into())
    }

    fn worth(&self, reached: &[usize]) -> f64 {
        self.offers.iter().zip(reached).map(|(own, &at)| own[at].worth).sum()
    }

    /// Each job at the offer that it has reached, and one of them some way along a stretch.
    fn split(&self, reached: &[usize], last: Option<(Stretch, f64)>) -> Split {
        let amounts = self.offers.iter().zip(reached).map(|(own, &at)| own[at].amount).collect();
        let mut split = Split { amounts, worth: self.worth(reached) };
        if let Some((Stretch { job, from, to, .. }, rest)) = last {
            let own = &self.offers[job];
            let amount = own[from].amount + rest;
            let gain = polyline::at(&own[from..=to], amount).worth - own[from].worth;
            // Under a cliff, the rest would only be wasted.
            split.amounts[job] = if gain > 0.0 { amount } else { own[from].amount };
            split.worth += gain;
        }
        split
    }
}

fn steepest_first(a: &Stretch, b: &Stretch) -> Ordering {
    b.slope.total_cmp(&a.slope).then_with(|| (a.job, a.from).cmp(&(b.job, b.from)))
}

fn push_hull(hull: &mut Vec<Stretch>, job: usize, offers: &[Offer], first: usize, last: usize) {
    let stretch = |from: usize, to: usize| {
        let length = offers[to].amount - offers[from].amount;
        Stretch { job, from, to, length, slope: (offers[to].worth - offers[from].worth) / length }
    };
    for to in first + 1..=last {
        let mut next = stretch(to - 1, to);
        while next.from > first
            && let Some(flatter) = hull.pop_if(|before| before.slope.total_cmp(&next.slope).is_lt())
        {
            next = stretch(flatter.from, to);
        }
        hull.push(next);
    }
}
