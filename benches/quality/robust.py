"""The regret of `robust` with a fixed split, and one trial a job and step."""

import numpy as np

import allotment as al
from benches.baselines.grid_posterior import GridPosterior
from benches.quality import real_data
from benches.quality.plot import plot_worlds
from benches.quality.run import SEED, Run, mean_ratio, show
from benches.report import estimate
from testbed import trouble
from testbed.cutoff_problems import BENCHMARKS
from testbed.worlds import EQUAL_IS_BEST, STEPS, WORLDS, random_points, regrets, unseen_worlds


def worlds(run: Run) -> None:
    """Regret on the problems that `robust` was tuned on, against the least that was known."""
    rows, ratios = [], []
    for name, world in WORLDS.items():
        ours = regrets(world, "robust", 12 if run.quick else 96, SEED)
        ratios.append(ours.mean() / world.reference)
        rows.append(
            {
                "Jobs": name,
                "Regret of `robust`": estimate(ours),
                "Best other policy": world.reference,
                "Equal split": regrets(world, "equal", 1, SEED)[0],
            }
        )
    show(rows)
    mean = mean_ratio(ratios)
    run.floors.at_most("worlds: geometric mean ratio", mean, 1.1 if run.quick else 0.96, 0.8)
    run.floors.at_most("worlds: worst ratio", max(ratios), 2.5 if run.quick else 1.9, 1.3)


