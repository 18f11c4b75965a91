"""Many allocators that step together."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from allotment import _core
from allotment._util.checks import MAX_RUNS, Flags, Floats, check_backend, floats, whole
from allotment._util.contradictions import warn_of_all
from allotment._util.errors import InputError
from allotment._util.labels import ByJob, for_every_job
from allotment._util.memory import check_memory
from allotment.live.jobs import idle_flags, set_up
from allotment.live.locks import new_lock
from allotment.live.settings import Settings
from allotment.policies import Policy
from allotment.problem import Problem
from allotment.reference import engines

# What a run holds besides its learner once it is off the vectors, for each job and in all.
_BYTES_A_JOB, _BYTES_A_RUN = 500, 1500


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

    _engine: _core.Batch | engines.Batch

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
        self.runs, in_rust = whole(runs, "runs", 1, MAX_RUNS), check_backend(backend) == "rust"
        given = {"minimum": minimum, "maximum": maximum, "values": values, "targets": targets}
        setup = set_up(jobs, policy, given, budget, unit, objective, seed, self.runs)
        self.names, self.policy, self.seed = setup.names, setup.policy, setup.seed
        self._shape, self._lock = (self.runs, len(self.names)), new_lock()
        if not setup.is_plain():
            self._check_room()
        engine = _core.Batch.start(*setup.for_engine(), self.runs)
        self._engine = (
            engine if in_rust else engines.Batch(setup.in_numpy(self.runs), setup.budget, engine)
        )

    def allocate(self, *, idle: Iterable[str] | None = None, load: ByJob | None = None) -> Floats:
        """Start a step, and return its amounts in the budget's units.

        `idle` and `load` are as for `Allocator`. `load` may also have a row for each run.
        """
        amounts = np.empty(self._shape)
        with self._lock:
            flags = [] if idle is None else idle_flags(idle, self._engine.index)
            if flags or load is not None:
                self._before_leaving_vectors()
            self._engine.allocate(flags, load, amounts)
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
        plain = trials is None and amounts is None and load is None and used is None
        flags = self._flags(successes) if plain else None
        with self._lock:
            if flags is None:
                self._before_leaving_vectors()
                concerns = self._engine.observe(successes, trials, amounts, load, used)
            else:
                concerns = self._engine.observe_flags(np.ascontiguousarray(flags).view(np.uint8))
        if concerns:
            warn_of_all(concerns, stacklevel=2)

    def _flags(self, successes: ByJob) -> Flags:
        """One outcome for each run and job, in the form that the vectors take."""
        table = np.asarray(for_every_job(successes, "successes", self.names))
        if table.shape != self._shape:
            raise InputError(f"successes has shape {table.shape}: give (runs, jobs), {self._shape}")
        if table.dtype == bool:
            return table
        numbers = floats(table, "successes")
        flags: Flags = numbers == 1
        if (bad := flags != numbers).any():
            run, job = np.argwhere(bad)[0]
            raise InputError(
                f"job {self.names[job]!r} has the outcome {numbers[run, job]} in run {run}: "
                "give 0 or 1, or counts with trials=",
                self.names[job],
            )
        return flags

    def _before_leaving_vectors(self) -> None:
        if self._engine.is_on_vectors():
            self._check_room()

    def _check_room(self) -> None:
        runs, jobs = self._shape
        size = runs * (_BYTES_A_RUN + jobs * _BYTES_A_JOB)
        check_memory(size, f"{jobs:,} jobs in {runs:,} runs off the vectors", "ask for fewer")

    @property
    def lower(self) -> Floats:
        """A lower bound on each cut-off, for each unit of any load; 0 where none is known."""
        return self._bounds()[0]

    @property
    def upper(self) -> Floats:
        """An upper bound on each cut-off, for each unit of any load; inf where none is known."""
        return self._bounds()[1]

    def _bounds(self) -> tuple[Floats, Floats]:
        with self._lock:
            lower, upper, concerns = self._engine.bounds()
        warn_of_all(concerns, stacklevel=3)
        return lower.reshape(self._shape), upper.reshape(self._shape)

    def _stored(self) -> dict[str, Any]:
        with self._lock:
            return {"engine": copy.deepcopy(self._engine)}

    def _restore(self, engine: _core.Batch | engines.Batch) -> None:
        self._engine, self._lock = engine, new_lock()

    def __repr__(self) -> str:
        return f"BatchAllocator({len(self.names)}, {self.policy.name!r}, runs={self.runs})"
