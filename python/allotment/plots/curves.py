"""The response curves that a policy has learnt."""

from collections.abc import Mapping
from typing import NamedTuple

from allotment import plots
from allotment._util.checks import Floats
from allotment.plots import COLOURS, Axes, Style, label, set_defaults, styled


class Curve(NamedTuple):
    """A job's success rate at rising amounts, and a band that likely holds the true rate."""

    amounts: Floats
    rates: Floats
    lower: Floats
    upper: Floats


def plot_curves(
    curves: Mapping[str, Curve], ax: Axes | None, style: Style, *, per_load: bool
) -> Axes:
    ax, shown = plots.axes_or_new(ax), list(curves.items())[:COLOURS]
    for name, (amounts, *rates) in shown:
        plots.line_in_band(ax, amounts, rates, styled(style, label=label(name, 24)), alpha=0.15)
    if len(curves) > COLOURS:
        set_defaults(ax, title=f"The first {COLOURS} of {len(curves):,} jobs")
    widest = max(curve.amounts[-1] for _, curve in shown)
    xlabel = "amount for each unit of load" if per_load else "amount"
    set_defaults(ax, xlabel=xlabel, ylabel="success rate", xlim=(0, widest))
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax
