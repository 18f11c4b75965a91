"""`robust` where it is told loads, and what jobs used."""

import numpy as np
import pytest

import allotment as al


def share_served(sizes, steps=600):
    """Of the last 200 steps, for two cliffs. `sizes` gives the needs under the loads of a step."""
    allocator, rng, served = (
        al.Allocator(2, "robust", budget=100, seed=0),
        np.random.default_rng(0),
        [],
    )
    for _ in range(steps):
        first = rng.integers(10, 90)
        load = np.array([first, 100 - first])
        met = allocator.allocate(load=load) >= sizes(load)
        allocator.observe(rng.binomial(load, 0.98 * met), trials=load)
        served.append(load @ met / 100)
    return np.mean(served[-200:])


def test_needs_in_proportion_to_the_load_are_met_without_a_warning(recwarn):
    # The split must follow the load closely, and a split by load would starve the first job.
    assert share_served(lambda load: load * [1.02, 0.7]) > 0.97
    assert not recwarn.list


def test_needs_that_ignore_the_load_are_met_with_a_warning():
    with pytest.warns(UserWarning, match="'job.' needs hardly grows with its load"):
        assert share_served(lambda load: np.array([60, 30])) > 0.95


def test_a_job_that_fails_quickly_by_itself_is_not_given_more():
    allocator, rng = al.Allocator(2, "robust", budget=100, seed=0), np.random.default_rng(0)
    for _ in range(200):
        amounts, needs = allocator.allocate(), np.array([10, rng.uniform(0, 200)])
        crashes = np.array([rng.random() < 0.5, False])
        used = np.minimum(np.where(crashes, 1, needs), amounts)
        allocator.observe((needs <= amounts) & ~crashes, used=used)
    assert 10 <= allocator.allocate()[0] < 12
    assert allocator.explain()[0].rate == pytest.approx(0.5, abs=0.1)
