"""The four panels of the 2014 paper."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from allotment.plots import Figure, new_figure

_PANELS = {
    "gap": ("ν₁ = 2, n = 10⁴", "cutoff2"),
    "growth": ("ν = (0.4, 0.6)", "horizon"),
    "critical": ("ν₁ = 0.4, n = 10⁵", "cutoff2"),
    "weights": ("ν = (0.4, 0.6), with and without weights", "horizon"),
}


def panels(points: Sequence[Mapping[str, Any]]) -> Figure:
    figure = new_figure(9, 6.4)
    for place, (panel, (title, across)) in enumerate(_PANELS.items(), start=1):
        ax = figure.add_subplot(2, 2, place)
        for policy, marker in (("optimistic", "o"), ("unweighted", "s")):
            line = [p for p in points if (p["panel"], p["policy"]) == (panel, policy)]
            if not line:
                continue
            x = np.array([point[across] for point in line])
            scale = np.log(x) ** 2 if panel == "growth" else 1
            regret, error = np.array([(p["regret"], p["standard_error"]) for p in line]).T / scale
            ax.errorbar(x, regret, 2 * error, marker=marker, markersize=3, lw=1, label=policy)
        ax.set(title=title, xlabel="horizon n" if across == "horizon" else "ν₂")
        ax.set(ylabel="regret / ln² n" if panel == "growth" else "regret", ylim=(0, None))
        ax.grid(alpha=0.3)
        if panel == "weights":
            ax.legend()
    return figure
