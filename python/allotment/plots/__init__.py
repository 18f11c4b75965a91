"""What all plots share. matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from allotment._util.extras import require
from allotment._util.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# What `set_defaults` last chose for each Axes that was empty when a plot first drew on it. A later
# plot may change those choices, but none that the user has made since.
_CHOSEN: WeakKeyDictionary[Axes, dict[str, Any]] = WeakKeyDictionary()


def new_figure(width: float = 6.4, height: float = 4.2) -> Figure:
    figure: Figure = require("matplotlib.pyplot", "plot").figure(
        figsize=(width, height), layout="constrained"
    )
    return figure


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


def styled(style: Mapping[str, Any], **defaults: Any) -> dict[str, Any]:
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
