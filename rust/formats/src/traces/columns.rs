//! Traces that are tables: a column of keys, and perhaps one of how often each is requested.

use super::lines::{is_remark, preamble};
use super::{Sink, TraceOptions};
use crate::tables::header::{self, Column, Content, Headings, SEPARATORS};
use crate::tables::rows::{Rows, TextRow};
use crate::tables::text::{Lines, decode};
use crate::tables::{certain_number, is_missing, is_number, quoted};
use crate::{Error, Result, ensure};

const KEY_HEADINGS: [&str; 6] = ["key", "keys", "cache key", "object id", "obj id", "lbn"];
/// These show that a row is a header, but are too vague to choose a column by.
const VAGUE_HEADINGS: [&str; 8] = ["id", "item", "object", "url", "uri", "path", "page", "block"];
const COUNT_HEADINGS: [&str; 8] = [
    "op count",
    "count",
    "counts",
    "requests",
    "request count",
    "num requests",
    "repeat",
    "repeats",
];
const HINT: &str = ", or give the column's name or number with column= or --column";

/// A column, as the user gave it.
pub enum Choice {
    Name(String),
    /// Counted from 0.
    Index(usize),
}

/// Where the keys and their counts are, from 0.
pub struct Places {
    pub keys: Vec<usize>,
    pub count: Option<usize>,
}

/// How a table is laid out above its first request.
struct Top {
    separator: u8,
    /// The line, from 1, of the header or else of the first request.
    line: usize,
    headings: Option<Headings>,
}

fn key_column() -> Column {
    Column::new("key", Content::Text, &KEY_HEADINGS)
}

/// Whether the first line that is no comment, or a comment above it, names a column of keys.
pub(super) fn starts_with_header(head: &[Vec<u8>]) -> bool {
    let is_content = |line: &Vec<u8>| {
        !is_remark(line) && !header::is_comment(line) && header::declared_separator(line).is_none()
    };
    let first = head.iter().position(is_content).unwrap_or(0);
    let found = named_top(head, &[key_column()]);
    found.is_ok_and(|top| top.line <= first + 1 || heads_numbers(head, top.line - 1, top.separator))
}

/// The filled rows from a line down, as text.
fn rows_from(head: &[Vec<u8>], at: usize, separator: u8) -> impl Iterator<Item = Vec<String>> {
    let starts = (at..head.len()).filter(move |&line| line == at || !is_remark(&head[line]));
    let rows = starts.filter_map(move |line| Some(Rows::first(&head[line..], separator)?.texts()));
    rows.filter(|cells| cells.iter().any(|cell| !cell.is_empty()))
}

fn is_number_or_time(cell: &str) -> bool {
    let is_time = cell.starts_with(|c: char| c.is_ascii_digit())
        && cell.contains(['-', '/', ':'])
        && cell.chars().all(|c| c.is_ascii_digit() || "-/:.+ TZ".contains(c));
    is_time || is_number(cell)
}

/// Whether a line has no numbers or times, and has a word above a column of them.
fn heads_numbers(head: &[Vec<u8>], at: usize, separator: u8) -> bool {
    let rows: Vec<_> = rows_from(head, at, separator).take(100).collect();
    let [first, below @ ..] = &rows[..] else { return false };
    let is_numeric = |column: usize| {
        let cells = || below.iter().filter(|&row| row != first).map(|row| row.get(column));
        let is_number = |cell: Option<&String>| cell.is_some_and(|cell| is_number_or_time(cell));
        cells().take(1).any(is_number)
            && cells().all(|cell| is_number(cell) || cell.is_none_or(|cell| is_missing(cell)))
    };
    !first.iter().any(|cell| is_number_or_time(cell))
        && (0..first.len()).any(|column| !is_missing(&first[column]) && is_numeric(column))
}

/// A comment is the header only if the rows below are as wide, and have no header of their own.
fn named_top(head: &[Vec<u8>], columns: &[Column]) -> Result<Top> {
    let mut found = header::find(head, &[columns], HINT)?;
    let at = found.line - 1;
    if is_remark(&head[at])
        && let Some(next) = (at..head.len()).find(|&line| !is_remark(&head[line]))
    {
        let width = rows_from(head, next, found.separator).next().map(|row| row.len());
        if width != Some(found.headings.texts.len()) || heads_numbers(head, next, found.separator) {
            let mut rest = head.to_vec();
            rest[..next].fill(Vec::new());
            found = header::find(&rest, &[columns], HINT)?;
        }
    }
    Ok(Top { separator: found.separator, line: found.line, headings: Some(found.headings) })
}

