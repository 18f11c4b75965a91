"""Steps learners that are written in Python, against the same luck as the engine's."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping
from inspect import Parameter, signature
from types import FunctionType, MethodType
from typing import Any, TypeAlias

import numpy as np

from allotment import _core
from allotment._util.checks import Floats, floats
from allotment._util.errors import InputError, InputTypeError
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
        self.delay = delay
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


class Stepping:
    """Plays a learner's runs in a world. `whose` names them in an error."""

    def __init__(
        self, learner: Any, world: _core.World, problem: Problem, tell: Teller, whose: str
    ) -> None:
        self.learner, self.world, self._jobs, self._whose = learner, world, len(problem), whose
        of_outcomes = ("amounts", "used", "load", "trials")
        heard = {name: functools.partial(world.heard, name) for name in of_outcomes}
        self._observe = tell(getattr(learner, "observe", None), 1, heard)
        self._allocate = tell(getattr(learner, "allocate", None), 0, {"load": lambda: world.load})
        self._limit = problem.turns and tell(getattr(learner, "limit", None), 2)
        self._turns: Any = (
            problem.turns and not self._limit and tell(getattr(learner, "turns", None), 0)
        )
        if not (self._turns or (self._observe and (self._allocate or self._limit))):
            raise InputTypeError(f"{whose}: start must return an object with allocate and observe")
        if self._turns and tell.delay:
            raise InputError(f"{whose}: turns() hears of outcomes at once, so takes no delay")

    def play(self, steps: int) -> None:
        allocate, step, observe = self._allocate, self.world.step, self._observe
        if self._limit or self._turns:
            for _ in range(steps):
                self._play_turns()
            return
        for _ in range(steps):
            amounts = allocate()
            try:
                successes = step(amounts)
            except (InputError, InputTypeError) as error:
                raise self._located(error) from None
            if successes is not None:
                observe(successes)

    def _play_turns(self) -> None:
        world, step = self.world, self.world.steps
        if self._limit:
            for job in range(self._jobs):
                self._take_turn(self._limit(job, world.left))
            if (successes := world.heard("successes")) is not None:
                self._observe(successes)
        else:
            for turn in itertools.islice(self._turns(), self._jobs + 1):
                finished, used = self._take_turn(turn.amount)
                turn.report(finished, used=used)
        if (world.steps, world.turn) != (step + 1, 0):
            raise InputError(f"{self._whose}: give one limit for each of the {self._jobs:,} jobs")

    def _take_turn(self, limit: Any) -> tuple[Any, Any]:
        try:
            return self.world.take_turn(limit)
        except (InputError, InputTypeError) as error:
            raise self._located(error) from None

    def _located(self, error: Exception) -> Exception:
        return type(error)(f"{self._whose}, step {self.world.steps + 1}: {error}")

    def bounds(self) -> tuple[Floats, Floats]:
        """In the learner's units, and in any shape that broadcasts to that of its amounts."""
        if isinstance(self.learner, Greedy):
            return self.learner.bounds()
        lower, upper = getattr(self.learner, "lower", 0.0), getattr(self.learner, "upper", np.inf)
        return floats(lower, "lower"), floats(upper, "upper")
