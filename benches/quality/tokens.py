"""Limits on a language model's answers, on real lengths, against the rules that people use."""

import numpy as np

import allotment as al
from benches.quality import real_data
from benches.quality.run import SEED, Run, show

KNOWN = 1000
PERCENTILES = np.arange(1, 101)


def same_percentile(known, budget):
    """The highest that fits."""
    limits = np.quantile(known, np.linspace(0, 1, 1001), axis=0)
    return limits[limits.sum(axis=1) <= budget][-1]


def shortest_first(known, budget):
    """Each gets one percentile while the budget lasts: the one that did best on the known rows."""

    def split(percentile):
        wants = np.percentile(known, percentile, axis=0, method="inverted_cdf")
        return al.greedy(wants, budget)

    return max(map(split, PERCENTILES), key=lambda limits: np.mean(known <= limits))


def by_fit(known, budget):
    jobs = np.tile(np.arange(known.shape[1]), len(known))
    log = {"job": jobs, "used": known.ravel(), "success": np.ones(known.size)}
    return al.fit(log, budget, used="used").allocation


def by_robust(names, lengths, budget, seed):
    """The limits of each step. An answer that is cut short shows only that it needed more."""
    allocator, limits = al.Allocator(names, budget=budget, unit=1, seed=seed), []
    for row in lengths:
        limits.append(allocator.allocate())
        allocator.observe(row <= limits[-1], used=np.minimum(row, limits[-1]))
    return np.array(limits)


RULES = {
    "Equal split": lambda known, budget: budget / known.shape[1],
    "In proportion to the mean length": lambda known, budget: (
        budget * known.mean(axis=0) / known.mean(axis=0).sum()
    ),
    "The same percentile for all": same_percentile,
    "Shortest first": shortest_first,
    "`fit`": by_fit,
}


def tokens(run: Run) -> None:
    """The % of real answers that are not cut short."""
    if not real_data.available(["runs/tokens.csv"]):
        return run.floors.skip("tokens", real_data.MISSING)
    (names, lengths), leads = real_data.tokens(), []
    rows = [{"Answers that are not cut short (%)": rule} for rule in [*RULES, "`robust`"]]
    known, later = lengths[:KNOWN], lengths[KNOWN:]
    seeds = range(SEED, SEED + (2 if run.quick else 16))
    for budget in (400, 800, 1600):
        *simple, fitted = (100 * np.mean(later <= rule(known, budget)) for rule in RULES.values())
        played = [by_robust(names, lengths, budget, seed)[KNOWN:] for seed in seeds]
        ours = 100 * np.mean(later <= np.array(played))
        for row, share in zip(rows, [*simple, fitted, ours], strict=True):
            row[f"{budget:,} tokens"] = share
        leads.append(ours - max(simple))
    show(rows)
    run.floors.at_least("tokens: least lead over a simple rule", min(leads), -1, 0)
