//! Rows of a job's name and some numbers, from a file or from the columns of a data frame.

use std::hash::BuildHasher;

use foldhash::{HashMap, HashMapExt};
use unicode_normalization::UnicodeNormalization;

use super::cells::{self, Mark};
use super::header::{Column, Content};
use super::numbers::{self, BadCell, Numbers};
use super::quoted;
use super::rows::TextRow;
use super::scale::Scale;
use super::scheduler::Scheduler;
use super::sheet::Sheet;
use super::text::Pieces;
use super::typed::{self, Budget};
use super::units::Unit;
use crate::{Error, Interrupt, Result, ensure};
use allotment_core::fingerprint::fingerprint;

const MAX_ROWS: usize = 200_000_000;
const MAX_JOBS: usize = 10_000_000;

/// A column of a data frame.
pub enum Cells {
    Numbers(Vec<f64>),
    Seconds(Vec<f64>),
    /// The distinct texts, and each row's place among them.
    Texts(Vec<String>, Vec<u32>),
}

impl Cells {
    fn rows(&self) -> usize {
        match self {
            Self::Numbers(values) | Self::Seconds(values) => values.len(),
            Self::Texts(_, places) => places.len(),
        }
    }
}

#[derive(Default)]
pub struct ParsedTable {
    /// The distinct names, in order of first appearance.
    pub names: Vec<String>,
    /// For each row, an index into `names`.
    pub jobs: Vec<u32>,
    /// For each row, its line in the file, or its place in the frame.
    pub lines: Vec<u32>,
    pub in_file: bool,
    /// The wanted columns that are there, but for that of the names.
    pub(super) columns: Vec<Numbers>,
    /// That of the amounts, once they are converted.
    pub(super) scale: Scale,
    pub(super) scheduler: Option<Scheduler>,
    pub warnings: Vec<String>,
    /// By fingerprint, as comparing the names would wait for memory once more. The
    /// chance that any two of [`MAX_JOBS`] share one is below 10^-15.
    job_by_name: HashMap<[u32; 3], u32>,
}

impl ParsedTable {
    /// Reads a file in one of the `layouts`, which each start with the column of names.
    pub fn read(
        pieces: Pieces,
        layouts: &[&[Column]],
        hint: &str,
        interrupt: &mut Interrupt,
    ) -> Result<Self> {
        let mut sheet = Sheet::open(pieces, layouts, hint)?;
        let scheduler = sheet.header.headings.scheduler;
        let mut table = Self { in_file: true, scheduler, ..Self::default() };
        let mut indices = Vec::new();
        for (column, index) in layouts[sheet.header.layout].iter().zip(&sheet.header.indices) {
            let Some(index) = *index else { continue };
            indices.push(index);
            if column.content != Content::Text {
                table.columns.push(table.column(column, &sheet.header.headings.texts[index]));
            }
        }
        let mut row = TextRow::default();
        while sheet.read(&mut row)? {
            interrupt.advance(1)?;
            table.push(&row, &sheet, &indices).map_err(|error| error.at_line(row.line))?;
        }
        let header = sheet.finish()?;
        ensure!(!table.jobs.is_empty(), "it has a header but no jobs: add rows below it");
        table.job_by_name = HashMap::new();
        numbers::settle_file_marks(&mut table.columns, header.separator)
            .map_err(|(column, bad)| table.refuse_cell(column, bad))?;
        Ok(table)
    }

    /// Takes a data frame, whose `jobs` index `names`. Each column comes with its heading.
    pub fn of_frame(
        names: &[String],
        jobs: Vec<u32>,
        columns: Vec<(&Column, String, Cells)>,
        scheduler: Option<Scheduler>,
        interrupt: &mut Interrupt,
    ) -> Result<Self> {
        let rows = jobs.len();
        ensure!((1..=MAX_ROWS).contains(&rows), "it has {rows} rows: give 1 to 200 million");
        let mut table = Self { lines: (0..rows as u32).collect(), scheduler, ..Self::default() };
        let merged = names.iter().map(|name| table.job(cells::trim(name)));
        let merged = merged.collect::<Result<Vec<_>>>()?;
        table.jobs = jobs.into_iter().filter_map(|job| merged.get(job as usize).copied()).collect();
        if let Some(row) = table.jobs.iter().position(|&job| table.names[job as usize].is_empty()) {
            return Err(table.at(row, "the job has no name: fill it in, or drop the row".into()));
        }
        table.job_by_name = HashMap::new();
        for (column, heading, cells) in columns {
            let (length, label) = (cells.rows(), column.label);
            ensure!(
                length == table.jobs.len(),
                "its columns differ in length, {rows} for the job and {length} for the {label}: \
                 give each one cell a row"
            );
            let mut numbers = table.column(column, &heading);
            let refuse = |(row, is): BadCell| table.refuse(row, label, &is);
            match cells {
                Cells::Numbers(values) => numbers.set(values),
                Cells::Seconds(seconds) => numbers.set_seconds(seconds).map_err(refuse)?,
                Cells::Texts(texts, places) => {
                    for (row, place) in places.into_iter().enumerate() {
                        let text = texts.get(place as usize).map_or("", String::as_str);
                        interrupt.advance(1)?;
                        numbers.push(cells::trim(text)).map_err(|is| refuse((row, is)))?;
                    }
                }
            }
            numbers
                .settle_marks(false, |mark| (mark == Mark::Point).then_some(mark))
                .map_err(refuse)?;
            table.columns.push(numbers);
        }
        Ok(table)
    }

