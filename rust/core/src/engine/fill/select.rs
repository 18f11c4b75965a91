//! Finds where a budget runs out among some jobs, without putting them in order.

use crate::lanes::Lanes;

/// Weighted quickselect, with room for its work.
#[derive(Default)]
pub struct Selection {
    /// The ranks that may still be the margin, with their charges.
    open: Vec<(f64, f64)>,
    above: Vec<(f64, f64)>,
}

impl Selection {
    /// Takes the rank and the charge of each job. Gives the highest rank at which some of
    /// a positive `budget` is left, and how much.
    #[inline(always)]
    pub fn margin(&mut self, jobs: impl Iterator<Item = (f64, f64)>, budget: f64) -> (f64, f64) {
        self.open.clear();
        self.open.extend(jobs);
        self.above.resize(self.open.len().max(self.above.len()), (0.0, 0.0));
        let (mut open, mut spare) = (&mut self.open[..], &mut self.above[..]);
        let (mut found, mut left, mut picks) = ((f64::NEG_INFINITY, budget), budget, 0u32);
        while !open.is_empty() {
            // A Weyl sequence, so that no order of the jobs that a user would bring is slow.
            let [a, b, c] = [(); 3].map(|()| {
                picks = picks.wrapping_add(0x9e37_79b9);
                open[((u64::from(picks) * open.len() as u64) >> 32) as usize].0
            });
            let pivot = Lanes::max(Lanes::min(a, b), Lanes::min(Lanes::max(a, b), c));
            // Which side a job falls on is a toss-up, so it is written to both and counted on one.
            let (mut below, mut above, mut before, mut through) = (0, 0, 0.0, 0.0);
            for at in 0..open.len() {
                let (rank, charge) = open[at];
                (open[below], spare[above]) = ((rank, charge), (rank, charge));
                below += usize::from(rank < pivot);
                above += usize::from(rank > pivot);
                before += charge.only(rank < pivot);
                through += charge.only(rank <= pivot);
            }
            if before >= left {
                open = &mut open[..below];
                continue;
            }
            (found, left) = ((pivot, left - before), left - through);
            if left <= 0.0 {
                break;
            }
            (open, spare) = (&mut spare[..above], open);
        }
        found
    }
}
