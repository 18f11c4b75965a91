"""The plot of a sweep's records."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np

from allotment import plots
from allotment._util.errors import InputError, InputTypeError
from allotment._util.spread import mean_and_band
from allotment.plots import Axes, Figure, label, set_defaults, styled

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
    # For each panel, policy and place along the horizontal axis, the regret of each run.
    panels: dict[tuple[Any, ...], dict[Any, dict[Any, list[float]]]] = {}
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
    axes = plots.grid(len(panels), margin=0.6) if len(panels) > 1 else [plots.axes_or_new(ax)]
    for panel, (place, lines) in zip(axes, panels.items(), strict=True):
        plots.axes_or_new(panel)
        for policy, points in lines.items():
            rank = policies.index(policy)
            look = styled(style, color=f"C{rank}", label=label(str(policy), 40), markersize=4)
            along = sorted(points, key=values[x].index if x == "problem" else None)
            each = [mean_and_band(np.array(points[value]), quantiles) for value in along]
            heights, meaning = list(np.transpose([own for own, _ in each])), each[0][1]
            if x == "problem":
                # Problems have no order to draw a line through.
                shift = 0.6 * ((rank + 0.5) / len(policies) - 0.5)
                along = [values[x].index(name) + shift for name in along]
                (dots,) = panel.plot(along, heights[0], **styled(look, ls="none", marker="o"))
                panel.vlines(along, heights[1], heights[2], color=dots.get_color())
            else:
                look = styled(look, marker=None if x == "step" else "o")
                plots.line_in_band(panel, along, heights, look)
        _mark_along(panel, x, values[x])
        settings = zip(others, place, strict=True)
        title = ", ".join(str(v) if c == "problem" else f"{c} {v:,}" for c, v in settings)
        set_defaults(panel, title=label(title, 50))
        plots.scale_regret(panel)

    figure = cast(Figure, axes[0].figure)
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
    first = rows[0] if isinstance(rows[0], Mapping) else {}
    needed = {"policy", "regret", *(column for column in _COLUMNS if column in first)}
    if not all(isinstance(row, Mapping) and needed <= row.keys() for row in rows):
        raise InputTypeError(f"give the records of a sweep, each with the keys {sorted(needed)}")
    return rows


def _mark_along(ax: Axes, column: str, values: list[Any]) -> None:
    set_defaults(ax, xlabel=column)
    if column == "problem":
        every = math.ceil(len(values) / 20)
        names = [label(str(value), 20) for value in values[::every]]
        ax.set_xticks(range(0, len(values), every), names, rotation=30, ha="right")
    elif max(values) >= 10 * min(values) > 0:
        set_defaults(ax, xscale="log")
