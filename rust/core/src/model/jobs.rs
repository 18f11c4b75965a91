//! The jobs' names and settings, for problems, live allocators and the simulator alike.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use super::argument::shape_text;
use super::load::{Loads, MOST_LOAD};
use super::objective::Constraints;
use super::{Argument, Features, Units};
use crate::{Error, Result, counted, ensure};

pub const MOST_JOBS: usize = 10_000_000;
const MOST_LOADS: usize = 100_000_000;
const MOST_VALUE: f64 = 1e100;

/// Amounts are in the user's units.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct JobSettings {
    pub minimum: f64,
    /// Infinite if there is none.
    pub maximum: f64,
    pub value: f64,
    pub target: Option<f64>,
}

impl Default for JobSettings {
    #[inline]
    fn default() -> Self {
        Self { minimum: 0.0, maximum: f64::INFINITY, value: 1.0, target: None }
    }
}

/// One field of [`JobSettings`].
#[derive(Clone, Copy, PartialEq)]
pub enum Setting {
    Minimum,
    Maximum,
    Value,
    Target,
}

impl Setting {
    pub const ALL: [Self; 4] = [Self::Minimum, Self::Maximum, Self::Value, Self::Target];

    /// The argument that gives it for all jobs.
    pub fn name(self) -> &'static str {
        ["minimum", "maximum", "values", "targets"][self as usize]
    }

    pub fn named(name: &str) -> Result<Self> {
        let found = Self::ALL.into_iter().find(|own| own.name() == name);
        found.ok_or_else(|| Error::invalid("there is no such setting"))
    }
}

impl JobSettings {
    /// A target of 0 stands for none.
    pub fn get(&self, setting: Setting) -> f64 {
        [self.minimum, self.maximum, self.value, self.target.unwrap_or(0.0)][setting as usize]
    }

    /// `None` puts the default back.
    pub fn set(&mut self, setting: Setting, number: Option<f64>) {
        // Adding 0 takes the sign from a negative zero.
        let own = number.unwrap_or(Self::default().get(setting)) + 0.0;
        match setting {
            Setting::Minimum => self.minimum = own,
            Setting::Maximum => self.maximum = own,
            Setting::Value => self.value = own,
            Setting::Target => self.target = number,
        }
    }

    pub fn check(&self, name: impl FnOnce() -> String, units: &Units) -> Result<()> {
        let Self { minimum, maximum, value, target } = *self;
        let what = if !(0.0..=MOST_VALUE).contains(&value) {
            format!("has the value {value:?}: give one from 0 to 1e100")
        } else if minimum.is_nan() || minimum < 0.0 {
            format!("has the minimum {minimum}: a minimum must be a number from 0 up")
        } else if maximum.is_nan() || maximum < minimum {
            format!("has the maximum {maximum}: give at least its minimum, {minimum}")
        } else if units.maximum_share(maximum) < units.minimum_share(minimum) {
            format!("has no whole unit from its minimum, {minimum}, to its maximum, {maximum}")
        } else if let Some(target) = target.filter(|&target| !(target > 0.0 && target <= 1.0)) {
            format!("has the target {target}: give a rate over 0 and up to 1, such as 0.99")
        } else {
            return Ok(());
        };
        Err(fault(&name(), &what))
    }
}

/// `what` completes the sentence "job 'name' ...".
fn fault(name: &str, what: &str) -> Error {
    Error::invalid(format!("job '{}' {what}", name.escape_debug())).of_job(name)
}

/// At least one job, each with a name of its own. [`Self::in_shares`] checks the settings.
#[derive(Clone)]
pub struct JobTable {
    count: usize,
    /// Empty if they are job1, job2 and so on.
    names: Vec<Arc<str>>,
    /// Empty if no job has any settings.
    rows: Vec<JobSettings>,
    /// For a job that is added without settings of its own.
    pub shared: JobSettings,
}

