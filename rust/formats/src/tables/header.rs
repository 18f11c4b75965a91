//! Finds the header row, its separator, and the wanted columns among its headings.

use super::cells::letters;
use super::outcomes::SuccessValues;
use super::rows::{Rows, TextRow};
use super::scheduler::Scheduler;
use super::{is_number, quoted};
use crate::{Error, Result, ensure};

pub const SEPARATORS: [u8; 4] = *b",;\t|";

/// What the cells of a column hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    Text,
    Number,
    /// A number with a default, for which only an empty cell stands.
    Value,
    /// A number that may have a unit.
    Amount,
    /// A time, beside amounts of another kind.
    Duration,
    /// A number that may be a percentage.
    Rate,
    /// A number, or a word such as yes or no.
    Outcome,
    /// A rate that may be left out.
    Target,
    /// Slurm's number for a job or for a step of one.
    JobId,
    /// An exit code, or Slurm's count of tasks, cores or nodes. Anything else is passed over.
    Detail,
    /// Text that is only compared with that of other rows.
    Key,
}

/// A column to look for.
#[derive(Clone)]
pub struct Column {
    /// What messages call it.
    pub label: &'static str,
    pub content: Content,
    pub required: bool,
    /// Whether it may be a column that is also read as something else.
    may_share: bool,
    pub(super) success_values: Option<SuccessValues>,
    /// Earlier ones win over later ones.
    spellings: Vec<String>,
    /// Those that a scheduler has for it, which win in its logs.
    by_scheduler: Vec<(Scheduler, &'static str)>,
}

impl Column {
    pub fn new(label: &'static str, content: Content, spellings: &[&str]) -> Self {
        let spellings = spellings.iter().map(|&spelling| spelling.into()).collect();
        let (success_values, by_scheduler) = (None, Vec::new());
        Self {
            label,
            content,
            required: true,
            may_share: false,
            success_values,
            spellings,
            by_scheduler,
        }
    }

    pub(super) fn or(mut self, spellings: &[(Scheduler, &'static str)]) -> Self {
        self.by_scheduler.extend(spellings);
        self
    }

    pub fn optional(self) -> Self {
        Self { required: false, ..self }
    }

    pub fn shared(self) -> Self {
        Self { may_share: true, ..self }
    }

    /// The same column under the heading that the user gave, if any.
    pub fn renamed(self, heading: Option<&str>) -> Self {
        match heading {
            Some(heading) => Self {
                may_share: self.may_share,
                ..Self::new(self.label, self.content, &[heading])
            },
            None => self,
        }
    }

    /// The headings that match best: by their letters alone, or else without a unit.
    fn matches(&self, headings: &Headings) -> Vec<usize> {
        let own = self.by_scheduler.iter().filter(|own| Some(own.0) == headings.scheduler);
        let mut spellings = own.map(|own| own.1).chain(self.spellings.iter().map(String::as_str));
        if matches!(self.content, Content::JobId | Content::Detail | Content::Key) {
            // Nobody asked for these, so only in a scheduler's log may they be spelt otherwise.
            let place = |name: &str| match headings.scheduler {
                Some(_) => headings.letters.iter().position(|key| *key == letters(name)),
                None => headings.texts.iter().position(|text| text == name),
            };
            return spellings.find_map(place).into_iter().collect();
        }
        for spelling in spellings {
            let wanted = letters(spelling);
            for keys in [&headings.letters, &headings.without_unit] {
                let found = || (0..keys.len()).filter(|&index| keys[index] == wanted);
                let exact: Vec<_> = found().filter(|&i| headings.texts[i] == spelling).collect();
                if found().next().is_some() {
                    return if exact.is_empty() { found().collect() } else { exact };
                }
            }
        }
        Vec::new()
    }
}

/// The cells of a row that may be a header.
pub struct Headings {
    pub texts: Vec<String>,
    pub(super) scheduler: Option<Scheduler>,
    letters: Vec<String>,
    without_unit: Vec<String>,
}

impl Headings {
    pub fn new(texts: Vec<String>) -> Self {
        let bare = |text: &String| letters(text.split(['(', '[']).next().unwrap_or_default());
        let without_unit = texts.iter().map(bare).collect();
        let letters: Vec<_> = texts.iter().map(|text| letters(text)).collect();
        Self { scheduler: Scheduler::of(&texts, &letters), letters, without_unit, texts }
    }

    pub fn matching(&self, column: &Column) -> Vec<usize> {
        column.matches(self)
    }

    pub fn has(&self, column: &Column) -> bool {
        !column.matches(self).is_empty()
    }

    fn missing<'a>(&self, columns: &'a [Column]) -> Vec<&'a Column> {
        columns.iter().filter(|column| column.required && !self.has(column)).collect()
    }

    /// The fewest columns that any of the `layouts` lacks here, and the first that lacks so few.
    fn closest(&self, layouts: &[&[Column]]) -> (usize, usize) {
        let missing = layouts.iter().map(|columns| self.missing(columns).len());
        missing.zip(0..).min().unwrap_or_default()
    }

