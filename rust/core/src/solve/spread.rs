//! Hands out what is left of the budget, in whole units and within limits.

use super::units::rounded_up;
use crate::model::objective::Constraints;

/// Less than this is left only by rounding.
const NOTHING: f64 = 1e-12;

/// Adds what is left to `amounts` in proportion to `weight`, but raises none above `limit`.
/// Amounts and limits that are whole units stay so.
pub fn spread(
    amounts: &mut [f64],
    constraints: &Constraints,
    weight: impl Fn(usize) -> f64,
    limit: impl Fn(usize) -> f64,
) {
    let mut left = 1.0 - amounts.iter().sum::<f64>();
    if left < NOTHING {
        return;
    }
    let claim = |(job, amount): (usize, &f64)| (job, weight(job), limit(job) - amount);
    let claims = amounts.iter().enumerate().map(claim);
    let mut claims: Vec<_> =
        claims.filter(|&(_, weight, room)| weight > 0.0 && room > 0.0).collect();
    // Those that are full soonest come first, and pass on what they cannot take.
    claims.sort_by(|a, b| (a.2 / a.1).total_cmp(&(b.2 / b.1)));
    let mut waiting = vec![0.0; claims.len() + 1];
    (0..claims.len()).rev().for_each(|at| waiting[at] = waiting[at + 1] + claims[at].1);
    let mut remainders = Vec::new();
    for (&(job, weight, room), waiting) in claims.iter().zip(waiting) {
        let more = (left * (weight / waiting)).min(room);
        let whole = constraints.round_down(more);
        (amounts[job], left) = (amounts[job] + whole, left - more);
        if more - whole > NOTHING {
            remainders.push((more - whole, job));
        }
    }
    if constraints.unit > 0.0 {
        let units = (remainders.iter().map(|own| own.0).sum::<f64>() / constraints.unit).round();
        // Remainders that differ only by rounding are a tie.
        remainders.iter_mut().for_each(|own| own.0 = (own.0 / constraints.unit * 1e6).round());
        rounded_up(remainders, units).for_each(|job| amounts[job] += constraints.unit);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_one_job_cannot_take_goes_to_the_others_in_whole_units() {
        let (mut amounts, tenths) =
            ([0.0, 0.1, 0.0], Constraints { unit: 0.1, ..Default::default() });
        spread(&mut amounts, &tenths, |_| 1.0, |job| [0.2, 1.0, 1.0][job]);
        assert_eq!(amounts.map(|amount| (10.0 * amount).round()), [2.0, 5.0, 3.0]);
    }
}
