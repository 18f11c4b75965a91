//! The one CSV parser. It feeds `csv_core` a line at a time, so that it knows each row's line and
//! can refuse a stray quote, which would otherwise swallow the rows below it in silence.

use csv_core::{ReadFieldResult, Reader, ReaderBuilder, Terminator};

use super::text::{Lines, decode};
use crate::{Error, Result};

/// The cells of a row, one after another, with a separator between them.
#[derive(Clone, Default)]
pub struct TextRow {
    pub(super) bytes: Vec<u8>,
    ends: Vec<usize>,
    /// The line on which it starts, from 1.
    pub line: usize,
}

impl TextRow {
    pub fn width(&self) -> usize {
        self.ends.len()
    }

    /// Where a cell is among the bytes. One past the end of the row is empty.
    #[inline]
    pub(super) fn range(&self, index: usize) -> std::ops::Range<usize> {
        let Some(&end) = self.ends.get(index) else { return 0..0 };
        index.checked_sub(1).map_or(0, |before| self.ends[before] + 1)..end
    }

    #[inline]
    pub fn cell(&self, index: usize) -> &[u8] {
        self.bytes[self.range(index)].trim_ascii()
    }

    pub fn cells(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.width()).map(|index| self.cell(index))
    }

    pub fn texts(&self) -> Vec<String> {
        self.cells().map(|cell| decode(cell).replace('\0', "")).collect()
    }

    /// Recodes the cells from Windows-1252 to UTF-8.
    pub(super) fn recode(&mut self) {
        let old = std::mem::take(self);
        for index in 0..old.width() {
            self.push(decode(&old.bytes[old.range(index)]).as_bytes());
        }
        self.line = old.line;
    }

    /// Empties it for the row that starts on `line`.
    #[inline]
    pub(super) fn start(&mut self, line: usize) {
        self.bytes.clear();
        self.ends.clear();
        self.line = line;
    }

    pub(super) fn push(&mut self, cell: &[u8]) {
        self.bytes.extend(cell);
        self.end_cell();
    }

    fn end_cell(&mut self) {
        self.ends.push(self.bytes.len());
        self.bytes.push(b',');
    }
}

pub struct Rows<'a> {
    lines: Lines<'a>,
    /// A space stands for any run of spaces.
    separator: u8,
    /// It is built for the first quote, as most files have none.
    parser: Option<Box<Reader>>,
    raw: Vec<u8>,
}

impl<'a> Rows<'a> {
    /// Starts at the line numbered `first`.
    pub fn new(mut lines: Lines<'a>, separator: u8, first: usize) -> Result<Self> {
        while lines.number() + 1 < first && lines.read()?.is_some() {}
        Ok(Self { lines, separator, parser: None, raw: Vec::new() })
    }

    /// The row that starts on the first of `lines`, if it is valid.
    pub fn first(lines: &[Vec<u8>], separator: u8) -> Option<TextRow> {
        // A quoted heading may hold a few line breaks.
        let spanned = if lines.first()?.contains(&b'"') { lines.len().min(9) } else { 1 };
        let mut rows = Rows::new(Lines::of(lines[..spanned].join(&b'\n')), separator, 1).ok()?;
        let mut row = TextRow::default();
        rows.read(&mut row).ok()?.then_some(row)
    }

    /// Fills `row` with the next one, and says whether there was one.
    #[inline]
    pub fn read(&mut self, row: &mut TextRow) -> Result<bool> {
        row.start(self.lines.number() + 1);
        let Some(line) = self.lines.read()? else { return Ok(false) };
        let mut has_quote = false;
        for (at, &byte) in line.iter().enumerate() {
            has_quote |= byte == b'"';
            if byte == self.separator && (byte != b' ' || (at > 0 && line[at - 1] != b' ')) {
                row.ends.push(at);
            }
        }
        if !has_quote {
            row.bytes.extend_from_slice(line);
            row.ends.push(line.len());
            return Ok(true);
        }
        row.ends.clear();
        self.raw.clear();
        self.raw.extend(line.iter().chain(b"\n"));
        self.read_quoted(row).map(|()| true)
    }

    fn read_quoted(&mut self, row: &mut TextRow) -> Result<()> {
        let Self { lines, separator, parser, raw } = self;
        let parser = parser.get_or_insert_with(|| {
            let line_feed = Terminator::Any(b'\n');
            Box::new(ReaderBuilder::new().delimiter(*separator).terminator(line_feed).build())
        });
        let line = row.line;
        let unclosed =
            || Error::invalid("a quote (\") is never closed: close or remove it").at_line(line);
        let (mut at, mut output) = (0, [0; 256]);
        loop {
            let padding = raw[at..].iter().take_while(|&&byte| byte == b' ').count();
            if *separator == b' ' || raw[at + padding] == b'"' {
                at += padding;
            }
            let (start, first_line) = (at, lines.number());
            let is_last = loop {
                if at == raw.len() {
                    let is_short = raw.len() <= lines.longest_quote();
                    let next = lines.read()?.filter(|_| is_short).ok_or_else(unclosed)?;
                    raw.extend(next.iter().chain(b"\n"));
                }
                let (result, used, written) = parser.read_field(&raw[at..], &mut output);
                at += used;
                row.bytes.extend_from_slice(&output[..written]);
                if let ReadFieldResult::Field { record_end } = result {
                    break record_end;
                }
            };
            if lines.number() > first_line && !is_enclosed(raw[start..at - 1].trim_ascii()) {
                return Err(unclosed());
            }
            row.end_cell();
            if is_last {
                return Ok(());
            }
        }
    }
}

/// Whether a cell starts and ends with a quote, and any between are doubled.
fn is_enclosed(cell: &[u8]) -> bool {
    let [b'"', inside @ .., b'"'] = cell else { return false };
    inside.chunk_by(|a, b| a == b).all(|run| run[0] != b'"' || run.len().is_multiple_of(2))
}
