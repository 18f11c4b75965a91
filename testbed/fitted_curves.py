"""Logs of jobs with known responses, and how well the curves fitted to them do."""

import warnings

import numpy as np

import allotment as al

GRID = np.linspace(0, 1, 201)[1:]

# Each takes the amount over a job's own scale.
SHAPES = {
    "cut-off": lambda x: np.minimum(x, 1),
    "concave": lambda x: 1 - np.exp(-2 * x),
    "slow": lambda x: x**0.4 / (1 + x**0.4),
    "S-shaped": lambda x: x**4 / (x**4 + 0.3),
    "cliff": lambda x: 0.05 + 0.95 * (x > 0.8),
}
KINDS = [*SHAPES, "mixed"]


def random_problem(kind, rng):
    """Three to six jobs of one shape, or "mixed", that want up to twice the budget."""
    jobs = rng.integers(3, 7)
    scales = 5 ** rng.random(jobs)
    scales *= rng.uniform(1, 2) / scales.sum()
    kinds = rng.choice(list(SHAPES), jobs) if kind == "mixed" else [kind] * jobs
    tops = np.ones(jobs) if kind == "cut-off" else rng.uniform(0.6, 1, jobs)
    drawn = zip(kinds, scales, tops, strict=True)
    return al.Problem([al.Response(GRID, top * SHAPES[k](GRID / scale)) for k, scale, top in drawn])


def random_splits(problem, steps, rng):
    return problem.budget * rng.dirichlet(np.ones(len(problem)), steps)


def near_equal(problem, steps, rng):
    return problem.budget / len(problem) * rng.uniform(0.7, 1.3, (steps, len(problem)))


def five_splits(problem, steps, rng):
    return random_splits(problem, 5, rng)[np.arange(steps) % 5]


def sampled(choose, trials=1, weather=0.0):
    """`weather` is how far a row's own rate strays from the job's, in log-odds."""

    def write(problem, steps, rng):
        amounts = choose(problem, max(steps // trials, 5), rng)
        rates = problem.rates(amounts)
        stray = weather * rng.choice([-1, 1], rates.shape) * rates * (1 - rates)
        return amounts, rng.binomial(trials, rates + stray), trials

    return write


def played(policy):
    def write(problem, steps, rng):
        record = al.simulate(problem, policy, steps, runs=1, seed=int(rng.integers(2**31))).record()
        return record.amounts, record.successes, 1

    return write


WRITERS = {
    "random splits": sampled(random_splits),
    "near the equal split": sampled(near_equal),
    "five splits": sampled(five_splits),
    "noisy counts of 20": sampled(random_splits, 20, weather=0.5),
    "robust": played("robust"),
    "curves": played("curves"),
    "adaptive": played("adaptive"),
}


def fit_log(problem, writer, steps, rng):
    amounts, successes, trials = WRITERS[writer](problem, steps, rng)
    log = {
        "job": np.tile(problem.names, len(amounts)),
        "amount": amounts.ravel(),
        "success": successes.ravel(),
        "trials": np.full(amounts.size, trials),
    }
    return al.fit(log, problem.budget)


def scores(problem, result):
    """The regret a step of the fitted curves' split, the cut-offs' and the equal one; coverage."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the best split is in doubt")
        best = result.problem().optimal_allocation
    by_cutoffs = al.greedy(result.estimate, problem.budget)
    splits = [best, by_cutoffs, np.full(len(problem), problem.budget / len(problem))]
    covered = []
    for job, curve in enumerate(result.curves().values()):
        rates = problem.rates(curve.amounts[:, None])[:, job]
        covered.append(np.mean((curve.lower - 1e-12 <= rates) & (rates <= curve.upper + 1e-12)))
    return *(problem.optimal_reward - problem.rates(splits).sum(axis=1)), np.mean(covered)
