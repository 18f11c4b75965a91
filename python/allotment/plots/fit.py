"""Observed against fitted success."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from allotment._util.checks import Floats
from allotment._util.text import number
from allotment.plots import label, new_figure, styled

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_PANELS = 100
MAX_POINTS = 16


class Panel(NamedTuple):
    name: str
    verdict: str
    observed: tuple[Floats, Floats, Floats] | None  # amounts, successes, trials
    cutoffs: tuple[float, float, float]  # estimate, lower, upper
    curve: tuple[Floats, Floats, Floats, Floats] | None  # amounts, rates, lower, upper
    untried: list[tuple[float, float]]
    load: float | None
    target: float | None


def panels(jobs: list[Panel], among: int, unit: str, style: Mapping[str, Any]) -> Figure:
    columns = math.ceil(math.sqrt(len(jobs))) if len(jobs) > 3 else len(jobs)
    rows = math.ceil(len(jobs) / columns)
    figure = new_figure(max(3.8 * columns, 5.5), 2.9 * rows + 0.8)
    legend: dict[str, Artist] = {}
    for place, job in enumerate(jobs):
        ax = figure.add_subplot(rows, columns, place + 1)
        _draw(ax, job, style)
        amount = "amount" if job.load is None else "amount / load"
        ax.set_xlabel(label(f"{amount}, {unit}" if unit else amount))
        ax.set_ylabel("" if place % columns else "success rate")
        legend |= {text: drawn for drawn, text in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3)
    if len(jobs) < among:
        figure.suptitle(f"{len(jobs)} of {among:,} jobs")
    return figure


def _draw(ax: Axes, job: Panel, style: Mapping[str, Any]) -> None:
    shown = job.observed or job.curve or [np.zeros(0)]
    largest, estimate = shown[0].max(initial=0) or 1.0, job.cutoffs[0]
    end = 1.08 * (max(largest, estimate) if estimate <= 2 * largest else largest)
    grid = np.unique(np.clip([*np.linspace(0, end, 100), *job.cutoffs], 0, end))
    line, above, below = (np.minimum(grid, c) / c if c else grid * 0 + 1 for c in job.cutoffs)
    model = styled(style, color="C0") if job.curve is None else {"color": "C0", "ls": ":"}
    (drawn,) = ax.plot(grid, line, **{"label": "cut-off model"} | model)
    if job.observed is not None:
        amounts, rates, trials = _pool(*job.observed, [high for _, high in job.untried])
        errors = np.abs(np.array(_wilson(rates, trials)) - rates)
        ax.errorbar(amounts, rates, errors, fmt="o", color="0.15", ms=3.5, lw=0.8, label="observed")
    if job.curve is None:
        color = drawn.get_color()
        ax.fill_between(grid, below, above, color=color, alpha=0.25, lw=0, label="95% interval")
    else:
        amounts, rates, lower, upper = job.curve
        (drawn,) = ax.plot(amounts, rates, **styled(style, color="C1", label="rising curve"))
        # Between two points, only the lower end at the first and the upper at the second hold.
        band = np.repeat([*amounts, end], 2)[1:-1], lower.repeat(2), np.repeat([*upper[1:], 1], 2)
        ax.fill_between(*band, color=drawn.get_color(), alpha=0.25, lw=0, label="95% band")
    if job.target is not None:
        ax.axhline(job.target, color="0.4", ls="--", lw=0.8, label="target")
    for low, high in job.untried:
        ax.axvspan(low, min(high, end), fc="none", ec="0.8", hatch="//", lw=0, label="no data")
    ax.set(xlim=(-0.02 * end, end), ylim=(-0.04, 1.04))
    load = "" if job.load is None else f", mean load {number(job.load)}"
    title = f"{label(job.name, 36 - len(load))}{load}\ncut-off {number(estimate)}, {job.verdict}"
    color = "firebrick" if job.verdict == "does not fit" else "black"
    ax.set_title(title, fontsize="medium", color=color)


def _pool(
    amounts: Floats, successes: Floats, trials: Floats, gap_ends: list[float]
) -> tuple[Floats, Floats, Floats]:
    """The mean amount, success rate and trials at each amount, or in bands if there are many."""
    edges = np.unique(amounts)
    if len(edges) > MAX_POINTS:
        count = int(np.clip(math.sqrt(trials.sum()) / 1.5, 4, MAX_POINTS))
        quantiles = np.quantile(amounts, np.arange(count) / count, method="lower")
        # A band across a gap would put its point where the log has no data.
        edges = np.union1d(quantiles, np.intersect1d(edges, gap_ends))
    bands = np.searchsorted(edges, amounts, side="right") - 1
    totals: Floats = np.bincount(bands, trials).astype(np.float64)
    means = np.bincount(bands, amounts * trials) / totals
    return means, np.bincount(bands, successes) / totals, totals


def _wilson(rates: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """Wilson's 95% interval for each rate."""
    pull = 1.96**2 / trials
    centre, half = rates + pull / 2, np.sqrt(pull * rates * (1 - rates) + pull**2 / 4)
    return (centre - half) / (1 + pull), (centre + half) / (1 + pull)
