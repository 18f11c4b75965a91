//! Traces in plain text: a key on each line, or a run of blocks on each, as in the ARC paper.

use encoding_rs::Encoding;

use super::Sink;
use crate::tables::header::SEPARATORS;
use crate::tables::text::{Lines, decode};
use crate::tables::{is_number, quoted};
use crate::{Error, Result, ensure};

/// Text with a few stray bytes counts too, so that it is refused, and not read as numbers.
pub(super) fn is_text(head: &[u8]) -> bool {
    let head = &head[..head.len().min(1 << 18)];
    let marked = Encoding::for_bom(head).map(|(encoding, _)| encoding.decode(head).0);
    let bytes = marked.as_ref().map_or(head, |text| text.as_bytes());
    let count = |is_kind: fn(&u8) -> bool| bytes.iter().copied().filter(is_kind).count();
    let controls = count(|byte| matches!(byte, 1..=8 | 0x0e..=0x19 | 0x1c..=0x1f));
    (controls == 0 && !bytes.contains(&0))
        || (bytes[0] != 0 && 4 * controls < count(|&byte| byte == b'\n'))
}

/// A key may start with #, so a comment needs a space after it.
pub(super) fn is_remark(line: &[u8]) -> bool {
    matches!(line.trim_ascii(), [] | [b'#'] | [b'#', b' ' | b'\t' | b'#', ..])
}

/// How many blank lines and comments stand above the requests.
pub(super) fn preamble(head: &[Vec<u8>]) -> usize {
    head.iter().position(|line| !is_remark(line)).unwrap_or(0)
}

fn filled(head: &[Vec<u8>]) -> impl Iterator<Item = &[u8]> + Clone {
    head.iter().filter(|line| !is_remark(line)).map(|line| line.trim_ascii())
}

fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// How many lines stand above the keys: remarks, and a word that heads numbers. Refuses lines that
/// look like the rows of a table.
pub(super) fn above_keys(head: &[Vec<u8>]) -> Result<usize> {
    let (lines, is_numeric) = (filled(head), |text: &[u8]| is_number(&decode(text)));
    let Some(first) = lines.clone().next() else { return Ok(preamble(head)) };
    let count = lines.clone().count();
    let has_cells = |line: &&[u8]| {
        line.iter().any(|byte| SEPARATORS.contains(byte))
            || words(line).count() > if words(line).take(1).all(is_numeric) { 1 } else { 2 }
    };
    ensure!(
        4 * lines.clone().filter(has_cells).count() < 3 * count,
        "its lines, such as {}, have several cells: name the key's column with column= or \
         --column, {}or pass format=\"lines\" or --format lines if each whole line is a key",
        quoted(&decode(first)),
        match lines.clone().all(|line| arc_fields(line).is_some()) {
            true => "use the format arc for runs of blocks, ",
            false => "",
        }
    );
    let has_heading =
        count > 10 && lines.enumerate().all(|(at, line)| is_numeric(line) == (at > 0));
    Ok(preamble(head) + usize::from(has_heading))
}

pub(super) fn read(mut lines: Lines, skipped: usize, sink: &mut Sink) -> Result<()> {
    while lines.number() < skipped && lines.read()?.is_some() {}
    while let Some(line) = lines.read()? {
        match line.trim_ascii() {
            [] => sink.interrupt.advance(1)?,
            key => sink.keys.push(key, 1, sink.interrupt)?,
        }
    }
    Ok(())
}

/// The first block, the number of blocks, an unused field and a serial number.
fn arc_fields(line: &[u8]) -> Option<[u64; 4]> {
    let mut numbers = words(line).map(|word| str::from_utf8(word).ok()?.parse().ok());
    let fields = [numbers.next()??, numbers.next()??, numbers.next()??, numbers.next()??];
    numbers.next().is_none().then_some(fields)
}

/// Four numbers a line could be any table, so the name or the last two fields must agree.
pub(super) fn is_arc(head: &[Vec<u8>], name: &str) -> bool {
    if name.ends_with(".lis") {
        return filled(head).next().and_then(arc_fields).is_some();
    }
    let rows: Vec<_> = filled(head).map(arc_fields).collect::<Option<_>>().unwrap_or_default();
    let is_numbered = rows.windows(2).all(|two| two[1][3].checked_sub(two[0][3]) == Some(1));
    rows.len() >= 2
        && rows[0][2] == 0
        && rows.iter().all(|[_, blocks, ..]| *blocks > 0)
        && (is_numbered || rows.iter().all(|row| row[2..] == [0, 0]))
}

pub(super) fn read_arc(mut lines: Lines, sink: &mut Sink) -> Result<()> {
    /// A disk request is far shorter, so a longer run shows that the field is something else.
    const MAX_BLOCKS: u64 = 1 << 20;
    while let Some(line) = lines.read()? {
        sink.interrupt.advance(1)?;
        if is_remark(line) {
            continue;
        }
        let run = arc_fields(line).filter(|fields| fields[1] <= MAX_BLOCKS);
        let Some(blocks) =
            run.and_then(|[first, count, ..]| Some(first..first.checked_add(count)?))
        else {
            let why = format!(
                "{} is not in the format arc: it needs four whole numbers, the first block, a \
                 count of up to 1,048,576 blocks, and two more",
                quoted(&decode(line))
            );
            return Err(Error::invalid(why).at_line(lines.number()));
        };
        sink.keys.add(blocks.map(u64::to_le_bytes), sink.interrupt)?;
    }
    Ok(())
}
