"""A guard on every policy's regret. `make regret` measures it far more closely.

Each limit is about 1.4 times the mean regret of many runs, and at least four standard errors of
this test's mean above it. So a policy whose regret doubles fails, and one that only differs passes.
"""

import math

import pytest

import allotment as al
from testbed.worlds import WORLDS

CUTOFFS, CEILING = WORLDS["cut-offs"].problem, WORLDS["1% fail anyway"].problem
SOLVERS, S_CURVES = WORLDS["4 solvers, 100 s"].problem, WORLDS["S-curves"].problem
LOADS = [[10, 80, 30, 40], [90, 10, 30, 0], [40, 40, 5, 60]]


def changed(problem, budget=None, **conditions):
    return al.Problem(problem.responses, budget or problem.budget, **conditions)


CASES = {
    "optimistic": ("optimistic", CUTOFFS, {}, 1750),
    "unweighted": ("unweighted", CUTOFFS, {}, 1750),
    "anytime": ("anytime", CUTOFFS, {}, 29),
    "adaptive": ("adaptive", CUTOFFS, {}, 22),
    "thompson": ("thompson", CUTOFFS, {}, 49),
    "cucb": ("cucb", SOLVERS, {}, 255),
    "curves": ("curves", S_CURVES, {"trials": 100}, 84),
    "robust, cut-offs": ("robust", CUTOFFS, {}, 31),
    "robust, stray failures": ("robust", CEILING, {}, 99),
    "robust, solvers": ("robust", SOLVERS, {}, 58),
    "robust, used": ("robust", SOLVERS, {"used": True}, 38),
    "robust, turns": ("robust", changed(SOLVERS, turns=True), {}, 27),
    "robust, load": ("robust", changed(S_CURVES, 30, load=LOADS), {}, 520),
    "robust, targets": ("robust", changed(S_CURVES, targets=0.9), {}, 33),
    "robust, fair": ("robust", changed(S_CURVES, objective="fair"), {}, 79),
}


def regrets(case, runs, seed=0):
    policy, problem, options, _ = CASES[case]
    return al.simulate(problem, policy, 1000, runs=runs, seed=seed, **options).final_regret


@pytest.mark.parametrize("case", CASES)
def test_the_regret_has_not_grown(case):
    assert regrets(case, 40).mean() < CASES[case][-1]


@pytest.mark.parametrize(("cutoffs", "most"), [([0.3, 0.9, 1.5], 1.95), ([0.2, 0.4, 0.8, 0.9], 4)])
def test_adaptive_rules_out_a_rival_for_the_leftover(cutoffs, most):
    """The limits are half of what it adds for each unit of ln n without its dear promotions."""
    problem, steps = al.Problem(cutoffs), [20_000, 400_000]
    result = al.simulate(problem, "adaptive", runs=64, seed=0, checkpoints=steps)
    assert (result.mean[1] - result.mean[0]) / math.log(20) < most
    assert result.record(9).regret[-1] == result.final_regret[9]  # on vectors as in a lone run
