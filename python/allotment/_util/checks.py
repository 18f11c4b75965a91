"""Checks and conversions of arguments, shared by the whole interface."""

import numbers
import secrets
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allotment._util.arrays import as_array, in_seconds, seconds
from allotment._util.errors import InputError, InputTypeError

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

MAX_JOBS = 10_000_000
MAX_RUNS = 100_000_000
MAX_HORIZON = 10**12
MAX_TRIALS = 10**12


def whole(value: Any, name: str, low: int, high: int) -> int:
    """Return `value` as an int from `low` to `high`. Floats such as 1e6 are accepted."""
    if seconds(value) is not None:
        raise InputTypeError(f"{name} must be a whole number, not the duration {value!r:.60}")
    if not low <= real(value, name) <= float(high) or not value == int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value}")
    return int(value)


def real(value: Any, name: str) -> float:
    """Return any real number as a float, and a duration as its seconds."""
    if type(value) is float:
        return value
    if (duration := seconds(value)) is not None:
        return duration
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputTypeError(f"{name} must be a number, not {value!r:.60}")
    try:
        return float(value)
    except OverflowError:
        raise InputError(f"{name} is too large") from None


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)


def positive(value: Any, name: str) -> float:
    """Return `value` as a float from 1e-100 to 1e100."""
    if not 1e-100 <= (number := real(value, name)) <= 1e100:
        raise InputError(f"{name} must be positive and finite (1e-100 to 1e100), not {value}")
    return number


def floats(values: ArrayLike, name: str) -> Floats:
    """Return real numbers of any type and stride as a contiguous float64 array.

    Durations become seconds.
    """
    try:
        array = as_array(values)
        if array.dtype.kind == "m":
            array = np.asarray(in_seconds(array))
        elif array.dtype.kind == "O":
            array = np.fromiter(map(_number, array.flat), float, array.size).reshape(array.shape)
        if array.dtype.kind in "biuf":
            return array.astype(np.float64, order="C", copy=not array.flags.aligned)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputTypeError(f"{name} must be real numbers in a list or an array, not {values!r:.60}")


def flat(values: ArrayLike, name: str) -> Floats:
    array = floats(values, name)
    if array.ndim != 1:
        raise InputError(f"{name} have shape {array.shape}: give a flat list")
    return array


def _number(cell: Any) -> Any:
    if type(cell) in (float, int, bool):
        return cell
    if isinstance(cell, str | bytes | np.datetime64):
        raise TypeError
    return cell if (duration := seconds(cell)) is None else duration


def seed_or_draw(seed: int | None) -> int:
    """Check a seed, or draw one short enough to survive JSON and spreadsheets."""
    return secrets.randbits(48) if seed is None else whole(seed, "seed", 0, 2**64 - 1)


def check_amounts(amounts: ArrayLike) -> Floats:
    """Return amounts of any shape, at which to work out rates."""
    array = floats(amounts, "the amounts")
    if not np.all(array >= 0):
        raise InputError(f"the amounts hold {array[~(array >= 0)][0]}: give 0 or more")
    finite: Floats = np.minimum(array, np.finfo(float).max)
    return finite


def read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
