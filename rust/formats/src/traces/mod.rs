//! Reads request traces, a piece at a time, in the formats that cache researchers use.

mod columns;
mod lines;
mod records;

use crate::tables::quoted;
use crate::tables::text::{self, Lines, Pieces};
use crate::{Error, Interrupt, Result, ensure};
use allotment_core::cache::{Keys, Trace};

pub use columns::{Choice, Places, count_of};
use records::{ORACLES, RecordLayout};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Lines,
    Csv,
    Arc,
    Binary(RecordLayout),
}

pub const FORMATS: [(&str, Format); 11] = [
    ("lines", Format::Lines),
    ("csv", Format::Csv),
    ("arc", Format::Arc),
    ("int32", Format::Binary(RecordLayout::Int32)),
    ("int64", Format::Binary(RecordLayout::Int64)),
    (ORACLES[0].0, Format::Binary(RecordLayout::Oracle(ORACLES[0].1))),
    (ORACLES[1].0, Format::Binary(RecordLayout::Oracle(ORACLES[1].1))),
    (ORACLES[2].0, Format::Binary(RecordLayout::Oracle(ORACLES[2].1))),
    (ORACLES[3].0, Format::Binary(RecordLayout::Oracle(ORACLES[3].1))),
    ("lcs", Format::Binary(RecordLayout::Lcs)),
    ("vscsi", Format::Binary(RecordLayout::Vscsi)),
];

impl Format {
    fn named(name: &str) -> Result<Self> {
        let found = FORMATS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        found.map(|&(_, format)| format).ok_or_else(|| {
            let known = FORMATS.map(|(known, _)| known).join(", ");
            Error::invalid(format!("unknown format {}: choose from {known}", quoted(name)))
        })
    }

    pub fn name(self) -> &'static str {
        FORMATS.iter().find(|(_, format)| *format == self).map_or("", |(name, _)| name)
    }
}

/// What the user said of some traces. The rest is detected.
pub struct TraceOptions {
    format: Option<Format>,
    /// Those that together make a key.
    columns: Vec<Choice>,
    count: Option<Choice>,
    /// Whether the user said that each row is one request, by an empty name for the count.
    has_no_count: bool,
}

pub struct TraceFile {
    pub trace: Trace,
    pub format: Format,
    pub warnings: Vec<String>,
}

/// What a reader fills.
struct Sink<'a, 'b> {
    keys: Keys,
    warnings: Vec<String>,
    interrupt: &'a mut Interrupt<'b>,
}

impl TraceOptions {
    pub fn new(format: Option<&str>, columns: Vec<Choice>, count: Option<Choice>) -> Result<Self> {
        let mut format = format.map(Format::named).transpose()?;
        let has_no_count = matches!(&count, Some(Choice::Name(name)) if name.is_empty());
        let count = count.filter(|_| !has_no_count);
        if !columns.is_empty() || count.is_some() {
            let given = format.replace(Format::Csv).unwrap_or(Format::Csv);
            ensure!(
                given == Format::Csv,
                "the format {} has no columns: leave out the column and the count, or use csv",
                given.name()
            );
        }
        Ok(Self { format, columns, count, has_no_count })
    }

    /// `name` is the file's, without the suffix of any compression that was undone.
    pub fn read(
        &self,
        mut pieces: Pieces,
        name: &str,
        interrupt: &mut Interrupt,
    ) -> Result<TraceFile> {
        let (head, name) = (text::take_head(&mut pieces)?, name.to_lowercase());
        let name = name.rsplit(['/', '\\']).next().unwrap_or_default();
        let mut sink = Sink { keys: Keys::default(), warnings: Vec::new(), interrupt };
        let is_named_csv = name.ends_with(".csv") || name.ends_with(".tsv");
        let record = match self.format {
            Some(Format::Binary(record)) => {
                sink.warnings.extend(record.doubt_choice(&head));
                Some(record)
            }
            _ => {
                text::refuse_other_files(&head, "give one trace a file")?;
                let is_text = self.format.is_some() || is_named_csv || lines::is_text(&head);
                (!is_text).then(|| RecordLayout::detect(&head, name)).transpose()?
            }
        };
        let format = match record {
            Some(record) => {
                record.read(head, pieces, &mut sink).map(|()| Format::Binary(record))?
            }
            None => {
                let format = self.format.or(is_named_csv.then_some(Format::Csv));
                self.read_text(Lines::new(head, pieces).of_keys(), format, name, &mut sink)?
            }
        };
        let Sink { keys, mut warnings, interrupt } = sink;
        let trace = keys.finish(interrupt)?;
        if trace.keys() == trace.requests() && trace.keys() > 100 && warnings.is_empty() {
            warnings.push("no key repeats: check its format and column".into());
        }
        Ok(TraceFile { trace, format, warnings })
    }

    fn read_text(
        &self,
        mut text: Lines,
        format: Option<Format>,
        name: &str,
        sink: &mut Sink,
    ) -> Result<Format> {
        let head = text.peek()?;
        let is_detected = format.is_none();
        let format = format.unwrap_or_else(|| match () {
            () if columns::starts_with_header(&head) => Format::Csv,
            () if lines::is_arc(&head, name) => Format::Arc,
            () => Format::Lines,
        });
        match format {
            Format::Csv => self.read_table(text, &head, sink)?,
            Format::Arc => lines::read_arc(text, sink)?,
            _ if is_detected => lines::read(text, lines::above_keys(&head)?, sink)?,
            _ => lines::read(text, 0, sink)?,
        }
        Ok(format)
    }
}
