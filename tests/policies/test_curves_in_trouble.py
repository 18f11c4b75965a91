"""`curves` with tenants that break down, fall silent or change their ways."""

from pathlib import Path

import numpy as np
import pytest

import allotment as al
from support import needs_traces
from testbed.cache_mixes import FILES, keys, play, points, real, trace, won, zipf
from testbed.response_curves import cliff, concave, drive

SEEDS = range(3)
EXAMPLES = sorted((Path(__file__).parents[2] / "examples" / "traces").iterdir())


def with_outage(requests, first, last):
    """The same requests, but for a stretch of keys that never come again."""
    requests = requests.astype(np.int64)
    requests[first:last] = 2**40 + np.arange(last - first)
    return requests


@needs_traces
def test_a_tenant_gets_its_entries_back_after_an_outage():
    ps = trace(with_outage(np.resize(keys("ps"), 2_000_000), 1_000_000, 1_200_000))
    before, after = np.zeros((2, 6))
    for seed in range(6):
        result = play([ps, real("web07"), real("orm-busy")], 4096, [1000] * 3, 2000, seed)
        before[seed] = np.median(result.amounts[(result.steps > 700) & (result.steps < 1000), 0])
        after[seed] = np.median(result.amounts[result.steps > 1300, 0])
    assert (after >= 0.95 * before).all()
    assert before.max() > 2100 < np.median(after)


def test_the_misses_before_a_loop_first_fits_are_not_taken_for_an_outage():
    results = [al.replay(EXAMPLES, capacity=700, requests=40, steps=1500, seed=s) for s in range(4)]
    assert min(map(won, results)) > 0.8


def test_an_outage_leaves_the_curve_as_it_was():
    allocator, curves = al.Allocator(2, "curves", seed=0), [cliff(0.7, 0.3, 0.9), concave(0.8, 0.1)]
    drive(allocator, curves, [200] * 2, 1000)
    drive(allocator, [cliff(0, 0, 0), curves[1]], [200] * 2, 200)
    assert [record.down for record in allocator.explain()] == [True, False]
    amounts, _ = drive(allocator, curves, [200] * 2, 100)
    assert np.mean(amounts[:, 0] >= 0.7) > 0.6


@pytest.mark.parametrize("seed", SEEDS)
def test_a_loop_that_fits_keeps_its_room_for_good(seed):
    """It never misses, so it never fills the rest of its room, and its amount is at no knot."""
    result = al.replay(EXAMPLES, capacity=1000, requests=200, steps=20_000, seed=seed)
    assert result.hit_ratio > result.best_fixed_hit_ratio - 0.004


def test_a_cliff_that_moves_is_no_outage():
    allocator, other = al.Allocator(2, "curves", seed=0), concave(0.8, 0.1)
    drive(allocator, [cliff(0.3, 0, 0.9), other], [200] * 2, 1000)
    amounts, _ = drive(allocator, [cliff(0.7, 0, 0.9), other], [200] * 2, 1000)
    assert np.mean(amounts[500:, 0] >= 0.7) > 0.9


def test_the_claim_of_a_silent_tenant_fades_and_returns():
    allocator = al.Allocator(2, "curves", minimum=0.02, seed=0)
    curves = [concave(0.9, 1), concave(0.5, 0.02)]
    drive(allocator, curves, [2000, 100], 300)
    shares = []
    for _ in range(1000):
        shares.append(allocator.allocate()[0])
        allocator.observe([None, 45], trials=[2000, 100])
    assert min(shares[:90]) > 0.7
    assert max(shares[-100:]) < 0.05
    assert drive(allocator, curves, [2000, 100], 100)[0][50:, 0].mean() > 0.7


@pytest.mark.parametrize("neighbour", ["made up", pytest.param("web07", marks=needs_traces)])
def test_a_tenant_may_alternate_between_hot_keys_and_a_loop(neighbour):
    requests = np.arange(50_000)
    moody = trace(np.concatenate([requests % 100, 100 + requests % 1900]))
    other = real("web07") if neighbour == "web07" else trace(zipf(20_000, 100_000, 0))
    gains = [points(play([moody, other], 4096, [500] * 2, 3000, seed)) for seed in SEEDS]
    assert np.mean(gains) > -0.75


@needs_traces
@pytest.mark.parametrize(
    ("name", "capacity", "least"),
    [("sprite", 2000, -0.5), ("web07", 16_000, -0.75), ("web12", 4000, 0)],
)
def test_one_pass_beside_a_bursty_tenant(name, capacity, least):
    files = [FILES["cloudPhysicsIO"], FILES[name]]
    assert np.mean([points(al.replay(files, capacity=capacity, seed=s)) for s in SEEDS]) > least
