"""The hit ratios of `curves`. A point is a hundredth of hit ratio above the equal split's."""

import csv
import sys
from pathlib import Path

import numpy as np

import allotment as al
from benches.baselines.slopes import Slopes
from benches.quality.run import Run, show
from testbed.cache_mixes import FILES, FOLDER, MISSING, MIXES, PATHS, play, points, real, replay_mix
from testbed.response_curves import cliff, concave, score
from testbed.worlds import WORLDS, regrets

SEEDS = range(3)
HORIZONS = (200, 1000, 3000)
# The constants of `curves` are fitted to mixes of the other seven traces.
UNSEEN = ["web12", "orm-night", "P6", "sprite", "multi1"]


def require_traces() -> None:
    if not FOLDER.is_dir():
        sys.exit(MISSING)


def serve(distances, held, size):
    """The hits of an LRU partition, and what it holds afterwards. It gains one entry a miss."""
    hits = distances <= size
    if held >= size:
        return np.count_nonzero(hits), size
    # Each round settles at least one more request, and a few rounds usually settle all.
    while True:
        before = np.minimum(size, held + np.cumsum(~hits) - ~hits)
        if np.array_equal(hits, hits := distances <= before):
            return np.count_nonzero(hits), min(size, held + np.count_nonzero(~hits))


def slopes_ratios(distances, capacity, requests, seed):
    """The baseline's hit ratio up to each horizon."""
    policy, held, total = Slopes(capacity, requests, seed), [0] * len(requests), []
    for step in range(HORIZONS[-1]):
        sizes = np.diff(policy.allocate().cumsum().round().astype(int), prepend=0)
        hits = np.zeros(len(requests))
        for tenant, (own, count) in enumerate(zip(distances, requests, strict=True)):
            served = own[step * count : (step + 1) * count]
            hits[tenant], held[tenant] = serve(served, held[tenant], sizes[tenant])
        policy.observe(hits)
        total.append(hits.sum())
    return [sum(total[:steps]) / steps / sum(requests) for steps in HORIZONS]


def gains(capacity, names, requests):
    """Points over the equal split at each horizon: the best fixed split, `curves`, the baseline."""
    traces, distances = [real(name) for name in names], []
    for trace, count in zip(traces, requests, strict=True):
        first, later = np.split(trace.distances(), 2)
        distances.append(np.concatenate([first, np.resize(later, count * HORIZONS[-1])]))
    results = [[play(traces, capacity, requests, n, seed) for n in HORIZONS] for seed in SEEDS]
    ratios = [
        [result.best_fixed_hit_ratio for result in results[0]],
        np.mean([[result.hit_ratio for result in row] for row in results], axis=0),
        np.mean([slopes_ratios(distances, capacity, requests, seed) for seed in SEEDS], axis=0),
    ]
    return 100 * (np.array(ratios) - [result.equal_hit_ratio for result in results[0]])


def compare(run, mixes, floors, goals=(None,) * 6):
    """The limits are for the share of the best gain at each horizon, and then for the worst mix."""
    require_traces()
    best, curves, slopes = np.transpose([gains(*mix) for mix in mixes], (1, 2, 0))
    share, their_share = (100 * own.sum(axis=1) / best.sum(axis=1) for own in (curves, slopes))
    show(
        [
            {
                "Steps": steps,
                "Gain of the best fixed split (points)": best[at].mean(),
                "Share of it won by `curves` (%)": share[at],
                "By slopes (%)": their_share[at],
                "Worst mix for `curves` (points)": curves[at].min(),
                "For slopes (points)": slopes[at].min(),
            }
            for at, steps in enumerate(HORIZONS)
        ]
    )
    labels = [
        f"{len(mixes)} mixes: {figure}, to step {steps:,}"
        for figure in ("% of the best fixed split's gain", "points on the worst mix")
        for steps in HORIZONS
    ]
    figures = [*share, *curves.min(axis=1)]
    for label, figure, floor, goal in zip(labels, figures, floors, goals, strict=True):
        run.floors.at_least(label, round(figure, 2), floor, goal)


def mixes(run: Run) -> None:
    """32 mixes of twelve traces."""
    with Path(__file__).with_name("mixes.csv").open() as file:
        listed = [
            (int(row["entries"]), row["traces"].split(), list(map(int, row["requests"].split())))
            for row in csv.DictReader(file)
        ]
    floors, goals = (62, 73, 80, -1.2, -0.75, -0.6), (62, 73, 82, -0.75, -0.75, -0.4)
    compare(run, listed, floors, goals)


