//! A batch as its pickle holds it: a line of JSON about the whole, and then one for each run.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{VERSION, check_version, schema};
use crate::batch::Batch;
use crate::live::batch::{Runs, plain_batch};
use crate::live::{Live, LiveBatch, Settings, State};
use crate::migrate::version2;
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

    pub fn load(text: &str) -> Result<Self> {
        let (head, lines) = split(text)?;
        check_version(parse::<Value>(head)?["version"].as_u64().unwrap_or_default())?;
        let head: Head = parse(head)?;
        let runs = if let Some(first) = head.first_run {
            let first = first.open()?;
            Runs::Together(restore(&first, lines)?, first.into())
        } else {
            let runs = lines.lines().map(|line| Live::load(line.as_bytes()));
            let mut runs = runs.collect::<Result<Vec<_>>>()?;
            let State { settings, shares, .. } = runs[0].state.clone();
            for live in &mut runs {
                ensure!(live.jobs() == settings.jobs.len(), "it holds the wrong number of jobs");
                (live.state.settings, live.state.shares) = (settings.clone(), shares.clone());
            }
            Runs::Apart(runs)
        };
        let unanswered = head.unanswered_steps.min(u32::MAX.into());
        let mut batch = Self::of(runs);
        (batch.unanswered, batch.told_of_lateness) = (unanswered, head.warned_of_lateness);
        Ok(batch)
    }

    /// Version 2 kept the settings apart. Its first line has the first run's amounts and watches.
    pub fn load_version2(settings: Settings, text: &str) -> Result<Self> {
        let (head, lines) = split(text)?;
        let (_version, jobs): (u64, Vec<(f64, version2::Watch)>) = parse(head)?;
        let mut first = State { first_outcome: Some(0), ..State::new(settings)? };
        ensure!(jobs.len() == first.jobs.len(), "it holds the wrong number of jobs");
        for (job, (amount, watch)) in first.jobs.iter_mut().zip(jobs) {
            (job.amount, job.watch) = (amount, watch.migrate().open()?);
        }
        let batch = restore(&first, lines)?;
        let pending = batch.saved_runs().next().and_then(|run| run.pending).unwrap_or_default();
        first.jobs.iter_mut().zip(pending).for_each(|(job, share)| job.pending = Some(share));
        Ok(Self::of(Runs::Together(batch, first.into())))
    }

    /// Notes that the user has had the warning about a job, which version 2 kept apart too.
    pub fn mark_contradicted(&mut self, job: usize) {
        if let Runs::Together(_, first) = &mut self.runs
            && let Some(job) = first.jobs.get_mut(job)
        {
            job.contradicted = true;
        }
    }
}

fn restore(first: &State, lines: &str) -> Result<Batch> {
    plain_batch(first, None, lines.lines().count(), true)?.restored(lines)
}

fn split(text: &str) -> Result<(&str, &str)> {
    let parts = text.split_once('\n').filter(|(_, lines)| !lines.is_empty());
    parts.ok_or_else(|| Error::invalid("it holds no runs"))
}

fn parse<T: DeserializeOwned>(line: &str) -> Result<T> {
    serde_json::from_str(line).map_err(|error| Error::invalid(error.to_string()))
}
