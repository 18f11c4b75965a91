"""Stand-ins for a job's numbers, which write down what NumPy is asked to do with them."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from allotment import _core
from allotment._util.errors import InputError
from allotment.policies.rule import Immutable, refuse

_COMPARISONS = {"less", "less_equal", "greater", "greater_equal", "equal"}
# These give a flag if their operands are flags, as they do in NumPy.
_CLOSED = {"add", "multiply", "minimum", "maximum", "absolute"}
_IN_ENGINE = _COMPARISONS | _CLOSED | {"subtract", "divide", "square", "sqrt", "floor", "exp"}
_IN_ENGINE |= {"log", "log1p", "power", "remainder", "floor_divide"}
_COMPOSED: dict[str, Callable[..., Any]] = {
    "positive": lambda x: x,
    "negative": lambda x: x * -1.0,
    "reciprocal": lambda x: 1 / x,
    "ceil": lambda x: -np.floor(-x),
    "not_equal": lambda x, y: ~(x == y),
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == np.inf,
    "isfinite": lambda x: abs(x) < np.inf,
    "logical_not": lambda x: x == 0,
    "logical_and": lambda x, y: x.astype(bool) * y.astype(bool),
    "logical_or": lambda x, y: x.astype(bool) + y.astype(bool),
    "logical_xor": lambda x, y: x.astype(bool) != y.astype(bool),
}
_BITWISE = {"bitwise_and": "and", "bitwise_or": "or", "bitwise_xor": "xor", "invert": "not"}
# NumPy takes these short cuts too.
_POWERS: dict[float | None, Callable[[Any], Any]] = {2: np.square, 0.5: np.sqrt, -1: np.reciprocal}
_BY_JOB = "for a number that differs by job, put a list with one a job in state"
_OFFERED = (
    "write it with arithmetic and NumPy's where, minimum, maximum, clip, abs, floor, ceil, sqrt, "
    "exp, log and log1p, or use start_batch for a policy that looks across jobs"
)


class Tape:
    """The terms so far, each with its place. A term that comes again is shared."""

    def __init__(self) -> None:
        self.terms: dict[tuple[str, Any], int] = {}

    def add(self, kind: str, content: Any, is_flag: bool = False) -> "Traced":
        place = self.terms.setdefault((kind, content), len(self.terms))
        if place == _core.MOST_TERMS:
            limit = f"the rule has over {place:,} operations, which is the limit"
            refuse(f"{limit}: shorten it, or use start_batch", InputError)
        return Traced(self, place, is_flag, float(content) if kind == "number" else None)

    def take(self, given: Any) -> "Traced":
        if isinstance(given, Traced):
            if given.tape is not self:
                refuse("this value was kept from an earlier call: keep it in the job's state")
            return given
        if isinstance(given, np.ndarray) and given.ndim == 0:
            given = given[()]
        if not isinstance(given, numbers.Real | np.bool_):
            refuse(f"a rule works on single numbers, and not on {given!r:.40}: {_BY_JOB}")
        return self.add("number", repr(float(given)), isinstance(given, bool | np.bool_))

    def apply(self, name: str, *given: Any) -> "Traced":
        operands = [self.take(one) for one in given]
        x, constant, flags = operands[0], operands[-1].constant, [o.is_flag for o in operands]
        if name in _BITWISE:
            if not all(flags):
                refuse("&, | and ~ take comparisons, each in brackets: write (x > 0) & (y == 0)")
            name = f"logical_{_BITWISE[name]}"
        if name in ("sqrt", "exp", "log", "log1p", "floor") and x.is_flag:
            refuse(f"NumPy's {name} of a comparison is no 64-bit float: write .astype(float) first")
        if name in _COMPOSED:
            return self.take(_COMPOSED[name](*operands))
        if name == "power" and constant in _POWERS:
            return self.take(_POWERS[constant](x))
        if name == "divide" and constant and math.frexp(constant)[0] == 0.5 and constant > 1:
            return self.apply("multiply", x, 1 / constant)  # which is exact, and quicker
        if name == "where":
            operands[0] = x.astype(bool)
            is_flag = all(flags[1:])
        elif name in _IN_ENGINE:
            is_flag = name in _COMPARISONS or (name in _CLOSED and all(flags))
        else:
            refuse(f"{name} cannot be recorded: {_OFFERED}")
        name = "maximum" if is_flag and name == "add" else name
        return self.add("apply", (name, tuple(one.place for one in operands)), is_flag)


class Traced(Immutable, NDArrayOperatorsMixin):
    """One term of a tape. A flag is 1 or 0."""

    def __init__(self, tape: Tape, place: int, is_flag: bool, constant: float | None) -> None:
        self.tape, self.place, self.is_flag, self.constant = tape, place, is_flag, constant
        self.dtype = np.dtype(bool if is_flag else float)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__":
            refuse(f"{ufunc.__name__}.{method} cannot be recorded: {_OFFERED}")
        for name in options:
            refuse(f"{name}= cannot be recorded: assign the result, or choose with np.where")
        return self.tape.apply(ufunc.__name__, *operands)

    def __array_function__(self, function: Any, _: Any, given: Any, options: Any) -> Any:
        if function is np.where and len(given) == 3:
            return self.tape.apply("where", *given)
        if function is np.clip:
            limits = {name.removeprefix("a_"): own for name, own in options.items()}
            first = given[0] if given else limits.pop("a")
            return self.tape.take(first).clip(*given[1:], **limits)
        refuse(f"np.{function.__name__} cannot be recorded: {_OFFERED}")

    def clip(self, min: Any = None, max: Any = None) -> Any:
        raised = self if min is None else self.tape.apply("maximum", self, min)
        return raised if max is None else self.tape.apply("minimum", raised, max)

    def astype(self, kind: Any) -> Any:
        if np.dtype(kind) == bool:
            return self if self.is_flag else self != 0
        if np.dtype(kind) != float and not (self.is_flag and np.dtype(kind) == int):
            refuse("a rule's numbers are 64-bit floats: use astype(float), or np.floor")
        return Traced(self.tape, self.place, False, self.constant)

    def __bool__(self) -> NoReturn:
        refuse(
            "if, while, and, or, not, min and max cannot be recorded, as they need one truth value "
            "for all jobs and steps: write np.where(condition, x, y), &, |, ~, np.minimum or "
            "np.maximum"
        )

    def __float__(self, *_: Any) -> NoReturn:
        refuse(
            "math's functions, float, int and round cannot be recorded, as they need a plain "
            "number: write NumPy's, such as np.log, np.sqrt or np.floor"
        )

    __int__ = __round__ = __trunc__ = __float__

    def __index__(self, *_: Any, **__: Any) -> NoReturn:
        refuse(
            "this is one job's number, so it cannot be an index, a count, a key or an array: "
            f"{_BY_JOB}, and draw random numbers from step.uniform"
        )

    __array__ = __getitem__ = __setitem__ = __iter__ = __len__ = __hash__ = __index__

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        refuse(f".{name} cannot be recorded: {_OFFERED}")

    def __format__(self, _: str = "") -> str:
        return "<being recorded: backend='python' shows the values>"

    __repr__ = __format__
