//! Functions that take any operand, infinite and NaN too, and answer as NumPy does.

use super::{Lanes, Mask, math};

/// Up to here a whole power is found by squaring, which is exact if the result can be.
const MOST_SQUARED: f64 = 2047.0;

#[inline(always)]
pub fn equal<V: Lanes>(a: V, b: V) -> V::Mask {
    a.le(b) & b.le(a)
}

#[inline(always)]
pub fn minimum<V: Lanes>(a: V, b: V) -> V {
    V::select(a.le(a), V::select(a.lt(b), a, b), a)
}

#[inline(always)]
pub fn maximum<V: Lanes>(a: V, b: V) -> V {
    V::select(a.le(a), V::select(b.lt(a), a, b), a)
}

#[inline(always)]
pub fn floor<V: Lanes>(x: V) -> V {
    let size = math::floor(x.abs());
    let below = -size - x.splat(1.0).only(size.lt(x.abs()));
    V::select(x.positive(), size, V::select(x.lt(x.splat(0.0)), below, x))
}

/// Whether [`math::ln`] can take them all.
#[inline(always)]
pub fn are_normal<V: Lanes>(values: &[V]) -> bool {
    let (mut least, mut total) = (values[0], values[0]);
    for &own in &values[1..] {
        (least, total) = (least.min(own), total + own);
    }
    // The total is NaN if any of them is.
    !(!(least.splat(f64::MIN_POSITIVE).le(least) & total.le(total.splat(f64::MAX)))).any()
}

#[inline(always)]
pub fn ln<V: Lanes>(x: V) -> V {
    const LIFT: f64 = (1u64 << 54) as f64;
    let (normal, finite) = (x.splat(f64::MIN_POSITIVE).le(x), x.le(x.splat(f64::MAX)));
    let log = math::ln(V::select(normal, x, x * LIFT)) - x.splat(math::ln(LIFT)).only(!normal);
    let least = V::select(x.lt(x.splat(0.0)), x.splat(f64::NAN), x.splat(f64::NEG_INFINITY));
    V::select(finite, V::select(x.positive(), log, least), x)
}

#[inline(always)]
pub fn ln_1p<V: Lanes>(x: V) -> V {
    let sum = x + 1.0;
    let lost = (x - (sum - 1.0)) / sum;
    ln(sum) + lost.only(lost.le(lost))
}

#[inline(always)]
pub fn exp<V: Lanes>(x: V) -> V {
    let far = x.splat(700.0).lt(x.abs());
    let part = math::exp(V::select(far, (x * 0.5).at_least(-700.0).at_most(700.0), x));
    part * V::select(far, part, x.splat(1.0))
}

#[inline(always)]
pub fn power<V: Lanes>(x: V, y: V) -> V {
    let (one, whole) = (x.splat(1.0), equal(math::floor(y.abs()), y.abs()));
    let by_squares = whole & y.abs().le(x.splat(MOST_SQUARED));
    let (mut product, mut square, mut left) = (one, x, y.abs().only(by_squares));
    while left.positive().any() {
        let half = math::floor(left * 0.5);
        product = product * V::select((half + half).lt(left), square, one);
        (square, left) = (square * square, half);
    }
    let product = V::select(y.positive(), product, product.recip());
    if !(!by_squares).any() {
        return product;
    }
    let base = V::select(whole | x.le(x.splat(f64::NEG_INFINITY)), x.abs(), x);
    let size = exp((y * ln(base)).only(!equal(base, one)));
    let signed = x + x.recip(); // which is negative for -0 too
    let odd = whole & (math::floor(y.abs() * 0.5) * 2.0).lt(y.abs());
    V::select(by_squares, product, V::select(odd & signed.lt(x.splat(0.0)), -size, size))
}

/// Python's `divmod`.
pub fn divide(a: f64, b: f64) -> (f64, f64) {
    let rest = a % b;
    let quotient = if b == 0.0 { a / b } else { ((a - rest) / b).round() };
    if rest != 0.0 && (rest < 0.0) != (b < 0.0) {
        (quotient - 1.0, rest + b)
    } else {
        (quotient, rest.copysign(b))
    }
}
