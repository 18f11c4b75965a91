//! Numbers side by side. Arithmetic is written once over [`Lanes`], and gives the same bits at
//! every width: each operation is exactly rounded, and multiply-adds are always fused.
//!
//! Vector instructions exist only inside [`Lanes::enter`], so all that runs there must be inlined
//! into it. That is why this crate says `#[inline(always)]` so often.

#![cfg_attr(feature = "scalar-only", allow(unused))]

mod level;
mod math;
mod pair;
mod scalar;
pub mod single;
pub mod total;
mod vector;

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};

pub(crate) use level::on_eight_lanes;
pub use level::{Instructions, Kernel, Level};
pub use math::{anchored_ln, exp, floor, ln, ln_1p, rough_exp};
pub use pair::Pair;
pub(crate) use vector::Vector;

/// The most lanes that go together: four AVX-512 vectors.
pub const MAX_WIDTH: usize = 32;

/// One or more `f64`. A value also proves that the CPU has its instructions, so new ones are
/// made from an old one, by `splat` and `load`. Only [`total`] says what a NaN gives.
pub trait Lanes:
    Copy
    + Send
    + Sync
    + 'static
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
    + Div<f64, Output = Self>
{
    type Mask: Mask;
    const WIDTH: usize;
    /// How many of the CPU's registers it takes.
    const VECTORS: usize = 1;

    /// Runs `work` with this type's instructions enabled. Mark the closure `#[inline(always)]`.
    fn enter<T>(self, work: impl FnOnce() -> T) -> T;

    fn splat(self, value: f64) -> Self;
    /// Reads the first `WIDTH` values.
    fn load(self, values: &[f64]) -> Self;
    /// Writes the first `WIDTH` values.
    fn store(self, values: &mut [f64]);
    /// `lane` must be below `WIDTH`.
    fn lane_mut(&mut self, lane: usize) -> &mut f64;

    /// `self * factor + term`, rounded once.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    fn sqrt(self) -> Self;
    fn abs(self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;

    fn lt(self, other: Self) -> Self::Mask;
    fn le(self, other: Self) -> Self::Mask;
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self;

    /// The exponent k and the mantissa m in [√½, √2) of a positive normal number, m 2^k.
    fn split(self) -> (Self, Self);
    /// 2^self, for a whole number from -1022 to 1023.
    fn power_of_two(self) -> Self;

    #[inline(always)]
    fn recip(self) -> Self {
        self.splat(1.0) / self
    }

    #[inline(always)]
    fn at_most(self, limit: f64) -> Self {
        self.min(self.splat(limit))
    }

    #[inline(always)]
    fn at_least(self, limit: f64) -> Self {
        self.max(self.splat(limit))
    }

    #[inline(always)]
    fn positive(self) -> Self::Mask {
        self.splat(0.0).lt(self)
    }

    /// `self` where the mask is set, and 0 elsewhere.
    #[inline(always)]
    fn only(self, mask: Self::Mask) -> Self {
        Self::select(mask, self, self.splat(0.0))
    }

    /// Exchanges the lanes where the mask is set.
    #[inline(always)]
    fn swap(mask: Self::Mask, a: &mut Self, b: &mut Self) {
        (*a, *b) = (Self::select(mask, *b, *a), Self::select(mask, *a, *b));
    }

    /// 0, 1, 2 and so on.
    #[inline(always)]
    fn lane_numbers(self) -> Self {
        self.load(&std::array::from_fn::<_, MAX_WIDTH, _>(|lane| lane as f64))
    }

    /// `lane` must be below `WIDTH`.
    #[inline(always)]
    fn lane(mut self, lane: usize) -> f64 {
        *self.lane_mut(lane)
    }

    /// The lanes, followed by zeros.
    #[inline(always)]
    fn to_array(self) -> [f64; MAX_WIDTH] {
        let mut values = [0.0; MAX_WIDTH];
        self.store(&mut values);
        values
    }

    /// The sum of the lanes. It is the same at every width only if no addition rounds.
    #[inline(always)]
    fn sum(self) -> f64 {
        self.to_array()[..Self::WIDTH].iter().sum()
    }
}

/// One truth value a lane.
pub trait Mask: Copy + BitAnd<Output = Self> + BitOr<Output = Self> + Not<Output = Self> {
    /// Bit `i` is lane `i`.
    fn bits(self) -> u64;
    fn any(self) -> bool;
}

/// Marks a branch as rare, so that its needs do not push the common path out of registers.
#[cold]
#[inline]
pub fn seldom() {}

const MANTISSA: u64 = (1 << 52) - 1;
const SQRT_HALF: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
/// Added to a number's bits, this carries into the exponent when the mantissa reaches √2.
const SPLIT_CARRY: u64 = 1f64.to_bits() - SQRT_HALF;
/// 2^52, from which on the last bit of an `f64` is worth 1.
pub const WHOLE: f64 = (1u64 << 52) as f64;
const EXPONENT_BIAS: f64 = WHOLE + 1023.0;

/// Lets a plain number stand to the right of `+ - * /`.
macro_rules! number_operands {
    ($type:ident<$inner:ident: $bound:ident>) => {
        super::number_operands!($type<$inner: $bound>: Add add, Sub sub, Mul mul, Div div);
    };
    ($type:ident<$inner:ident: $bound:ident>: $($trait:ident $method:ident),+) => {$(
        impl<$inner: $bound> $trait<f64> for $type<$inner> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, number: f64) -> Self {
                self.$method(super::Lanes::splat(self, number))
            }
        }
    )+};
}
use number_operands;
