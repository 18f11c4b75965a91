//! The yardsticks of a replay: the equal split, and the best fixed split in hindsight.

use super::Trace;
use crate::Interrupt;
use crate::Result;
use crate::solve::exact;
use crate::solve::knapsack::Offer;

/// A split that never changes, and each tenant's hits under it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FixedSplit {
    pub entries: Vec<u64>,
    pub hits: Vec<u64>,
}

/// The equal split, and the best of it and of all splits into whole parts of the capacity:
/// 64 parts for every 8 tenants, and at most 1,024.
pub(super) fn equal_and_best(
    traces: &[&Trace],
    requests: &[u64],
    capacity: u64,
    interrupt: &mut Interrupt,
) -> Result<(FixedSplit, FixedSplit)> {
    let tenants = traces.len() as u64;
    let parts = (64 * tenants.div_ceil(8)).min(1024);
    let mut equal = FixedSplit::default();
    let mut curves = Vec::new();
    for (tenant, (trace, &requests)) in (0..).zip(traces.iter().zip(requests)) {
        let share = capacity / tenants + u64::from(tenant < capacity % tenants);
        let mut curve = vec![0; parts as usize + 1];
        let mut hits = 0;
        for distance in trace.play().take(requests as usize) {
            interrupt.advance(1)?;
            let distance = u64::from(distance);
            if distance <= capacity {
                hits += u64::from(distance <= share);
                curve[(distance * parts).div_ceil(capacity) as usize] += 1;
            }
        }
        for part in 1..curve.len() {
            curve[part] += curve[part - 1];
        }
        curves.push(curve);
        equal.entries.push(share);
        equal.hits.push(hits);
    }
    let chosen = best_parts(&curves, parts as usize, interrupt)?;
    let best = FixedSplit {
        entries: chosen.iter().map(|&part| part as u64 * capacity / parts).collect(),
        hits: chosen.iter().zip(&curves).map(|(&part, curve)| curve[part]).collect(),
    };
    let wins = best.hits.iter().sum::<u64>() > equal.hits.iter().sum();
    Ok((equal.clone(), if wins { best } else { equal }))
}

/// The whole parts that give the most hits. `curves` has each tenant's hits with each number of them.
fn best_parts(curves: &[Vec<u64>], parts: usize, interrupt: &mut Interrupt) -> Result<Vec<usize>> {
    // Each rise is a step, so that a piece of a part is worth nothing.
    let offers = |hits: &Vec<u64>| {
        let offer = |amount, part: usize| Offer { amount, worth: hits[part] as f64 };
        let step = |part| [offer(part as f64 - 0.5, part - 1), offer(part as f64, part)];
        let rises = (1..=parts).filter(|&part| hits[part] > hits[part - 1]);
        std::iter::once(offer(0.0, 0)).chain(rises.flat_map(step)).collect()
    };
    let best = exact::best(curves.iter().map(offers).collect(), parts as f64, interrupt)?;
    let mut chosen: Vec<_> = best.amounts.iter().map(|&amount| amount as usize).collect();
    chosen[curves.len() - 1] += parts - chosen.iter().sum::<usize>();
    Ok(chosen)
}
