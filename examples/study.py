"""A whole study: how much do late and counted outcomes matter to an algorithm of our own?

Run `python examples/study.py [FOLDER [RUNS]]`. Kill it at any moment and run it again: it goes on
from where it was. It needs pandas and matplotlib.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd  # type: ignore[import-untyped]

import allotment as al


class Creep(al.Rule):
    """A job asks for a little more than it has ever failed with. The least needy go first."""

    state = {"failed": 0.0}  # noqa: RUF012

    def want(self, job: Any, step: Any) -> Any:
        return job.failed + 2 / (step.t + step.jobs)

    def rank(self, job: Any, step: Any) -> Any:
        return job.failed

    def learn(self, job: Any, amount: Any, successes: Any, step: Any) -> None:
        job.failed = np.where(successes < step.trials, np.maximum(job.failed, amount), job.failed)


folder = Path(sys.argv[1] if sys.argv[1:] else "study")
records = al.sweep(
    al.Problem([0.2, 0.3, 0.7]),
    {"ours": Creep(), "anytime": "anytime", "adaptive": "adaptive", "cucb": "cucb"},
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
