//! A rising curve for one job, with a band, whatever its shape.

use super::broken_line::{self, BandedKnot, ObservedRate};
use super::{Counts, band, isotonic};
use crate::{Interrupt, Result};

/// A gap between the amounts tried is reported if it is over this share of the largest.
const WIDE_GAP: f64 = 0.2;

/// A job's success rate at some amounts, which ascend from 0 to the largest that was tried.
#[derive(Clone, Debug, Default)]
pub struct FittedCurve {
    pub amounts: Vec<f64>,
    pub rates: Vec<f64>,
    /// A band that holds the rate at each amount at least 95% of the time.
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// The wide ranges of amounts with no trial. The last has no end.
    pub untried: Vec<(f64, f64)>,
}

/// How finely a job's curve is worked out.
#[derive(Clone, Copy)]
pub(super) struct Resolution {
    /// Rows are pooled until a bin holds one part in this of them, or of the range of amounts.
    bins: f64,
    /// A curve has about the square root of its trials as points, within these limits. The work
    /// grows with their square, and with that of the levels.
    knots: (f64, f64),
    has_fine_levels: bool,
    /// The steps of a curve of needs, roughly.
    pub steps: usize,
}

impl Resolution {
    const FULL: Self =
        Self { bins: 256.0, knots: (16.0, 40.0), has_fine_levels: true, steps: 2000 };
    /// The full resolution takes about a millisecond a job, which so many can afford.
    const FEW_JOBS: usize = 100;

    /// Among many jobs, each gets work in proportion to its rows. The factors keep the curves
    /// within three times the fit, for 100 and for 1,000 rows a job.
    pub fn of(rows: usize, jobs: usize) -> Self {
        if jobs <= Self::FEW_JOBS {
            return Self::FULL;
        }
        let root = (rows as f64).sqrt();
        let knots = (0.7 * root).clamp(8.0, Self::FULL.knots.1);
        Self {
            bins: (1.2 * root).clamp(12.0, Self::FULL.bins),
            knots: (knots.min(Self::FULL.knots.0), knots),
            has_fine_levels: rows >= 10_000,
            steps: (rows / 10).clamp(10, Self::FULL.steps),
        }
    }
}

/// `rows` are sorted by amount, and have trials.
pub(super) fn estimate(
    rows: &[Counts],
    resolution: Resolution,
    interrupt: &mut Interrupt,
) -> Result<FittedCurve> {
    if rows.is_empty() {
        let (zero, untried) = (vec![0.0], vec![(0.0, f64::INFINITY)]);
        return Ok(FittedCurve {
            amounts: zero.clone(),
            rates: zero.clone(),
            lower: zero,
            upper: vec![1.0],
            untried,
        });
    }
    let correlation = isotonic::correlation(rows, interrupt)?;
    let bins = bin(rows, correlation, 1.0 / resolution.bins, interrupt)?;
    let totals: Vec<Counts> = bins.iter().map(|bin| bin.total).collect();
    let mut stair_rates = Vec::with_capacity(bins.len());
    for stair in isotonic::stairs(&totals, interrupt)? {
        stair_rates.resize(stair.end, stair.total.rate());
    }
    let bounds = bounds(&bins, &totals, &stair_rates);
    let sample = |(bin, bounds): (&Counts, &BandedKnot)| {
        // The variance comes from the band, as a few rows that all failed do not prove it small.
        let middle = (0.5 * (bounds.lower + bounds.upper)).clamp(1e-15, 1.0 - 1e-15);
        let precision = bin.trials() / (middle * (1.0 - middle));
        ObservedRate { amount: bin.amount, rate: bin.rate(), precision }
    };
    let samples: Vec<ObservedRate> = totals.iter().zip(&bounds).map(sample).collect();
    let mut knots: Vec<BandedKnot> = choose_knots(&totals, &stair_rates, resolution.knots)
        .into_iter()
        .map(|at| bounds[at])
        .collect();
    // A job is taken to fail with nothing, unless the log shows otherwise.
    if knots[0].amount > 0.0 {
        knots.insert(0, BandedKnot { amount: 0.0, lower: 0.0, upper: knots[0].upper });
    }
    let (lower, upper) = knots.iter().map(|knot| (knot.lower, knot.upper)).unzip();
    if totals[0].amount > 0.0 || totals[0].successes == 0.0 {
        knots[0].upper = 0.0;
    }
    interrupt.advance(8 * knots.len() * knots.len())?;
    let rates = broken_line::mean(&samples, &knots, resolution.has_fine_levels);
    let amounts = knots.iter().map(|knot| knot.amount).collect();
    let mut curve = FittedCurve { amounts, rates, lower, upper, untried: untried(&bins) };
    // A line that passes a knot without bending may pass outside its band.
    let mut before = 0.0;
    for (at, rate) in curve.rates.iter_mut().enumerate() {
        *rate = rate.max(before).max(curve.lower[at]).min(curve.upper[at]);
        before = *rate;
    }
    Ok(curve)
}