/// With only numbers to go by, a header shows by heading numbers or by naming the keys.
fn numbered_top(head: &[Vec<u8>], key: usize) -> Top {
    /// A title has fewer lines than this.
    const TITLE_LINES: usize = 10;
    let declared =
        head.iter().take(TITLE_LINES).position(|l| header::declared_separator(l).is_some());
    let start = declared.map_or(0, |at| at + 1);
    let start = start + preamble(&head[start..]);
    let median_width = |&separator: &u8| {
        let mut widths: Vec<_> =
            rows_from(head, start, separator).take(99).map(|r| r.len()).collect();
        widths.sort_unstable();
        widths.get(widths.len() / 2).copied().unwrap_or(0)
    };
    let likeliest = SEPARATORS.into_iter().rev().max_by_key(median_width);
    let separator = declared.and_then(|at| header::declared_separator(&head[at]));
    let separator = separator.or(likeliest.filter(|s| median_width(s) > 1)).unwrap_or(b' ');
    let width = median_width(&separator);
    let keys = Column::new("key", Content::Text, &[&KEY_HEADINGS[..], &VAGUE_HEADINGS].concat());
    let (mut top, mut follows_titles) = (Top { separator, line: start + 1, headings: None }, true);
    for at in (start..head.len()).take(TITLE_LINES) {
        let headings =
            Headings::new(Rows::first(&head[at..], separator).unwrap_or_default().texts());
        let filled = headings.texts.iter().filter(|cell| !cell.is_empty()).count();
        let has_numbers = headings.texts.iter().any(|cell| is_number(cell));
        let is_title = filled < 2 && width >= 2 && !has_numbers;
        let is_comment = matches!(head[at][..], [b'#' | b'%', ..] | [b'/', b'/', ..]);
        let own_heading = Headings::new(headings.texts.get(key).into_iter().cloned().collect());
        let names_keys = !has_numbers && own_heading.has(&keys);
        let is_heading = !is_title && heads_numbers(head, at, separator);
        // Below a line that could be a request, a header needs both signs.
        if (names_keys && is_heading) || (follows_titles && (names_keys || is_heading)) {
            top = Top { separator, line: at + 1, headings: Some(headings) };
        }
        if is_heading || (has_numbers && !is_comment) {
            break;
        }
        follows_titles &= is_comment || (is_title && !names_keys);
    }
    top
}

impl TraceOptions {
    /// The columns that are found by their headings: the key's, the count's, both or neither.
    fn named_columns(&self) -> Vec<Column> {
        let named = self.columns.iter().filter_map(|choice| match choice {
            Choice::Name(name) => Some(key_column().renamed(Some(name))),
            Choice::Index(_) => None,
        });
        let keys = named.chain(self.columns.is_empty().then(key_column));
        let count = match &self.count {
            Some(Choice::Name(name)) => Some(Column::new("count", Content::Number, &[name])),
            _ => None,
        };
        keys.chain(count).collect()
    }

    /// Finds the columns among the headings of a file or of a data frame.
    pub fn locate(&self, headings: &Headings) -> Result<Places> {
        let mut named = headings.locate(&self.named_columns(), HINT)?.into_iter().flatten();
        let mut place = |choice: Option<&Choice>| match choice {
            Some(&Choice::Index(index)) => index,
            _ => named.next().unwrap_or_default(),
        };
        let mut keys: Vec<_> = self.columns.iter().map(|choice| place(Some(choice))).collect();
        keys.extend(self.columns.is_empty().then(|| place(None)));
        let count = self.count.as_ref().map(|choice| place(Some(choice)));
        let (width, last) =
            (headings.texts.len(), keys.iter().chain(&count).max().map_or(0, |last| last + 1));
        ensure!(
            width == 0 || last <= width,
            "there is no column {last}: give one from 1 to {width}"
        );
        ensure!(
            count.is_none_or(|count| !keys.contains(&count)),
            "one column cannot be both the key and the count: name another"
        );
        let unused = headings.matching(&Column::new("count", Content::Number, &COUNT_HEADINGS));
        let is_open = count.is_none() && !self.has_no_count;
        if let Some(&index) = unused.iter().find(|index| is_open && !keys.contains(index)) {
            let heading = quoted(&headings.texts[index]);
            return Err(Error::invalid(format!(
                "its column {heading} may say how many requests a row stands for: pass \
                 count={heading} or --count {heading} if so, and count='' or --count '' if not"
            )));
        }
        Ok(Places { keys, count })
    }

