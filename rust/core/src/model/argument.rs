//! Numbers that the user gives by job.

use crate::{Result, ensure};

/// One argument: a number, one for each job, or a row of those for each step or run.
pub struct Argument {
    pub shape: Vec<usize>,
    /// Row after row, with `None` for what is missing.
    pub cells: Vec<Option<f64>>,
}

impl Argument {
    /// One number, or one row, stands for all.
    #[inline]
    pub fn cell(&self, index: usize) -> Option<f64> {
        self.cells.get(index).copied().unwrap_or_else(|| self.cells[index % self.cells.len()])
    }

    /// Refuses all but one number, or one row for `jobs`.
    pub fn check_row(&self, what: &str, jobs: usize) -> Result<()> {
        ensure!(
            self.shape.is_empty() || self.shape == [jobs],
            "{what} has shape {}: give {jobs} values, one for each job",
            shape_text(&self.shape)
        );
        Ok(())
    }

    /// A cell for each of `jobs`, from one number or one row.
    pub fn row(self, what: &str, jobs: usize) -> Result<Vec<Option<f64>>> {
        self.check_row(what, jobs)?;
        Ok(if self.shape.is_empty() { vec![self.cells[0]; jobs] } else { self.cells })
    }
}

/// As NumPy writes it.
pub fn shape_text(shape: &[usize]) -> String {
    let sizes: Vec<_> = shape.iter().map(usize::to_string).collect();
    format!("({}{})", sizes.join(", "), if sizes.len() == 1 { "," } else { "" })
}
