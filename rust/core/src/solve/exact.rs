//! The split with the greatest total worth, with a proof of how near the best it is.
//!
//! Put a price on the budget, and let each job buy the offer with the greatest
//! profit. At the price where the budget just runs out this gives the best split of concave
//! responses, and an upper bound for any others. What an offer's profit falls short of the greatest
//! is its *loss*, and a split is below the bound by at least the sum of its losses. So only offers
//! of little loss matter, and dynamic programming searches those. One job at most need lie between
//! two offers: each in turn takes what the others leave.
//!
//! [`super::knapsack`] solves the same problem for a policy, in far less time and without a proof.

use crate::solve::knapsack::Offer;
use crate::solve::polyline;
use crate::{Interrupt, Result};

/// The search stops when it has proved this much, relative to the greatest worth offered.
const TOLERANCE: f64 = 1e-7;
/// The most partial splits that a pass could try at first. Most passes try far fewer.
const FIRST_EFFORT: usize = 2_000_000;
/// A pass that had to drop partial splits is repeated with more effort, up to this.
const MOST_EFFORT: usize = 256 * FIRST_EFFORT;
/// About how many partial splits all passes try together. It keeps the search under a second.
const WORK: usize = 10_000_000;
/// A pass keeps at least this many partial splits, however many offers there are.
const LEAST_KEPT: usize = 8;
/// Forgives the rounding in offers that sum to exactly the budget.
const ROUNDING: f64 = 1e-14;

#[derive(Clone)]
pub struct Best {
    pub amounts: Vec<f64>,
    /// No split has a worth that is greater by more than this.
    pub gap: f64,
}

const NOTHING: Offer = Offer { amount: 0.0, worth: 0.0 };

impl Offer {
    fn profit(self, price: f64) -> f64 {
        self.worth - price * self.amount
    }
}

/// Some jobs moved from the offer that they buy to another: the change in all, and the last move.
#[derive(Clone, Copy)]
struct Partial {
    change: Offer,
    last_move: Option<u32>,
}

struct Move {
    job: usize,
    amount: f64,
    before: Option<u32>,
}

struct Search<'a, 'b> {
    offers: &'a [Vec<Offer>],
    budget: f64,
    interrupt: &'a mut Interrupt<'b>,
    price: f64,
    /// The offer that each job buys at the price, and their sum.
    bought: Vec<Offer>,
    total: Offer,
    amounts: Vec<f64>,
    worth: f64,
    /// In this pass: the loss that is allowed, each job's other offers within it, how many
    /// partial splits are kept at once, and how many have been tried.
    allowed: f64,
    choices: Vec<Vec<Offer>>,
    most_kept: usize,
    tried: usize,
    moves: Vec<Move>,
}

/// Each job's offers rise in amount, from its minimum. Worth is linear between them.
pub fn best(mut offers: Vec<Vec<Offer>>, budget: f64, interrupt: &mut Interrupt) -> Result<Best> {
    // With worths of about 1, no tolerance or price can vanish.
    let greatest = offers.iter().flatten().map(|offer| offer.worth).fold(0.0, f64::max);
    if greatest == 0.0 {
        return Ok(Best { amounts: offers.iter().map(|own| own[0].amount).collect(), gap: 0.0 });
    }
    offers.iter_mut().flatten().for_each(|offer| offer.worth /= greatest);
    let mut search = Search::at_the_price(&offers, budget, interrupt)?;
    let gap = search.prove()?;
    Ok(Best { amounts: search.amounts, gap: gap * greatest })
}

/// The first offer of the greatest profit.
fn buy(offers: &[Offer], price: f64) -> usize {
    let better = |a: usize, b: usize| {
        if offers[b].profit(price) > offers[a].profit(price) { b } else { a }
    };
    (1..offers.len()).fold(0, better)
}

