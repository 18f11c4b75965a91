//! Isotonic regression: the rising staircase that is nearest to some rates.

/// Pools adjacent violators. `blocks` are in order of amount, and `pool` joins one to the next.
pub fn staircase<B>(
    blocks: impl Iterator<Item = B>,
    rate: impl Fn(&B) -> f64,
    pool: impl Fn(B, B) -> B,
) -> Vec<B> {
    let mut stairs = Vec::new();
    for mut block in blocks {
        while let Some(last) = stairs.pop_if(|last| rate(last) >= rate(&block)) {
            block = pool(last, block);
        }
        stairs.push(block);
    }
    stairs
}
