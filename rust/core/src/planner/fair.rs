//! The leximin split: the lowest level is raised as far as it will go, then the next, and so on.

use super::knapsack::Offer;
use super::polyline;
use crate::objective::Constraints;
use crate::{Interrupt, Result};

/// Halving the range of levels this often leaves only rounding.
const HALVINGS: usize = 48;
/// Forgives rounding in a sum of amounts.
const SLACK: f64 = 1e-13;

/// Each job's offers rise from its minimum to its maximum, and hold its level as their worth.
/// What raises no level is left unspent.
pub fn leximin(offers: &[Vec<Offer>], constraints: &Constraints) -> Vec<f64> {
    Interrupt::never(|never| leximin_until(offers, constraints, never)).unwrap_or_default()
}

/// [`leximin`] for work that can last.
pub fn leximin_until(
    offers: &[Vec<Offer>],
    constraints: &Constraints,
    interrupt: &mut Interrupt,
) -> Result<Vec<f64>> {
    let top = |job: usize| offers[job][offers[job].len() - 1];
    let need = |job: usize, level: f64| {
        let amount = polyline::reach(&offers[job], |offer| offer.worth, level.min(top(job).worth));
        constraints.round_up(amount.unwrap_or(0.0)).clamp(offers[job][0].amount, top(job).amount)
    };
    let mut amounts: Vec<_> = offers.iter().map(|own| own[0].amount).collect();
    let mut rising: Vec<_> = (0..offers.len()).collect();
    let (mut left, mut low) = (1.0 - amounts.iter().sum::<f64>(), 0.0);
    while !rising.is_empty() && left > 8.0 * SLACK {
        let more = |job: usize, level, amounts: &[f64]| (need(job, level) - amounts[job]).max(0.0);
        let is_affordable = |level| {
            rising.iter().map(|&job| more(job, level, &amounts)).sum::<f64>() <= left + SLACK
        };
        let mut high = 1.0;
        if is_affordable(high) {
            low = high;
        }
        for _ in 0..if low < high { HALVINGS } else { 0 } {
            interrupt.advance(rising.len())?;
            let middle = f64::midpoint(low, high);
            *(if is_affordable(middle) { &mut low } else { &mut high }) = middle;
        }
        for &job in &rising {
            let more = more(job, low, &amounts);
            (amounts[job], left) = (amounts[job] + more, left - more);
        }
        // Not all can go higher, for a flat stretch or a whole unit in the way. The cheapest do, and
        // among equals those that gain most.
        let step = |&job: &usize| {
            let after = polyline::at(&offers[job], need(job, high)).worth;
            ((more(job, high, &amounts) / SLACK / 8.0).round(), -after, job)
        };
        let mut steps: Vec<_> = rising.iter().map(step).collect();
        steps.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let before = std::mem::take(&mut rising).len();
        for (_, _, job) in steps {
            let more = more(job, high, &amounts);
            if more <= left + SLACK {
                (amounts[job], left) = (amounts[job] + more, left - more);
                rising.push(job);
            }
        }
        if rising.len() == before {
            break;
        }
    }
    Ok(amounts)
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
