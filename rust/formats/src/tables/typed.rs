//! Amounts that were typed, as a budget or a flag is. A point in them is a decimal point.

use super::cells::{self, Number};
use super::quoted;
use super::scale::Scale;
use super::units::{self, Dimension, Notation, Unit};
use crate::{Error, Result, ensure};

pub(super) struct Typed<'a> {
    label: &'a str,
    text: &'a str,
    value: f64,
    unit: Option<Unit>,
}

impl<'a> Typed<'a> {
    fn new(label: &'a str, text: &'a str, wanted: &str) -> Result<Self> {
        let plain = cells::number(text.trim()).map(|number| (number, None));
        let read = plain.or_else(|| units::quantity(text.trim()).map(|(n, unit)| (n, Some(unit))));
        match read.and_then(|(number, unit)| Some((number.alone()?, unit))) {
            Some((value, unit)) => Ok(Self { label, text, value, unit }),
            None => Err(Error::invalid(format!("the {label} is {}: write {wanted}", quoted(text)))),
        }
    }

    fn amount(label: &'a str, text: &'a str) -> Result<Self> {
        Self::new(label, text, "a number, with or without a unit such as MiB or s")
    }

    fn refuse(&self, is: String) -> Error {
        Error::invalid(format!("the {} is {is}", self.label))
    }

    fn note(&self, scale: &mut Scale) -> Result<()> {
        let noted = self.unit.map_or(Ok(()), |unit| match unit.kind {
            Dimension::Time => scale.note(unit, self.text),
            // A budget is a total, whether or not the amounts are for each core.
            kind if self.label == "budget" => scale.note_kind(kind, self.text),
            _ => scale.note(unit, self.text),
        });
        noted.map_err(|is| self.refuse(is))
    }

    fn convert(&self, scale: &Scale) -> Result<f64> {
        let converted = self.unit.map_or(Ok(self.value), |unit| scale.convert(self.value, unit));
        converted.map_err(|is| self.refuse(is))
    }
}

/// A budget, which has its say in the scale before any amount is converted.
pub(super) struct Budget<'a> {
    typed: Typed<'a>,
    amounts_have_unit: bool,
}

impl<'a> Budget<'a> {
    /// `scale` has noted the amounts. `largest` is the greatest of them, as it is written.
    pub fn note(text: &'a str, largest: f64, scale: &mut Scale) -> Result<Self> {
        /// Thousandths of a core come in hundreds.
        const USUAL_MILLICORES: f64 = 100.0;
        let (typed, amounts_have_unit) = (Typed::amount("budget", text)?, scale.kind().is_some());
        typed.note(scale)?;
        // A budget of 2 beside 250m is no number of minutes. That of 1 is the default.
        let is_few = typed.unit.is_none() && 1.0 < typed.value && typed.value < largest;
        if is_few && largest >= USUAL_MILLICORES {
            scale.note_plain_number();
        }
        if !amounts_have_unit {
            scale.note_plain_number();
        }
        Ok(Self { typed, amounts_have_unit })
    }

    /// The budget that `jobs` jobs with these `amounts` share. Where only one side has a unit, the
    /// other is taken to be in the base unit: with a warning if that looks wrong, and not at all
    /// if it is absurd.
    pub fn convert(
        &self,
        scale: &Scale,
        (amounts, were_converted): (&[f64], bool),
        jobs: usize,
        warnings: &mut Vec<String>,
    ) -> Result<f64> {
        /// A budget that gives each job this many times the greatest amount is hardly meant.
        const LAVISH: f64 = 100.0;
        /// The step from one unit to the next. A budget that is out by more has lost a unit.
        const ABSURD: f64 = 1000.0;
        let budget = self.typed.convert(scale)?;
        ensure!(
            (1e-100..=1e100).contains(&budget),
            "budget must be positive and finite (1e-100 to 1e100), not {}",
            self.typed.text
        );
        let usual = || amounts.iter().filter(|amount| amount.is_normal());
        let is_short = |times: f64| usual().all(|&amount| times * budget < amount);
        let is_lavish = |times: f64| usual().all(|&amount| budget > times * jobs as f64 * amount);
        let is_odd = || is_short(1.0) || is_lavish(LAVISH);
        // A limit of hours may well be set on jobs that take seconds.
        let is_size = scale.kind() == Some(Dimension::Size);
        let is_absurd =
            || usual().next().is_some() && (is_short(ABSURD) || (is_size && is_lavish(ABSURD)));
        let taken = format!("{budget} {}", scale.name());
        let is_large_unit = matches!(scale.kind(), Some(Dimension::Size | Dimension::Time));
        let is_bare = self.typed.unit.is_some_and(|unit| unit.kind == Dimension::BareM);
        ensure!(
            !is_bare || self.amounts_have_unit || !is_odd(),
            "the m of the budget {} could be minutes or thousandths of a core, and the amounts \
             have no unit: give the budget as a plain number, in the unit of the amounts",
            quoted(self.typed.text)
        );
        let (doubt, fix) = match self.typed.unit {
            Some(_) if !self.amounts_have_unit && (is_large_unit || is_odd()) => (
                format!("the amounts have no unit, and the budget {}", self.typed.text),
                "if they are in another unit, give the budget as a plain number in that one",
            ),
            None if were_converted && is_odd() => {
                ("the amounts have units, and the budget".into(), "give it a unit too")
            }
            _ => return Ok(budget),
        };
        let taken = taken.trim();
        ensure!(!is_absurd(), "{doubt} would be {taken}, out of all proportion to them: {fix}");
        warnings.push(format!("{doubt} is taken as {taken}: {fix}"));
        Ok(budget)
    }
}