    fn column(&self, column: &Column, heading: &str) -> Numbers {
        let mut numbers = Numbers::new(column, heading);
        numbers.scheduler = self.scheduler;
        numbers
    }

    /// `indices` are those of the names and of each column.
    #[inline]
    fn push(&mut self, row: &TextRow, sheet: &Sheet, indices: &[usize]) -> Result<()> {
        let Some(cell) = sheet.cells(row, indices[1])? else { return Ok(()) };
        let (name, place) = (cell(indices[0]), self.jobs.len());
        ensure!(!name.is_empty(), "the job has no name: fill it in, or delete the row");
        ensure!(place < MAX_ROWS, "200 million rows are the limit: keep fewer");
        let job = self.job(name)?;
        self.jobs.push(job);
        self.lines.push(row.line as u32);
        for (column, &index) in indices[1..].iter().enumerate() {
            if let Err(is) = self.columns[column].push(cell(index)) {
                return Err(self.refuse_cell(column, (place, is)));
            }
        }
        Ok(())
    }

    /// Names that differ only in how their accents are stored are one job.
    #[inline]
    fn job(&mut self, name: &str) -> Result<u32> {
        let name = self.scheduler.map_or(name, |scheduler| scheduler.job_of(name));
        let (key, _) = fingerprint(name.as_bytes(), self.job_by_name.hasher().hash_one(0));
        if let Some(&job) = self.job_by_name.get(&key) {
            return Ok(job);
        }
        let job = if name.is_ascii() || unicode_normalization::is_nfc(name) {
            ensure!(
                self.names.len() < MAX_JOBS,
                "10 million jobs are the limit: keep fewer, or check which column names them"
            );
            self.names.push(name.into());
            self.names.len() as u32 - 1
        } else {
            self.job(&name.nfc().collect::<String>())?
        };
        self.job_by_name.insert(key, job);
        Ok(job)
    }

    /// Brings all amounts to one unit, that of the first column, and gives the budget in it.
    pub(super) fn convert(
        &mut self,
        budget: Option<&str>,
        interrupt: &mut Interrupt,
    ) -> Result<Option<f64>> {
        let is_amount = |&index: &usize| self.columns[index].content == Content::Amount;
        let amounts: Vec<_> = (0..self.columns.len()).filter(is_amount).collect();
        let mut scale = Scale::of_heading(&self.columns[0].heading);
        scale.knows_cores = self.find("cores").is_some();
        for &index in &amounts {
            self.columns[index]
                .show_units(&mut scale)
                .map_err(|bad| self.refuse_cell(index, bad))?;
        }
        let has_unit = scale.kind().is_some();
        let largest = || typed::largest(self.columns[0].values.iter().copied());
        let budget = budget.map(|text| Budget::note(text, largest(), &mut scale)).transpose()?;
        self.warnings.extend(scale.doubt()?);
        for &index in &amounts {
            let plain = self.columns[index].plain_unit();
            self.convert_column(index, plain, &scale, interrupt)?;
            let Numbers { label, values, first_plain, .. } = &self.columns[index];
            if let Some(row) = first_plain.filter(|_| has_unit && plain.is_none())
                && let Some(doubt) = scale.doubt_plain(values[row])
            {
                self.warnings.push(format!("the {label} in {} {doubt}", self.place(row)));
            }
        }
        if let Some(index) = self.find("duration") {
            let (mut seconds, column) = (Scale::of_heading("a time (s)"), &self.columns[index]);
            column.show_units(&mut seconds).map_err(|bad| self.refuse_cell(index, bad))?;
            self.convert_column(index, column.plain_unit(), &seconds, interrupt)?;
        }
        if self.in_file {
            self.refuse_totals()?;
        }
        self.scale = scale;
        let amounts = (&self.columns[0].values[..], self.columns[0].has_units());
        let (jobs, warnings) = (self.names.len(), &mut self.warnings);
        budget.map(|budget| budget.convert(&self.scale, amounts, jobs, warnings)).transpose()
    }

