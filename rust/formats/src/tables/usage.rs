//! What the rows of a log used, beside the amounts that they had.

use super::numbers::{Numbers, Remark};
use super::outcomes::Ending;
use super::typed::largest;
use super::units::Dimension;

/// Slurm reports memory only for the steps of a job, so the job takes the greatest of theirs.
/// `steps` are rows, in order.
pub fn take_from_steps(used: &mut [f64], steps: impl Iterator<Item = usize>) {
    let (mut job, mut last_step) = (0, None);
    for step in steps.filter(|&step| step > 0) {
        if last_step.replace(step) != Some(step - 1) {
            job = step - 1;
        }
        used[job] = used[job].max(used[step]);
    }
}

/// The rows whose outcome says that they ran out of what the amounts measure.
fn exhausted(outcomes: &Numbers, kind: Option<Dimension>) -> impl Iterator<Item = usize> {
    let is_memory = matches!(kind, Some(Dimension::Size | Dimension::Multiple));
    outcomes.rows_with(Remark::Ended(if is_memory {
        Ending::OutOfMemory
    } else {
        Ending::TimedOut
    }))
}

/// A job that was killed for its memory had used all of it, whatever the last sample showed.
pub fn raise_exhausted(
    used: &mut [f64],
    amounts: &[f64],
    outcomes: &Numbers,
    kind: Option<Dimension>,
) {
    if matches!(kind, Some(Dimension::Size | Dimension::Multiple | Dimension::Time)) {
        exhausted(outcomes, kind).for_each(|row| used[row] = used[row].max(amounts[row]));
    }
}

/// The amounts of a log that has only what was used. A run that was stopped had just that, and the
/// others are taken to have had the most that any used. Where no outcome names a time-out, every
/// failure counts as one.
pub fn implied_amounts(used: &[f64], outcomes: &Numbers, kind: Option<Dimension>) -> Vec<f64> {
    let mut amounts = vec![largest(used.iter().copied()); used.len()];
    let mut stop = |row: usize| amounts[row] = amounts[row].min(used[row]);
    match exhausted(outcomes, kind).next() {
        Some(_) => exhausted(outcomes, kind).for_each(stop),
        None => (0..used.len()).filter(|&row| outcomes.values[row] == 0.0).for_each(&mut stop),
    }
    amounts
}

/// The first of the rows that used far more than they had, if so many did that the two columns
/// can hardly be in one unit.
pub fn first_far_over(used: &[f64], amounts: &[f64]) -> Option<usize> {
    /// No limit is enforced this loosely.
    const FAR_OVER: f64 = 2.0;
    const MANY: f64 = 0.1;
    let mut over = (0..used.len()).filter(|&row| used[row] > FAR_OVER * amounts[row]);
    over.next().filter(|_| (1 + over.count()) as f64 > MANY * used.len() as f64)
}
