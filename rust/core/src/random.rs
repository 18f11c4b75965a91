//! Counter-based random streams: a number depends only on the seed, the run, its purpose and
//! its position, so nothing depends on how work is shared out, and a counter is all the state.

use serde::{Deserialize, Serialize};

use crate::lanes::{Lanes, MAX_WIDTH};

const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// What a stream is for. Each run has one of each, so policies cannot disturb the outcomes.
#[derive(Clone, Copy)]
pub enum Purpose {
    Steps = 1,
    Jobs = 2,
    Policy = 3,
    States = 4,
    Counts = 5,
}

/// A SplitMix64 sequence (Steele, Lea and Flood, 2014), read by position.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stream(u64);

impl Stream {
    pub fn new(seed: u64, run: u64, purpose: Purpose) -> Self {
        Self(Self(Self(seed).bits(purpose as u64)).bits(run))
    }

    /// One of many streams that this one stands for.
    #[inline(always)]
    pub fn part(self, index: u64) -> Self {
        Self(self.bits(index))
    }

    #[inline(always)]
    pub fn bits(self, position: u64) -> u64 {
        let z = self.0.wrapping_add(position.wrapping_mul(GOLDEN_GAMMA));
        let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    }

    /// An odd multiple of 2^-52, so strictly between 0 and 1.
    #[inline(always)]
    pub fn uniform(self, position: u64) -> f64 {
        f64::from_bits(self.bits(position) >> 12 | 1 | 1f64.to_bits()) - 1.0
    }

    /// Writes the same part of one stream in each lane.
    #[inline(always)]
    pub fn parts<V: Lanes>(streams: &[Self; MAX_WIDTH], index: u64, parts: &mut [Self; MAX_WIDTH]) {
        for lane in 0..V::WIDTH {
            parts[lane] = streams[lane].part(index);
        }
    }

    /// The uniform number of one stream in each lane.
    #[inline(always)]
    pub fn uniforms<V: Lanes>(streams: &[Self; MAX_WIDTH], position: u64, like: V) -> V {
        Self::uniforms_at(streams, |_| position, like)
    }

    /// [`Self::uniforms`] at a position of each lane's own.
    #[inline(always)]
    pub fn uniforms_at<V: Lanes>(
        streams: &[Self; MAX_WIDTH],
        position: impl Fn(usize) -> u64,
        like: V,
    ) -> V {
        let mut values = [0.0; MAX_WIDTH];
        for lane in 0..V::WIDTH {
            values[lane] = streams[lane].uniform(position(lane));
        }
        like.load(&values)
    }
}
