"""`robust` with targets and with a fair split, over the second half of 3,000 steps."""

import numpy as np

import allotment as al
from benches.quality import real_data
from benches.quality.run import SEED, Run, show
from testbed.worlds import KINDS, points

STEPS = 3000
# The rules of thumb add this to what a job has used, as Kubernetes' Vertical Pod Autoscaler does.
HEADROOM = 1.15


def random_jobs(count, seed):
    """Lists of 2 to 8 jobs, each with a target that it can reach and the least amount that does."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        jobs = []
        for kind in rng.choice(KINDS, rng.integers(2, 9)):
            job = al.Response(*points(kind, 10 ** rng.uniform(0, 1), rng))
            reachable = [t for t in (0.8, 0.9, 0.95, 0.99) if t <= job.rates[-1] - 0.009]
            target = rng.choice(reachable) if reachable else round(0.85 * job.rates[-1], 2)
            jobs.append((job, target, al.Problem([job], targets=target).least_budget()))
        yield (*map(list, zip(*jobs, strict=True)), rng)


def second_half(problem, trials, seed, used=False):
    result = al.simulate(problem, "robust", STEPS, runs=1, seed=seed, trials=trials, used=used)
    return result.record().amounts[STEPS // 2 :]


def rules_of_thumb(jobs, rng):
    """The amounts from the 90th percentile and the greatest of what was used, with headroom."""
    draws = rng.random(STEPS // 2)
    needs = [np.interp(draws[draws < job.rates[-1]], job.rates, job.amounts) for job in jobs]
    for rule in (lambda own: np.quantile(own, 0.9), np.max):
        yield HEADROOM * np.array([[rule(own) for own in needs]])


def targets(run: Run) -> None:
    """With two to five times the least budget that meets every target."""
    ways = [
        "`robust`, 1 trial a step",
        "`robust`, 50 trials a step",
        "`robust`, told what was used",
        "90th percentile of use + 15%",
        "Greatest use + 15%",
    ]
    margins, spends = {way: [] for way in ways}, {way: [] for way in ways}
    for jobs, aims, needs, rng in random_jobs(15 if run.quick else 100, SEED + 2):
        problem = al.Problem(jobs, sum(needs) * rng.uniform(2, 5), targets=aims)
        played = [
            second_half(problem, n, SEED, used) for n, used in ((1, False), (50, False), (1, True))
        ]
        for way, amounts in zip(ways, [*played, *rules_of_thumb(jobs, rng)], strict=True):
            margins[way].extend(problem.rates(amounts).mean(axis=0) - aims)
            spends[way].append(amounts.sum(axis=1).mean() / sum(needs))
    figures = {
        w: (100 * np.mean(np.array(margins[w]) >= 0), -min(margins[w]), np.median(spends[w]))
        for w in ways
    }
    show(
        [
            {
                "Rule": way,
                "Targets met (%)": met,
                "Worst rate less its target (points)": -100 * short,
                "Median spend (times the least)": spend,
                "Highest spend": max(spends[way]),
            }
            for way, (met, short, spend) in figures.items()
        ]
    )
    for way, most in zip(ways, (1.2, 1.05, 1.2), strict=False):
        met, short, spend = figures[way]
        run.floors.at_least(f"targets, {way}: % met", met, 93, 95)
        run.floors.at_most(f"targets, {way}: worst shortfall", short, 0.02, 0.01)
        run.floors.at_most(f"targets, {way}: spend", spend, most + 0.02, most)
    run.floors.at_most(f"targets, {ways[0]}: highest spend", max(spends[ways[0]]), 4, 1.3)


def fair(run: Run) -> None:
    """The worst job's rate, as % of the best possible, with 0.4 to 1.2 of the usual needs."""
    shares = []
    for jobs, _, needs, rng in random_jobs(15 if run.quick else 100, SEED + 3):
        problem = al.Problem(jobs, sum(needs) * rng.uniform(0.4, 1.2), objective="fair")
        if problem.optimal_reward > 0.05:
            splits = [second_half(problem, trials, SEED) for trials in (1, 50)]
            splits.append(np.full((1, len(jobs)), problem.budget / len(jobs)))
            shares.append(
                [
                    100 * problem.rates(own).mean(axis=0).min() / problem.optimal_reward
                    for own in splits
                ]
            )
    single, counted, equal = np.mean(shares, axis=0)
    reached = {"`robust`, 1 trial a step": single, "`robust`, 50 trials a step": counted}
    heading = "Worst job's rate (% of the best possible)"
    show([{"Rule": way, heading: own} for way, own in (reached | {"Equal split": equal}).items()])
    run.floors.at_least("fair: single outcomes", single, 93, 95)
    run.floors.at_least("fair: 50 trials", counted, 97.5, 99)


def targets_under_load(run: Run) -> None:
    """Targets under real loads, with a budget that is enough in 99 steps of 100."""
    if not real_data.available():
        return run.floors.skip("targets under load", real_data.MISSING)
    loads, margins, spends, follows = real_data.tweets()[6000 : 6000 + STEPS], [], [], []
    for jobs, aims, needs, _ in random_jobs(4 if run.quick else 20, SEED + 4):
        load = loads[:, np.arange(len(jobs)) % loads.shape[1]]
        budget = 1.5 * np.quantile(load @ needs, 0.99)
        problem, load = al.Problem(jobs, budget, targets=aims, load=load), load[STEPS // 2 :]
        amounts, fits = second_half(problem, 1, SEED), load @ needs < budget / 1.5
        rates = al.Problem(jobs).rates(amounts / np.maximum(load, 1e-9))
        margins.extend(np.average(rates[fits], axis=0, weights=load[fits]) - aims)
        spends.append(amounts[fits].sum() / (load[fits] @ needs).sum())
        follows.append(np.corrcoef(amounts[fits].sum(axis=1), load[fits] @ needs)[0, 1])
    run.floors.at_least("targets under load: % met", 100 * np.mean(np.array(margins) >= 0), 90, 95)
    run.floors.at_most("targets under load: median spend", np.median(spends), 1.15)
    run.floors.at_least(
        "targets under load: median correlation of spend and need", np.median(follows), 0.98
    )


PARTS = [targets, fair, targets_under_load]
