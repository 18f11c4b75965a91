"""Tenants' request traces, replayed through LRU partitions that a policy resizes."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allotment import _core, plots
from allotment._core import MAX_CAPACITY, MAX_REPLAY_STEPS
from allotment._util.checks import Floats, floats, seed_or_draw, whole
from allotment._util.errors import InputError, InputTypeError
from allotment._util.pickling import Pickled
from allotment._util.table import SHOWN, Table
from allotment.io import files, frames
from allotment.io.traces import Source, read_trace
from allotment.plots import Axes
from allotment.policies import Oracle, Policy, as_given, resolve, to_json

Counts = NDArray[np.int64]

_SUFFIXES = re.compile(
    r"(?i)(\.(txt|trace|[ct]sv|bin|log|lis|oracle(General|[A-Za-z]+NS)|lcs|vscsi|gz|xz|zst))+$"
)


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Pickled):
    """What `replay` measured. Arrays have one entry a tenant, unless said otherwise.

    Attributes:
        requests: The requests made.
        hits: The hits under the policy.
        equal_hits: The hits under the equal split.
        best_fixed_split: The entries of the best split in hindsight.
        best_fixed_hits: The hits under that split.
        steps: The last step of each of up to 1,000 periods.
        amounts: The mean entries of each tenant in each period, shape (periods, tenants).
        formats: The format in which each file was read, or "keys" or "frame" for other traces.
    """

    names: tuple[str, ...]
    policy: Policy
    capacity: int
    seed: int
    requests: Counts
    hits: Counts
    equal_hits: Counts
    best_fixed_split: Counts
    best_fixed_hits: Counts
    steps: Counts
    amounts: Floats
    formats: tuple[str, ...] = ()

    @property
    def hit_ratio(self) -> float:
        """Hits over all requests, from the first step."""
        return float(self.hits.sum() / self.requests.sum())

    @property
    def equal_hit_ratio(self) -> float:
        return float(self.equal_hits.sum() / self.requests.sum())

    @property
    def best_fixed_hit_ratio(self) -> float:
        return float(self.best_fixed_hits.sum() / self.requests.sum())

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the split over time. `style` takes matplotlib's keywords, such as `colors`."""
        ax, table = plots.axes_or_new(ax), np.vstack([self.amounts[:1], self.amounts])
        shown = np.sort(plots.stacked(np.argsort(-self.amounts.sum(axis=0), kind="stable")))
        names = [plots.label(self.names[tenant], 24) for tenant in shown]
        layers, names = plots.layers(table, shown, names, "others")
        look = plots.styled(style, lw=0, step="pre", labels=names)
        if "color" in look:
            # Layers of one colour need lines between them.
            look = {"colors": [look.pop("color")], "edgecolor": "white"} | look
            look["linewidth"] = look["linewidth"] or 1
        if "label" in look:
            own = look.pop("label")
            look["labels"] = [f"{own}: {name}" for name in look["labels"]]
        ax.stackplot(np.append(0, self.steps), layers, **look)
        title = (
            f"Hit ratio: {self.policy.name} {self.hit_ratio:.3f},\n"
            f"equal {self.equal_hit_ratio:.3f}, best fixed {self.best_fixed_hit_ratio:.3f}"
        )
        plots.set_defaults(ax, title=title, xlabel="step", xlim=(0, self.steps[-1]))
        plots.set_defaults(ax, ylabel="entries", ylim=(0, self.capacity))
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True, frameon=False)
        return ax

    def __repr__(self) -> str:
        return "{}\n\n{}\n\n{}".format(*self._tables(len(self.names)))

    def _repr_html_(self) -> str:
        caption, splits, tenants = self._tables(SHOWN)
        return splits.html(caption) + tenants.html()

    def _tables(self, most: int) -> tuple[str, Table, Table]:
        """A caption, the splits and the first tenants."""
        ratios = self.hit_ratio, self.equal_hit_ratio, self.best_fixed_hit_ratio
        splits = {
            "": [self.policy.name, "equal split", "best fixed split"],
            "hit ratio": [f"{ratio:.4f}" for ratio in ratios],
        }
        tenants = {
            "tenant": self.names,
            "format": self.formats or ["unknown"] * len(self.names),
            "requests": self.requests,
            "hits": self.hits,
            "final entries": self.amounts[-1].round(),
            "best fixed": self.best_fixed_split,
        }
        caption = f"{self.capacity:,} entries, {self.steps[-1]:,} steps, seed {self.seed}"
        return caption, Table(splits), Table(tenants, most)


