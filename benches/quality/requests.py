"""First requests for memory, against two simple rules and the best request for the runs seen."""

import numpy as np

import allotment as al
from benches.quality import real_data
from benches.quality.run import SEED, Run, show

HALVINGS = 10


def waste(first, peaks, times):
    """A killed attempt lasts half the run, and the next asks for twice as much."""
    last = first * np.exp2(np.ceil(np.log2(peaks / first)).clip(0))
    return times * (last - peaks + (last - first) / 2)


def hindsight(peaks, times):
    return min(1.02 * peaks, key=lambda first: waste(first, peaks, times).sum())


def ours(peaks, times):
    return al.size_requests({"job": [0] * len(peaks), "peak": peaks, "duration": times}).first[0]


RULES = {
    "95th percentile": lambda peaks, _: np.percentile(peaks, 95),
    "Greatest + 15%": lambda peaks, _: 1.15 * max(peaks),
    "Best for the runs seen": hindsight,
    "`size_requests`": ours,
}


def made_up(jobs=120):
    """Peaks in clusters, with a fixed part or with rare giants. All jobs use as much."""
    rng = np.random.default_rng(SEED)
    for job in range(jobs):
        noise = rng.lognormal(0, rng.uniform(0.02, 0.3), 100)
        peaks = (
            noise
            * [
                rng.choice(rng.lognormal(0, 0.7, 4), 100),
                1 + rng.gamma(1.5, rng.uniform(0.05, 2), 100),
                np.where(rng.random(100) < 0.04, rng.uniform(2, 10, 100), 1),
            ][job % 3]
        )
        times = peaks ** rng.uniform(0, 1.3) * rng.lognormal(0, 0.6, 100)
        yield np.column_stack([peaks, times / (peaks @ times)])


def judge(rule, jobs, most):
    """The waste and the share retried in half of the runs, from up to `most` of the other half."""
    wasted = used = 0
    retried = []
    for seed in range(HALVINGS):
        for runs in jobs:
            runs = np.random.default_rng(seed).permutation(runs)
            first, (peaks, times) = rule(*runs[::2][:most].T), runs[1::2].T
            wasted, used = wasted + waste(first, peaks, times).sum(), used + peaks @ times
            retried.extend(peaks > first)
    return wasted / used, np.mean(retried)


def requests(run: Run) -> None:
    """Memory x time held in vain over that used, and the share of runs that are retried."""
    sets = {"Made-up tasks": list(made_up())}
    if real_data.available(["runs/memory.csv"]):
        sets = {"Real tasks": real_data.task_peaks()} | sets
    else:
        run.floors.skip("requests", real_data.MISSING)
    for name, jobs in sets.items():
        rows = [{name: rule} for rule in RULES]
        for most, headings in (None, ["Waste", "Retried"]), (5, ["From five: waste", "retried"]):
            figures = [judge(rule, jobs, most) for rule in RULES.values()]
            for row, own in zip(rows, figures, strict=True):
                row |= zip(headings, own, strict=True)
            *others, own = (wasted for wasted, _ in figures)
            what = f"requests, {name.lower()}, from {most or 'half'}: waste over the best rule's"
            run.floors.at_most(what, own / min(others), 1, 1)
        show(rows)
