"""Limits on a language model's answers, on real lengths, against the rules that people use."""

import numpy as np
import real_data

import allotment as al
from allotment._util.text import table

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
    "equal": lambda known, budget: budget / known.shape[1],
    "by mean": lambda known, budget: budget * known.mean(axis=0) / known.mean(axis=0).sum(),
    "same percentile": same_percentile,
    "shortest first": shortest_first,
    "fit": by_fit,
}


def tokens(board, options):
    """The % of real answers that are not cut short."""
    if not real_data.available(["runs/tokens.csv"]):
        return board.skip("tokens", real_data.MISSING)
    (names, lengths), rows, leads = real_data.tokens(), [], []
    known, later = lengths[:KNOWN], lengths[KNOWN:]
    seeds = range(options.seed, options.seed + (2 if options.quick else 16))
    for budget in (400, 800, 1600):
        *simple, fitted = (100 * np.mean(later <= rule(known, budget)) for rule in RULES.values())
        played = [by_robust(names, lengths, budget, seed)[KNOWN:] for seed in seeds]
        ours = 100 * np.mean(later <= np.array(played))
        rows.append([budget, *(f"{share:.1f}" for share in (*simple, fitted, ours))])
        leads.append(ours - max(simple))
    print(table(["tokens", *RULES, "robust"], rows))
    board.add("tokens: least lead over a simple rule", value=min(leads), floor=-1, goal=0)
