"""`robust` under real loads, beside an equal split and a split in proportion to the load."""

import warnings

import numpy as np
import real_data
from worlds import WORLDS

import allotment as al
from allotment._util.text import table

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


def jobs_of(world, count):
    jobs = list(WORLDS[world].problem.responses.values())
    return (jobs + jobs[1:])[:count]


def compare(loads, seeds):
    """For each case: the best, equal, by load, `robust`, both when late, and the early share."""
    rows = {}
    for world, budget in WRAPPER:
        jobs = jobs_of(world, loads.shape[1])
        problem = al.Problem(jobs, budget)
        best = al.Problem(jobs, budget, load=loads).optimal_allocation * (1 + 1e-12)
        ours, behind = (
            [play(problem, loads, told, s) for s in seeds] for told in (loads, late(loads))
        )
        splits = [[best], [by_load(budget, np.ones(loads.shape))], [by_load(budget, loads)], ours]
        splits += [[by_load(budget, late(loads))], behind]
        row = [np.mean([served(problem, loads, own) for own in some]) for some in splits]
        early = np.mean([served(problem, loads, own, EARLY) for own in ours])
        rows[world, budget] = [*row, early / served(problem, loads, best, EARLY)]
    header = ["best", "equal", "by load", "robust", "by load, late", "robust, late", "early"]
    cells = [[f"{w}, {b}", *(f"{x:.3f}" for x in row)] for (w, b), row in rows.items()]
    print(table(["jobs and budget", *header], cells))
    return np.array(list(rows.values()))


def load(board, options):
    """The share of trials that succeed: first rows of four loads, then later rows of five."""
    if not real_data.available():
        return board.skip("load", real_data.MISSING)
    tweets, seeds = (
        real_data.tweets(),
        range(options.seed, options.seed + (1 if options.quick else 3)),
    )
    rows = compare(tweets[:STEPS, :4], seeds)
    lead = rows[:, [3, 5]] - list(WRAPPER.values())
    board.add("load: least lead over the wrapper", value=lead[:, 0].min(), floor=-0.002, goal=0)
    board.add("load: the same, with a late load", value=lead[:, 1].min(), floor=-0.004, goal=0)
    board.add(
        "load: share of the best in 100 steps", value=rows[:, 6].mean(), floor=0.95, goal=0.96
    )
    rows = compare(tweets[9000 : 9000 + STEPS], seeds)
    board.add(
        "load, later rows: least share of the best", value=min(rows[:, 3] / rows[:, 0]), floor=0.97
    )
    lead = min((rows[:, [3, 5]] - rows[:, [2, 4]]).flat)
    board.add("load, later rows: least lead over by load", value=lead, floor=-0.002, goal=0)


def misfits(board, options):
    """Needs that are not in proportion to the load: what being told the load gains, in %."""
    if not real_data.available():
        return board.skip("misfits", real_data.MISSING)
    loads, rows, gains = real_data.tweets()[3000 : 3000 + STEPS, :4], [], []
    for world, budget in list(WRAPPER)[:: 3 if options.quick else 1]:
        problem, row = al.Problem(jobs_of(world, 4), budget), []
        for fixed in (0.5, 1):
            sizes = fixed * loads.mean(axis=0) + (1 - fixed) * loads
            with warnings.catch_warnings(record=True) as warned:
                warnings.simplefilter("always")
                told, untold = (
                    served(
                        problem, loads, play(problem, loads, own, options.seed, sizes), None, sizes
                    )
                    for own in (loads, None)
                )
            gains.append((100 * (told / untold - 1), bool(warned)))
            row += [f"{untold:.3f}", f"{told:.3f}"]
        rows.append([f"{world}, {budget}", *row])
    print(
        table(
            ["jobs and budget", "half fixed, not told", "told", "all fixed, not told", "told"], rows
        )
    )
    least, has_warned = min(gains)
    print(f"the least gain is {least:.1f}%, {'with' if has_warned else 'without'} a warning")
    silent = min(gain for gain, warned in gains if not warned)
    board.add("misfits: least % gained where there is no warning", value=silent, floor=-2, goal=-2)
