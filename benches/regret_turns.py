"""`robust` when it is told what jobs used: in turns, and with a fixed split."""

import numpy as np
import real_data
from regret_cutoffs import mean_ratio
from worlds import STEPS, WORLDS, random_points, regrets

import allotment as al
from allotment._util.text import table

# By seconds: what Kaplan and Meier's estimate with a plan in 400 parts solves a step beyond an
# equal share of what is left, over 1,000 steps and the first 100. It was measured separately.
SIMPLE_LEARNER = {10: (0.095, 0.049), 100: (0.132, 0.006), 1000: (0.052, 0.048)}


def solved(problem, policy, runs, seed, steps=(100, 1000)):
    """The jobs solved a step, up to each of `steps`."""
    result = al.simulate(problem, policy, steps[-1], runs=runs, seed=seed, checkpoints=steps)
    return problem.optimal_reward - result.mean / steps


def turns(board, options):
    """Six real solvers in turns: jobs solved a step. "Share" is an equal share of what is left."""
    if not real_data.available():
        return board.skip("turns", real_data.MISSING)
    jobs, rows, leads, closed = real_data.solvers(), [], [], []
    for seconds, theirs in SIMPLE_LEARNER.items():
        problem, runs = al.Problem(jobs, seconds, turns=True), 8 if options.quick else 48
        share, ours = (solved(problem, p, runs, options.seed) for p in ("equal", "robust"))
        leads.append((ours - share)[::-1] - theirs)
        closed.append((ours[1] - share[1]) / (problem.optimal_reward - share[1]))
        rows.append(
            [seconds, *(f"{x:.3f}" for x in (problem.optimal_reward, share[1], ours[1], ours[0]))]
        )
    print(table(["seconds", "best", "share", "robust", "robust, first 100"], rows))
    whole, early = np.min(leads, axis=0)
    board.add("turns: least lead over the simple learner", value=whole, floor=-0.01, goal=0)
    board.add("turns: the same in the first 100 steps", value=early, floor=-0.02, goal=0)
    board.add(
        "turns: % of the gap to the best closed", value=100 * np.mean(closed), floor=65, goal=65
    )


def random_turns(board, options):
    """Random problems in turns, over 1,000 steps, as % of the best."""
    losses = []
    for _, curves in random_points(20 if options.quick else 100, options.seed + 1):
        problem = al.Problem([al.Response(*curve) for curve in curves[:12]], turns=True)
        share, ours = (solved(problem, p, 2, options.seed)[1] for p in ("equal", "robust"))
        losses.append(
            100
            * (problem.optimal_reward - np.array([share, ours]))
            / max(problem.optimal_reward, 0.01)
        )
    share, ours = np.transpose(losses)
    print(f"behind the best on average: share {share.mean():.1f}, robust {ours.mean():.2f}")
    board.add(
        "turns, random: worst % behind share",
        value=max(ours - share),
        floor=1,
        goal=1,
        lower_is_better=True,
    )


def nights(allocator, times, count, rng):
    """The commands that finish in each night."""
    finished = np.zeros(count)
    for night in range(count):
        for turn, need in zip(
            allocator.turns(), times * rng.uniform(0.8, 1.2, len(times)), strict=True
        ):
            turn.report(need <= turn.amount, used=min(need, turn.amount))
            finished[night] += need <= turn.amount
    return finished


def nightly(board, options):
    """Five commands whose times vary by 20%. The longest is first, and only the others fit."""
    rng, start, doubled, shares = np.random.default_rng(options.seed), [], [], []
    for seed in range(20 if options.quick else 100):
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
    print(f"an equal share of what is left finishes {100 * np.mean(shares):.1f}% of the four")
    for label, own in (("", start), (" after a time doubles", doubled)):
        reached = 100 * np.mean(own, axis=0)[14:].mean()
        board.add(
            f"nightly: % finished in nights 15 to 25{label}", value=reached, floor=96, goal=97
        )


def used(board, options):
    """Regret over 1,000 steps of a fixed split, without `used` and with it."""
    rows, ratios, runs = [], [], 12 if options.quick else 48
    for name, world in WORLDS.items():
        without, told = (
            regrets(world, "robust", runs, options.seed, STEPS // 20, own).mean()
            for own in (False, True)
        )
        ratios.append(told / without)
        rows.append([name, f"{without:.1f}", f"{told:.1f}", f"{ratios[-1]:.2f}"])
    print(table(["jobs", "without", "with", "ratio"], rows))
    board.add(
        "used: geometric mean ratio",
        value=mean_ratio(ratios),
        floor=0.6,
        goal=0.6,
        lower_is_better=True,
    )
    board.add("used: worst ratio", value=max(ratios), floor=1.1, goal=1, lower_is_better=True)
