"""What an engine holds, as the attributes of the class around it."""

from typing import Any, Generic, TypeVar, cast

import numpy as np

from allotment import _core
from allotment._util.checks import Floats, read_only

_Value = TypeVar("_Value")


def column_of(jobs: _core.JobTable, name: str) -> Floats | None:
    """A setting of each job. A job without a target is masked, and there may be none at all."""
    cells = read_only(jobs.column(name))
    if name != "targets" or cells.all():
        return cells
    return np.ma.masked_equal(cells, 0, copy=False) if cells.any() else None


class Attribute(Generic[_Value]):
    """Its owner's `_get` gives it, and its `_set` changes it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, owner: Any, kind: type | None = None) -> _Value:
        return cast(_Value, self if owner is None else owner._get(self._name))

    def __set__(self, owner: Any, given: object) -> None:
        owner._set(self._name, given)
