//! A job's fitted curve, and where it might be better than it looks.

use serde::{Deserialize, Serialize};

use super::gaussian::Gaussian;
use super::grid::{Grid, KNOTS, Values, square};
use super::noise::flush;

/// A cell narrower than this part of its amount is not halved.
const FINEST_CELL: f64 = 0.03;

#[derive(Clone, Serialize, Deserialize)]
pub struct Shape {
    pub grid: Grid,
    /// They never fall.
    pub rates: Values,
    /// The standard deviation of each rate's difference from that at the amount last held.
    pub spreads: Values,
    /// What a cliff between two amounts tried could add to each rate.
    pub cliffs: Values,
    /// The total precision of the samples taken near each knot once the job had warmed up.
    pub tried: Values,
}

/// The running maximum of a belief's mean, from 0 to 1.
pub fn rising(belief: &Gaussian) -> Values {
    let mut highest = 0.0;
    belief.mean.map(|mean| {
        highest = mean.max(highest).min(1.0);
        highest
    })
}

impl Shape {
    pub fn new(grid: Grid) -> Self {
        let zeros = [0.0; KNOTS];
        Self { grid, rates: [0.5; KNOTS], spreads: zeros, cliffs: zeros, tried: zeros }
    }

    pub fn rate(&self, amount: f64) -> f64 {
        self.grid.at(&self.rates, amount)
    }

    /// The variance of the rate at `amount`, were its cell to do all its rising at one point.
    pub fn coarseness(&self, amount: f64) -> f64 {
        let (cell, part) = self.grid.locate(amount);
        part * (1.0 - part) * square(self.rise(cell, cell + 1))
    }

    fn rise(&self, low: usize, high: usize) -> f64 {
        self.rates[high] - self.rates[low]
    }

    /// Takes up a new belief. `kept` is the weight that the old samples keep.
    pub fn update(&mut self, belief: &Gaussian, held: f64, scale: f64, kept: f64) {
        self.rates = rising(belief);
        let (cell, part) = self.grid.locate(held);
        let (_, variance, links) = belief.project([(cell, 1.0 - part), (cell + 1, part)]);
        self.spreads = std::array::from_fn(|knot| {
            (belief.covariance[knot][knot] + variance - 2.0 * links[knot]).max(0.0).sqrt().min(1.0)
        });
        self.tried = self.tried.map(|precision| flush(kept * precision));
        self.find_cliffs(scale);
    }

    /// A smooth belief spreads a rise over the whole gap between two amounts tried. Where the rise
    /// is unusually steep, this lifts the middle of the gap, so that the policy bisects it.
    fn find_cliffs(&mut self, scale: f64) {
        self.cliffs = [0.0; KNOTS];
        let (knots, mut low) = (&self.grid.0, 0);
        for high in (1..KNOTS).filter(|&knot| self.tried[knot] * square(scale) > 2.0) {
            let usual = scale * libm::log(knots[high] / knots[low]);
            let excess = (self.rise(low, high) - usual).max(0.0);
            for knot in low + 1..high {
                let part = (knots[knot] - knots[low]) / (knots[high] - knots[low]);
                let lift = 1.5 * excess * (part * (1.0 - part)).sqrt();
                self.cliffs[knot] = lift.min(self.rise(knot, high));
            }
            low = high;
        }
    }

    /// If a cell beside `held` is steep, a grid that halves it with the knot that is least needed.
    pub fn finer_grid(&self, held: f64, scale: f64) -> Option<Grid> {
        let (knots, (near, _)) = (&self.grid.0, self.grid.locate(held));
        let width = |low: usize, high: usize| 1.0 - knots[low] / knots[high];
        let (rise, cell) = (near.max(2) - 1..=near)
            .filter(|&cell| width(cell, cell + 1) > FINEST_CELL)
            .map(|cell| (self.rise(cell, cell + 1), cell))
            .max_by(|a, b| a.0.total_cmp(&b.0))?;
        let (need, grid) = self.moving_a_knot(0.5 * (knots[cell] + knots[cell + 1]), held, scale);
        (rise > need.max(0.5 * scale)).then_some(grid)
    }

    /// The grid whose least needed knot, away from `held`, has moved to `amount`; and that need.
    pub fn moving_a_knot(&self, amount: f64, held: f64, scale: f64) -> (f64, Grid) {
        let (mut knots, (near, _)) = (self.grid.0, self.grid.locate(held));
        let need = |knot: usize| {
            self.rise(knot - 1, knot + 1) + scale * (1.0 - knots[knot - 1] / knots[knot + 1])
        };
        let (need, spare) = (2..KNOTS - 1)
            .filter(|knot| knot.abs_diff(near) > 2)
            .map(|knot| (need(knot), knot))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .unwrap_or((f64::INFINITY, 1));
        knots[spare] = amount;
        knots.sort_by(f64::total_cmp);
        (need, Grid(knots))
    }

    pub fn regrid(&mut self, grid: Grid) {
        for values in [&mut self.rates, &mut self.spreads, &mut self.cliffs] {
            *values = grid.0.map(|knot| self.grid.at(values, knot));
        }
        for (knot, precision) in self.grid.0.into_iter().zip(std::mem::take(&mut self.tried)) {
            self.tried[grid.nearest(knot)] += precision;
        }
        self.grid = grid;
    }
}
