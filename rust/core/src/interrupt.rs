//! A way for long work to be stopped.

use std::cmp::Ordering;

use crate::{Error, Result};

/// Asks the caller whether to stop, once for every few milliseconds of work.
pub struct Interrupt<'a> {
    should_stop: &'a mut dyn FnMut() -> bool,
    rows: usize,
}

impl<'a> Interrupt<'a> {
    const ROWS_BETWEEN_CHECKS: usize = 1 << 16;

    pub fn new(should_stop: &'a mut dyn FnMut() -> bool) -> Self {
        Self { should_stop, rows: 0 }
    }

    /// Does work that nothing will stop.
    pub fn never<T>(work: impl FnOnce(&mut Interrupt) -> T) -> T {
        work(&mut Interrupt::new(&mut || false))
    }

    /// Counts work on `rows` rows.
    #[inline]
    pub fn advance(&mut self, rows: usize) -> Result<()> {
        self.rows += rows;
        if self.rows >= Self::ROWS_BETWEEN_CHECKS {
            self.rows = 0;
            if (self.should_stop)() {
                return Err(Error::Interrupted);
            }
        }
        Ok(())
    }

    /// An unstable sort, in parts between which it can be stopped.
    pub fn sort<T>(&mut self, items: &mut [T], order: &impl Fn(&T, &T) -> Ordering) -> Result<()> {
        self.advance(items.len())?;
        if items.len() <= Self::ROWS_BETWEEN_CHECKS {
            items.sort_unstable_by(order);
        } else if !items.is_sorted_by(|a, b| order(a, b).is_le()) {
            let (lower, _, upper) = items.select_nth_unstable_by(items.len() / 2, order);
            self.sort(lower, order)?;
            self.sort(upper, order)?;
        }
        Ok(())
    }
}
