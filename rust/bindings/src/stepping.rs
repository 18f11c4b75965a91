//! Plays a learner that is written in Python, in a world.

use pyo3::prelude::*;
use pyo3::types::IntoPyDict;

use crate::error::{InputError, InputTypeError};
use crate::world::{Any, World};

/// As `stepping.methods_of` gives them. `limit` and `turns` are there only if jobs take turns.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Methods<'py> {
    allocate: Option<Any<'py>>,
    observe: Option<Any<'py>>,
    limit: Option<Any<'py>>,
    turns: Option<Any<'py>>,
}

/// The learner may look at the world, which is therefore never borrowed during a call.
pub struct Stepping<'a, 'py> {
    pub world: &'a Bound<'py, World>,
    pub methods: Methods<'py>,
    /// Names the learner in an error.
    pub whose: &'a str,
}

impl<'py> Stepping<'_, 'py> {
    pub fn step(&self) -> PyResult<()> {
        let (py, world, whose) = (self.world.py(), self.world, self.whose);
        let (before, jobs) = (world.borrow().steps(), world.borrow().jobs());
        let (observe, successes) = match &self.methods {
            Methods { limit: Some(limit), observe: Some(observe), .. } => {
                for job in 0..jobs {
                    let left = world.borrow().left(py)?;
                    self.take_turn(&limit.call1((job, left))?)?;
                }
                (observe, world.borrow().heard(py, "successes")?)
            }
            Methods { limit: None, turns: Some(turns), .. } => {
                if world.borrow().is_late {
                    let fault = "turns() hears of outcomes at once, so takes no delay";
                    return Err(InputError::new_err(format!("{whose}: {fault}")));
                }
                for turn in turns.call0()?.try_iter()?.take(jobs + 1) {
                    let turn = turn?;
                    let (finished, used) = self.take_turn(&turn.getattr("amount")?)?;
                    let used = [("used", used)].into_py_dict(py)?;
                    turn.call_method("report", (finished,), Some(&used))?;
                }
                if (world.borrow().steps(), world.borrow().turn()) == (before + 1, 0) {
                    return Ok(());
                }
                let fault = format!("{whose}: give one limit for each of the {jobs} jobs");
                return Err(InputError::new_err(fault));
            }
            Methods { allocate: Some(allocate), observe: Some(observe), .. } => {
                let amounts = allocate.call0()?;
                let played = world.borrow_mut().step(&amounts);
                (observe, played.map_err(|error| self.located(error))?)
            }
            _ => {
                let fault = "start must return an object with allocate and observe";
                return Err(InputTypeError::new_err(format!("{whose}: {fault}")));
            }
        };
        successes.map_or(Ok(()), |successes| observe.call1((successes,)).map(drop))
    }

    fn take_turn(&self, limit: &Any<'py>) -> PyResult<(Any<'py>, Any<'py>)> {
        let played = self.world.borrow_mut().take_turn(limit);
        played.map_err(|error| self.located(error))
    }

    fn located(&self, error: PyErr) -> PyErr {
        let (py, step) = (self.world.py(), self.world.borrow().steps() + 1);
        if !(error.is_instance_of::<InputError>(py) || error.is_instance_of::<InputTypeError>(py)) {
            return error;
        }
        let message = format!("{}, step {step}: {}", self.whose, error.value(py));
        PyErr::from_type(error.get_type(py), message)
    }
}
