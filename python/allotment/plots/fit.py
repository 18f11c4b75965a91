"""Observed against fitted success."""

import math
from typing import Any, cast

import numpy as np

from allotment._util.checks import Floats
from allotment._util.text import number
from allotment.plots import Axes, Figure, Style, grid, label, styled

MAX_POINTS = 16


def panels(fit: Any, jobs: list[int], style: Style) -> Figure:
    """A panel for each of some jobs of a `Fit`."""
    curves, axes = fit.curves([fit.names[job] for job in jobs]), grid(len(jobs), margin=0.8)
    amount, log = "amount" if fit.load is None else "amount / load", fit._sized_log
    legend: dict[str, Any] = {}
    for ax, job in zip(axes, jobs, strict=True):
        _draw(ax, fit, log, job, curves[fit.names[job]], style)
        ax.set_xlabel(label(f"{amount}, {fit.unit}" if fit.unit else amount))
        ax.set_ylabel("success rate" if cast(Any, ax.get_subplotspec()).is_first_col() else "")
        legend |= {text: drawn for drawn, text in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure = cast(Figure, axes[0].figure)
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3)
    if len(jobs) < len(fit.names):
        figure.suptitle(f"{len(jobs)} of {len(fit.names):,} jobs")
    return figure


def _draw(ax: Axes, fit: Any, log: Any, job: int, curve: Any, style: Style) -> None:
    estimate, verdict = fit.estimate[job], fit.verdict[job]
    shows_curve = verdict == "does not fit" or fit._splits_curves
    observed = _observed(log, job) if log.used is None else None
    largest = (observed or curve)[0].max(initial=0) or 1.0
    end = 1.08 * (max(largest, estimate) if estimate <= 2 * largest else largest)
    cutoffs = estimate, fit.lower[job], fit.upper[job]
    along = np.unique(np.clip([*np.linspace(0, end, 100), *cutoffs], 0, end))
    line, above, below = (np.minimum(along, c) / c if c else along * 0 + 1 for c in cutoffs)
    model = {"color": "C0", "ls": ":"} if shows_curve else styled(style, color="C0")
    if fit._shows_model:
        (drawn,) = ax.plot(along, line, **{"label": "cut-off model"} | model)
    if observed is not None:
        amounts, rates, trials = _pool(*observed, [high for _, high in curve.untried])
        errors = np.abs(np.array(_wilson(rates, trials)) - rates)
        ax.errorbar(amounts, rates, errors, fmt="o", color="0.15", ms=3.5, lw=0.8, label="observed")
    band, meaning = (along, below, above), "95% interval"
    if shows_curve:
        amounts, rates, lower, upper, _ = curve
        (drawn,) = ax.plot(amounts, rates, **styled(style, color="C1", label="rising curve"))
        # Between two points, only the lower end at the first and the upper at the second hold.
        band = np.repeat([*amounts, end], 2)[1:-1], lower.repeat(2), np.repeat([*upper[1:], 1], 2)
        meaning = "95% band"
    ax.fill_between(*band, color=drawn.get_color(), alpha=0.25, lw=0, label=meaning)
    if fit.targets is not None and fit.targets[job]:
        ax.axhline(fit.targets[job], color="0.4", ls="--", lw=0.8, label="target")
    for low, high in curve.untried:
        ax.axvspan(low, min(high, end), fc="none", ec="0.8", hatch="//", lw=0, label="no data")
    ax.set(xlim=(-0.02 * end, end), ylim=(-0.04, 1.04))
    load = "" if fit.load is None else f", mean load {number(fit.load[job])}"
    title, color = f"{label(fit.names[job], 36 - len(load))}{load}", "black"
    if fit._shows_model:
        title += f"\ncut-off {number(estimate)}, {verdict}"
        color = "firebrick" if verdict == "does not fit" else color
    ax.set_title(title, fontsize="medium", color=color)


def _observed(log: Any, job: int) -> tuple[Floats, Floats, Floats]:
    """The amounts for each unit of load, the successes and the trials in a job's rows."""
    loads = np.ones(len(log.jobs)) if log.loads is None else log.loads
    rows = (log.jobs == job) & (log.trials > 0) & (loads > 0)
    return log.amounts[rows] / loads[rows], log.successes[rows], log.trials[rows]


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
