"""The plot of a sweep's records."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from allotment._util.errors import InputError, InputTypeError
from allotment.plots import axes_or_new, label, new_figure, set_defaults, styled
from allotment.plots.simulation import Spread, scale_regret, spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The regret of each run, at each place along the horizontal axis.
Points: TypeAlias = dict[Any, list[float]]
Quantiles: TypeAlias = tuple[float, float] | None

MAX_PANELS = 36
# What can run along the horizontal axis, in order of preference.
_COLUMNS = ("step", "horizon", "delay", "trials", "problem")


def plot_sweep(
    records: Any,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    quantiles: tuple[float, float] | None = None,
    **style: Any,
) -> Figure:
    """Draw each policy's mean regret, with a panel for each value of whatever else varies.

    Args:
        records: What `sweep` or `Result.rows` gave, or a pandas or Polars frame of it.
        ax: Axes to draw on, if one panel is enough. Limits and labels that you gave them stay.
        x: "step", "horizon", "delay", "trials" or "problem". The default is the first that varies.
        quantiles: Two of them, such as (0.05, 0.95), to show in place of two standard errors.
        **style: matplotlib's keywords for the lines, such as `linewidth`.
    """
    rows = _rows(records)
    values = {c: list(dict.fromkeys(row[c] for row in rows)) for c in _COLUMNS if c in rows[0]}
    varying = [column for column, found in values.items() if len(found) > 1]
    x = x or next(iter(varying or values), "horizon")
    if x not in values:
        raise InputError(f"the records have no {x!r} to plot along: choose from {list(values)}")
    others = [column for column in varying if column != x]
    panels: dict[tuple[Any, ...], dict[Any, Points]] = {}
    for row in rows:
        lines = panels.setdefault(tuple(row[column] for column in others), {})
        lines.setdefault(row["policy"], defaultdict(list))[row[x]].append(row["regret"])
    if len(panels) > (MAX_PANELS if ax is None else 1):
        room = f"the limit is {MAX_PANELS}" if ax is None else "ax is one"
        raise InputError(
            f"the records need {len(panels):,} panels, one for each {' and '.join(others)}, but "
            f"{room}: plot some of them"
        )

    policies = list(dict.fromkeys(row["policy"] for row in rows))
    axes = _grid(len(panels)) if ax is None else [ax]
    for panel, (place, lines) in zip(axes, panels.items(), strict=True):
        axes_or_new(panel)
        for policy, points in lines.items():
            place_of = policies.index(policy)
            look = styled(style, color=f"C{place_of}", label=label(str(policy), 40), markersize=4)
            if x == "problem":
                shift = 0.6 * ((place_of + 0.5) / len(policies) - 0.5)
                apart = {values[x].index(name) + shift: runs for name, runs in points.items()}
                meaning = _draw_dots(panel, apart, quantiles, look)
            else:
                look = styled(look, marker=None if x == "step" else "o")
                meaning = _draw_line(panel, points, quantiles, look)
        _mark_along(panel, x, values[x])
        names = (
            str(v) if c == "problem" else f"{c} {v:,}" for c, v in zip(others, place, strict=True)
        )
        set_defaults(panel, title=label(", ".join(names), 50))
        scale_regret(panel)

    figure = cast("Figure", axes[0].figure)
    if len(axes) == 1:
        set_defaults(axes[0], ylabel=meaning)
        axes[0].legend()
    else:
        figure.supylabel(meaning, fontsize="medium")
        legend = {str(line.get_label()): line for panel in axes for line in panel.lines}
        figure.legend(legend.values(), legend, loc="outside upper center", ncols=4)
    return figure


def _rows(records: Any) -> list[Mapping[str, Any]]:
    if hasattr(records, "to_dicts"):
        records = records.to_dicts()
    elif hasattr(records, "to_dict"):
        records = records.to_dict("records")
    rows = list(records) if isinstance(records, Iterable) else [records]
    if not rows:
        raise InputError("there are no records to plot")
    needed = {"policy", "regret"} | (
        set(_COLUMNS) & set(rows[0]) if isinstance(rows[0], Mapping) else set()
    )
    if not all(isinstance(row, Mapping) and needed <= row.keys() for row in rows):
        raise InputTypeError(f"give the records of a sweep, each with the keys {sorted(needed)}")
    return rows


def _grid(panels: int) -> list[Axes]:
    if panels == 1:
        return [axes_or_new(None)]
    columns = math.ceil(math.sqrt(panels)) if panels > 3 else panels
    rows = math.ceil(panels / columns)
    figure = new_figure(3.8 * columns, 2.9 * rows + 0.6)
    return [figure.add_subplot(rows, columns, place + 1) for place in range(panels)]


def _spread_at(points: Points, quantiles: Quantiles) -> tuple[list[float], Spread]:
    along = sorted(points)
    each = (spread(np.array(points[value]), quantiles) for value in along)
    means, lower, upper, meanings = zip(*each, strict=True)
    return along, Spread(np.array(means), np.array(lower), np.array(upper), meanings[0])


def _draw_line(ax: Axes, points: Points, quantiles: Quantiles, look: Mapping[str, Any]) -> str:
    along, regrets = _spread_at(points, quantiles)
    (line,) = ax.plot(along, regrets.mean, **look)
    ax.fill_between(along, regrets.lower, regrets.upper, color=line.get_color(), alpha=0.25, lw=0)
    return regrets.meaning


def _draw_dots(ax: Axes, points: Points, quantiles: Quantiles, look: Mapping[str, Any]) -> str:
    """For problems, which have no order to draw a line through."""
    along, regrets = _spread_at(points, quantiles)
    (dots,) = ax.plot(along, regrets.mean, **styled(look, linestyle="none", marker="o"))
    ax.vlines(along, regrets.lower, regrets.upper, color=dots.get_color())
    return regrets.meaning


def _mark_along(ax: Axes, column: str, values: list[Any]) -> None:
    set_defaults(ax, xlabel=column)
    if column == "problem":
        every = math.ceil(len(values) / 20)
        names = [label(str(value), 20) for value in values[::every]]
        ax.set_xticks(range(0, len(values), every), names, rotation=30, ha="right")
    elif max(values) >= 10 * min(values) > 0:
        set_defaults(ax, xscale="log")