def replay(
    traces: Mapping[str, Source] | Iterable[Source] | str | os.PathLike[str],
    policy: Policy | str = "curves",
    *,
    capacity: int,
    requests: ArrayLike | None = None,
    steps: int | None = None,
    format: str | None = None,
    column: str | int | Sequence[str | int] | None = None,
    count: str | int | None = None,
    seed: int | None = None,
) -> Replay:
    """Play each tenant's trace through its own LRU partition, with `policy` resizing them.

    The cache starts empty. Shrinking a partition evicts at once, and growing one adds empty room.
    `curves` sees each step's hits and requests; the others see one request a tenant and step.

    Args:
        traces: One for each tenant, in a list or by name: a path, an open file, a data frame
            or some keys.
        policy: A policy, or its name.
        capacity: The entries that the tenants share.
        requests: How many a tenant makes in a step: one number, one a tenant, or a table with a
            row a step. A trace or a table that ends starts again. By default each trace is
            played once, spread evenly over the steps.
        steps: By default the rows of the table, or enough to play every trace once.
        format: "lines", "csv", "arc", "int32", "int64", "vscsi", or libCacheSim's "lcs",
            "oracleGeneral", "oracleGeneralOpNS", "oracleSimTwrNS" or "oracleSysTwrNS", where it
            should not be detected.
        column: The keys' column in a CSV file or a data frame: a name, or a number from 1. A key
            that spans several columns takes a list of them.
        count: The column that says how many requests in a row each row stands for. "" says
            that each row is one request.
        seed: Without it, one is drawn.

    Examples:
        >>> replay([[1, 2, 1, 2, 1], "a b c a b c".split()], "equal", capacity=4).hits
        array([3, 0])
    """
    sources = _listed(traces)
    policy, seed = resolve(policy), seed_or_draw(seed)
    if isinstance(policy, Oracle):
        raise InputError("a trace has no cut-off for the oracle: see the best fixed split instead")
    capacity = whole(capacity, "capacity", 1, MAX_CAPACITY)
    steps = None if steps is None else whole(steps, "steps", 1, MAX_REPLAY_STEPS)
    requests = None if requests is None else floats(requests, "requests")
    schedule = _core.Schedule(len(sources), requests)
    names = tuple(_core.JobTable(traces).index if isinstance(traces, Mapping) else _names(sources))
    reader = _core.TraceReader(format, column, count)

    # Tenants that play the same file share one copy of it.
    identities = [os.fspath(s) if isinstance(s, str | os.PathLike) else id(s) for s in sources]
    read = {}
    for identity, source in dict(zip(identities, sources, strict=True)).items():
        read[identity] = read_trace(source, reader)
    played, formats = zip(*(read[identity] for identity in identities), strict=True)
    if set(formats) == {"keys"} and (column, count) != (None, None):
        warnings.warn("column and count are ignored, as no trace is a table", stacklevel=2)

    steps = steps or schedule.default_steps(played)
    policy = resolve(policy, steps)
    arrays = _core.replay(played, to_json(policy), capacity, steps, schedule, seed)
    return Replay(names, as_given(policy), capacity, seed, formats=formats, **arrays)


def _listed(traces: Any) -> list[Source]:
    if isinstance(traces, Mapping):
        return list(traces.values())
    if frames.headings(traces) or files.is_file(traces):
        return [traces]
    if isinstance(traces, set | frozenset) or not isinstance(traces, Iterable):
        raise InputTypeError(f"give the traces in a list or a dict, not {traces!r:.60}")
    return list(traces)


def _names(sources: list[Source]) -> list[str]:
    names: list[str] = []
    for number, source in enumerate(sources, 1):
        file = Path(source).name if isinstance(source, str | os.PathLike) else ""
        name = _SUFFIXES.sub("", file) or f"tenant {number}"
        while name in names:
            name += f" ({number})"
        names.append(name)
    return names
