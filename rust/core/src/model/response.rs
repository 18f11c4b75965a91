//! How a job's chance of success rises with its amount.

use std::cmp::Ordering;
use std::sync::Arc;

use super::kaplan_meier::{self, Ends, Rise};
use crate::lanes::Lanes;
use crate::{Error, Interrupt, ensure};

pub const MAX_POINTS: usize = 10_000_000;

/// A step in a measured response is a ramp this wide, relative to its amount, so that rounding an
/// amount down by a bit does not lose the step.
pub const RAMP: f64 = 1e-12;

/// Up to this many responses are mixed in one pass over their points, and more by halves.
const MIXED_AT_ONCE: usize = 4;

/// The chance of success at an amount, which is finite and not negative.
pub trait Chance<V> {
    fn chance(&self, amount: V) -> V;
}

/// The paper's job: min(1, amount / cut-off), with a job in each lane.
#[derive(Clone, Copy)]
pub struct Cutoff<V> {
    /// 1 / cut-off, which is 0 for a job that never succeeds.
    pub inverse: V,
}

impl<V: Lanes> Chance<V> for Cutoff<V> {
    #[inline(always)]
    fn chance(&self, amount: V) -> V {
        (amount * self.inverse).at_most(1.0)
    }
}

/// One straight piece of a response, for amounts from `from` to below `to`.
#[derive(Clone, Copy)]
pub struct Segment<V> {
    pub from: V,
    /// Infinite after the last point.
    pub to: V,
    /// The rate at `from`, and how much higher it is at `to`.
    pub low: V,
    pub rise: V,
}

impl<V: Lanes> Chance<V> for Segment<V> {
    #[inline(always)]
    fn chance(&self, amount: V) -> V {
        self.low + (amount - self.from) / (self.to - self.from) * self.rise
    }
}

/// Straight lines between points that rise from amount 0, and flat after the last. Clones share them.
#[derive(Clone, Debug, PartialEq)]
pub struct Response {
    amounts: Arc<Vec<f64>>,
    rates: Arc<Vec<f64>>,
}

/// Why points do not make a response.
#[derive(Debug, PartialEq)]
pub struct BadPoint {
    /// Its place among the points as they were given.
    pub point: usize,
    pub reason: String,
}

impl From<BadPoint> for Error {
    fn from(bad: BadPoint) -> Self {
        Self::invalid(bad.reason)
    }
}

/// An amount, its rate, and its place among the points as they were given.
type GivenPoint = (f64, f64, usize);

fn by_amount(a: &GivenPoint, b: &GivenPoint) -> Ordering {
    a.0.total_cmp(&b.0).then(a.2.cmp(&b.2))
}

impl Response {
    /// Takes points in any order. (0, 0) is added unless there is a point at amount 0.
    pub fn new(amounts: &[f64], rates: &[f64]) -> Result<Self, BadPoint> {
        let mut points = Self::checked(amounts, rates)?;
        points.sort_unstable_by(by_amount);
        Self::rising(&points)
    }

    /// [`Self::new`] for points that may take long to sort.
    pub fn from_points(
        amounts: &[f64],
        rates: &[f64],
        interrupt: &mut Interrupt,
    ) -> crate::Result<Self> {
        let mut points = Self::checked(amounts, rates)?;
        interrupt.sort(&mut points, &by_amount)?;
        let response = Self::rising(&points)?;
        interrupt.advance(points.len()).map(|()| response)
    }

    fn checked(amounts: &[f64], rates: &[f64]) -> Result<Vec<GivenPoint>, BadPoint> {
        let refuse = |point, reason| Err(BadPoint { point, reason });
        let (count, given) = (amounts.len(), rates.len());
        if count != given {
            return refuse(0, format!("there are {count} amounts and {given} rates: pair them up"));
        }
        if !(1..=MAX_POINTS).contains(&count) {
            return refuse(0, format!("there are {count} points: give from 1 to {MAX_POINTS}"));
        }
        let mut points = Vec::with_capacity(count);
        for (point, (&amount, &rate)) in amounts.iter().zip(rates).enumerate() {
            if !(0.0..f64::INFINITY).contains(&amount) {
                return refuse(
                    point,
                    format!("an amount is {amount}: give a finite one from 0 up"),
                );
            }
            if !(0.0..=1.0).contains(&rate) {
                return refuse(point, format!("the rate at {amount} is {rate}: give 0 to 1"));
            }
            points.push((amount.abs(), rate.abs(), point));
        }
        Ok(points)
    }

