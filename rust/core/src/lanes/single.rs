//! Single precision, for work that needs six digits and twice the lanes.
//!
//! Plain loops over arrays of these functions compile to vector instructions inside [`vectorized`].
//! Every operation is exactly rounded, so the bits are the same at any width.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use super::{Instructions, Kernel, Lanes, Level};

/// Runs a closure with the widest instructions in use. All that it calls must be inlined.
macro_rules! vectorized {
    (|| $work:expr $(,)?) => {
        $crate::lanes::single::with_widest(
            #[inline(always)]
            || $work,
        )
    };
}
pub(crate) use vectorized;

#[inline(always)]
pub fn with_widest<T>(work: impl FnOnce() -> T) -> T {
    struct Work<F>(F);
    impl<T, F: FnOnce() -> T> Kernel for Work<F> {
        type Output = T;

        #[inline(always)]
        fn run<V: Lanes>(self, zero: V) -> T {
            zero.enter(self.0)
        }
    }
    Level::in_use().run(Work(work))
}

/// One instruction, where `f32::min` takes three for the sake of NaN.
#[inline(always)]
pub fn min(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

#[inline(always)]
pub fn max(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// The logarithm of a positive normal number, to five digits, and to more near 1.
#[inline(always)]
pub fn ln(x: f32) -> f32 {
    /// A fit of (ln(1 + f) / f - 1) / f, for 1 + f from √½ to √2.
    const SERIES: [f32; 5] = [-0.4999028, 0.3327702, -0.25421664, 0.21892752, -0.14020894];
    let exponent = (x.to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits()) as i32) >> 23;
    let f = f32::from_bits(x.to_bits().wrapping_sub((exponent << 23) as u32)) - 1.0;
    (exponent as f32).mul_add(LN_2, (f * f).mul_add(polynomial(f, SERIES), f))
}

/// A fit of (2^f - 1) / f, for f from -½ to ½.
pub(super) const POWER_OF_TWO: [f32; 5] = [LN_2, 0.24022348, 0.05550357, 0.009666374, 0.0013390867];

/// e^x to five digits, held between e^-30 and e^30. Products of a few then stay clear of the
/// subnormal numbers, which are slow.
#[inline(always)]
pub fn exp(x: f32) -> f32 {
    const ROUND: f32 = 1.5 * (1 << 23) as f32;
    let doublings = max(min(x, 30.0), -30.0) * LOG2_E;
    let whole = doublings + ROUND;
    let f = doublings - (whole - ROUND);
    let power = f.mul_add(polynomial(f, POWER_OF_TWO), 1.0);
    f32::from_bits(power.to_bits().wrapping_add(whole.to_bits() << 23))
}

#[inline(always)]
fn polynomial(x: f32, [a, b, c, d, e]: [f32; 5]) -> f32 {
    let square = x * x;
    square.mul_add(square.mul_add(e, x.mul_add(d, c)), x.mul_add(b, a))
}

#[cfg(test)]
mod tests {
    use super::super::math;

    #[test]
    fn they_agree_with_double_precision() {
        for x in (-2990..2990).map(|at| at as f32 / 100.0) {
            let exact = math::exp(f64::from(x));
            assert!((f64::from(super::exp(x)) / exact - 1.0).abs() < 5e-6, "{x}");
            assert!((math::rough_exp(f64::from(x)) / exact - 1.0).abs() < 5e-6, "{x}");
            let exact = (exact as f32, math::ln(f64::from(exact as f32)));
            assert!((f64::from(super::ln(exact.0)) - exact.1).abs() <= 2e-5 * exact.1.abs(), "{x}");
        }
    }
}
