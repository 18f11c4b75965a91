"""`robust` on batches of commands, beside the rules that people run them by."""

import numpy as np

from benches.quality import real_data
from benches.quality.run import SEED, Run, show
from testbed import batches
from testbed.batches import percent, random_times, with_a_hang, with_room, with_values

RULES = {
    "One `timeout`": batches.timeout,
    "Simple learner": batches.simple_learner,
    "`allotment run`": batches.given_order,
    "Shortest first": batches.shortest_first,
    "`--any-order`": batches.any_order,
}
CLOSE, CLEAR = -0.3, 2


def compare(run, what, kinds):
    """`kinds` has a list of batches, and the least lead in any order, under each row's labels."""
    rows = []
    for labels, own, lead in kinds:
        means = {name: np.mean([percent(rule, b) for b in own]) for name, rule in RULES.items()}
        rows.append(labels | means)
        timeout, learner, given, shortest, chosen = means.values()
        label = f"{what}, {', '.join(labels.values())}: points"
        run.floors.at_least(f"{label} over the best in order", given - max(timeout, learner), CLOSE)
        run.floors.at_least(f"{label} over shortest first", chosen - shortest, lead)
    show(rows)


def builds(run: Run) -> None:
    """Six test stages of 1,000 real builds, from a fresh start every 100: the % that finish."""
    if not real_data.available():
        return run.floors.skip("builds", real_data.MISSING)
    stretches = np.split(real_data.builds(), 10)
    kinds = [
        (
            {"Limit": f"{room:g}", "First stage": first},
            [with_room(times[:, ::step], room) for times in stretches],
            CLOSE,
        )
        for room in (0.6, 1, 1.25)
        for first, step in (("longest", 1), ("shortest", -1))
    ]
    compare(run, "builds", kinds)


def unseen_batches(run: Run) -> None:
    """Batches that were not tuned on: the % of their commands, or of their worth, that finish."""
    rng, count = np.random.default_rng(SEED), 60
    sources = {"Synthetic": lambda: random_times(rng)}
    if real_data.available():
        tasks = real_data.task_times()
        sources["Real tasks"] = lambda: np.transpose(
            [rng.choice(tasks[kind], 100) for kind in rng.permutation(len(tasks))[:8]]
        )
    else:
        run.floors.skip("batches of real tasks", real_data.MISSING)
    troubles = [
        (0.6, "none", lambda batch, _: batch, CLOSE),
        (1, "none", lambda batch, _: batch, CLOSE),
        (1.25, "one hangs", with_a_hang, CLEAR),
        (0.6, "values differ", with_values, CLEAR),
    ]
    kinds = [
        (
            {"Times": source, "Limit": f"{room:g}", "Trouble": trouble},
            [change(with_room(draw(), room), rng) for _ in range(count)],
            lead,
        )
        for source, draw in sources.items()
        for room, trouble, change, lead in troubles
    ]
    compare(run, "batches", kinds)


PARTS = [builds, unseen_batches]
