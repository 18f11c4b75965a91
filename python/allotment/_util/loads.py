"""A problem's loads as a table. The engine checks them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from allotment import _core
from allotment._util.checks import Floats
from allotment._util.errors import InputError
from allotment._util.labels import by_job


def table_of_loads(given: Any, jobs: _core.JobTable) -> Floats:
    """Loads with a job along the last axis. One that is left out is that of the row before."""
    if isinstance(given, Mapping) and any(map(np.ndim, given.values())):
        given = _from_columns(given, jobs.index)
    return jobs.loads(*by_job(given, "the load", jobs.index, is_load=True))


def _from_columns(columns: Mapping[str, Any], index: Mapping[str, int]) -> Any:
    """A table from a column for each name. A single number stands for a whole column."""
    places, _ = by_job({name: place for place, name in enumerate(columns, 1)}, "the load", index)
    # The index of a pandas column holds times here, and not the names of jobs.
    plain = (own.tolist() if hasattr(own, "iloc") else own for own in columns.values())
    read = [by_job(column, "the load", {}) for column in plain]
    shapes = {own.shape for own, _ in read} - {()}
    if len(shapes) > 1 or len(shape := shapes.pop()) > 1:
        raise InputError("the columns of the load differ in length: give one number a step")
    table = np.ma.array(np.zeros((*shape, len(index))), mask=True)
    for job in np.flatnonzero(places):
        own, present = read[int(places[job]) - 1]
        table[:, job] = own if present is None else np.ma.array(own, mask=~present)
    return table
