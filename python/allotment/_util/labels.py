"""Puts values that are labelled by job name in job order. Labels are never ignored in silence."""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from allotment import _core
from allotment._util.arrays import as_array, in_seconds
from allotment._util.checks import Flags, Floats, floats
from allotment._util.errors import InputError

ByJob: TypeAlias = ArrayLike | Sequence[float | None] | Mapping[str, float | None]


def index_of(name: str, index: Mapping[str, int]) -> int:
    if name not in index:
        known = ", ".join(repr(name) for name, _ in zip(index, range(8), strict=False))
        fix = f"use {known}{', ...' * (len(index) > 8)}"
        raise InputError(f"there is no job named {name!r}: {fix}", name)
    return index[name]


def labels_of(values: Any) -> list[Any] | None:
    """The keys of a mapping, the index of a Series, or the columns of a table or a record."""
    if isinstance(values, np.ndarray | np.generic):
        return list(values.dtype.names or ()) or None
    for way in ("keys", "column_names", "columns", "_fields"):
        if hasattr(type(values), way):
            labels = getattr(values, way)
            return list(labels() if callable(labels) else labels)
    return None


def by_job(
    values: Any,
    what: str,
    index: Mapping[str, int],
    left_out: float | None = None,
    is_load: bool = False,
) -> tuple[Floats, Flags | None]:
    """The values with jobs along the last axis, and which are present, if not all are.

    `left_out` stands for a job that no label names. A Counter of loads leaves out a load of 0.
    """
    if hasattr(type(values), "dims") and getattr(values, "ndim", 0) in (1, 2):  # xarray
        values = values.to_pandas()
    labels = labels_of(values)
    if labels is not None and (jobs := _places(values, labels, what, index)) is not None:
        left_out = 0 if is_load and isinstance(values, Counter) else left_out
        values = _in_job_order(values, labels, jobs, len(index), left_out)
    elif isinstance(values, np.ma.MaskedArray):
        return floats(values.filled(0), what), np.asarray(~np.ma.getmaskarray(values))
    elif isinstance(values := _listed(values), list | tuple) and _has_labelled_rows(values):
        rows: Iterable[Any] = (by_job(row, what, index, left_out, is_load) for row in values)
        values = [row if given is None else np.where(given, row, None) for row, given in rows]
    try:
        array = as_array(values)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths: give one value a job") from None
    if array.dtype.kind not in "Om":
        return floats(array, what), None
    present = np.array([not _is_null(value) for value in array.flat], bool).reshape(array.shape)
    return floats(np.where(present, array, np.zeros_like(array)), what), present


def for_every_job(values: ByJob, what: str, jobs: _core.JobTable) -> Any:
    """Put labelled values in job order, where none may be missing."""
    is_bare_array = type(values) is np.ndarray and values.dtype.names is None
    if is_bare_array or (type(values) in (list, tuple) and not _has_labelled_rows(values)):
        return values
    table, present = by_job(values, what, jobs.index)
    if present is not None and not present.all():
        raise InputError(f"some jobs are missing from {what}: give a value for each")
    return table


def _is_null(value: Any) -> bool:
    is_nat = isinstance(value, np.timedelta64) and bool(np.isnat(value))
    return is_nat or type(value).__name__ in ("NoneType", "NAType", "NaTType")


def _has_labelled_rows(rows: Any) -> bool:
    one_of_each_type = dict(zip(map(type, rows), rows, strict=True)).values()
    return any(labels_of(row) is not None or hasattr(row, "dims") for row in one_of_each_type)


def _listed(column: Any) -> Any:
    """A library's column as a list, in which nulls are not yet turned into NaN as NumPy would."""
    if isinstance(column, np.ndarray | np.generic) and column.dtype.kind == "m":
        # As objects, nanoseconds would be bare integers.
        return np.ma.masked_invalid(in_seconds(column)).tolist()
    for way in ("to_pylist", "to_list", "tolist", "as_py"):
        if hasattr(type(column), way) and not isinstance(column, np.ndarray):
            return getattr(column, way)()
    return column


def _places(
    values: Any, labels: list[Any], what: str, index: Mapping[str, int]
) -> list[int] | None:
    """The job of each label, or None for labels that a library made up to count positions."""
    if labels and all(isinstance(label, tuple) for label in labels):
        levels = [level for level in zip(*labels, strict=False) if str(level[0]) in index]
        labels = list(levels[0]) if len(levels) == 1 else labels
    names = [label if isinstance(label, str) else str(label) for label in labels]
    if not isinstance(values, Mapping) and not any(name in index for name in names):
        rows = values.index if hasattr(values, "iloc") and values.ndim == 2 else ()
        if any(isinstance(row, str) and row in index for row in rows):
            raise InputError(f"{what} has a row a job: give a column a job, as .T does")
        if names == [f"column_{place}" for place in range(len(names))]:  # polars
            return None
        if all(isinstance(label, numbers.Integral) for label in labels):
            if labels != sorted(labels):
                raise InputError(
                    f"the index of {what} is out of order, and names no job: label it by job name, "
                    "or give .sort_index() or .to_numpy()"
                )
            return None
    jobs = [index_of(name, index) for name in names]
    if len(set(jobs)) < len(jobs):
        repeated = Counter(names).most_common(1)[0][0]
        raise InputError(f"job {repeated!r} is given twice: give each job once", repeated)
    return jobs


def _in_job_order(
    values: Any, labels: list[Any], jobs: list[int], count: int, left_out: float | None
) -> Any:
    shape = getattr(values, "shape", ())
    steps = shape if isinstance(values, np.ndarray) else shape[:-1]
    by_label = len(shape) == 2 or isinstance(values, Mapping | np.ndarray)
    columns = (values[label] for label in labels) if by_label else _listed(values)
    table = np.full((*steps, count), left_out, object)
    for label, job, column in zip(labels, jobs, columns, strict=True):
        cells = np.array(own.tolist() if np.ma.isMA(own := _listed(column)) else own, object)
        if cells.shape != steps:
            raise InputError(f"job {label!r} has {column!r:.40}: give it one number")
        table[..., job] = cells
    return table
