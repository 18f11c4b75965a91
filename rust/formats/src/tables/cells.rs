//! Numbers and words as people and spreadsheets write them.

use unicode_normalization::UnicodeNormalization;

/// A character that is the decimal mark in some countries and groups thousands in others.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mark {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    /// Has one reading, and may show which decimal mark its writer uses.
    Certain { value: f64, decimal: Option<Mark> },
    /// Such as 1.234 or 1,234: `thousandths` is 1234, and the mark may be either kind.
    Ambiguous { thousandths: f64, mark: Mark },
}

impl Number {
    /// Its value where no file settles the marks, so that only a point is surely a decimal mark.
    pub fn alone(self) -> Option<f64> {
        match self {
            Self::Certain { value, .. } => Some(value),
            Self::Ambiguous { thousandths, mark } => {
                (mark == Mark::Point).then_some(thousandths / 1000.0)
            }
        }
    }
}

/// Drops padding of any kind.
#[inline(always)]
pub fn trim(cell: &str) -> &str {
    let bytes = cell.as_bytes();
    if bytes.first().is_some_and(u8::is_ascii_graphic)
        && bytes.last().is_some_and(u8::is_ascii_graphic)
    {
        cell
    } else {
        cell.trim_matches(|c: char| c.is_whitespace() || c == '\0' || c == '\u{feff}')
    }
}

/// Whether a cell is empty, or holds what some tool writes for a missing number.
pub fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 10] = ["", "-", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "\\N"];
    WORDS.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

/// Text without its case and its choice among look-alike characters.
pub fn folded(text: &str) -> String {
    match text.is_ascii() {
        true => text.to_ascii_lowercase(),
        false => text.nfkc().flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect(),
    }
}

/// Text without its case, spaces and punctuation, unless that leaves nothing.
pub fn letters(text: &str) -> String {
    let mut letters = folded(text);
    letters.retain(char::is_alphanumeric);
    if letters.is_empty() { text.into() } else { letters }
}

/// Whether a cell labels a row of totals.
pub fn is_total(cell: &str) -> bool {
    ["total", "totals", "grandtotal", "sum"].contains(&&*letters(cell))
}

/// Whether a cell is a number in digits.
pub fn is_number(cell: &str) -> bool {
    cell.contains(|c: char| c.is_ascii_digit()) && number(cell).is_some()
}

/// The value of a cell that can be read in one way only.
pub fn certain_number(cell: &str) -> Option<f64> {
    match number(cell)? {
        Number::Certain { value, .. } => Some(value),
        Number::Ambiguous { .. } => None,
    }
}

/// The number before a percent sign.
pub fn percentage(cell: &str) -> Option<Number> {
    number(cell.strip_suffix('%')?.trim())
}

/// Moves the decimal point, since dividing 5.6 by 100 misses the float that is written 0.056.
pub fn from_percent(percent: f64) -> f64 {
    format!("{percent}e-2").parse().unwrap_or(percent)
}

/// Reads a trimmed cell. NaN is not a number.
#[inline]
pub fn number(cell: &str) -> Option<Number> {
    short_decimal(cell.as_bytes()).or_else(|| match cell.parse::<f64>() {
        Ok(value) => with_one_mark(cell, value, Mark::Point),
        Err(_) => localised(cell),
    })
}

/// The fast path: up to 15 digits around at most one mark. The digits and the power of ten are
/// then exact as floats, so their quotient is correctly rounded.
#[inline]
fn short_decimal(cell: &[u8]) -> Option<Number> {
    const POWERS_OF_TEN: [f64; 15] =
        [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];
    if cell.len() > 15 || !cell.first()?.is_ascii_digit() {
        return None;
    }
    let (mut digits, mut position) = (0, 0);
    for (index, &byte) in cell.iter().enumerate() {
        match byte {
            b'0'..=b'9' => digits = digits * 10 + i64::from(byte - b'0'),
            b'.' | b',' if position == 0 => position = index,
            _ => return None,
        }
    }
    if position == 0 {
        return Some(Number::Certain { value: digits as f64, decimal: None });
    }
    let mark = if cell[position] == b'.' { Mark::Point } else { Mark::Comma };
    Some(if could_group(cell, position) {
        Number::Ambiguous { thousandths: digits as f64, mark }
    } else {
        let value = digits as f64 / POWERS_OF_TEN[cell.len() - position - 1];
        Number::Certain { value, decimal: Some(mark) }
    })
}

/// Whether the one mark, at `position`, stands where it would if it grouped thousands.
#[inline]
fn could_group(unsigned: &[u8], position: usize) -> bool {
    unsigned.len() == position + 4
        && (1..=3).contains(&position)
        && unsigned[0] != b'0'
        && unsigned[position + 1..].iter().all(u8::is_ascii_digit)
}

