"""Checks of what a problem says by job: values, loads, limits and targets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from allotment._util.checks import Flags, Floats
from allotment._util.errors import InputError
from allotment._util.labels import ByJob, by_job, index_by_name

MAX_LOAD = 1e30
MAX_LOADS = 100_000_000


def require(good: Flags, what: str, numbers: Floats, names: Sequence[str], fix: str) -> None:
    """Refuse the first number that is not good, by the name of its job along the last axis."""
    if not good.all():
        *row, job = np.unravel_index(good.argmin(), good.shape)
        where = f" in row {row[0]}" if len(row) == 1 else ""
        number, name = numbers.flat[good.argmin()], names[int(job)]
        raise InputError(f"job {name!r} has the {what} {number}{where}: give {fix}", name)


def each_or(default: float, given: ByJob, what: str, names: Sequence[str]) -> tuple[Floats, Flags]:
    """One number a job, with the default for those left out, and which were given.

    A single number is given to every job.
    """
    own, present = by_job(given, f"the {what}s", index_by_name(names))
    if own.shape not in ((), (len(names),)):
        raise InputError(f"the {what}s have shape {own.shape}: give one for each job")
    present = np.broadcast_to(True if present is None else present, len(names))
    return np.where(present, own, default) + 0.0, present


def check_values(given: ByJob, names: Sequence[str]) -> Floats | None:
    if np.isscalar(given):
        raise InputError("the values have shape (): give one for each job")
    values, _ = each_or(1.0, given, "value", names)
    require((values >= 0) & (values <= 1e100), "value", values, names, "one from 0 to 1e100")
    return None if np.all(values == 1) else values


def check_limits(
    minimum: ByJob | None, maximum: ByJob | None, names: Sequence[str]
) -> tuple[Floats | None, Floats | None]:
    """Each is None if it limits no job."""
    least, _ = each_or(0.0, 0.0 if minimum is None else minimum, "minimum", names)
    most, _ = each_or(np.inf, np.inf if maximum is None else maximum, "maximum", names)
    require((least >= 0) & (least < np.inf), "minimum", least, names, "a finite one from 0 up")
    require(most >= least, "maximum", most, names, "one that is at least its minimum")
    return least if least.any() else None, most if (most < np.inf).any() else None


def check_targets(given: ByJob, names: Sequence[str]) -> Floats | None:
    """A job without a target has 0."""
    targets, present = each_or(0.0, given, "target", names)
    good = ~present | ((targets > 0) & (targets <= 1))
    require(good, "target", targets, names, "a rate above 0 and up to 1, such as 0.99")
    return targets if present.any() else None


def check_load(given: Any, names: Sequence[str]) -> Floats:
    """Loads with a job along the last axis. One that is left out is that of the row before."""
    if isinstance(given, Mapping) and any(map(np.ndim, given.values())):
        given = _from_columns(given, names)
    load, present = by_job(given, "the load", index_by_name(names))
    if load.shape[-1:] != (len(names),) or load.size == 0:
        raise InputError(
            f"the load has shape {load.shape}: give one for each of the {len(names):,} jobs, or a "
            "table with a row a step and a column a job"
        )
    if load.size > MAX_LOADS:
        raise InputError(f"there are {load.size:,} loads: the limit is {MAX_LOADS:,}")
    if present is not None:
        table, present = load.reshape(-1, len(names)), present.reshape(-1, len(names))
        if not present[0].all():
            name = names[present[0].argmin()]
            raise InputError(f"job {name!r} has no load to begin with: give it one", name)
        last = np.maximum.accumulate(present * np.arange(len(table))[:, None])
        load = np.take_along_axis(table, last, 0).reshape(load.shape)
    good = (load == 0) | ((load >= 1 / MAX_LOAD) & (load <= MAX_LOAD))
    require(good, "load", load, names, f"0, or one from {1 / MAX_LOAD:g} to {MAX_LOAD:g}")
    return load + 0.0


def _from_columns(columns: Mapping[str, Any], names: Sequence[str]) -> Any:
    """A table from a column for each name. A single number stands for a whole column."""
    index = index_by_name(names)
    places, _ = by_job({name: place for place, name in enumerate(columns, 1)}, "the load", index)
    read = [by_job(column, "the load", {}) for column in map(_unlabelled, columns.values())]
    shapes = {own.shape for own, _ in read} - {()}
    if len(shapes) > 1 or len(shape := shapes.pop()) > 1:
        raise InputError("the columns of the load differ in length: give one number a step")
    table = np.ma.array(np.zeros((*shape, len(names))), mask=True)
    for job in np.flatnonzero(places):
        own, present = read[int(places[job]) - 1]
        table[:, job] = own if present is None else np.ma.array(own, mask=~present)
    return table


def _unlabelled(column: Any) -> Any:
    """The index of a pandas column holds times here, and not the names of jobs."""
    return column.tolist() if hasattr(column, "iloc") else column
