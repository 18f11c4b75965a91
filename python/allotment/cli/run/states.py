"""The state file of a batch: its lock, and the allocator in it."""

import contextlib
import copy
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from allotment._util.errors import InputError
from allotment.io.logs import read_log
from allotment.live.allocator import Allocator

if sys.platform != "win32":
    import fcntl


@contextlib.contextmanager
def locked(state: Path) -> Iterator[Path]:
    """Keep other batches off the file, by whichever links they name it, and give its real path."""
    real = Path(os.path.realpath(state))
    # The state itself cannot hold the lock, as each save puts a new file in its place.
    with open(f"{real}.lock", "a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another batch is using {state}") from None
        yield real


def resume(
    state: Path,
    names: Sequence[str],
    limit: float,
    seed: int | None,
    log: Path | None,
    columns: Mapping[str, Any],
) -> Allocator:
    """Load what earlier nights learnt, or start anew. A job that is not named is kept."""
    if state.exists():
        allocator = Allocator.load(state)
    elif log is None:
        allocator = Allocator(names, "robust", budget=limit, seed=seed)
    else:
        allocator = _from_log(log, columns, limit, seed)
        if unseen := [name for name in names if name not in allocator.names]:
            warnings.warn(f"{log} has no runs of {', '.join(map(repr, unseen))}", stacklevel=1)
    if allocator.budget != limit:
        allocator.budget = limit
    known = set(allocator.names)
    for name in names:
        if name not in known:
            allocator.add_job(name)
    return allocator


def _from_log(log: Path, columns: Mapping[str, Any], limit: float, seed: int | None) -> Allocator:
    given = {flag: value for flag, value in columns.items() if value}
    if columns["used"] is None:
        given["used"] = "used"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*the amounts have no unit")  # they are seconds
        # A budget far below the amounts is refused, and a power of two divides out exactly.
        rows = read_log(log, budget=f"{2**30}s", **given)
    # A log keeps the unit of its header, such as ms, and a state is in seconds.
    second = cast(float, rows.budget) / 2**30
    table = {
        "job": [rows.names[job] for job in rows.jobs],
        "amount": rows.amounts / second,
        "success": rows.successes,
        "trials": rows.trials,
    }
    if rows.used is not None:
        table["used"] = rows.used / second
    used = "used" if "used" in table else None
    return Allocator.from_log(table, "robust", budget=limit, seed=seed, used=used)


@contextlib.contextmanager
def arranged(
    allocator: Allocator, names: Sequence[str], minimums: Mapping[str, float]
) -> Iterator[Callable[[], Allocator]]:
    """Give the jobs tonight's order and minimums, and a way to get the allocator without them."""
    stored = dict(zip(allocator.names, allocator.minimum.tolist(), strict=True))
    tonight, in_turn = set(names), iter(names)
    order = [next(in_turn) if name in tonight else name for name in stored]
    reorders = order != list(stored) and allocator.policy.name == "robust"

    def undo(changed: Allocator) -> Allocator:
        if reorders:
            changed._reorder(stored)
        if minimums:
            changed.minimum = stored
        return changed

    if minimums:
        allocator.minimum = stored | dict(minimums)
    if reorders:
        allocator._reorder(order)
    try:
        # A copy leaves the turns that are under way as they are.
        yield lambda: undo(copy.copy(allocator)) if minimums or reorders else allocator
    finally:
        undo(allocator)