/// The greatest of some amounts that is finite.
pub(super) fn largest(amounts: impl Iterator<Item = f64>) -> f64 {
    amounts.filter(|amount| amount.is_finite()).fold(0.0, f64::max)
}

/// Reads cut-offs and a budget in one unit, and gives any warnings.
pub fn problem(cutoffs: &[String], budget: &str) -> Result<(Vec<f64>, f64, Vec<String>)> {
    let mut scale = Scale::default();
    let typed = cutoffs.iter().map(|text| Typed::amount("cut-off", text));
    let typed = typed.collect::<Result<Vec<_>>>()?;
    typed.iter().try_for_each(|cutoff| cutoff.note(&mut scale))?;
    let plain = typed.iter().find(|cutoff| cutoff.unit.is_none() && cutoff.value.is_normal());
    plain.inspect(|_| scale.note_plain_number());
    let has_unit = scale.kind().is_some();
    let budget = Budget::note(budget, largest(typed.iter().map(|own| own.value)), &mut scale)?;
    let values = typed.iter().map(|own| own.convert(&scale)).collect::<Result<Vec<_>>>()?;
    let mut warnings = Vec::from_iter(scale.doubt()?);
    let lost = plain.filter(|_| has_unit).and_then(|plain| scale.doubt_plain(plain.value));
    warnings.extend(lost.map(|doubt| format!("the cut-off {doubt}")));
    let budget = budget.convert(&scale, (&values, has_unit), values.len(), &mut warnings)?;
    Ok((values, budget, warnings))
}

fn scale_of(unit: &str, is_binary: bool) -> Scale {
    let mut scale = Scale::of_heading(&format!("amount ({unit})"));
    scale.is_binary = is_binary;
    scale.note_plain_number();
    scale
}

/// Reads an amount in the `unit` that a log's scale named.
pub fn amount(label: &str, text: &str, (unit, is_binary): (&str, bool)) -> Result<f64> {
    let (typed, mut scale) = (Typed::amount(label, text)?, scale_of(unit, is_binary));
    ensure!(
        typed.unit.is_none() || !unit.is_empty(),
        "the {label} has a unit and the log has none: end its heading in one, as in 'peak (MB)'"
    );
    typed.note(&mut scale)?;
    typed.convert(&scale)
}

/// Reads another budget for `amounts` that are in the `unit` that their scale named.
pub fn budget(
    text: &str,
    (unit, is_binary): (&str, bool),
    amounts: &[f64],
    jobs: usize,
) -> Result<(f64, Vec<String>)> {
    let (mut scale, mut warnings) = (scale_of(unit, is_binary), Vec::new());
    let budget = Budget::note(text, 0.0, &mut scale)?;
    warnings.extend(scale.doubt()?);
    Ok((budget.convert(&scale, (amounts, false), jobs, &mut warnings)?, warnings))
}

/// Reads a length of time, which a plain number gives in seconds.
pub fn duration(label: &str, text: &str) -> Result<f64> {
    const WANTED: &str = "a length of time, such as 90s, 45m, 1h30m or 1-06:00:00";
    let (typed, mut scale) = (Typed::new(label, text, WANTED)?, Scale::of_heading("(s)"));
    let shown = quoted(text);
    ensure!(
        typed.unit.is_none_or(|unit| unit.notation != Notation::ShortClock || !text.contains(':')),
        "the {label} is {shown}, which could be hours or minutes: write hours:minutes:seconds, or \
         units as in 1h30m"
    );
    ensure!(
        typed.note(&mut scale).is_ok() && typed.value >= 0.0 && typed.value.is_finite(),
        "the {label} is {shown}: write {WANTED}"
    );
    typed.convert(&scale)
}

pub fn number(label: &str, text: &str) -> Result<f64> {
    let fault = || Error::invalid(format!("the {label} is {}: write a number", quoted(text)));
    cells::number(text.trim()).and_then(Number::alone).ok_or_else(fault)
}

/// Reads a rate, which may be a percentage.
pub fn rate(label: &str, text: &str) -> Result<f64> {
    let percent = cells::percentage(text.trim()).and_then(Number::alone).map(cells::from_percent);
    let rate = percent.or_else(|| cells::number(text.trim())?.alone());
    rate.filter(|rate| (0.0..=1.0).contains(rate)).ok_or_else(|| {
        let wanted = "a rate from 0 to 1, or a percentage such as 99%";
        Error::invalid(format!("the {label} is {}: write {wanted}", quoted(text)))
    })
}
