"""The columns of a data frame of any library, or of a mapping, in forms that the readers take."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allotment._util.arrays import each, in_seconds, is_plain, seconds, slices
from allotment._util.errors import InputTypeError
from allotment._util.labels import labels_of


def headings(frame: Any) -> list[Any] | None:
    """The names of the columns, or None if this is no frame."""
    if hasattr(type(frame), "collect_schema") and not hasattr(frame, "__len__"):
        raise InputTypeError("a lazy frame has no rows yet: pass frame.collect()")
    has_columns = any(hasattr(type(frame), way) for way in ("columns", "column_names"))
    return labels_of(frame) if has_columns or isinstance(frame, Mapping | np.ndarray) else None


def column(frame: Any, heading: Any) -> Any:
    cells = frame[heading]
    is_sequence = isinstance(cells, list | tuple | range) or hasattr(cells, "to_pylist")
    if not is_sequence and len(getattr(cells, "shape", ())) != 1:
        raise InputTypeError(f"the {heading} column must be a list or a flat array: {cells!r:.60}")
    return cells


def numbers(frame: Any, heading: Any) -> tuple[Any, Any]:
    """The heading, with floats, seconds, or else cells and a way to write each as a file would."""
    array = _as_numbers(cells := column(frame, heading))
    if array is None or array.dtype.kind not in "biufm":
        return heading, {"cells": each(cells), "write": _written}
    if array.dtype.kind == "m":
        return heading, {"seconds": np.ma.filled(in_seconds(array), np.nan)}
    return heading, np.ma.filled(array.astype(np.float64, copy=not array.flags.aligned), np.nan)


def _as_numbers(cells: Any) -> NDArray[Any] | None:
    if not isinstance(cells, list | tuple | range):
        return np.asanyarray(cells) if is_plain(cells) else None
    if all(set(map(type, part)) <= {int, float, bool} for part in slices(cells)):
        return np.concatenate([np.empty(0), *(np.asarray(part) for part in slices(cells))])
    return None


def _written(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell
    if (duration := seconds(cell)) is not None:
        return "" if math.isnan(duration) else f"{duration!r}s"
    return float(cell) if isinstance(cell, Fraction | bool | np.bool_ | np.floating) else cell