fn sum(offers: impl IntoIterator<Item = Offer>) -> Offer {
    let add = |a: Offer, b: Offer| Offer { amount: a.amount + b.amount, worth: a.worth + b.worth };
    offers.into_iter().fold(NOTHING, add)
}

impl<'a, 'b> Search<'a, 'b> {
    /// Finds the price at which the budget just runs out, and the split that the jobs buy at it.
    fn at_the_price(
        offers: &'a [Vec<Offer>],
        budget: f64,
        interrupt: &'a mut Interrupt<'b>,
    ) -> Result<Self> {
        // A job buys less as the price rises, so its offers narrow as the prices do.
        let mut open: Vec<_> = offers.iter().map(|own| &own[..=buy(own, 0.0)]).collect();
        let mut places = vec![0; open.len()];
        // Positive numbers are in the order of their bits, so this ends at two neighbours.
        let (mut cheap, mut dear) = (0, f64::MAX.to_bits());
        while dear - cheap > 1 {
            let (middle, mut spent) = (cheap.midpoint(dear), 0.0);
            for (own, place) in open.iter().zip(&mut places) {
                interrupt.advance(own.len())?;
                *place = buy(own, f64::from_bits(middle));
                spent += own[*place].amount;
            }
            *(if spent > budget { &mut cheap } else { &mut dear }) = middle;
            for (own, &place) in open.iter_mut().zip(&places) {
                *own = if spent > budget { &own[..=place] } else { &own[place..] };
            }
        }
        let bought: Vec<_> = open.iter().map(|own| own[0]).collect();
        let total = sum(bought.iter().copied());
        let mut left = (budget - total.amount).max(0.0);
        let raised = open.iter().map(|own| {
            let amount = own[own.len() - 1].amount.min(own[0].amount + left);
            left = (left - (amount - own[0].amount)).max(0.0);
            amount
        });
        let amounts: Vec<_> = raised.collect();
        let worth = sum(offers.iter().zip(&amounts).map(|(own, &at)| polyline::at(own, at))).worth;
        Ok(Self {
            offers,
            budget,
            interrupt,
            price: f64::from_bits(dear),
            bought,
            total,
            amounts,
            worth,
            allowed: TOLERANCE,
            choices: Vec::new(),
            most_kept: 0,
            tried: 0,
            moves: Vec::new(),
        })
    }

    /// The worth of a split with no loss.
    fn bound(&self) -> f64 {
        self.total.worth + self.price * (self.budget - self.total.amount).max(0.0)
    }

    /// Allows more and more loss, until the split is proved or the work is spent. Gives the gap.
    fn prove(&mut self) -> Result<f64> {
        let bound = self.bound();
        let (mut proved, mut effort, mut work) = (bound, FIRST_EFFORT, 0);
        while proved - self.worth > TOLERANCE {
            let thinned = self.pass(effort)?;
            proved = proved.min(self.worth.max(bound - self.allowed) + thinned);
            work += self.tried;
            let (exact, widest) = (thinned <= TOLERANCE, bound - self.worth);
            if !exact && effort < MOST_EFFORT && work + self.tried <= WORK {
                effort *= 4;
            } else if self.allowed < widest {
                // With no work left, one cheap pass looks at all the rest.
                (self.allowed, effort) = match work < WORK {
                    true => (widest.min(4.0 * self.allowed), effort),
                    false => (widest, FIRST_EFFORT),
                };
            } else {
                break;
            }
        }
        let gap = proved - self.worth;
        Ok(if gap > 1e-12 * bound { gap } else { 0.0 })
    }

