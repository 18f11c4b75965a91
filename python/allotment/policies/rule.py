"""A policy as one job's arithmetic, and how its methods are called on either backend."""

import sys
import traceback
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from allotment import _core
from allotment._util.errors import InputError, InputTypeError
from allotment.policies.base import Policy

_OF_A_STEP = ("t", "jobs", "horizon", "trials", "index", "uniform")
_LIBRARIES = {*sys.stdlib_module_names, "allotment", "numpy", "scipy"} - {"__main__"}


class Rule(Policy):
    """The base of your own algorithm: one job's arithmetic, written in NumPy's words.

    The methods are recorded, and the engine plays them with no Python in the loop. In each step it
    gives the jobs what they want, in ascending order of rank, until the budget is gone. Amounts
    are shares of the budget. `docs/own-policy.md` lists what can be written.

    Each method gets `job`, whose attributes are the numbers of `state`, and `step`. That has `t`
    (from 1), `jobs`, `horizon`, `trials` (of the job's latest outcome), `index` (the job's place,
    from 0) and `uniform`, a random number of that job and step.

    Attributes:
        state: The numbers that each job keeps, with their first values. A list has one for each
            job, and True or False makes a flag.

    Examples:
        >>> import allotment as al
        >>> class Even(al.Rule):
        ...     def want(self, job, step):
        ...         return 1 / step.jobs
        >>> al.Allocator(4, Even(), budget=100).allocate()
        array([25., 25., 25., 25.])
    """

    state: Mapping[str, Any] = MappingProxyType({})

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def want(self, job: Any, step: Any) -> Any:
        """The share of the budget that the job asks for. It must be a number from 0."""
        raise InputTypeError(f"the rule {self.name} has no method want(self, job, step): write one")

    def rank(self, job: Any, step: Any) -> Any:
        """The lowest is funded first, and ties go by job order. The default is `want`.

        A positive rank is divided by the job's value, and a negative one is multiplied by it.
        """
        return self.want(job, step)

    def learn(self, job: Any, amount: Any, successes: Any, step: Any) -> None:
        """Assign to the job's numbers. This takes effect only for a job that got something."""

    def fallback_want(self, job: Any, step: Any) -> Any:
        """Optional: a smaller amount. If what is left lies between the two, a coin picks either."""
        return 0.0

    def when_unanswered(self, job: Any, step: Any) -> None:
        """Optional: as `learn`, for a job of which nothing was heard since it got something."""

    def cutoff_bounds(self, job: Any, step: Any) -> tuple[Any, Any]:
        """Optional: the `lower` and `upper` that results and allocators report."""
        return 0.0, np.inf

    def _has_signed_ranks(self) -> bool:
        """Whether a job's value moves a negative rank toward the front, as it does any other."""
        return True

    def __repr__(self) -> str:
        shown = (f"{name}={own!r}" for name, own in settings_of(self).items())
        return f"{type(self).__name__}({', '.join(shown)})"


def settings_of(rule: Rule) -> dict[str, Any]:
    return {name: own for name, own in vars(rule).items() if name[0] != "_" and name != "state"}


def has(rule: Rule, method: str) -> bool:
    """Whether the rule has its own version of an optional method."""
    return getattr(getattr(rule, method), "__func__", None) is not getattr(Rule, method)


def first_values(rule: Rule) -> dict[str, NDArray[Any]]:
    """Each is a list of floats or of flags, with one for all jobs or one for each."""
    state, whose = rule.state, f"the state of {rule.name}"
    if not (isinstance(state, Mapping) and all(str(name).isidentifier() for name in state)):
        raise InputTypeError(f"{whose} must map names to first values, as {{'failed': 0.0}} does")
    if len(state) > _core.MOST_FIELDS:
        raise InputError(f"{whose} has {len(state):,} numbers: the limit is {_core.MOST_FIELDS}")
    firsts = {name: np.atleast_1d(first) for name, first in state.items()}
    for name, own in firsts.items():
        if own.dtype.kind not in "biuf" or own.ndim > 1 or not own.size:
            raise InputTypeError(f"{name!r} in {whose} must be a number, or a list with one a job")
    return {name: own if own.dtype == bool else own.astype(float) for name, own in firsts.items()}


