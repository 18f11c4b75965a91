//! Where each job of each run lies in a panel.

use crate::lanes::Lanes;

/// With one run, a vector holds several of its jobs. With more, it holds one job of each run.
#[derive(Clone, Copy)]
pub struct Shape {
    pub runs: usize,
    pub jobs: usize,
}

impl Shape {
    #[inline(always)]
    pub fn is_row(self) -> bool {
        self.runs == 1
    }

    pub fn vectors<V: Lanes>(self) -> usize {
        if self.is_row() { self.jobs.div_ceil(V::WIDTH) } else { self.jobs }
    }

    /// The job in a lane, which may be past the last.
    #[inline(always)]
    pub fn job<V: Lanes>(self, vector: usize, lane: usize) -> usize {
        if self.is_row() { vector * V::WIDTH + lane } else { vector }
    }

    /// The run in a lane. Spare lanes repeat the last.
    #[inline(always)]
    pub fn run(self, lane: usize) -> usize {
        lane.min(self.runs - 1)
    }

    /// The lanes that hold a run.
    pub fn lanes<V: Lanes>(self, run: usize) -> impl Iterator<Item = usize> {
        (0..V::WIDTH).filter(move |&lane| self.run(lane) == run)
    }

    /// Each job of a run with its vector and lane, and again for each spare lane that repeats it.
    pub fn places<V: Lanes>(self, run: usize) -> impl Iterator<Item = (usize, usize, usize)> {
        (self.lanes::<V>(run))
            .flat_map(move |lane| {
                (0..self.vectors::<V>()).map(move |own| (self.job::<V>(own, lane), own, lane))
            })
            .filter(move |own| own.0 < self.jobs)
    }

    /// The vector and the lane of a job in a run.
    #[inline(always)]
    pub fn place<V: Lanes>(self, run: usize, job: usize) -> (usize, usize) {
        if self.is_row() { (job / V::WIDTH, job % V::WIDTH) } else { (job, run) }
    }

    /// Lays out `value(run, job)` for each job, with 0 past the last.
    pub fn column<V: Lanes>(self, zero: V, value: &dyn Fn(usize, usize) -> f64) -> Vec<V> {
        let mut column = vec![zero; self.vectors::<V>()];
        for (vector, values) in column.iter_mut().enumerate() {
            for lane in (0..V::WIDTH).filter(|&lane| self.job::<V>(vector, lane) < self.jobs) {
                *values.lane_mut(lane) = value(self.run(lane), self.job::<V>(vector, lane));
            }
        }
        column
    }
}
