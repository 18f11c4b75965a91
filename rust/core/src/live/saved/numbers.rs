//! Keeps a state whole through tools that hold every number as a double, as jq and JavaScript do.
//! They write 100.0 as 100, and round integers of over 53 bits.

use serde_json::{Number, Value, json};

/// Every whole number up to this is a double.
pub const MOST_EXACT: u64 = 1 << 53;
/// The one key of an object that stands for a larger integer, whose digits it holds as text.
const INTEGER: &str = "integer";

/// The CRC-32 of the values, not of the text, so that indenting or reordering keys is no edit and
/// the way a tool prints numbers does not matter.
pub fn checksum(state: &Value) -> u32 {
    // Adding 0 makes -0 the same as 0.
    let bits = |number: &Number| (number.as_f64().unwrap_or_default() + 0.0).to_bits();
    let mut bytes = Vec::new();
    flatten(state, &bits, &mut bytes);
    crc32fast::hash(&bytes)
}

/// Appends the bytes that a checksum is taken of.
pub fn flatten(value: &Value, bits: &impl Fn(&Number) -> u64, bytes: &mut Vec<u8>) {
    match value {
        Value::Null => bytes.push(b'n'),
        Value::Bool(flag) => bytes.push(if *flag { b't' } else { b'f' }),
        Value::Number(number) => bytes.extend(bits(number).to_le_bytes()),
        Value::String(text) => bytes.extend(text.as_bytes()),
        Value::Array(items) => items.iter().for_each(|item| flatten(item, bits, bytes)),
        Value::Object(entries) => entries.iter().for_each(|(key, item)| {
            bytes.extend(key.as_bytes());
            flatten(item, bits, bytes);
        }),
    }
    bytes.push(b';');
}

/// A whole number from 0 up, however it was written.
pub fn whole(value: &Value) -> Option<u64> {
    let exact = |number: &f64| number.fract() == 0.0 && number.is_sign_positive();
    value.as_u64().or_else(|| value.as_f64().filter(exact).map(|number| number as u64))
}

/// Puts each large integer in text.
pub fn protect(value: &mut Value) {
    match value.as_u64().filter(|&whole| whole > MOST_EXACT) {
        Some(large) => *value = json!({ INTEGER: large.to_string() }),
        None => for_each_child(value, protect),
    }
}

/// Undoes [`protect`], and makes an integer of each small whole number, which suits any field.
pub fn unprotect(value: &mut Value) {
    let large = || value.get(INTEGER)?.as_str()?.parse().ok();
    match whole(value).filter(|&whole| whole <= MOST_EXACT).or_else(large) {
        Some(whole) => *value = whole.into(),
        None => for_each_child(value, unprotect),
    }
}

fn for_each_child(value: &mut Value, change: fn(&mut Value)) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(change),
        Value::Object(entries) => entries.values_mut().for_each(change),
        _ => {}
    }
}
