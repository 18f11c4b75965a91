"""Checks and conversions of arguments, shared by the whole interface."""

import math
import numbers
import operator
import secrets
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

MAX_JOBS = 10_000_000
MAX_RUNS = 100_000_000
MAX_HORIZON = 10**12


def whole(value: Any, name: str, low: int, high: int) -> int:
    """Return `value` as an int from `low` to `high`. Floats such as 1e6 are accepted."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not low <= float(min(value, 1e300)) <= float(high) or value != math.floor(value):
        raise ValueError(f"{name} must be a whole number from {low} to {high:,}, not {value}")
    return min(operator.index(math.floor(value)), high)


def positive(value: Any, name: str) -> float:
    """Return `value` as a float from 1e-100 to 1e100."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 1e-100 <= float(min(value, 1e300)) <= 1e100:
        raise ValueError(f"{name} must be positive and finite (1e-100 to 1e100), not {value}")
    return float(value)


def floats(values: ArrayLike, name: str) -> Floats:
    """Return real numbers of any type and stride as a contiguous float64 array."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biuf" or (
            array.dtype.kind == "O" and not any(isinstance(v, str | bytes) for v in array.flat)
        ):
            return np.require(array, np.float64, "CA")
    except (TypeError, ValueError, OverflowError):
        pass
    raise TypeError(f"{name} must be real numbers in a list or an array, not {values!r:.60}")


def seed_or_draw(seed: int | None) -> int:
    """Check a seed, or draw one short enough to survive JSON and spreadsheets."""
    return secrets.randbits(48) if seed is None else whole(seed, "seed", 0, 2**64 - 1)
