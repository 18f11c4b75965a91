//! One column of a table, as its cells are turned into numbers.

use std::hash::BuildHasher;

use super::cells::{self, Mark, Number};
use super::header::{Column, Content};
use super::outcomes::{self, Ending, SuccessValues};
use super::quoted;
use super::scale::{self, Scale};
use super::scheduler::Scheduler;
use super::units::{self, Notation, Unit};

/// What a cell says beside its number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Remark {
    /// An outcome that says more than success or failure.
    Ended(Ending),
    /// The job had no stated limit.
    Unlimited,
    /// The row is a step of the Slurm job above it.
    JobStep,
}

/// A row, and what is wrong with its cell and how to mend it.
pub type BadCell = (usize, String);

/// One column of numbers.
pub struct Numbers {
    pub label: &'static str,
    pub heading: String,
    pub content: Content,
    /// One a row, and NaN where it is missing. Amounts are as written until they are converted.
    pub values: Vec<f64>,
    pub remarks: Vec<(u32, Remark)>,
    /// Whether its heading or any of its cells says "percent".
    pub has_percentages: bool,
    is_headed_percent: bool,
    /// The first row whose amount would need a unit, and has none.
    pub first_plain: Option<usize>,
    /// The first value that is no number, with its row. The column may hold something else.
    pub first_word: Option<(usize, String)>,
    pub success_values: Option<SuccessValues>,
    /// Each unit in the column, with the first row that has it and that cell.
    units: Vec<(Unit, usize, String)>,
    /// For each row up to the last with a unit: 1 more than its place in `units`, or 0 for none.
    unit_of_row: Vec<u8>,
    /// Cells such as 1,234, which wait for the rest of the file to show the decimal mark.
    unsettled: Vec<(u32, Mark)>,
    /// Whether any cell has shown a decimal point, and a decimal comma.
    pub decimal_marks: [bool; 2],
    percent_rows: Vec<u32>,
    last_job_id: String,
    /// The one whose log this is.
    pub(super) scheduler: Option<Scheduler>,
}

impl Numbers {
    pub fn new(column: &Column, heading: &str) -> Self {
        let folded = cells::folded(heading);
        let is_headed_percent = matches!(column.content, Content::Rate | Content::Target)
            && ["%", "percent", "pct"].iter().any(|word| folded.contains(word));
        let guessed =
            || SuccessValues::of_heading(heading).filter(|_| column.content == Content::Outcome);
        Self {
            label: column.label,
            heading: heading.into(),
            content: column.content,
            values: Vec::new(),
            remarks: Vec::new(),
            has_percentages: is_headed_percent,
            is_headed_percent,
            first_plain: None,
            first_word: None,
            success_values: column.success_values.clone().or_else(guessed),
            units: Vec::new(),
            unit_of_row: Vec::new(),
            unsettled: Vec::new(),
            decimal_marks: [false; 2],
            percent_rows: Vec::new(),
            last_job_id: String::new(),
            scheduler: None,
        }
    }

    /// Takes a whole column of plain numbers.
    pub fn set(&mut self, mut values: Vec<f64>) {
        if let Some(named) = &self.success_values {
            let given = values.iter_mut().filter(|code| !code.is_nan());
            given.for_each(|code| *code = (named.of_code(*code) == Ending::Success).into());
        }
        self.first_plain = values.iter().position(|value| value.is_normal());
        self.values = values;
    }

    /// Takes a whole column of durations, or says why it cannot hold them.
    pub fn set_seconds(&mut self, seconds: Vec<f64>) -> Result<(), BadCell> {
        let row = seconds.iter().position(|value| !value.is_nan()).unwrap_or(0);
        if !matches!(self.content, Content::Amount | Content::Duration) {
            return Err((row, "a duration: only amounts can be durations".into()));
        }
        self.units = vec![(Unit::SECOND, row, format!("{}s", seconds[row]))];
        self.unit_of_row = vec![1; seconds.len()];
        self.values = seconds;
        Ok(())
    }

    /// Appends a trimmed cell, or says what it is and what to write in its place.
    #[inline]
    pub fn push(&mut self, cell: &str) -> Result<(), String> {
        let takes_numbers = self.success_values.is_none()
            && !matches!(self.content, Content::JobId | Content::Detail | Content::Key);
        let value = match cells::number(cell).filter(|_| takes_numbers) {
            Some(number) => {
                let value = self.note(number);
                if self.first_plain.is_none() && value.is_normal() {
                    self.first_plain = Some(self.values.len());
                }
                value
            }
            None => self.read_other(cell)?,
        };
        self.values.push(value);
        Ok(())
    }

    #[inline]
    fn note(&mut self, number: Number) -> f64 {
        match number {
            Number::Certain { value, decimal } => {
                decimal.into_iter().for_each(|mark| self.decimal_marks[mark as usize] = true);
                value
            }
            Number::Ambiguous { thousandths, mark } => {
                self.unsettled.push((self.values.len() as u32, mark));
                thousandths
            }
        }
    }

