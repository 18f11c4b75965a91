//! Weka's attribute-relation file format, in which the archives of solver runs are kept.

use super::rows::TextRow;
use super::text::{Lines, decode};
use crate::{Error, Result, ensure};

/// The rows of a file whose header has been read.
pub struct Instances<'a> {
    lines: Lines<'a>,
    /// What each attribute has where a sparse row leaves it out: 0, or its first nominal value.
    zeros: Vec<Vec<u8>>,
    cells: Vec<Vec<u8>>,
}

fn is_blank(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start(), [] | [b'%', ..])
}

/// What follows a declaration such as @attribute, in any letter case.
fn after<'a>(keyword: &str, line: &'a [u8]) -> Option<&'a [u8]> {
    let (word, rest) = line.trim_ascii().split_at_checked(keyword.len())?;
    let ends = rest.first().is_none_or(|byte| !byte.is_ascii_alphanumeric());
    (word.eq_ignore_ascii_case(keyword.as_bytes()) && ends).then(|| rest.trim_ascii_start())
}

pub fn is_arff(head: &[Vec<u8>]) -> bool {
    let first = head.iter().find(|line| !is_blank(line));
    first.is_some_and(|line| after("@relation", line).is_some())
}

/// Takes a value from the front of `rest`. Without quotes it runs up to one of `ends`.
fn take_value(rest: &mut &[u8], ends: &[u8], value: &mut Vec<u8>) -> Result<()> {
    value.clear();
    *rest = rest.trim_ascii_start();
    let [quote @ (b'\'' | b'"'), ..] = **rest else {
        let length = rest.iter().position(|byte| ends.contains(byte)).unwrap_or(rest.len());
        let bare = rest[..length].trim_ascii_end();
        value.extend(if bare == b"?" { &[] } else { bare });
        *rest = rest[length..].trim_ascii_start();
        return Ok(());
    };
    let mut bytes = rest[1..].iter();
    while let Some(&byte) = bytes.next() {
        if byte == quote {
            *rest = bytes.as_slice().trim_ascii_start();
            return Ok(());
        }
        value.push(match (byte == b'\\').then(|| bytes.next()).flatten() {
            Some(b'n') => b'\n',
            Some(b'r') => b'\r',
            Some(b't') => b'\t',
            escaped => escaped.copied().unwrap_or(byte),
        });
    }
    Err(Error::invalid("a quote is never closed: close or remove it"))
}

/// The name in a declaration, and the attribute's zero.
fn attribute(mut rest: &[u8]) -> Result<(String, Vec<u8>)> {
    let (mut name, mut zero) = (Vec::new(), b"0".to_vec());
    take_value(&mut rest, b" \t{", &mut name)?;
    ensure!(
        after("relational", rest).is_none(),
        "a relational attribute holds a table in a cell: save one flat table"
    );
    if let Some(mut values) = rest.strip_prefix(b"{") {
        take_value(&mut values, b",}", &mut zero)?;
    }
    Ok((decode(&name).into(), zero))
}

impl<'a> Instances<'a> {
    /// Reads the header, and gives the names of the attributes too.
    pub fn new(mut lines: Lines<'a>) -> Result<(Self, Vec<String>)> {
        let mut attributes = Vec::new();
        loop {
            let number = lines.number() + 1;
            let no_data = || Error::invalid("it starts as ARFF, but has no line @data: add one");
            let line = lines.read()?.ok_or_else(no_data)?;
            if after("@data", line).is_some() {
                let (names, zeros): (_, Vec<_>) = attributes.into_iter().unzip();
                return Ok((Self { lines, cells: zeros.clone(), zeros }, names));
            }
            if let Some(rest) = after("@attribute", line) {
                attributes.push(attribute(rest).map_err(|error| error.at_line(number))?);
            } else if !is_blank(line) && after("@relation", line).is_none() {
                return Err(no_data().at_line(number));
            }
        }
    }

    /// Fills `row` with the next one, and says whether there was one. A comment is an empty row.
    pub fn read(&mut self, row: &mut TextRow) -> Result<bool> {
        let number = self.lines.number() + 1;
        let Some(line) = self.lines.read()? else { return Ok(false) };
        row.start(number);
        if is_blank(line) {
            return Ok(true);
        }
        let rest = match line.trim_ascii_start().strip_prefix(b"{") {
            Some(pairs) => sparse(pairs, &self.zeros, &mut self.cells),
            None => dense(line, &mut self.cells),
        };
        rest.and_then(check_end).map_err(|error| error.at_line(number))?;
        self.cells.iter().for_each(|cell| row.push(cell));
        Ok(true)
    }
}

/// Reads a value for each attribute, and gives the rest of the line.
fn dense<'a>(mut rest: &'a [u8], cells: &mut [Vec<u8>]) -> Result<&'a [u8]> {
    let width = cells.len();
    for (index, cell) in cells.iter_mut().enumerate() {
        ensure!(
            !is_blank(rest),
            "the row has {index} values and the header {width} attributes: write ? for a missing one"
        );
        take_value(&mut rest, b",\t%", cell)?;
        rest = rest.strip_prefix(b",").unwrap_or(rest);
    }
    Ok(rest)
}

/// Reads pairs of an index and a value up to a closing brace, and gives the rest of the line.
fn sparse<'a>(mut rest: &'a [u8], zeros: &[Vec<u8>], cells: &mut [Vec<u8>]) -> Result<&'a [u8]> {
    cells.clone_from_slice(zeros);
    let mut digits = Vec::new();
    loop {
        if let Some(end) = rest.trim_ascii_start().strip_prefix(b"}") {
            return Ok(end.trim_ascii_start().strip_prefix(b",").unwrap_or(end));
        }
        take_value(&mut rest, b" \t", &mut digits)?;
        let cell = decode(&digits).parse().ok().and_then(|index: usize| cells.get_mut(index));
        let why =
            "a sparse row needs pairs of an attribute's index, from 0, and a value, in braces";
        take_value(&mut rest, b",}", cell.ok_or_else(|| Error::invalid(why))?)?;
        rest = rest.strip_prefix(b",").unwrap_or(rest);
    }
}

fn check_end(rest: &[u8]) -> Result<()> {
    ensure!(
        !rest.trim_ascii_start().starts_with(b"{"),
        "the row has a weight, which would be lost: put counts in a column of trials"
    );
    ensure!(
        is_blank(rest),
        "the row has more values than the header has attributes: put quotes around any that \
         holds a comma"
    );
    Ok(())
}
