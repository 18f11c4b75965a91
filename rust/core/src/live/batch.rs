//! A [`Batch`] with the checks of an allocator, and a watch on the outcomes of its first run.
//! Watching every run would cost more than the runs do, and one of thousands would always warn.

use super::saved::{VERSION, schema};
use super::watch::{Assumption, Watch};
use super::{Job, NewJob, Units};
use crate::batch::Batch;
use crate::lanes::Level;
use crate::learner::Sample;
use crate::policies::{Policy, Setup};
use crate::{Error, Result, ensure};

pub struct WatchedBatch {
    batch: Batch,
    assumed: Option<Assumption>,
    /// The first run's last amount and its watch, for each job.
    first: Vec<(f64, Watch)>,
}

impl WatchedBatch {
    /// `jobs` gives each name with its value.
    pub fn new(
        jobs: &[(String, f64)],
        policy: &Policy,
        budget: f64,
        cutoffs: Option<&[f64]>,
        runs: usize,
        seed: u64,
    ) -> Result<Self> {
        Units { budget, unit: None }.check(std::iter::empty())?;
        ensure!(runs > 0, "there are no runs: give at least one");
        for (name, value) in jobs.iter().cloned() {
            Job::new(NewJob { name, minimum: None, value }, 0.0).check_value()?;
        }
        let values = super::unless_equal(jobs.iter().map(|job| job.1).collect());
        let setup = Setup { jobs: jobs.len(), budget, cutoffs, restoring: false };
        Ok(Self {
            batch: Batch::new(policy, &setup, &values, runs, seed, Level::current()?)?,
            assumed: Assumption::of(policy, jobs.len()),
            first: vec![Default::default(); jobs.len()],
        })
    }

    pub fn allocate(&mut self, amounts: &mut [f64]) -> Result<()> {
        self.batch.allocate(amounts)?;
        self.first.iter_mut().zip(amounts).for_each(|(job, amount)| job.0 = *amount);
        Ok(())
    }

    /// Gives the jobs whose outcomes in the first run are implausible under the cut-off model.
    pub fn observe(&mut self, successes: &[u8]) -> Result<Vec<usize>> {
        self.batch.observe(successes)?;
        let Some(assumed) = self.assumed else { return Ok(Vec::new()) };
        let jobs = self.first.iter_mut().zip(successes).enumerate();
        let implausible = jobs.filter_map(|(job, ((amount, watch), &byte))| {
            let sample = Sample::new(*amount, f64::from(byte != 0), 1.0);
            watch.observe(sample, assumed).then_some(job)
        });
        Ok(implausible.collect())
    }

    pub fn bounds(&self) -> (Vec<f64>, Vec<f64>) {
        self.batch.bounds()
    }

    /// A line of JSON with the version and the watches, and then one for each run.
    pub fn save(&self) -> String {
        let first = self.first.iter().map(|(amount, watch)| (amount, schema::Watch::of(watch)));
        format!(
            "{}\n{}",
            serde_json::json!((VERSION, first.collect::<Vec<_>>())),
            self.batch.save()
        )
    }

    /// Takes up what `save` gave, in a new batch that was made with the same arguments.
    pub fn restored(self, text: &str) -> Result<Self> {
        let (head, runs) = text.split_once('\n').unwrap_or_default();
        let batch = self.batch.restored(runs)?;
        let (_version, first): (u64, Vec<(f64, schema::Watch)>) =
            serde_json::from_str(head).map_err(|error| Error::invalid(error.to_string()))?;
        ensure!(first.len() == self.first.len(), "it holds the wrong number of jobs");
        let first = first.into_iter().map(|(amount, watch)| Ok((amount, watch.open()?)));
        Ok(Self { batch, assumed: self.assumed, first: first.collect::<Result<_>>()? })
    }
}
