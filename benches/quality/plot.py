"""The figure of every policy on every kind of job."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

# Regret that is this many times the least of its row has the darkest colour.
DARKEST = 100


def plot_worlds(means):
    """`means` holds the regret of each policy, by world."""
    policies = list(next(iter(means.values())))
    regret = np.array([list(row.values()) for row in means.values()])
    ratios = regret / regret.min(axis=1, keepdims=True)
    figure, ax = plt.subplots(figsize=(9, 5.6), layout="constrained")
    image = ax.imshow(ratios, cmap="OrRd", norm=LogNorm(1, DARKEST), aspect="auto")
    for (row, column), ratio in np.ndenumerate(ratios):
        style = {"color": "white" if ratio > 20 else "black", "weight": 700 if ratio == 1 else 400}
        ax.text(column, row, f"{regret[row, column]:,.0f}", ha="center", va="center", **style)
    ax.set_xticks(range(len(policies)), policies)
    ax.set_yticks(range(len(means)), list(means))
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.set_title("Mean regret over 20,000 steps (lower is better)", pad=12)
    label = "times the least regret of the row"
    figure.colorbar(image, label=label, extend="max", format="%g", shrink=0.7)
    return figure
