"""Measures regret, and what `robust` costs. It fails if any figure is past its floor."""

import argparse
import resource
import subprocess
import tempfile
import time
import warnings
from functools import partial, update_wrapper
from pathlib import Path

import numpy as np
import real_data
import regret_cutoffs
import regret_load
import regret_targets
import regret_tokens
import regret_turns
from floors import Scoreboard
from grid_posterior import GridPosterior
from problems import BENCHMARKS
from regret_cutoffs import SEED, mean_ratio
from regret_plot import plot_worlds
from regret_trouble import trouble
from worlds import EQUAL_IS_BEST, STEPS, WORLDS, random_points, regrets, unseen_worlds

import allotment as al
from allotment._util.text import table

BOARD = Scoreboard("Floors and goals")


def hold(label, value, floor, goal=None):
    BOARD.add(label, value=value, floor=floor, goal=goal, lower_is_better=True)


def with_error(values):
    return f"{values.mean():,.0f} ± {values.std(ddof=1) / len(values) ** 0.5:,.0f}"


def worlds(options):
    """`robust` on each world, against the least regret that was known for it."""
    rows, ratios = [], []
    for name, world in WORLDS.items():
        ours = regrets(world, "robust", 12 if options.quick else 96, SEED)
        ratios.append(ours.mean() / world.reference)
        rows.append([name, with_error(ours), world.reference, f"{ratios[-1]:.2f}"])
    print(table(["jobs", "robust", "reference", "ratio"], rows))
    hold("worlds: geometric mean ratio", mean_ratio(ratios), 1.1 if options.quick else 0.96, 0.8)
    hold("worlds: worst ratio", max(ratios), 2.5 if options.quick else 1.9, 1.3)


