//! Binary traces, whose records all have one size. Keys are only compared, so their byte order
//! does not matter.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::{Format, Sink};
use crate::tables::text::Pieces;
use crate::{Error, Result, ensure};

/// How many records are looked at to tell a format.
const SAMPLE: usize = 2000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RecordLayout {
    Int32,
    Int64,
    /// Those of libCacheSim, of this many bytes. They are little-endian, start with a u32 time, a
    /// u64 key and a size, and end with an i64 place of the key's next use.
    Oracle(usize),
    /// The newer format of libCacheSim, whose header gives the size of such records.
    Lcs,
    /// VMware's record of a disk command, whose key is its first block.
    Vscsi,
}

impl RecordLayout {
    /// Takes anything that shows no other format for int32 keys, unless it looks like longer records.
    pub(super) fn detect(head: &[u8], name: &str) -> Result<Self> {
        if let Some(record) = Self::shown_by(head) {
            return Ok(record);
        }
        ensure!(
            ![".gz", ".xz", ".zst"].iter().any(|suffix| name.ends_with(suffix)),
            "it does not start as its suffix says: copy it again, or rename it"
        );
        // The longest name comes last.
        let is_named = |(own, _): &&(&str, usize)| name.contains(&own.to_lowercase());
        if let Some(&(_, size)) = ORACLES.iter().rfind(is_named) {
            return Ok(Self::Oracle(size));
        }
        let fix = match record_words(head) {
            None => return Ok(Self::Int32),
            Some(2) => "int64 keys: pass format=\"int64\" or --format int64".into(),
            Some(words) => format!(
                "records of {} bytes: name their format, or convert it to one key a line",
                4 * words
            ),
        };
        let otherwise = "for int32 keys, pass format=\"int32\" or --format int32";
        Err(Error::invalid(format!("it looks like {fix}; {otherwise}")))
    }

    fn shown_by(head: &[u8]) -> Option<Self> {
        let vscsi = vscsi_size(head).map(|_| Self::Vscsi);
        let oracle =
            || ORACLES.iter().find(|own| is_oracle(head, own.1)).map(|own| Self::Oracle(own.1));
        head.starts_with(&LCS_MAGIC).then_some(Self::Lcs).or(vscsi).or_else(oracle)
    }

    /// Warns where the user chose this format for a file that shows another.
    pub(super) fn doubt_choice(self, head: &[u8]) -> Option<String> {
        let is_printable = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
        let other = match Self::shown_by(head) {
            Some(shown) if shown != self => Format::Binary(shown).name(),
            None if head.contains(&b'\n') && head.iter().all(is_printable) => "text",
            _ => return None,
        };
        let chosen = Format::Binary(self).name();
        Some(format!("it is read as {chosen}, but looks like {other}: check the format"))
    }

    /// The size of a record, and where its key is.
    fn layout(self, head: &[u8]) -> Result<(usize, Range<usize>)> {
        Ok(match self {
            Self::Int32 => (4, 0..4),
            Self::Int64 => (8, 0..8),
            Self::Oracle(size) => (size, 4..12),
            Self::Lcs => (lcs_size(head)?, 4..12),
            Self::Vscsi => {
                let mut sizes = VSCSI.iter().filter(|&&(size, at, version)| {
                    head.chunks_exact(size).take(2).all(|record| record[at + 3] == version)
                });
                let size = vscsi_size(head).or(sizes.next().map(|&(size, ..)| size));
                ensure!(
                    size.is_some(),
                    "it has no vscsi records of version 1 or 2: check the format"
                );
                (size.unwrap_or_default(), 16..24)
            }
        })
    }

    pub(super) fn read(
        self,
        mut bytes: Vec<u8>,
        mut pieces: Pieces,
        sink: &mut Sink,
    ) -> Result<()> {
        let (size, key) = self.layout(&bytes)?;
        bytes.drain(..if self == Self::Lcs { LCS_HEADER } else { 0 });
        loop {
            let keys = bytes.chunks_exact(size).map(|record| &record[key.clone()]);
            sink.keys.add(keys, sink.interrupt)?;
            bytes.drain(..bytes.len() - bytes.len() % size);
            let Some(piece) = pieces.next() else { break };
            bytes.extend(piece?);
        }
        ensure!(
            bytes.is_empty(),
            "it is read as {}, but its size is no multiple of {size}: it is cut short, damaged, \
             or in another format",
            Format::Binary(self).name()
        );
        Ok(())
    }
}

/// The names that libCacheSim has for its records with a next use, and their sizes.
pub(super) const ORACLES: [(&str, usize); 4] = [
    ("oracleGeneral", 24),
    ("oracleGeneralOpNS", 27),
    ("oracleSimTwrNS", 30),
    ("oracleSysTwrNS", 34),
];

