//! The leximin split: the lowest level is raised as far as it will go, then the next, and so on.

use super::knapsack::Offer;
use super::polyline;
use crate::model::objective::Constraints;
use crate::{Interrupt, Result};

/// Halving the range of levels this often leaves only rounding.
const HALVINGS: usize = 48;
/// Forgives rounding in a sum of amounts.
const SLACK: f64 = 1e-13;
/// Up to so many jobs, [`search`] tries each choice of those that go past a flat stretch.
const FEW_JOBS: usize = 12;
/// It follows up no more choices than this, which takes some hundredths of a second.
const MOST_CHOICES: usize = 4096;
/// Levels that are this close count as equal.
const TIE: f64 = 1e-9;

/// Each job's offers rise from its minimum to its maximum, and hold its level as their worth.
/// What raises no level is left unspent.
///
/// Where not all jobs can go above a level, the cheapest do. That is best for the lowest level and
/// the number of jobs on it, though not always for the levels above.
pub fn leximin(offers: &[Vec<Offer>], constraints: &Constraints) -> Vec<f64> {
    let mut filling = Filling::new(offers, constraints);
    Interrupt::never(|never| {
        while filling.left > 8.0 * SLACK
            && filling.raise(never).is_ok_and(|steps| filling.take(steps))
        {}
    });
    filling.amounts
}

/// [`leximin`] for a known problem. With few jobs, it is best for every level.
pub fn search(offers: &[Vec<Offer>], interrupt: &mut Interrupt) -> Result<Vec<f64>> {
    let free = Constraints::default();
    let (mut open, mut best) = (vec![Filling::new(offers, &free)], None::<Filling>);
    let mut choices = if offers.len() <= FEW_JOBS { MOST_CHOICES } else { 0 };
    while let Some(mut filling) = open.pop() {
        loop {
            let steps = filling.raise(interrupt)?;
            for choice in filling.other_choices(&steps, choices) {
                let mut other = filling.clone();
                other.take(choice);
                open.push(other);
                choices -= 1;
            }
            if !filling.take(steps) {
                break;
            }
        }
        if best.as_ref().is_none_or(|best| filling.is_fairer_than(best)) {
            best = Some(filling);
        }
    }
    Ok(best.map(|best| best.amounts).unwrap_or_default())
}

/// A split on its way up, a level at a time.
#[derive(Clone)]
struct Filling<'a> {
    offers: &'a [Vec<Offer>],
    constraints: &'a Constraints<'a>,
    amounts: Vec<f64>,
    /// The jobs that may go higher, and the level that they have reached.
    rising: Vec<usize>,
    level: f64,
    left: f64,
}

/// What a job needs beyond its amount in order to go above the level.
#[derive(Clone, Copy)]
struct Step {
    job: usize,
    cost: f64,
}

impl<'a> Filling<'a> {
    fn new(offers: &'a [Vec<Offer>], constraints: &'a Constraints) -> Self {
        let amounts: Vec<_> = offers.iter().map(|own| own[0].amount).collect();
        let (rising, left) = ((0..offers.len()).collect(), 1.0 - amounts.iter().sum::<f64>());
        Self { offers, constraints, amounts, rising, level: 0.0, left }
    }

    fn need(&self, job: usize, level: f64) -> f64 {
        let own = &self.offers[job];
        let top = own[own.len() - 1];
        let amount = polyline::reach(own, |offer| offer.worth, level.min(top.worth));
        self.constraints.round_up(amount.unwrap_or(0.0)).clamp(own[0].amount, top.amount)
    }

    fn cost(&self, job: usize, level: f64) -> f64 {
        (self.need(job, level) - self.amounts[job]).max(0.0)
    }

    /// Raises the rising jobs to the highest level that all can reach. A flat stretch or a whole
    /// unit may then be in the way of some. Gives their next steps: the cheapest first, and among
    /// equals those that gain most.
    fn raise(&mut self, interrupt: &mut Interrupt) -> Result<Vec<Step>> {
        let is_affordable = |level| {
            self.rising.iter().map(|&job| self.cost(job, level)).sum::<f64>() <= self.left + SLACK
        };
        let (mut low, mut high) = (if is_affordable(1.0) { 1.0 } else { self.level }, 1.0);
        for _ in 0..if low < high { HALVINGS } else { 0 } {
            interrupt.advance(self.rising.len())?;
            let middle = f64::midpoint(low, high);
            *(if is_affordable(middle) { &mut low } else { &mut high }) = middle;
        }
        self.level = low;
        for place in 0..self.rising.len() {
            let job = self.rising[place];
            self.pay(Step { job, cost: self.cost(job, low) });
        }
        let ranked = |&job: &usize| {
            let step = Step { job, cost: self.cost(job, high) };
            let after = polyline::at(&self.offers[job], self.need(job, high)).worth;
            ((step.cost / SLACK / 8.0).round(), -after, step)
        };
        let mut steps: Vec<_> = self.rising.iter().map(ranked).collect();
        steps.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        Ok(steps.into_iter().map(|(.., step)| step).collect())
    }