    /// Tries the splits within the allowed loss. Gives the most worth that thinning can have lost.
    fn pass(&mut self, effort: usize) -> Result<f64> {
        let near = |(own, bought): (&Vec<Offer>, &Offer)| {
            let least = bought.profit(self.price) - self.allowed;
            let wanted = |c: &&Offer| c.amount != bought.amount && c.profit(self.price) >= least;
            own.iter().filter(wanted).copied().collect()
        };
        self.choices = self.offers.iter().zip(&self.bought).map(near).collect();
        let mut jobs: Vec<_> = (0..self.bought.len()).collect();
        jobs.sort_by_key(|&job| self.choices[job].is_empty());
        let open = self.open(&jobs);
        let choices = open + self.choices.iter().map(Vec::len).sum::<usize>();
        let work_each = choices * (open + 1).ilog2() as usize + jobs.len();
        (self.most_kept, self.tried) = ((effort / work_each).max(LEAST_KEPT), 0);
        self.leave_each_out(&jobs, &[Partial { change: NOTHING, last_move: None }])
    }

    /// How many of the first jobs have a choice.
    fn open(&self, jobs: &[usize]) -> usize {
        jobs.partition_point(|&job| !self.choices[job].is_empty())
    }

    /// `partials` move all jobs but these. Halving makes that n log n moves, and not n².
    fn leave_each_out(&mut self, jobs: &[usize], partials: &[Partial]) -> Result<f64> {
        let open = self.open(jobs);
        if open == 0 || jobs.len() == 1 {
            for &job in jobs {
                self.interrupt.advance(partials.len())?;
                // Among thousands of jobs, those without a choice are most of the work.
                self.tried += if open == 0 { partials.len() } else { 0 };
                self.give_the_rest(job, partials);
            }
            return Ok(0.0);
        }
        let (first, second) = jobs.split_at(open.div_ceil(2));
        let (mut most_thinned, whole_leeway) = (0.0f64, self.leeway(jobs));
        for (moved, left_out) in [(second, first), (first, second)] {
            let (mut partials, mut thinned, known) = (partials.to_vec(), 0.0, self.moves.len());
            let mut leeway = whole_leeway;
            for &job in &moved[..self.open(moved)] {
                let (down, up) = self.furthest_moves(job);
                leeway = (leeway.0 + up, leeway.1 - down);
                thinned += self.try_moves(job, &mut partials, leeway)?;
            }
            most_thinned = most_thinned.max(thinned + self.leave_each_out(left_out, &partials)?);
            self.moves.truncate(known);
        }
        Ok(most_thinned)
    }

    fn most(&self, job: usize) -> f64 {
        self.offers[job].last().map_or(0.0, |offer| offer.amount)
    }

    /// How much less and how much more a job's choices let it have.
    fn furthest_moves(&self, job: usize) -> (f64, f64) {
        let moves = self.choices[job].iter().map(|choice| choice.amount - self.bought[job].amount);
        moves.fold((0.0, 0.0), |(down, up), change| (down.max(-change), up.max(change)))
    }

    /// The least and the greatest change in amount from which these jobs can still come to the
    /// budget, when one of them may take any amount.
    fn leeway(&self, jobs: &[usize]) -> (f64, f64) {
        let (mut offers, mut one) = ((0.0, 0.0), (0.0f64, 0.0f64));
        for &job in jobs {
            let ((down, up), own) = (self.furthest_moves(job), self.bought[job].amount);
            offers = (offers.0 + down, offers.1 + up);
            one = (one.0.max(own), one.1.max(self.most(job)));
        }
        let left = self.budget - self.total.amount;
        let rounding = ROUNDING * jobs.len() as f64 * (self.budget + offers.1);
        (left - offers.1 - one.1 - rounding, left + offers.0 + one.0 + rounding)
    }

