import numpy as np
import pytest

import allotment as al

JOBS = [300, al.Response([100, 200, 500], [0.05, 0.6, 0.9]), 900]


@pytest.mark.parametrize(
    ("parts", "values", "trials"), [(1, None, 1), (20, None, 1), (7, [1, 3, 2], 5)]
)
def test_each_split_has_the_greatest_sum_of_the_published_indices(parts, values, trials):
    """Against every split of the grid. Rounding breaks ties, so the sums are what is compared."""
    problem = al.Problem(JOBS, 1000, values=values)
    record = al.simulate(problem, al.CUCB(parts), 400, runs=1, seed=0, trials=trials).record()
    splits = np.indices([parts + 1] * 3).reshape(3, -1).T
    splits, jobs = splits[splits.sum(axis=1) <= parts], np.arange(3)
    played = (record.amounts * parts / 1000).round().astype(int)
    np.testing.assert_allclose(record.amounts, played * 1000 / parts)
    successes, tried = np.zeros((2, 3, parts + 1))
    for step, (split, outcomes) in enumerate(zip(played, record.successes, strict=True), start=1):
        n = np.maximum(tried, 1)
        index = np.where(tried, successes / n + np.sqrt(3 * np.log(step) / (2 * n)), 1e6)
        best = (index[jobs, splits] @ problem.values).max()
        assert index[jobs, split] @ problem.values == pytest.approx(best, rel=1e-13)
        successes[jobs, split] += outcomes
        tried[jobs, split] += trials


@pytest.mark.parametrize("parts", [0, 201, 2.5])
def test_bad_parts(parts):
    with pytest.raises(ValueError, match="parts"):
        al.CUCB(parts)
