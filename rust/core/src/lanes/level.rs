//! The choice of instructions, made at run time.

use std::sync::OnceLock;

use super::Lanes;
use super::vector::Vector;
use crate::{Error, Result};

/// Work that is generic over the lane type.
pub trait Kernel {
    type Output;

    /// `zero` is a value of the lane type. Its instructions are not enabled yet.
    fn run<V: Lanes>(self, zero: V) -> Self::Output;
}

/// A choice of lane type. Tests supply types of widths that the CPU lacks.
pub trait Instructions: Copy {
    fn run<K: Kernel>(self, kernel: K) -> K::Output;
}

/// A set of instructions that this CPU has.
#[derive(Clone, Copy, Debug)]
pub enum Level {
    Scalar,
    #[cfg(all(target_arch = "x86_64", not(feature = "scalar-only")))]
    Avx2(fearless_simd::Avx2),
    #[cfg(all(target_arch = "x86_64", not(feature = "scalar-only")))]
    Avx512(fearless_simd::Avx512),
    #[cfg(all(target_arch = "aarch64", not(feature = "scalar-only")))]
    Neon(fearless_simd::Neon),
}

impl Level {
    /// All that this CPU has, narrowest first.
    pub fn available() -> Vec<Self> {
        let mut levels = vec![Self::Scalar];
        #[cfg(all(target_arch = "x86_64", not(feature = "scalar-only")))]
        {
            let best = fearless_simd::Level::new();
            levels.extend(best.as_avx2().map(Self::Avx2));
            levels.extend(best.as_avx512().map(Self::Avx512));
        }
        #[cfg(all(target_arch = "aarch64", not(feature = "scalar-only")))]
        levels.extend(fearless_simd::Level::new().as_neon().map(Self::Neon));
        levels
    }

    /// The widest level under the cap in `ALLOTMENT_SIMD`, which is read once.
    pub fn current() -> Result<Self> {
        static CAP: OnceLock<String> = OnceLock::new();
        Self::capped(CAP.get_or_init(|| std::env::var("ALLOTMENT_SIMD").unwrap_or_default()))
    }

    /// [`Self::current`] for inner loops, which leave a bad cap for others to report.
    #[inline]
    pub fn in_use() -> Self {
        static LEVEL: OnceLock<Level> = OnceLock::new();
        *LEVEL.get_or_init(|| Self::current().unwrap_or(Self::Scalar))
    }

    fn capped(cap: &str) -> Result<Self> {
        let most = match cap.trim().to_lowercase().as_str() {
            "scalar" => 1,
            "neon" => 2,
            "avx2" => 4,
            "avx512" | "" => 8,
            _ => {
                return Err(Error::invalid(format!(
                    "ALLOTMENT_SIMD is {cap:?}: set it to scalar, neon, avx2 or avx512, or unset it"
                )));
            }
        };
        Ok(Self::available().into_iter().rfind(|l| l.width() <= most).unwrap_or(Self::Scalar))
    }

    pub fn name(self) -> &'static str {
        match self.width() {
            1 => "scalar",
            2 => "neon",
            4 => "avx2",
            _ => "avx512",
        }
    }

    /// The lanes in one vector.
    pub fn width(self) -> usize {
        struct Width;
        impl Kernel for Width {
            type Output = usize;
            fn run<V: Lanes>(self, _zero: V) -> usize {
                V::WIDTH
            }
        }
        self.run(Width)
    }
}

impl Instructions for Level {
    fn run<K: Kernel>(self, kernel: K) -> K::Output {
        match self {
            Self::Scalar => kernel.run(0.0),
            #[cfg(all(target_arch = "x86_64", not(feature = "scalar-only")))]
            Self::Avx2(simd) => kernel.run(Vector::zero(simd)),
            #[cfg(all(target_arch = "x86_64", not(feature = "scalar-only")))]
            Self::Avx512(simd) => kernel.run(Vector::zero(simd)),
            #[cfg(all(target_arch = "aarch64", not(feature = "scalar-only")))]
            Self::Neon(simd) => kernel.run(Vector::zero(simd)),
        }
    }
}

/// Works out an expression with `zero` as eight lanes, whatever the instructions in use, so that
/// sums across the lanes are the same on every machine. All that it calls must be inlined.
macro_rules! on_eight_lanes {
    (|$zero:ident| $work:expr) => {{
        use $crate::lanes::{Lanes, Level, Pair};
        macro_rules! on {
            ($lanes:expr) => {{
                let $zero = $lanes;
                Lanes::enter(
                    $zero,
                    #[inline(always)]
                    || $work,
                )
            }};
        }
        match Level::in_use() {
            Level::Scalar => on!(Pair::of(Pair::of(Pair::of(0.0)))),
            #[cfg(all(target_arch = "x86_64", not(feature = "scalar-only")))]
            Level::Avx2(simd) => on!(Pair::of($crate::lanes::Vector::zero(simd))),
            #[cfg(all(target_arch = "x86_64", not(feature = "scalar-only")))]
            Level::Avx512(simd) => on!($crate::lanes::Vector::zero(simd)),
            #[cfg(all(target_arch = "aarch64", not(feature = "scalar-only")))]
            Level::Neon(simd) => on!(Pair::of(Pair::of($crate::lanes::Vector::zero(simd)))),
        }
    }};
}
pub(crate) use on_eight_lanes;
