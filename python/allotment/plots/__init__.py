"""What all plots share. matplotlib is imported only when one is drawn."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allotment._util.checks import Floats
from allotment._util.extras import require
from allotment._util.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:
    Axes = Figure = Any

Style = Mapping[str, Any]

# The default colours repeat after so many.
COLOURS = 10
# Regrets that differ by more than this factor are drawn on a logarithmic scale.
_WIDE_RANGE = 30

# What `set_defaults` last chose for each Axes that was empty when a plot first drew on it. A later
# plot may change those choices, but none that the user has made since.
_CHOSEN: WeakKeyDictionary[Axes, dict[str, Any]] = WeakKeyDictionary()


def new_figure(width: float = 6.4, height: float = 4.2) -> Figure:
    pyplot = require("matplotlib.pyplot", "plot")
    figure: Figure = pyplot.figure(figsize=(width, height), layout="constrained")
    return figure


def grid(panels: int, margin: float) -> list[Axes]:
    """The panels of a new figure, with a `margin` in inches for its legend and title."""
    columns = math.ceil(math.sqrt(panels)) if panels > 3 else panels
    rows = math.ceil(panels / columns)
    figure = new_figure(max(3.8 * columns, 5.5), 2.9 * rows + margin)
    return [figure.add_subplot(rows, columns, place + 1) for place in range(panels)]


def axes_or_new(ax: Axes | None) -> Axes:
    """Call this before drawing, and `set_defaults` after."""
    ax = new_figure().add_subplot() if ax is None else ax
    if not ax.has_data():
        _CHOSEN[ax] = {}
    return ax


def set_defaults(ax: Axes, **settings: Any) -> None:
    """As `ax.set` for a title, labels, scales and limits, but leave those of the user alone.

    Axes on which the user drew first keep their scales and limits. A limit of None follows data.
    """
    chosen = _CHOSEN.get(ax)

    def is_ours(name: str) -> bool:
        return chosen is not None and chosen.get(name) == getattr(ax, f"get_{name}")()

    def is_free(name: str) -> bool:
        axis, kind = name[0], name[1:]
        if kind == "lim":
            return chosen is not None and (
                getattr(ax, f"get_autoscale{axis}_on")() or is_ours(name)
            )
        current = getattr(ax, f"get_{name}")()
        if kind == "scale":
            untouched = current == "linear" and name not in (chosen or {})
            return is_free(f"{axis}lim") and (untouched or is_ours(name))
        return not current or is_ours(name)

    for name in [name for name in settings if is_free(name)]:
        value = settings[name]
        if name.endswith("lim"):
            getattr(ax, f"set_{name}")(value, auto=None in value)
        elif isinstance(value, Mapping):  # a scale with its options
            getattr(ax, f"set_{name}")(**value)
        else:
            ax.set(**{name: value})
        if chosen is not None:
            chosen[name] = getattr(ax, f"get_{name}")()


def styled(style: Style, **defaults: Any) -> dict[str, Any]:
    """A plot's keywords for a line or an area, overridden by the user's under any alias."""
    normalize = require("matplotlib.cbook", "plot").normalize_kwargs
    line = require("matplotlib.lines", "plot").Line2D
    return {**normalize(defaults, line), **normalize(dict(style), line)}


def label(text: str, longest: int | None = None) -> str:
    """Keep a user's text literal: `$` would start math, and a leading `_` hides a legend entry."""
    if longest is not None and len(text) > longest:
        text = text[: longest - 1] + "…"
    escaped = printable(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def line_in_band(
    ax: Axes, along: ArrayLike, heights: Sequence[Floats], look: Style, alpha: float = 0.25
) -> Any:
    """`heights` holds the line's, and the band's lower and upper ones. Gives their colour."""
    line, lower, upper = heights
    colour = ax.plot(along, line, **look)[0].get_color()
    ax.fill_between(along, lower, upper, color=colour, alpha=alpha, lw=0)
    return colour


def stacked(order: NDArray[np.intp]) -> NDArray[np.intp]:
    """The first jobs, which get layers of their own in a stack. Any others share the last."""
    return order if len(order) <= COLOURS else order[: COLOURS - 1]


def layers(
    table: Floats, shown: NDArray[np.intp], labels: list[str], others: str
) -> tuple[list[Floats], list[str]]:
    """The columns that are `shown`, and the sum of any `others`, with their labels."""
    own, rest = list(table[:, shown].T), np.delete(table, shown, axis=1)
    if not rest.size:
        return own, labels
    return [*own, rest.sum(axis=1)], [*labels, f"{rest.shape[1]:,} {others}"]


def scale_regret(ax: Axes) -> None:
    """Fit the vertical axis to where the lines end."""
    ends = [end for line in ax.lines for end in np.ravel(line.get_ydata(orig=False))[-1:]]
    if max(ends) > _WIDE_RANGE * min((end for end in ends if end > 0), default=np.inf):
        set_defaults(ax, yscale={"value": "symlog", "linthresh": 1})
        ax.autoscale_view()
    # A policy that follows a Markov job can beat every fixed split.
    set_defaults(ax, ylim=(min(0, 1.05 * ax.dataLim.y0) if min(ends) < 0 else 0, None))
    ax.grid(True, alpha=0.3)
