"""The response curves that a policy has learnt."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from allotment._util.checks import Floats
from allotment.plots import axes_or_new, label, set_defaults, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The default colours repeat after ten.
MAX_CURVES = 10


class Curve(NamedTuple):
    """A job's success rate at rising amounts, and a band that likely holds the true rate."""

    amounts: Floats
    rates: Floats
    lower: Floats
    upper: Floats


def plot_curves(
    curves: Mapping[str, Curve], ax: Axes | None, style: Mapping[str, Any], *, per_load: bool
) -> Axes:
    ax = axes_or_new(ax)
    for name, curve in list(curves.items())[:MAX_CURVES]:
        (line,) = ax.plot(curve.amounts, curve.rates, **styled(style, label=label(name, 24)))
        colour = line.get_color()
        ax.fill_between(curve.amounts, curve.lower, curve.upper, color=colour, alpha=0.15, lw=0)
    if len(curves) > MAX_CURVES:
        set_defaults(ax, title=f"The first {MAX_CURVES} of {len(curves):,} jobs")
    widest = max(curve.amounts[-1] for curve in list(curves.values())[:MAX_CURVES])
    xlabel = "amount for each unit of load" if per_load else "amount"
    set_defaults(ax, xlabel=xlabel, ylabel="success rate", xlim=(0, widest))
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax
