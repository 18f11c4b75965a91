"""The settings that both allocators take, and let you read and change."""

import numbers
import threading
from collections.abc import Iterable, Mapping
from typing import Any

from allotment import _core, reference
from allotment._util.attributes import Attribute, column_of
from allotment._util.checks import MAX_JOBS, Floats, seed_or_draw, whole
from allotment._util.errors import InputTypeError
from allotment._util.memory import check_memory
from allotment._util.pickling import Pickled
from allotment.policies import Policy, bytes_a_job, resolve, to_json
from allotment.problem import Problem
from allotment.reference.fill import Greedy


def set_up(
    jobs: int | Iterable[str] | Problem,
    policy: Policy | str,
    runs: int,
    seed: int | None,
    backend: str,
    **options: Any,
) -> tuple[Policy, _core.Settings, Greedy | None]:
    """The policy, the checked settings, and the runs of the NumPy backend if that is asked for."""
    if isinstance(jobs, Problem):
        table = jobs._engine.jobs
    elif isinstance(jobs, Mapping):
        raise InputTypeError("give the job names in a list, or their cut-offs in a Problem")
    elif isinstance(jobs, numbers.Real):
        table = _core.JobTable(whole(jobs, "the number of jobs", 1, MAX_JOBS))
    else:
        table = _core.JobTable(jobs)
    count, in_numpy = len(table), reference.is_chosen(backend)
    policy, seed = resolve(policy, None, table), seed_or_draw(seed)
    check_memory(
        count * 900 + runs * (count + 32 * (count > 128)) * bytes_a_job(policy),
        f"{count:,} jobs" + f" in {runs:,} runs" * (runs > 1),
        "ask for fewer",
    )
    source = jobs._engine if isinstance(jobs, Problem) else table
    settings = _core.Settings(source, to_json(policy), seed, **options)
    if not in_numpy:
        return policy, settings, None
    known = settings.jobs.column("values"), settings.budget, settings.cutoffs
    return policy, settings, reference.start(policy, *known, seed, range(runs))


class Settings(Pickled):
    """Attributes over an engine. A change keeps all that was learnt, and holds from the next step.

    Assigning takes what the constructor does, and replaces the whole setting: a job that a mapping
    leaves out goes back to the default.
    """

    __slots__ = ("__weakref__", "_engine", "_lock")
    _engine: _core.Live | _core.LiveBatch
    _lock: threading.RLock

    budget = Attribute[float]()
    """What is shared in each step. Assign to change it; all that was learnt is kept."""
    unit = Attribute[float | None]()
    """Amounts are whole multiples of this. It cannot be changed."""
    objective = Attribute[str]()
    """What the split aims at: "total" or "fair". It cannot be changed."""
    minimum = Attribute[Floats]()
    """The least that each job gets. Assign to change it."""
    maximum = Attribute[Floats]()
    """The most that each job gets; inf where there is no limit. Assign to change it."""
    values = Attribute[Floats]()
    """What a success of each job is worth. Assign to change it."""
    targets = Attribute[Floats | None]()
    """Each job's target, masked for a job that has none; or None. Assign to change them."""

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
