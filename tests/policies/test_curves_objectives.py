"""`curves` with targets and in a fair split."""

import numpy as np
import pytest

import allotment as al

NEEDS = np.array([0.15, 0.25, 0.35, 0.6])
STEPS = 2000
# Each response, and the multiple of a job's need at which its rate is 0.9.
RESPONSES = {
    "ramps": (lambda amounts: 0.98 * np.minimum(1, amounts / NEEDS), 0.9 / 0.98),
    "concave": (lambda amounts: 1 - np.exp(-3 * amounts / NEEDS), np.log(10) / 3),
    "cliffs": (lambda amounts: 0.98 * (amounts >= NEEDS), 1),
}


def settled(response, trials, first=lambda step: 1, **options):
    """Mean amounts and rates over the second half. `first` scales the first job's rate."""
    allocator, rng = al.Allocator(4, "curves", seed=0, **options), np.random.default_rng(0)
    steps = []
    for step in range(STEPS):
        amounts = allocator.allocate()
        rates = RESPONSES[response][0](amounts) * [first(step), 1, 1, 1]
        allocator.observe(rng.binomial(trials, rates), trials=trials)
        steps.append((amounts, rates))
    return np.mean(steps[STEPS // 2 :], axis=0)


@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize(("trials", "most"), [(1, 1.2), (50, 1.05)])
def test_targets_are_met_and_the_rest_is_unspent(response, trials, most):
    amounts, rates = settled(response, trials, budget=4, targets=0.9)
    assert rates.min() >= 0.89
    assert amounts.sum() <= most * RESPONSES[response][1] * NEEDS.sum()


@pytest.mark.parametrize("response", ["ramps", "concave"])
@pytest.mark.parametrize(("trials", "least"), [(1, 0.95), (50, 0.99)])
def test_a_fair_split_raises_the_worst_rate(response, trials, least):
    _, rates = settled(response, trials, budget=0.8, objective="fair")
    assert rates.min() >= least * RESPONSES[response][0](0.8 * NEEDS / NEEDS.sum())[0]


@pytest.mark.parametrize("options", [{"targets": 0.9}, {"objective": "fair"}], ids=str)
@pytest.mark.parametrize("start", [0, 200])
def test_a_job_that_was_down_is_tried_again(start, options):
    _, rates = settled(
        "cliffs", 50, lambda step: not 0 <= step - start < 400, budget=1.6, **options
    )
    assert rates[0] >= 0.89


@pytest.mark.parametrize(
    ("first", "most"),
    [(lambda step: 0, 0.1), (lambda step: step < 500, 0.1), (lambda step: 0.6, 0.65)],
    ids=["down", "falls", "low"],
)
def test_a_job_that_cannot_meet_its_target_does_not_take_the_budget(first, most):
    amounts, rates = settled("ramps", 50, first, budget=4, targets=0.9)
    assert rates[1:].min() >= 0.9
    assert amounts[0] < 4 * most


@pytest.mark.parametrize("start", [0, 500])
def test_a_job_that_is_down_does_not_pull_the_others_down(start):
    _, rates = settled("ramps", 50, lambda step: step < start, budget=0.8, objective="fair")
    assert rates[1:].min() >= 0.9 * 0.98 * 0.8 / NEEDS[1:].sum()