    /// Extends the partial splits by a job's choices, and keeps those that no other beats.
    fn try_moves(
        &mut self,
        job: usize,
        partials: &mut Vec<Partial>,
        leeway: (f64, f64),
    ) -> Result<f64> {
        // Budget that stays unspent is a loss too.
        let hopeful = |Partial { change, .. }: &Partial| {
            let unspent = (leeway.0 - change.amount).max(0.0);
            change.amount <= leeway.1
                && change.profit(self.price) - self.price * unspent >= -self.allowed
        };
        let mut tried: Vec<_> =
            partials.iter().copied().filter(hopeful).map(|partial| (partial, None)).collect();
        let back = Offer { amount: -self.bought[job].amount, worth: -self.bought[job].worth };
        for &choice in &self.choices[job] {
            self.interrupt.advance(partials.len())?;
            let extended = partials.iter().map(|&Partial { change, last_move }| Partial {
                change: sum([change, choice, back]),
                last_move,
            });
            tried.extend(extended.filter(hopeful).map(|partial| (partial, Some(choice.amount))));
        }
        // One that is not hopeful costs about a quarter as much.
        self.tried += tried.len() + partials.len() * self.choices[job].len() / 4;
        tried.sort_by(|a, b| a.0.change.amount.total_cmp(&b.0.change.amount));
        self.interrupt.advance(tried.len())?;

        let mut thinned = keep_rising(&mut tried, ROUNDING * self.total.worth);
        if let [(least, _), .., (most, _)] = tried[..]
            && tried.len() > self.most_kept
        {
            let range = most.change.worth - least.change.worth;
            thinned += thin(&mut tried, 2.0 * range / self.most_kept as f64, self.price);
        }
        partials.clear();
        for (mut partial, amount) in tried {
            if let Some(amount) = amount {
                self.moves.push(Move { job, amount, before: partial.last_move });
                partial.last_move = Some(self.moves.len() as u32 - 1);
            }
            partials.push(partial);
        }
        Ok(thinned)
    }

    /// The least and the most that a job can have in a better split. Beyond them, its own loss is
    /// more than that of the whole best split so far, which is doubled for the sake of rounding.
    fn useful_amounts(&self, job: usize) -> (f64, f64) {
        let (own, bound) = (&self.offers[job], self.bound());
        let room = 2.0 * (bound - self.worth).max(0.0) + ROUNDING * bound;
        let spare =
            |offer: &Offer| offer.profit(self.price) - self.bought[job].profit(self.price) + room;
        let edge = |outside: &Offer, inside: &Offer| {
            let along = spare(inside) / (spare(inside) - spare(outside));
            inside.amount + along * (outside.amount - inside.amount)
        };
        let first = own.iter().position(|offer| spare(offer) >= 0.0).unwrap_or(0);
        let last = own.iter().rposition(|offer| spare(offer) >= 0.0).unwrap_or(own.len() - 1);
        let least =
            own[..first].last().map_or(f64::NEG_INFINITY, |before| edge(before, &own[first]));
        (least, own.get(last + 1).map_or(f64::INFINITY, |after| edge(after, &own[last])))
    }

    /// `partials` rise in amount.
    fn give_the_rest(&mut self, job: usize, partials: &[Partial]) {
        let (own, bought) = (&self.offers[job], self.bought[job]);
        let free = self.budget - self.total.amount + bought.amount;
        let ((least, most), rounding) = (self.useful_amounts(job), ROUNDING * self.budget);
        let leaving = |rest: f64| partials.partition_point(|own| free - own.change.amount >= rest);
        let partials = &partials[leaving(most + rounding)..leaving(least - rounding)];
        let complete = |partial: &Partial| {
            let rest = (free - partial.change.amount).min(self.most(job));
            let forgiven = rest + rounding;
            let taken = polyline::at(own, rest.max(own[0].amount));
            let gain = sum([partial.change, taken]).worth;
            (forgiven >= own[0].amount).then_some((gain, taken, partial.last_move))
        };
        let best = partials.iter().map_while(complete).max_by(|a, b| a.0.total_cmp(&b.0));
        let Some((gain, taken, mut last_move)) = best else { return };
        let worth = self.total.worth - bought.worth + gain;
        if worth > self.worth * (1.0 + ROUNDING) {
            self.worth = worth;
            self.amounts.iter_mut().zip(&self.bought).for_each(|(a, bought)| *a = bought.amount);
            self.amounts[job] = taken.amount;
            while let Some(made) = last_move.map(|index| &self.moves[index as usize]) {
                (self.amounts[made.job], last_move) = (made.amount, made.before);
            }
        }
    }
}