    /// Each column's index, or `None` if it is optional and absent. `hint` ends a refusal.
    pub fn locate(&self, columns: &[Column], hint: &str) -> Result<Vec<Option<usize>>> {
        let missing: Vec<_> =
            self.missing(columns).iter().map(|c| quoted(&c.spellings[0])).collect();
        let shown: Vec<_> = self.texts.iter().take(12).map(|text| quoted(text)).collect();
        ensure!(
            missing.is_empty(),
            "no column named {} among {}{}: add or rename it in the header{hint}",
            missing.join(" or "),
            if shown.is_empty() { "none".into() } else { shown.join(", ") },
            if self.texts.len() > shown.len() { ", ..." } else { "" },
        );
        let mut indices: Vec<Option<usize>> = Vec::new();
        for column in columns {
            let (found, label) = (column.matches(self), column.label);
            ensure!(
                found.len() < 2,
                "columns {} and {} could both be the {label}: rename or remove one",
                found[0] + 1,
                found[1] + 1
            );
            let index = found.first().copied();
            let is_own = index.is_some() && !column.may_share;
            if let Some(other) = indices.iter().position(|&taken| is_own && taken == index) {
                let (heading, other) = (quoted(&self.texts[found[0]]), columns[other].label);
                return Err(Error::invalid(format!(
                    "the column {heading} cannot be both the {other} and the {label}: name another"
                )));
            }
            indices.push(index);
        }
        Ok(indices)
    }
}

pub struct Header {
    /// Counted from 1.
    pub line: usize,
    pub separator: u8,
    pub headings: Headings,
    /// Which of the layouts it has, and where each column of that one is.
    pub layout: usize,
    pub indices: Vec<Option<usize>>,
}

impl Header {
    /// For a format that declares its columns, and has commas between cells.
    pub fn of(headings: Headings, layouts: &[&[Column]], hint: &str) -> Result<Self> {
        let (_, layout) = headings.closest(layouts);
        let indices = headings.locate(layouts[layout], hint)?;
        Ok(Self { line: 1, separator: b',', headings, layout, indices })
    }
}

pub fn is_comment(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start(), [b'#', ..] | [b'"', b'#', ..])
}

/// The separator of a line such as `sep=;`, which Excel understands.
pub fn declared_separator(line: &[u8]) -> Option<u8> {
    let (word, rest) = line.strip_prefix(b"\"").unwrap_or(line).split_at_checked(4)?;
    let (&separator, rest) = rest.split_first()?;
    let is_usable = matches!(separator, b'\t' | b' '..=b'~') && separator != b'"';
    let is_alone = rest.iter().all(|byte| b"\",;\t ".contains(byte));
    (word.eq_ignore_ascii_case(b"sep=") && is_usable && is_alone).then_some(separator)
}

/// Finds the row of `head` that names every required column of one of the `layouts`.
pub fn find(head: &[Vec<u8>], layouts: &[&[Column]], hint: &str) -> Result<Header> {
    let mut separators = SEPARATORS.to_vec();
    let (mut found, mut closest): (Option<Candidate>, Option<Candidate>) = (None, None);
    for (at, line) in head.iter().enumerate().filter(|(_, line)| !line.trim_ascii().is_empty()) {
        if let Some(separator) = declared_separator(line) {
            separators = [&[separator], &SEPARATORS[..]].concat();
            continue;
        }
        let rows = separators.iter().filter_map(|&s| Some((s, Rows::first(&head[at..], s)?)));
        let best = rows.map(|(s, row)| Candidate::new(at, s, &row, layouts));
        let best = best.min_by_key(Candidate::distance);
        // A title or a comment may name the columns too, so the next row gets its turn.
        match (best, &found) {
            (Some(best), None) if best.missing == 0 => found = Some(best),
            (Some(best), Some(above)) if best.replaces(above, head) => found = Some(best),
            (_, Some(_)) if !is_comment(line) => break,
            (best, _) => closest = closest.into_iter().chain(best).min_by_key(Candidate::distance),
        }
    }
    if found.is_none() {
        refuse_aligned(head, layouts)?;
    }
    let Some(Candidate { at, separator, headings, layout, .. }) = found.or(closest) else {
        let wanted = layouts[0].iter().filter(|column| column.required);
        let wanted = wanted.map(|column| &*column.spellings[0]).collect::<Vec<_>>().join(",");
        let why = format!("it holds no table: it needs the header {wanted} and rows below");
        return Err(Error::invalid(why));
    };
    let indices = headings.locate(layouts[layout], hint).map_err(|error| error.at_line(at + 1))?;
    Ok(Header { line: at + 1, separator, headings, layout, indices })
}

/// Spaces cannot separate the cells of a table that has empty ones, or spaces within them.
fn refuse_aligned(head: &[Vec<u8>], layouts: &[&[Column]]) -> Result<()> {
    let is_header = |&at: &usize| {
        let row = Rows::first(&head[at..], b' ').filter(|row| row.width() > 1);
        row.is_some_and(|row| Candidate::new(at, b' ', &row, layouts).missing == 0)
    };
    let has_several = layouts[0].iter().filter(|column| column.required).count() > 1;
    let why =
        "its columns are set apart by spaces: save it with commas, tabs or |, as sacct -P does";
    match (0..head.len()).find(is_header).filter(|_| has_several) {
        Some(at) => Err(Error::invalid(why).at_line(at + 1)),
        None => Ok(()),
    }
}

/// A line, read as a header with one separator, and the layout that it comes closest to.
struct Candidate {
    at: usize,
    separator: u8,
    headings: Headings,
    layout: usize,
    missing: usize,
}

impl Candidate {
    fn new(at: usize, separator: u8, row: &TextRow, layouts: &[&[Column]]) -> Self {
        let headings = Headings::new(row.texts());
        let (missing, layout) = headings.closest(layouts);
        Self { at, separator, headings, layout, missing }
    }

    /// The separator that gives the most cells is the likeliest.
    fn distance(&self) -> (usize, std::cmp::Reverse<usize>) {
        (self.missing, std::cmp::Reverse(self.headings.texts.len()))
    }

    fn replaces(&self, above: &Self, head: &[Vec<u8>]) -> bool {
        let has_numbers = self.headings.texts.iter().any(|text| is_number(text));
        let is_lesser = is_comment(&head[self.at]) && !is_comment(&head[above.at]);
        self.missing == 0 && !has_numbers && !is_lesser && head[self.at] != head[above.at]
    }
}
