//! A file's bytes as numbered lines, whatever its encoding and line endings.

use std::borrow::Cow;
use std::ops::Range;

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, WINDOWS_1252};

use crate::{Error, Result, ensure};

/// The contents of a file, a piece at a time.
pub type Pieces<'a> = Box<dyn Iterator<Item = Result<Vec<u8>>> + 'a>;

/// A file's format and header must show within this much of it.
const HEAD_BYTES: usize = 1 << 20;
const HEAD_LINES: usize = 1000;
const MAX_LINES: usize = 400_000_000;
/// In a trace, a longer line shows that the file is something else.
const MAX_KEY_LINE_BYTES: usize = 1 << 16;
/// A table's row is held whole, and a small compressed file can hold an endless one.
const MAX_ROW_BYTES: usize = 1 << 24;

/// Takes the first pieces, from which the format is told.
pub fn take_head(pieces: &mut Pieces) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    while head.len() < HEAD_BYTES
        && let Some(piece) = pieces.next()
    {
        head.extend(piece?);
    }
    Ok(head)
}

/// Refuses the kinds of file that people give by mistake, by their signatures.
pub fn refuse_other_files(head: &[u8], fix: &str) -> Result<()> {
    let starts = |signatures: &[&[u8]]| signatures.iter().any(|start| head.starts_with(start));
    let holds = |at: usize, text: &[u8]| head.get(at..at + text.len()) == Some(text);
    let is_tar = holds(257, b"ustar\0") || holds(257, b"ustar  \0");
    ensure!(
        !starts(&[b"\xff\xfe\0\0", b"\0\0\xfe\xff"]) && !is_unmarked_utf16(head),
        "it is in UTF-32, or in UTF-16 with no byte-order mark: save the file as UTF-8"
    );
    let what = if is_tar || starts(&[b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"7z\xbc\xaf"]) {
        "a workbook or an archive"
    } else if (holds(0, b"BZh") && holds(4, b"1AY")) || holds(0, b"\x04\x22\x4d\x18") {
        "compressed with bzip2 or lz4"
    } else if starts(&[b"\x1f\x8b\x08", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"]) {
        "compressed twice"
    } else if starts(&[b"PAR1\x15", b"\x93NUMPY"]) {
        "a Parquet or NumPy file"
    } else {
        return Ok(());
    };
    Err(Error::invalid(format!("it is {what}: {fix}, plain or in gzip, xz or zstd")))
}

/// Its zeros would make it pass for a binary trace.
fn is_unmarked_utf16(head: &[u8]) -> bool {
    let is_letter = |byte: u8| byte >= b' ' || byte.is_ascii_whitespace();
    let pairs = || head.chunks_exact(2).take(16);
    let has_zeros_at = |at: usize| pairs().all(|pair| pair[at] == 0 && is_letter(pair[1 - at]));
    pairs().len() > 2 && (has_zeros_at(0) || has_zeros_at(1))
}

/// Reads UTF-8, or failing that Windows-1252.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes)
        .map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::Borrowed)
}

pub fn damaged_encoding() -> Error {
    Error::invalid(
        "the encoding is damaged, or is not UTF-8, UTF-16 or Windows-1252: save the file as UTF-8",
    )
}

#[derive(Clone, Copy, Default)]
struct Cursor {
    /// Where the next line starts in the buffer, and how far its end has been sought.
    start: usize,
    searched: usize,
    after_return: bool,
    number: usize,
}

/// Lines without their endings. UTF-16 is recoded to UTF-8; other bytes stay as they are.
#[derive(Default)]
pub struct Lines<'a> {
    pieces: Option<Pieces<'a>>,
    utf16: Option<Decoder>,
    /// Whether the buffer ends where decoding failed.
    is_damaged: bool,
    buffer: Vec<u8>,
    position: Cursor,
    holds_keys: bool,
    /// Whether the file starts with a byte-order mark.
    pub has_mark: bool,
}

impl<'a> Lines<'a> {
    pub fn new(head: Vec<u8>, pieces: Pieces<'a>) -> Self {
        let (encoding, mark) = Encoding::for_bom(&head).unwrap_or((UTF_8, 0));
        let utf16 = (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling());
        let mut lines = Self { pieces: Some(pieces), utf16, has_mark: mark > 0, ..Self::default() };
        lines.append(&head[mark..]);
        lines
    }

    /// The lines of some text in memory.
    pub fn of(buffer: Vec<u8>) -> Self {
        Self { buffer, ..Self::default() }
    }

    /// Any bytes make a key, so a zero byte or an endless line is the only sign of damage.
    pub fn of_keys(self) -> Self {
        Self { holds_keys: true, ..self }
    }

    /// The number, from 1, of the line that was read last.
    pub fn number(&self) -> usize {
        self.position.number
    }