    /// `points` are sorted by amount.
    fn rising(points: &[GivenPoint]) -> Result<Self, BadPoint> {
        for (&(before, low, _), &(amount, rate, point)) in points.iter().zip(&points[1..]) {
            let refuse = |reason| Err(BadPoint { point, reason });
            if amount == before {
                return refuse(format!("the amount {amount} is repeated: give it once"));
            }
            if rate < low {
                let fall = format!("the rate falls from {low} at {before} to {rate} at {amount}");
                return refuse(format!("{fall}: a response must never fall"));
            }
        }
        let origin = (points[0].0 > 0.0).then_some((0.0, 0.0));
        let points =
            origin.into_iter().chain(points.iter().map(|&(amount, rate, _)| (amount, rate)));
        Ok(Self::through(points.unzip()))
    }

    /// The paper's job. `cutoff` is positive, and may be infinite.
    pub(crate) fn of_cutoff(cutoff: f64) -> Self {
        Self::through(
            [(0.0, 0.0), (cutoff, 1.0)].into_iter().filter(|point| point.0.is_finite()).unzip(),
        )
    }

    /// The distribution of a job's need, from samples of it.
    ///
    /// A sample that has not `finished` needed more than it shows. With no flags all have, and the
    /// rate is the share of `needs` at or below each amount. An infinite need is never met.
    pub fn from_samples(
        needs: &[f64],
        finished: Option<&[bool]>,
        interrupt: &mut Interrupt,
    ) -> crate::Result<Self> {
        let (count, most) = (needs.len(), MAX_POINTS / 2 - 1);
        ensure!((1..=most).contains(&count), "there are {count} samples: give 1 to {most}");
        let flags = finished.map_or(count, <[bool]>::len);
        ensure!(flags == count, "there are {count} samples and {flags} flags: pair them up");
        if let Some(at) = needs.iter().position(|need| need.is_nan() || *need < 0.0) {
            let (need, fix) = (needs[at], "give a need from 0 up, or inf if it never succeeded");
            return Err(Error::invalid(format!("the sample at index {at} is {need}: {fix}")));
        }
        let sample = |at: usize| (needs[at].abs(), finished.is_none_or(|flags| flags[at]));
        let mut sorted: Vec<_> = (0..count).map(sample).filter(|s| s.0.is_finite()).collect();
        interrupt.sort(&mut sorted, &|a, b| a.0.total_cmp(&b.0))?;

        let ends = sorted.chunk_by(|a, b| a.0 == b.0).map(|equal| {
            let events = equal.iter().filter(|sample| sample.1).count() as f64;
            Ends { amount: equal[0].0, events, censored: equal.len() as f64 - events }
        });
        let mut points = (vec![0.0], vec![0.0]);
        for Rise { amount: need, rate, .. } in kaplan_meier::rises(ends, count as f64) {
            interrupt.advance(1)?;
            let (last, foot) = (points.0.len() - 1, need * (1.0 - RAMP));
            if need == 0.0 {
                points = Default::default();
            } else if points.0[last] < foot && foot < need {
                points.extend([(foot, points.1[last])]);
            }
            points.extend([(need, rate)]);
        }
        Ok(Self::through(points))
    }

