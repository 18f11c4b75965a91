"""The settings that both allocators let you read and change."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from allotment._util.checks import Floats, read_only, real
from allotment._util.labels import ByJob
from allotment._util.pickling import Pickled
from allotment.live.jobs import check_aims, columns_of, read_column, rows_of

if TYPE_CHECKING:
    import threading


class Settings(Pickled):
    """Properties over an engine. A change keeps all that was learnt, and holds from the next step.

    Assigning takes what the constructor does, and replaces the whole setting: a job that a mapping
    leaves out goes back to the default.
    """

    __slots__ = ("__weakref__", "_engine", "_lock")
    _engine: Any
    _lock: threading.RLock

    @property
    def budget(self) -> float:
        """What is shared in each step. Assign to change it; all that was learnt is kept."""
        with self._lock:
            return float(self._engine.settings()[1])

    @budget.setter
    def budget(self, budget: float) -> None:
        with self._lock:
            self._engine.set_budget(real(budget, "budget"))

    @property
    def unit(self) -> float | None:
        """Amounts are whole multiples of this. It cannot be changed."""
        with self._lock:
            unit: float | None = self._engine.settings()[3]
        return unit

    @property
    def objective(self) -> str:
        """What the split aims at: "total" or "fair". It cannot be changed."""
        with self._lock:
            return "fair" if self._engine.settings()[4] else "total"

    @property
    def minimum(self) -> Floats:
        """The least that each job gets. Assign to change it."""
        return read_only(np.array(self._column("minimum")))

    @minimum.setter
    def minimum(self, minimum: ByJob | None) -> None:
        self._set_column("minimum", minimum)

    @property
    def maximum(self) -> Floats:
        """The most that each job gets; inf where there is no limit. Assign to change it."""
        return read_only(np.array(self._column("maximum")))

    @maximum.setter
    def maximum(self, maximum: ByJob | None) -> None:
        self._set_column("maximum", maximum)

    @property
    def values(self) -> Floats:
        """What a success of each job is worth. Assign to change it."""
        return read_only(np.array(self._column("values")))

    @values.setter
    def values(self, values: ByJob | None) -> None:
        self._set_column("values", values)

    @property
    def targets(self) -> Floats | None:
        """Each job's target, masked for a job that has none; or None. Assign to change them."""
        targets = read_only(np.array([own or 0.0 for own in self._column("targets")]))
        if not targets.any():
            return None
        return targets if targets.all() else np.ma.masked_equal(targets, 0, copy=False)

    @targets.setter
    def targets(self, targets: ByJob | None) -> None:
        if targets is not None:
            check_aims(self._policy_name())
        self._set_column("targets", targets)

    def _policy_name(self) -> str:
        with self._lock:
            return str(json.loads(self._engine.settings()[0])["name"])

    def _column(self, what: str) -> list[Any]:
        with self._lock:
            return columns_of(self._engine.job_settings())[what].each

    def _set_column(self, what: str, given: ByJob | None) -> None:
        with self._lock:
            column = read_column(what, given, list(self._engine.index))
            columns = columns_of(self._engine.job_settings()) | {what: column}
            self._engine.set_job_settings(*rows_of(columns))
