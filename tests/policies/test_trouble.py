"""`robust` and `curves` where a learner can do worse than the equal split."""

import pytest

from testbed.trouble import TROUBLES, play

STEPS = 1500
both = pytest.mark.parametrize("policy", ["robust", "curves"])


@both
@pytest.mark.parametrize("name", TROUBLES)
def test_it_does_not_lose_to_the_equal_split(name, policy):
    trouble = TROUBLES[name]
    found, equal = (play(trouble, own, STEPS).sum() for own in (policy, "equal"))
    assert found >= trouble.floor * equal


@both
def test_small_jobs_keep_what_a_busy_one_cannot_use(policy):
    trouble = TROUBLES["1,000 trials beside a million"]
    found, equal = (play(trouble, own, STEPS)[STEPS // 2 :].sum(0) for own in (policy, "equal"))
    assert (found >= 0.8 * equal).all()


@both
@pytest.mark.parametrize(
    ("name", "best"),
    [
        ("3 units for 10 jobs, 100 trials", 100 * 3 * 0.9),
        ("5 units for jobs that need 1 to 3", 20 * 2 * 0.9),
        ("ramps in 6 units", 950 * (3 + 0.2 / 0.35 - 0.2)),
    ],
)
def test_coarse_units_go_where_they_earn_most(name, best, policy):
    assert play(TROUBLES[name], policy, STEPS)[STEPS // 2 :].sum(1).mean() >= 0.88 * best


@both
@pytest.mark.parametrize(
    "name", ["no trials once, then none with nothing", "no trials for 200 steps, or with nothing"]
)
def test_a_job_that_had_no_trials_gets_its_amount_back(name, policy):
    assert play(TROUBLES[name], policy, STEPS)[500:, 0].mean() >= 0.9 * 50
