"""`robust` under real loads, beside an equal split and a split in proportion to the load."""

import numpy as np

import allotment as al
from benches.quality import real_data
from benches.quality.run import SEED, Run, show
from testbed.worlds import WORLDS

STEPS, EARLY = 1500, 100
# The share of trials that succeed under a wrapper that learns for each unit of load and plans in
# 200 parts, measured separately: with the true load, and with that of the step before.
WRAPPER = {
    ("1% fail anyway", 20): (0.572, 0.508),
    ("1% fail anyway", 40): (0.801, 0.735),
    ("concave", 20): (0.581, 0.564),
    ("concave", 40): (0.772, 0.750),
    ("S-curves", 20): (0.440, 0.369),
    ("S-curves", 40): (0.689, 0.606),
    ("cliffs", 20): (0.456, 0.272),
    ("cliffs", 40): (0.716, 0.512),
}
# The headings of the tables, each with its place in a row of `compare`.
COLUMNS = {
    "Served by `robust` (%)": 3,
    "Split by load": 2,
    "Equal split": 1,
    "Best possible": 0,
    "`robust`, told late": 5,
    "By load, told late": 4,
    "First 100 steps (% of best)": 6,
}


def late(loads):
    return np.vstack([loads[:1], loads[:-1]])


def play(problem, loads, told, seed, sizes=None):
    """The amounts of each step. A job needs its response's amounts times its size, or its load."""
    allocator = al.Allocator(problem.names, "robust", budget=problem.budget, seed=seed)
    rng, amounts = np.random.default_rng(seed), np.empty(loads.shape)
    for step, (load, size) in enumerate(zip(loads, loads if sizes is None else sizes, strict=True)):
        # A forecast of no load would leave a job with nothing.
        amounts[step] = allocator.allocate(
            load=None if told is None else np.maximum(told[step], load > 0)
        )
        rates = problem.rates(amounts[step] / np.maximum(size, 1e-9))
        allocator.observe(rng.binomial(load.astype(int), rates), trials=load)
    return amounts


def served(problem, loads, amounts, steps=None, sizes=None):
    """The share of all trials that are expected to succeed."""
    rates = problem.rates(amounts / np.maximum(loads if sizes is None else sizes, 1e-9))
    return (loads * rates)[:steps].sum() / loads[:steps].sum()


def by_load(budget, loads):
    return budget * loads / np.maximum(loads.sum(axis=1, keepdims=True), 1e-9)


def best_splits(jobs, budget, loads):
    """With a little more, so that rounding puts no job under its cliff."""
    return al.Problem(jobs, budget, load=loads).optimal_allocation * (1 + 1e-12)


def jobs_of(world, count):
    jobs = list(WORLDS[world].problem.responses.values())
    return (jobs + jobs[1:])[:count]


def compare(loads, run):
    """For each case: the best, equal, by load, `robust`, both when late, and the early share."""
    rows, seeds = {}, range(SEED, SEED + (1 if run.quick else 3))
    for world, budget in WRAPPER:
        jobs = jobs_of(world, loads.shape[1])
        problem = al.Problem(jobs, budget)
        best = best_splits(jobs, budget, loads)
        ours, behind = (
            [play(problem, loads, told, s) for s in seeds] for told in (loads, late(loads))
        )
        splits = [[best], [by_load(budget, np.ones(loads.shape))], [by_load(budget, loads)], ours]
        splits += [[by_load(budget, late(loads))], behind]
        row = [np.mean([served(problem, loads, own) for own in some]) for some in splits]
        early = np.mean([served(problem, loads, own, EARLY) for own in ours])
        rows[world, budget] = [*row, early / served(problem, loads, best, EARLY)]
    show(
        [
            {"Jobs": world, "Budget": budget}
            | {heading: 100 * row[at] for heading, at in COLUMNS.items()}
            for (world, budget), row in rows.items()
        ]
    )
    return np.array(list(rows.values()))


def load(run: Run) -> None:
    """The share of trials that succeed, under four real loads."""
    if not real_data.available():
        return run.floors.skip("load", real_data.MISSING)
    rows = compare(real_data.tweets()[:STEPS, :4], run)
    lead = rows[:, [3, 5]] - list(WRAPPER.values())
    run.floors.at_least("load: least lead over the wrapper", lead[:, 0].min(), -0.002, 0)
    run.floors.at_least("load: the same, with a late load", lead[:, 1].min(), -0.004, 0)
    run.floors.at_least("load: share of the best in 100 steps", rows[:, 6].mean(), 0.95, 0.96)


def later_load(run: Run) -> None:
    """The same under five loads, on later rows that were left out of the tuning."""
    if not real_data.available():
        return run.floors.skip("later load", real_data.MISSING)
    rows = compare(real_data.tweets()[9000 : 9000 + STEPS], run)
    run.floors.at_least(
        "load, later rows: least share of the best", min(rows[:, 3] / rows[:, 0]), 0.97
    )
    lead = min((rows[:, [3, 5]] - rows[:, [2, 4]]).flat)
    run.floors.at_least("load, later rows: least lead over by load", lead, -0.002, 0)


def misfits(run: Run) -> None:
    """Needs that are not in proportion to the load: the share of trials that succeed."""
    if not real_data.available():
        return run.floors.skip("misfits", real_data.MISSING)
    loads, rows, gains = real_data.tweets()[3000 : 3000 + STEPS, :4], [], []
    for world, budget in list(WRAPPER)[:: 3 if run.quick else 1]:
        problem, row = al.Problem(jobs_of(world, 4), budget), {"Jobs": world, "Budget": budget}
        for fixed, part in ((0.5, "Half"), (1, "All")):
            sizes = fixed * loads.mean(axis=0) + (1 - fixed) * loads
            told, untold = (
                served(problem, loads, play(problem, loads, own, SEED, sizes), None, sizes)
                for own in (loads, None)
            )
            gains.append(100 * (told / untold - 1))
            row[f"{part} fixed, told (%)"] = 100 * told
            row[f"{part} fixed, not told (%)"] = 100 * untold
        rows.append(row)
    show(rows)
    run.floors.at_least("misfits: least % gained by being told", min(gains), -2, -2)


def sparse_load(run: Run) -> None:
    """Six jobs, half of them cliffs, under real loads that are thinned until they are often 0."""
    if not real_data.available():
        return run.floors.skip("sparse load", real_data.MISSING)
    tweets, rows = real_data.tweets(), []
    loads = np.column_stack([tweets[12_000 : 12_000 + STEPS], tweets[:STEPS, -1]])
    jobs = jobs_of("cliffs", 3) + jobs_of("S-curves", 3)
    for kept in (1, 0.2, 0.05):
        own = np.random.default_rng(SEED).binomial(loads.astype(int), kept).astype(float)
        problem = al.Problem(jobs, 40 * kept)
        best = best_splits(jobs, problem.budget, own)
        splits = [play(problem, own, own, SEED + seed) for seed in range(1 if run.quick else 3)]
        *ours, rule = (
            100 * served(problem, own, split) / served(problem, own, best)
            for split in [*splits, by_load(problem.budget, own)]
        )
        rows.append(
            {
                "Loads that are 0 (%)": 100 * np.mean(own == 0),
                "Served by `robust` (% of best)": np.mean(ours),
                "Split by load": rule,
            }
        )
    show(rows)
    least = min(row["Served by `robust` (% of best)"] for row in rows)
    run.floors.at_least("sparse load: least % of the best", least, 98, 99)


PARTS = [load, later_load, misfits, sparse_load]
