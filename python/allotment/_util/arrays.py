"""Columns of any library as NumPy arrays, with nulls kept as nulls and durations as seconds."""

import datetime
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allotment._util.errors import InputError

_SLICE = 2**16
_SECOND = np.timedelta64(1, "s")
# The types of Arrow, pandas and polars that they hand to NumPy faithfully. From a dictionary or
# from runs a null may come out as a value, and 128 bits do not come out at all.
_PLAIN_TYPE = re.compile(
    r"(?i)(u?int(8|16|32|64)|float(32|64)?|double|bool(ean)?|(timedelta64|duration)\W.*)"
    r"(\[pyarrow\])?"
)


def seconds(value: Any) -> float | None:
    """A duration of any library in seconds, or None if this is no duration."""
    if hasattr(type(value), "as_py"):
        value = value.as_py()
    if hasattr(type(value), "to_timedelta64"):  # pandas, whose nanoseconds would be lost
        value = value.to_timedelta64()
    if isinstance(value, np.timedelta64):
        return float(in_seconds(value))
    return value.total_seconds() if isinstance(value, datetime.timedelta) else None


def in_seconds(durations: Any) -> Any:
    """NumPy's durations in seconds, and NaN for those that are missing."""
    if np.datetime_data(durations.dtype)[0] in ("Y", "M"):
        raise InputError("months and years have no fixed length: give durations in days")
    return durations / _SECOND


def slices(cells: Any) -> Iterator[Any]:
    """A column in parts, so that Ctrl-C is seen and few Python objects exist at once."""
    by_position = getattr(cells, "iloc", cells)
    return (by_position[start : start + _SLICE] for start in range(0, len(cells), _SLICE))


def each(cells: Any) -> Iterator[Any]:
    """A column's cells as plain Python values."""
    way = next((way for way in ("to_pylist", "to_list", "tolist") if hasattr(cells, way)), None)
    # NumPy would list nanoseconds as bare integers.
    is_temporal = isinstance(cells, np.ndarray) and cells.dtype.kind in "mM"
    if way is None or is_temporal or getattr(cells, "ndim", 1) == 0:
        return itertools.chain(cells)
    return itertools.chain.from_iterable(getattr(part, way)() for part in slices(cells))


def is_plain(column: Any) -> bool:
    """Whether NumPy can take a column as it is, with no null turned into a value."""
    kind = type(column)
    if hasattr(kind, "to_pylist") and hasattr(kind, "type"):  # Arrow
        return bool(_PLAIN_TYPE.fullmatch(str(column.type)))
    is_series = (hasattr(kind, "to_list") or hasattr(kind, "isna")) and hasattr(kind, "dtype")
    return not is_series or bool(_PLAIN_TYPE.fullmatch(str(column.dtype)))


def as_array(values: Any) -> NDArray[Any]:
    """Like `np.asarray`, but an encoded column or table goes by way of its cells."""
    if type(values) in (np.ndarray, list, tuple):
        return np.asarray(values)
    if not is_plain(values):
        return np.asarray(list(each(values)))
    if not (arrays := list(map(as_array, _columns(values)))):
        return np.asarray(values)
    if len({array.dtype for array in arrays}) > 1:
        arrays = [np.fromiter(each(array), object, len(array)) for array in arrays]
    return np.column_stack(arrays)


def _columns(table: Any) -> list[Any]:
    """Those of a table that NumPy cannot be trusted with whole."""
    if hasattr(type(table), "iloc") and table.ndim == 2:
        is_numpy = all(isinstance(dtype, np.dtype) for dtype in table.dtypes)
        return [] if is_numpy else [column for _, column in table.items()]
    way = next((way for way in ("get_columns", "itercolumns") if hasattr(type(table), way)), None)
    return [] if way is None else list(getattr(table, way)())
