"""Runs a policy that the user wrote in Python."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from inspect import Parameter, signature
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from allotment._util.checks import Floats, floats
from allotment._util.errors import InputTypeError
from allotment.policies import BatchPolicy, CustomPolicy, name_of
from allotment.problem import Problem

# What a learner can be told of its problem. The loads of later steps are not for it to know.
_CONDITIONS = ("minimum", "maximum", "targets", "objective")


def _keywords(method: Callable[..., Any], positional: int) -> dict[str, bool]:
    """The keywords that a method names after so many arguments, and whether each is required."""
    try:
        parameters = list(signature(method).parameters.values())
    except (TypeError, ValueError):  # compiled code may have no signature
        return {}
    chosen = method.keywords if isinstance(method, functools.partial) else {}
    return {
        parameter.name: parameter.default is Parameter.empty
        for place, parameter in enumerate(parameters)
        if parameter.name not in chosen
        and (
            parameter.kind is Parameter.KEYWORD_ONLY
            or (parameter.kind is Parameter.POSITIONAL_OR_KEYWORD and place >= positional)
        )
    }


# Reading a signature takes as long as ten steps do, and each run has a learner of its own.
_keywords_of_function = functools.lru_cache(maxsize=64)(_keywords)


class _Method:
    """Calls a method with the keywords that it names.

    What this simulation does not have, such as a load, is left to the method's own default. If it
    has none, it gets a stand-in that has no effect.

    Attributes:
        call: The method, with the settings that it names. It takes `named` facts of a step.
    """

    def __init__(
        self, method: Callable[..., Any], positional: int, settings: Mapping[str, Any], jobs: int
    ) -> None:
        if isinstance(method, MethodType) and isinstance(method.__func__, FunctionType):
            self._named = _keywords_of_function(method.__func__, positional + 1)
        else:
            self._named = _keywords(method, positional)
        self.call = method
        if self._named:
            stand_ins: dict[str, Any] = {"load": np.ones(jobs), "used": None, "targets": None}
            stand_ins |= {"minimum": np.zeros(jobs), "maximum": np.full(jobs, np.inf)}
            stand_ins |= {"objective": "total"}
            fixed = {name: value for name, value in stand_ins.items() if self._named.get(name)}
            self.call = functools.partial(method, **fixed | self.named(**settings))

    def named(self, **facts: Any) -> dict[str, Any]:
        """Those that it names and that exist. Arrays are copied, as it may write over them."""
        if not self._named:
            return {}
        return {
            name: fact.copy() if isinstance(fact, np.ndarray) else fact
            for name, fact in facts.items()
            if name in self._named and fact is not None
        }


class CustomRuns:
    """All runs of a batch policy, or one of any other. Amounts are in the budget's units.

    Attributes:
        allocate, limit, turns, observe: The learner's methods, or None for those that it lacks.
    """

    def __init__(
        self,
        policy: CustomPolicy | BatchPolicy,
        problem: Problem,
        horizon: int,
        seed: int,
        runs: range,
        delay: int,
        trials: int,
    ) -> None:
        self.problem, self.shape, jobs = problem, (len(runs), len(problem)), len(problem)
        settings = {"trials": trials, "delay": delay, "values": problem.values}
        settings |= {n: value for n, value in problem._conditions().items() if n in _CONDITIONS}
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(runs.start,)))
        arguments: tuple[Any, ...]
        start: Callable[..., Any]
        if isinstance(policy, BatchPolicy):
            start, arguments = policy.start_batch, (jobs, problem.budget, horizon, len(runs), rng)
        else:
            start, arguments = policy.start, (jobs, problem.budget, horizon, rng)
        self.learner = _Method(start, len(arguments), settings, jobs).call(*arguments)

        def method(name: str, positional: int) -> _Method | None:
            found = getattr(self.learner, name, None)
            return _Method(found, positional, settings, jobs) if callable(found) else None

        self.allocate, self.observe = method("allocate", 0), method("observe", 1)
        self.limit = method("limit", 2) if problem.turns else None
        self.turns = method("turns", 0) if problem.turns and not self.limit else None
        if not (self.turns or (self.observe and (self.allocate or self.limit))):
            raise InputTypeError(
                f"policy {name_of(policy)!r}: start must return an object with allocate and observe"
            )

    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = (
            np.broadcast_to(floats(getattr(self.learner, side, default), side), self.shape)
            for side, default in (("lower", 0.0), ("upper", np.inf))
        )
        return lower / self.problem.budget, upper / self.problem.budget
