"""Finds the runs that a sweep lacks, plays them in as few requests as it can, and keeps them."""

import itertools
import secrets
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from allotment._util.checks import Floats
from allotment._util.errors import InputError, InputTypeError
from allotment.policies import AnyPolicy, BatchPolicy, Policy, calls_user_code, uses_horizon
from allotment.problem import Problem
from allotment.simulation import probes
from allotment.simulation.execution import LANES, AnyExecutor, Progress, Task, cut, play
from allotment.simulation.failures import Failure, describe
from allotment.simulation.keys import digest, identified, this_build
from allotment.simulation.request import Request, Tables, horizon_of
from allotment.simulation.store import Piece, Store

# Problems are played together until a request has this many runs, which fill the lanes of many
# threads, or this many jobs in all. An executor gets smaller tasks, so that it has more of them.
_RUNS_TOGETHER, _RUNS_A_TASK, _JOBS_TOGETHER = 4096, 32, 2**20
# The least job-steps in a stored piece, for a slow policy and for a quick one. They take about ten
# milliseconds or more: ten times what it takes to store them, and little to lose in a kill.
_JOB_STEPS_A_PIECE = 2**18, 2**23


@dataclass(eq=False)
class Cases:
    """A case for each problem, by its place. A case is the cells that share their runs.

    `regret` is by problem, run and horizon, with NaN where it is not yet known.
    """

    label: str
    policy: AnyPolicy
    delay: int
    trials: int
    horizons: list[int]
    regret: Floats
    errors: dict[int, Exception] = field(default_factory=dict)
    keys: list[str] = field(default_factory=list)
    checks: dict[int, probes.Check] = field(default_factory=dict)

    def load(self, store: Store, place: int, runs: range) -> None:
        """Take what bears on a case from pieces that may start before its runs, or end after."""
        for piece in store.read(self.keys[place]):
            _, ours, theirs = np.intersect1d(self.horizons, piece.horizons, return_indices=True)
            offset = piece.first_run - runs.start
            regret = np.array(piece.regret)[max(-offset, 0) :, theirs]
            rows = self.regret[place, max(offset, 0) :][: len(regret)]
            rows[:, ours] = regret[: len(rows)]


