//! Version 2 of a batch's pickle.

use serde_json::Value;

use super::version2::Watch;
use crate::live::saved::batch::{parse, restore, split};
use crate::live::{LiveBatch, Runs, Settings, State};
use crate::{Result, ensure};

impl LiveBatch {
    /// It kept the settings apart, and the jobs that the user had been `warned` of. Its first line
    /// has the first run's amounts and watches.
    pub fn load_version2(settings: Settings, text: &str, warned: &[usize]) -> Result<Self> {
        let (head, lines) = split(text)?;
        let (_version, jobs): (u64, Vec<(f64, Watch)>) = parse(head)?;
        let mut first = State { first_outcome: Some(0), ..State::new(settings)? };
        ensure!(jobs.len() == first.jobs.len(), "it holds the wrong number of jobs");
        let policy = first.settings.policy.profile().name;
        let upgrade = |line| {
            let mut run: Value = parse(line)?;
            ensure!(run.is_object(), "it holds no runs");
            run["learner"] = super::learner(policy, run["learner"].take(), 2)?;
            Ok(format!("{run}\n"))
        };
        let batch = restore(&first, &lines.lines().map(upgrade).collect::<Result<String>>()?)?;
        let pending = batch.saved_runs().next().and_then(|run| run.pending).unwrap_or_default();
        for (place, (job, (amount, watch))) in first.jobs.iter_mut().zip(jobs).enumerate() {
            (job.amount, job.watch) = (amount, watch.migrate().open()?);
            (job.pending, job.contradicted) =
                (pending.get(place).copied(), warned.contains(&place));
        }
        Ok(Self::of(Runs::Together(batch, first.into())))
    }
}
