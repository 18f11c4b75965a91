//! Reads the arguments of `observe`, and loads. Plain arrays, lists and dicts are read here, as a call into
//! Python would cost more than the step; all else goes through `labels.by_job`.

use allotment_core::live::Outcomes;
use allotment_core::model::Argument;
use numpy::{
    Element, PyArray1, PyArrayDescr, PyArrayDescrMethods, PyArrayMethods, PyReadonlyArrayDyn,
    PyUntypedArray, PyUntypedArrayMethods, dtype,
};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};

use crate::error::InputError;
use crate::input::util;

/// An argument that may be left out.
pub type Given<'a, 'py> = Option<&'a Bound<'py, PyAny>>;
type Cells = Vec<Option<f64>>;

/// `others` are the trials, the amounts, the load and what was used.
pub fn outcomes(
    successes: &Bound<PyAny>,
    others: [Given; 4],
    index: &Bound<PyDict>,
) -> PyResult<Outcomes> {
    let outcomes =
        read(successes, others, |given, what, is_load| by_job(given, what, is_load, index))?;
    if outcomes.unanswered().next().is_some() {
        refuse_left_out(successes, &outcomes, index)?;
    }
    Ok(outcomes)
}

/// A job that ran may lack an outcome only by a null, as a Counter leaves out a count of 0.
fn refuse_left_out(
    successes: &Bound<PyAny>,
    outcomes: &Outcomes,
    index: &Bound<PyDict>,
) -> PyResult<()> {
    let counter = index.py().import("collections")?.getattr("Counter")?;
    let has_rows = successes.is_instance_of::<PyList>() || successes.is_instance_of::<PyTuple>();
    let rows = if has_rows { successes.extract()? } else { vec![successes.clone()] };
    let is_counted = rows.iter().any(|row| row.is_instance(&counter).unwrap_or(false));
    let mut places = outcomes.unanswered().filter(|&(_, ran)| ran || is_counted).peekable();
    if places.peek().is_none() {
        return Ok(());
    }
    let filled = in_python(successes, "successes", false, index, Some(0.0))?.cells;
    let Some((at, _)) = places.find(|&(at, _)| filled[at].is_some()) else { return Ok(()) };
    let name = index.keys().get_item(at % index.len())?;
    let fix = "give it 0 if it never succeeded, or None if its outcome is not known";
    let reason = format!("job {name:?} seems to have run, but is left out of successes: {fix}");
    Err(InputError::new_err((reason, name.unbind())))
}

/// As [`outcomes`], if all are plain. It is inlined, as copying the result shows in a small step.
#[inline(always)]
pub fn plain_outcomes(
    successes: &Bound<PyAny>,
    others: [Given; 4],
    index: &Bound<PyDict>,
) -> Option<Outcomes> {
    let outcomes =
        read(successes, others, |given, _, _| plain_argument(given, index).ok_or(())).ok()?;
    if successes.is_exact_instance_of::<PyDict>() && outcomes.unanswered().any(|(_, ran)| ran) {
        return None;
    }
    Some(outcomes)
}

#[inline(always)]
fn read<E>(
    successes: &Bound<PyAny>,
    [trials, amounts, load, used]: [Given; 4],
    one: impl Fn(&Bound<PyAny>, &str, bool) -> Result<Argument, E>,
) -> Result<Outcomes, E> {
    let optional = |given: Given, what| given.map(|given| one(given, what, false)).transpose();
    Ok(Outcomes {
        successes: one(successes, "successes", false)?,
        trials: optional(trials, "trials")?,
        amounts: optional(amounts, "amounts")?,
        load: load.map(|load| one(load, "load", true)).transpose()?,
        used: optional(used, "used")?,
    })
}

pub fn load(given: &Bound<PyAny>, index: &Bound<PyDict>) -> PyResult<Argument> {
    by_job(given, "load", true, index)
}

pub fn argument(given: &Bound<PyAny>, what: &str, index: &Bound<PyDict>) -> PyResult<Argument> {
    by_job(given, what, false, index)
}

fn by_job(
    given: &Bound<PyAny>,
    what: &str,
    is_load: bool,
    index: &Bound<PyDict>,
) -> PyResult<Argument> {
    plain_argument(given, index).map_or_else(|| in_python(given, what, is_load, index, None), Ok)
}

/// `left_out` stands for a job that no label names.
fn in_python(
    given: &Bound<PyAny>,
    what: &str,
    is_load: bool,
    index: &Bound<PyDict>,
    left_out: Option<f64>,
) -> PyResult<Argument> {
    let (numbers, present): (PyReadonlyArrayDyn<f64>, Option<PyReadonlyArrayDyn<bool>>) =
        util(given.py(), "labels")?
            .call_method1("by_job", (given, what, index, left_out, is_load))?
            .extract()?;
    let mut cells: Cells = numbers.as_slice()?.iter().copied().map(Some).collect();
    if let Some(present) = present {
        let missing = cells.iter_mut().zip(present.as_array()).filter(|(_, present)| !**present);
        missing.for_each(|(cell, _)| *cell = None);
    }
    Ok(Argument { shape: numbers.shape().to_vec(), cells })
}

/// Runs no Python code. `None` for whatever is not plain, or is wrong: `by_job` has the messages.
fn plain_argument(given: &Bound<PyAny>, index: &Bound<PyDict>) -> Option<Argument> {
    match plain_row(given, index) {
        Some(cells) => Some(Argument { shape: vec![cells.len()], cells }),
        None => plain_cell(given).map(|cell| Argument { shape: Vec::new(), cells: vec![cell] }),
    }
}

fn plain_row(given: &Bound<PyAny>, index: &Bound<PyDict>) -> Option<Cells> {
    if given.is_instance_of::<PyUntypedArray>() {
        return array(given, |flag: bool| f64::from(flag))
            .or_else(|| array(given, |number: f64| number))
            .or_else(|| array(given, |count: i64| count as f64));
    }
    if let Ok(list) = given.cast_exact::<PyList>() {
        return list.iter().map(|item| plain_cell(&item)).collect();
    }
    let mut cells = vec![None; index.len()];
    for (name, item) in given.cast_exact::<PyDict>().ok()? {
        // A subclass, such as an enum, may work out its hash in Python.
        let name = name.cast_exact::<PyString>().ok()?;
        let job: usize = index.get_item(name).ok()??.extract().ok()?;
        *cells.get_mut(job)? = plain_cell(&item)?;
    }
    Some(cells)
}

/// A subclass, such as a masked array, is not plain.
fn array<T: Element>(given: &Bound<PyAny>, number: impl Fn(T) -> f64) -> Option<Cells> {
    let items = given.cast_exact::<PyArray1<T>>().ok()?.to_vec().ok()?;
    Some(items.into_iter().map(|item| Some(number(item))).collect())
}

fn plain_cell(item: &Bound<PyAny>) -> Option<Option<f64>> {
    let is = |dtype: Bound<PyArrayDescr>| item.get_type().is(dtype.typeobj());
    let py = item.py();
    let is_number = || item.is_exact_instance_of::<PyInt>() || item.is_instance_of::<PyFloat>();
    if item.is_none() {
        Some(None)
    } else if item.is_instance_of::<PyBool>() || (!is_number() && is(dtype::<bool>(py))) {
        item.is_truthy().ok().map(|flag| Some(f64::from(flag)))
    } else if is_number() || is(dtype::<i64>(py)) {
        item.extract().ok().map(Some)
    } else {
        None
    }
}
