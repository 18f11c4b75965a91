"""The arguments that both allocators take, in the form that the engine takes them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from allotment import reference
from allotment._util.checks import MAX_JOBS, Floats, real, seed_or_draw, whole
from allotment._util.conditions import each_or
from allotment._util.errors import InputError, InputTypeError
from allotment._util.labels import index_of, labels_of
from allotment._util.memory import check_memory
from allotment.policies import Oracle, Policy, bytes_a_job, resolve, to_json
from allotment.problem import Problem, check_names, numbered_names
from allotment.reference import engines

# The settings that each job has, in the engine's order, with what stands for none.
DEFAULTS = {"minimum": 0.0, "maximum": math.inf, "values": 1.0, "targets": None}

JobRow: TypeAlias = tuple[float, float, float, float | None]


class Column(NamedTuple):
    """One setting: for a job that is added later, and for each job."""

    shared: Any
    each: list[Any]


class Setup(NamedTuple):
    """What an allocator starts from."""

    names: tuple[str, ...]
    policy: Policy
    budget: float
    seed: int
    unit: float | None
    fair: bool
    columns: dict[str, Column]
    cutoffs: Floats | None  # for the oracle

    def for_engine(self) -> tuple[Any, Any, Any, Floats | None]:
        shared = to_json(self.policy), self.budget, self.seed, self.unit, self.fair
        return self.names, shared, rows_of(self.columns), self.cutoffs

    def is_plain(self) -> bool:
        """Whether there is no setting but values."""
        unset = (
            self.columns[what].each == [DEFAULTS[what]] * len(self.names)
            for what in ("minimum", "maximum", "targets")
        )
        return self.unit is None and not self.fair and all(unset)

    def in_numpy(self, runs: int = 1) -> reference.Runs:
        """The same runs in the NumPy backend."""
        jobs, values = len(self.names), np.array(self.columns["values"].each)
        start = self.policy, jobs, self.budget, self.cutoffs, self.seed
        started = reference.start(*start, range(runs), values)
        if not self.is_plain():
            engines.refuse()
        return started


def set_up(
    jobs: int | Iterable[str] | Problem,
    policy: Policy | str,
    given: Mapping[str, Any],
    budget: float | None,
    unit: float | None,
    objective: str | None,
    seed: int | None,
    runs: int = 1,
) -> Setup:
    """Read the arguments, if so many jobs fit in memory. `given` has the keys of `DEFAULTS`."""
    problem = jobs if isinstance(jobs, Problem) else None
    names = _names(problem.names if problem else jobs, resolve(policy), runs)
    policy = resolve(policy, None, names)
    budget = (problem.budget if problem else 1.0) if budget is None else real(budget, "budget")
    if objective not in (None, "total", "fair"):
        raise InputError(f"unknown objective {objective!r:.60}: choose 'total' or 'fair'")
    columns = {
        what: read_column(what, own, names, getattr(problem, what, None))
        for what, own in given.items()
    }
    if objective == "fair" or given["targets"] is not None:
        check_aims(policy.name)
    fair = (objective or getattr(problem, "objective", "total")) == "fair"
    unit = None if unit is None else real(unit, "unit")
    cutoffs = _needs(problem, budget, columns, fair) if problem and policy == Oracle() else None
    return Setup(names, policy, budget, seed_or_draw(seed), unit, fair, columns, cutoffs)


def _needs(problem: Problem, budget: float, columns: dict[str, Column], fair: bool) -> Floats:
    """Cut-offs whose greedy fill is the best split under the allocator's own settings."""
    if problem.load is not None and (problem.responses or problem.targets is not None or fair):
        raise InputError(
            "under a load, a live oracle knows only plain cut-offs and their total: use simulate, "
            "or Problem.optimal_allocation"
        )
    known = dict(zip(problem.names, problem.cutoffs, strict=True)) | problem.responses
    settings: dict[str, Any] = {what: column.each for what, column in columns.items()}
    objective = "fair" if fair else "total"
    return Problem(
        known, budget, load=problem.load, objective=objective, **settings
    )._engine.needs()


def _names(given: Any, policy: Policy, runs: int) -> tuple[str, ...]:
    if isinstance(given, Mapping):
        raise InputTypeError("give the job names in a list, or their cut-offs in a Problem")
    names = () if isinstance(given, numbers.Real) else check_names(given)
    count = len(names) or whole(given, "the number of jobs", 1, MAX_JOBS)
    check_memory(
        count * 900 + runs * (count + 32 * (count > 128)) * bytes_a_job(policy),
        f"{count:,} jobs" + f" in {runs:,} runs" * (runs > 1),
        "ask for fewer",
    )
    return names or numbered_names(count)


def check_aims(policy: str) -> None:
    """Refuse targets or fairness that a yardstick would ignore. It takes those of a Problem."""
    if policy in ("equal", "oracle"):
        raise InputError(
            f"the policy {policy} cannot aim at targets or share fairly: use 'robust', or "
            "give them to a Problem to play it as a yardstick"
        )


def read_column(what: str, given: Any, names: Sequence[str], inherited: Any = None) -> Column:
    """One number for all jobs, or one a job. Those left out have the inherited one, or none."""
    default = DEFAULTS[what]
    each: Any = [default] * len(names) if inherited is None else inherited.tolist()
    if given is None:
        return Column(default, each)
    if labels_of(given) is None and not isinstance(given, list | tuple) and np.ndim(given) == 0:
        if what == "values":
            raise InputError("values is one number: give one for each job, or a dict by name")
        shared = real(given[()] if isinstance(given, np.ndarray) else given, what)
        return Column(shared, [shared] * len(names))
    own, present = each_or(0.0, given, what.removesuffix("s"), names)
    return Column(default, np.where(present, own, each).tolist())


def rows_of(columns: Mapping[str, Column]) -> tuple[Any, list[Any]]:
    """The settings of a job that is added later, and those of each job."""
    shared, each = zip(*(columns[what] for what in DEFAULTS), strict=True)
    return shared, list(zip(*each, strict=True))


def columns_of(rows: tuple[JobRow, list[JobRow]]) -> dict[str, Column]:
    shared, each = rows
    return {what: Column(shared[at], [row[at] for row in each]) for at, what in enumerate(DEFAULTS)}


def idle_flags(idle: Iterable[str] | None, index: Mapping[str, int]) -> list[bool]:
    """A flag for each job, or none if no job is idle."""
    if idle is None:
        return []
    if hasattr(idle, "keys") or not isinstance(idle, Iterable):
        raise InputTypeError(f"idle must be a list of job names, not {idle!r:.60}")
    jobs = {index_of(name, index) for name in ([idle] if isinstance(idle, str) else idle)}
    return [job in jobs for job in range(len(index))] if jobs else []
