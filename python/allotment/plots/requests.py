"""Each job's peaks of memory, beside its requests."""

from typing import Any

import numpy as np

from allotment._util.text import readable
from allotment.plots import Axes, axes_or_new, label, new_figure, set_defaults

MAX_JOBS = 30


def plot_requests(sizes: Any, ax: Axes | None) -> Axes:
    """A row for each of the largest jobs of a `Requests`."""
    jobs = np.argsort(-sizes.usage, kind="stable")[: min(MAX_JOBS, np.sum(sizes.runs > 0))]
    ax = axes_or_new(ax or new_figure(8.5, 1.5 + 0.28 * len(jobs)).add_subplot())
    rows, first = np.arange(len(jobs)), sizes.first[jobs]
    ends = [sizes.median[jobs], sizes.peak[jobs]]
    ax.hlines(rows, *ends, color="0.8", lw=7, label="median to greatest peak")
    ax.plot(ends[1], rows, "|", color="0.5", ms=7)
    ax.plot(first, rows, "o", color="C0", label="first request")
    row, retry = np.nonzero(np.arange(sizes.retries.max()) < sizes.retries[jobs, None])
    retries = np.minimum(first[row] * sizes.growth ** (retry + 1), sizes.largest)
    ax.plot(retries, row, "o", color="C0", mfc="none", ms=4, label="retries")
    if np.any(sizes.today[jobs] > 0):
        ax.plot(sizes.today[jobs], rows, "x", color="C3", label="today")
    # The end of a long name tells it from the others.
    names = [sizes.names[job] for job in jobs]
    ax.set_yticks(rows, [label(name if len(name) <= 40 else "…" + name[-39:]) for name in names])
    some = f", for the largest {len(jobs)} of {len(sizes.names):,} jobs" * (
        len(jobs) < len(sizes.names)
    )
    scale = {"value": "log", "base": 2 if "i" in readable(2**30, sizes.unit) else 10}
    set_defaults(ax, xscale=scale, xlabel=f"memory{some}", ylim=(len(jobs) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(lambda amount, _: label(readable(amount, sizes.unit)))
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.grid(True, axis="x", alpha=0.3)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, columnspacing=1)
    return ax
