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
    allocator: Allocator, settings: Mapping[str, Mapping[str, float]]
) -> Iterator[Callable[[], Allocator]]:
    """Give jobs tonight's settings, by attribute, and a way to get the allocator without them."""

    def assign(changed: Allocator, columns: Mapping[str, Mapping[str, float]]) -> Allocator:
        # A minimum that is about to go must not refuse a maximum.
        for name, own in [*dict.fromkeys(columns).items(), *columns.items()]:
            setattr(changed, name, own)
        return changed

    stored = {name: column(allocator, name) for name in settings}
    assign(allocator, {name: stored[name] | dict(own) for name, own in settings.items()})
    try:
        # A copy leaves the turns that are under way as they are.
        yield lambda: assign(copy.copy(allocator), stored) if settings else allocator
    finally:
        assign(allocator, stored)


def column(allocator: Allocator, setting: str) -> dict[str, float]:
    return dict(zip(allocator.names, getattr(allocator, setting).tolist(), strict=True))