    /// Takes the steps that can be paid for, and other jobs stay where they are for good. Gives
    /// whether that leaves some able to go higher.
    fn take(&mut self, steps: Vec<Step>) -> bool {
        let before = std::mem::take(&mut self.rising).len();
        for step in steps {
            if step.cost <= self.left + SLACK {
                self.pay(step);
                self.rising.push(step.job);
            }
        }
        (1..before).contains(&self.rising.len())
    }

    fn pay(&mut self, Step { job, cost }: Step) {
        self.amounts[job] += cost;
        self.left -= cost;
    }

    /// At most `most` other sets of steps that can be paid for, and are as many as the cheapest.
    fn other_choices(&self, steps: &[Step], most: usize) -> Vec<Vec<Step>> {
        let fits =
            |chosen: &[Step]| chosen.iter().map(|step| step.cost).sum::<f64>() <= self.left + SLACK;
        if most == 0 || fits(steps) {
            return Vec::new();
        }
        // Steps that cost only rounding are in every choice.
        let (free, costly) = steps.split_at(steps.partition_point(|step| step.cost < 4.0 * SLACK));
        let count = (1..=costly.len()).take_while(|&count| fits(&costly[..count])).count();
        let choice = |set: u32| -> Vec<_> {
            let chosen = (0..costly.len()).filter(|place| set >> place & 1 == 1);
            free.iter().copied().chain(chosen.map(|place| costly[place])).collect()
        };
        // The cheapest are the first set of that size.
        let sets =
            (0..1u32 << costly.len()).filter(|set| set.count_ones() as usize == count).skip(1);
        sets.map(choice).filter(|chosen| fits(chosen)).take(most).collect()
    }

    fn is_fairer_than(&self, other: &Self) -> bool {
        let pairs = self.levels().into_iter().zip(other.levels());
        pairs.map(|(own, other)| own - other).find(|more| more.abs() > TIE) > Some(0.0)
    }

    /// From the lowest. An amount that is within rounding of a cliff clears it.
    fn levels(&self) -> Vec<f64> {
        let level = |(own, amount): (&Vec<Offer>, &f64)| polyline::at(own, amount + SLACK).worth;
        let mut levels: Vec<_> = self.offers.iter().zip(&self.amounts).map(level).collect();
        levels.sort_by(f64::total_cmp);
        levels
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(jobs: &[&[(f64, f64)]], unit: f64) -> Vec<f64> {
        let offer = |&(amount, worth): &(f64, f64)| Offer { amount, worth };
        let offers: Vec<_> = jobs.iter().map(|own| own.iter().map(offer).collect()).collect();
        let amounts = leximin(&offers, &Constraints { unit, ..Constraints::default() });
        amounts.iter().map(|amount| (amount * 1e9).round() / 1e9).collect()
    }

    #[test]
    fn levels_are_made_equal_above_a_job_that_can_go_no_higher() {
        let low_ceiling = [(0.0, 0.0), (0.1, 0.2), (1.0, 0.2)];
        let jobs = [&low_ceiling[..], &[(0.0, 0.0), (0.5, 1.0)], &[(0.0, 0.0), (1.0, 1.0)]];
        assert_eq!(split(&jobs, 0.0), [0.1, 0.3, 0.6]);
        assert_eq!(split(&jobs[..2], 0.0), [0.1, 0.5]);
    }

    #[test]
    fn a_cliff_that_cannot_be_paid_for_does_not_hold_the_others_down() {
        let cliff = |at: f64| [(0.0, 0.0), (at - 0.01, 0.0), (at, 1.0)];
        assert_eq!(split(&[&cliff(0.8), &cliff(0.3), &cliff(0.4)], 0.0), [0.0, 0.3, 0.4]);
    }

    #[test]
    fn a_last_unit_goes_to_the_lowest() {
        let jobs = [&[(0.0, 0.0), (1.0, 0.9)][..], &[(0.0, 0.0), (1.0, 0.4)]];
        // The lowest level is 0.225, against 0.2 with two units each.
        assert_eq!(split(&jobs, 0.25), [0.25, 0.75]);
    }
}
