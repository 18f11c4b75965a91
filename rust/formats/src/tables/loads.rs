//! Tables of loads: a row for each step, and a column for each job.

use foldhash::HashMap;

use super::header::{Column, Content, Headings};
use super::numbers::{self, Numbers};
use super::rows::TextRow;
use super::sheet::Sheet;
use super::text::Pieces;
use super::{cells, is_missing, quoted};
use crate::{Error, Interrupt, Result, ensure};
use allotment_core::model::load::Loads;

const MAX_CELLS: usize = 200_000_000;
const HINT: &str = " (a table of loads has a column for each job, headed by its name)";
pub(super) const RANGE: &str = "write 0 or a positive number (1e-30 to 1e30)";

/// Reads the column of each of `names`, or without them every column that starts with a number.
pub fn read(
    pieces: Pieces,
    names: Option<&[String]>,
    interrupt: &mut Interrupt,
) -> Result<Vec<Vec<f64>>> {
    // One name is enough to tell the header from a title.
    let first: Vec<_> = names.into_iter().flatten().take(1).map(|name| column_of(name)).collect();
    let mut sheet = Sheet::open(pieces, &[&first], HINT)?;
    let mut indices = names.map(|names| places(&sheet.header.headings, names)).transpose()?;
    let (mut row, mut lines, mut columns) = (TextRow::default(), Vec::new(), Vec::new());
    let mut is_labelled_total = false;
    let refuse = |column: &Numbers, line: usize, is: &str| {
        let why = format!("the load of job {} is {is}", quoted(&column.heading));
        Error::invalid(why).of_job(&column.heading).at_line(line)
    };
    while sheet.read(&mut row)? {
        interrupt.advance(row.width())?;
        let Some(cell) = sheet.cells(&row, 0).map_err(|e| e.at_line(row.line))? else { continue };
        let headings = &sheet.header.headings.texts;
        let is_load = |&at: &usize| cells::is_number(cell(at)) || is_missing(cell(at));
        let named = || (0..headings.len()).filter(|&at| !headings[at].is_empty());
        let indices = indices.get_or_insert_with(|| named().filter(is_load).collect());
        if lines.is_empty() {
            let numbers = |&at: &usize| Numbers::new(&column_of(&headings[at]), &headings[at]);
            columns = indices.iter().map(numbers).collect();
        }
        is_labelled_total = !indices.contains(&0) && cells::is_total(cell(0));
        lines.push(row.line);
        ensure!(lines.len() * indices.len() <= MAX_CELLS, "200 million loads are the limit");
        for (column, &index) in columns.iter_mut().zip(&*indices) {
            column.push(cell(index)).map_err(|is| refuse(column, row.line, &is))?;
        }
    }
    let header = sheet.finish()?;
    ensure!(!columns.is_empty(), "it has a header but no loads: add rows of numbers below it");
    ensure!(
        names.is_some() || !header.headings.texts.iter().all(|text| cells::is_number(text)),
        "its first row holds only numbers: put a header above it, with a name for each column"
    );
    numbers::settle_file_marks(&mut columns, header.separator)
        .map_err(|(index, (row, is))| refuse(&columns[index], lines[row], &is))?;
    if is_labelled_total && columns.iter().any(Numbers::ends_in_its_sum) {
        let why = "it looks like a row of totals: delete it";
        return Err(Error::invalid(why).at_line(lines[lines.len() - 1]));
    }
    if columns.iter().all(|column| column.values[0].is_nan()) {
        return Err(Error::invalid("the first row has no loads: delete it").at_line(lines[0]));
    }
    let checked = |mut column: Numbers| {
        interrupt.advance(lines.len())?;
        let is_bad = |&load: &f64| !load.is_nan() && !Loads::is_valid(load);
        if let Some(row) = column.values.iter().position(is_bad) {
            return Err(refuse(&column, lines[row], &format!("{}: {RANGE}", column.values[row])));
        }
        match fill_gaps(&mut column.values, |_| 0, 1) {
            Some(_) => Err(refuse(&column, lines[0], "missing in every row: fill it in")),
            None => Ok(column.values),
        }
    };
    columns.into_iter().map(checked).collect()
}

fn column_of(name: &str) -> Column {
    Column::new("load", Content::Number, &[name])
}

/// Where each job's column is. Most names stand there as they are, and need no search.
fn places(headings: &Headings, names: &[String]) -> Result<Vec<usize>> {
    let mut exact: HashMap<&str, Option<usize>> = HashMap::default();
    for (index, text) in headings.texts.iter().enumerate() {
        exact.entry(text).and_modify(|repeated| *repeated = None).or_insert(Some(index));
    }
    let mut owners = vec![None; headings.texts.len()];
    let place = |name: &String| {
        let index = match exact.get(name.as_str()) {
            Some(&Some(index)) => index,
            _ => headings.locate(&[column_of(name)], HINT)?[0].unwrap_or_default(),
        };
        if let Some(other) = owners[index].replace(quoted(name)) {
            let why =
                format!("jobs {other} and {} have one column: give each its own", quoted(name));
            return Err(Error::invalid(why));
        }
        Ok(index)
    };
    names.iter().map(place).collect()
}

/// A row with no load gets its job's last one, or else its first. Gives a row whose job has none.
pub(super) fn fill_gaps(
    loads: &mut [f64],
    job_of: impl Fn(usize) -> usize,
    jobs: usize,
) -> Option<usize> {
    let mut last = vec![f64::NAN; jobs];
    for row in (0..loads.len()).rev().filter(|&row| !loads[row].is_nan()) {
        last[job_of(row)] = loads[row];
    }
    for (row, load) in loads.iter_mut().enumerate() {
        match load.is_nan() {
            true => *load = last[job_of(row)],
            false => last[job_of(row)] = *load,
        }
    }
    loads.iter().position(|load| load.is_nan())
}
