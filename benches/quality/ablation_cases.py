"""The problems of ablation.py. It prints each policy's loss by kind and seed, as JSON."""

import json
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import allotment as al
from benches.quality.targets import random_jobs
from benches.quality.turns import nights
from testbed import batches, plenty, trouble
from testbed.worlds import EQUAL_IS_BEST, NEEDS, WORLDS, random_points

SEEDS = 8
TRACES = sorted((Path(__file__).parents[2] / "examples" / "traces").iterdir())


def ramps(needs, top=0.95):
    return [al.Response([need], [top]) for need in needs]


def lost(problems, policy, steps, **options):
    """The geometric mean over the problems of the share of the best reward that is lost."""
    shares = [
        al.simulate(own, policy, steps, runs=SEEDS, seed=1, threads=1, **options).final_regret
        / (steps * max(own.optimal_reward, 0.01))
        for own in problems
    ]
    return np.exp(np.log(np.maximum(shares, 0) + 0.001).mean(axis=0))


def played(policy, phases, trials=1, correlation=0.0, loads=None):
    """The successes lost over phases: each a problem, its steps and the jobs that are down."""
    batch = al.BatchAllocator(phases[0][0], policy, runs=SEEDS, seed=1)
    rng, total = np.random.default_rng(1), np.zeros(SEEDS)
    for problem, steps, down in phases:
        for _ in range(steps):
            rates = problem.rates(batch.allocate(load=loads(rng) if loads else None))
            total += 0 if down else problem.optimal_reward - rates.sum(axis=1)
            rates[:, down] = 0
            if correlation:
                rates = rng.beta(rates / correlation + 1e-9, (1 - rates) / correlation + 1e-9)
            batch.observe(rng.binomial(trials, rates), trials=trials)
    return total


def outages(policy, trials):
    steady = al.Problem(ramps(NEEDS, 1))
    start = [(steady, 30, [0, 1]), (steady, 300, [])]
    return played(
        policy,
        [*start, (steady, 10, [1]), (steady, 200, []), (steady, 150, [0]), (steady, 400, [])],
        trials,
    )


def early_outages(policy, trials):
    steady = al.Problem(ramps(NEEDS, 1))
    return sum(
        played(policy, [(steady, 5, []), (steady, 20, down), (steady, 250, [])], trials)
        for down in ([0], [1], [0, 1, 2, 3])
    )


def troubles(policy):
    """The loss under a budget that alternates, and beside a job with nearly all the trials."""
    losses = []
    for name in ("budget alternates between 0.3 and 2", "1,000 trials beside a million"):
        case = trouble.TROUBLES[name]
        trials = np.broadcast_to(case.trials(0, None), case.jobs)
        problems = [al.Problem(ramps(NEEDS), budget, values=trials) for budget in case.budgets]
        best = np.mean([problem.optimal_reward for problem in problems])
        losses.append([best - trouble.play(case, policy, 600, s).sum() / 600 for s in range(SEEDS)])
    return np.exp(np.log(losses).mean(axis=0))


def changes(policy, trials):
    cliffs = [al.Response([0.99 * need, need], [0, 0.95]) for need in (5, 0.6, 0.3)]
    firsts = [[cliffs[0], 0.9, 0.8], [cliffs[1], 0.9, 0.8], [0.3, 0.9, 0.8], [0.6, 0.9, 0.8]]
    return sum(
        played(policy, [(al.Problem(a), 400, []), (al.Problem(b), 1200, [])], trials)
        for a, b in [firsts[:2], firsts[2:], [firsts[1], [cliffs[2], 0.9, 0.8]]]
    )


def aims(policy, trials):
    """The share of targets that the last amounts miss, and the share spent beyond the least."""
    total = np.zeros(SEEDS)
    cliff = al.Response([0.9999, 1], [0, 1])
    cases = [(jobs, targets, sum(needs)) for jobs, targets, needs, _ in random_jobs(3, 1)]
    for jobs, targets, least in [*cases, ([cliff, 2, al.Response([1], [0.5])], [0.9] * 3, 3.8)]:
        problem = al.Problem(jobs, 4 * least, targets=targets)
        result = al.simulate(problem, policy, 1000, runs=SEEDS, seed=1, trials=trials, threads=1)
        total += (problem.rates(result.amounts) < targets).mean(axis=1)
        total += np.abs(result.amounts.sum(axis=1) / least - 1)
    return total


def fairness(policy, trials):
    cliff, low = al.Response([0.7999, 0.8], [0, 1]), al.Response([0.04], [0.2])
    problems = [al.Problem(jobs, objective="fair") for jobs in ([0.5, 0.5, cliff], [0.6, 1.2, low])]
    return lost(problems, policy, 1500, trials=trials)