    /// The sum of some responses, with weights that sum to at most 1.
    pub(super) fn mix(
        parts: &[Self],
        weights: &[f64],
        interrupt: &mut Interrupt,
    ) -> crate::Result<Self> {
        if parts.len() > MIXED_AT_ONCE {
            let half = parts.len() / 2;
            let first = Self::mix(&parts[..half], &weights[..half], interrupt)?;
            let second = Self::mix(&parts[half..], &weights[half..], interrupt)?;
            return Self::mix(&[first, second], &[1.0; 2], interrupt);
        }
        let (mut next, mut points, mut highest) = (vec![0; parts.len()], (vec![], vec![]), 0.0);
        loop {
            let coming = parts.iter().zip(&next).filter_map(|(part, &at)| part.amounts.get(at));
            let Some(amount) = coming.copied().reduce(f64::min) else { break };
            let terms = parts.iter().zip(weights).zip(&mut next).map(|((part, weight), next)| {
                *next += usize::from(part.amounts.get(*next) == Some(&amount));
                weight * part.segment_before(*next).chance(amount)
            });
            highest = terms.sum::<f64>().clamp(highest, 1.0);
            points.extend([(amount, highest)]);
            ensure!(
                points.0.len() <= MAX_POINTS,
                "the states have over {MAX_POINTS} distinct amounts in all: give fewer points"
            );
            interrupt.advance(1)?;
        }
        Ok(Self::through(points))
    }

    fn through((amounts, rates): (Vec<f64>, Vec<f64>)) -> Self {
        Self { amounts: Arc::new(amounts), rates: Arc::new(rates) }
    }

    /// They rise from 0. Only after [`Self::scaled`] can two be equal.
    pub fn amounts(&self) -> &[f64] {
        &self.amounts
    }

    pub fn rates(&self) -> &[f64] {
        &self.rates
    }

    #[inline(always)]
    pub fn segment(&self, amount: f64) -> Segment<f64> {
        let is_passed = |point: &f64| *point <= amount;
        // Few points are quicker to compare all at once than to search.
        let passed = match self.amounts.len() {
            ..=64 => self.amounts.iter().copied().filter(is_passed).count(),
            _ => self.amounts.partition_point(is_passed),
        };
        self.segment_before(passed.max(1))
    }

    /// The segment that ends at point `next`, which may be one after the last.
    #[inline]
    fn segment_before(&self, next: usize) -> Segment<f64> {
        let (amounts, rates) = (&self.amounts, &self.rates);
        let (from, low) = (amounts[next - 1], rates[next - 1]);
        match amounts.get(next) {
            Some(&to) => Segment { from, to, low, rise: rates[next] - low },
            None => Segment { from, to: f64::INFINITY, low, rise: 0.0 },
        }
    }

    /// The least amount at which the rate is at its highest.
    pub fn cutoff(&self) -> f64 {
        let highest = self.rates[self.rates.len() - 1];
        self.amounts[self.rates.partition_point(|&rate| rate < highest)]
    }

    /// The least amount that gives `rate`, but for rounding. It is infinite if none does.
    pub fn need(&self, rate: f64) -> f64 {
        match self.rates.partition_point(|&own| own < rate) {
            0 => 0.0,
            next if next == self.rates.len() => f64::INFINITY,
            next => {
                let Segment { from, to, low, rise } = self.segment_before(next);
                (to - (to - from) * (1.0 - (rate - low) / rise)).max(from)
            }
        }
    }

    /// The same response with its amounts multiplied by `factor`.
    pub fn scaled(&self, factor: f64) -> Self {
        let amounts = self.amounts.iter().map(|amount| (amount * factor).min(f64::MAX)).collect();
        Self { amounts: Arc::new(amounts), rates: self.rates.clone() }
    }
}

impl Chance<f64> for Response {
    #[inline]
    fn chance(&self, amount: f64) -> f64 {
        self.segment(amount).chance(amount)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solve::{knapsack::Offer, polyline};

    /// A response keeps its points by column, so that the lanes can read its segments.
    #[test]
    fn a_response_is_read_as_the_planner_reads_a_polyline() {
        let (amounts, rates) = ([0.0, 0.2, 0.3, 0.7, 0.9], [0.1, 0.4, 0.4, 0.8, 0.8]);
        let response = Response::new(&amounts, &rates).unwrap();
        let points = [0, 1, 2, 3, 4].map(|at| Offer { amount: amounts[at], worth: rates[at] });
        for x in (0..=100).map(|at| f64::from(at) / 100.0) {
            assert!((response.chance(x) - polyline::at(&points, x).worth).abs() < 1e-15);
            let reached = polyline::reach(&points, |point| point.worth, x).unwrap_or(9.0);
            assert!((response.need(x).min(9.0) - reached).abs() < 1e-15);
        }
    }
}