impl JobTable {
    pub fn numbered(count: usize) -> Result<Self> {
        check_count(count)?;
        Ok(Self { count, names: Vec::new(), rows: Vec::new(), shared: JobSettings::default() })
    }

    /// `rows` has the settings of each job, or is empty.
    pub fn new(names: Vec<Arc<str>>, rows: Vec<JobSettings>) -> Result<Self> {
        let numbered = Self::numbered(names.len())?;
        ensure!(rows.is_empty() || rows.len() == names.len(), "give settings for each job");
        let mut seen = HashSet::with_capacity(names.len());
        for name in &names {
            check_name(name)?;
            let shown = name.escape_debug();
            ensure!(seen.insert(name), "the job name '{shown}' is repeated: give each job its own");
        }
        Ok(Self { names, rows, ..numbered })
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn name(&self, job: usize) -> Cow<'_, str> {
        self.names.get(job).map_or_else(|| format!("job{}", job + 1).into(), |own| (**own).into())
    }

    /// Whether the names were given, and not made up from the jobs' numbers.
    pub fn is_named(&self) -> bool {
        !self.names.is_empty()
    }

    #[inline]
    pub fn job(&self, job: usize) -> JobSettings {
        self.rows.get(job).copied().unwrap_or_default()
    }

    /// The jobs at `places`, in that order.
    pub fn select(&self, places: impl Iterator<Item = usize>) -> (Vec<Arc<str>>, Vec<JobSettings>) {
        places.map(|job| (Arc::from(self.name(job)), self.job(job))).unzip()
    }

    /// A setting of each job, or nothing if all have `usual`.
    pub fn column(&self, setting: Setting, usual: f64) -> Vec<f64> {
        let cells = self.rows.iter().map(|row| row.get(setting));
        if cells.clone().all(|cell| cell == usual) { Vec::new() } else { cells.collect() }
    }

    /// Takes one number for all jobs, which later ones get too, or a cell for each. A job whose
    /// cell is missing keeps what it has.
    pub fn set(&mut self, setting: Setting, given: &Argument) -> Result<()> {
        if given.shape.is_empty() {
            let fix = "give one for each job, or a dict by name";
            ensure!(setting != Setting::Value, "values is one number: {fix}");
            self.shared.set(setting, given.cell(0));
        }
        given.check_row(setting.name(), self.count)?;
        self.rows.resize(self.count, JobSettings::default());
        for (job, row) in self.rows.iter_mut().enumerate() {
            if let cell @ Some(_) = given.cell(job) {
                row.set(setting, cell);
            }
        }
        Ok(())
    }

    pub fn clear(&mut self, setting: Setting) {
        self.rows.iter_mut().chain([&mut self.shared]).for_each(|row| row.set(setting, None));
    }

    /// `what` completes the sentence "job 'name' ...".
    pub fn fault(&self, job: usize, what: &str) -> Error {
        fault(&self.name(job), what)
    }

    /// A problem's loads, from an array of some `shape`. One that is missing is that of the row before.
    pub fn table_of_loads(
        &self,
        shape: &[usize],
        cells: impl ExactSizeIterator<Item = Option<f64>>,
    ) -> Result<Vec<f64>> {
        let (jobs, count) = (self.count, cells.len());
        ensure!(
            shape.last() == Some(&jobs) && count > 0,
            "the load has shape {}: give one for each of the {jobs} jobs, or a table with a row a \
             step and a column a job",
            shape_text(shape)
        );
        ensure!(
            count <= MOST_LOADS,
            "there are {} loads: the limit is {}",
            counted(count),
            counted(MOST_LOADS)
        );
        let mut table = Vec::with_capacity(count);
        for (at, cell) in cells.enumerate() {
            let load = cell.or_else(|| at.checked_sub(jobs).map(|above| table[above]));
            let lacking = || self.fault(at, "has no load to begin with: give it one");
            // Adding 0 turns -0 into 0.
            table.push(load.ok_or_else(lacking)? + 0.0);
        }
        Ok(table)
    }