    fn remark(&mut self, remark: Remark, value: f64) -> f64 {
        self.remarks.push((self.values.len() as u32, remark));
        value
    }

    /// The rows with a remark, in order.
    pub fn rows_with(&self, wanted: Remark) -> impl Iterator<Item = usize> {
        self.remarks.iter().filter(move |own| own.1 == wanted).map(|own| own.0 as usize)
    }

    /// The rows whose amounts are written in one way.
    pub fn rows_in(&self, notation: Notation) -> impl Iterator<Item = usize> {
        let is_so = move |&row: &usize| self.unit(row).is_some_and(|own| own.notation == notation);
        (0..self.unit_of_row.len()).filter(is_so)
    }

    #[inline]
    fn unit(&self, row: usize) -> Option<Unit> {
        Some(self.units[usize::from(self.unit_of_row.get(row)?.checked_sub(1)?)].0)
    }

    /// The unit of the plain numbers: that of the heading, or of a raw trace if all are whole.
    pub fn plain_unit(&self) -> Option<Unit> {
        let is_whole = |value: &f64| value.is_nan() || *value == (*value as i64) as f64;
        let is_raw = |_: &Unit| !self.has_units() && self.values.iter().all(is_whole);
        let raw = || self.scheduler?.raw_unit(&self.heading).filter(is_raw);
        scale::heading_unit(&self.heading).map(|(unit, _)| unit).or_else(raw)
    }

    fn read_other(&mut self, cell: &str) -> Result<f64, String> {
        let (value, wanted) = match self.content {
            Content::Outcome => (
                self.read_outcome(cell),
                "1 or 0, true or false, or a state such as COMPLETED (or name the successful \
                 values with success_values= or --success-value)",
            ),
            // Slurm writes a request that it does not know, or that is for a whole node, as 0.
            Content::Amount if self.scheduler.is_some() && ["0?", "0n", "0c"].contains(&cell) => {
                return Ok(f64::NAN);
            }
            Content::Amount | Content::Duration => (
                self.read_quantity(cell),
                "a number, with or without a unit such as MiB or s, or a time such as 1h30m or \
                 01:30:00",
            ),
            Content::Rate => (self.read_percentage(cell), "a number from 0 to 1, or a percentage"),
            Content::Target if cells::is_missing(cell) => return Ok(f64::NAN),
            Content::Target => {
                return Ok(self.read_percentage(cell).unwrap_or_else(|| self.note_word(cell)));
            }
            Content::Value if !cell.is_empty() => return Ok(self.note_word(cell)),
            Content::JobId => return Ok(self.read_job_id(cell)),
            Content::Detail => return Ok(detail(cell).unwrap_or(f64::NAN)),
            Content::Key => {
                return Ok((foldhash::quality::FixedState::default().hash_one(cell) >> 11) as f64);
            }
            Content::Number | Content::Value | Content::Text => (None, "a plain number"),
        };
        let value = value.or_else(|| cells::is_missing(cell).then_some(f64::NAN));
        value.ok_or_else(|| format!("{}: write {wanted}, or delete the row", quoted(cell)))
    }

    fn note_word(&mut self, cell: &str) -> f64 {
        self.first_word.get_or_insert_with(|| (self.values.len(), quoted(cell)));
        f64::NAN
    }

    fn read_outcome(&mut self, cell: &str) -> Option<f64> {
        let named = self.success_values.as_ref();
        let outcome = named.map_or_else(|| outcomes::word(cell), |named| named.of_cell(cell))?;
        if !cell.starts_with(|c: char| c.is_ascii_digit() || c == '-') {
            self.note_word(cell);
        }
        Some(match outcome {
            Ending::Success => 1.0,
            Ending::Failure => 0.0,
            Ending::Undecided => self.remark(Remark::Ended(outcome), f64::NAN),
            _ => self.remark(Remark::Ended(outcome), 0.0),
        })
    }

    fn read_quantity(&mut self, cell: &str) -> Option<f64> {
        let Some((number, unit)) = units::quantity(cell) else {
            return units::is_unlimited(cell).then(|| self.remark(Remark::Unlimited, f64::NAN));
        };
        let row = self.values.len();
        let place = self.units.iter().position(|known| known.0 == unit).unwrap_or_else(|| {
            self.units.push((unit, row, cell.into()));
            self.units.len() - 1
        });
        self.unit_of_row.resize(row, 0);
        // There are about fifty units in all.
        self.unit_of_row.push(place as u8 + 1);
        Some(self.note(number))
    }

    fn read_percentage(&mut self, cell: &str) -> Option<f64> {
        let number = cells::percentage(cell)?;
        self.percent_rows.push(self.values.len() as u32);
        Some(self.note(number))
    }

