//! The settings that both allocators have.

use std::sync::Arc;

use allotment_core::live::{self, Change};
use allotment_core::model::{Features, Setting, Units};
use allotment_core::policies::Policy;
use pyo3::exceptions::PyAttributeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::raise;
use crate::input::real;
use crate::jobs::{JobTable, cells_of, is_fair};
use crate::problem::Problem;
use crate::signals::interruptible;

#[derive(FromPyObject)]
enum Jobs<'py> {
    Table(PyRef<'py, JobTable>),
    Problem(PyRef<'py, Problem>),
}

#[pyclass(frozen)]
pub struct Settings {
    settings: Arc<live::Settings>,
    /// What the oracle knows.
    #[pyo3(get)]
    pub cutoffs: Option<Vec<f64>>,
}

impl Settings {
    pub fn of(settings: &Arc<live::Settings>) -> Self {
        Self { settings: settings.clone(), cutoffs: None }
    }

    pub fn for_engine(&self, relayed: bool) -> live::Settings {
        live::Settings { relayed, ..live::Settings::clone(&self.settings) }
    }
}

#[pymethods]
impl Settings {
    /// A problem brings its own for whatever is not given.
    #[new]
    fn new(jobs: &Bound<PyAny>, policy: &str, seed: u64, given: &Bound<PyDict>) -> PyResult<Self> {
        let (py, jobs) = (jobs.py(), jobs.extract()?);
        let option = |name| given.get_item(name).map(|own| own.filter(|own| !own.is_none()));
        let number = |name| option(name)?.map(|own| real(&own, name)).transpose();
        let (budget, unit, objective) = (number("budget")?, number("unit")?, option("objective")?);
        let (table, problem) = match &jobs {
            Jobs::Table(own) => (own.table.clone(), None),
            Jobs::Problem(own) => (own.0.table.clone(), Some(&own.0)),
        };
        let (policy, fair) =
            (Policy::parse(policy).map_err(raise)?, objective.as_ref().map(is_fair));
        let (fair, profile) = (fair.transpose()?, policy.profile());
        profile.check_aims(Features::OBJECTIVE.when(fair == Some(true))).map_err(raise)?;
        let given = JobTable::of(table.clone()).read(given)?;
        let mut settings = live::Settings {
            policy,
            seed,
            units: Units { budget: budget.or(problem.map(|own| own.budget)).unwrap_or(1.0), unit },
            fair: fair.unwrap_or(problem.is_some_and(|own| own.conditions().fair)),
            jobs: table,
            relayed: false,
        };
        let cutoffs = interruptible(py, |interrupt| {
            given.iter().try_for_each(|(setting, given)| settings.set(*setting, given))?;
            settings.in_shares()?;
            let known = problem.filter(|_| profile.knows_problem);
            let cutoffs = known.map(|problem| settings.needs(problem, interrupt)).transpose()?;
            settings.policy.check(&settings.setup(cutoffs.as_deref(), false)).map(|()| cutoffs)
        })?;
        Ok(Self { settings: settings.into(), cutoffs })
    }

    #[getter]
    fn jobs(&self) -> JobTable {
        JobTable::of(self.settings.jobs.clone())
    }

    #[getter]
    fn policy(&self) -> String {
        self.settings.policy.to_json()
    }

    #[getter]
    fn seed(&self) -> u64 {
        self.settings.seed
    }

    #[getter]
    fn budget(&self) -> f64 {
        self.settings.units.budget
    }

    #[getter]
    fn unit(&self) -> Option<f64> {
        self.settings.units.unit
    }

    #[getter]
    fn objective(&self) -> &'static str {
        if self.settings.fair { "fair" } else { "total" }
    }
}

/// What an assignment to the attribute `name` asks for.
pub fn change(name: &str, given: &Bound<PyAny>, index: &Bound<PyDict>) -> PyResult<Change> {
    if name == "budget" {
        return real(given, name).map(Change::Budget);
    }
    let fixed = |_| PyAttributeError::new_err(format!("the {name} cannot be changed"));
    let setting = Setting::named(name).map_err(fixed)?;
    let cells = (!given.is_none()).then(|| cells_of(setting, given, index)).transpose()?;
    Ok(Change::Jobs(setting, cells))
}