def unseen(run: Run) -> None:
    """Regret on problems that were not tuned on, against a posterior over a grid of curves."""
    if not real_data.available():
        return run.floors.skip("unseen", real_data.MISSING)
    rows, ratios = [], []
    for name, problem in unseen_worlds(real_data.solvers()).items():
        runs = 8 if run.quick else 48
        ours, equal, theirs = (
            al.simulate(problem, policy, STEPS, runs=count, seed=SEED).final_regret
            for policy, count in (("robust", runs), ("equal", 1), (GridPosterior(), runs // 6))
        )
        ratios.append(ours.mean() / theirs.mean())
        rows.append(
            {
                "Jobs": name,
                "Regret of `robust`": estimate(ours),
                "Grid of curves": theirs.mean(),
                "Equal split": equal[0],
            }
        )
    show(rows)
    run.floors.at_most("unseen: geometric mean ratio", mean_ratio(ratios), 1, 0.8)
    run.floors.at_most("unseen: worst ratio", max(ratios), 1.8, 1.3)


def random(run: Run) -> None:
    """The share of the best reward that is lost on random problems."""
    losses = []
    for curves in random_points(30 if run.quick else 200, SEED):
        problem = al.Problem([al.Response(*curve) for curve in curves])
        # Where no job can be given enough, there is nothing to lose.
        best = max(problem.optimal_reward, 1e-9) * STEPS
        ours = al.simulate(problem, "robust", STEPS, runs=2, seed=SEED).mean[-1]
        equal = al.simulate(problem, "equal", STEPS, runs=1, seed=SEED).mean[-1]
        losses.append((100 * ours / best, 100 * equal / best))
    ours, equal = np.transpose(losses)
    show(
        [
            {
                "Policy": name,
                "Median loss (%)": np.median(own),
                "Mean loss (%)": own.mean(),
                "Worst loss (%)": own.max(),
                "Furthest behind the other (points)": max(own - other),
            }
            for name, own, other in (("`robust`", ours, equal), ("Equal split", equal, ours))
        ]
    )
    run.floors.at_most("random: worst % of the best reward behind equal", max(ours - equal), 1)
    run.floors.at_most("random: mean % behind the best", ours.mean(), 1.5)


def seven(run: Run) -> None:
    """Regret against that of `anytime`, where the cut-off model holds."""
    rows, ratios = [], []
    for problem, horizon, title in BENCHMARKS.values():
        runs = (2 if run.quick else 6) * (1 if len(problem) > 10 else 8)
        ours, theirs = (
            al.simulate(problem, policy, horizon, runs=count, seed=SEED).final_regret
            for policy, count in (("robust", runs), ("anytime", 16))
        )
        ratios.append(ours.mean() / theirs.mean())
        rows.append({"Problem": title, "`robust`": estimate(ours), "`anytime`": estimate(theirs)})
    show(rows)
    run.floors.at_most("seven: geometric mean ratio to anytime", mean_ratio(ratios), 0.85, 1)


def equal_best(run: Run) -> None:
    """What exploring loses where the equal split is the best."""
    rows = []
    for name, (problem, floor) in EQUAL_IS_BEST.items():
        result = al.simulate(problem, "robust", STEPS, runs=6 if run.quick else 24, seed=SEED)
        loss = 100 * result.mean[-1] / STEPS / problem.optimal_reward
        rows.append({"Jobs": name, "Successes lost (%)": loss})
        run.floors.at_most(f"equal is best: {name}", loss, floor, 1)
    show(rows)


def flattening(run: Run) -> None:
    """Regret over long runs. If it grows in line with the steps, it grows 10 times a column."""
    edges = np.repeat([0.1, 0.2, 0.3, 0.45, 0.6], 2) * np.tile([0.97, 1], 5)
    stairs = al.Response(edges, np.repeat([0, 0.2, 0.3, 0.6, 0.7, 0.95], 2)[1:-1])
    names = ["cut-offs", "10% fail anyway", "S-curves", "6 solvers, 100 s", "4 solvers, 1000 s"]
    problems = {name: WORLDS[name].problem for name in names}
    problems["five stairs"] = al.Problem([stairs, al.Response([0.1, 1], [0.4, 0.9]), 0.8])
    horizons, rows, growths = 10 ** np.arange(3, 7), [], []
    headings = [f"Regret in {n:,} steps" for n in horizons]
    for name, problem in problems.items():
        runs = 4 if run.quick else 16
        result = al.simulate(problem, "robust", horizons[-1], runs=runs, seed=SEED)
        means = result.mean[np.isin(result.steps, horizons)]
        growths.append(means[-1] / means[-2])
        rows.append({"Jobs": name} | dict(zip(headings, means, strict=True)))
    show(rows)
    floor = 7.5 if run.quick else 6.5
    run.floors.at_most("flattening: worst growth in the last decade", max(growths), floor, 4.6)


def intervals(run: Run) -> None:
    """How often the interval of `explain` holds the true rate at a job's amount."""
    rng, held = np.random.default_rng(SEED), {10: [], 100: [], 1000: []}
    for curves in random_points(10 if run.quick else 40, SEED):
        problem = al.Problem([al.Response(*curve) for curve in curves])
        allocator = al.Allocator(problem, "robust", seed=SEED)
        for step in range(1, max(held) + 1):
            rates = problem.rates(allocator.allocate())
            if step in held:
                rows = zip(allocator.explain(), rates, strict=True)
                held[step] += [r.lower <= rate <= r.upper for r, rate in rows if r.amount > 0]
            allocator.observe(rng.random(len(rates)) < rates)
    shares = {step: 100 * np.mean(own) for step, own in held.items()}
    show([{"Step": n, "Intervals that hold the true rate (%)": own} for n, own in shares.items()])
    for step, share in shares.items():
        run.floors.at_least(f"intervals: % that hold the rate at step {step:,}", share, 88)


def in_trouble(run: Run) -> None:
    """Both policies of the planner against the equal split, where things go wrong."""
    (steps, seeds), rows = (1500, 2) if run.quick else (3000, 8), []
    for name, situation in trouble.TROUBLES.items():
        equal = trouble.play(situation, "equal", steps).sum()
        row = {"Situation": name, "Equal split's successes a step": equal / steps}
        for policy in ("robust", "curves"):
            ratios = [trouble.play(situation, policy, steps, s).sum() / equal for s in range(seeds)]
            row[f"Gain of `{policy}` (%)"] = estimate(100 * (np.array(ratios) - 1))
            run.floors.at_least(f"{policy} / equal: {name}", np.mean(ratios), situation.floor, 1)
        rows.append(row)
    show(rows)


def rivals(run: Run) -> None:
    """The regret of every policy on every kind of job."""
    policies = {name: name for name in ("robust", "curves", "adaptive", "anytime", "thompson")}
    policies |= {"optimistic": al.Optimistic(horizon=STEPS), "CUCB": "cucb", "equal": "equal"}
    runs = {"robust": 96, "equal": 1}
    means = {
        name: {p: regrets(world, policies[p], runs.get(p, 8), SEED).mean() for p in policies}
        for name, world in WORLDS.items()
    }
    show([{"Jobs": name} | row for name, row in means.items()])
    worst = max(row["robust"] / row["CUCB"] for row in means.values())
    run.floors.at_most("worlds: worst ratio to CUCB", worst, 1)
    if run.plots:
        plot_worlds(means).savefig(run.plots / "policies.png", dpi=110)


PARTS = [worlds, unseen, random, seven, equal_best, flattening, intervals, in_trouble]
