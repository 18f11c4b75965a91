"""Jobs whose responses are known, and the best split among them."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Sized
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from allotment import _core
from allotment._util import text
from allotment._util.checks import (
    MAX_JOBS,
    Floats,
    check_amounts,
    floats,
    positive,
    read_only,
    real,
    whole,
)
from allotment._util.conditions import (
    check_limits,
    check_load,
    check_targets,
    check_values,
    require,
)
from allotment._util.errors import InputError, InputTypeError
from allotment._util.labels import ByJob, for_every_job, index_by_name, index_of, labels_of
from allotment._util.pickling import Pickled
from allotment.io.job_files import read_jobs
from allotment.plots import problem as plots
from allotment.responses import Markov, Response, as_response

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Job: TypeAlias = float | Response | Markov

_SHOWN_JOBS = 20


def numbered_names(jobs: int) -> tuple[str, ...]:
    return tuple(f"job{job}" for job in range(1, jobs + 1))


def check_names(names: Iterable[str]) -> tuple[str, ...]:
    """Return distinct, non-empty names in their order."""
    if isinstance(names, str | bytes | set | frozenset) or not isinstance(names, Iterable):
        raise InputTypeError(f"give the job names in a list, not {names!r:.60}")
    listed = tuple(names)
    for name in listed:
        if not isinstance(name, str):
            raise InputTypeError(f"a job name must be a string, not {name!r:.60}")
        if not name.strip():
            raise InputError("a job name is empty: give each job a name")
    _check_count(len(listed))
    if len(set(listed)) < len(listed):
        repeated = Counter(listed).most_common(1)[0][0]
        raise InputError(f"the job name {str(repeated)!r} is repeated: give each job its own")
    return tuple(map(str, listed))


def _check_count(jobs: int) -> None:
    if jobs == 0:
        raise InputError("there are no jobs: give at least one")
    if jobs > MAX_JOBS:
        raise InputError(f"there are {jobs:,} jobs: the limit is {MAX_JOBS:,}")


def _labels(cutoffs: Any) -> Iterable[str] | None:
    """The keys of a mapping, or the labels of a Series or a record if they are strings."""
    labels = labels_of(cutoffs)
    named = isinstance(cutoffs, Mapping) or all(isinstance(label, str) for label in labels or ())
    return labels if named else None


class Problem(Pickled):
    """Jobs that share a budget, which is renewed at every step.

    Args:
        cutoffs: The jobs: a sequence, or a mapping or pandas Series by name. Each is a `Response`,
            a `Markov` job or a cut-off. Given the amount M, a job with a cut-off succeeds with
            chance min(1, M / cut-off), so `math.inf` never does. Unnamed jobs are job1, job2, ...
        budget: What there is to share, in the units of the jobs' amounts.
        values: What a success of each job is worth, by name or in job order. The default is 1.
        load: How much work each job has: a table with a row a step and a column a job, which starts
            again when it ends, or one load a job for every step. A job's rate is then its response
            at amount / load, and it is worth value x load x rate.
        minimum: The least that a job gets. This and the next two are one number for all jobs, or
            are given by name or in job order.
        maximum: The most that a job can take.
        targets: The rate above which a job gains nothing. What adds no worth is left unspent.
        objective: "total" for the greatest worth, or "fair" to raise the lowest rate / target as
            far as it will go, then the next lowest, and so on.
        turns: Whether the jobs run one after another, each passing on what it does not use. A
            response is then the distribution of what a job needs.

    Examples:
        >>> Problem({"web": 300, "db": 900}, budget=1024).optimal_allocation
        array([300., 724.])
        >>> Problem({"web": 300, "db": 900}, budget=1024, values={"db": 4}).optimal_allocation
        array([124., 900.])
        >>> Problem({"web": 300, "db": 900}, budget=1024, targets=0.5).optimal_allocation
        array([150., 450.])
    """

    _transient = ("_engine", "_budget", "_names", "_cutoffs", "_others", "_values", "_load")
    _transient += ("_minimum", "_maximum", "_targets", "_objective", "_turns")
    _values: Floats | None = None
    _load: Floats | None = None
    _minimum: Floats | None = None
    _maximum: Floats | None = None
    _targets: Floats | None = None
    _objective = "total"
    _turns = False
    _others: Mapping[int, Response | Markov] = {}

    def __init__(
        self,
        cutoffs: ArrayLike | Sequence[Job] | Mapping[str, Job],
        budget: float = 1.0,
        *,
        values: ByJob | None = None,
        load: ByJob | Mapping[str, ArrayLike] | None = None,
        minimum: ByJob | None = None,
        maximum: ByJob | None = None,
        targets: ByJob | None = None,
        objective: str = "total",
        turns: bool = False,
    ) -> None:
        self._budget = positive(budget, "budget")
        if isinstance(cutoffs, Sized) and not isinstance(cutoffs, str):
            _check_count(cutoffs.size if isinstance(cutoffs, np.ndarray) else len(cutoffs))
        labels = _labels(cutoffs)
        self._names = None if labels is None else check_names(labels)
        jobs: Any = list(cutoffs.values()) if isinstance(cutoffs, Mapping) else cutoffs
        if isinstance(jobs, Sequence) or getattr(jobs, "dtype", None) == np.dtype(object):
            jobs = self._take_out_responses(jobs)
        self._cutoffs = floats(jobs, "cut-offs").copy()
        if self._cutoffs.ndim != 1:
            raise InputError(
                f"the cut-offs have shape {self._cutoffs.shape}: give a flat list, one for each job"
            )
        if not (good := self._cutoffs > 0).all():
            require(good, "cut-off", self._cutoffs, self.names, "a positive number, or inf")
        for job, other in self._others.items():
            self._cutoffs[job] = (other.mix if isinstance(other, Markov) else other).cutoff
        if values is not None:
            self._values = check_values(values, self.names)
        if load is not None:
            self._load = check_load(load, self.names)
            if self._load.ndim > 2:
                raise InputError(f"the load has shape {self._load.shape}: give a row a step")
        if minimum is not None or maximum is not None:
            self._minimum, self._maximum = check_limits(minimum, maximum, self.names)
        if targets is not None:
            self._targets = check_targets(targets, self.names)
        if objective not in ("total", "fair"):
            raise InputError(f"unknown objective {objective!r:.60}: choose 'total' or 'fair'")
        if not isinstance(turns, bool | np.bool_):
            raise InputTypeError(f"turns must be True or False, not {turns!r:.60}")
        self._objective, self._turns = objective, bool(turns)
        if self._conditions():
            self._engine  # noqa: B018 - it refuses conditions that do not go together

    def _take_out_responses(self, jobs: Any) -> Any:
        """Keep the jobs that need more than a cut-off, and give cut-offs with a stand-in there."""
        if not any(issubclass(kind, Response | Markov) for kind in set(map(type, jobs))):
            return jobs
        cutoffs, others = list(jobs), {}
        for job, given in enumerate(cutoffs):
            if isinstance(given, Response) and np.array_equal(given.rates, [0, 1]):
                cutoffs[job] = given.cutoff
            elif isinstance(given, Response | Markov):
                cutoffs[job], others[job] = 1.0, given
        self._others = others
        return cutoffs

    @classmethod
    def read(
        cls, path: str | os.PathLike[str], budget: float | str = 1.0, **options: Any
    ) -> Problem:
        """Read a job file.

        Args:
            path: A CSV file with the columns name and cutoff, or else name, amount and rate, with
                a row for each point of a job's response. The columns value and target are optional.
            budget: What there is to share. Like the file's amounts, it may have a unit: "2 GiB".
            options: Any others that `Problem` takes. They replace the file's own.
        """
        file = read_jobs(path, budget)
        jobs = (Response(*job) if isinstance(job, tuple) else job for job in file.jobs)
        options = {"values": file.values, "targets": file.targets} | options
        return cls(dict(zip(file.names, jobs, strict=True)), file.budget, **options)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the jobs, in job order."""
        if self._names is None:
            self._names = numbered_names(len(self))
        return self._names

    @property
    def cutoffs(self) -> Floats:
        """The least amount at which each job has its highest rate."""
        return read_only(self._cutoffs)

    @property
    def values(self) -> Floats:
        """What a success of each job is worth."""
        return read_only(np.ones(len(self)) if self._values is None else self._values)

    @property
    def responses(self) -> dict[str, Response | Markov]:
        """The jobs that do not follow the cut-off model, by name."""
        return {self.names[job]: other for job, other in self._others.items()}

    @property
    def budget(self) -> float:
        """What there is to share at each step."""
        return self._budget

    @property
    def load(self) -> Floats | None:
        """The loads in the shape that they were given, with the jobs in job order."""
        return None if self._load is None else read_only(self._load)

    @property
    def minimum(self) -> Floats:
        """The least that each job gets."""
        return read_only(np.zeros(len(self)) if self._minimum is None else self._minimum)

    @property
    def maximum(self) -> Floats:
        """The most that each job can take, or infinity."""
        return read_only(np.full(len(self), np.inf) if self._maximum is None else self._maximum)

    @property
    def targets(self) -> Floats | None:
        """Each job's target, masked for a job that has none; or None if no job has one."""
        if self._targets is None:
            return None
        targets = read_only(self._targets)
        return targets if targets.all() else np.ma.masked_equal(targets, 0, copy=False)

    @property
    def objective(self) -> str:
        """What the best split aims at: "total" or "fair"."""
        return self._objective

    @property
    def turns(self) -> bool:
        """Whether the jobs run one after another, each passing on what it does not use."""
        return self._turns

    @property
    def optimal_allocation(self) -> Floats:
        """The amounts of the best fixed split, with a row for each row of a table of loads.

        Among equal cut-offs, earlier jobs come first. For turns, see `optimal_limit`.
        """
        return self._engine.best()[0].reshape(-1 if self._load is None else self._load.shape)

    @cached_property
    def optimal_reward(self) -> float:
        """The expected worth of one step of the best split, or in turns of the best limits.

        If the objective is fair, it is the lowest rate / target. With a table of loads, it is the
        mean over the rows.
        """
        return self._engine.best_reward()

    @property
    def optimal_gap(self) -> float:
        """A proven limit on how much any split can beat the best that was found, or 0."""
        return self._engine.best()[1]

    def optimal_limit(self, job: str | int, left: float) -> float:
        """The best limit for a job's turn, when so much of the budget is left.

        Examples:
            >>> slow, quick = Response.from_samples([1, 9]), Response.from_samples([4])
            >>> Problem([slow, quick, quick], 10, turns=True).optimal_limit("job1", 10)
            1.0
        """
        if not self._turns:
            raise InputError("these jobs do not take turns: give Problem turns=True")
        if not 0 <= (left := real(left, "left")) <= self._budget:
            raise InputError(f"left must be from 0 to the budget of {self._budget:g}, not {left}")
        if isinstance(job, str):
            job = index_of(job, index_by_name(self.names))
        return self._engine.best_limit(whole(job, "job", 0, len(self) - 1), left)

    def least_budget(self) -> float:
        """The least budget that meets every target, under every row of loads.

        It is infinite if some job's ceiling or maximum keeps it under its target. A job without a
        target counts with its minimum. Where jobs take turns, so much is enough even if each uses
        all that it may.

        Examples:
            >>> Problem({"web": 300, "db": 900}, targets=0.9).least_budget()
            1080.0
        """
        if self._targets is None:
            raise InputError("no job has a target: give Problem targets=, such as 0.99")
        return max(self._engine.least_budgets())

    def rates(self, amounts: ByJob, load: ByJob | None = None) -> Floats:
        """Give each job's chance of success, which for a Markov job is that of the long run.

        Args:
            amounts: One amount a job, by name or along the last axis of an array.
            load: The jobs' loads, given likewise. The default is the problem's own, if it has any.
                A job with no load has its highest rate.
        """
        array = np.atleast_1d(check_amounts(for_every_job(amounts, "the amounts", self.names)))
        if array.shape[-1] not in (1, len(self)):
            raise InputError(f"the amounts have shape {array.shape}: give one for each job")
        loads = self._load if load is None else check_load(load, self.names)
        of_loads = (len(self),) if loads is None else loads.shape
        try:
            shape = np.broadcast_shapes(array.shape, of_loads)
        except ValueError:
            raise InputError(
                f"the amounts have shape {array.shape} and the load {of_loads}: give a row "
                "of amounts for each row of loads, or choose loads with load="
            ) from None

        def rows(table: Floats) -> Floats:
            return np.ascontiguousarray(np.broadcast_to(table, shape)).reshape(-1, len(self))

        return self._engine.rates(rows(array), None if loads is None else rows(loads)).reshape(
            shape
        )

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the jobs' responses and targets, and the best split: of many, the ten that get most.

        With a load, both are for each job's mean load. `style` takes matplotlib's keywords.
        """
        return plots.responses(self, ax, style)

    def plot_budget(
        self, ax: Axes | None = None, budgets: ArrayLike | None = None, **style: Any
    ) -> Axes:
        """Draw `optimal_reward` against the budget, and mark the least that meets every target.

        Args:
            ax: Where to draw.
            budgets: The default runs to twice the problem's own, or past the least that is enough.
            style: matplotlib's keywords for the line.
        """
        return plots.by_budget(self, ax, budgets, style)

    def _response(self, job: int) -> Response:
        """The job's response in the long run."""
        own = self._others.get(job, self._cutoffs[job])
        return own.mix if isinstance(own, Markov) else as_response(own)

    def _with(self, **changes: Any) -> Problem:
        """The same jobs, with some other arguments."""
        jobs = dict(zip(self.names, self._cutoffs.tolist(), strict=True)) | self.responses
        given = {"budget": self._budget, "values": self._values, **self._conditions()}
        return Problem(jobs, **given | changes)

    @cached_property
    def _engine(self) -> _core.Problem:
        others = [(job, own._engine) for job, own in self._others.items()]
        load = None if self._load is None else self._load.ravel()
        lists = (load, self._minimum, self._maximum, self._targets)
        conditions = (lists, self._objective == "fair", self._turns)
        return _core.Problem(self._budget, self._cutoffs, self._values, others, conditions)

    def _conditions(self) -> dict[str, Any]:
        """The load, limits and aims that are not the default, as `Problem` takes them."""
        names = ("load", "minimum", "maximum", "targets")
        given = {n: getattr(self, n) for n in names if getattr(self, f"_{n}") is not None}
        aims = {"objective": self._objective, "turns": self._turns}
        return given | {n: aim for n, aim in aims.items() if aim != getattr(Problem, f"_{n}")}

    def _stored(self) -> dict[str, Any]:
        jobs = {"names": self._names, "cutoffs": self._cutoffs, "others": dict(self._others)}
        return jobs | {"budget": self._budget, "values": self._values} | self._conditions()

    def _restore(self, names: Any, cutoffs: Any, others: Any, **options: Any) -> None:
        jobs = [others.get(*job) for job in enumerate(cutoffs.tolist())] if others else cutoffs
        Problem.__init__(self, dict(zip(names, jobs, strict=True)) if names else jobs, **options)

    def __len__(self) -> int:
        return len(self._cutoffs)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Problem)
            and (self.budget, self.names, self._others)
            == (other.budget, other.names, other._others)
            and np.array_equal([self._cutoffs, self.values], [other._cutoffs, other.values])
            and all(
                np.array_equal(getattr(self, f"_{name}"), getattr(other, f"_{name}"))
                for name in self._conditions() | other._conditions()
            )
        )

    def __hash__(self) -> int:
        return hash((self._budget, self._cutoffs.tobytes()))

    def __repr__(self) -> str:
        shown = [
            f"{name!r}: {self._others.get(job) or format(self._cutoffs[job], 'g')}"
            for job, name in enumerate(self.names[:6])
        ]
        more = f", ... {len(self) - 6:,} more" if len(self) > 6 else ""
        values = "" if self._values is None else f", values={self._values[:6].tolist()}"
        rest = "".join(f", {name}={_brief(own)}" for name, own in self._conditions().items())
        return f"Problem({{{', '.join(shown)}{more}}}, budget={self._budget:g}{values}{rest})"

    def _repr_html_(self) -> str:
        loads = None if self._load is None else np.atleast_2d(self._load).mean(axis=0)
        columns = {"value": self._values, "mean load": loads, "minimum": self._minimum}
        columns |= {"maximum": self._maximum, "target": self._targets}
        given = {name: column for name, column in columns.items() if column is not None}

        def row(job: int) -> list[str | float]:
            kind = type(self._others[job]).__name__ if job in self._others else "cut-off"
            cells = (
                "" if name == "target" and not own[job] else own[job] for name, own in given.items()
            )
            return [
                self.names[job],
                kind,
                self._cutoffs[job],
                self._response(job).rates[-1],
                *cells,
            ]

        header = ["job", "kind", "cut-off", "highest rate", *given]
        aims = ["shared fairly"] * (self._objective == "fair") + ["in turns"] * self._turns
        caption = ", ".join([f"jobs {len(self):,}, budget {text.number(self._budget)}", *aims])
        rows = [*map(row, range(min(len(self), _SHOWN_JOBS)))]
        if len(self) > _SHOWN_JOBS:
            rows.append([f"({len(self) - _SHOWN_JOBS:,} more)", *[""] * (len(header) - 1)])
        return text.html_table(header, rows, caption)


def _brief(condition: Any) -> str:
    if np.ndim(condition) == 2:
        return f"<{len(condition):,} rows>"
    return repr(condition[:6].tolist() if np.ndim(condition) else condition)


def check_problem(problem: Problem) -> Problem:
    if not isinstance(problem, Problem):
        raise InputTypeError(
            f"expected a Problem, not {problem!r:.60}: wrap cut-offs in Problem(...)"
        )
    return problem


def greedy(cutoffs: ArrayLike | Mapping[str, float], budget: float = 1.0) -> Floats:
    """The best split when the cut-offs are known. Ties go by job order.

    Examples:
        >>> greedy([0.75, 0.5])
        array([0.5, 0.5])
    """
    return Problem(cutoffs, budget).optimal_allocation
