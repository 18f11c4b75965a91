//! The greedy fill: jobs get what they want, in ascending order of rank, until the budget is gone.
//!
//! [`greedy`] is the plain statement of it, and sorts. A step cannot afford to, so there are ways
//! to find only as much of the order as matters: [`Fill`] for one run, `fill_lanes` for a block,
//! and [`Requests`] for a panel. `tests/layouts.rs` holds them all to the same amounts.

mod constrained;
mod lanes;
mod requests;
mod select;
mod window;

use crate::lanes::Lanes;
use crate::{Interrupt, Result};
pub(crate) use lanes::fill_lanes;
pub use requests::{Request, Requests};
pub use window::Fill;

/// The least that a job may want if leftovers are spread: enough for `charge` not to lose it.
pub const LEAST_SPREAD: f64 = 1.0 / (1u64 << 44) as f64;

/// The price of a job that is worth nothing, which puts it last.
pub const MOST_PRICE: f64 = 1e100;

/// How a policy has the budget filled, as in [`super::Rule`].
#[derive(Clone, Copy)]
pub struct Manner {
    pub spreads: bool,
    pub follows_load: bool,
}

impl Manner {
    pub const PLAIN: Self = Self { spreads: false, follows_load: true };
}

/// What each job's rank is multiplied by: the greatest value over its own. No values are all 1.
pub fn prices(values: &[f64]) -> impl Iterator<Item = f64> {
    let greatest = values.iter().copied().fold(0.0, f64::max);
    values.iter().map(move |&value| price(value, greatest)).chain(std::iter::repeat(1.0))
}

fn price(value: f64, greatest: f64) -> f64 {
    if value == greatest { 1.0 } else { (greatest / value.abs()).min(MOST_PRICE) }
}

/// A request to raise a job's amount to `total`.
struct Claim {
    rank: f64,
    job: usize,
    total: f64,
}

impl Claim {
    fn order(&self, other: &Self) -> std::cmp::Ordering {
        by_rank(&(self.rank, self.job), &(other.rank, other.job))
    }
}

/// Meets claims out of `left`. Gives what is then left, and the rank at which it ran out.
fn meet(mut claims: Vec<Claim>, amounts: &mut [f64], mut left: f64) -> (f64, f64) {
    claims.sort_by(Claim::order);
    for Claim { rank, job, total } in claims {
        let extra = (total - amounts[job]).clamp(0.0, left);
        amounts[job] += extra;
        left -= extra;
        if left == 0.0 {
            return (left, rank);
        }
    }
    (left, f64::MAX)
}

/// The best split of `budget` among jobs with known cut-offs. Ties go by job order.
pub fn greedy(cutoffs: &[f64], values: &[f64], budget: f64) -> Vec<f64> {
    meet_all(claims(cutoffs, values), budget)
}

/// [`greedy`] for so many jobs that sorting them must be open to interruption.
pub fn greedy_until(
    cutoffs: &[f64],
    values: &[f64],
    budget: f64,
    interrupt: &mut Interrupt,
) -> Result<Vec<f64>> {
    let mut claims = claims(cutoffs, values);
    interrupt.sort(&mut claims, &Claim::order)?;
    Ok(meet_all(claims, budget))
}

fn claims(cutoffs: &[f64], values: &[f64]) -> Vec<Claim> {
    let claims = cutoffs.iter().zip(prices(values)).enumerate();
    claims.map(|(job, (&total, price))| Claim { rank: total * price, job, total }).collect()
}

/// The amounts, where each job has one claim.
fn meet_all(claims: Vec<Claim>, budget: f64) -> Vec<f64> {
    let mut amounts = vec![0.0; claims.len()];
    meet(claims, &mut amounts, budget);
    amounts
}

fn by_rank(a: &(f64, usize), b: &(f64, usize)) -> std::cmp::Ordering {
    a.0.total_cmp(&b.0).then(a.1.cmp(&b.1))
}

/// The budget of a step, while jobs are served in order of rank.
#[derive(Clone, Copy)]
pub struct Balance<V> {
    pub left: V,
    /// The rank of the last job that found anything left.
    last: V,
}

impl<V: Lanes> Balance<V> {
    #[inline(always)]
    pub fn new(left: V) -> Self {
        Self { left, last: left }
    }

    /// `amount` is at most what is left.
    #[inline(always)]
    pub fn pay(&mut self, rank: V, amount: V) {
        self.last = V::select(self.left.positive(), rank, self.last);
        self.left = self.left - charge(amount);
    }

    /// The rank at which the budget ran out, or `f64::MAX` if some is left.
    #[inline(always)]
    pub fn margin(&self) -> V {
        V::select(self.left.positive(), self.left.splat(f64::MAX), self.last)
    }
}

/// What an amount of at most 1 takes from the budget: the nearest multiple of 2^-52.
/// Sums of these are exact, so jobs that are funded in full need not be put in order.
#[inline(always)]
pub fn charge<V: Lanes>(amount: V) -> V {
    (amount + 1.0) - 1.0
}

/// The amount of a job that has a [`super::Rule::fallback`], when `left` remains. `coins` is a
/// uniform number, whose bits are used up one at a time.
#[inline(always)]
fn toss<V: Lanes>(want: V, fallback: V, left: V, coins: &mut V) -> V {
    let tosses = fallback.positive() & fallback.lt(left) & left.lt(want);
    let heads = coins.lt(left.splat(0.5));
    let doubled = *coins + *coins;
    *coins = V::select(tosses, V::select(heads, doubled, doubled - 1.0), *coins);
    V::select(tosses & heads, fallback, want.min(left))
}

/// What a job wants under a relative load, given what it wants under a load of 1.
#[inline(always)]
pub fn under_load<V: Lanes>(want: V, load: V, manner: Manner) -> V {
    let scaled = if manner.follows_load { want * load } else { want };
    (if manner.spreads { scaled.at_least(LEAST_SPREAD) } else { scaled }).only(load.positive())
}

/// The amount with its share of what was `left` after every job had what it wanted.
#[inline(always)]
pub fn spread<V: Lanes>(amount: V, left: V) -> V {
    // Where nothing is left this divides the amount itself by 1. Where no job has work, all is left.
    V::select(left.positive(), charge(amount), amount) / (-left + 1.0).at_least(f64::EPSILON)
}

/// 1 / margin, finite and positive whatever the margin.
#[inline(always)]
pub fn per_margin<V: Lanes>(margin: V) -> V {
    margin.at_least(1e-100).at_most(1e250).recip()
}
