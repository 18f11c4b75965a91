"""Simulation of one policy on one problem, and sweeps over many."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from allotment import _core
from allotment._util.checks import MAX_HORIZON, MAX_TRIALS, flag, seed_or_draw, whole
from allotment._util.errors import InputError
from allotment._util.memory import check_memory
from allotment.policies import BUILT_IN, AnyPolicy, is_own, label_of, name_of, resolve
from allotment.problem import Problem, check_problem
from allotment.simulation.cells import Sweep
from allotment.simulation.execution import AnyExecutor, Progress, default_threads, execute
from allotment.simulation.failures import SweepError
from allotment.simulation.request import MAX_THREADS, Request, run_numbers
from allotment.simulation.result import Result
from allotment.simulation.store import Store


def simulate(
    problem: Problem,
    policy: AnyPolicy = "optimistic",
    horizon: int | None = None,
    *,
    runs: int = 100,
    seed: int | None = None,
    delay: int = 0,
    trials: int = 1,
    used: bool = False,
    checkpoints: ArrayLike | None = None,
    first_run: int = 0,
    threads: int | None = None,
    backend: str = "rust",
    executor: AnyExecutor | None = None,
    progress: Progress | None = None,
) -> Result:
    """Play a policy against a problem, in independent runs.

    Run i depends only on the seed and i: not on the runs, threads, executor or CPU.

    Args:
        problem: The jobs and the budget.
        policy: A policy, its name, or your own (see `Rule`, `BatchPolicy` and `CustomPolicy`).
        horizon: The steps in each run. The default is the policy's own, or the last checkpoint.
        runs: How many runs to play.
        seed: Without it, one is drawn and kept on the result.
        delay: How many steps late the outcomes reach the policy.
        trials: How often each job is tried in a step. Regret stays that of one trial a step.
        used: Whether the policy is also told what each job used.
        checkpoints: The steps after which regret is kept, besides the horizon. The default is ten
            to a decade.
        first_run: The number of the first run, to go on from where another call stopped.
        threads: The default is all cores, or one a task on an executor.
        backend: "rust", or "python" for the NumPy version.
        executor: A concurrent.futures executor or a Dask client, to play the runs on.
        progress: Called now and then with the share of the work that is done.

    Examples:
        >>> simulate(Problem([0.4, 0.6]), "equal", horizon=600, runs=2).final_regret.round(6)
        array([100., 100.])
    """
    seed, threads = seed_or_draw(seed), default_threads(threads, executor)
    settings = (runs, seed, threads, backend, delay, trials, used, first_run, checkpoints)
    request = Request([problem], policy, horizon, *settings)
    (tables,) = execute([request], executor, progress)
    _core.warn_of_contradictions(request.contradicted_jobs(tables))
    return Result(request, tables)


def sweep(
    problems: Problem | Iterable[Problem] | Mapping[str, Problem],
    policies: AnyPolicy | Iterable[AnyPolicy] | Mapping[str, AnyPolicy],
    horizons: int | Iterable[int],
    *,
    runs: int = 100,
    seed: int | None = None,
    delay: int | Iterable[int] = 0,
    trials: int | Iterable[int] = 1,
    used: bool = False,
    first_run: int = 0,
    store: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    backend: str = "rust",
    executor: AnyExecutor | None = None,
    progress: Progress | None = None,
) -> list[dict[str, Any]]:
    """Simulate every problem with every policy, at every horizon, delay and count of trials.

    Each such combination is a cell. Horizons share one run if the policy does not depend on them.
    Give mappings to choose the labels. The other arguments are those of `simulate`.

    With `store`, a folder, runs are kept as they finish, and a later call plays only those that are
    missing. A store knows a run by the content of the problem, the source and settings of the
    policy, the seed, the other settings and the build of allotment. Without `seed`, its own is
    used. A policy of your own also plays one run of each cell again. If any of those has changed,
    none of that policy's stored runs is used.

    Returns:
        One record a run, which `pandas.DataFrame` and `polars.DataFrame` take as they are. The keys
            are problem, policy, horizon, run, seed and regret, and also delay and trials if either
            is given as a list. Records with the same run met the same random numbers, so
            comparisons are paired.

    Raises:
        SweepError: If some cells fail. It names them, and holds the records of all the others.

    Examples:
        >>> sweep({"two": Problem([0.4, 0.6])}, ["oracle"], [10], runs=1, seed=0)
        [{'problem': 'two', 'policy': 'oracle', 'horizon': 10, 'run': 0, 'seed': 0, 'regret': 0.0}]
    """
    if not isinstance(problems, Mapping):
        problems = {f"problem{n}": p for n, p in enumerate(_listed(problems), start=1)}
    if not isinstance(policies, Mapping):
        policies = _labelled(_listed(policies))
    axes = (
        {label: check_problem(problem) for label, problem in problems.items()},
        {
            label: own if is_own(own) else resolve(own, in_numpy=backend == "python")
            for label, own in policies.items()
        },
        list(dict.fromkeys(_listed(horizons))),
        list(dict.fromkeys(whole(one, "delay", 0, MAX_HORIZON) for one in _listed(delay))),
        list(dict.fromkeys(whole(one, "trials", 1, MAX_TRIALS) for one in _listed(trials))),
    )
    numbers, cells = run_numbers(first_run, runs), math.prod(len(axis) for axis in axes)
    if cells == 0:
        raise InputError(
            "there is nothing to sweep: give a problem, a policy, a horizon, a delay and trials"
        )
    count = cells * len(numbers)
    check_memory(400 * count + 1000 * cells, f"{count:,} records", "ask for fewer runs or cases")
    threads = whole(default_threads(threads, executor), "threads", 1, MAX_THREADS)
    opened = None if store is None else Store(store, create=True)
    seed = opened.seed if opened and seed is None else seed_or_draw(seed)

    used = flag(used, "used")
    work = Sweep(*axes, numbers, seed, used, threads, backend, executor, opened, progress)
    work.play()
    records, failures = work.results(with_settings=_is_list(delay) or _is_list(trials))
    if failures:
        raise SweepError(records, failures)
    _core.warn_of_contradictions(list(work.contradicted))
    return records


def _is_list(items: Any) -> bool:
    return isinstance(items, Iterable) and not isinstance(items, str)


def _listed(items: Any) -> list[Any]:
    return list(items) if _is_list(items) else [items]


def _labelled(policies: list[AnyPolicy]) -> dict[str, AnyPolicy]:
    """Label by name, and by the full settings where two policies share one."""
    names = [policy if isinstance(policy, str) else name_of(policy) for policy in policies]
    counts = Counter(names)

    def in_full(policy: AnyPolicy) -> str:
        is_built_in = type(policy) in BUILT_IN or isinstance(policy, str)
        return str(policy) if is_built_in else label_of(policy)

    labelled = {
        name if counts[name] == 1 else in_full(policy): policy
        for name, policy in zip(names, policies, strict=True)
    }
    if len(labelled) < len(policies):
        raise InputError("two policies have the same label: give a mapping from labels to policies")
    return labelled
