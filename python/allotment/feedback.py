"""Turns what `Allocator.observe` is given into flat columns. The engine checks the values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allotment.checks import Flags, Floats, floats

ByJob: TypeAlias = ArrayLike | Sequence[float | None] | Mapping[str, float | None]
Columns: TypeAlias = tuple[NDArray[np.uint32] | None, Floats, Floats | None, Floats | None]


def index_by_name(names: Iterable[str]) -> dict[str, int]:
    return {name: job for job, name in enumerate(names)}


def index_of(name: str, index: Mapping[str, int]) -> int:
    if name not in index:
        known = ", ".join(repr(name) for name, _ in zip(index, range(8), strict=False))
        raise ValueError(f"there is no job named {name!r}: use {known}{', ...' * (len(index) > 8)}")
    return index[name]


def _table(values: Any, what: str, index: Mapping[str, int]) -> tuple[Floats, Flags | None]:
    """The values with jobs along the last axis, and which are present, if not all are."""
    if type(values) is not np.ndarray:
        if isinstance(values, np.ma.MaskedArray):
            return floats(values.filled(0), what), ~np.ma.getmaskarray(values)
        if (labels := _job_labels(values, index)) is not None:
            values = _in_job_order(values, labels, index)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{what} has rows of different lengths: give one value a job") from None
    if array.dtype != object:
        return floats(array, what), None
    present = np.array([value is not None for value in array.flat], bool).reshape(array.shape)
    return floats(np.where(present, array, 0), what), present


def _job_labels(values: Any, index: Mapping[str, int]) -> list[Any] | None:
    """The labels of a mapping, Series or data frame, unless its values are meant by position."""
    if isinstance(values, Mapping):
        return list(values)
    labels = list(values.keys() if hasattr(values, "keys") else getattr(values, "columns", ()))
    named = next(iter(index)) != "job1" and any(isinstance(label, str) for label in labels)
    return labels if named or any(str(label) in index for label in labels) else None


def _in_job_order(values: Any, labels: list[Any], index: Mapping[str, int]) -> Any:
    jobs = [index_of(str(label), index) for label in labels]
    if len(set(jobs)) < len(jobs):
        repeated = Counter(map(str, labels)).most_common(1)[0][0]
        raise ValueError(f"job {repeated!r} is given twice: give each job once")
    steps = values.shape[:-1] if hasattr(values, "shape") else ()
    table = np.full((*steps, len(index)), None)
    for label, job in zip(labels, jobs, strict=True):
        value = np.asarray(values[label])
        if value.shape != steps:
            raise ValueError(f"job {label!r} has {values[label]!r:.40}: give it one number")
        table[..., job] = value
    return table


def for_every_job(values: ByJob, what: str, names: Sequence[str]) -> Any:
    """Put labelled values in job order, where none may be missing."""
    if type(values) in (np.ndarray, list, tuple):
        return values
    table, present = _table(values, what, index_by_name(names))
    if present is not None and not present.all():
        raise ValueError(f"some jobs are missing from {what}: give a value for each")
    return table


def columns(
    successes: ByJob, trials: ByJob | None, amounts: ByJob | None, index: Mapping[str, int]
) -> Columns:
    """Give the job, successes, trials and amount of each outcome that is present.

    The jobs are None if there is exactly one outcome a job.
    """
    won, present = _table(successes, "successes", index)
    if won.shape != (len(index),):
        if won.ndim != 2 or won.shape[1] != len(index):
            raise ValueError(
                f"successes has shape {won.shape}: give {len(index)} values, one for each job"
            )
        if amounts is None:
            raise ValueError(f"successes has shape {won.shape}: a batch of steps needs amounts=")
        present = np.ones(won.shape, bool) if present is None else present

    def beside(values: ByJob, what: str) -> Floats:
        table, given = _table(values, what, index)
        if table.shape not in (won.shape, won.shape[-1:]) and (table.ndim or what != "trials"):
            raise ValueError(
                f"{what} has shape {table.shape}: give it that of successes, {won.shape}"
            )
        if given is not None and (lacking := ~given & (True if present is None else present)).any():
            name = list(index)[np.nonzero(lacking)[-1][0]]
            raise ValueError(f"job {name!r} has an outcome, but is missing from {what}: add it")
        table = table if table.shape == won.shape else np.broadcast_to(table, won.shape).copy()
        return table if present is None else table[present]

    tried = None if trials is None else beside(trials, "trials")
    applied = None if amounts is None else beside(amounts, "amounts")
    if present is None:
        return None, won, tried, applied
    return np.nonzero(present)[-1].astype(np.uint32), won[present], tried, applied
