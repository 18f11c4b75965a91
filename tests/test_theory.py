"""The paper's formulas against hand-worked values."""

import math

import numpy as np
import pytest
from scipy.special import rel_entr

import allotment as al
from allotment import theory
from support import TWO


@pytest.mark.parametrize(
    ("cutoffs", "funded", "leftover", "case"),
    [
        ([20, 30], 0, 10, 1),
        ([4, 6], 2, 0, 2),
        ([1, 2], 2, 0, 2),
        ([8, 4], 1, 6, 3),
        ([9, 3, math.inf, 8], 1, 7, 4),
    ],
)
def test_the_four_cases(cutoffs, funded, leftover, case):
    problem = al.Problem(cutoffs, budget=10)
    assert theory.fully_funded(problem) == funded
    assert theory.leftover(problem) == leftover
    assert theory.case(problem) == case


def test_hand_worked_quantities():
    assert theory.fully_funded(al.Problem([0.1, 0.2], budget=0.3)) == 2
    problem = al.Problem([20, 5], budget=10)
    assert theory.gaps(problem).tolist() == [[0, -1.5], [1.5, 0]]
    assert theory.eta(problem, [2, 4]).tolist() == [5, 1.25]
    assert theory.minimax_lower_bound(2, 256) == pytest.approx(1)
    assert theory.hard_problems(2, 25)[1].cutoffs.tolist() == [2, 2 / 1.1]
    job = {"cutoff": 0.5, "lower_bound": 0.25, "horizon": 10, "delta": 0.1}
    log = math.log(2 * 48 * 16 * 10**6 / 0.1)
    assert theory.fast_width_bound(3, **job) == pytest.approx(27 * log)
    assert theory.slow_width_bound(4, 0.5, **job) == pytest.approx(math.sqrt(12 * log))


def test_the_radius_inverts_bernstein_and_broadcasts():
    r, v2, delta = np.array([[0], [3.5]]), np.array([0, 10, 1e9]), 0.01
    f = al.confidence_radius(r, v2, delta)
    tail = 2 * np.exp(-(f**2) / (2 * (v2 + 1) + 2 * (r + 1) * f / 3))
    np.testing.assert_allclose(tail, delta / (3 * (r + 1) ** 2 * (v2 + 1) ** 2), rtol=1e-11)
    assert isinstance(al.confidence_radius(1, 1, 0.5), float)
    for bad in [(-1, 1, 0.5), (1, math.nan, 0.5), (1, 1, 0)]:
        with pytest.raises(ValueError, match="must"):
            al.confidence_radius(*bad)


def test_theorem_1_by_hand():
    # ℓ = 1, each η = 2, and the gaps are Δ12 = 3/4, Δ13 = 1 and Δ23 = 1/4.
    problem, lower, n = al.Problem([1, 0.5, 0.8]), [0.5, 0.25, 0.4], 100
    log = math.log(2 * 48 * 2**4 * n**6 * (3 * n) ** 2)
    c1, c2 = 27 * log, 6 * log
    expected = 1 + 3 * 2 * c1 * (1 + math.log(n)) + c2 / (0.5 * 0.25)
    expected += sum(2 * c1 * (1 + math.log(c1 / x)) for x in (0.5 * 0.25, 0.4 * 0.75, 0.5 * 1))
    assert theory.regret_bound(problem, n, lower) == pytest.approx(expected)
    assert theory.regret_bound(al.Problem([2, 2]), n, [1, 1]) == math.inf
    assert theory.regret_bound(al.Problem([math.inf] * 2), n, [1, 1]) == math.inf
    with pytest.raises(ValueError, match="job2"):
        theory.regret_bound(TWO, n, [0.1, 0.7])


@pytest.mark.parametrize(
    "function",
    [
        theory.fully_funded,
        theory.leftover,
        theory.gaps,
        theory.case,
        lambda problem: theory.eta(problem, [0.1, 0.1]),
        lambda problem: theory.regret_bound(problem, 100, [0.1, 0.1]),
    ],
)
def test_problems_outside_the_model_are_refused_by_the_name_of_the_job(function):
    flaky = al.Markov([0.5, math.inf], [[0.9, 0.1], [0.5, 0.5]])
    for db, values, cause in [
        (al.Response([0.2, 0.5], [0.5, 0.9]), None, "'db' is a Response"),
        (flaky, None, "'db' is a Markov"),
        (0.5, {"db": 2}, "'db' has the value 2"),
        (0.5, [3, 3], "'web' has the value 3"),
    ]:
        with pytest.raises(ValueError, match=cause):
            function(al.Problem({"web": 0.6, "db": db}, values=values))
    in_disguise = al.Problem([0.6, al.Response([0.5], [1])], values=[1, 1])
    assert np.array_equal(function(in_disguise), function(al.Problem([0.6, 0.5])))


def test_the_asymptotic_lower_bound_by_hand_and_by_scipy():
    def bound(*cutoffs, budget=1):
        return theory.asymptotic_lower_bound(al.Problem(cutoffs, budget))

    assert bound(2, 3) == pytest.approx(1 / 6 / (math.log(2 / 3) / 3 + 2 * math.log(4 / 3) / 3))
    assert bound(math.inf, 2) == pytest.approx(0.5 / math.log(2))
    rates = 1 / np.array([1.6, 4, 50])
    divergences = rel_entr(rates, 1 / 1.5) + rel_entr(1 - rates, 1 - 1 / 1.5)
    expected = np.sum((1 / 1.5 - rates) / divergences)
    assert bound(40, 3, 15, 500, 1, 16, 15, budget=10) == pytest.approx(expected)
    assert bound(0.3, 2) == bound(2, 2) == bound(0.3, math.inf, math.inf) == 0
    assert bound(2, 2 + 2.0**-46) == pytest.approx(2.0**47)


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (al.Problem([0.4, 0.5]), "every job fits"),
        (al.Problem([0.1, 0.2, 2, 3], 0.3), "leave nothing over"),
        (al.Problem([1.5, 0.3, 0.9]), "'job3', whose cut-off 0.9 is within the budget"),
        (al.Problem([0.5, 1, 2]), "'job2', whose cut-off 1 is within the budget"),
        (al.Problem([2, 3], values=[1, 2]), "has the value 2"),
    ],
)
def test_the_asymptotic_lower_bound_says_why_it_has_no_answer(problem, reason):
    with pytest.raises(ValueError, match=reason):
        theory.asymptotic_lower_bound(problem)