/// Keeps the partial splits that are worth `rise` more than the last one kept, and gives the most
/// that a dropped one was worth more.
fn keep_rising<T>(tried: &mut Vec<(Partial, T)>, rise: f64) -> f64 {
    let (mut last, mut thinned) = (f64::MIN, 0.0);
    tried.retain(|(partial, _)| {
        let more = partial.change.worth - last;
        if more > rise {
            last = partial.change.worth;
        } else {
            thinned = more.max(thinned);
        }
        more > rise
    });
    thinned
}

/// Of each group of partial splits within `rise` in worth, keeps two: the smallest, which bounds
/// what is lost, and that of the greatest profit, which most often leads to the best split. Gives
/// the bound.
fn thin<T: Copy>(tried: &mut Vec<(Partial, T)>, rise: f64, price: f64) -> f64 {
    let (mut kept, mut rest, mut thinned) = (Vec::new(), &tried[..], 0.0);
    while let Some(&smallest) = rest.first() {
        let more = |(partial, _): &(Partial, T)| partial.change.worth - smallest.0.change.worth;
        let group;
        (group, rest) = rest.split_at(rest.iter().take_while(|each| more(each) <= rise).count());
        let profit = |place: &usize| group[*place].0.change.profit(price);
        let richest = (0..group.len()).max_by(|a, b| profit(a).total_cmp(&profit(b)));
        kept.push(smallest);
        kept.extend(richest.filter(|&place| place > 0).map(|place| group[place]));
        thinned = group.iter().map(more).fold(thinned, f64::max);
    }
    *tried = kept;
    thinned
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, Stream};
    use crate::solve::knapsack;

    /// The worths of the quick split and of the exact one, for five jobs with random offers.
    fn worths(seed: u64, concave: bool) -> (f64, f64) {
        let job = |job| {
            let draws = Stream::new(seed, job, Purpose::Jobs);
            let mut slopes: Vec<_> = (0..6).map(|at| draws.uniform(at).powi(3)).collect();
            if concave {
                slopes.sort_by(|a, b| b.total_cmp(a));
            }
            let mut offers = vec![Offer { amount: 0.05 * draws.uniform(6), worth: 0.0 }];
            for (at, slope) in slopes.into_iter().enumerate() {
                let amount = 0.2 * draws.uniform(7 + at as u64);
                offers.push(sum([offers[at], Offer { amount, worth: slope * amount }]));
            }
            offers
        };
        let offers: Vec<_> = (0..5).map(job).collect();
        let exact = Interrupt::never(|never| best(offers.clone(), 1.0, never)).unwrap();
        assert!(exact.gap < 1e-7 && exact.amounts.iter().sum::<f64>() < 1.0 + 1e-12);
        let taken = offers.iter().zip(&exact.amounts).map(|(own, &at)| polyline::at(own, at));
        (knapsack::best(&offers).worth, sum(taken).worth)
    }

    #[test]
    fn the_quick_solver_agrees_on_concave_offers() {
        for (quick, exact) in (0..200).map(|seed| worths(seed, true)) {
            assert!((quick - exact).abs() < 1e-12, "{quick} {exact}");
        }
    }

    #[test]
    fn the_quick_solver_is_never_better_and_seldom_worse() {
        let ratios: Vec<_> =
            (0..200).map(|seed| worths(seed, false)).map(|(quick, exact)| quick / exact).collect();
        assert!(ratios.iter().all(|ratio| (0.97..1.0 + 1e-7).contains(ratio)), "{ratios:?}");
        assert!(ratios.iter().filter(|&&ratio| ratio < 1.0 - 1e-7).count() <= 10, "{ratios:?}");
    }
}
