"""The split of a replay over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from allotment._util.checks import Floats
from allotment.plots import axes_or_new, label, set_defaults, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The default colours repeat after ten.
MAX_BANDS = 10


def plot_split(
    names: Sequence[str],
    steps: NDArray[np.int64],
    amounts: Floats,
    capacity: int,
    title: str,
    ax: Axes | None,
    style: Mapping[str, Any],
) -> Axes:
    """Stack `amounts`, which has a row for each period. The periods end at `steps`."""
    ax, bands = axes_or_new(ax), amounts.T
    if len(names) > MAX_BANDS:
        order = np.argsort(-bands.sum(axis=1), kind="stable")
        shown, rest = np.sort(order[: MAX_BANDS - 1]), order[MAX_BANDS - 1 :]
        names = [*(names[tenant] for tenant in shown), f"{len(rest)} others"]
        bands = np.vstack([bands[shown], bands[rest].sum(axis=0)])
    edges, bands = np.append(0, steps), np.hstack([bands[:, :1], bands])
    options = styled(style, lw=0, step="pre", labels=[label(name, 24) for name in names])
    if "color" in options:
        # Bands of one colour need lines between them.
        options = {"colors": [options.pop("color")], "edgecolor": "white"} | options
        options["linewidth"] = options["linewidth"] or 1
    if "label" in options:
        own = options.pop("label")
        options["labels"] = [f"{own}: {name}" for name in options["labels"]]
    ax.stackplot(edges, bands, **options)
    limits = {"xlim": (0, edges[-1]), "ylim": (0, capacity)}
    set_defaults(ax, title=title, xlabel="step", ylabel="entries", **limits)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True, frameon=False)
    return ax