def unseen_mixes(run: Run) -> None:
    """64 mixes of the five traces that were kept out of the tuning."""
    rng, drawn = np.random.default_rng(0), []
    for tenants in rng.integers(2, 6, 64):
        capacity = int(tenants * 200 * 30 ** rng.random())
        requests = (100 * 20 ** rng.random(tenants)).astype(int).tolist()
        drawn.append((capacity, rng.choice(UNSEEN, tenants, replace=False), requests))
    compare(run, drawn, (60, 70, 77, -3, -3, -2.5))


def long_mixes(run: Run) -> None:
    """Four mixes over 5,000 steps, with 10 seeds."""
    require_traces()
    rows = []
    for name, (*_, least) in MIXES.items():
        results = [replay_mix(name, seed) for seed in range(10)]
        ratios = [result.hit_ratio for result in results]
        rows.append(
            {
                "Mix": name,
                "Hit ratio of `curves` (%)": 100 * np.mean(ratios),
                "Its worst seed": 100 * min(ratios),
                "Equal split": 100 * results[0].equal_hit_ratio,
                "Best fixed split": 100 * results[0].best_fixed_hit_ratio,
            }
        )
        run.floors.at_least(f"hit ratio of the {name} mix", np.mean(ratios), least, least)
    show(rows)


def hard_mixes(run: Run) -> None:
    """The hardest mixes, with 6 seeds."""
    require_traces()
    rows = []

    def add(label, results, floor):
        best = 100 * (results[0].best_fixed_hit_ratio - results[0].equal_hit_ratio)
        found = [points(result) for result in results]
        rows.append(
            {
                "Mix": label,
                "Gain of `curves` (points)": np.mean(found),
                "Its worst seed": min(found),
                "Best fixed split": best,
            }
        )
        run.floors.at_least(f"points, {label}", round(np.mean(found), 2), floor, max(floor, 0))

    for name, capacity, floor in [("sprite", 2000, -1), ("web07", 16_000, -1), ("web12", 4000, 0)]:
        files = [FILES["cloudPhysicsIO"], FILES[name]]
        results = [al.replay(files, capacity=capacity, seed=seed) for seed in range(6)]
        add(f"one pass of cloudPhysicsIO and {name}, {capacity:,} entries", results, floor)
    traces = [real(name, None) for name in PATHS]
    swap = np.repeat([[100, 4000, 100, 100], [4000, 100, 100, 100]], 2500, axis=0)
    add("web07 and web12 swap loads", [play(traces, 4096, swap, 5000, s) for s in range(6)], 9)
    show(rows)


def known_curves(run: Run) -> None:
    """Success rates on 20 random problems of 2 to 5 jobs with known curves."""
    rng, rows = np.random.default_rng(0), []
    for kind, cliff_chance, trials, steps, floor in [
        ("concave", 0, 200, 3000, 0.498),
        ("concave", 0, 1, 10_000, 0.54),
        ("half cliffs", 0.5, 200, 3000, 0.57),
        ("half cliffs", 0.5, 1, 10_000, 0.57),
    ]:
        scores = []
        for seed in range(20):
            jobs = rng.integers(2, 6)
            curves = [
                cliff(rng.uniform(0.5, 1.8) / jobs, 0.1, top)
                if rng.random() < cliff_chance
                else concave(top, 10 ** rng.uniform(-1.3, 0.5) / jobs)
                for top in rng.uniform(0.5, 1, jobs)
            ]
            loads = np.ceil(trials ** rng.uniform(0.7, 1.3, jobs)).astype(int)
            scores.append(score(curves, loads, steps, seed))
        equal, found, best = np.mean(scores, axis=0)
        label = f"{kind}, {steps:,} steps of about {trials}"
        rates = {"`curves` (%)": 100 * found, "Equal split": 100 * equal, "Best split": 100 * best}
        rows.append({"Jobs and trials": label} | rates)
        run.floors.at_least(f"success rate, {label}", found, floor)
    show(rows)


def not_caches(run: Run) -> None:
    """The regret of `curves` over 20,000 single outcomes, on jobs that are not caches."""
    before = (1441, 1344, 5671, 1978, 2296, 1425, 318, 769, 1049, 625, 1021, 544, 241, 453, 562)
    rows, ratios = [], []
    for (name, world), old in zip(WORLDS.items(), before, strict=True):
        regret = regrets(world, "curves", 8, 0).mean()
        ratios.append(regret / old)
        rows.append({"Jobs": name, "Regret of `curves`": regret, "Of its first version": old})
        run.floors.at_most(f"regret over the first version's, {name}", ratios[-1], 4)
    show(rows)
    run.floors.at_most("the same, geometric mean", np.exp(np.log(ratios).mean()), 1, 1)


PARTS = [mixes, unseen_mixes, long_mixes, hard_mixes, known_curves, not_caches]
