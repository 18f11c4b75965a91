//! One hardware vector.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};

use fearless_simd::prelude::*;

use super::{EXPONENT_BIAS, MANTISSA, SPLIT_CARRY, SQRT_HALF, WHOLE};

#[derive(Clone, Copy)]
pub struct Vector<S: Simd>(S::f64s);

#[derive(Clone, Copy)]
pub struct VectorMask<S: Simd>(S::mask64s);

impl<S: Simd> Vector<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self(S::f64s::splat(simd, 0.0))
    }
}

macro_rules! forward {
    ($type:ident: $($trait:ident $method:ident ($($right:ident)?)),+) => {$(
        impl<S: Simd> $trait for $type<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self $(, $right: Self)?) -> Self {
                Self(self.0.$method($($right.0)?))
            }
        }
    )+};
}

forward!(Vector: Add add(b), Sub sub(b), Mul mul(b), Div div(b), Neg neg());
forward!(VectorMask: BitAnd bitand(b), BitOr bitor(b), Not not());
super::number_operands!(Vector<S: Simd>);

impl<S: Simd> super::Mask for VectorMask<S> {
    #[inline(always)]
    fn bits(self) -> u64 {
        self.0.to_bitmask()
    }

    #[inline(always)]
    fn any(self) -> bool {
        self.0.any_true()
    }
}

impl<S: Simd> super::Lanes for Vector<S> {
    type Mask = VectorMask<S>;
    const WIDTH: usize = S::f64s::LEN;

    #[inline(always)]
    fn enter<T>(self, work: impl FnOnce() -> T) -> T {
        self.0.token().vectorize(work)
    }

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self(S::f64s::splat(self.0.token(), value))
    }

    #[inline(always)]
    fn load(self, values: &[f64]) -> Self {
        Self(S::f64s::from_slice(self.0.token(), &values[..Self::WIDTH]))
    }

    #[inline(always)]
    fn lane_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.0.as_mut_slice()[lane]
    }

    #[inline(always)]
    fn store(self, values: &mut [f64]) {
        self.0.store_slice(&mut values[..Self::WIDTH]);
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(self.0.mul_add_precise(factor.0, term.0))
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(self.0.sqrt())
    }

    #[inline(always)]
    fn abs(self) -> Self {
        Self(self.0.abs())
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }

    #[inline(always)]
    fn lt(self, other: Self) -> Self::Mask {
        VectorMask(self.0.simd_lt(other.0))
    }

    #[inline(always)]
    fn le(self, other: Self) -> Self::Mask {
        VectorMask(self.0.simd_le(other.0))
    }

    #[inline(always)]
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self {
        Self(mask.0.select(yes.0, no.0))
    }

    #[inline(always)]
    fn only(self, mask: Self::Mask) -> Self {
        Self(S::f64s::from_bits(self.0.to_bits() & mask.0.to_vector().bitcast::<S::u64s>()))
    }

    /// By bits, as selects would compile to masked stores, which are slow on AMD.
    #[inline(always)]
    fn swap(mask: Self::Mask, a: &mut Self, b: &mut Self) {
        let (first, second) = (a.0.to_bits(), b.0.to_bits());
        let change = (first ^ second) & mask.0.to_vector().bitcast::<S::u64s>();
        (a.0, b.0) = (S::f64s::from_bits(first ^ change), S::f64s::from_bits(second ^ change));
    }

    #[inline(always)]
    fn split(self) -> (Self, Self) {
        let bits = self.0.to_bits() + SPLIT_CARRY;
        let exponent = S::f64s::from_bits(bits >> 52 | WHOLE.to_bits()) - EXPONENT_BIAS;
        (Self(exponent), Self(S::f64s::from_bits((bits & MANTISSA) + SQRT_HALF)))
    }

    #[inline(always)]
    fn power_of_two(self) -> Self {
        Self(S::f64s::from_bits((self.0 + EXPONENT_BIAS).to_bits() << 52))
    }
}
