"""A problem's loads as a table. The engine checks their range."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from allotment._util.checks import Floats
from allotment._util.errors import InputError
from allotment._util.labels import by_job

MAX_LOADS = 100_000_000


def table_of_loads(given: Any, index: Mapping[str, int]) -> Floats:
    """Loads with a job along the last axis. One that is left out is that of the row before."""
    if isinstance(given, Mapping) and any(map(np.ndim, given.values())):
        given = _from_columns(given, index)
    load, present = by_job(given, "the load", index, is_load=True)
    if load.shape[-1:] != (len(index),) or load.size == 0:
        raise InputError(
            f"the load has shape {load.shape}: give one for each of the {len(index):,} jobs, or a "
            "table with a row a step and a column a job"
        )
    if load.size > MAX_LOADS:
        raise InputError(f"there are {load.size:,} loads: the limit is {MAX_LOADS:,}")
    if present is not None:
        table, present = load.reshape(-1, len(index)), present.reshape(-1, len(index))
        if not present[0].all():
            name = list(index)[present[0].argmin()]
            raise InputError(f"job {name!r} has no load to begin with: give it one", name)
        last = np.maximum.accumulate(present * np.arange(len(table))[:, None])
        load = np.take_along_axis(table, last, 0).reshape(load.shape)
    return load + 0.0


def _from_columns(columns: Mapping[str, Any], index: Mapping[str, int]) -> Any:
    """A table from a column for each name. A single number stands for a whole column."""
    places, _ = by_job({name: place for place, name in enumerate(columns, 1)}, "the load", index)
    read = [by_job(column, "the load", {}) for column in map(_unlabelled, columns.values())]
    shapes = {own.shape for own, _ in read} - {()}
    if len(shapes) > 1 or len(shape := shapes.pop()) > 1:
        raise InputError("the columns of the load differ in length: give one number a step")
    table = np.ma.array(np.zeros((*shape, len(index))), mask=True)
    for job in np.flatnonzero(places):
        own, present = read[int(places[job]) - 1]
        table[:, job] = own if present is None else np.ma.array(own, mask=~present)
    return table


def _unlabelled(column: Any) -> Any:
    """The index of a pandas column holds times here, and not the names of jobs."""
    return column.tolist() if hasattr(column, "iloc") else column
