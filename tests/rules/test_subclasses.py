"""The published policies, with a method changed."""

import dataclasses
import pickle

import numpy as np
import pytest

import allotment as al
from support import TWO, assert_agrees, assert_same, play
from testbed.rules import Creep, Narrow

FIVE = al.Problem([0.2, 3, 1, 5, 9], budget=10, values=[0.1, 1, 0, 3, 7])
LOADED = al.Problem([0.1, 0.2, 0.3], load=[[1, 2, 3], [4, 0, 1.5]])


class Reaching(al.Anytime):
    def overshoot(self, failed, excess):
        return super().overshoot(failed, excess)


class Unweighted(al.Optimistic):
    def weight(self, amount, upper):
        return 1


def regret(policy, problem=TWO, **options):
    return al.simulate(problem, policy, 1000, runs=20, seed=0, **options).regret


@pytest.mark.parametrize(
    ("factor", "mean", "missed"), [(1, 5348, 0), (0.3, 908, 0), (0.2, 507, 0.035), (0.1, 198, 0.52)]
)
def test_a_narrower_radius_gives_what_an_independent_version_measured(factor, mean, missed):
    """That one has 256 runs too, so its errors are taken to be the same as these."""
    result = al.simulate(TWO, Narrow(factor, lower_bounds=[0.2, 0.3]), 10**5, runs=256, seed=0)
    assert_agrees(result, mean, result.standard_error[-1])
    share = ((result.lower > TWO.cutoffs) | (result.upper < TWO.cutoffs)).any(axis=1).mean()
    assert abs(share - missed) <= 3 * np.sqrt(2 * missed * (1 - missed) / 256)


@pytest.mark.parametrize(
    ("changed", "tuned"),
    [
        (Narrow(1), al.Optimistic()),
        (Narrow(1, delta=0.1), al.Optimistic(delta=0.1)),
        (Unweighted(), al.Optimistic(weighted=False)),
        (Reaching(3), al.Anytime(3)),
    ],
    ids=repr,
)
@pytest.mark.parametrize(
    ("problem", "options"),
    [(TWO, {}), (FIVE, {"delay": 7}), (FIVE, {"trials": 30}), (LOADED, {})],
    ids=["plain", "late", "counted", "loaded"],
)
def test_the_methods_state_what_the_tuned_engine_does(changed, tuned, problem, options):
    ours, theirs = (regret(policy, problem, **options) for policy in (changed, tuned))
    np.testing.assert_allclose(ours, theirs, 1e-9, 1e-9)


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_they_state_what_it_does_under_minimums_too(delay):
    problem = al.Problem([0.2, 0.5, 0.7, 0.03], minimum=0.1)
    for pair in [(Narrow(1), al.Optimistic()), (Reaching(), al.Anytime())]:
        np.testing.assert_allclose(*(regret(own, problem, delay=delay) for own in pair), 1e-9, 1e-9)


def test_lower_bounds_are_by_name_and_in_the_budgets_units():
    problem, settings = al.Problem({"a": 4, "b": 6}, 10), {"lower_bounds": {"b": 3, "a": 2}}
    expected = regret(al.Optimistic(**settings), problem)
    for backend in ("rust", "python"):
        np.testing.assert_allclose(
            regret(Narrow(1, **settings), problem, backend=backend), expected
        )
    with pytest.warns(al.ModelWarning, match="'a'"):
        regret(Narrow(lower_bounds=[5, 3]), problem)


def test_a_subclass_that_changes_nothing_keeps_the_tuned_bits():
    @dataclasses.dataclass(frozen=True)
    class Noted(al.Optimistic):
        note: str = "mine"

        def describe(self):
            return self.note

    assert_same(*(al.simulate(TWO, p, 1000, seed=0) for p in (Noted(), "optimistic")))


def test_a_change_counts_however_it_is_made(monkeypatch):
    def radius(self, *arguments):
        return 0.3 * plain(self, *arguments)

    plain, expected = al.Optimistic.radius, regret(Narrow())
    mixed = type("Mixed", (type("Mixin", (), {"radius": radius}), al.Optimistic), {})
    object.__setattr__(patched := al.Optimistic(), "radius", lambda *own: radius(patched, *own))
    for policy in (mixed(), patched, pickle.loads(pickle.dumps(Narrow()))):
        assert np.array_equal(regret(policy), expected)
    monkeypatch.setattr(al.Optimistic, "radius", radius)
    assert np.array_equal(regret("optimistic"), expected)


def test_a_changed_weight_counts_in_the_unweighted_variant_too():
    heavy = type("Heavy", (al.Optimistic,), {"weight": lambda *_: 2})
    assert not np.allclose(regret(heavy(weighted=False)), regret("unweighted"))


def test_a_change_counts_in_an_allocator_and_after_loading(tmp_path):
    al.Allocator(2, Narrow(horizon=3000)).save(tmp_path / "state.json")
    narrow = play(al.Allocator.load(tmp_path / "state.json"), TWO.cutoffs, 3000)
    stated = play(al.Allocator(2, Narrow(horizon=3000), backend="python"), TWO.cutoffs, 3000)
    np.testing.assert_allclose(narrow, stated, 1e-9)


@pytest.mark.parametrize(
    ("base", "method"),
    [
        (al.Optimistic, "raduis"),
        (al.Anytime, "radius"),
        (al.Adaptive, "want"),
        (al.Robust, "learn"),
        (al.Optimistic, "confidence_radius"),
        (Narrow, "weights"),
        (Creep, "update"),
    ],
)
def test_a_method_that_would_be_ignored_is_refused(base, method):
    with pytest.raises(TypeError, match=f"never calls Mine.{method}"):
        regret(type("Mine", (base,), {method: lambda *_: 1})())


def test_it_has_a_name_of_its_own_and_no_theorem():
    records = al.sweep(TWO, [Narrow(0.3), Narrow(0.2), "optimistic"], 10, runs=1)
    labels = ["Narrow (factor=0.3)", "Narrow (factor=0.2)", "optimistic"]
    assert [record["policy"] for record in records] == labels
    assert len({Narrow(0.3), Narrow(0.2), Narrow(0.2), al.Optimistic()}) == 3
    with pytest.raises(ValueError, match="only Optimistic itself"):
        al.simulate(TWO, Narrow(), 10).plot(bound=True)
