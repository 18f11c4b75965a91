"""The engine's table of jobs, as arguments and as attributes."""

from collections.abc import Iterable
from typing import Any, Generic, TypeVar, cast

import numpy as np

from allotment import _core
from allotment._util.checks import Floats, read_only
from allotment._util.errors import InputTypeError
from allotment._util.labels import ByJob

_Cells = TypeVar("_Cells")


def named_jobs(names: Iterable[str]) -> _core.JobTable:
    if isinstance(names, str | bytes | set | frozenset) or not isinstance(names, Iterable):
        raise InputTypeError(f"give the job names in a list, not {names!r:.60}")
    return _core.JobTable(tuple(names))


def column_of(jobs: _core.JobTable, name: str) -> Floats | None:
    """A setting of each job. A job without a target is masked, and there may be none at all."""
    cells = read_only(jobs.column(name))
    if name != "targets" or cells.all():
        return cells
    return np.ma.masked_equal(cells, 0, copy=False) if cells.any() else None


class Column(Generic[_Cells]):
    """An attribute that its owner's `_column` gives, and its `_set` changes."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, owner: Any, kind: type | None = None) -> _Cells:
        return cast(_Cells, self if owner is None else owner._column(self._name))

    def __set__(self, owner: Any, given: ByJob | None) -> None:
        owner._set(self._name, given)
