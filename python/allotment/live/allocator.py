"""The allocator for a live service."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from allotment import _core, reference
from allotment._util import text
from allotment._util.attributes import Attribute
from allotment._util.checks import real
from allotment._util.errors import InputError
from allotment._util.labels import ByJob
from allotment._util.least_budget import LeastBudget
from allotment._util.table import SHOWN, Table
from allotment.io.logs import LogOptions, read_log
from allotment.live import state_files
from allotment.live.base import BaseAllocator
from allotment.live.explanation import Explanation, explanation_of
from allotment.live.locks import new_lock
from allotment.live.turns import Turn, turns_of
from allotment.plots import Axes
from allotment.plots.curves import Curve, plot_curves
from allotment.policies import Policy, as_given, from_json
from allotment.problem import Problem
from allotment.responses import Response


class Allocator(BaseAllocator):
    """Splits a budget step by step, and learns from the outcomes.

    Calls from several threads are safe, and a refused call changes nothing. An argument that is
    given by job is a sequence in job order, or is labelled by name. Assigning to an attribute keeps
    all that was learnt, holds from the next step, and replaces the whole setting: a job that a
    mapping leaves out goes back to the default.

    Args:
        jobs: Their names, their number, or a Problem, which also brings its budget, values,
            limits, targets and objective.
        policy: A policy, or its name.
        budget: What there is to share in each step, in any units. The default is 1.
        unit: Amounts are whole multiples of this.
        minimum: The least that a job gets: one number for all, or by job.
        maximum: The most that a job gets: one number for all, or by job.
        values: What a success of each job is worth. The default is 1.
        targets: The success rate that is enough: one number for all, or by job. Budget that no job
            needs for its target is left unspent.
        objective: "total", the default, seeks the greatest total worth. "fair" raises the lowest
            rate, as a part of its job's target, as far as it will go, and then the next lowest.
        seed: For policies that draw random numbers. Without it, one is drawn.
        backend: "python" runs the NumPy version of a cut-off policy, which only allocates and
            observes.

    Attributes:
        budget: What is shared in each step.
        unit: Amounts are whole multiples of this. It cannot be changed.
        objective: What the split aims at: "total" or "fair". It cannot be changed.
        minimum: The least that each job gets.
        maximum: The most that each job gets; inf where there is no limit.
        values: What a success of each job is worth.
        targets: Each job's target, masked for a job that has none; or None.
        seed: The seed that was given or drawn. It cannot be changed.

    Examples:
        >>> allocator = Allocator(["web", "db"], budget=1024, unit=1)
        >>> allocator.allocate()
        array([512., 512.])
        >>> allocator.observe({"web": True, "db": False})
    """

    __slots__ = ("_policy",)
    _engine: _core.Live

    seed = Attribute[int]()

    @classmethod
    def from_log(
        cls, log: Any, policy: Policy | str = "robust", *, budget: float | str, **options: Any
    ) -> Allocator:
        """Start with the jobs of a log, as if its rows had been observed in their order.

        The log, the budget and the keywords `job`, `amount`, `success`, `trials`, `load`, `used`,
        `success_values` and `cumulative` are as for `fit`. Other `options` go to `Allocator`. A
        policy with a memory sees only that many of each job's last rows. With `load`, each job
        starts with the last load over 0 that it has in the log.
        """
        reading = {key: options.pop(key) for key in LogOptions.__annotations__ if key in options}
        rows = read_log(log, budget, **reading)
        allocator = cls(rows.names, policy, budget=rows.budget, **options)
        allocator._engine.observe_rows(rows)
        return allocator

    def _start(self, policy: Policy, settings: _core.Settings, numpy: Any) -> None:
        self._adopt(_core.Live(settings, numpy), policy)

    def _adopt(self, engine: _core.Live, policy: Policy | None = None) -> None:
        self._engine, self._lock = engine, new_lock()
        self._policy = policy or from_json(engine.settings.policy)

    def allocate_by_name(
        self, *, idle: Iterable[str] | None = None, load: ByJob | None = None
    ) -> dict[str, float]:
        """As `allocate`, but return a dict from each job's name to its amount."""
        with self._lock:
            amounts = self.allocate(idle=idle, load=load).tolist()
            return dict(zip(self._engine.index, amounts, strict=True))

    def turns(
        self,
        *,
        idle: Iterable[str] | None = None,
        load: ByJob | None = None,
        reorder: bool = False,
        resume: bool = True,
    ) -> Iterator[Turn]:
        """Start a step in which the jobs run one at a time, and each leaves the rest to the next.

        Run `turn.job` within `turn.amount`, and then call `turn.report`. A turn that is not
        reported teaches nothing, and counts as having used its whole amount. If the loop is left
        early, what was reported is kept.

        Args:
            idle: The names of jobs that get no turn in this step.
            load: As for `allocate`.
            reorder: Let `robust` choose the order, by what each job is worth for its time. A job
                that it passes over has its turn after the others. The default is job order.
            resume: If the allocator was saved inside such a loop, its first call after loading
                goes on with the turns that were not yet reported, in the order that they had.
                False starts a new step instead.

        Examples:
            >>> allocator = Allocator(["lint", "test"], "equal", budget=60)
            >>> for turn in allocator.turns():
            ...     print(turn.job, turn.amount)
            ...     turn.report(True, used=15)
            lint 30.0
            test 45.0
        """
        with self._lock:
            step = self._engine.start_turns(idle, load, resume, reorder, None)
            return turns_of(self._engine, self._lock, step)

    def _turns_by_clock(
        self, names: Sequence[str], reorder: bool, left: Callable[[], float]
    ) -> Iterator[Turn]:
        """A new step of turns for these jobs, in this order. All others are idle."""
        index = self._engine.index
        order, idle = [index[name] for name in names], index.keys() - names
        step = self._engine.start_turns(idle, None, False, reorder, order)
        return turns_of(self._engine, self._lock, step, left)

    def add_job(
        self,
        name: str,
        *,
        minimum: float | None = None,
        maximum: float | None = None,
        value: float = 1.0,
        target: float | None = None,
    ) -> None:
        """Append a job. Unless given its own, it has any limit or target that was set for all."""
        given = {"minimum": minimum, "maximum": maximum, "values": value, "targets": target}
        own = [(n, real(x, n.removesuffix("s"))) for n, x in given.items() if x is not None]
        with self._lock:
            self._engine.add_job(name, own)

    def remove_job(self, name: str) -> None:
        """Forget a job. Those after it move up one place."""
        with self._lock:
            self._engine.remove_job(name)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the jobs, in job order."""
        with self._lock:
            return tuple(self._engine.index)

    @property
    def policy(self) -> Policy:
        """The policy's settings. A `Rule` that was loaded or unpickled is a `RecordedRule`."""
        return as_given(self._policy)

    def explain(self) -> Explanation:
        """Say why each job has its amount, in a record a job. The result prints as a table."""
        with self._lock:
            return explanation_of(self._engine)

    def curves(self) -> dict[str, Curve]:
        """What `robust` or `curves` has learnt of each job: `amounts`, `rates` and their band.

        The amounts of a job that has a load are for each unit of that load.
        """
        with self._lock:
            found = self._engine.curves()
            return {n: Curve(*np.transpose(found[job])) for n, job in self._engine.index.items()}

    def least_budget(self) -> LeastBudget:
        """The least budget that would meet every target under the last loads, with an interval."""
        with self._lock:
            return LeastBudget(*self._engine.least_budget())

    def plot_curves(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the learnt curves of the first ten jobs. `style` takes matplotlib's keywords."""
        with self._lock:
            curves, per_load = self.curves(), bool(self._engine.loads())
        return plot_curves(curves, ax, style, per_load=per_load)

    def plot_budget(
        self, ax: Axes | None = None, budgets: ArrayLike | None = None, **style: Any
    ) -> Axes:
        """Draw what each budget would earn by the learnt curves, under the last loads.

        A curve is taken as flat beyond the present budget. The arguments are as for
        `Problem.plot_budget`.
        """
        with self._lock:
            responses = {
                name: Response(curve.amounts, np.maximum.accumulate(curve.rates))
                for name, curve in self.curves().items()
            }
            names = ("budget", "values", "minimum", "maximum", "targets", "objective")
            options = {name: getattr(self, name) for name in names}
            problem = Problem(responses, load=self._engine.loads(), **options)
        return problem.plot_budget(ax, budgets, **style)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state as JSON, atomically. `load` continues from it bit for bit."""
        # The lock covers the write too, or an older state could replace a newer one.
        with self._lock:
            state_files.write_atomically(path, self._engine.save(whole=True))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Allocator:
        """Read what `save` wrote. A truncated, edited or newer file is refused."""
        allocator = cls.__new__(cls)
        try:
            allocator._adopt(_core.Live.load(state_files.read(path), None))
        except ValueError as error:
            raise InputError(f"{path} cannot be loaded: {error}") from None
        return allocator

    def _stored(self) -> dict[str, Any]:
        return super()._stored() | {"policy": self._policy}

    def _restore(self, saved: str, numpy: Any, policy: Policy | None) -> None:
        self._adopt(_core.Live.load(saved.encode(), reference.restored(numpy)), policy)

    def __repr__(self) -> str:
        with self._lock:
            bounds = {"job": self._engine.index, "lower": self.lower, "upper": self.upper}
            title = f"Allocator: {self._policy.name}, budget {text.number(self.budget)}"
            title += ", bounds for each unit of load" * bool(self._engine.loads())
            return f"{title}\n{Table(bounds, SHOWN)}"
