use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
pub static TRUTH: AtomicU64 = AtomicU64::new(0);
pub static M: [AtomicU64; 100] = [const { AtomicU64::new(0) }; 100];
#[inline]
pub fn P(i: usize, d: f64) -> f64 { let b = M[i].load(Relaxed); if b == 0 { d } else { f64::from_bits(b) } }
