//! Two vectors worked in turns. A step is one long chain of divisions, a logarithm and a square
//! root, and the CPU only stays busy with several independent chains in flight.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};

use super::{Lanes, Mask};

#[derive(Clone, Copy)]
pub struct Pair<V>(pub V, pub V);

impl<V: Copy> Pair<V> {
    #[inline(always)]
    pub fn of(half: V) -> Self {
        Self(half, half)
    }
}

#[derive(Clone, Copy)]
pub struct PairMask<V: Lanes>(V::Mask, V::Mask);

/// Methods that apply to each half.
macro_rules! halves {
    ($output:ty, $make:ident: $($method:ident ($($argument:ident),*)),+) => {$(
        #[inline(always)]
        fn $method(self $(, $argument: Self)*) -> $output {
            $make(self.0.$method($($argument.0),*), self.1.$method($($argument.1),*))
        }
    )+};
}

macro_rules! operators {
    ($type:ident: $($trait:ident $method:ident $arguments:tt),+) => {$(
        impl<V: Lanes> $trait for $type<V> {
            type Output = Self;
            halves!(Self, $type: $method $arguments);
        }
    )+};
}

operators!(Pair: Add add(b), Sub sub(b), Mul mul(b), Div div(b), Neg neg());
operators!(PairMask: BitAnd bitand(b), BitOr bitor(b), Not not());
super::number_operands!(Pair<V: Lanes>);

impl<V: Lanes> Mask for PairMask<V> {
    #[inline(always)]
    fn bits(self) -> u64 {
        self.0.bits() | self.1.bits() << V::WIDTH
    }

    #[inline(always)]
    fn any(self) -> bool {
        (self.0 | self.1).any()
    }
}

impl<V: Lanes> Lanes for Pair<V> {
    type Mask = PairMask<V>;
    const WIDTH: usize = 2 * V::WIDTH;
    const VECTORS: usize = 2 * V::VECTORS;

    halves!(Self, Pair: mul_add(a, b), sqrt(), abs(), min(b), max(b), power_of_two());
    halves!(PairMask<V>, PairMask: lt(b), le(b));

    #[inline(always)]
    fn enter<T>(self, work: impl FnOnce() -> T) -> T {
        self.0.enter(work)
    }

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self(self.0.splat(value), self.0.splat(value))
    }

    #[inline(always)]
    fn load(self, values: &[f64]) -> Self {
        let (first, second) = values[..Self::WIDTH].split_at(V::WIDTH);
        Self(self.0.load(first), self.0.load(second))
    }

    #[inline(always)]
    fn lane_mut(&mut self, lane: usize) -> &mut f64 {
        let half = if lane < V::WIDTH { &mut self.0 } else { &mut self.1 };
        half.lane_mut(lane % V::WIDTH)
    }

    #[inline(always)]
    fn store(self, values: &mut [f64]) {
        let (first, second) = values[..Self::WIDTH].split_at_mut(V::WIDTH);
        self.0.store(first);
        self.1.store(second);
    }

    #[inline(always)]
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self {
        Self(V::select(mask.0, yes.0, no.0), V::select(mask.1, yes.1, no.1))
    }

    #[inline(always)]
    fn only(self, mask: Self::Mask) -> Self {
        Self(self.0.only(mask.0), self.1.only(mask.1))
    }

    #[inline(always)]
    fn swap(mask: Self::Mask, a: &mut Self, b: &mut Self) {
        V::swap(mask.0, &mut a.0, &mut b.0);
        V::swap(mask.1, &mut a.1, &mut b.1);
    }

    #[inline(always)]
    fn split(self) -> (Self, Self) {
        let (first, second) = (self.0.split(), self.1.split());
        (Self(first.0, second.0), Self(first.1, second.1))
    }
}
