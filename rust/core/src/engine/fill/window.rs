//! The greedy fill of one run, in time linear in the jobs.

use super::{Manner, Purse, by_rank, charge, price, prices, spread, toss, under_load};
use crate::lanes::{Lanes, MAX_WIDTH, Mask};
use crate::learner::Constraints;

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
    /// What the ranks are multiplied by. See [`Self::set_prices`].
    pub prices: Vec<f64>,
    pub wants: Vec<f64>,
    pub fallbacks: Vec<f64>,
    pub amounts: Vec<f64>,
    /// The rank of the job at which the budget ran out, or `f64::MAX` if some was left.
    pub margin: f64,
    jobs: usize,
    /// The window's half-width, relative to the margin.
    radius: f64,
    candidates: Vec<(f64, usize)>,
    /// Holds the wants and fallbacks at a load of 1 during a fill under load.
    unloaded: [Vec<f64>; 2],
}

impl Fill {
    pub fn new(jobs: usize) -> Self {
        let mut fill = Self { margin: f64::MAX, radius: 0.01, ..Self::default() };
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
            for (job, worth) in own.iter_mut().enumerate() {
                *worth = constraints.value(job) * constraints.reference(job).unwrap_or(1.0);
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
            self.run_under_load(0.0, constraints.loads, manner, coins);
        } else {
            self.run_constrained(constraints, manner);
        }
    }

    /// [`Self::run`] with a relative load for each job.
    #[inline(never)]
    pub fn run_under_load<V: Lanes>(
        &mut self,
        zero: V,
        loads: &[f64],
        manner: Manner,
        coins: Option<f64>,
    ) {
        let [wants, fallbacks] = &mut self.unloaded;
        wants.clone_from(&self.wants);
        fallbacks.clone_from(&self.fallbacks);
        for ((want, fallback), &load) in self.wants.iter_mut().zip(&mut self.fallbacks).zip(loads) {
            (*want, *fallback) = (under_load(*want, load, manner), *fallback * load);
        }
        zero.enter(
            #[inline(always)]
            || self.run(zero, manner.spreads, coins),
        );
        std::mem::swap(&mut self.wants, &mut self.unloaded[0]);
        std::mem::swap(&mut self.fallbacks, &mut self.unloaded[1]);
    }

    pub fn jobs(&self) -> usize {
        self.jobs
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
                (_, margin) => (margin / (1.0 + self.radius), margin * (1.0 + self.radius)),
            };
            let high = high.min(f64::MAX);
            let left = 1.0 - self.fund_below(zero, low, high, padded);
            if left > 0.0 {
                let Self { wants, fallbacks, amounts, .. } = self;
                let mut walk = Walk { wants, fallbacks, amounts, purse: Purse::new(left), coins };
                walk.serve(&mut self.candidates);
                if walk.purse.left == 0.0 || high == f64::MAX {
                    self.margin = walk.purse.margin();
                    break walk.purse.left;
                }
            }
            open = self.margin == f64::MAX || self.radius >= 1.0;
            self.radius = (self.radius * 4.0).min(1.0);
        };
        if self.candidates.len() > FEW {
            self.radius = (self.radius * 0.95).max(1e-9);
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
        let mut walk = Walk { wants, fallbacks, amounts, purse: Purse::new(1.0), coins };
        order.iter().for_each(|&(rank, job)| walk.pay(rank, job));
        let Walk { amounts, purse, .. } = walk;
        self.margin = purse.margin();
        if spreads {
            order.iter().for_each(|&(_, job)| amounts[job] = spread(amounts[job], purse.left));
        }
    }

    /// Funds the jobs ranked below `low`, lists those from there to below `high`, and gives the
    /// total charge.
    #[inline(always)]
    fn fund_below<V: Lanes>(&mut self, zero: V, low: f64, high: f64, padded: usize) -> f64 {
        self.candidates.clear();
        let mut total = zero;
        let vectors = (self.ranks[..padded]
            .chunks_exact(V::WIDTH)
            .zip(self.prices.chunks_exact(V::WIDTH)))
        .zip(self.wants.chunks_exact(V::WIDTH).zip(self.amounts.chunks_exact_mut(V::WIDTH)));
        for (vector, ((ranks, prices), (wants, amounts))) in vectors.enumerate() {
            let rank = zero.load(ranks) * zero.load(prices);
            let below = rank.lt(zero.splat(low));
            let amount = zero.load(wants).only(below);
            amount.store(amounts);
            total = total + charge(amount);
            let mut inside = (!below & rank.lt(zero.splat(high))).bits();
            while inside != 0 {
                let lane = inside.trailing_zeros() as usize;
                self.candidates.push((ranks[lane] * prices[lane], vector * V::WIDTH + lane));
                inside &= inside - 1;
            }
        }
        total.sum()
    }
}

struct Walk<'a> {
    wants: &'a [f64],
    fallbacks: &'a [f64],
    amounts: &'a mut [f64],
    purse: Purse<f64>,
    coins: Option<f64>,
}

impl Walk<'_> {
    #[inline(always)]
    fn pay(&mut self, rank: f64, job: usize) {
        let (want, left) = (self.wants[job], self.purse.left);
        self.amounts[job] = match &mut self.coins {
            Some(coins) => toss(want, self.fallbacks[job], left, coins),
            None => Lanes::min(want, left),
        };
        self.purse.pay(rank, self.amounts[job]);
    }

    /// Serves jobs as if in order of rank, halving the list until the margin is found.
    fn serve(&mut self, jobs: &mut [(f64, usize)]) {
        if self.purse.left == 0.0 {
            return;
        }
        if jobs.len() <= FEW || jobs.is_sorted_by(|a, b| a <= b) {
            jobs.sort_unstable_by(by_rank);
            for &(rank, job) in &*jobs {
                self.pay(rank, job);
                if self.purse.left == 0.0 {
                    break;
                }
            }
            return;
        }
        let total: f64 = jobs.iter().map(|&(_, job)| charge(self.wants[job])).sum();
        if total < self.purse.left {
            self.purse.left -= total;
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
