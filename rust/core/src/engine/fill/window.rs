//! The greedy fill of one run, in time linear in the jobs.

use super::select::Selection;
use super::{Balance, Manner, by_rank, charge, price, prices, spread, toss, under_load};
use crate::lanes::{Lanes, MAX_WIDTH, Mask};
use crate::learner::Constraints;

/// Few enough jobs to sort outright.
const FEW: usize = 24;
/// A side of the window that misses the margin grows by the one factor, and both shrink by the
/// other while the window holds many jobs. So each side misses in about one step of 20.
const WIDENING: f64 = 3.0;
const NARROWING: f64 = 0.95;
const MANY_CANDIDATES: usize = 8;

/// The ranks, wants and amounts of one run, in job order and padded to whole vectors.
///
/// Only the order near the margin, where the budget runs out, matters, and the margin moves
/// slowly. So one vector pass funds all jobs below a window around the last margin, and only
/// those inside it are ordered. The window affects the time taken, never the amounts.
#[derive(Default)]
pub struct Fill {
    pub ranks: Vec<f64>,
    /// What the ranks are multiplied by. See [`Self::set_prices`].
    pub prices: Vec<f64>,
    pub wants: Vec<f64>,
    pub fallbacks: Vec<f64>,
    pub amounts: Vec<f64>,
    /// The rank of the job at which the budget ran out, or `f64::MAX` if some was left.
    pub margin: f64,
    jobs: usize,
    /// How far the window reaches below and above the margin, relative to it.
    reach: [f64; 2],
    candidates: Vec<(f64, usize)>,
    selection: Selection,
    /// Holds the wants and fallbacks at a load of 1 during a fill under load.
    unloaded: [Vec<f64>; 2],
}

impl Fill {
    pub fn new(jobs: usize) -> Self {
        let mut fill = Self { margin: f64::MAX, reach: [0.01; 2], ..Self::default() };
        fill.resize(jobs);
        fill
    }

    pub fn resize(&mut self, jobs: usize) {
        self.jobs = jobs;
        self.candidates.clear();
        self.candidates.extend((0..jobs.min(FEW)).map(|job| (0.0, job)));
        for column in [&mut self.ranks, &mut self.wants, &mut self.fallbacks, &mut self.amounts] {
            column.truncate(jobs);
            column.resize(jobs.next_multiple_of(MAX_WIDTH), 0.0);
        }
        self.prices.truncate(jobs);
        self.prices.resize(self.ranks.len(), 1.0);
    }

    /// From now on a job's place in the order goes by its rank over its value and reference load.
    #[inline]
    pub fn set_prices(&mut self, constraints: &Constraints) {
        let own = &mut self.prices[..self.jobs];
        if !constraints.references.is_empty() {
            // Jobs that share one reference get just the prices of their values.
            let reference = |job| constraints.reference(job).unwrap_or(1.0);
            let first = reference(0);
            for (job, worth) in own.iter_mut().enumerate() {
                *worth = constraints.value(job) * (reference(job) / first);
            }
            let greatest = own.iter().copied().fold(0.0, f64::max);
            own.iter_mut().for_each(|worth| *worth = price(*worth, greatest));
        } else if constraints.values.is_empty() {
            own.fill(1.0);
        } else {
            own.iter_mut().zip(prices(constraints.values)).for_each(|(old, new)| *old = new);
        }
    }

    /// [`Self::run`] for a learner, which must heed all of its constraints, values included.
    #[inline(always)]
    pub fn run_within(&mut self, constraints: &Constraints, manner: Manner, coins: Option<f64>) {
        self.set_prices(constraints);
        if constraints.is_free() {
            self.run(0.0, manner.spreads, coins);
        } else if (Constraints { loads: &[], ..*constraints }).is_free() {
            self.run_under_load(constraints.loads, manner, coins);
        } else {
            self.run_constrained(constraints, manner);
        }
    }

    /// [`Self::run`] with a relative load for each job.
    #[inline(never)]
    fn run_under_load(&mut self, loads: &[f64], manner: Manner, coins: Option<f64>) {
        let [wants, fallbacks] = &mut self.unloaded;
        wants.clone_from(&self.wants);
        fallbacks.clone_from(&self.fallbacks);
        for ((want, fallback), &load) in self.wants.iter_mut().zip(&mut self.fallbacks).zip(loads) {
            (*want, *fallback) = (under_load(*want, load, manner), *fallback * load);
        }
        self.run_lanes(0.0, manner.spreads, coins);
        std::mem::swap(&mut self.wants, &mut self.unloaded[0]);
        std::mem::swap(&mut self.fallbacks, &mut self.unloaded[1]);
    }

    pub fn jobs(&self) -> usize {
        self.jobs
    }

    /// [`Self::run`], compiled once for all policies.
    #[inline(never)]
    pub fn run_lanes<V: Lanes>(&mut self, zero: V, spreads: bool, coins: Option<f64>) {
        zero.enter(
            #[inline(always)]
            || self.run(zero, spreads, coins),
        );
    }

