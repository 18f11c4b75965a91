"""A whole study: how much do late and counted outcomes matter to a policy of our own?

Run `python examples/study.py [FOLDER [RUNS]]`. Kill it at any moment and run it again: it goes on
from where it was. It needs pandas and matplotlib.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd  # type: ignore[import-untyped]

import allotment as al


class FeedTheFailing:
    """Gives each job a share in proportion to its failures, in all runs at once."""

    uses_horizon = False

    def start_batch(self, jobs: int, budget: float, horizon: int, runs: int, rng: Any) -> "Learner":
        return Learner(np.ones((runs, jobs)), budget)


class Learner:
    def __init__(self, failures: Any, budget: float) -> None:
        self.failures, self.budget = failures, budget

    def allocate(self) -> Any:
        return self.budget * self.failures / self.failures.sum(axis=1, keepdims=True)

    def observe(self, successes: Any, trials: int = 1) -> None:
        self.failures += trials - successes


folder = Path(sys.argv[1] if sys.argv[1:] else "study")
records = al.sweep(
    al.Problem([0.2, 0.3, 0.7]),
    {"ours": FeedTheFailing(), "anytime": "anytime", "adaptive": "adaptive", "cucb": "cucb"},
    horizons=[30, 100, 300, 1000, 3000],
    delay=[0, 20],
    trials=[1, 10],
    runs=int(sys.argv[2]) if sys.argv[2:] else 200,
    seed=0,
    store=folder / "store",
)
al.plot_sweep(records, quantiles=(0.05, 0.95)).savefig(folder / "regret.png")

# In each run all policies met the same luck, so differences are taken run by run.
final = pd.DataFrame(records).query("horizon == 3000")
regret = final.pivot(index=["delay", "trials", "run"], columns="policy", values="regret")
less_ours = regret.drop(columns="ours").sub(regret["ours"], axis=0).stack()
table = less_ours.groupby(["delay", "trials", "policy"]).agg(["mean", "sem"])
table.to_csv(folder / "differences.csv")
print("Each policy's regret less ours, and its standard error:", table.round(2), sep="\n")
