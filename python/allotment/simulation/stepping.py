"""The methods of a learner that is written in Python, with the keywords that they ask for."""

import functools
from collections.abc import Callable, Mapping
from inspect import Parameter, signature
from types import FunctionType, MethodType
from typing import Any, TypeAlias

import numpy as np

from allotment import _core
from allotment._util.checks import Floats, floats
from allotment.problem import Problem
from allotment.reference.fill import Greedy

Method: TypeAlias = Callable[..., Any]

# What a learner can be told of its problem. The loads of later steps are not for it to know.
_CONDITIONS = ("minimum", "maximum", "targets", "objective")


def _keywords(method: Method, positional: int) -> dict[str, bool]:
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


class Teller:
    """Has a user's methods called with the keywords that they name.

    What this simulation does not have, such as a load, is left to a method's own default. If it has
    none, it gets a stand-in that has no effect.
    """

    def __init__(self, problem: Problem, delay: int, trials: int) -> None:
        self._settings = {"trials": trials, "delay": delay, "values": problem.values}
        self._settings |= {n: own for n, own in problem._conditions().items() if n in _CONDITIONS}
        self._stand_ins = {name: getattr(problem, name) for name in _CONDITIONS}
        self._stand_ins |= {"load": np.ones(len(problem)), "used": None}

    def __call__(
        self, method: Any, positional: int, facts: Mapping[str, Callable[[], Any]] = {}
    ) -> Any:
        """`facts` gives those of a step, or None. What cannot be called becomes None."""
        if isinstance(method, MethodType) and isinstance(method.__func__, FunctionType):
            named = _keywords_of_function(method.__func__, positional + 1)
        else:
            named = _keywords(method, positional)
        if not named:
            return method if callable(method) else None
        given = {name: own for name, own in self._stand_ins.items() if named.get(name)}
        given |= {name: own for name, own in self._settings.items() if name in named}
        # Arrays are copied, as it may write over them.
        given |= {name: own.copy() for name, own in given.items() if isinstance(own, np.ndarray)}
        asked = [(name, fact) for name, fact in facts.items() if name in named]

        def call(*arguments: Any) -> Any:
            known = {name: own for name, fact in asked if (own := fact()) is not None}
            return method(*arguments, **given | known)

        return call


def methods_of(learner: Any, world: _core.World, tell: Teller, in_turns: bool) -> dict[str, Any]:
    """What `World.play` calls, each with its positional arguments alone. One may be None."""
    of_outcomes = ("amounts", "used", "load", "trials")
    heard = {name: functools.partial(world.heard, name) for name in of_outcomes}
    return {
        "allocate": tell(getattr(learner, "allocate", None), 0, {"load": lambda: world.load}),
        "observe": tell(getattr(learner, "observe", None), 1, heard),
        "limit": tell(getattr(learner, "limit", None), 2) if in_turns else None,
        "turns": tell(getattr(learner, "turns", None), 0) if in_turns else None,
    }


def bounds_of(learner: Any) -> tuple[Floats, Floats]:
    """In the learner's units, and in any shape that broadcasts to that of its amounts."""
    if isinstance(learner, Greedy):
        return learner.bounds()
    lower, upper = getattr(learner, "lower", 0.0), getattr(learner, "upper", np.inf)
    return floats(lower, "lower"), floats(upper, "upper")
