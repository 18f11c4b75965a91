//! A file's header and the rows below it in UTF-8, from delimited text or from ARFF.

use super::arff::{self, Instances};
use super::cells;
use super::code_page::CodePage;
use super::header::{self, Column, Header, Headings};
use super::rows::{Rows, TextRow};
use super::text::{self, Lines, Pieces};
use crate::{Result, ensure};

enum Body<'a> {
    Delimited(Rows<'a>),
    Arff(Instances<'a>),
}

pub struct Sheet<'a> {
    pub header: Header,
    body: Body<'a>,
    code_page: CodePage,
}

impl<'a> Sheet<'a> {
    /// Finds the header that has one of the `layouts`. `hint` ends a refusal.
    pub fn open(mut pieces: Pieces<'a>, layouts: &[&[Column]], hint: &str) -> Result<Self> {
        let head = text::take_head(&mut pieces)?;
        text::refuse_other_files(&head, "save the table as CSV")?;
        let mut lines = Lines::new(head, pieces);
        let (head, mut code_page) = (lines.peek()?, CodePage::new(lines.has_mark));
        if arff::is_arff(&head) {
            let (instances, names) = Instances::new(lines)?;
            let header = Header::of(Headings::new(names), layouts, hint)?;
            return Ok(Self { header, body: Body::Arff(instances), code_page });
        }
        let header = header::find(&head, layouts, hint)?;
        let (mut rows, mut row) =
            (Rows::new(lines, header.separator, header.line)?, TextRow::default());
        rows.read(&mut row)?;
        code_page.recode(&mut row)?;
        Ok(Self { header, body: Body::Delimited(rows), code_page })
    }

    /// Fills `row` with the next one, and says whether there was one.
    #[inline]
    pub fn read(&mut self, row: &mut TextRow) -> Result<bool> {
        let has_row = match &mut self.body {
            Body::Delimited(rows) => rows.read(row)?,
            Body::Arff(instances) => instances.read(row)?,
        };
        if has_row {
            self.code_page.recode(row)?;
        }
        Ok(has_row)
    }

    /// The trimmed cells of a row by their index, unless it is filler. The cell at `numeric` is
    /// looked at first, as a digit there settles it.
    #[inline]
    pub fn cells<'r>(
        &self,
        row: &'r TextRow,
        numeric: usize,
    ) -> Result<Option<impl Fn(usize) -> &'r str + use<'r>>> {
        let text = str::from_utf8(&row.bytes).map_err(|_| text::damaged_encoding())?;
        let cell = move |index| cells::trim(&text[row.range(index)]);
        let headings = &self.header.headings.texts;
        let starts_as_number = cell(numeric).starts_with(|c: char| c.is_ascii_digit());
        if !starts_as_number && is_filler((0..row.width()).map(cell), headings) {
            return Ok(None);
        }
        let has_separator = || cell(0).bytes().any(|byte| header::SEPARATORS.contains(&byte));
        ensure!(
            (row.width() > 1 || headings.len() == 1 || !has_separator())
                && (headings.len()..row.width()).all(|index| cell(index).is_empty()),
            "the row has {} and the header {}: put {:?} between cells, and quotes around any name \
             or number that holds one",
            if row.width() == 1 { "1 cell".into() } else { format!("{} cells", row.width()) },
            headings.len(),
            char::from(self.header.separator)
        );
        Ok(Some(cell))
    }

    /// Refuses a file that, as a whole, shows another code page than the one that it was read in.
    pub fn finish(self) -> Result<Header> {
        self.code_page.finish().map(|()| self.header)
    }
}

/// Blank rows, comments, code fences, and the header again where files were joined.
fn is_filler<'a>(cells: impl Iterator<Item = &'a str> + Clone, headings: &[String]) -> bool {
    let mut filled = cells.clone().filter(|cell| !cell.is_empty());
    match (filled.next(), filled.next()) {
        (None, _) => true,
        (Some(only), None) if headings.len() == 1 && only == headings[0] => true,
        (Some(only), None) => only.starts_with("# ") || ["#", "```", "\u{1a}"].contains(&only),
        _ => cells.eq(headings.iter().map(|heading| cells::trim(heading))),
    }
}
