//! A batch as its pickle holds it: a line of JSON about the whole, and then one for each run.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{VERSION, check_version, schema};
use crate::batch::Batch;
use crate::live::batch::{Runs, plain_batch};
use crate::live::{Live, LiveBatch, State};
use crate::{Error, Result, ensure};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Head {
    version: u64,
    unanswered_steps: u64,
    warned_of_lateness: bool,
    /// Present if the runs are on vectors. If not, each further line is an allocator's file.
    first_run: Option<schema::Allocator>,
}

impl LiveBatch {
    pub fn save(&self) -> String {
        let (first_run, lines) = match &self.runs {
            Runs::Together(batch, first) => (Some(schema::Allocator::of(first)), batch.save()),
            Runs::Apart(runs) => (None, runs.iter().map(|live| live.save() + "\n").collect()),
        };
        let (unanswered_steps, warned_of_lateness) = (self.unanswered, self.told_of_lateness);
        let head = Head { version: VERSION, unanswered_steps, warned_of_lateness, first_run };
        format!("{}\n{lines}", json!(head))
    }

    pub fn load(text: &str, relayed: bool) -> Result<Self> {
        let (head, lines) = split(text)?;
        check_version(parse::<Value>(head)?["version"].as_u64().unwrap_or_default())?;
        let head: Head = parse(head)?;
        let runs = if let Some(first) = head.first_run {
            let first = first.open(relayed)?;
            Runs::Together(restore(&first, lines)?, first.into())
        } else {
            let runs = lines.lines().map(|line| Live::load(line.as_bytes(), relayed));
            let mut runs = runs.collect::<Result<Vec<_>>>()?;
            let State { settings, shares, .. } = runs[0].state.clone();
            for live in &mut runs {
                ensure!(live.jobs() == settings.jobs.count(), "it holds the wrong number of jobs");
                (live.state.settings, live.state.shares) = (settings.clone(), shares.clone());
            }
            Runs::Apart(runs)
        };
        let unanswered = head.unanswered_steps.min(u32::MAX.into());
        let mut batch = Self::of(runs);
        (batch.unanswered, batch.told_of_lateness) = (unanswered, head.warned_of_lateness);
        Ok(batch)
    }
}

pub(crate) fn restore(first: &State, lines: &str) -> Result<Batch> {
    plain_batch(first, None, lines.lines().count(), true)?.restored(lines)
}

pub(crate) fn split(text: &str) -> Result<(&str, &str)> {
    let parts = text.split_once('\n').filter(|(_, lines)| !lines.is_empty());
    parts.ok_or_else(|| Error::invalid("it holds no runs"))
}

pub(crate) fn parse<T: DeserializeOwned>(line: &str) -> Result<T> {
    serde_json::from_str(line).map_err(|error| Error::invalid(error.to_string()))
}