def with_plenty(policy):
    """The geometric mean, over the cases where everything fits, of failures or steps of waiting."""
    ways = plenty.WAYS[policy]
    cases = [
        (partial(plenty.failures_after_a_clean_step, steps=300), ways),
        (plenty.failures_after_a_need_grows, ways),
        (lambda setting, seed: plenty.beside_a_hopeless_job(setting, seed, 100)[0], ways),
        (partial(plenty.steps_to_find_a_starved_job, constraint="maximum"), ways),
        (plenty.steps_to_leave_a_plateau, ["split", "counts"]),
        (plenty.lost_in_a_batch, ["turns"]),
        (plenty.kills_of_a_mismeasured_job, ["used"]),
    ]
    settings = [own for own in plenty.SETTINGS if own.policy == policy and not own.unit]
    counts = [
        [sum(case(own, seed) for own in settings if own.way in chosen) for seed in range(SEEDS)]
        for case, chosen in cases
    ]
    return np.exp(np.log1p(counts).mean(axis=0))


def late_change():
    before, after = (al.Problem(ramps([need, 0.9])) for need in (0.3, 0.6))
    return played("robust", [(before, 8000, []), (after, 1000, [])])


def slower_commands(seed):
    """The commands that are lost in tight batches, in the 16 nights after one has slowed down."""
    rng, total = np.random.default_rng(seed), 0
    for times in rng.uniform(1, 4, (10, 4)):
        allocator = al.Allocator(5, budget=1.25 * times.sum() + 1.2 * times.min(), seed=seed)
        nights(allocator, np.r_[np.inf, times], 60, rng)
        times[times.argmin()] *= 2
        total += np.sum(4 - nights(allocator, np.r_[np.inf, times], 16, rng))
    return total


def drifting_commands(seed):
    """The commands that are lost against a rule that knows each night's times."""
    rng, total = np.random.default_rng(seed), 0
    for room in (0.6, 0.8, 1, 1.1) * 3:
        batch = batches.with_room(batches.random_times(rng, 50), room)
        total += np.sum(np.sort(batch.times).cumsum(axis=1) <= batch.limit)
        total -= batches.percent(batches.given_order, batch).sum() * batch.times.shape[1] / 100
    return total


def caches():
    """The hit ratio that is lost against the best fixed split."""
    mixes = [
        (TRACES, 1000, 200),
        (TRACES, 700, 40),
        (TRACES[::2], 600, 500),
        (TRACES, 2500, [50, 50, 400]),
    ]
    results = [
        [al.replay(t, capacity=c, requests=r, steps=1500, seed=seed) for t, c, r in mixes]
        for seed in range(SEEDS)
    ]
    return [sum(max(own.best_fixed_hit_ratio - own.hit_ratio, 0) for own in row) for row in results]


def kinds(policy):
    trials, steps = (1, 4000) if policy == "robust" else (200, 800)
    points = [curves for curves in random_points(14, 1) if len(curves) <= 8]
    random = [al.Problem([al.Response(*curve) for curve in curves]) for curves in points]
    named = [WORLDS[name].problem for name in ("cut-offs", "1% fail anyway", "4 solvers, 100 s")]
    ties = [EQUAL_IS_BEST[name][0] for name in ("4 concave jobs", "4 cliffs at the equal share")]
    steady = [(al.Problem(ramps(NEEDS)), 500, [])]
    found = {
        "steady": lost([*random, *named], policy, steps, trials=trials),
        "ties": lost(ties, policy, steps, trials=trials),
        "noisy": played(policy, steady, 1000, 0.05),
        "outages": outages(policy, trials),
        "early outages": early_outages(policy, trials),
        "uneven": troubles(policy),
        "changes": changes(policy, trials),
        "targets": aims(policy, trials),
        "fair": fairness(policy, trials),
        "plenty": with_plenty(policy),
    }
    if policy == "robust":
        found["changes"] += late_change()
        found["turns"] = lost(
            [al.Problem(WORLDS["6 solvers, 1000 s"].problem.responses, 1000, turns=True)],
            policy,
            50,
        )
        found["batches"] = [slower_commands(s) + drifting_commands(s) for s in range(SEEDS)]
        return found | {
            "false load": played(policy, steady, 50, loads=lambda rng: rng.uniform(10, 90, 4))
        }
    return found | {"caches": caches()}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "what job .* needs hardly grows")
    print(
        json.dumps({p: {kind: list(own) for kind, own in kinds(p).items()} for p in sys.argv[1:]})
    )