/// It starts and ends the header.
const LCS_MAGIC: [u8; 8] = 0x1234_5678_9abc_def0_u64.to_le_bytes();
const LCS_HEADER: usize = 8192;

fn lcs_size(head: &[u8]) -> Result<usize> {
    const BY_VERSION: [usize; 8] = [24, 28, 36, 40, 44, 52, 68, 100];
    let header = head
        .get(..LCS_HEADER)
        .filter(|own| own.starts_with(&LCS_MAGIC) && own.ends_with(&LCS_MAGIC));
    let place = header.and_then(|header| (little_endian(&header[8..16]) as usize).checked_sub(1));
    place.and_then(|place| BY_VERSION.get(place).copied()).ok_or_else(|| {
        Error::invalid(
            "it has no lcs header of 8,192 bytes and of version 1 to 8: convert it to oracleGeneral",
        )
    })
}

/// For each version: the size of a record, where its u16 command and u16 version are, and the high
/// byte of the latter.
const VSCSI: [(usize, usize, u8); 2] = [(32, 12, 1), (40, 0, 2)];

fn vscsi_size(head: &[u8]) -> Option<usize> {
    let fits = |&(size, at, version): &(usize, usize, u8)| {
        let records = || head.chunks_exact(size).take(SAMPLE);
        // SCSI's reads and writes are 0x08 and 0x0a, plus a multiple of 0x20 for their length.
        let transfers = records().filter(|record| record[at] & 0x1d == 0x08).count();
        records().len() >= 2
            && records().all(|record| record[at + 1] == 0 && record[at + 3] == version)
            && 2 * transfers > records().len()
    };
    VSCSI.into_iter().find(fits).map(|(size, ..)| size)
}

fn little_endian(bytes: &[u8]) -> i64 {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | i64::from(byte))
}

/// Time rises, objects have sizes, and each next use lies ahead and belongs to one record.
fn is_oracle(head: &[u8], size: usize) -> bool {
    let fields =
        |record: &[u8]| [0..4, 12..16, size - 8..size].map(|at| little_endian(&record[at]));
    let records: Vec<_> = head.chunks_exact(size).take(SAMPLE).map(fields).collect();
    let mut taken = HashSet::new();
    let mut is_ahead = |place, next| {
        matches!(next, -2 | -1 | i64::MAX) || (place < next && next < 1 << 40 && taken.insert(next))
    };
    let falls = records.windows(2).filter(|pair| pair[1][0] < pair[0][0]).count();
    let sized = records.iter().filter(|[_, size, _]| (1..1 << 31).contains(size)).count();
    // Two small little-endian keys, read as one next use, lie billions of requests ahead.
    let near = records.iter().filter(|&&[.., next]| next < 1 << 32 || next == i64::MAX).count();
    // A few records could be those of another size, unless they fill the file.
    (records.len() >= 2 || matches!(records[..], [[.., -1]]))
 && (records.len() >= 8 || head.len().is_multiple_of(size))
        && 2 * near > records.len()
        && records.iter().zip(0..).all(|(&[.., next], place)| is_ahead(place, next))
        // Small big-endian keys, read this way, have nothing in their low bytes.
        && records.iter().any(|[.., next]| next & 0xffff != 0)
        && 4 * falls < records.len()
        && 2 * sized > records.len()
}

/// How many 4-byte words make a record, if the words do not look like keys on their own.
fn record_words(head: &[u8]) -> Option<usize> {
    const MOST_WORDS: usize = 32;
    let words: Vec<_> = head.chunks_exact(4).take(10 * SAMPLE).map(little_endian).collect();
    // One field of a record hardly changes, such as a key's high half, while another does.
    let has_steady_field = |&size: &usize| {
        let records = words.len() / size;
        let changes = |field| {
            let changed =
                |row: &usize| words[row * size + field] != words[(row - 1) * size + field];
            (1..records).filter(changed).count()
        };
        records >= if size == 2 { 3 } else { 8 }
            && (0..size).any(|field| 20 * changes(field) < records)
            && (0..size).any(|field| 2 * changes(field) >= records)
    };
    // A word comes again only in the same field, so after a multiple of the record's size.
    let mut last_places = HashMap::new();
    let gap = |(place, word)| Some(place - last_places.insert(word, place)?);
    let gaps: HashSet<usize> = words.iter().enumerate().filter_map(gap).collect();
    let divides_gaps = |&size: &usize| {
        gaps.len() >= 20
            && 10 * gaps.iter().filter(|&gap| gap % size == 0).count() >= 9 * gaps.len()
    };
    (2..=MOST_WORDS).rfind(divides_gaps).or_else(|| (2..=MOST_WORDS).find(has_steady_field))
}
