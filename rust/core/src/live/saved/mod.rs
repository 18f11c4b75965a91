//! Saved state: versioned JSON with a checksum. `docs/formats.md` describes it.
//!
//! Older versions are in [`crate::migrate`].

pub(crate) mod batch;
pub(crate) mod numbers;
pub(crate) mod schema;

use serde::Serialize;
use serde_json::{Value, json};

use super::{Live, State};
use crate::batch::VERSION;
use crate::learner::parse_state;
use crate::migrate::{self, version2};
use crate::{Error, Result, ensure};

const FORMAT: &str = "allotment.Allocator";

#[derive(Serialize)]
struct File {
    format: &'static str,
    version: u64,
    checksum: u32,
    state: Value,
}

/// Wraps a state in the file's envelope.
pub fn seal(mut state: Value) -> String {
    numbers::protect(&mut state);
    let checksum = numbers::checksum(&state);
    let file = File { format: FORMAT, version: VERSION, checksum, state };
    serde_json::to_string(&file).expect("a value is valid JSON")
}

/// The state in a file's envelope, and its version.
fn unseal(text: &[u8]) -> Result<(Value, u64)> {
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    let mut file: Value = serde_json::from_slice(text).map_err(|error| {
        let fault = if error.is_eof() { "is truncated" } else { "is not valid JSON" };
        Error::invalid(format!("it {fault} ({error}); restore it from a backup"))
    })?;
    ensure!(file["format"] == FORMAT, "it is not a file that Allocator.save wrote");
    let version = numbers::whole(&file["version"]).unwrap_or(0);
    check_version(version)?;
    let mut state = file["state"].take();
    let intact = numbers::whole(&file["checksum"]).is_some_and(|checksum| match version {
        _ if version == 0 || !state.is_object() => false,
        1 | 2 => version2::verify(&mut state, version, checksum),
        _ => u64::from(numbers::checksum(&state)) == checksum,
    });
    ensure!(
        intact,
        "it was edited or damaged, as its checksum does not match; restore it from a backup"
    );
    numbers::unprotect(&mut state);
    ensure!(state.is_object(), "it is not a file that Allocator.save wrote");
    Ok((state, version))
}

fn check_version(version: u64) -> Result<()> {
    ensure!(
        version <= VERSION,
        "it has format version {version}, newer than this release's {VERSION}; upgrade allotment"
    );
    Ok(())
}

impl Live {
    pub fn save(&self) -> String {
        let allocator = schema::Allocator::of(&self.state);
        // `json!` would copy the learner's part, which may be very large.
        let mut state = json!({ "allocator": allocator });
        state["learner"] = self.learner.save();
        seal(state)
    }

    /// An error completes the sentence "The file cannot be loaded: ...". See [`super::relay`].
    pub fn load(text: &[u8], relayed: bool) -> Result<Self> {
        let (mut state, version) = unseal(text)?;
        let (allocator, learner) = (state["allocator"].take(), state["learner"].take());
        let open = || {
            if version == VERSION {
                return Self::resume(
                    parse_state::<schema::Allocator>(allocator)?.open(relayed)?,
                    learner,
                );
            }
            let saved = migrate::allocator(allocator, version)?;
            let learner = migrate::learner(saved.policy.profile().name, learner, version)?;
            Self::resume(saved.open(relayed)?, learner)
        };
        open().map_err(|error| Error::invalid(format!("its state is not valid: {error}")))
    }

    pub(super) fn resume(state: State, saved_learner: Value) -> Result<Self> {
        let settings = &state.settings;
        let mut learner = settings.learner(&settings.setup(None, true), 0)?;
        learner.restore(saved_learner)?;
        Ok(Self::assemble(state, learner))
    }
}