@dataclass
class Sweep:
    """The checked settings of a sweep, and the cases that they give."""

    problems: Mapping[str, Problem]
    policies: Mapping[str, AnyPolicy]
    horizons: list[Any]
    delays: list[int]
    trials: list[int]
    runs: range
    seed: int
    used: bool
    threads: int
    backend: str
    executor: AnyExecutor | None
    store: Store | None
    progress: Progress | None

    def __post_init__(self) -> None:
        self.contradicted: dict[str, None] = {}
        self._labels, self._problems = list(self.problems), list(self.problems.values())
        self._problem_keys = list(map(digest, self._problems)) if self.store else []
        self._cases: dict[tuple[str, int, int, int], Cases] = {}
        # For each policy, horizon, delay and trials in turn: the cases, and that horizon.
        self._cells: list[tuple[Cases, int]] = []
        for label, policy in self.policies.items():
            steps = [horizon_of(policy, given) for given in self.horizons]
            for horizon, delay, trials in itertools.product(steps, self.delays, self.trials):
                shared = [horizon] if uses_horizon(policy) else sorted(set(steps))
                if (name := (label, shared[-1], delay, trials)) not in self._cases:
                    unknown = np.full((len(self.problems), len(self.runs), len(shared)), np.nan)
                    self._cases[name] = Cases(label, policy, delay, trials, shared, unknown)
                self._cells.append((self._cases[name], horizon))

    def play(self) -> None:
        with ExitStack() as stack:
            stored = self.policies if self.store else {}
            keys = {label: stack.enter_context(identified(one)) for label, one in stored.items()}
            owners: dict[Task, tuple[Cases, list[int]]] = {}
            # The user's policies come last, so that no probe is played before a cell is refused.
            for label in sorted(self.policies, key=lambda n: calls_user_code(self.policies[n])):
                own = [cases for cases in self._cases.values() if cases.label == label]
                if self.store:
                    self._resume(self.store, own, keys)
                owners |= {task: (one, places) for one in own for task, places in self._tasks(one)}
            outcomes = closing(play(list(owners), self.executor, self.progress))
            for task, outcome in stack.enter_context(outcomes):
                cases, places = owners[task]
                if isinstance(outcome, Exception):
                    for place in places:
                        cases.errors.setdefault(place, outcome)
                else:
                    self._keep(cases, places, task, outcome)

    def results(self, with_settings: bool) -> tuple[list[dict[str, Any]], list[Failure]]:
        """The records of the finished cells, and the errors of the others."""
        regrets = np.empty((len(self.problems), len(self._cells), len(self.runs)))
        is_finished, blanks, failures = np.ones(regrets.shape[:2], bool), [], defaultdict(list)
        for column, (cases, horizon) in enumerate(self._cells):
            regrets[:, column] = cases.regret[:, :, cases.horizons.index(horizon)]
            for place, error in cases.errors.items():
                if np.isnan(regrets[place, column]).any():
                    failures[place].append((self._cell(cases, place, horizon), error))
                    is_finished[place, column] = False
            blank = {"problem": None, "policy": cases.label, "horizon": horizon}
            if with_settings:
                blank |= {"delay": cases.delay, "trials": cases.trials}
            blanks.append(blank | {"run": None, "seed": self.seed, "regret": None})
        keys = itertools.product(self._labels, blanks, self.runs)
        rows = zip(keys, regrets.ravel().tolist(), strict=True)
        kept = itertools.compress(rows, is_finished.repeat(len(self.runs)).tolist())
        records = [
            dict(blank, problem=problem, run=run, regret=regret)
            for (problem, blank, run), regret in kept
        ]
        return records, [failure for place in sorted(failures) for failure in failures[place]]

    def _cell(self, cases: Cases, place: int, horizon: int) -> dict[str, Any]:
        labels = {"problem": self._labels[place], "policy": cases.label, "horizon": horizon}
        return labels | {"delay": cases.delay, "trials": cases.trials}

    def _resume(self, store: Store, own: list[Cases], policy_keys: dict[str, str]) -> None:
        """Give each case of one policy its key, and the stored runs that can be trusted."""
        policy, key = own[0].policy, policy_keys[own[0].label]
        is_users = calls_user_code(policy)
        if is_users and list(policy_keys.values()).count(key) > 1:
            key = digest(key, own[0].label)  # or each could end the other's generation
        builds = this_build(), np.__version__ if is_users or self.backend == "python" else None
        # The runs of a batch policy share their random numbers, so each depends on all the others.
        is_batch = is_users and isinstance(policy, BatchPolicy)
        batch = (self.runs.start, self.runs.stop) if is_batch else None
        for cases in own:
            horizon = cases.horizons[-1] if is_users or uses_horizon(policy) else None
            settings = self.seed, cases.delay, cases.trials, self.used, self.backend, horizon
            shared = digest(key, settings, builds, batch)
            cases.keys = [digest(problem, shared) for problem in self._problem_keys]
        if is_users:
            self._probe(store, key, own)
        else:
            for cases, place in itertools.product(own, range(len(self.problems))):
                cases.load(store, place, self.runs)

    def _probe(self, store: Store, policy_key: str, own: list[Cases]) -> None:
        """Add to each key of a user's policy its generation, and the bits that its probe gives."""
        tasks = {}
        for cases, place in itertools.product(own, range(len(self.problems))):
            request = self._request(cases, [place], cases.horizons, probes.RUNS)
            tasks[Task(request, probes.RUNS, probes.Check())] = cases, place
        found = probes.play_all(list(tasks), self.executor)
        bits = {c.keys[p]: probes.bits_of(found[t]) for t, (c, p) in tasks.items() if t in found}
        generation = store.generation(policy_key, bits)
        for task, (cases, place) in tasks.items():
            if task not in found:  # nothing vouches for its runs, so no later call may find them
                cases.keys[place] = secrets.token_hex(32)
                continue
            cases.checks[place] = check = probes.Check(task.request, probes.bits_of(found[task]))
            cases.keys[place] = digest(cases.keys[place], generation, check.bits)
            cases.load(store, place, self.runs)
            is_first_run = self.runs.start == 0 and not isinstance(cases.policy, BatchPolicy)
            if is_first_run and np.isnan(cases.regret[place, 0]).any():
                self._keep(cases, [place], task, found[task])

    def _tasks(self, cases: Cases) -> Iterator[tuple[Task, list[int]]]:
        """Each task that is needed, and the places of its problems."""
        alike, everything = defaultdict(list), ((self.runs,), tuple(cases.horizons))
        for place, problem in enumerate(self._problems):
            alike[len(problem), self._missing(cases, place) if self.store else None].append(place)
        for (jobs, missing), members in alike.items():
            ranges, horizons = missing or everything
            if not ranges:
                continue
            size = self._problems_together(cases.policy, jobs, max(map(len, ranges)))
            for first in range(0, len(members), size):
                places = members[first : first + size]
                request = self._request(cases, places, horizons, self.runs)
                check = cases.checks.get(places[0], probes.Check()) if self.store else None
                for runs in ranges:
                    yield from ((Task(request, p, check), places) for p in self._cut(request, runs))

    def _missing(self, cases: Cases, at: int) -> tuple[tuple[range, ...], tuple[int, ...]] | None:
        """The runs that lack some horizon and the horizons that some run lacks, or None for all."""
        unknown = np.isnan(cases.regret[at])
        if unknown.all():
            return None
        edges = np.flatnonzero(np.diff(unknown.any(axis=1), prepend=False, append=False))
        ranges = tuple(self.runs[start:stop] for start, stop in edges.reshape(-1, 2).tolist())
        return ranges, tuple(np.compress(unknown.any(axis=0), cases.horizons).tolist())

    def _problems_together(self, policy: AnyPolicy, jobs: int, runs: int) -> int:
        in_engine = isinstance(policy, Policy) and self.backend == "rust"
        if not in_engine or getattr(policy, "lower_bounds", None) is not None:
            return 1
        in_pieces = self.executor is not None or self.store
        most = max(_RUNS_A_TASK, LANES * self.threads) if in_pieces else _RUNS_TOGETHER
        return max(1, min(most // runs, _JOBS_TOGETHER // (runs * jobs)))

    def _cut(self, request: Request, runs: range) -> list[range]:
        """A store gets pieces as they end, each large enough to keep all threads busy."""
        if self.executor is None and not self.store:
            return [runs]
        if self.executor is not None or not isinstance(request.policy, Policy):
            return cut(request, runs)
        engine = request._simulator if self.backend == "rust" else None
        is_quick = engine is not None and engine.is_quick
        least = _JOB_STEPS_A_PIECE[is_quick] // Task(request, runs[:1]).job_steps
        if self.progress is not None:  # which may stop the sweep half-way, however short it is
            least = min(least, len(runs) // 2)
        full = LANES * self.threads
        return cut(request, runs, least=full * max(1, least // full))

    def _request(
        self, cases: Cases, places: list[int], horizons: Sequence[int], runs: range
    ) -> Request:
        problems = [self._problems[place] for place in places]
        settings = self.seed, self.threads, self.backend, cases.delay, cases.trials, self.used
        try:
            return Request(
                problems, cases.policy, horizons[-1], len(runs), *settings, runs.start, horizons
            )
        except (InputError, InputTypeError) as error:
            if len(places) == 1:
                error.args = (f"{describe(self._cell(cases, places[0], horizons[-1]))}: {error}",)
                raise
            refusal = error
        for place in places:  # to name the one at fault
            self._request(cases, [place], horizons, runs)
        raise refusal

    def _keep(self, cases: Cases, places: list[int], task: Task, tables: Tables) -> None:
        self.contradicted |= dict.fromkeys(task.request.contradicted_jobs(tables))
        horizons = task.request.steps.tolist()
        regrets = tables.regret.reshape(len(places), len(task.runs), len(horizons))
        rows = cases.regret[:, task.runs.start - self.runs.start :][:, : len(task.runs)]
        for column, horizon in enumerate(horizons):
            rows[places, :, cases.horizons.index(horizon)] = regrets[:, :, column]
        if self.store:
            settings = {"delay": cases.delay, "trials": cases.trials, "used": self.used}
            origin = {"seed": self.seed, "build": this_build()}
            for place, regret in zip(places, regrets.tolist(), strict=True):
                about = {"problem": str(self._labels[place]), "policy": str(cases.label)}
                piece = Piece(about | settings | origin, task.runs.start, horizons, regret)
                self.store.write(cases.keys[place], piece)
