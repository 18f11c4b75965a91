"""What one allocator and a batch of them have in common."""

import numbers
import threading
from collections.abc import Iterable, Mapping
from typing import Any

from allotment import _core, reference
from allotment._util.attributes import Attribute, column_of
from allotment._util.checks import MAX_JOBS, Floats, seed_or_draw, whole
from allotment._util.errors import InputTypeError
from allotment._util.labels import ByJob
from allotment._util.memory import check_memory
from allotment._util.pickling import Pickled
from allotment.policies import Policy, bytes_a_job, resolve, to_json
from allotment.problem import Problem


class BaseAllocator(Pickled):
    """`Allocator` describes the arguments and the attributes."""

    __slots__ = ("__weakref__", "_engine", "_lock")
    _engine: _core.Live | _core.LiveBatch
    _lock: threading.RLock
    _runs = 1

    budget = Attribute[float]()
    unit = Attribute[float | None]()
    objective = Attribute[str]()
    minimum = Attribute[Floats]()
    maximum = Attribute[Floats]()
    values = Attribute[Floats]()
    targets = Attribute[Floats | None]()

    def __init__(
        self,
        jobs: int | Iterable[str] | Problem,
        policy: Policy | str = "robust",
        *,
        budget: float | None = None,
        unit: float | None = None,
        minimum: ByJob | None = None,
        maximum: ByJob | None = None,
        values: ByJob | None = None,
        targets: ByJob | None = None,
        objective: str | None = None,
        seed: int | None = None,
        backend: str = "rust",
    ) -> None:
        if isinstance(jobs, Mapping):
            raise InputTypeError("give the job names in a list, or their cut-offs in a Problem")
        if isinstance(jobs, numbers.Real):
            jobs = whole(jobs, "the number of jobs", 1, MAX_JOBS)
        source = jobs._engine if isinstance(jobs, Problem) else _core.JobTable(jobs)
        table = source if isinstance(source, _core.JobTable) else source.jobs
        count, runs, in_numpy = len(table), self._runs, reference.is_chosen(backend)
        policy, seed = resolve(policy, None, table, in_numpy), seed_or_draw(seed)
        check_memory(
            count * 900 + runs * (count + 32 * (count > 128)) * bytes_a_job(policy),
            f"{count:,} jobs" + f" in {runs:,} runs" * (runs > 1),
            "ask for fewer",
        )
        terms = {"budget": budget, "unit": unit, "objective": objective}
        by_job = {"minimum": minimum, "maximum": maximum, "values": values, "targets": targets}
        settings, numpy = _core.Settings(source, to_json(policy), seed, terms | by_job), None
        if in_numpy:
            known = settings.jobs.column("values"), settings.budget, settings.cutoffs
            numpy = reference.start(policy, tuple(table.index), *known, seed, range(runs))
        self._start(policy, settings, numpy)

    def _start(self, policy: Policy, settings: _core.Settings, numpy: Any) -> None:
        raise NotImplementedError

    def allocate(self, *, idle: Iterable[str] | None = None, load: ByJob | None = None) -> Floats:
        """Start a step, and return its amounts in job order, in the budget's units.

        Args:
            idle: The names of jobs that get nothing in this step, not even their minimum.
            load: How much work each job has in this step, or a forecast of it. A job's rate is
                taken to depend on its amount over its load. A job that is left out keeps its last
                load, and one with load 0 gets its minimum.
        """
        return self._engine.allocate(self._lock, idle, load)

    def observe(
        self,
        successes: ByJob,
        *,
        trials: ByJob | None = None,
        amounts: ByJob | None = None,
        load: ByJob | None = None,
        used: ByJob | None = None,
    ) -> None:
        """Learn from outcomes. Each argument is in job order, or labelled by job name.

        Args:
            successes: 0 or 1 a job, or a count if `trials` is given. A job whose outcome is
                missing is None or null. It may be left out of a dict, unless it has `used`, or
                `trials` of its own above 0. A Counter may leave out only a job with no trials.
            trials: How often each job ran; one number may stand for all. Counts may be fractional.
            amounts: What was really applied, if not the last result of `allocate`. With it,
                outcomes may come late or out of order, or as tables with a row a step.
            load: For late outcomes, the load in their step. The default is the job's last.
            used: What a single trial used, such as its time or its peak memory, where known. A
                failure that used less than its amount would not have been helped by more.
        """
        self._engine.observe(self._lock, successes, trials, amounts, load, used)

    @property
    def lower(self) -> Floats:
        """A lower bound on each cut-off, for each unit of any load; 0 where none is known."""
        with self._lock:
            return self._engine.bounds()[0]

    @property
    def upper(self) -> Floats:
        """An upper bound on each cut-off, for each unit of any load; inf where none is known."""
        with self._lock:
            return self._engine.bounds()[1]

    def _get(self, name: str) -> Any:
        with self._lock:
            own = self._engine.settings
        return getattr(own, name) if hasattr(own, name) else column_of(own.jobs, name)

    def _set(self, name: str, given: Any) -> None:
        with self._lock:
            self._engine.set(name, given)

    def _stored(self) -> dict[str, Any]:
        with self._lock:
            return {"saved": self._engine.save(), "numpy": reference.stored(self._engine.numpy)}
