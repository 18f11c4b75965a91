//! A file's bytes as numbered lines, whatever its encoding and line endings.

use std::borrow::Cow;
use std::ops::Range;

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

/// UTF-16 or UTF-32.
#[derive(Clone, Copy)]
pub struct Wide {
    bytes: usize,
    big_endian: bool,
}

impl Wide {
    /// Told by a byte-order mark, or by the zeros that ASCII has in UTF-16.
    pub fn detect(head: &[u8]) -> Option<Self> {
        let mostly_zero_at = |parity: usize| {
            let bytes = |skipped| head.iter().take(200).skip(skipped).step_by(2);
            let zeros = |skipped| bytes(skipped).filter(|&&byte| byte == 0).count();
            2 * zeros(parity) > bytes(parity).len()
                && 10 * zeros(1 - parity) <= bytes(1 - parity).len()
        };
        let (bytes, big_endian) = match head {
            [0xff, 0xfe, 0, 0, ..] => (4, false),
            [0, 0, 0xfe, 0xff, ..] => (4, true),
            [0xff, 0xfe, ..] => (2, false),
            [0xfe, 0xff, ..] => (2, true),
            _ if mostly_zero_at(1) => (2, false),
            _ if mostly_zero_at(0) => (2, true),
            _ => return None,
        };
        Some(Self { bytes, big_endian })
    }

    pub fn code_units(self, bytes: &[u8]) -> impl Iterator<Item = u32> {
        let append = |unit: u32, &byte: &u8| unit << 8 | u32::from(byte);
        bytes.chunks_exact(self.bytes).map(move |unit| match self.big_endian {
            true => unit.iter().fold(0, append),
            false => unit.iter().rev().fold(0, append),
        })
    }

    /// Moves the characters at the front of `bytes` to `utf8`, up to one that is cut or damaged.
    fn recode(self, bytes: &mut Vec<u8>, utf8: &mut Vec<u8>) {
        let mut used = 0;
        let push = |letter: char| {
            used += if self.bytes == 2 { 2 * letter.len_utf16() } else { 4 };
            utf8.extend(letter.encode_utf8(&mut [0; 4]).as_bytes());
        };
        let units = self.code_units(bytes);
        match self.bytes {
            2 => char::decode_utf16(units.map(|u| u as u16)).map_while(|c| c.ok()).for_each(push),
            _ => units.map_while(char::from_u32).for_each(push),
        }
        bytes.drain(..used);
    }
}

/// Reads UTF-8, or failing that Windows-1252.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    const FROM_0X80: &str = "€\u{fffd}‚ƒ„…†‡ˆ‰Š‹Œ\u{fffd}Ž\u{fffd}\u{fffd}‘’“”•–—˜™š›œ\u{fffd}žŸ";
    let letter = |&byte: &u8| {
        let own = byte.checked_sub(0x80).and_then(|place| FROM_0X80.chars().nth(place.into()));
        own.unwrap_or(char::from(byte))
    };
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(letter).collect(), Cow::Borrowed)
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

/// Lines without their endings. Wide text is recoded to UTF-8; other bytes stay as they are.
pub struct Lines<'a> {
    pieces: Option<Pieces<'a>>,
    wide: Option<Wide>,
    undecoded: Vec<u8>,
    buffer: Vec<u8>,
    position: Cursor,
    holds_keys: bool,
    /// Whether a byte-order mark, or the lack of any other reading, says that it is Unicode.
    pub is_unicode: bool,
}

impl<'a> Lines<'a> {
    pub fn new(head: Vec<u8>, pieces: Pieces<'a>) -> Self {
        let mut lines =
            Self { pieces: Some(pieces), wide: Wide::detect(&head), ..Self::of(Vec::new()) };
        lines.append(head);
        let has_mark = lines.buffer.starts_with("\u{feff}".as_bytes());
        lines.buffer.drain(..if has_mark { 3 } else { 0 });
        Self { is_unicode: has_mark || lines.wide.is_some(), ..lines }
    }

    /// The lines of some text in memory.
    pub fn of(buffer: Vec<u8>) -> Self {
        let (position, undecoded) = (Cursor::default(), Vec::new());
        let (holds_keys, is_unicode) = (false, false);
        Self { pieces: None, wide: None, undecoded, buffer, position, holds_keys, is_unicode }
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
        while self.buffer.len() < HEAD_BYTES && self.undecoded.len() < 4 && self.pieces.is_some() {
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
        // A character that the next piece will complete has at most three bytes here.
        if self.undecoded.len() > if self.pieces.is_some() { 3 } else { 0 } {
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
        match self.pieces.as_mut().and_then(Iterator::next) {
            Some(piece) => self.append(piece?),
            None => self.pieces = None,
        }
        Ok(())
    }

    fn append(&mut self, piece: Vec<u8>) {
        let Some(wide) = self.wide else { return self.buffer.extend(piece) };
        self.undecoded.extend(piece);
        wide.recode(&mut self.undecoded, &mut self.buffer);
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
