//! The greedy fill of one run, in time linear in the jobs.

use crate::lanes::{Lanes, MAX_WIDTH, Mask};

/// The least that a job may want if leftovers are spread: enough for `charge` not to lose it.
pub const LEAST_SPREAD: f64 = 1.0 / (1u64 << 44) as f64;

/// What an amount of at most 1 takes from the budget: the nearest multiple of 2^-52.
/// Sums of these are exact, so jobs that are funded in full need not be put in order.
#[inline(always)]
pub fn charge<V: Lanes>(amount: V) -> V {
    (amount + 1.0) - 1.0
}

/// The amount with its share of what was `left` after every job had what it wanted.
#[inline(always)]
pub fn spread<V: Lanes>(amount: V, left: V) -> V {
    // Where nothing is left this divides the amount itself by 1.
    V::select(left.positive(), charge(amount), amount) / (-left + 1.0)
}

/// The best split of `budget` among jobs with known cut-offs. Ties go by job order.
pub fn greedy(cutoffs: &[f64], budget: f64) -> Vec<f64> {
    let mut order: Vec<_> = cutoffs.iter().copied().zip(0..).collect();
    order.sort_unstable_by(by_rank);
    let (mut amounts, mut left) = (vec![0.0; cutoffs.len()], budget);
    for (cutoff, job) in order {
        amounts[job] = cutoff.min(left);
        left -= amounts[job];
    }
    amounts
}

pub(super) fn by_rank(a: &(f64, usize), b: &(f64, usize)) -> std::cmp::Ordering {
    a.0.total_cmp(&b.0).then(a.1.cmp(&b.1))
}

/// Few enough jobs to sort outright.
const FEW: usize = 24;

/// The ranks, wants and amounts of one run, in job order and padded to whole vectors.
///
/// Only the order near the margin, where the budget runs out, matters, and the margin moves
/// slowly. So one vector pass funds all jobs below a window around the last margin, and only
/// those inside it are ordered. The window affects the time taken, never the amounts.
#[derive(Default)]
pub struct Fill {
    pub ranks: Vec<f64>,
    pub wants: Vec<f64>,
    pub amounts: Vec<f64>,
    /// The rank of the job at which the budget ran out, or `f64::MAX` if some was left.
    pub margin: f64,
    jobs: usize,
    /// The window's half-width, relative to the margin.
    reach: f64,
    candidates: Vec<(f64, usize)>,
}

impl Fill {
    pub fn new(jobs: usize) -> Self {
        let mut fill = Self { margin: f64::MAX, reach: 0.01, ..Self::default() };
        fill.resize(jobs);
        fill
    }

    pub fn resize(&mut self, jobs: usize) {
        self.jobs = jobs;
        for column in [&mut self.ranks, &mut self.wants, &mut self.amounts] {
            column.truncate(jobs);
            column.resize(jobs.next_multiple_of(MAX_WIDTH), 0.0);
        }
    }

    pub fn jobs(&self) -> usize {
        self.jobs
    }

    /// Sets the amounts and the margin. `settle(job, left, coins)` is [`super::Rule::settle`].
    #[inline(always)]
    pub fn run<V: Lanes>(
        &mut self,
        zero: V,
        spreads: bool,
        coins: f64,
        settle: impl Fn(usize, f64, &mut f64) -> f64,
    ) {
        let padded = self.jobs.next_multiple_of(V::WIDTH);
        self.ranks[self.jobs..padded].fill(f64::MAX);
        self.wants[self.jobs..padded].fill(0.0);
        let mut open = self.jobs <= FEW || self.margin <= 0.0;
        let left = loop {
            let (low, high) = match (open, self.margin) {
                (true, _) => (f64::MIN, f64::MAX),
                (_, f64::MAX) => (f64::MAX, f64::MAX),
                (_, margin) => (margin / (1.0 + self.reach), margin * (1.0 + self.reach)),
            };
            let high = high.min(f64::MAX);
            let left = 1.0 - self.fund_below(zero, low, high, padded);
            if left > 0.0 {
                let (wants, amounts) = (&self.wants[..], &mut self.amounts[..]);
                let mut walk = Walk { wants, amounts, settle: &settle, left, coins, margin: 0.0 };
                walk.serve(&mut self.candidates);
                if walk.left == 0.0 || high == f64::MAX {
                    self.margin = if walk.left > 0.0 { f64::MAX } else { walk.margin };
                    break walk.left;
                }
            }
            open = self.margin == f64::MAX || self.reach >= 1.0;
            self.reach = (self.reach * 4.0).min(1.0);
        };
        if self.candidates.len() > FEW {
            self.reach = (self.reach * 0.95).max(1e-9);
        }
        if spreads && left > 0.0 {
            for amounts in self.amounts[..padded].chunks_exact_mut(V::WIDTH) {
                spread(zero.load(amounts), zero.splat(left)).store(amounts);
            }
        }
    }

    /// Funds the jobs ranked below `low`, lists those from there to below `high`, and gives the
    /// total charge.
    #[inline(always)]
    fn fund_below<V: Lanes>(&mut self, zero: V, low: f64, high: f64, padded: usize) -> f64 {
        self.candidates.clear();
        let mut total = zero;
        let vectors = (self.ranks[..padded].chunks_exact(V::WIDTH))
            .zip(self.wants.chunks_exact(V::WIDTH).zip(self.amounts.chunks_exact_mut(V::WIDTH)));
        for (vector, (ranks, (wants, amounts))) in vectors.enumerate() {
            let rank = zero.load(ranks);
            let below = rank.lt(zero.splat(low));
            let amount = zero.load(wants).only(below);
            amount.store(amounts);
            total = total + charge(amount);
            let mut inside = (!below & rank.lt(zero.splat(high))).bits();
            while inside != 0 {
                let lane = inside.trailing_zeros() as usize;
                self.candidates.push((ranks[lane], vector * V::WIDTH + lane));
                inside &= inside - 1;
            }
        }
        total.sum()
    }
}

struct Walk<'a, F> {
    wants: &'a [f64],
    amounts: &'a mut [f64],
    settle: &'a F,
    left: f64,
    coins: f64,
    margin: f64,
}

impl<F: Fn(usize, f64, &mut f64) -> f64> Walk<'_, F> {
    /// Serves jobs as if in order of rank, halving the list until the margin is found.
    fn serve(&mut self, jobs: &mut [(f64, usize)]) {
        if self.left == 0.0 {
            return;
        }
        if jobs.len() <= FEW || jobs.is_sorted_by(|a, b| a <= b) {
            jobs.sort_unstable_by(by_rank);
            for &(rank, job) in &*jobs {
                self.amounts[job] = (self.settle)(job, self.left, &mut self.coins);
                self.left -= charge(self.amounts[job]);
                if self.left == 0.0 {
                    self.margin = rank;
                    break;
                }
            }
            return;
        }
        let total: f64 = jobs.iter().map(|&(_, job)| charge(self.wants[job])).sum();
        if total < self.left {
            self.left -= total;
            jobs.iter().for_each(|&(_, job)| self.amounts[job] = self.wants[job]);
            return;
        }
        let middle = jobs.len() / 2;
        jobs.select_nth_unstable_by(middle, by_rank);
        let (first, second) = jobs.split_at_mut(middle);
        self.serve(first);
        self.serve(second);
    }
}