def refuse(reason: str, kind: type[Exception] = InputTypeError) -> NoReturn:
    """Raise an error that points at the user's line."""
    frames = traceback.walk_stack(sys._getframe())
    own = (
        one
        for one in frames
        if one[0].f_globals.get("__name__", "").split(".")[0] not in _LIBRARIES
    )
    for place in traceback.StackSummary.extract(own, limit=1):
        reason = f"{place.filename}, line {place.lineno}: {reason}\n    {place.line}".rstrip()
    raise kind(reason)


class Immutable:
    """`x += 1` makes a new value, as it does for a number, and leaves other names for it alone."""

    def __iadd__(self, _: Any) -> Any:
        return NotImplemented

    __isub__ = __imul__ = __itruediv__ = __ifloordiv__ = __imod__ = __ipow__ = __iadd__
    __iand__ = __ior__ = __ixor__ = __iadd__


class Job:
    """A job's numbers. `take` turns what is assigned into a value; without it none may be."""

    __slots__ = ("__dict__", "__take")

    def __init__(
        self, numbers: Mapping[str, Any], take: Callable[[Any], Any] | None = None
    ) -> None:
        vars(self).update(numbers)
        object.__setattr__(self, "_Job__take", take)

    def __getattr__(self, name: str) -> NoReturn:
        refuse(f"a job has no {name!r}: add it to state, with its first value", AttributeError)

    def __setattr__(self, name: str, given: Any) -> None:
        old = getattr(self, name)
        if self.__take is None:
            refuse(f"this method may only read the job: assign to {name!r} in learn")
        vars(self)[name] = new = self.__take(given)
        if old.dtype == bool and new.dtype != bool:
            refuse(f"{name!r} starts as True or False: start it as 0.0 to hold a number")
        if old.dtype != bool:
            vars(self)[name] = new.astype(float)

    def __repr__(self) -> str:
        return f"Job({', '.join(f'{name}={own}' for name, own in vars(self).items())})"


class Step:
    """`read` gives an attribute by its name, so only those that the rule asks for are made."""

    def __init__(self, read: Callable[[str], Any]) -> None:
        vars(self)["_read"] = read

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_A_STEP:
            refuse(f"a step has no {name!r}: choose from {', '.join(_OF_A_STEP)}", AttributeError)
        return self._read(name)

    def __setattr__(self, name: str, _: Any) -> NoReturn:
        refuse(f"a step cannot be changed: keep {name!r} in the job's state")

    def __repr__(self) -> str:
        return f"Step(t={self.t}, jobs={self.jobs})"


def answer(rule: Rule, method: str, numbers: Mapping[str, Any], step: Step) -> Any:
    """What a method that reads the job returns."""
    if (given := getattr(rule, method)(Job(numbers), step)) is None:
        raise InputTypeError(f"{method} of the rule {rule.name} returns nothing: add a return")
    if method == "cutoff_bounds" and not (isinstance(given, tuple | list) and len(given) == 2):
        raise InputTypeError(f"{method} of the rule {rule.name} must return two numbers")
    return given


def assigned(
    rule: Rule, method: str, numbers: Mapping[str, Any], take: Callable[[Any], Any], *others: Any
) -> dict[str, Any]:
    """The numbers that a method changes."""
    job = Job(numbers, take)
    if getattr(rule, method)(job, *others) is not None:
        raise InputTypeError(
            f"{method} of the rule {rule.name} returns a value: assign to the job's numbers instead"
        )
    return {name: own for name, own in vars(job).items() if own is not numbers[name]}
