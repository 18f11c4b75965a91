//! Binomial counts, in constant time and with the same bits at every width and on every machine.

use std::sync::LazyLock;

use crate::lanes::{Lanes, MAX_WIDTH, Mask, WHOLE, exp, floor, ln, ln_1p};
use crate::random::Stream;

/// With fewer successes expected than this, the rejection method does not apply.
const FEW: f64 = 10.0;

/// ln k! is looked up for k below this, in a table that fits the CPU's nearest cache.
const TABULATED: usize = 4096;
static LOG_FACTORIALS: LazyLock<[f64; TABULATED]> =
    LazyLock::new(|| std::array::from_fn(|count| libm::lgamma(count as f64 + 1.0)));

/// The successes in `trials` trials. It reads as many numbers from `stream` as it needs.
pub fn count(trials: f64, chance: f64, stream: Stream) -> f64 {
    trials.enter(
        #[inline(always)]
        || counts(trials, chance, |_| stream),
    )
}

/// [`count`] in each lane. `stream` gives that of a lane.
#[inline(always)]
pub fn counts<V: Lanes>(trials: V, chance: V, stream: impl Fn(usize) -> Stream) -> V {
    let (likely, mut count) = (chance.splat(0.5).lt(chance), chance.splat(0.0));
    let rarer = V::select(likely, -chance + 1.0, chance);
    let (uncertain, few) = (rarer.positive(), (trials * rarer).lt(chance.splat(FEW)));
    if uncertain.any() {
        let mut streams = [stream(0); MAX_WIDTH];
        for (lane, own) in streams[..V::WIDTH].iter_mut().enumerate() {
            *own = stream(lane);
        }
        let first = Stream::uniforms(&streams, 0, chance);
        // The chance of a count of 0 is at least 1 less the mean.
        let counted = uncertain & few & (-(trials * rarer) + 1.0).lt(first);
        if counted.any() {
            count = by_inversion(trials, rarer.only(counted), first);
        }
        if (!few).any() {
            // The other lanes get numbers that are safe to work with.
            let trials = V::select(few, trials.splat(2.0 * FEW), trials);
            let rarer = V::select(few, trials.splat(0.5), rarer);
            count = count + by_rejection(trials, rarer, !few, (&streams, first));
        }
    }
    V::select(likely, trials - count, count)
}

#[inline(always)]
fn by_inversion<V: Lanes>(trials: V, chance: V, mut draw: V) -> V {
    let odds = chance / (-chance + 1.0);
    let (mut counts, mut mass) = (trials.splat(0.0), exp(trials * ln_1p(-chance)));
    let (mut count, mut goes_on) = (0.0, chance.positive());
    loop {
        goes_on = goes_on & mass.lt(draw) & mass.positive() & counts.lt(trials);
        if !goes_on.any() {
            return counts;
        }
        counts = counts + trials.splat(1.0).only(goes_on);
        draw = draw - mass;
        mass = mass * (odds * (trials - count) * (1.0 / (count + 1.0)));
        count += 1.0;
    }
}

/// The algorithm BTRS of Hörmann (1993), whose constants these are. It gives 0 outside the lanes
/// that are `open`. The streams come with their first numbers.
#[inline(always)]
fn by_rejection<V: Lanes>(
    trials: V,
    chance: V,
    mut open: V::Mask,
    (streams, mut first): (&[Stream; MAX_WIDTH], V),
) -> V {
    let (zero, mean) = (trials.splat(0.0), trials * chance);
    let deviation = (mean * (-chance + 1.0)).sqrt();
    let b = deviation * 2.53 + 1.15;
    let a = b * 0.0248 - 0.0873 + chance * 0.01;
    let (squeeze, scale) = (b.recip() * -4.2 + 0.92, (b.recip() * 5.1 + 2.83) * deviation);
    let (log_odds, mode) = (ln(chance / (-chance + 1.0)), floor((trials + 1.0) * chance));
    let (mut counts, mut log_peak, mut position) = (zero, None, 0);
    loop {
        let (u, v) = (first - 0.5, Stream::uniforms(streams, position + 1, zero));
        let edge = -u.abs() + 0.5;
        let point = (a * 2.0 / edge + b) * u + mean + 0.5;
        let count = floor(point.at_least(0.0));
        let possible = open & zero.le(point) & count.le(trials);
        let mut accepted = possible & zero.splat(0.07).le(edge) & v.le(squeeze);
        if (possible & !accepted).any() {
            let peak = match log_peak {
                Some(known) => known,
                None => *log_peak.insert(log_mass(trials, log_odds, mode)),
            };
            let height = v * scale / (a / (edge * edge) + b);
            let log_ratio = log_mass(trials, log_odds, count.only(possible)) - peak;
            accepted = accepted | (possible & ln(height).le(log_ratio));
        }
        (counts, open) = (counts + count.only(accepted), open & !accepted);
        if !open.any() {
            return counts;
        }
        position += 2;
        first = Stream::uniforms(streams, position, zero);
    }
}

/// The logarithm of the chance of a count, but for a term that is the same for all counts.
#[inline(always)]
fn log_mass<V: Lanes>(trials: V, log_odds: V, count: V) -> V {
    count * log_odds - log_factorial(count) - log_factorial(trials - count)
}

#[inline(always)]
fn log_factorial<V: Lanes>(counts: V) -> V {
    let (table, mut values) = (&*LOG_FACTORIALS, counts.to_array());
    if counts.splat(TABULATED as f64).le(counts).any() {
        values[..V::WIDTH].iter_mut().for_each(|count| *count = libm::lgamma(*count + 1.0));
    } else {
        // The sum has the count in its last bits.
        (counts + WHOLE).store(&mut values);
        for count in &mut values[..V::WIDTH] {
            *count = table[count.to_bits() as usize % TABULATED];
        }
    }
    counts.load(&values)
}