/// Neighbouring rows, at their mean amount.
struct PooledRows {
    total: Counts,
    least: f64,
    most: f64,
}

/// The least and the largest amount get bins of their own, so that the curve spans the log.
/// The counts are scaled to what they are worth, given the `correlation` within a row.
fn bin(
    rows: &[Counts],
    correlation: f64,
    share: f64,
    interrupt: &mut Interrupt,
) -> Result<Vec<PooledRows>> {
    let (least, most) = (rows[0].amount, rows[rows.len() - 1].amount);
    let (full, wide) = (share * rows.len() as f64, share * (most - least));
    let (mut bins, mut held) = (Vec::<PooledRows>::new(), 0);
    for alike in rows.chunk_by(|a, b| a.amount == b.amount) {
        interrupt.advance(alike.len())?;
        let mut total = Counts { amount: alike[0].amount, ..Counts::default() };
        for row in alike {
            let worth = 1.0 / (1.0 + correlation * (row.trials() - 1.0).max(0.0));
            total.successes += worth * row.successes;
            total.failures += worth * row.failures;
        }
        held += alike.len();
        match bins.last_mut() {
            Some(bin)
                if held as f64 <= full
                    && total.amount - bin.least <= wide
                    && bin.least > least
                    && total.amount < most =>
            {
                bin.total.add(&total);
                bin.most = total.amount;
                let shift =
                    (total.amount - bin.total.amount) * (total.trials() / bin.total.trials());
                bin.total.amount = (bin.total.amount + shift).min(bin.most);
            }
            _ => {
                bins.push(PooledRows { total, least: total.amount, most: total.amount });
                held = alike.len();
            }
        }
    }
    Ok(bins)
}

/// The bins at which the curve gets a point: evenly spaced by a blend of rank, amount and rate,
/// so that they crowd where the log does and on both sides of a cliff.
fn choose_knots(totals: &[Counts], stair_rates: &[f64], (least, most): (f64, f64)) -> Vec<usize> {
    let last = totals.len() - 1;
    let count = Counts::total(totals).trials().sqrt().clamp(least, most).floor();
    if totals.len() as f64 <= count {
        return (0..=last).collect();
    }
    let share =
        |value: f64, from: f64, to: f64| if to > from { (value - from) / (to - from) } else { 0.0 };
    let cell = |at: usize| {
        let blend = at as f64 / last as f64
            + share(totals[at].amount, totals[0].amount, totals[last].amount)
            + share(stair_rates[at], stair_rates[0], stair_rates[last]);
        (blend / 3.0 * (count - 1.0)) as usize
    };
    let is_knot = |&at: &usize| {
        at == 0 || at == last || cell(at) > cell(at - 1) || cell(at + 1) > cell(at) + 1
    };
    (0..=last).filter(is_knot).collect()
}

/// The band at each bin.
fn bounds(bins: &[PooledRows], totals: &[Counts], stair_rates: &[f64]) -> Vec<BandedKnot> {
    let knot = |(at, (lower, upper)): (usize, (f64, f64))| {
        // Where the log's rates fall, the bounds cross, and the staircase lies between them.
        let (lower, upper) = (lower.min(upper), upper.max(lower));
        let rate = stair_rates[at];
        BandedKnot { amount: totals[at].amount, lower: lower.min(rate), upper: upper.max(rate) }
    };
    let band = band::along(totals, |at| bins[at].least == bins[at].most);
    let mut knots: Vec<BandedKnot> = band.into_iter().enumerate().map(knot).collect();
    // The band is made to rise by widening it. Narrowing would spread each chance error.
    for at in 1..knots.len() {
        let back = knots.len() - 1 - at;
        knots[at].upper = knots[at].upper.max(knots[at - 1].upper);
        knots[back].lower = knots[back].lower.min(knots[back + 1].lower);
    }
    knots
}

fn untried(bins: &[PooledRows]) -> Vec<(f64, f64)> {
    let largest = bins[bins.len() - 1].most;
    let starts = std::iter::once(0.0).chain(bins.iter().map(|bin| bin.most));
    let ends = bins.iter().map(|bin| bin.least).chain([f64::INFINITY]);
    starts.zip(ends).filter(|(from, to)| to - from > WIDE_GAP * largest).collect()
}
