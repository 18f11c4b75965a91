"""A race is fair only if the peers do the engine's work."""

import numpy as np
import pytest

import allotment as al
from benches.baselines.peers import Vectorised, jax_rewards, splitmix


@pytest.mark.parametrize("cutoffs", [[0.4, 0.6], [0.3, 0.9, 0.3, 0.1, 2.0, 0.5]], ids=str)
def test_given_the_same_luck_the_peers_earn_what_the_engine_does(cutoffs):
    cutoffs, horizon, runs = np.array(cutoffs), 1500, 4
    lower = np.minimum(cutoffs, 1) / 2
    counters = np.arange(horizon * runs * len(cutoffs), dtype=np.uint64)
    luck = splitmix(counters).reshape(horizon, runs, -1)

    def rewards(allocator):
        total = 0
        for uniforms in luck:
            chances = allocator.allocate() / cutoffs
            allocator.observe(uniforms < chances)
            total += chances.sum(axis=1)
        return total

    ours = rewards(al.BatchAllocator(len(cutoffs), al.Optimistic(horizon, lower), runs=runs))
    np.testing.assert_allclose(jax_rewards(cutoffs, lower, horizon, runs), ours, rtol=1e-9)
    np.testing.assert_allclose(rewards(Vectorised(lower, horizon, runs)), ours, rtol=1e-9)