    /// The most text that a quote may enclose.
    pub(super) fn longest_quote(&self) -> usize {
        if self.holds_keys { 4 * MAX_KEY_LINE_BYTES } else { MAX_ROW_BYTES }
    }

    /// The first lines, which stay to be read.
    pub fn peek(&mut self) -> Result<Vec<Vec<u8>>> {
        while self.buffer.len() < HEAD_BYTES && !self.is_damaged && self.pieces.is_some() {
            self.refill()?;
        }
        let start = self.position;
        let ranges: Vec<_> = std::iter::from_fn(|| self.advance()).take(HEAD_LINES).collect();
        self.position = start;
        Ok(ranges.into_iter().map(|range| self.buffer[range].to_vec()).collect())
    }

    #[inline]
    pub fn read(&mut self) -> Result<Option<&[u8]>> {
        loop {
            if let Some(range) = self.advance() {
                let line = &self.buffer[range];
                if self.holds_keys && line.contains(&0) {
                    let why = "it has a zero byte: the file is damaged, or needs a binary format";
                    return Err(Error::invalid(why).at_line(self.number()));
                }
                return Ok(Some(line));
            }
            self.check_unended().map_err(|error| error.at_line(self.number() + 1))?;
            if self.pieces.is_none() {
                return Ok(None);
            }
            self.refill()?;
        }
    }

    /// Steps over the next line, if all of it is in the buffer.
    #[inline]
    fn advance(&mut self) -> Option<Range<usize>> {
        let (at, buffer) = (&mut self.position, &self.buffer);
        if at.after_return && at.start < buffer.len() {
            at.start += usize::from(buffer[at.start] == b'\n');
            (at.searched, at.after_return) = (at.start, false);
        }
        let Some(length) = memchr::memchr2(b'\n', b'\r', &buffer[at.searched..]) else {
            at.searched = buffer.len();
            return self.last_line();
        };
        let line = at.start..at.searched + length;
        let (next, after_return) = (line.end + 1, buffer[line.end] == b'\r');
        *at = Cursor { start: next, searched: next, after_return, number: at.number + 1 };
        Some(line)
    }

    /// What follows the last line ending, less the Ctrl-Z with which DOS ends a file.
    fn last_line(&mut self) -> Option<Range<usize>> {
        let (start, end) = (self.position.start, self.buffer.len());
        if self.pieces.is_some() || start == end || self.check_unended().is_err() {
            return None;
        }
        (self.position.start, self.position.number) = (end, self.number() + 1);
        Some(start..end - usize::from(self.buffer.ends_with(b"\x1a")))
    }

    fn check_unended(&self) -> Result<()> {
        if self.is_damaged {
            return Err(damaged_encoding());
        }
        ensure!(self.number() <= MAX_LINES, "400 million lines are the limit: use a part of it");
        let length = self.buffer.len() - self.position.start;
        ensure!(length <= MAX_ROW_BYTES, "it is over 16 MiB long: put one row on a line");
        ensure!(
            !self.holds_keys || length <= MAX_KEY_LINE_BYTES,
            "it is over 65,536 bytes long: put one request on a line"
        );
        Ok(())
    }

    fn refill(&mut self) -> Result<()> {
        let read = std::mem::take(&mut self.position.start);
        self.buffer.drain(..read);
        self.position.searched -= read;
        let piece = self.pieces.as_mut().and_then(Iterator::next).transpose()?;
        self.pieces.take_if(|_| piece.is_none());
        self.append(&piece.unwrap_or_default());
        Ok(())
    }

    fn append(&mut self, piece: &[u8]) {
        let Some(decoder) = &mut self.utf16 else { return self.buffer.extend_from_slice(piece) };
        let room = decoder.max_utf8_buffer_length_without_replacement(piece.len());
        let (mut text, is_last) = (String::with_capacity(room.unwrap_or(0)), self.pieces.is_none());
        let (result, _) = decoder.decode_to_string_without_replacement(piece, &mut text, is_last);
        self.is_damaged = result != DecoderResult::InputEmpty;
        self.buffer.extend_from_slice(text.as_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(0),
            ..ProptestConfig::default()
        })]

        #[test]
        fn lines_do_not_depend_on_where_the_pieces_end(
            text in "[aé😀\r\n]{0,30}",
            size in 1..7usize,
            is_wide: bool,
        ) {
            let marked = format!("\u{feff}{text}");
            let bytes: Vec<u8> = match is_wide {
                true => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                false => marked.into_bytes(),
            };
            let (head, rest) = bytes.split_at(bytes.len().min(4));
            let pieces = rest.chunks(size).map(|piece| Ok(piece.to_vec()));
            let mut lines = Lines::new(head.to_vec(), Box::new(pieces));
            for expected in text.replace("\r\n", "\n").replace('\r', "\n").lines() {
                prop_assert_eq!(lines.read().unwrap(), Some(expected.as_bytes()));
            }
            prop_assert_eq!(lines.read().unwrap(), None);
        }
    }
}
