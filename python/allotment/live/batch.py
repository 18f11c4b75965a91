"""Many allocators that step together."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from allotment import _core, reference
from allotment._util.checks import MAX_RUNS, Floats, whole
from allotment._util.labels import ByJob
from allotment.live.locks import new_lock
from allotment.live.settings import Settings, set_up
from allotment.policies import Policy
from allotment.problem import Problem


class BatchAllocator(Settings):
    """`runs` independent allocators, for your own environment and loop.

    Every array has the shape (runs, jobs). The other arguments are those of `Allocator`, and row
    i acts as run i of `simulate` does with the same seed and outcomes. It can be pickled.

    The runs of a greedy policy, such as `adaptive`, step on vectors for as long as they have no
    setting but values, and each step is `allocate()` and `observe(successes)`. Anything more moves
    them to `Allocator`'s slower path.
    A call that Ctrl-C ends is never half done: the next call first finishes it.

    Examples:
        >>> batch = BatchAllocator(2, "adaptive", runs=1000)
        >>> amounts = batch.allocate()
        >>> batch.observe(np.random.default_rng(0).random(amounts.shape) < amounts / [0.4, 0.6])
    """

    _engine: _core.LiveBatch

    def __init__(
        self,
        jobs: int | Iterable[str] | Problem,
        policy: Policy | str = "robust",
        *,
        runs: int,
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
        self.runs = whole(runs, "runs", 1, MAX_RUNS)
        given = {"minimum": minimum, "maximum": maximum, "values": values, "targets": targets}
        options = {"budget": budget, "unit": unit, "objective": objective, **given}
        self.policy, settings, in_numpy = set_up(jobs, policy, self.runs, seed, backend, **options)
        self.names, self.seed = tuple(settings.jobs.index), settings.seed
        self._shape, self._lock = (self.runs, len(self.names)), new_lock()
        self._engine = _core.LiveBatch(settings, self.runs, in_numpy)

    def allocate(self, *, idle: Iterable[str] | None = None, load: ByJob | None = None) -> Floats:
        """Start a step, and return its amounts in the budget's units.

        `idle` and `load` are as for `Allocator`. `load` may also have a row for each run.
        """
        amounts = np.empty(self._shape)
        with self._lock:
            self._engine.allocate(idle, load, amounts)
        return amounts

    def observe(
        self,
        successes: ByJob,
        *,
        trials: ByJob | None = None,
        amounts: ByJob | None = None,
        load: ByJob | None = None,
        used: ByJob | None = None,
    ) -> None:
        """Learn from the outcomes of one step, with a row a run.

        The arguments are as for `Allocator`, and one row of the optional ones stands for all runs.
        Outcomes that come late need the `amounts`, and any `load`, of their own step.
        """
        with self._lock:
            self._engine.observe(successes, trials, amounts, load, used)

    def _restore(self, saved: str, numpy: Any) -> None:
        self._engine = _core.LiveBatch.load(saved, reference.restored(numpy))
        self._lock = new_lock()

    def __repr__(self) -> str:
        return f"BatchAllocator({len(self.names)}, {self.policy.name!r}, runs={self.runs})"
