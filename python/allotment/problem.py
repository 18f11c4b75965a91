"""Jobs whose responses are known, and the best split among them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence, Sized
from functools import cached_property
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from allotment import _core
from allotment._util import text
from allotment._util.attributes import Attribute, column_of
from allotment._util.checks import Floats, check_amounts, flag, flat, read_only, real, whole
from allotment._util.errors import InputError, InputTypeError
from allotment._util.labels import ByJob, for_every_job, index_of, labels_of
from allotment._util.loads import table_of_loads
from allotment._util.pickling import Pickled
from allotment._util.table import SHOWN, Table
from allotment.io.job_files import read_jobs
from allotment.plots import Axes, problem as plots
from allotment.responses import Markov, Response, as_response

Job: TypeAlias = float | Response | Markov


def _read_jobs(given: Any) -> tuple[_core.JobTable, Floats, dict[int, Response | Markov]]:
    """The names, the cut-offs, and by their places the jobs for which a cut-off only stands in."""
    labels, table = labels_of(given), None
    if isinstance(given, Mapping) or (labels and all(isinstance(own, str) for own in labels)):
        table = _core.JobTable(labels or ())
    elif isinstance(given, Sized) and not isinstance(given, str):  # refused before it is copied
        table = _core.JobTable(given.size if isinstance(given, np.ndarray) else len(given))
    jobs, others = list(given.values()) if isinstance(given, Mapping) else given, {}
    is_mixed = isinstance(jobs, Sequence) or getattr(jobs, "dtype", None) == np.dtype(object)
    if is_mixed and any(issubclass(kind, Response | Markov) for kind in set(map(type, jobs))):
        for job, own in enumerate(jobs := list(jobs)):
            if isinstance(own, Response) and np.array_equal(own.rates, [0, 1]):
                jobs[job] = own.cutoff
            elif isinstance(own, Response | Markov):
                jobs[job], others[job] = 1.0, own
    cutoffs = flat(jobs, "the cut-offs")
    return table or _core.JobTable(len(cutoffs)), cutoffs, others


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

    Attributes:
        names: The names of the jobs, in job order.
        cutoffs: The least amount at which each job has its highest rate.
        budget: What there is to share at each step.
        load: The loads in the shape that they were given, with the jobs in job order.
        objective: What the best split aims at: "total" or "fair".
        turns: Whether the jobs run one after another, each passing on what it does not use.
        values: What a success of each job is worth.
        minimum: The least that each job gets.
        maximum: The most that each job can take, or infinity.
        targets: Each job's target, masked for a job that has none; or None if no job has one.

    Examples:
        >>> Problem({"web": 300, "db": 900}, budget=1024).optimal_allocation
        array([300., 724.])
        >>> Problem({"web": 300, "db": 900}, budget=1024, values={"db": 4}).optimal_allocation
        array([124., 900.])
        >>> Problem({"web": 300, "db": 900}, budget=1024, targets=0.5).optimal_allocation
        array([150., 450.])
    """

    _transient = ("_engine", "_others", "_count", "_features", "_cache")

    names = Attribute[tuple[str, ...]]()
    cutoffs = Attribute[Floats]()
    budget = Attribute[float]()
    load = Attribute[Floats | None]()
    objective = Attribute[str]()
    turns = Attribute[bool]()
    values = Attribute[Floats]()
    minimum = Attribute[Floats]()
    maximum = Attribute[Floats]()
    targets = Attribute[Floats | None]()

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
        jobs, numbers, self._others = _read_jobs(cutoffs)
        budget, turns, self._count = real(budget, "budget"), flag(turns, "turns"), len(jobs)
        table = None if load is None else read_only(table_of_loads(load, jobs))
        if table is not None and table.ndim > 2:
            raise InputError(f"the load has shape {table.shape}: give a row a step")
        others = [(job, own._engine) for job, own in self._others.items()]
        terms: Any = {"budget": budget, "load": table, "objective": objective, "turns": turns}
        own = {"values": values, "minimum": minimum, "maximum": maximum, "targets": targets}
        self._engine = _core.Problem(jobs, numbers, others, terms | own)
        self._features = self._engine.features
        self._cache = terms | {"objective": "fair" if "objective" in self._features else "total"}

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
    def responses(self) -> dict[str, Response | Markov]:
        """The jobs that do not follow the cut-off model, by name."""
        return {self.names[job]: other for job, other in self._others.items()}

    @property
    def optimal_allocation(self) -> Floats:
        """The amounts of the best fixed split, with a row for each row of a table of loads.

        Among equal cut-offs, earlier jobs come first. For turns, see `optimal_limit`.
        """
        return self._engine.best()[0].reshape(-1 if self.load is None else self.load.shape)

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
        if isinstance(job, str):
            job = index_of(job, self._engine.jobs.index)
        return self._engine.best_limit(whole(job, "job", 0, len(self) - 1), real(left, "left"))

    def least_budget(self) -> float:
        """The least budget that meets every target, under every row of loads.

        It is infinite if some job's ceiling or maximum keeps it under its target. A job without a
        target counts with its minimum. Where jobs take turns, so much is enough even if each uses
        all that it may.

        Examples:
            >>> Problem({"web": 300, "db": 900}, targets=0.9).least_budget()
            1080.0
        """
        if self.targets is None:
            raise InputError("no job has a target: give Problem targets=, such as 0.99")
        return self._engine.least_budget()

    def rates(self, amounts: ByJob, load: ByJob | None = None) -> Floats:
        """Give each job's chance of success, which for a Markov job is that of the long run.

        Args:
            amounts: One amount a job, by name or along the last axis of an array.
            load: The jobs' loads, given likewise. The default is the problem's own, if it has any.
                A job with no load has its highest rate.
        """
        jobs = self._engine.jobs
        array = np.atleast_1d(check_amounts(for_every_job(amounts, "the amounts", jobs)))
        if array.shape[-1] not in (1, len(self)):
            raise InputError(f"the amounts have shape {array.shape}: give one for each job")
        loads = self.load if load is None else table_of_loads(load, jobs)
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

        rates = self._engine.rates(rows(array), None if loads is None else rows(loads))
        return rates.reshape(shape)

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
        own = self._others.get(job, self.cutoffs[job])
        return own.mix if isinstance(own, Markov) else as_response(own)

    def _get(self, name: str) -> Any:
        """Each is fetched from the engine once."""
        if name not in self._cache:
            if name == "names":
                self._cache[name] = tuple(self._engine.jobs.index)
            elif name == "cutoffs":
                self._cache[name] = read_only(self._engine.cutoffs)
            else:
                self._cache[name] = column_of(self._engine.jobs, name)
        return self._cache[name]

    def _set(self, name: str, given: object) -> NoReturn:
        raise AttributeError(f"the {name} of a Problem cannot be changed: make a new one")

    def _conditions(self) -> dict[str, Any]:
        """The load, limits and aims that are not the default, as `Problem` takes them."""
        return {name: getattr(self, name) for name in self._features}

    def _options(self) -> dict[str, Any]:
        """All its arguments but the jobs, where they are not the default."""
        values = {"values": self.values} if np.any(self.values != 1) else {}
        return {"budget": self.budget, **values, **self._conditions()}

    def _with(self, **changes: Any) -> Problem:
        """The same jobs, with some other arguments."""
        jobs = dict(zip(self.names, self.cutoffs.tolist(), strict=True)) | self.responses
        return Problem(jobs, **self._options() | changes)

    def _stored(self) -> dict[str, Any]:
        names = self.names if self._engine.jobs.is_named else None
        return {"names": names, "cutoffs": self.cutoffs, "others": self._others} | self._options()

    def _restore(self, names: Any, cutoffs: Any, others: Any, **options: Any) -> None:
        jobs = [others.get(*job) for job in enumerate(cutoffs.tolist())] if others else cutoffs
        Problem.__init__(self, dict(zip(names, jobs, strict=True)) if names else jobs, **options)

    def __len__(self) -> int:
        return self._count

    def __eq__(self, other: object) -> bool:
        def plain(problem: Problem) -> Any:
            own = {"cutoffs": problem.cutoffs, **problem._options()}.items()
            return problem.names, problem._others, {n: np.ma.array(v).tolist() for n, v in own}

        return isinstance(other, Problem) and plain(self) == plain(other)

    def __hash__(self) -> int:
        return hash((self.budget, self.cutoffs.tobytes()))

    def __repr__(self) -> str:
        shown = [
            f"{name!r}: {self._others.get(job) or format(self.cutoffs[job], 'g')}"
            for job, name in enumerate(self.names[:6])
        ]
        more = f", ... {len(self) - 6:,} more" if len(self) > 6 else ""
        options = ", ".join(f"{name}={_brief(own)}" for name, own in self._options().items())
        return f"Problem({{{', '.join(shown)}{more}}}, {options})"

    def _repr_html_(self) -> str:
        shown, own, table = range(len(self))[:SHOWN], self._options().get, self.load
        kinds = {job: type(other).__name__ for job, other in self._others.items()}
        columns = {
            "job": self.names,
            "kind": [kinds.get(job, "cut-off") for job in shown],
            "cut-off": self.cutoffs,
            "highest rate": [self._response(job).rates[-1] for job in shown],
            "value": own("values"),
            "mean load": None if table is None else np.atleast_2d(table).mean(axis=0),
            "minimum": own("minimum"),
            "maximum": own("maximum"),
            "target": None if self.targets is None else self.targets.tolist(),
        }
        return Table(columns, SHOWN).html(self._title())

    def _title(self) -> str:
        aims = ["shared fairly"] * (self.objective == "fair") + ["in turns"] * self.turns
        return ", ".join([f"jobs {len(self):,}, budget {text.number(self.budget)}", *aims])


def _brief(condition: Any) -> str:
    if np.ndim(condition) == 2:
        return f"<{len(condition):,} rows>"
    if isinstance(condition, float):
        return f"{condition:g}"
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