    /// Sets the amounts and the margin. Fallbacks count only if there are `coins` to toss.
    #[inline(always)]
    pub fn run<V: Lanes>(&mut self, zero: V, spreads: bool, coins: Option<f64>) {
        if self.jobs <= FEW {
            return self.run_few(spreads, coins);
        }
        let padded = self.jobs.next_multiple_of(V::WIDTH);
        self.ranks[self.jobs..padded].fill(f64::MAX);
        self.wants[self.jobs..padded].fill(0.0);
        let mut open = self.margin <= 0.0;
        let left = loop {
            let (low, high) = match (open, self.margin) {
                (true, _) => (f64::MIN, f64::MAX),
                (_, f64::MAX) => (f64::MAX, f64::MAX),
                (_, margin) => (margin / (1.0 + self.reach[0]), margin * (1.0 + self.reach[1])),
            };
            let high = high.min(f64::MAX);
            let left = 1.0 - self.fund_below(zero, low, high, padded);
            if left > 0.0 {
                let Self { wants, fallbacks, amounts, .. } = self;
                let mut walk =
                    Walk { wants, fallbacks, amounts, balance: Balance::new(left), coins };
                walk.serve(&self.candidates, &mut self.selection);
                if walk.balance.left == 0.0 || high == f64::MAX {
                    self.margin = walk.balance.margin();
                    break walk.balance.left;
                }
            }
            let reach = &mut self.reach[usize::from(left > 0.0)];
            open = self.margin == f64::MAX || *reach >= 1.0;
            *reach = (*reach * WIDENING).min(1.0);
        };
        if self.candidates.len() > MANY_CANDIDATES {
            self.reach = self.reach.map(|reach| (reach * NARROWING).max(1e-9));
        }
        if spreads && left > 0.0 {
            for amounts in self.amounts[..padded].chunks_exact_mut(V::WIDTH) {
                spread(zero.load(amounts), zero.splat(left)).store(amounts);
            }
        }
    }

    /// Few jobs all stay candidates, in the order of the last step, which seldom changes. Whether
    /// the budget runs out is often a toss-up, so nothing here branches on it.
    #[inline(always)]
    fn run_few(&mut self, spreads: bool, coins: Option<f64>) {
        let order = &mut self.candidates[..];
        order.iter_mut().for_each(|(rank, job)| *rank = self.ranks[*job] * self.prices[*job]);
        if !order.is_sorted_by(|a, b| a.0 < b.0) {
            order.sort_unstable_by(by_rank);
        }
        let Self { wants, fallbacks, amounts, .. } = self;
        let mut walk = Walk { wants, fallbacks, amounts, balance: Balance::new(1.0), coins };
        for &(rank, job) in &*order {
            walk.pay(rank, job);
        }
        let Walk { amounts, balance, .. } = walk;
        self.margin = balance.margin();
        if spreads {
            order.iter().for_each(|&(_, job)| amounts[job] = spread(amounts[job], balance.left));
        }
    }

    /// Funds the jobs ranked below `low`, lists those from there to below `high`, and gives the
    /// total charge.
    #[inline(always)]
    fn fund_below<V: Lanes>(&mut self, zero: V, low: f64, high: f64, padded: usize) -> f64 {
        self.candidates.clear();
        let mut total = zero;
        let (low, high) = (zero.splat(low), zero.splat(high));
        // The jobs are listed from a word of bits, as a branch for each vector would often fail.
        for first in (0..padded).step_by(u64::BITS as usize) {
            let jobs = first..padded.min(first + u64::BITS as usize);
            let (ranks, prices) = (&self.ranks[jobs.clone()], &self.prices[jobs.clone()]);
            let (wants, amounts) = (&self.wants[jobs.clone()], &mut self.amounts[jobs]);
            let vectors = (ranks.chunks_exact(V::WIDTH).zip(prices.chunks_exact(V::WIDTH)))
                .zip(wants.chunks_exact(V::WIDTH).zip(amounts.chunks_exact_mut(V::WIDTH)));
            let mut inside = 0;
            for (vector, ((ranks, prices), (wants, amounts))) in vectors.enumerate() {
                let rank = zero.load(ranks) * zero.load(prices);
                let amount = zero.load(wants).only(rank.lt(low));
                amount.store(amounts);
                total = total + charge(amount);
                inside |= (!rank.lt(low) & rank.lt(high)).bits() << (vector * V::WIDTH);
            }
            self.candidates.extend((0..inside.count_ones()).map(|_| {
                let job = inside.trailing_zeros() as usize;
                inside &= inside - 1;
                (ranks[job] * prices[job], first + job)
            }));
        }
        total.sum()
    }
}

struct Walk<'a> {
    wants: &'a [f64],
    fallbacks: &'a [f64],
    amounts: &'a mut [f64],
    balance: Balance<f64>,
    coins: Option<f64>,
}

impl Walk<'_> {
    #[inline(always)]
    fn pay(&mut self, rank: f64, job: usize) {
        let (want, left) = (self.wants[job], self.balance.left);
        self.amounts[job] = match &mut self.coins {
            Some(coins) => toss(want, self.fallbacks[job], left, coins),
            None => Lanes::min(want, left),
        };
        self.balance.pay(rank, self.amounts[job]);
    }

    /// Serves jobs, which come in job order, as if in order of rank.
    #[inline(always)]
    fn serve(&mut self, jobs: &[(f64, usize)], selection: &mut Selection) {
        // Only a job that takes its fallback leaves anything for a second round.
        let mut served = f64::NEG_INFINITY;
        while self.balance.left > 0.0 {
            let cost = |rank: f64, job: usize| charge(self.wants[job]).only(rank > served);
            let costs = jobs.iter().map(|&(rank, job)| (rank, cost(rank, job)));
            let (margin, left) = selection.margin(costs, self.balance.left);
            if margin <= served {
                return;
            }
            self.balance.left = left;
            for &(rank, job) in jobs {
                self.amounts[job] += self.wants[job].only((served < rank) & (rank < margin));
                if rank == margin {
                    self.pay(rank, job);
                }
            }
            served = margin;
        }
    }
}