    /// Checks loads that have a column a job.
    pub fn check_loads(&self, loads: &[f64]) -> Result<()> {
        ensure!(loads.len().is_multiple_of(self.count), "give one load for each job");
        let Some(at) = loads.iter().position(|&load| !Loads::is_valid(load)) else { return Ok(()) };
        let row = (loads.len() > self.count).then_some(at / self.count);
        Err(self.bad_load(at % self.count, loads[at], row))
    }

    pub fn bad_load(&self, job: usize, load: f64, row: Option<usize>) -> Error {
        let place = row.map(|row| format!(" in row {row}")).unwrap_or_default();
        let range = format!("{:.0e} to {MOST_LOAD:e}", 1.0 / MOST_LOAD);
        self.fault(job, &format!("has the load {load:?}{place}: give 0, or from {range}"))
    }

    /// What a job's turn must leave for those after it.
    pub fn minimums_after(&self, job: usize) -> f64 {
        self.rows.iter().skip(job + 1).map(|row| row.minimum).sum()
    }

    /// What the minimums need together, for [`Units::check_minimums`].
    pub fn needed(&self, units: &Units) -> f64 {
        self.rows.iter().map(|row| units.needed(row.minimum)).sum()
    }

    /// Checks the settings, and converts them for learners and solvers.
    pub fn in_shares(&self, units: &Units, fair: bool) -> Result<Shares> {
        units.check()?;
        for (job, row) in self.rows.iter().enumerate() {
            row.check(|| self.name(job).into(), units)?;
        }
        units.check_minimums(self.needed(units))?;
        let converted = |setting, usual, share: fn(&Units, f64) -> f64| {
            self.column(setting, usual).into_iter().map(|own| share(units, own)).collect()
        };
        let shares = Shares {
            scale: units.scale(),
            unit: units.unit_share(),
            minimums: converted(Setting::Minimum, 0.0, Units::minimum_share),
            maximums: converted(Setting::Maximum, f64::INFINITY, Units::maximum_share),
            values: self.column(Setting::Value, self.job(0).value),
            targets: self.column(Setting::Target, 0.0),
            fair,
        };
        shares.constraints().check_aims(false)?;
        Ok(shares)
    }
}

pub fn check_count(jobs: usize) -> Result<()> {
    ensure!(jobs > 0, "there are no jobs: give at least one");
    ensure!(jobs <= MOST_JOBS, "there are {jobs} jobs: the limit is {MOST_JOBS}");
    Ok(())
}

pub fn check_name(name: &str) -> Result<()> {
    ensure!(!name.trim().is_empty(), "a job name is empty: give each job a name");
    Ok(())
}

/// What [`Constraints`] borrows of a table. A list is empty if all jobs have its default, or the
/// same value.
#[derive(Clone, PartialEq)]
pub struct Shares {
    /// What a share of 1 stands for.
    pub scale: f64,
    pub unit: f64,
    pub minimums: Vec<f64>,
    pub maximums: Vec<f64>,
    pub values: Vec<f64>,
    pub targets: Vec<f64>,
    pub fair: bool,
}

impl Shares {
    /// Those of a step in which every job has work, and none a load.
    #[inline]
    pub fn constraints(&self) -> Constraints<'_> {
        let Self { unit, ref minimums, ref maximums, ref values, ref targets, fair, .. } = *self;
        Constraints { minimums, maximums, unit, values, targets, fair, ..Constraints::default() }
    }

    pub fn features(&self) -> Features {
        Features::MINIMUM.when(!self.minimums.is_empty())
            | Features::MAXIMUM.when(!self.maximums.is_empty())
            | Features::TARGETS.when(!self.targets.is_empty())
            | Features::OBJECTIVE.when(self.fair)
            | Features::UNIT.when(self.unit > 0.0)
    }
}
