"""Many allocators that step together."""

from collections.abc import Iterable
from typing import Any

from allotment import _core, reference
from allotment._util.checks import MAX_RUNS, whole
from allotment.live.base import BaseAllocator
from allotment.live.locks import new_lock
from allotment.policies import Policy, as_given
from allotment.problem import Problem


class BatchAllocator(BaseAllocator):
    """`runs` independent allocators, for your own environment and loop.

    Every array has the shape (runs, jobs). The options and attributes are those of `Allocator`, and
    row i acts as run i of `simulate` does with the same seed and outcomes. It can be pickled. One
    row of a load, or of what `observe` takes beside the successes, stands for all runs.

    The runs of a greedy policy, such as `adaptive`, step on vectors for as long as they have no
    setting but values, and each step is `allocate()` and `observe(successes)`. Anything more moves
    them to `Allocator`'s slower path.
    A call that Ctrl-C ends is never half done: the next call first finishes it.

    Examples:
        >>> import numpy as np
        >>> batch = BatchAllocator(2, "adaptive", runs=1000)
        >>> amounts = batch.allocate()
        >>> batch.observe(np.random.default_rng(0).random(amounts.shape) < amounts / [0.4, 0.6])
    """

    _engine: _core.LiveBatch
    _transient = ("policy", "_played")

    def __init__(
        self,
        jobs: int | Iterable[str] | Problem,
        policy: Policy | str = "robust",
        *,
        runs: int,
        **options: Any,
    ) -> None:
        self.runs = self._runs = whole(runs, "runs", 1, MAX_RUNS)
        super().__init__(jobs, policy, **options)

    def _start(self, policy: Policy, settings: _core.Settings, numpy: Any) -> None:
        self.names, self.seed = tuple(settings.jobs.index), settings.seed
        self.policy, self._played = as_given(policy), policy
        self._engine, self._lock = _core.LiveBatch(settings, self.runs, numpy), new_lock()

    def _stored(self) -> dict[str, Any]:
        return super()._stored() | {"policy": self._played}

    def _restore(self, saved: str, numpy: Any, policy: Policy | None = None) -> None:
        self._played = policy or self.policy
        self.policy = as_given(self._played)
        self._engine = _core.LiveBatch.load(saved, reference.restored(numpy))
        self._lock = new_lock()

    def __repr__(self) -> str:
        return f"BatchAllocator({len(self.names)}, {self.policy.name!r}, runs={self.runs})"
