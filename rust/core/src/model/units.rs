//! The edge between the user's units and shares of the budget.

use crate::{Result, ensure};

/// Forgives rounding in the sum of the minimums.
const SLACK: f64 = 1e-12;
/// With more units than this, a share could no longer tell one count from the next.
const MOST_UNITS: f64 = 1e14;

#[derive(Clone, Copy, Debug)]
pub struct Units {
    pub budget: f64,
    pub unit: Option<f64>,
}

impl Units {
    pub fn check(&self) -> Result<()> {
        let budget = self.budget;
        ensure!(
            (1e-100..=1e100).contains(&budget),
            "the budget must be positive and finite (1e-100 to 1e100), not {budget:?}"
        );
        if let Some(unit) = self.unit {
            ensure!(
                unit > 0.0 && self.count(unit) >= 1.0,
                "the unit of {unit} must be positive and fit in the budget of {budget}"
            );
            ensure!(
                budget / unit <= MOST_UNITS,
                "the budget holds more than {MOST_UNITS:e} units of {unit}: use a larger unit"
            );
        }
        Ok(())
    }

    /// What a minimum takes up: its whole units, if there is a unit.
    pub fn needed(&self, minimum: f64) -> f64 {
        self.unit.map_or(minimum, |unit| units_for(minimum, unit))
    }

    /// Refuses a sum of [`Self::needed`] that does not fit.
    pub fn check_minimums(&self, needed: f64) -> Result<()> {
        let budget = self.budget;
        let room = self.unit.map_or(budget * (1.0 + SLACK), |unit| self.count(unit));
        ensure!(
            needed <= room,
            "the minimums need {}, but the budget is {budget}: lower them or raise the budget",
            needed * self.unit.unwrap_or(1.0)
        );
        Ok(())
    }

    /// The whole units in the budget.
    pub fn count(&self, unit: f64) -> f64 {
        units_in(self.budget, unit)
    }

    /// What a share of 1 stands for: the budget, less any part of a unit.
    pub fn scale(&self) -> f64 {
        self.unit.map_or(self.budget, |unit| self.count(unit) * unit)
    }

    pub fn unit_share(&self) -> f64 {
        self.unit.map_or(0.0, |unit| 1.0 / self.count(unit))
    }

    pub fn minimum_share(&self, minimum: f64) -> f64 {
        self.unit.map_or(minimum / self.budget, |unit| units_for(minimum, unit) / self.count(unit))
    }

    pub fn maximum_share(&self, maximum: f64) -> f64 {
        self.unit.map_or(maximum / self.budget, |unit| units_in(maximum, unit) / self.count(unit))
    }

    /// One share, which is in whole units, as an amount. Rounding does not take it past a limit.
    pub fn amount_within(&self, share: f64, (minimum, maximum): (f64, f64)) -> f64 {
        let Some(unit) = self.unit else {
            let kept_back = share >= self.minimum_share(minimum);
            return (share * self.budget).min(maximum).max(if kept_back { minimum } else { 0.0 });
        };
        ((share * self.count(unit)).round() * unit).min(self.budget.min(maximum))
    }
}

/// What to forgive, so that a budget of 0.3 holds three units of 0.1: nothing if the unit is exact
/// in binary, as whole numbers and quarters are.
fn inexactness(unit: f64) -> f64 {
    if (unit * 1_048_576.0).fract() == 0.0 { 0.0 } else { 4.0 * f64::EPSILON }
}

/// The fewest units that make up `amount`.
pub fn units_for(amount: f64, unit: f64) -> f64 {
    (amount / unit * (1.0 - inexactness(unit))).ceil().max(f64::from(amount > 0.0))
}

/// The most units that fit in `amount`, which may be infinite.
pub fn units_in(amount: f64, unit: f64) -> f64 {
    let amount = amount * (1.0 + inexactness(unit));
    if amount.is_finite() { ((amount - amount % unit) / unit).round() } else { amount }
}
