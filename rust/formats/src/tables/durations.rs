//! Lengths of time that are more than a number and a unit: 1h30m, 1-06:00:00 and PT45M.

const MINUTE: f64 = 60.0;
const HOUR: f64 = 60.0 * MINUTE;
const DAY: f64 = 24.0 * HOUR;
const WEEK: f64 = 7.0 * DAY;

/// A unit of time as `(times, per)` seconds. Dividing keeps 250ms at exactly 0.25.
pub(super) fn unit(lower_case: &str) -> Option<(f64, f64)> {
    Some(match lower_case {
        "ns" | "nsec" | "nanosecond" | "nanoseconds" => (1.0, 1e9),
        "us" | "µs" | "μs" | "usec" | "microsecond" | "microseconds" => (1.0, 1e6),
        "ms" | "msec" | "msecs" | "millis" | "millisecond" | "milliseconds" => (1.0, 1e3),
        "s" | "sec" | "secs" | "second" | "seconds" => (1.0, 1.0),
        "m" | "min" | "mins" | "minute" | "minutes" => (MINUTE, 1.0),
        "h" | "hr" | "hrs" | "hour" | "hours" => (HOUR, 1.0),
        "d" | "day" | "days" => (DAY, 1.0),
        "w" | "wk" | "week" | "weeks" => (WEEK, 1.0),
        _ => return None,
    })
}

/// The seconds in a trimmed cell that has only one reading.
pub(super) fn seconds(cell: &str) -> Option<f64> {
    match cell.strip_prefix(['P', 'p']) {
        Some(fields) => iso_8601(&fields.to_ascii_uppercase()),
        None => sum(cell),
    }
}

/// The seconds in 45:00 or 1-06 as Slurm reads them: minutes and seconds, or days and hours.
/// To a spreadsheet the first is hours and minutes.
pub(super) fn short_clock(cell: &str) -> Option<f64> {
    if let Some((days, hours)) = cell.split_once('-') {
        // More digits would be a year and a month.
        return (days.len() <= 3)
            .then_some(whole(days)? * DAY + below(24.0, whole(hours)?)? * HOUR);
    }
    let (minutes, seconds) = cell.split_once(':')?;
    Some(whole(minutes)? * MINUTE + sixtieths(seconds)?)
}

fn whole(digits: &str) -> Option<f64> {
    digits.bytes().all(|byte| byte.is_ascii_digit()).then(|| digits.parse().ok())?
}

/// Digits, with a decimal point or comma.
fn decimal(digits: &str) -> Option<f64> {
    let is_plain = digits.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b','));
    is_plain.then(|| digits.parse().or_else(|_| digits.replace(',', ".").parse()).ok())?
}

fn below(limit: f64, count: f64) -> Option<f64> {
    (count < limit).then_some(count)
}

/// A clock's minutes or seconds. Two digits tell them from an exit code and its signal, as in 0:9.
fn sixtieths(field: &str) -> Option<f64> {
    let digits = field.bytes().take_while(u8::is_ascii_digit).count();
    below(60.0, decimal(field).filter(|_| digits == 2)?)
}

/// Such as 06:00:00 or 05:30.123. Days before it are set off by a hyphen (Slurm), a plus sign
/// (HTCondor), a point (.NET) or a space (Django), and then the seconds may be left out.
fn clock(cell: &str) -> Option<f64> {
    let (first, rest) = cell.split_once(':')?;
    let (days, hours) = match first.split_once(['-', '+', '.', ' ']) {
        Some((days, hours)) => (Some(whole(days)?), below(24.0, whole(hours)?)?),
        None => (None, whole(first)?),
    };
    let (minutes, seconds) = match rest.split_once(':') {
        Some(fields) => fields,
        None if days.is_some() => (rest, "00"),
        // Only seconds have a fraction.
        None => return short_clock(cell).filter(|_| rest.contains(['.', ','])),
    };
    let minutes = sixtieths(minutes).filter(|minutes| minutes.fract() == 0.0)?;
    Some(days.unwrap_or(0.0) * DAY + hours * HOUR + minutes * MINUTE + sixtieths(seconds)?)
}

/// Terms in falling units, as in 1h30m or 12m 5s. A clock may end them: 1 day, 2:03:04.
fn sum(cell: &str) -> Option<f64> {
    let (mut rest, mut total, mut last_unit) = (cell, 0.0, f64::INFINITY);
    while let Some(start) = rest.find(char::is_alphabetic) {
        let (count, after) = rest.split_at(start);
        let (symbol, after) =
            after.split_at(after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len()));
        let (times, per) = unit(&symbol.to_lowercase())?;
        last_unit = below(last_unit, times / per)?;
        total += decimal(count.trim_end())? * times / per;
        rest = after.trim_start_matches(|c: char| c == ',' || c.is_whitespace());
        rest = rest.strip_prefix("and ").unwrap_or(rest);
    }
    match rest {
        "" => last_unit.is_finite().then_some(total),
        _ => (last_unit >= DAY).then_some(total + clock(rest)?),
    }
}

/// What follows the P. Years and months have no fixed length, so there must be none.
fn iso_8601(fields: &str) -> Option<f64> {
    const DATE: [(char, f64); 4] = [('Y', f64::NAN), ('M', f64::NAN), ('W', WEEK), ('D', DAY)];
    const TIME: [(char, f64); 3] = [('H', HOUR), ('M', MINUTE), ('S', 1.0)];
    let part = |mut rest: &str, designators: &[(char, f64)]| {
        let mut total = 0.0;
        for &(letter, seconds) in designators {
            if let Some((count, after)) = rest.split_once(letter) {
                let count = decimal(count)?;
                total += if count > 0.0 { count * seconds } else { 0.0 };
                rest = after;
            }
        }
        (rest.is_empty() && !total.is_nan()).then_some(total)
    };
    let (date, time) = fields.split_once('T').unwrap_or((fields, ""));
    let has_field = !fields.is_empty() && !fields.ends_with('T');
    has_field.then_some(part(date, &DATE)? + part(time, &TIME)?)
}
