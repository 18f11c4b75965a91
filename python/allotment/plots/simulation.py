"""Plots of results and records."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allotment._util.checks import Floats, floats
from allotment._util.errors import InputError
from allotment.plots import axes_or_new, label, set_defaults, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = 10
# Regrets that differ by more than this factor are drawn on a logarithmic scale.
_WIDE_RANGE = 30


class Spread(NamedTuple):
    """The mean regret at some points, a band around it, and words for what the band shows."""

    mean: Floats
    lower: Floats
    upper: Floats
    meaning: str


def check_quantiles(quantiles: ArrayLike) -> Floats:
    shares = floats(quantiles, "quantiles")
    if not np.all((shares >= 0) & (shares <= 1)):
        raise InputError(f"quantiles must be from 0 to 1, not {quantiles!r:.60}")
    return shares


def spread(regrets: Floats, quantiles: tuple[float, float] | None) -> Spread:
    """Of regrets with a row a run: two standard errors each way, or from quantile to quantile."""
    mean, runs = regrets.mean(axis=0), len(regrets)
    if quantiles is None:
        error = regrets.std(axis=0, ddof=1) / np.sqrt(runs) if runs > 1 else 0
        return Spread(mean, mean - 2 * error, mean + 2 * error, "regret (mean ± 2 standard errors)")
    if (shares := check_quantiles(quantiles)).shape != (2,):
        raise InputError(f"give two quantiles, such as (0.05, 0.95), not {quantiles!r:.60}")
    low, high = np.sort(shares)
    lower, upper = np.quantile(regrets, [low, high], axis=0)
    return Spread(mean, lower, upper, f"regret (mean; {100 * low:g}% to {100 * high:g}% of runs)")


def regret(
    ax: Axes | None,
    steps: NDArray[np.int64],
    regrets: Spread,
    name: str,
    ceiling: float | None,
    style: Mapping[str, Any],
) -> Axes:
    ax, name = axes_or_new(ax), label(name)
    if twins := sum(str(line.get_label()).partition(" #")[0] == name for line in ax.lines):
        name += f" #{twins + 1}"
    marker = "o" if len(steps) == 1 else None
    (line,) = ax.plot(steps, regrets.mean, **styled(style, label=name, marker=marker))
    colour = line.get_color()
    ax.fill_between(steps, regrets.lower, regrets.upper, color=colour, alpha=0.25, linewidth=0)
    if ceiling is not None:
        ax.plot(steps, np.full(len(steps), ceiling), "--", color=colour, label="Theorem 1")
    set_defaults(ax, xscale="log", xlabel="step", ylabel=regrets.meaning)
    scale_regret(ax)
    ax.legend()
    return ax


def scale_regret(ax: Axes) -> None:
    """Fit the vertical axis to where the lines end."""
    ends = [end for line in ax.lines for end in np.ravel(line.get_ydata(orig=False))[-1:]]
    if max(ends) > _WIDE_RANGE * min((end for end in ends if end > 0), default=np.inf):
        set_defaults(ax, yscale={"value": "symlog", "linthresh": 1})
        ax.autoscale_view()
    # A policy that follows a Markov job can beat every fixed split.
    set_defaults(ax, ylim=(min(0, 1.05 * ax.dataLim.y0) if min(ends) < 0 else 0, None))
    ax.grid(True, alpha=0.3)


def _spaced_rows(steps: int) -> NDArray[np.int64]:
    return np.unique(np.geomspace(1, steps, 600).round().astype(np.int64)) - 1


def _means_up_to(rows: NDArray[np.int64], table: Floats) -> Floats:
    """Each is the mean since the last, or a long run would show whichever steps were picked."""
    starts = np.append(0, rows[:-1] + 1)
    means: Floats = np.add.reduceat(table, starts) / (rows + 1 - starts)[:, None]
    return means


def _by_step(ax: Axes, steps: int, what: str, top: float) -> None:
    limits = {"xlim": (1, max(steps, 2)), "ylim": (0, top)}
    set_defaults(ax, xscale="log", xlabel="step", ylabel=what, **limits)


def amounts(
    ax: Axes | None,
    table: Floats,
    what: str,
    jobs: Sequence[str],
    order: NDArray[np.intp],
    best: Floats | None,
    budget: float,
    style: Mapping[str, Any],
) -> Axes:
    """`best` is one split, or has a row a step as `table` does."""
    ax, rows = axes_or_new(ax), _spaced_rows(len(table))
    means = _means_up_to(rows, table)
    shown = order if len(order) <= _COLOURS else order[: _COLOURS - 1]
    layers, names = list(means[:, shown].T), [label(jobs[job]) for job in shown]
    if rest := len(order) - len(shown):
        layers.append(means[:, order[len(shown) :]].sum(axis=1))
        names.append(f"{rest:,} more")
    ax.stackplot(rows + 1, layers, **styled(style, labels=names, alpha=0.8, step="pre"))
    dashed: dict[str, Any] = {"color": "black", "linestyle": "dashed", "linewidth": 0.8}
    if best is not None and best.ndim == 1:
        ax.hlines(np.cumsum(best[shown]), 1, rows[-1] + 1, label="best split", **dashed)
    elif best is not None:
        edges = _means_up_to(rows, best)[:, shown].cumsum(axis=1)
        ax.step(rows + 1, edges, where="pre", **dashed)[0].set_label("best split")
    _by_step(ax, len(table), what, 1.02 * budget)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def bounds(
    ax: Axes | None,
    lower: Floats,
    upper: Floats,
    jobs: Sequence[str],
    cutoffs: Floats,
    budget: float,
    style: Mapping[str, Any],
) -> Axes:
    ax, rows = axes_or_new(ax), _spaced_rows(len(lower))
    shown = np.argsort(cutoffs, kind="stable")[:_COLOURS]
    top = 2 * max((cutoff for cutoff in cutoffs[shown] if 0 < cutoff < np.inf), default=budget)
    for place, job in enumerate(shown):
        low, high = lower[rows, job], np.minimum(upper[rows, job], top)
        area = styled(style, color=f"C{place}", alpha=0.3, step="post", label=label(jobs[job]))
        ax.fill_between(rows + 1, low, high, **area)
        if np.isfinite(cutoffs[job]):
            ax.axhline(cutoffs[job], color=area["color"], linestyle="--", linewidth=1)
    _by_step(ax, len(lower), "cut-off (dashed) and its interval", top)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax
