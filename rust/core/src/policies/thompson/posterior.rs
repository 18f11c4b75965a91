//! The posterior of one cut-off ν.
//!
//! The log density of ln ν is concave, and is kept as an [outline](super::outline). Redrawing that
//! takes microseconds, so a single outcome that barely bends it only multiplies a factor at each
//! knot. A draw comes from the outline, and is rejected as often as the factors demand.

use std::array::from_fn;
use std::f64::consts::LN_2;

use super::outline::{Knot, redraw};
use super::table::Table;
use crate::lanes::{Lanes, ln};
use crate::learner::Sample;
use crate::model::{Chance, Cutoff};

/// Between these, the prior of ln ν has the density 1 / (1 + ν): uniform in ln ν for jobs that the
/// budget can satisfy, and in the success rate for the others. Were it uniform in ln ν there too,
/// a few early failures would starve a good job for thousands of steps.
pub const BOTTOM: f64 = -40.0 * LN_2;
const TOP: f64 = 20.0 * LN_2;
/// The most mass outside each bound.
pub const TAIL: f64 = 1e-6;
/// Stands for a chance of 0, whose logarithm is not finite.
const LEAST_CHANCE: f64 = 1e-16;
/// Keeps the factors clear of subnormal numbers, which are slow.
const LEAST_FACTOR: f64 = 1e-200;
/// An outcome may go into the factors if it bends the log density over no less than the
/// posterior's width divided by this.
const GENTLE: f64 = 0.5;
/// The outline is redrawn before a draw in its middle is accepted less often than this.
const LEAST_ACCEPTANCE: f64 = 0.1;
/// It is also redrawn once about this many draws were rejected, as they take as long as that does.
const MOST_WASTE: f64 = 200.0;
/// The mass on each side of the middle.
const FRINGE: f64 = 0.05;
/// Successes wait, to be multiplied in together, while they could tilt the log density of the
/// middle by no more than this. Draws are then off by under 0.005 in their distribution function.
const MOST_TILT: f64 = 0.02;
/// Longer queues would save no more time.
const MOST_WAITING: usize = 32;
/// The knots that go through the arithmetic together, so that the compiler can use vectors.
const STRANDS: usize = 8;

#[derive(Clone)]
pub struct Posterior {
    /// The largest amount that failed. The density is 0 below it.
    pub(super) failed: f64,
    pub(super) succeeded: bool,
    pub(super) knots: Vec<Knot>,
    /// The cut-offs beyond which the tails lie.
    pub(crate) edges: [f64; 2],
    /// The amounts of the successes that are in neither the outline nor the factors.
    pub(super) waiting: Vec<f64>,
    /// How many may wait.
    patience: usize,
    /// The likelihood at each knot of the outcomes that the outline lacks, padded to whole strands.
    factors: Vec<f64>,
    largest_factor: f64,
    /// A measure of the draws rejected since the outline was drawn, with one draw an outcome.
    pub(super) waste: f64,
    /// 1 / ν at each knot, padded likewise.
    inverses: Vec<f64>,
    table: Table,
    /// The knots that enclose all but the fringes.
    middle: [usize; 2],
}

impl Posterior {
    /// The prior, given that the amount `failed` is below the cut-off.
    pub fn above(failed: f64) -> Self {
        Self::new(failed, false, prior(failed))
    }

    /// The highest of the `knots` must be at 0.
    pub(crate) fn new(failed: f64, succeeded: bool, knots: Vec<Knot>) -> Self {
        let (table, padded) = (Table::new(&knots), knots.len().next_multiple_of(STRANDS));
        let enclosing = |tail: f64| [table.cell(tail), table.cell(1.0 - tail) + 1];
        let middle = enclosing(FRINGE);
        // The factors raise no share of the mass by more than this divides it.
        let edges = enclosing(TAIL * LEAST_ACCEPTANCE * (1.0 - 2.0 * FRINGE));
        let patience = MOST_TILT / (knots[middle[1]].place - knots[middle[0]].place);
        Self {
            failed,
            succeeded,
            edges: edges
                .map(|knot| if knots[knot].place > BOTTOM { table.cutoff(knot) } else { 0.0 }),
            waiting: Vec::new(),
            patience: MOST_WAITING.min(patience as usize),
            factors: vec![1.0; padded],
            largest_factor: 1.0,
            waste: 0.0,
            inverses: (0..padded).map(|at| 1.0 / table.cutoff(at.min(knots.len() - 1))).collect(),
            knots,
            table,
            middle,
        }
    }

    pub(super) fn factors(&self) -> &[f64] {
        &self.factors[..self.knots.len()]
    }

    /// Takes up one factor a knot, unless outcomes could not have left them so.
    pub(super) fn with_factors(mut self, factors: &[f64]) -> Option<Self> {
        let valid = factors.iter().all(|factor| (LEAST_FACTOR..=1.0).contains(factor));
        let &last = factors.last().filter(|_| valid && factors.len() == self.knots.len())?;
        self.factors.fill(last);
        self.factors[..factors.len()].copy_from_slice(factors);
        self.largest_factor = factors.iter().copied().fold(0.0, f64::max);
        // A likelihood has one peak, so it has no dip in the middle. With one, a draw might not end.
        let middle = &factors[self.middle[0]..=self.middle[1]];
        let least = 0.5 * LEAST_ACCEPTANCE * self.largest_factor;
        middle.iter().all(|&factor| factor >= least).then_some(self)
    }

    /// Learns from a sample with an amount and trials above 0.
    #[inline(always)]
    pub fn observe(&mut self, sample: Sample) {
        let Sample { amount, successes, trials, .. } = sample;
        self.succeeded |= successes > 0.0;
        if successes == 1.0 && trials == 1.0 && self.waiting.len() < self.patience {
            self.waiting.push(amount);
        } else {
            amount.enter(
                #[inline(always)]
                || self.learn(amount, successes, trials),
            );
        }
    }

    #[inline(always)]
    fn learn(&mut self, amount: f64, successes: f64, trials: f64) {
        let won = successes == trials;
        self.failed = Lanes::max(self.failed, amount.only(!won));
        if won && amount >= self.table.cutoff(self.knots.len() - 1) {
            return;
        }
        if trials != 1.0 || !(won || successes == 0.0) || !self.is_gentle(amount, won) {
            return self.absorb(Sample::new(amount, successes, trials));
        }
        let outcomes = f64::from(self.waiting.len() as u32) + 1.0;
        self.multiply(amount, won);
        let least = Lanes::min(self.factors[self.middle[0]], self.factors[self.middle[1]]);
        let acceptance = least / self.largest_factor;
        self.waste += outcomes * (1.0 / acceptance - 1.0);
        if acceptance < LEAST_ACCEPTANCE || self.waste > MOST_WASTE || least < 1e50 * LEAST_FACTOR {
            self.absorb(Sample::new(amount, 0.0, 0.0));
        }
    }

    /// Whether the knots are close enough to show the likelihood of a single outcome.
    #[inline(always)]
    fn is_gentle(&self, amount: f64, won: bool) -> bool {
        let (chance, width) =
            (Cutoff { inverse: self.inverses[0] }.chance(amount), self.table.width);
        if !won {
            // The curvature of ln(1 - chance) is chance / (1 - chance)².
            let room = GENTLE * (1.0 - chance);
            return width * width * chance < room * room;
        }
        // A success has one corner, at the amount.
        width < 0.5 * GENTLE || {
            let above = self.inverses.partition_point(|&inverse| amount * inverse > 1.0);
            let above = above.min(self.knots.len() - 1);
            above == 0 || self.knots[above].place - self.knots[above - 1].place < 0.1 * GENTLE
        }
    }

    /// Multiplies the factors by the likelihood of one outcome, and of the waiting successes.
    #[inline(always)]
    fn multiply(&mut self, amount: f64, won: bool) {
        let (factors, inverses) = (self.factors.as_chunks_mut().0, self.inverses.as_chunks().0);
        let (base, sign, waiting) =
            (f64::from(!won), if won { 1.0 } else { -1.0 }, &self.waiting[..]);
        let mut largest = [0.0; STRANDS];
        for (factors, &inverses) in factors.iter_mut().zip(inverses) {
            let jobs = <[f64; STRANDS]>::map(inverses, |inverse| Cutoff { inverse });
            let mut product: [f64; STRANDS] = *factors;
            product = from_fn(|at| product[at] * (base + sign * jobs[at].chance(amount)));
            for &amount in waiting {
                product = from_fn(|at| product[at] * jobs[at].chance(amount));
            }
            *factors = product.map(|factor| factor.at_least(LEAST_FACTOR));
            largest = from_fn(|at| Lanes::max(largest[at], factors[at]));
        }
        self.largest_factor = largest.into_iter().fold(0.0, Lanes::max);
        self.waiting.clear();
    }

    /// Redraws the outline with all that it lacks, and the sample, in it.
    #[cold]
    fn absorb(&mut self, sample: Sample) {
        let (failed, succeeded) = (self.failed, self.succeeded);
        let knots = times_likelihood(self.take_knots(), sample);
        // The cut-off lies in a tail that was cut off, so it has moved: what came before is void.
        let knots = knots.filter(|knots| !is_cornered(knots, failed)).unwrap_or_else(|| {
            times_likelihood(prior(failed), sample).unwrap_or_else(|| prior(failed))
        });
        *self = Self::new(failed, succeeded, knots);
    }

    /// The knots of the posterior as it is now. The caller must replace `self`.
    fn take_knots(&mut self) -> Vec<Knot> {
        0.0.enter(
            #[inline(always)]
            || {
                if let Some(amount) = self.waiting.pop() {
                    self.multiply(amount, true);
                }
                for (knot, &factor) in self.knots.iter_mut().zip(&self.factors) {
                    knot.log += ln(factor);
                }
            },
        );
        std::mem::take(&mut self.knots)
    }

    /// A cut-off drawn from the posterior, given a source of random words.
    #[inline(always)]
    pub fn draw(&self, mut random: impl FnMut() -> u64) -> f64 {
        loop {
            // The table hardly heeds a word's last bits, so they serve as the coin.
            let word = random();
            let ((cell, cutoff), coin) = (self.table.quantile(word), f64::from(word as u16) + 0.5);
            if coin * self.largest_factor <= (self.factors[cell] + self.factors[cell + 1]) * 32768.0
            {
                return cutoff;
            }
        }
    }

    /// An interval that leaves at most `TAIL` of the posterior on each side.
    pub fn interval(&self) -> (f64, f64) {
        // Until a failure the density peaks at the prior's lower end, which stands for 0.
        let lower = if self.failed > 0.0 { self.edges[0].max(self.failed) } else { 0.0 };
        (lower, if self.succeeded { self.edges[1].max(lower) } else { f64::INFINITY })
    }

    pub fn rescale(&mut self, factor: f64) {
        let (shift, mut knots) = (libm::log(factor), self.take_knots());
        knots.iter_mut().for_each(|knot| knot.place += shift);
        // Rounding can bring two knots together.
        knots.dedup_by(|next, knot| next.place <= knot.place);
        let (failed, edges) = (self.failed * factor, self.edges.map(|edge| edge * factor));
        if knots.len() == 1 {
            *self = Self::above(failed);
            return;
        }
        *self = Self::new(failed, self.succeeded, redraw(&knots, |_| 0.0));
        // Nothing was learnt, so the bounds stay. They have no room left for new factors, so the
        // first of those redraws the outline.
        (self.edges, self.waste) = (edges, MOST_WASTE);
    }
}

fn prior(failed: f64) -> Vec<Knot> {
    let low = libm::log(failed).max(BOTTOM);
    let ends = [low, TOP.max(low + 1.0)].map(|place| Knot { place, log: 0.0 });
    redraw(&ends, |place| -libm::log1p(libm::exp(place)))
}

/// The outline after a sample, unless it holds no cut-off that could have given the sample.
fn times_likelihood(mut knots: Vec<Knot>, sample: Sample) -> Option<Vec<Knot>> {
    let (corner, failures) = (libm::log(sample.amount), sample.trials - sample.successes);
    if failures > 0.0 && corner > knots[0].place {
        let above = knots.iter().position(|knot| knot.place > corner)?;
        knots[above - 1] = knots[above - 1].toward(knots[above], corner);
        knots.drain(..above - 1);
    }
    Some(redraw(&knots, |place| {
        // `Cutoff::chance`, in logarithms: many trials would magnify the rounding of 1 - chance.
        let log_chance = (corner - place).at_most(0.0);
        let of_failures = match failures {
            0.0 => 0.0,
            _ => failures * libm::log((-libm::expm1(log_chance)).at_least(LEAST_CHANCE)),
        };
        sample.successes * log_chance + of_failures
    }))
}

/// Whether the mass piles up against an end that neither the prior nor a failure has set.
fn is_cornered(knots: &[Knot], failed: f64) -> bool {
    let (first, last) = (knots[0], knots[knots.len() - 1]);
    // Half the prior's range, as a change of budget moves its ends.
    (last.log == 0.0 && last.place < 0.5 * TOP)
        || (first.log == 0.0 && first.place > libm::log(failed).max(0.5 * BOTTOM) + 1e-9)
}