def unseen(options):
    """Problems that were not tuned on: `robust` against a posterior over a grid of curves."""
    if not real_data.available():
        return BOARD.skip("unseen", real_data.MISSING)
    rows, ratios = [], []
    for name, problem in unseen_worlds(real_data.solvers()).items():
        runs = 8 if options.quick else 48
        ours, equal, theirs = (
            al.simulate(problem, policy, STEPS, runs=count, seed=SEED).final_regret
            for policy, count in (("robust", runs), ("equal", 1), (GridPosterior(), runs // 6))
        )
        ratios.append(ours.mean() / theirs.mean())
        rows.append([name, with_error(ours), f"{theirs.mean():,.0f}", f"{equal[0]:,.0f}"])
    print(table(["jobs", "robust", "grid", "equal"], rows))
    hold("unseen: geometric mean ratio", mean_ratio(ratios), 1, 0.8)
    hold("unseen: worst ratio", max(ratios), 1.8, 1.3)


def equal_best(options):
    """The % of the reward that exploring loses where the equal split is the best."""
    for name, (problem, floor) in EQUAL_IS_BEST.items():
        result = al.simulate(problem, "robust", STEPS, runs=6 if options.quick else 24, seed=SEED)
        hold(
            f"equal is best: {name}",
            100 * result.mean[-1] / STEPS / problem.optimal_reward,
            floor,
            1,
        )


def in_trouble(options):
    """Both policies of the planner against the equal split, where things go wrong."""
    trouble(BOARD, options.quick)


def rivals(options):
    """Every policy on every world."""
    policies = {name: name for name in ("robust", "curves", "adaptive", "anytime", "thompson")}
    policies |= {"optimistic": al.Optimistic(horizon=STEPS), "CUCB": "cucb", "equal": "equal"}
    runs = {"robust": 96, "equal": 1}
    means = {
        name: {p: regrets(world, policies[p], runs.get(p, 8), SEED).mean() for p in policies}
        for name, world in WORLDS.items()
    }
    rows = [[name, *(f"{mean:,.0f}" for mean in row.values())] for name, row in means.items()]
    print(table(["jobs", *policies], rows))
    hold("worlds: worst ratio to CUCB", max(m["robust"] / m["CUCB"] for m in means.values()), 1)
    if options.plots:
        plot_worlds(means).savefig(options.plots / "policies.png", dpi=110)


def random(options):
    """What `robust` loses against the equal split, as a share of the best reward."""
    cases = []
    for label, curves in random_points(30 if options.quick else 200, SEED):
        problem = al.Problem([al.Response(*curve) for curve in curves])
        # Where no job can be given enough, there is nothing to lose.
        best = max(problem.optimal_reward, 1e-9) * STEPS
        ours = al.simulate(problem, "robust", STEPS, runs=2, seed=SEED).mean[-1]
        equal = al.simulate(problem, "equal", STEPS, runs=1, seed=SEED).mean[-1]
        cases.append((100 * (ours - equal) / best, 100 * ours / best, label, len(problem)))
    cases.sort(reverse=True)
    rows = [[label, jobs, f"{loss:.2f}", f"{own:.2f}"] for loss, own, label, jobs in cases[:6]]
    print(table(["kind and demand", "jobs", "% behind equal", "% behind best"], rows))
    losses, own = np.array([case[:2] for case in cases]).T
    print(f"% behind the best: median {np.median(own):.2f}, mean {own.mean():.2f}", end=", ")
    print(f"worst {own.max():.1f}; the equal split's mean {(own - losses).mean():.1f}")
    hold("random: worst % of the best reward behind equal", losses.max(), 1)
    hold("random: mean % behind the best", own.mean(), 1.5)


def seven(options):
    """`robust` against `anytime`, where the cut-off model holds."""
    rows, ratios = [], []
    for name, (problem, horizon) in BENCHMARKS.items():
        runs = (2 if options.quick else 6) * (1 if len(problem) > 10 else 8)
        ours, theirs = (
            al.simulate(problem, policy, horizon, runs=count, seed=SEED).final_regret
            for policy, count in (("robust", runs), ("anytime", 16))
        )
        ratios.append(ours.mean() / theirs.mean())
        rows.append([name, with_error(ours), with_error(theirs), f"{ratios[-1]:.2f}"])
    print(table(["problem", "robust", "anytime", "ratio"], rows))
    hold("seven: geometric mean ratio to anytime", mean_ratio(ratios), 0.85, 1)


def flattening(options):
    """Regret that grows in line with the steps grows 10 times in a decade."""
    edges = np.repeat([0.1, 0.2, 0.3, 0.45, 0.6], 2) * np.tile([0.97, 1], 5)
    stairs = al.Response(edges, np.repeat([0, 0.2, 0.3, 0.6, 0.7, 0.95], 2)[1:-1])
    names = ["cut-offs", "10% fail anyway", "S-curves", "6 solvers, 100 s", "4 solvers, 1000 s"]
    problems = {name: WORLDS[name].problem for name in names}
    problems["five stairs"] = al.Problem([stairs, al.Response([0.1, 1], [0.4, 0.9]), 0.8])
    horizons, rows, growths = 10 ** np.arange(3, 7), [], []
    for name, problem in problems.items():
        runs = 4 if options.quick else 16
        result = al.simulate(problem, "robust", horizons[-1], runs=runs, seed=SEED)
        means = result.mean[np.isin(result.steps, horizons)]
        growths.append(means[-1] / means[-2])
        rows.append([name, *(f"{mean:,.0f}" for mean in means), f"{growths[-1]:.1f}"])
    print(table(["jobs", *(f"{n:,}" for n in horizons), "last growth"], rows))
    floor = 9 if options.quick else 8
    hold("flattening: worst growth from 1e5 to 1e6 steps", max(growths), floor, 4.6)


def speed(options):
    """Against scalar.c, in turns and in CPU time."""
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder) / "scalar", Path(__file__).with_name("scalar.c")
        subprocess.run(["cc", "-O3", "-march=native", "-o", program, source, "-lm"], check=True)
        for name, runs in (("two", 8), ("funded24", 1)):
            problem, ours, theirs = BENCHMARKS[name].problem, [], []
            for _ in range(3):
                began = time.process_time()
                al.simulate(problem, "robust", 10**5, runs=runs, seed=SEED, threads=1)
                ours.append(time.process_time() - began)
                began = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
                command = [program, *map(str, (10**5, 4 * runs, *problem.cutoffs))]
                subprocess.run(command, check=True, capture_output=True)
                theirs.append((resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - began) / 4)
            ratio = min(theirs) / min(ours)
            BOARD.add(f"speed on {name}, over scalar.c", value=ratio, floor=0.06, goal=0.1)


def live(options):
    """The slowest step in CPU time, and the largest saved state, through an outage of all jobs."""
    for jobs, steps, goal in ((10, 3000, 2), (1000, 30 if options.quick else 150, 200)):
        rng, slowest, largest = np.random.default_rng(SEED), 0.0, 0
        needs, allocator = rng.uniform(0.3, 3, jobs) / jobs, al.Allocator(jobs, "robust", seed=SEED)
        for step in range(steps):
            began, top = time.process_time(), 0 if 0.6 < step / steps < 0.7 else 0.95
            rates = top * np.minimum(allocator.allocate() / needs, 1)
            allocator.observe(rng.binomial(100, rates), trials=100)
            slowest = max(slowest, time.process_time() - began)
            if step % (steps // 5) == steps // 10:
                with tempfile.TemporaryDirectory() as folder:
                    allocator.save(path := Path(folder) / "state.json")
                    largest = max(largest, path.stat().st_size)
        hold(f"live: slowest step with {jobs} jobs, ms", 1000 * slowest, 3 * goal, goal)
        hold(f"live: saved kB a job with {jobs} jobs", largest / jobs / 1000, 50, 100)


def intervals(options):
    """How often the interval of `explain` holds the true rate at a job's amount."""
    rng, held = np.random.default_rng(SEED), {10: [], 100: [], 1000: []}
    for _, curves in random_points(10 if options.quick else 40, SEED):
        problem = al.Problem([al.Response(*curve) for curve in curves])
        allocator = al.Allocator(problem, "robust", seed=SEED)
        for step in range(1, max(held) + 1):
            rates = problem.rates(allocator.allocate())
            if step in held:
                rows = zip(allocator.explain(), rates, strict=True)
                held[step] += [r.lower <= rate <= r.upper for r, rate in rows if r.amount > 0]
            allocator.observe(rng.random(len(rates)) < rates)
    for step, own in held.items():
        label = f"intervals: % that hold the rate at step {step:,}"
        BOARD.add(label, value=100 * np.mean(own), floor=88)


def cutoffs(options):
    """The policies that assume the cut-off model, against each other."""
    regret_cutoffs.the_seven(hold)
    regret_cutoffs.fresh_problems(hold)
    regret_cutoffs.long_horizons(hold)
    regret_cutoffs.drift(hold)


def main():
    own = [
        worlds,
        unseen,
        random,
        seven,
        equal_best,
        flattening,
        speed,
        live,
        intervals,
        in_trouble,
    ]
    others = [regret_load.load, regret_load.misfits, regret_turns.turns, regret_turns.random_turns]
    others += [regret_turns.nightly, regret_turns.used, regret_targets.targets, regret_targets.fair]
    others += [regret_targets.targets_under_load, regret_tokens.tokens]
    quick = [*own, *(update_wrapper(partial(part, BOARD), part) for part in others)]
    parts = {part.__name__: part for part in [*quick, rivals, cutoffs]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--quick", action="store_true", help="fewer runs, and only `robust`")
    parser.add_argument("--plots", type=Path, help="the folder for the figure of `rivals`")
    options = parser.parse_args(namespace=argparse.Namespace(seed=SEED))
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    warnings.simplefilter("ignore", al.ModelWarning)  # which most of these worlds deserve
    warnings.filterwarnings("ignore", "what job .* needs hardly grows")  # as the misfits do
    for part in [parts[n] for n in options.parts] or (quick if options.quick else parts.values()):
        print(part.__doc__)
        part(options)
        print(flush=True)
    BOARD.finish()


if __name__ == "__main__":
    main()
