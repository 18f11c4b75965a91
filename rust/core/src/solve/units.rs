//! Rounds a split to whole units, by the method of largest remainders.

use crate::model::Units;
use crate::model::units::{units_for, units_in};

/// The jobs that get one of the `spare` units which rounding down has left. Each comes with its
/// remainder, and ties go by job order.
pub fn rounded_up(mut remainders: Vec<(f64, usize)>, spare: f64) -> impl Iterator<Item = usize> {
    remainders.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
    remainders.into_iter().take(spare as usize).map(|(_, job)| job)
}

impl Units {
    /// [`Self::apply_within`] for jobs that have no maximum.
    pub fn apply(&self, shares: &mut [f64], minimum: impl Fn(usize) -> f64, amounts: &mut [f64]) {
        self.apply_within(shares, |job| (minimum(job), f64::INFINITY), amounts);
    }

    /// Turns shares into amounts within `limits(job)`. With a unit, the shares are rounded too:
    /// down, and then up for the largest remainders, as far as their total allows. What the shares
    /// leave of the budget stays unspent.
    #[inline]
    pub fn apply_within(
        &self,
        shares: &mut [f64],
        limits: impl Fn(usize) -> (f64, f64),
        amounts: &mut [f64],
    ) {
        let Some(unit) = self.unit else {
            for (job, (share, amount)) in shares.iter().zip(amounts).enumerate() {
                let (minimum, maximum) = limits(job);
                // Comparing is quicker than `max` and `min`, which look for NaN.
                let wanted = share * self.budget;
                let enough = if wanted > minimum { wanted } else { minimum };
                *amount = if enough < maximum { enough } else { maximum };
            }
            return;
        };
        let count = self.count(unit);
        let least = |job| units_for(limits(job).0, unit);
        let total = (shares.iter().sum::<f64>() * count).round().min(count);
        let mut remainders = Vec::with_capacity(shares.len());
        for (job, (share, units)) in shares.iter().zip(amounts.iter_mut()).enumerate() {
            let wanted = (share * count).min(units_in(limits(job).1, unit));
            *units = wanted.floor().max(least(job));
            if wanted > *units {
                remainders.push((wanted - *units, job));
            }
        }
        let spare = total - amounts.iter().sum::<f64>();
        rounded_up(remainders, spare).for_each(|job| amounts[job] += 1.0);
        // With very many units, the rounding in the shares can itself add up to a few.
        let mut excess = amounts.iter().sum::<f64>() - count;
        for (job, (share, units)) in shares.iter_mut().zip(amounts).enumerate() {
            let cut = excess.min(*units - least(job)).max(0.0);
            let most = self.budget.min(limits(job).1);
            excess -= cut;
            (*share, *units) = ((*units - cut) / count, ((*units - cut) * unit).min(most));
        }
    }
}
