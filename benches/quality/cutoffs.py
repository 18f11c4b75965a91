"""The policies that assume the cut-off model, against each other."""

import numpy as np

import allotment as al
from benches.quality.run import SEED, Run, mean_ratio, show
from benches.report import Cell, Estimate, estimate
from testbed.cutoff_problems import BENCHMARKS

# The regret of `anytime` in Dagan and Crammer (2018).
PUBLISHED = {"two": 43, "funded24": 721, "funded99": 1167, "funded9": 1544}
POLICIES = ["adaptive", "thompson", "anytime", "optimistic"]


def cutoff_policies(run: Run) -> None:
    """The regret of each on seven problems: its mean, and then its 99th percentile."""
    means, tails, ratios, tail_ratios = [], [], [], []
    for name, (problem, horizon, title) in BENCHMARKS.items():
        runs = 1000 if len(problem) < 10 else 128
        slow_runs = min(runs, max(4, 10**7 // (len(problem) * horizon)))
        played = {
            p: al.simulate(
                problem, p, horizon, runs=slow_runs if p == "thompson" else runs, seed=SEED
            )
            for p in POLICIES
        }
        cells = {f"`{p}`": Estimate(r.mean[-1], r.standard_error[-1]) for p, r in played.items()}
        means.append({"Mean regret on": title, "Steps": horizon} | cells)
        adaptive, anytime = played["adaptive"], played["anytime"]
        ours, theirs = (np.percentile(own.final_regret, 99) for own in (adaptive, anytime))
        tails.append(
            {"99th percentile of regret on": title, "`adaptive`": ours, "`anytime`": theirs}
        )
        ratios.append(adaptive.mean[-1] / anytime.mean[-1])
        tail_ratios.append(ours / theirs)
        if name in PUBLISHED:
            # The published mean has sampling error too, taken here as that of 100 runs.
            error = anytime.final_regret.std() * np.sqrt(1 / anytime.runs + 1 / 100)
            off = abs(anytime.mean[-1] - PUBLISHED[name]) / error
            run.floors.at_most(f"anytime on {name}, standard errors from the published", off, 3)
    show(means)
    show(tails)
    run.floors.at_most("adaptive over anytime on the seven, worst", max(ratios), 1)
    run.floors.at_most("the same, geometric mean", mean_ratio(ratios), 0.32, 0.3)
    run.floors.at_most("the same, worst 99th percentile", max(tail_ratios), 1)


def random_problems(count: int, seed: int) -> list[al.Problem]:
    """Problems of 2 to 200 jobs, with cut-offs from 1e-4 to infinity."""
    rng = np.random.default_rng(seed)
    shapes = {
        "even": lambda jobs: rng.uniform(0.05, 1, jobs),
        "wide": lambda jobs: 10 ** rng.uniform(-rng.uniform(1, 4), 0, jobs),
        "tied": lambda jobs: 1 + 10 ** rng.uniform(-3, -0.7) * rng.random(jobs),
        "groups": lambda jobs: rng.choice([1, 3, 10], jobs) * (1 + 0.02 * rng.random(jobs)),
    }
    # The sum of the finite cut-offs, given a budget of 1.
    demands = {
        "slack": lambda jobs: rng.uniform(0.2, 0.95),
        "tight": lambda jobs: rng.uniform(0.97, 1.15),
        "short": lambda jobs: rng.uniform(1.2, 5),
        "scarce": lambda jobs: jobs * 10 ** rng.uniform(-0.3, 0.8),
    }
    problems = []
    for _ in range(count):
        jobs = round(2 * 100 ** rng.random())
        shape, demand = rng.choice(list(shapes)), rng.choice(list(demands))
        cutoffs = shapes[shape](jobs)
        hopeless = rng.random(jobs) < rng.choice([0, 0, 0, 0.3])
        hopeless[rng.integers(jobs)] = False
        cutoffs *= demands[demand](jobs) / cutoffs[~hopeless].sum()
        cutoffs = np.where(hopeless, np.inf, np.maximum(cutoffs, 1e-4))
        problems.append(al.Problem(cutoffs))
    return problems


def compare(problem: al.Problem, horizon: int, runs: int) -> list[float]:
    return [
        al.simulate(problem, p, horizon, runs=runs, seed=SEED).mean[-1]
        for p in ("anytime", "adaptive")
    ]


def fresh_problems(run: Run) -> None:
    """The regret of `adaptive` over that of `anytime`, on 150 random problems."""
    rng, cases = np.random.default_rng(SEED), []
    for problem in random_problems(150, SEED):
        horizon = int(rng.choice([1000, 10_000, 100_000]))
        runs = int(np.clip(3 * 10**7 // (horizon * len(problem)) // 16 * 16, 16, 1024))
        theirs, ours = compare(problem, horizon, runs)
        cases.append(((ours + 1e-9) / (theirs + 1e-9), problem, horizon, runs))
    cases.sort(key=lambda case: -case[0])
    ratios = [case[0] for case in cases]

    # Among hard jobs anytime long keeps to the first, so its regret there is the luck of the
    # job order. The worst cases are played again in many orders.
    shuffled = []
    for _, problem, horizon, runs in cases[: 3 + sum(ratio > 1.25 for ratio in ratios)]:
        orders = [al.Problem(rng.permutation(problem.cutoffs)) for _ in range(24)]
        theirs, ours = np.mean([compare(order, horizon, min(runs, 64)) for order in orders], axis=0)
        shuffled.append(ours / theirs)
    mean, worst = mean_ratio(ratios), max(shuffled)
    figures = {
        "Geometric mean of all 150": mean,
        "The worst": ratios[0],
        f"The worst of the worst {len(shuffled)}, with their jobs shuffled": worst,
    }
    heading = "Regret of `adaptive` over that of `anytime`"
    show([{"Problems": which, heading: ratio} for which, ratio in figures.items()])
    run.floors.at_most("adaptive over anytime on 150, geometric mean", mean, 0.5)
    run.floors.at_most("the same, worst", ratios[0], 3, 1.25)
    run.floors.at_most("the same, worst over shuffled jobs", worst, 1.25)


def long_horizons(run: Run) -> None:
    """The regret of `adaptive` over n steps, divided by ln n."""
    horizons, rows, slopes = 10 ** np.arange(3, 8), [], []
    for name in ("two", "scarce", "slack", "over"):
        problem, _, title = BENCHMARKS[name]
        result = al.simulate(problem, "adaptive", horizons[-1], runs=256, seed=SEED)
        scaled = result.mean[np.isin(result.steps, horizons)] / np.log(horizons)
        cells = {f"n = {n:,}": own for n, own in zip(horizons, scaled, strict=True)}
        worst = {"Regret of the worst run": result.final_regret.max()}
        rows.append({"Mean regret / ln n on": title} | cells | worst)
        slopes.append((scaled[-1] + 1e-3) / (scaled[-2] + 1e-3))
    show(rows)
    run.floors.at_most("adaptive, growth of regret / ln n in the last decade", max(slopes), 1.15)


# The most that `adaptive` may add for each unit of ln n. For the third and fourth, on which its
# promotions were tuned, that is half of what release c5b59b1 added. The others have a margin of a
# quarter over what was measured.
SLOPES = {
    (2, 3): 4.6,
    (0.3, 1.5, 3): 5,
    (0.3, 0.9, 1.5): 1.95,
    (0.2, 0.4, 0.8, 0.9): 4,
    (0.25, 0.85, 1.2, 3): 1.4,
    (0.15, 0.35, 0.7, 0.95): 2.55,
}


def slopes(run: Run) -> None:
    """What regret adds for each unit of ln n from 10⁴ to 10⁶ steps, beside the least possible."""
    rows, steps = [], [10**4, 10**6]
    for cutoffs, floor in SLOPES.items():
        problem, name = al.Problem(cutoffs), ", ".join(map(str, cutoffs))
        row: dict[str, Cell] = {"Regret added for each unit of ln n, on the cut-offs": name}
        for policy in ("adaptive", "anytime"):
            regret = al.simulate(problem, policy, runs=512, seed=SEED, checkpoints=steps).regret
            row[f"`{policy}`"] = own = estimate(np.diff(regret).ravel() / np.log(100))
            if policy == "adaptive":
                run.floors.at_most(f"adaptive, slope on {name}", own.mean, floor)
        try:
            row["Lower bound"] = al.theory.asymptotic_lower_bound(problem)
        except al.InputError:
            row["Lower bound"] = "none known"
        rows.append(row)
    show(rows)


def drift(run: Run) -> None:
    """The regret of `adaptive` as a cut-off doubles and halves."""
    cutoffs, rows = np.repeat([0.3, 0.6, 0.3], 5000), []
    for memory in (None, 500):
        batch = al.BatchAllocator(2, al.Adaptive(memory), runs=200)
        rng, regret = np.random.default_rng(SEED), 0.0
        for cutoff in cutoffs:
            amounts = batch.allocate()
            chances = np.minimum(1, amounts / [cutoff, 0.9])
            batch.observe(rng.random(chances.shape) < chances)
            regret += 1 + (1 - cutoff) / 0.9 - chances.sum(axis=1).mean()
        rows.append({"Policy": f"`Adaptive(memory={memory})`", "Regret in 15,000 steps": regret})
    show(rows)
    run.floors.at_most("adaptive with a memory, regret under drift", regret, 300)


PARTS = [cutoff_policies, fresh_problems, long_horizons, slopes, drift]
