"""The columns of a data frame of any library, or of a mapping, in forms that the engine takes."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from allotment._util.arrays import SLICE, each, in_seconds, is_plain, seconds
from allotment._util.checks import Floats
from allotment._util.errors import InputTypeError

Texts = tuple[list[str], NDArray[np.uint32]]


class Durations(NamedTuple):
    seconds: Floats


def headings(frame: Any) -> list[Any] | None:
    """The names of the columns, or None if this is no frame."""
    if hasattr(type(frame), "collect_schema") and not hasattr(frame, "__len__"):
        raise InputTypeError("a lazy frame has no rows yet: pass frame.collect()")
    if isinstance(frame, np.ndarray):
        return list(frame.dtype.names or ()) or None
    if isinstance(frame, Mapping):
        return list(frame)
    found = getattr(frame, "column_names" if hasattr(type(frame), "column_names") else "columns", 0)
    # A pandas Series has its labels as attributes.
    return None if isinstance(found, int) or getattr(frame, "ndim", 2) == 1 else list(found)


def column(frame: Any, heading: Any) -> Any:
    cells = frame[heading]
    is_sequence = isinstance(cells, list | tuple | range) or hasattr(cells, "to_pylist")
    if not is_sequence and len(getattr(cells, "shape", ())) != 1:
        raise InputTypeError(f"the {heading} column must be a list or a flat array: {cells!r:.60}")
    return cells


def text(cell: Any) -> str:
    """A cell as text, which is empty for any kind of missing value."""
    if isinstance(cell, str | bytes):
        raw = cell if isinstance(cell, bytes) else cell.encode(errors="backslashreplace")
        return raw.decode(errors="backslashreplace")
    return "" if (written := str(cell)) in ("None", "nan", "<NA>", "NaT", "--") else written


def factorize(cells: Any, write: Callable[[Any], str] = text) -> Texts:
    """A column's distinct cells as text in order of appearance, and each row's place among them."""
    places: dict[Any, int] = defaultdict(itertools.count().__next__)
    rows, found = np.empty(len(cells), np.uint32), map(places.__getitem__, each(cells))
    try:
        for part in np.split(rows, range(SLICE, len(rows), SLICE)):
            part[:] = np.fromiter(found, np.uint32, len(part))
    except TypeError:
        raise InputTypeError("a column must hold names or numbers") from None
    return list(map(write, places)), rows


def numbers_or_texts(cells: Any) -> Floats | Durations | Texts:
    array = _numeric(cells)
    if array is None:
        return factorize(cells, _number_text)
    if array.dtype.kind == "m":
        return Durations(np.ma.filled(in_seconds(array), np.nan))
    return np.ma.filled(array.astype(np.float64, copy=not array.flags.aligned), np.nan)


def _numeric(cells: Any) -> NDArray[Any] | None:
    """A column as an array of numbers or of durations, if it holds nothing else."""
    if isinstance(cells, list | tuple | range):
        parts = [np.empty(0)]
        for start in range(0, len(cells), SLICE):
            if not set(map(type, part := cells[start : start + SLICE])) <= {int, float, bool}:
                return None
            parts.append(np.asarray(part))
        array = np.concatenate(parts)
    elif is_plain(cells):
        array = np.asanyarray(cells)
    else:
        return None
    return array if array.dtype.kind in "biufm" else None


def _number_text(cell: Any) -> str:
    if isinstance(cell, str):
        return text(cell)
    if (duration := seconds(cell)) is not None:
        return "" if math.isnan(duration) else f"{duration!r}s"
    return text(float(cell) if isinstance(cell, Fraction | bool | np.bool_ | np.floating) else cell)
