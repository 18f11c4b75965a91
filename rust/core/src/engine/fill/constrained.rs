//! The greedy fill under minimums, maximums, idle jobs and whole units.

use super::{Claim, Fill, Manner, by_rank, meet, under_load};
use crate::learner::Constraints;
use crate::model::objective::{ROUNDING, whole_units};

/// A job that has work in this step.
struct Demand {
    job: usize,
    /// Under its load, and whatever its maximum.
    want: f64,
    most: f64,
}

impl Fill {
    /// Sets the amounts and the margin. Minimums are paid first, and count toward what a job wants.
    pub fn run_constrained(&mut self, constraints: &Constraints, manner: Manner) {
        let jobs = self.jobs();
        let (mut demands, mut claims) = (Vec::with_capacity(jobs), Vec::with_capacity(jobs));
        for job in 0..jobs {
            self.amounts[job] = constraints.minimum(job);
            if constraints.is_active(job) {
                let load = if manner.follows_load { constraints.load(job) } else { 1.0 };
                let want = under_load(self.wants[job], load, manner);
                let most = constraints.maximums.get(job).copied().unwrap_or(f64::INFINITY);
                let demand = Demand { job, want, most };
                self.claim(&demand, load, constraints.unit, &mut claims);
                demands.push(demand);
            }
        }
        let left = (1.0 - self.amounts[..jobs].iter().sum::<f64>()).max(0.0);
        let (left, margin) = meet(claims, &mut self.amounts, left);
        self.margin = margin;
        if manner.spreads && left > 0.0 {
            let left = self.spread_to_maximums(&mut demands, left);
            self.spread_above_amounts(&demands, left);
        }
    }

    /// A last unit that a job only partly needs buys less than the others, so it is a claim of
    /// its own, ranked as the job whose cut-off would make a unit worth as much.
    fn claim(&self, demand: &Demand, load: f64, unit: f64, claims: &mut Vec<Claim>) {
        let (&Demand { job, want, most }, rank) = (demand, self.ranks[demand.job]);
        let mut push = |rank: f64, total: f64| {
            let rank = (rank * self.prices[job]).min(1e300);
            claims.push(Claim { rank, job, total: total.min(most) });
        };
        if unit == 0.0 {
            return push(rank, want);
        }
        let units = whole_units(want, unit);
        push(rank, units * unit);
        let part = want / unit - units;
        // A job that is still probing downward rounds down, or it would never get any lower.
        if (part > ROUNDING && rank > 0.0) || (units == 0.0 && want > 0.0) {
            let needed = (rank * load / unit - units).max(part).min(1.0);
            push(rank.max(rank / needed), (units + 1.0) * unit);
        }
    }

    /// Gives their maximums to the jobs that spreading `left` would take past them, and takes
    /// those out of `demands`. Returns what is then left.
    fn spread_to_maximums(&mut self, demands: &mut Vec<Demand>, mut left: f64) -> f64 {
        let limited = demands.iter().filter(|demand| demand.most < 1.0);
        let mut multiples: Vec<_> = limited.map(|demand| demand.most / demand.want).collect();
        multiples.sort_unstable_by(f64::total_cmp);
        let reached = multiples.partition_point(|&multiple| {
            let extra = |&Demand { job, want, most }: &Demand| {
                ((multiple * want).min(most) - self.amounts[job]).max(0.0)
            };
            demands.iter().map(extra).sum::<f64>() <= left
        });
        if let Some(&multiple) = multiples[..reached].last() {
            for full in demands.extract_if(.., |demand| demand.most / demand.want <= multiple) {
                left -= full.most - std::mem::replace(&mut self.amounts[full.job], full.most);
            }
        }
        left.max(0.0)
    }

    /// Raises amounts to a common multiple of what the jobs want, until `left` is used.
    fn spread_above_amounts(&mut self, demands: &[Demand], left: f64) {
        let multiple = |demand: &Demand| self.amounts[demand.job] / demand.want;
        let mut order: Vec<_> = demands.iter().map(multiple).zip(0..).collect();
        order.sort_unstable_by(by_rank);
        let (mut pool, mut wanted, mut raised) = (left, 0.0, 0);
        for &(multiple, place) in &order {
            if raised > 0 && multiple * wanted >= pool {
                break;
            }
            pool += self.amounts[demands[place].job];
            wanted += demands[place].want;
            raised += 1;
        }
        for &(_, place) in &order[..raised] {
            let Demand { job, want, most } = demands[place];
            self.amounts[job] = self.amounts[job].max((pool * (want / wanted)).min(most));
        }
    }
}