/// Classes a number whose only mark, if any, is written as a point in `text`.
fn with_one_mark(text: &str, value: f64, mark: Mark) -> Option<Number> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text).as_bytes();
    let Some(position) = unsigned.iter().position(|&byte| byte == b'.') else {
        return (!value.is_nan()).then_some(Number::Certain { value, decimal: None });
    };
    Some(if could_group(unsigned, position) {
        Number::Ambiguous { thousandths: (value * 1000.0).round(), mark }
    } else {
        Number::Certain { value, decimal: Some(mark) }
    })
}

/// Reads decimal commas, grouped thousands and ∞.
fn localised(cell: &str) -> Option<Number> {
    if matches!(cell, "∞" | "+∞") {
        return Some(Number::Certain { value: f64::INFINITY, decimal: None });
    }
    let (whole, fraction, decimal) = match cell.rfind(['.', ',']) {
        None => (cell, "", None),
        Some(last) => {
            let symbol = &cell[last..=last];
            let (mark, other) =
                if symbol == "." { (Mark::Point, Mark::Comma) } else { (Mark::Comma, Mark::Point) };
            if cell[..last].contains(symbol) {
                (cell, "", Some(other))
            } else {
                (&cell[..last], &cell[last + 1..], Some(mark))
            }
        }
    };
    let mut plain = String::with_capacity(cell.len() + 1);
    let is_grouped = push_digits(whole, &mut plain)?;
    if whole.len() < cell.len() {
        plain.push('.');
        plain.push_str(fraction);
    }
    let value = plain.parse().ok()?;
    if is_grouped {
        Some(Number::Certain { value, decimal })
    } else {
        with_one_mark(&plain, value, Mark::Comma)
    }
}

/// Copies the whole part of a number, and says whether its digits were grouped in threes.
fn push_digits(whole: &str, plain: &mut String) -> Option<bool> {
    const GROUPERS: [char; 8] = [',', '.', ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];
    let Some(grouper) = whole.chars().find(|c| GROUPERS.contains(c)) else {
        plain.push_str(whole);
        return Some(false);
    };
    let unsigned = whole.strip_prefix(['+', '-']).unwrap_or(whole);
    plain.push_str(&whole[..whole.len() - unsigned.len()]);
    for (index, group) in unsigned.split(grouper).enumerate() {
        let has_right_length = match index {
            0 => (1..=3).contains(&group.len()) && !group.starts_with('0'),
            _ => group.len() == 3,
        };
        if !has_right_length || !group.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        plain.push_str(group);
    }
    Some(true)
}

#[cfg(test)]
mod tests {
    use super::Mark::{Comma, Point};
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn certain_numbers_show_their_decimal_mark() {
        for (cell, value, decimal) in [
            ("12", 12.0, None),
            ("0.125", 0.125, Some(Point)),
            ("0,125", 0.125, Some(Comma)),
            ("1234,567", 1234.567, Some(Comma)),
            ("1,5e3", 1500.0, Some(Comma)),
            ("1,234.5", 1234.5, Some(Point)),
            ("-1.234,5", -1234.5, Some(Comma)),
            ("1.234.567", 1_234_567.0, Some(Comma)),
            ("1\u{a0}234", 1234.0, None),
            ("1'234.567", 1234.567, Some(Point)),
            ("∞", f64::INFINITY, None),
        ] {
            assert_eq!(number(cell), Some(Number::Certain { value, decimal }), "{cell}");
        }
    }

    #[test]
    fn three_digits_after_one_mark_are_ambiguous() {
        assert_eq!(number("1.234"), Some(Number::Ambiguous { thousandths: 1234.0, mark: Point }));
        assert_eq!(number("16,384"), Some(Number::Ambiguous { thousandths: 16384.0, mark: Comma }));
    }

    #[test]
    fn other_text_is_not_a_number() {
        for cell in ["", "nan", "1,2,3", "1 2", "12.03.2024", "1,234,5", "0,123.4", ",", "5%"] {
            assert_eq!(number(cell), None, "{cell}");
        }
    }

    proptest! {
        #[test]
        fn the_fast_path_agrees_with_the_standard_parser(cell in "[0-9]{1,7}(\\.[0-9]{0,7})?") {
            let expected = with_one_mark(&cell, cell.parse().unwrap(), Point);
            prop_assert_eq!(short_decimal(cell.as_bytes()), expected);
        }

        #[test]
        fn no_cell_panics_or_reads_as_nan(cell in "[-+0-9.,e '’∞naif\"]{0,10}") {
            if let Some(Number::Certain { value, .. }) = number(trim(&cell)) {
                prop_assert!(!value.is_nan());
            }
        }
    }
}
