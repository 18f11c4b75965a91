"""`robust` when it is told what jobs used: in turns, and with a fixed split."""

import numpy as np

import allotment as al
from benches.quality import real_data
from benches.quality.run import SEED, Run, mean_ratio, show
from testbed.batches import Night
from testbed.worlds import STEPS, WORLDS, random_points, regrets

# By seconds: what Kaplan and Meier's estimate with a plan in 400 parts solves a step beyond an
# equal share of what is left, over 1,000 steps and the first 100. It was measured separately.
SIMPLE_LEARNER = {10: (0.095, 0.049), 100: (0.132, 0.006), 1000: (0.052, 0.048)}


def solved(problem, policy, runs, seed, steps=(100, 1000)):
    """The jobs solved a step, up to each of `steps`."""
    result = al.simulate(problem, policy, steps[-1], runs=runs, seed=seed, checkpoints=steps)
    return problem.optimal_reward - result.mean / steps


def turns(run: Run) -> None:
    """Six real solvers in turns: the instances solved a step."""
    if not real_data.available():
        return run.floors.skip("turns", real_data.MISSING)
    jobs, rows, leads, closed = real_data.solvers(), [], [], []
    for seconds, theirs in SIMPLE_LEARNER.items():
        problem, runs = al.Problem(jobs, seconds, turns=True), 8 if run.quick else 48
        share, ours = (solved(problem, p, runs, SEED) for p in ("equal", "robust"))
        leads.append((ours - share)[::-1] - theirs)
        closed.append((ours[1] - share[1]) / (problem.optimal_reward - share[1]))
        rows.append(
            {
                "Time limit (s)": seconds,
                "Solved a step by `robust`": ours[1],
                "In its first 100 steps": ours[0],
                "Share of what is left": share[1],
                "Best possible": problem.optimal_reward,
            }
        )
    show(rows)
    whole, early = np.min(leads, axis=0)
    run.floors.at_least("turns: least lead over the simple learner", whole, -0.01, 0)
    run.floors.at_least("turns: the same in the first 100 steps", early, -0.02, 0)
    run.floors.at_least("turns: % of the gap to the best closed", 100 * np.mean(closed), 65, 65)


def random_turns(run: Run) -> None:
    """Random problems in turns, over 1,000 steps, as % of the best."""
    losses = []
    for curves in random_points(20 if run.quick else 100, SEED + 1):
        problem = al.Problem([al.Response(*curve) for curve in curves[:12]], turns=True)
        share, ours = (solved(problem, p, 2, SEED)[1] for p in ("equal", "robust"))
        losses.append(
            100
            * (problem.optimal_reward - np.array([share, ours]))
            / max(problem.optimal_reward, 0.01)
        )
    share, ours = np.transpose(losses)
    means = {"`robust`": ours.mean(), "Share of what is left": share.mean()}
    show([{"Rule": rule, "Mean loss (% of the best)": mean} for rule, mean in means.items()])
    run.floors.at_most("turns, random: worst % behind share", max(ours - share), 1, 1)


def nights(allocator, times, count, rng):
    """The commands that finish in each night."""
    finished = np.zeros(count)
    for index in range(count):
        night = Night(times * rng.uniform(0.8, 1.2, len(times)), allocator.budget)
        night.take_turns(allocator)
        finished[index] = night.finished.sum()
    return finished


def nightly(run: Run) -> None:
    """Five commands whose times vary by 20%. The longest is first, and only the others fit."""
    rng, start, doubled, shares = np.random.default_rng(SEED), [], [], []
    for seed in range(20 if run.quick else 100):
        short = rng.uniform(1, 4, 4)
        limit = short.sum() * rng.uniform(1.2, 1.3)
        times = np.r_[max(1.2 * short.max(), limit * rng.uniform(0.55, 1.3)), short]
        shares.append(nights(al.Allocator(5, "equal", budget=limit), times, 10, rng).mean() / 4)
        start.append(nights(al.Allocator(5, "robust", budget=limit, seed=seed), times, 25, rng) / 4)
        # With this limit the four still fit when the shortest of them takes twice as long.
        allocator = al.Allocator(5, "robust", budget=limit + 1.2 * short.min(), seed=seed)
        times[0] += 1.2 * short.min()
        nights(allocator, times, 60, rng)
        times[1 + short.argmin()] *= 2
        doubled.append(nights(allocator, times, 25, rng) / 4)
    finished = {"Share of what is left": 100 * np.mean(shares)}
    for when, own in (("from the start", start), ("after a time doubles", doubled)):
        reached = 100 * np.mean(own, axis=0)[14:].mean()
        finished[f"`robust`, nights 15 to 25 {when}"] = reached
        run.floors.at_least(f"nightly: % finished in nights 15 to 25 {when}", reached, 96, 97)
    heading = "Commands finished (% of the four that fit)"
    show([{"Rule": rule, heading: share} for rule, share in finished.items()])


def used(run: Run) -> None:
    """Regret over 1,000 steps of a fixed split, without `used` and with it."""
    rows, ratios, runs = [], [], 12 if run.quick else 48
    for name, world in WORLDS.items():
        without, told = (
            regrets(world, "robust", runs, SEED, STEPS // 20, own).mean() for own in (False, True)
        )
        ratios.append(told / without)
        rows.append({"Jobs": name, "Regret without `used`": without, "With it": told})
    show(rows)
    run.floors.at_most("used: geometric mean ratio", mean_ratio(ratios), 0.6, 0.6)
    run.floors.at_most("used: worst ratio", max(ratios), 1.1, 1)


PARTS = [turns, random_turns, nightly, used]
