//! Version 2 of the format, its migration to the next, and the checksum that version 1 has too.

use serde::Deserialize;
use serde_json::{Number, Value, json};

use crate::live::saved::numbers::{MOST_EXACT, flatten, whole};
use crate::live::saved::schema;
use crate::policies::Policy;
use crate::random::{Purpose, Stream};

/// The most by which a 64-bit integer moves when it is read as a double and written again.
const MOST_ROUNDING: u64 = 2048;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Allocator {
    pub policy: Policy,
    pub seed: u64,
    pub budget: f64,
    pub unit: Option<f64>,
    pub first_budget: f64,
    pub default_minimum: f64,
    pub jobs: Vec<Job>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Job {
    pub name: String,
    pub minimum: f64,
    pub value: f64,
    pub amount: f64,
    pub pending_share: Option<f64>,
    pub warned: bool,
    pub watch: Option<Watch>,
}

/// Each pair is some trials and the total of their amounts.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Watch {
    pub reports: u64,
    pub lower: f64,
    pub inverse_upper: f64,
    pub failed: f64,
    pub window: (f64, f64),
    pub successes: f64,
    pub safe_amounts: f64,
    pub slope: f64,
    pub burst: (f64, f64),
    pub chances: f64,
    pub passed: f64,
    pub streak: (f64, f64),
    pub tail: (f64, f64),
    pub moves: f64,
    #[serde(default)]
    pub rose: bool,
}

impl Allocator {
    pub fn migrate(self) -> schema::Allocator {
        let Self { policy, seed, budget, unit, first_budget, default_minimum, jobs } = self;
        schema::Allocator {
            policy,
            seed,
            budget,
            unit,
            objective: schema::Objective::Total,
            first_budget,
            default_minimum,
            default_maximum: None,
            default_target: None,
            jobs: jobs.into_iter().map(Job::migrate).collect(),
            steps: 0,
            // It was not recorded. Taking the learner to know something keeps all that it does know.
            first_outcome_step: Some(0),
            turns: None,
            warned_of_shortfall: false,
            warned_of_overrun: false,
        }
    }
}

impl Job {
    fn migrate(self) -> schema::Job {
        let Self { name, minimum, value, amount, pending_share, warned, watch } = self;
        let watch = watch.map(Watch::migrate);
        schema::Job { name, minimum, value, amount, pending_share, warned, watch, ..<_>::default() }
    }
}

impl Watch {
    pub fn migrate(self) -> schema::Watch {
        let totals = |(trials, amounts)| schema::Totals { trials, amounts };
        schema::Watch {
            reports: self.reports,
            lower: self.lower,
            inverse_upper: self.inverse_upper,
            failed: self.failed,
            window: totals(self.window),
            window_successes: self.successes,
            window_safe_amounts: self.safe_amounts,
            slope: self.slope,
            failure_run: totals(self.burst),
            success_run: totals(self.streak),
            chances: self.chances,
            passed: self.passed,
            latest_passed: totals(self.tail),
            moves: self.moves,
            rose: self.rose,
        }
    }
}

/// Whether a state has this checksum, which tells an integer from the same double. If the state
/// went through a tool that does not, its numbers are first put back as they were.
pub fn verify(state: &mut Value, version: u64, checksum: u64) -> bool {
    let bytes_of = |state: &Value| {
        let double = |number: &Number| number.as_f64().unwrap_or_default().to_bits();
        let mut bytes = Vec::new();
        flatten(state, &|number| number.as_u64().unwrap_or_else(|| double(number)), &mut bytes);
        bytes
    };
    let matches = |bytes: &[u8]| u64::from(crc32fast::hash(bytes)) == checksum;
    if matches(&bytes_of(state)) {
        return true;
    }
    restore_types(state, version, ("", ""));
    restore_stream(state);
    let mut bytes = bytes_of(state);
    // `curves` holds a hash, whose low bits only the checksum can give back.
    let Some(digest) = state.pointer_mut("/learner/digest") else { return matches(&bytes) };
    let rounded = digest.as_u64().unwrap_or_default();
    let entry = [&b"digest"[..], &rounded.to_le_bytes()].concat();
    let Some(start) = memchr::memmem::rfind(&bytes, &entry) else { return false };
    let end = start + entry.len();
    let mut rest = crc32fast::Hasher::new();
    rest.update(&bytes[end..]);
    bytes.truncate(end - size_of::<u64>());
    let before = crc32fast::hash(&bytes);
    let found = before_rounding(rounded).find(|candidate| {
        let mut hasher = crc32fast::Hasher::new_with_initial(before);
        hasher.update(&candidate.to_le_bytes());
        hasher.combine(&rest);
        u64::from(hasher.finalize()) == checksum
    });
    found.map(|found| *digest = found.into()).is_some()
}

/// Whether a key holds an integer in the object under `parent`. Every other number is a double.
fn is_integer(version: u64, parent: &str, key: &str) -> bool {
    match (parent, key) {
        ("allocator", "seed") | ("policy", "horizon" | "memory") | ("watch", "reports") => true,
        ("learner", "coins" | "stream" | "position" | "draws" | "digest" | "guess") => true,
        ("learner", "step" | "steps" | "next_review") => true,
        ("learner", "hold") => version == 2,
        (_, "strikes" | "pace" | "job") => version == 1,
        _ => false,
    }
}

fn restore_types(value: &mut Value, version: u64, (parent, key): (&str, &str)) {
    match value {
        Value::Number(_) if is_integer(version, parent, key) => *value = json!(whole(value)),
        Value::Number(number) => *value = json!(number.as_f64()),
        Value::Array(items) => {
            items.iter_mut().for_each(|item| restore_types(item, version, (parent, key)));
        }
        Value::Object(entries) => {
            entries.iter_mut().for_each(|(own, item)| restore_types(item, version, (key, own)));
        }
        _ => {}
    }
}

/// The learner's random stream follows from the seed, and tells which seed a rounded one was.
fn restore_stream(state: &mut Value) -> Option<()> {
    let mut places = ["/learner/coins", "/learner/stream"].into_iter();
    let (place, rounded) = places.find_map(|at| Some((at, state.pointer(at)?.as_f64()?)))?;
    let seed = state.pointer_mut("/allocator/seed")?;
    let stream = |seed| json!(Stream::new(seed, 0, Purpose::Policy));
    let found = before_rounding(seed.as_u64()?).find(|&seed| stream(seed) == rounded)?;
    *seed = found.into();
    *state.pointer_mut(place)? = stream(found);
    Some(())
}

/// The integers that may have been written as `rounded`.
fn before_rounding(rounded: u64) -> impl Iterator<Item = u64> {
    let reach = if rounded < MOST_EXACT { 0 } else { MOST_ROUNDING };
    rounded - reach..=rounded.saturating_add(reach)
}
