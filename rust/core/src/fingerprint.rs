//! Telling texts apart without keeping them.

use xxhash_rust::xxh3::xxh3_128_with_seed;

/// 96 bits of a hash of `text`, and its other 32. With a random `seed`, no file can be made to
/// collide.
#[inline]
pub fn fingerprint(text: &[u8], seed: u64) -> ([u32; 3], u32) {
    let hash = xxh3_128_with_seed(text, seed);
    ([32, 64, 96].map(|shift| (hash >> shift) as u32), hash as u32)
}
