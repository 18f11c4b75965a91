//! The logarithm and the exponential, the same at every width and on every machine.

use std::f64::consts::{LN_2, LOG2_E};

use super::{Lanes, Mask, WHOLE, seldom};

/// A Chebyshev fit of (2 atanh(s) / s - 2) / s² as a polynomial in s², for |s| < 0.172.
const ATANH: [f64; 7] = [
    0.666666666666667,
    0.39999999999899444,
    0.2857142862600327,
    0.22222211130259878,
    0.18182889455674947,
    0.15331710618210773,
    0.14616585424888623,
];

/// ln 2 less `LN_2`.
const LN_2_REST: f64 = 2.3190468138462996e-17;

/// The natural logarithm of a positive normal number, within 2 ulp.
#[inline(always)]
pub fn ln<V: Lanes>(x: V) -> V {
    let (exponent, mantissa) = x.split();
    let f = mantissa - 1.0;
    let s = f / (mantissa + 1.0);
    let z = s * s;
    let z2 = z * z;
    // Estrin's scheme, for a shorter chain than Horner's.
    let low = z2.mul_add(line(z, ATANH[2], ATANH[3]), line(z, ATANH[0], ATANH[1]));
    let high = z2.mul_add(x.splat(ATANH[6]), line(z, ATANH[4], ATANH[5]));
    let series = (z2 * z2).mul_add(high, low);
    // 2s = f - sf, so the rounding of s touches only the small terms.
    let ln_mantissa = s.mul_add(z.mul_add(series, -f), f);
    exponent.mul_add(x.splat(LN_2), ln_mantissa)
}

/// ln(1 + x) for x above -1, which keeps its precision for a tiny x.
#[inline(always)]
pub fn ln_1p<V: Lanes>(x: V) -> V {
    let sum = x + 1.0;
    ln(sum) + (x - (sum - 1.0)) / sum
}

/// The largest whole number that is at most `x`, which must not be negative.
#[inline(always)]
pub fn floor<V: Lanes>(x: V) -> V {
    let nearest = V::select(x.lt(x.splat(WHOLE)), (x + WHOLE) - WHOLE, x);
    nearest - x.splat(1.0).only(x.lt(nearest))
}

/// A Chebyshev fit of ln(1 + u) / u, for |u| up to 1/16.
const LN_1P: [f64; 7] = [
    0.9999999999999998,
    -0.500000000824317,
    0.33333333406697496,
    -0.24999831582616922,
    0.19999850205482367,
    -0.16752623175268785,
    0.1436214091681485,
];

/// The natural logarithm of a number from 1e-290 to 1e290 that moves slowly, within 1e-12.
///
/// It is a short series around an anchor, which is `x` rounded to four bits. `inverse` and `log`
/// keep those of the last anchor, and start at 0. They affect the time taken, never the result.
#[inline(always)]
pub fn anchored_ln<V: Lanes>(x: V, inverse: &mut V, log: &mut V) -> V {
    const SHIFT: f64 = (1u64 << 49) as f64;
    let minus_one = x.splat(-1.0);
    let anchor = x.mul_add(x.splat(-SHIFT), x.mul_add(x.splat(SHIFT), x));
    if x.splat(1e-9).lt(anchor.mul_add(*inverse, minus_one).abs()).any() {
        seldom();
        (*inverse, *log) = (anchor.recip(), ln(anchor));
    }
    let (u, [a, b, c, d, e, f, g]) = (x.mul_add(*inverse, minus_one), LN_1P);
    let square = u * u;
    let high = square.mul_add(x.splat(g), line(u, e, f));
    let series = square.mul_add(square.mul_add(high, line(u, c, d)), line(u, a, b));
    u.mul_add(series, *log)
}

#[inline(always)]
fn line<V: Lanes>(x: V, intercept: f64, slope: f64) -> V {
    x.mul_add(x.splat(slope), x.splat(intercept))
}

/// e^x for x from -700 to 700, within 2 ulp.
#[inline(always)]
pub fn exp<V: Lanes>(x: V) -> V {
    const INVERSE_FACTORIALS: [f64; 14] = {
        let (mut terms, mut n) = ([1.0; 14], 1);
        while n < terms.len() {
            terms[n] = terms[n - 1] / n as f64;
            n += 1;
        }
        terms
    };
    let doublings = line(x, 1.5 * WHOLE, LOG2_E) - 1.5 * WHOLE;
    let rest = doublings.mul_add(x.splat(-LN_2_REST), doublings.mul_add(x.splat(-LN_2), x));
    // Estrin's scheme for the small terms. The large ones come last, so their sum rounds once.
    let [_, _, a, b, c, d, e, f, g, h, i, j, k, l] = INVERSE_FACTORIALS;
    let square = rest * rest;
    let fourth = square * square;
    let low = square.mul_add(line(rest, c, d), line(rest, a, b));
    let middle = square.mul_add(line(rest, g, h), line(rest, e, f));
    let high = square.mul_add(line(rest, k, l), line(rest, i, j));
    let small = fourth.mul_add(fourth.mul_add(high, middle), low);
    let series = square.mul_add(small, rest) + 1.0;
    series * doublings.power_of_two()
}

/// e^x for x from -700 to 700, to five digits, with about half the operations of [`exp`].
#[inline(always)]
pub fn rough_exp<V: Lanes>(x: V) -> V {
    let doublings = line(x, 1.5 * WHOLE, LOG2_E) - 1.5 * WHOLE;
    let rest = x.mul_add(x.splat(LOG2_E), -doublings);
    let [a, b, c, d, e] = super::single::POWER_OF_TWO.map(f64::from);
    let high = rest.mul_add(line(rest, d, e), x.splat(c));
    let series = rest.mul_add(rest.mul_add(high, x.splat(b)), x.splat(a));
    rest.mul_add(series, x.splat(1.0)) * doublings.power_of_two()
}
