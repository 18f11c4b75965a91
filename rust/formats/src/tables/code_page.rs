//! Tells Windows-1252 from other code pages, and from UTF-8 that is damaged.

use super::rows::TextRow;
use super::text;
use crate::Result;

/// Reads rows that are not UTF-8 as Windows-1252, where the rest of the file allows it.
#[derive(Default)]
pub struct CodePage {
    is_ruled_out: bool,
    first_line: Option<usize>,
    stray_bytes: usize,
    utf8_letters: usize,
}

impl CodePage {
    pub fn new(is_ruled_out: bool) -> Self {
        Self { is_ruled_out, ..Self::default() }
    }

    #[inline]
    pub fn recode(&mut self, row: &mut TextRow) -> Result<()> {
        if row.bytes.is_ascii() {
            return Ok(());
        }
        let before = self.stray_bytes;
        for chunk in row.bytes.utf8_chunks() {
            self.utf8_letters += chunk.valid().chars().filter(|letter| !letter.is_ascii()).count();
            self.stray_bytes += chunk.invalid().len();
        }
        if self.stray_bytes > before {
            let is_unused = |byte: &u8| b"\x81\x8d\x8f\x90\x9d".contains(byte);
            let is_other_script = |word: &[u8]| word.iter().all(|&b| b >= 0x80 && b != 0xa0);
            if self.is_ruled_out
                || row.bytes.iter().any(is_unused)
                || row.bytes.windows(4).any(is_other_script)
            {
                return Err(text::damaged_encoding().at_line(row.line));
            }
            self.first_line.get_or_insert(row.line);
            row.recode();
        }
        Ok(())
    }

    /// A few stray bytes in UTF-8 are damage.
    pub fn finish(&self) -> Result<()> {
        match self.first_line.filter(|_| self.utf8_letters >= self.stray_bytes) {
            Some(line) => Err(text::damaged_encoding().at_line(line)),
            None => Ok(()),
        }
    }
}