    pub(super) fn read_table(&self, lines: Lines, head: &[Vec<u8>], sink: &mut Sink) -> Result<()> {
        let named = self.named_columns();
        let top = match self.columns[..] {
            [Choice::Index(key), ..] if named.is_empty() => numbered_top(head, key),
            _ => named_top(head, &named)?,
        };
        let none = Headings::new(Vec::new());
        let places = self.locate(top.headings.as_ref().unwrap_or(&none))?;
        let mut rows = Rows::new(lines, top.separator, top.line)?;
        let (mut header, mut row) = (TextRow::default(), TextRow::default());
        let has_header = top.headings.is_some() && rows.read(&mut header)?;
        if has_header && self.columns.is_empty() && is_remark(&head[top.line - 1]) {
            sink.warnings.push(format!(
                "the comment in line {} is taken as the header, so the keys are in column {}: \
                 give that or another number with column= or --column",
                top.line,
                places.keys[0] + 1
            ));
        }
        // Where columns go by number, a row may be wider than the header without harm.
        let width = if named.is_empty() { usize::MAX } else { header.width() };
        let (mut requests, mut joined) = (0, Vec::new());
        while rows.read(&mut row)? {
            sink.interrupt.advance(1)?;
            let request = places.request(&row, &header, width).map_err(|e| e.at_line(row.line))?;
            if let Some((key, count)) = request {
                if count == requests && count > 1 && key.eq_ignore_ascii_case(b"total") {
                    let why =
                        "it looks like a row of totals: delete it, or rename it if it is a key";
                    return Err(Error::invalid(why).at_line(row.line));
                }
                let key = match places.keys.len() {
                    1 => key,
                    _ => join(places.keys.iter().map(|&index| row.cell(index)), &mut joined),
                };
                sink.keys.push(key, count, sink.interrupt).map_err(|e| e.at_line(row.line))?;
                requests += count;
            }
        }
        Ok(())
    }
}

impl Places {
    /// Passes over blank rows, comments, code fences, and the header again where files were joined.
    #[inline]
    fn request<'a>(
        &self,
        row: &'a TextRow,
        header: &TextRow,
        width: usize,
    ) -> Result<Option<(&'a [u8], u64)>> {
        let first = self.keys[0];
        let key = row.cell(first);
        let is_comment = match row.cell(0) {
            [b'#', b' ', ..] => first > 0,
            [b'#', ..] => first > 0 && row.width() == 1,
            cell => cell == b"```" && row.width() == 1,
        };
        if is_comment
            || (key.is_empty() && row.cells().all(<[u8]>::is_empty))
            || (key == header.cell(first) && row.cells().eq(header.cells()))
        {
            return Ok(None);
        }
        for &index in &self.keys {
            let is_filled = !row.cell(index).is_empty();
            ensure!(is_filled, "it has no key in column {}: fill it in, or delete it", index + 1);
        }
        ensure!(
            (width..row.width()).all(|index| row.cell(index).is_empty()),
            "it has more cells than the header: put quotes around those that hold a separator"
        );
        let count = self.count.map_or(Ok(1), |index| count_of(&decode(row.cell(index))))?;
        Ok(Some((key, count)))
    }
}

/// One key of several cells. Their lengths keep 1 and 23 apart from 12 and 3.
fn join<'a, 'b>(cells: impl Iterator<Item = &'a [u8]>, key: &'b mut Vec<u8>) -> &'b [u8] {
    key.clear();
    for cell in cells {
        key.extend(cell.len().to_le_bytes());
        key.extend(cell);
    }
    key
}

/// How many requests a cell stands for.
pub fn count_of(cell: &str) -> Result<u64> {
    let count = certain_number(cell.trim()).filter(|count| *count >= 0.0 && count.fract() == 0.0);
    count.map(|count| count as u64).ok_or_else(|| {
        Error::invalid(format!(
            "the count is {}: write a whole number from 0 up, in plain digits",
            quoted(cell)
        ))
    })
}
