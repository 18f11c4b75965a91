"""What an allocator had learnt when a release stored it, and what that release then earned.

Run this in `tests` with that release's package installed, to pin it:

    python -m released.carried COMMIT
"""

import json
import sys
from pathlib import Path

import numpy as np

import allotment as al
from released import trained

HERE = Path(__file__).parent
CUTOFFS = np.array([210, 370, 900])
NAMES = [*trained.NAMES, "robust-cutoffs"]


def opened(release, name):
    return al.Allocator.load(HERE / release / "trained" / f"{name}.json")


def rates(allocator, name, amounts):
    return (
        np.minimum(1, amounts / CUTOFFS)
        if name.endswith("cutoffs")
        else trained.rates(allocator, amounts)
    )


def curves(allocator):
    """Each job's rate and its interval, from a tenth to twice the amount of the step under way."""
    pairs = zip(allocator.explain(), allocator.curves().values(), strict=True)
    return [
        [
            np.interp(row.amount * np.array([0.1, 0.25, 0.5, 0.75, 1, 2]), own.amounts, line)
            for line in own[1:]
        ]
        for row, own in pairs
    ]


def earnings(release, name):
    """The mean worth of the next 50 steps, over 40 seeds of the outcomes."""
    total = 0.0
    for seed in range(40):
        allocator, rng = opened(release, name), np.random.default_rng(seed)
        amounts = np.array([row.amount for row in allocator.explain()])
        trials = trained.TRIALS[allocator.policy.name]
        for _ in range(50):
            allocator.observe(rng.binomial(trials, rates(allocator, name, amounts)), trials=trials)
            amounts = allocator.allocate()
            total += rates(allocator, name, amounts) @ allocator.values
    return total / 40 / 50


def pin(release):
    allocator, rng = al.Allocator(3, "robust", budget=1000, seed=0), np.random.default_rng(0)
    for _ in range(1500):
        allocator.observe(rng.random(3) < allocator.allocate() / CUTOFFS)
    allocator.allocate()
    allocator.save(HERE / release / "trained" / "robust-cutoffs.json")
    facts = {
        name: {
            "curves": np.round(curves(opened(release, name)), 3).tolist(),
            "earnings": earnings(release, name),
        }
        for name in NAMES
    }
    lines = (f"{json.dumps(name)}: {json.dumps(own)}" for name, own in facts.items())
    (HERE / release / "carried.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    pin(sys.argv[1])
