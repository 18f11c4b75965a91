"""Minimums, maximums, targets and the other settings that can be read and changed."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import allotment as al
from support import ALL_POLICIES, each, play

NAMES = ["web", "db", "mail"]


@pytest.mark.parametrize(
    "minimum",
    [[10, 20, 0], (10, 20, None), np.array([10, 20, 0]), pd.Series({"db": 20, "web": 10})],
    ids=lambda given: type(given).__name__,
)
def test_limits_by_hand(minimum):
    allocator = al.Allocator(NAMES, "equal", budget=36, minimum=minimum, maximum={"mail": 1})
    assert allocator.minimum.tolist() == [10, 20, 0]
    assert allocator.maximum.tolist() == [np.inf, np.inf, 1]
    assert allocator.allocate_by_name() == pytest.approx({"web": 15, "db": 20, "mail": 1})


@each(ALL_POLICIES)
@pytest.mark.parametrize("unit", [None, 3])
def test_every_policy_keeps_within_the_maximums(policy, unit):
    problem = al.Problem([50, 90, 40], 100)
    allocator = al.Allocator(problem, policy, unit=unit, minimum=2, maximum=[20, 1e9, 10], seed=0)
    amounts = play(allocator, problem.cutoffs, 60)
    assert np.all((amounts >= 2) & (amounts <= [20, 100, 10]))
    assert unit is None or np.all(amounts % unit == 0)
    allocator.budget, allocator.maximum = 400, [20, 31, 10]
    assert np.all(play(allocator, problem.cutoffs, 20) <= [20, 31, 10])


def test_what_no_job_can_take_is_left_unspent():
    allocator = al.Allocator(2, "equal", budget=100, unit=4, maximum=[10, 23])
    assert allocator.allocate().tolist() == [8, 20]
    assert allocator.explain().unspent == 72
    assert str(allocator.explain()).endswith("unspent: 72")


def test_settings_are_read_and_set():
    allocator = al.Allocator(NAMES, "robust", budget=90, unit=1, values={"db": 2})
    assert (allocator.unit, allocator.targets, allocator.objective) == (1, None, "total")
    allocator.minimum, allocator.maximum = 5, {"web": 7}
    allocator.values, allocator.targets = {"mail": 3}, {"db": 0.9}
    allocator.targets = allocator.targets
    for twin in (allocator, pickle.loads(pickle.dumps(allocator))):
        assert twin.minimum.tolist() == [5, 5, 5]
        assert twin.maximum.tolist() == [7, np.inf, np.inf]
        assert twin.values.tolist() == [1, 1, 3]
        assert twin.targets.tolist() == [None, 0.9, None]
    allocator.maximum = allocator.targets = None
    assert (allocator.maximum.min(), allocator.targets) == (np.inf, None)
    with pytest.raises(ValueError, match="read-only"):
        allocator.minimum[0] = 1


def test_an_added_job_has_what_was_set_for_all():
    allocator = al.Allocator(["web"], "robust", budget=90, minimum=1, maximum=50, targets=0.9)
    allocator = pickle.loads(pickle.dumps(allocator))
    allocator.add_job("db")
    allocator.add_job("mail", minimum=0, maximum=np.inf, target=0.5)
    assert allocator.minimum.tolist() == [1, 1, 0]
    assert allocator.maximum.tolist() == [50, 50, np.inf]
    assert allocator.targets.tolist() == [0.9, 0.9, 0.5]


@pytest.mark.parametrize("name", ["unit", "objective", "names", "load", "minimun", "tag"])
def test_any_other_attribute_is_refused(name):
    with pytest.raises(AttributeError):
        setattr(al.Allocator(2), name, 1)


def test_a_subclass_keeps_attributes_of_its_own():
    class Counting(al.Allocator):
        def __init__(self):
            self.steps = 0
            super().__init__(2, "equal")

        def allocate(self, **options):
            self.steps += 1
            return super().allocate(**options)

    allocator = Counting()
    assert (allocator.allocate_by_name(), allocator.steps) == ({"job1": 0.5, "job2": 0.5}, 1)


@pytest.mark.parametrize(
    ("policy", "name", "setting", "message"),
    [
        ("robust", "minimum", [60, 60], "minimums need 120"),
        ("robust", "minimum", [1, 2, 3], "one for each job"),
        ("robust", "minimum", {"job2": np.nan}, "'job2' has the minimum NaN"),
        ("robust", "maximum", {"job2": 1}, "'job2' has the maximum 1"),
        ("robust", "maximum", [np.nan, 9], "'job1' has the maximum NaN"),
        ("robust", "maximum", 3.5, "no whole unit from its minimum, 3, to its maximum, 3.5"),
        ("robust", "targets", 99, "'job1' has the target 99"),
        ("robust", "targets", [0.5, 0], "'job2' has the target 0"),
        ("robust", "targets", [np.nan, 1], "'job1' has the target NaN"),
        ("robust", "values", {"job1": -1}, "'job1' has the value -1"),
        ("adaptive", "targets", 0.9, "cannot aim at targets.*'robust'"),
        ("equal", "targets", 0.9, "cannot aim at targets.*'robust'"),
    ],
)
def test_a_bad_setting_is_refused_at_the_start_and_later(policy, name, setting, message):
    options = {"budget": 100, "unit": 2, "minimum": 3}
    with pytest.raises(ValueError, match=message):
        al.Allocator(2, policy, **options | {name: setting})
    for allocator in (
        al.Allocator(2, policy, **options),
        al.BatchAllocator(2, policy, runs=2, **options),
    ):
        before = pickle.dumps(allocator)
        with pytest.raises(ValueError, match=message):
            setattr(allocator, name, setting)
        assert pickle.dumps(allocator) == before


def test_fairness_is_refused_where_it_has_no_meaning():
    for policy in ("adaptive", "equal"):
        with pytest.raises(ValueError, match=r"share fairly.*'robust'"):
            al.Allocator(2, policy, objective="fair")
    with pytest.raises(ValueError, match="unknown objective"):
        al.Allocator(2, "robust", objective="max")
    allocator = pickle.loads(pickle.dumps(al.Allocator(2, "robust", objective="fair")))
    for call in (
        lambda: setattr(allocator, "values", [1, 2]),
        lambda: allocator.add_job("x", value=2),
    ):
        with pytest.raises(ValueError, match="cannot use values"):
            call()
    with pytest.raises(ValueError, match="cannot share fairly"):
        allocator.turns()


def test_a_problem_brings_its_limits_and_aims():
    aims = {"targets": {"job1": 0.5}, "objective": "fair"}
    problem = al.Problem([40, 200], 100, minimum=[5, 6], maximum={"job2": 90}, **aims)
    for policy in ("robust", "equal", "oracle"):
        allocator = al.Allocator(problem, policy)
        assert (allocator.minimum.tolist(), allocator.maximum[1]) == ([5, 6], 90)
        assert (allocator.targets.tolist(), allocator.objective) == ([0.5, None], "fair")
    assert allocator.allocate() == pytest.approx(problem.optimal_allocation)
    own = al.Allocator(problem, "robust", minimum=0, maximum={"job1": 30}, objective="total")
    assert (own.minimum.tolist(), own.maximum.tolist()) == ([0, 0], [30, 90])
    assert own.objective == "total"
    with pytest.raises(ValueError, match="'robust'"):
        al.Allocator(problem, "adaptive")


def warnings_when(policy, applied, delay=0):
    allocator = al.Allocator(2, policy, budget=100, seed=0)
    rng, late = np.random.default_rng(0), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", al.ModelWarning)
        for step in range(200):
            late.append(applied(allocator.allocate(), step))
            if step >= delay:
                amounts = late[step - delay]
                allocator.observe(rng.random(2) < amounts / [40, 90], amounts=amounts)
            if step % 50 == 0:
                allocator = pickle.loads(pickle.dumps(allocator))
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("policy", ["adaptive", "thompson", "robust", "equal"])
@pytest.mark.parametrize("delay", [0, 40])
def test_amounts_that_keep_falling_short_give_one_warning(policy, delay):
    (message,) = warnings_when(policy, lambda amounts, _: np.minimum(amounts, [20, 100]), delay)
    assert "'job1'" in message
    assert "maximum" in message
    assert not warnings_when(policy, lambda amounts, _: amounts, delay)


def test_a_passing_override_gives_none():
    assert not warnings_when("equal", lambda amounts, step: amounts / (1 + (step % 50 < 10)))