    /// Slurm lists the steps of job 17 below it, as 17.batch, 17.extern and 17.0.
    fn read_job_id(&mut self, cell: &str) -> f64 {
        if cell.split_once('.').is_some_and(|(job, _)| job == self.last_job_id) {
            return self.remark(Remark::JobStep, f64::NAN);
        }
        cell.clone_into(&mut self.last_job_id);
        f64::NAN
    }

    /// Settles each ambiguous cell by the `decimal` mark that goes with its own, if one does.
    /// `is_mixed` says that the file has both marks.
    pub fn settle_marks(
        &mut self,
        is_mixed: bool,
        decimal: impl Fn(Mark) -> Option<Mark>,
    ) -> Result<(), BadCell> {
        for (row, mark) in std::mem::take(&mut self.unsettled) {
            let value = &mut self.values[row as usize];
            match decimal(mark) {
                None => return Err((row as usize, ambiguous(*value, mark, is_mixed))),
                Some(decimal) if decimal == mark => *value /= 1000.0,
                Some(_) => {}
            }
        }
        self.has_percentages |= !self.percent_rows.is_empty();
        if self.is_headed_percent {
            self.percent_rows = (0..self.values.len() as u32).collect();
        }
        for &row in &self.percent_rows {
            self.values[row as usize] = cells::from_percent(self.values[row as usize]);
        }
        Ok(())
    }

    /// Whether the last of its rows, of which there is one at least, adds up the others.
    pub fn ends_in_its_sum(&self) -> bool {
        let last = self.values.len() - 1;
        let (sum, total) = (self.values[..last].iter().sum::<f64>(), self.values[last]);
        sum == total || (total.is_finite() && (sum - total).abs() <= 0.01 * total.abs())
    }

    pub fn has_units(&self) -> bool {
        !self.units.is_empty()
    }

    /// Tells `scale` of the heading and of each unit.
    pub fn show_units(&self, scale: &mut Scale) -> Result<(), BadCell> {
        scale.note_heading(&self.heading, self.scheduler);
        if let Some(unit) = self.plain_unit() {
            scale.note_kind(unit.kind, &self.heading).map_err(|is| (0, format!("headed {is}")))?;
        }
        self.first_plain.inspect(|_| scale.note_plain_number());
        let mut units = self.units.iter();
        units.try_for_each(|(unit, row, cell)| scale.note(*unit, cell).map_err(|is| (*row, is)))
    }

    /// Converts the amounts in some `rows`. A number without a unit has the `plain` one, if any.
    pub fn convert(
        &mut self,
        rows: std::ops::Range<usize>,
        plain: Option<Unit>,
        scale: &Scale,
    ) -> Result<(), BadCell> {
        if plain.is_none() && !self.has_units() {
            return Ok(());
        }
        for row in rows {
            if let Some(unit) = self.unit(row).or(plain) {
                self.values[row] = scale.convert(self.values[row], unit).map_err(|is| (row, is))?;
            }
        }
        Ok(())
    }
}

/// Slurm writes a large count as 1.50K. No count or code is near 10^12.
fn detail(cell: &str) -> Option<f64> {
    let count = |(number, unit): (Number, Unit)| Some(number.alone()? * unit.binary().times);
    outcomes::code(cell).or_else(|| count(units::quantity(cell)?)).filter(|&own| own < 1e12)
}

/// `thousandths` is the number without its mark.
fn ambiguous(thousandths: f64, mark: Mark, is_mixed: bool) -> String {
    let symbol = if mark == Mark::Point { "." } else { "," };
    let written = format!("{:.3}", thousandths / 1000.0).replace('.', symbol);
    let fix = match is_mixed {
        true => "the file has both decimal points and decimal commas, so keep to one".into(),
        false => format!("write {written}0 if it has decimals, or {thousandths} if it is whole"),
    };
    format!("{written}, which is ambiguous: {fix}")
}

/// Settles the ambiguous cells of a file's `columns` by the marks that all of them show. A refusal
/// comes with the index of its column.
pub fn settle_file_marks(columns: &mut [Numbers], separator: u8) -> Result<(), (usize, BadCell)> {
    let seen = |mark: Mark| columns.iter().any(|column| column.decimal_marks[mark as usize]);
    let (point, comma) = (seen(Mark::Point), seen(Mark::Comma));
    let decimal = |mark| match (point, comma) {
        (true, false) => Some(Mark::Point),
        (false, true) => Some(Mark::Comma),
        (false, false) if separator == b',' && mark == Mark::Point => Some(mark),
        _ => None,
    };
    columns.iter_mut().enumerate().try_for_each(|(index, column)| {
        column.settle_marks(point && comma, decimal).map_err(|bad| (index, bad))
    })
}
