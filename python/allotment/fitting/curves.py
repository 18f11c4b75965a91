"""Curves of any shape fitted to a log, and how far a split of them can be trusted."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from allotment._util.checks import Floats
from allotment._util.least_budget import LeastBudget
from allotment._util.text import number
from allotment.problem import Problem
from allotment.responses import Response

# A job with this rate has too little to gain for larger amounts to matter.
_NEARLY_SURE = 0.98
_DOUBTS_SHOWN = 3


class FittedCurve(NamedTuple):
    """A job's success rate, estimated on the one assumption that it never falls.

    With a load, the amounts are for each unit of it. With what was used, the curve rises in steps.

    Attributes:
        amounts: Some amounts, rising from 0 to the largest in the log.
        rates: The estimated rate at each.
        lower: The lower end of a 95% band at each. It holds at larger amounts too.
        upper: The upper end of the band. It holds at smaller amounts too.
        untried: The wide ranges of amounts in which the log has no data. The last has no end. There
            is none if the log shows what was used, and its longest run was not stopped.
    """

    amounts: Floats
    rates: Floats
    lower: Floats
    upper: Floats
    untried: list[tuple[float, float]]


Curves = Mapping[str, FittedCurve]


def as_problem(curves: Curves, budget: float, **options: Any) -> Problem:
    jobs = {name: Response(curve.amounts, curve.rates) for name, curve in curves.items()}
    return Problem(jobs, budget, **options)


def _rows_of_loads(problem: Problem) -> Floats:
    return np.atleast_2d(np.ones(len(problem)) if problem.load is None else problem.load)


def _targets(problem: Problem, default: float) -> list[float]:
    targets = [None] * len(problem) if problem.targets is None else problem.targets.tolist()
    return [target or default for target in targets]


def doubt(curves: Curves, problem: Problem) -> str | None:
    """Names the jobs whose best amount is in an untried range, or at its edge with more to gain."""
    loads = _rows_of_loads(problem)
    divisors = np.where(loads > 0, loads, np.inf)
    largest = (np.atleast_2d(problem.optimal_allocation) / divisors).max(axis=0).tolist()
    limits = (problem.budget / divisors).max(axis=0).tolist()
    jobs = zip(curves.items(), largest, limits, _targets(problem, _NEARLY_SURE), strict=True)
    doubts = [
        (name, (low, high))
        for (name, curve), best, limit, enough in jobs
        for low, high in curve.untried
        if low < best < high or (high == math.inf and math.isclose(best, low) and low < limit)
        if Response(curve.amounts, curve.rates)(low) < enough
    ]
    listed = ", ".join(f"for {name!r:.60} {span(ends)}" for name, ends in doubts[:_DOUBTS_SHOWN])
    if (more := len(doubts) - _DOUBTS_SHOWN) > 0:
        listed += f", and {more:,} more jobs"
    return f"the best split is in doubt: the log has no data {listed}" if doubts else None


def span(ends: tuple[float, float], show: Callable[[float], str] = number) -> str:
    """A range of amounts in words."""
    low, high = map(show, ends)
    if ends[1] == math.inf:
        return f"above {low}"
    return f"below {high}" if ends[0] == 0 else f"between {low} and {high}"


def least_budget(curves: Curves, problem: Problem) -> LeastBudget:
    """`problem` holds the `curves`, with their targets and loads."""
    estimate, loads = problem.least_budget(), _rows_of_loads(problem)
    needs = np.array(list(map(needed, curves.values(), _targets(problem, 0))))[:, 1:]
    lower, upper = (float((np.where(loads > 0, end, 0) * loads).sum(1).max()) for end in needs.T)
    return LeastBudget(estimate, min(lower, estimate), max(upper, estimate))


def needed(curve: FittedCurve, target: float) -> tuple[float, float, float]:
    """The amount that meets a target, the last that surely misses it and the first sure to meet."""
    at = int(np.searchsorted(curve.rates, target))
    ends = slice(max(at - 1, 0), at + 1)
    reached = float(np.interp(target, curve.rates[ends], curve.amounts[ends], right=math.inf))
    if math.isclose(reached, curve.amounts[ends][-1]):  # a step is a very steep ramp
        reached = float(curve.amounts[ends][-1])
    short, enough = curve.amounts[curve.upper < target], curve.amounts[curve.lower >= target]
    is_out_of_reach = len(short) == len(curve.amounts) and not curve.untried
    lower = math.inf if is_out_of_reach else short.max(initial=0)
    return reached, min(lower, reached), max(enough.min(initial=math.inf), reached)