    fn convert_column(
        &mut self,
        index: usize,
        plain: Option<Unit>,
        scale: &Scale,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        const PIECE: usize = 1 << 16;
        let rows = self.jobs.len();
        (0..rows).step_by(PIECE).try_for_each(|start| {
            interrupt.advance(PIECE)?;
            let converted =
                self.columns[index].convert(start..rows.min(start + PIECE), plain, scale);
            converted.map_err(|bad| self.refuse_cell(index, bad))
        })
    }

    /// The index of the column with this label, if the table has it.
    pub(super) fn find(&self, label: &str) -> Option<usize> {
        self.columns.iter().position(|column| column.label == label)
    }

    fn refuse_totals(&self) -> Result<()> {
        let last = self.jobs.len() - 1;
        if last >= 2
            && cells::is_total(self.name(last))
            && !self.jobs[..last].contains(&self.jobs[last])
            && self.columns.iter().any(Numbers::ends_in_its_sum)
        {
            let (name, fix) = (quoted(self.name(last)), "delete it, or rename it if it is a job");
            return Err(self.at(last, format!("{name} looks like a row of totals: {fix}")));
        }
        Ok(())
    }

    /// A slip in a name would silently split one job's rows, and its share of the budget.
    pub(super) fn warn_of_lookalikes(&mut self) {
        let mut seen = HashMap::new();
        for (job, name) in self.names.iter().enumerate() {
            if let Some(first) = seen.insert(cells::folded(name.trim_end_matches('.')), name)
                && let Some(row) = self.jobs.iter().position(|&other| other as usize == job)
            {
                let (place, name, first) = (self.place(row), quoted(name), quoted(first));
                let fix = "spell them alike if they are one";
                return self
                    .warnings
                    .push(format!("in {place}, {name} and {first} count as two jobs: {fix}"));
            }
        }
    }

    /// Refuses the first row whose number in a column is not valid.
    pub(super) fn require(
        &self,
        column: usize,
        is_valid: impl Fn(usize, f64) -> bool,
        fix: &str,
    ) -> Result<()> {
        let Numbers { label, values, .. } = &self.columns[column];
        let Some(row) = (0..values.len()).find(|&row| !is_valid(row, values[row])) else {
            return Ok(());
        };
        let shown = match values[row] {
            value if value.is_nan() => "missing".into(),
            value if value == 0.0 || (1e-6..1e15).contains(&value.abs()) => format!("{value}"),
            value => format!("{value:e}"),
        };
        Err(self.refuse(row, label, &format!("{shown}: {fix}")))
    }

    pub(super) fn name(&self, row: usize) -> &str {
        &self.names[self.jobs[row] as usize]
    }

    pub(super) fn place(&self, row: usize) -> String {
        match self.in_file {
            true => format!("line {}", self.lines[row]),
            false => format!("row {} (counting from 0)", self.lines[row]),
        }
    }

    /// An error that carries a row's job and line.
    pub(super) fn at(&self, row: usize, why: String) -> Error {
        let error = match self.in_file {
            true => Error::invalid(why).at_line(self.lines[row] as usize),
            false => Error::invalid(format!("{}: {why}", self.place(row))),
        };
        if self.name(row).is_empty() { error } else { error.of_job(self.name(row)) }
    }

    #[cold]
    pub(super) fn refuse(&self, row: usize, label: &str, is: &str) -> Error {
        self.at(row, format!("the {label} of job {} is {is}", quoted(self.name(row))))
    }

    fn refuse_cell(&self, column: usize, (row, is): BadCell) -> Error {
        self.refuse(row, self.columns[column].label, &is)
    }

    /// Such as "3 rows, the first in line 7,", unless there is none.
    pub(super) fn some_rows(&self, mut rows: impl Iterator<Item = usize>) -> Option<String> {
        let first = self.place(rows.next()?);
        Some(match rows.count() {
            0 => format!("1 row, in {first},"),
            more => format!("{} rows, the first in {first},", more + 1),
        })
    }
}
