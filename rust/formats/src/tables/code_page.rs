//! Reads the rows that are not UTF-8 as Windows-1252, and refuses what cannot be that.
//!
//! A detector such as `chardetng` is made for prose, and refuses five rows that hold "250µs".

use super::rows::TextRow;
use super::text;
use crate::Result;

#[derive(Default)]
pub struct CodePage {
    /// A byte-order mark rules Windows-1252 out.
    has_mark: bool,
    first_line: Option<usize>,
    /// Of the rows that are not ASCII.
    utf8_rows: usize,
    other_rows: usize,
}

impl CodePage {
    pub fn new(has_mark: bool) -> Self {
        Self { has_mark, ..Self::default() }
    }

    #[inline]
    pub fn recode(&mut self, row: &mut TextRow) -> Result<()> {
        if row.bytes.is_ascii() {
            return Ok(());
        }
        if str::from_utf8(&row.bytes).is_ok() {
            self.utf8_rows += 1;
            return Ok(());
        }
        if self.has_mark || !is_western(&row.bytes) {
            return Err(text::damaged_encoding().at_line(row.line));
        }
        self.other_rows += 1;
        self.first_line.get_or_insert(row.line);
        row.recode();
        Ok(())
    }

    /// A few stray rows in UTF-8 are damage.
    pub fn finish(&self) -> Result<()> {
        match self.first_line.filter(|_| self.utf8_rows >= self.other_rows) {
            Some(line) => Err(text::damaged_encoding().at_line(line)),
            None => Ok(()),
        }
    }
}

/// Windows-1252 leaves five bytes unused, and no Western word has four accents in a row.
fn is_western(bytes: &[u8]) -> bool {
    let is_unused = |byte: &u8| b"\x81\x8d\x8f\x90\x9d".contains(byte);
    let is_other_script = |word: &[u8]| word.iter().all(|&byte| byte >= 0x80 && byte != 0xa0);
    !bytes.iter().any(is_unused) && !bytes.windows(4).any(is_other_script)
}
