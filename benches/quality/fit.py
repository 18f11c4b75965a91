"""How good the answers of `fit` are, on simulated logs."""

from collections.abc import Callable
from functools import partial

import numpy as np

import allotment as al
from benches.quality.run import Run, show
from benches.report import Row
from testbed.fitted_curves import KINDS, WRITERS, fit_log, random_problem, scores
from testbed.log_designs import DESIGNS, MISFITS, cutoff, simulate_log


def _regrets(means: np.ndarray) -> Row:
    headings = ["Regret a step, from curves", "From cut-offs", "Equal split"]
    return dict(zip(headings, means[:3], strict=True))


def fitted_splits(run: Run) -> None:
    """The regret of the fitted split, and how often a band misses the true rate."""
    rows, found = [], []
    for writer in WRITERS:
        rng, by_kind = np.random.default_rng(2024), []
        for kind in KINDS:
            problems = [random_problem(kind, rng) for _ in range(10)]
            scored = [scores(own, fit_log(own, writer, 2000, rng)) for own in problems]
            by_kind.append(np.mean(scored, axis=0))
        found.append(by_kind)
        fitted, _, equal, covered = means = np.mean(by_kind, axis=0)
        name = f"chosen by `{writer}`" if writer in ("robust", "curves", "adaptive") else writer
        misses = {"Band misses the true rate (%)": 100 * (1 - covered)}
        rows.append({"Amounts in the log": name, **_regrets(means), **misses})
        run.floors.at_most(f"fitted over equal regret, {writer}", fitted / equal, 0.7, 0.5)
        run.floors.at_least(f"coverage of the bands, {writer}", covered, 0.95, 0.95)
    show(rows)
    by_kind = zip(KINDS, np.mean(found, axis=0), strict=True)
    show([{"Shape of the responses": kind, **_regrets(means)} for kind, means in by_kind])


def flat_ends(run: Run) -> None:
    """How often the band holds a flat curve at its ends."""
    for design in ("uniform 0 to 1", "staircase", "probe above failures"):
        rng, held = np.random.default_rng(0), []
        for rate in (0.2, 0.5, 0.8):
            flat = partial(np.full_like, fill_value=rate)
            curves = al.fit(simulate_log(DESIGNS[design], flat, 400, 200, rng)).curves().values()
            for end in (1, -1):
                held.append(np.mean([c.lower[end] <= rate <= c.upper[end] for c in curves]))
        run.floors.at_least(f"least coverage at an end, {design}", min(held), 0.93, 0.95)


def _study(design: str, curve: Callable, jobs: int, rows: int) -> tuple[float, float]:
    """The percentages of jobs whose interval holds 1, and that are flagged."""
    result = al.fit(simulate_log(DESIGNS[design], curve, jobs, rows, np.random.default_rng(rows)))
    covered = (result.lower <= 1) & (result.upper >= 1)
    return 100 * covered.mean(), 100 * result.verdict.count("does not fit") / jobs


def _show_by_rows(title: str, sizes: tuple[int, ...], found: dict[str, list[float]]) -> None:
    headings = [title, *(f"{rows:,} row{'s' * (rows > 1)}" for rows in sizes)]
    show([dict(zip(headings, [name, *row], strict=True)) for name, row in found.items()])


def coverage(run: Run) -> None:
    """Jobs that have a cut-off: how often the interval holds it, and how often they are flagged."""
    sizes, covered, flagged = (1, 3, 10, 30, 100, 300, 1000), {}, {}
    for design in DESIGNS:
        studies = [_study(design, cutoff, 4000, rows) for rows in sizes]
        covered[design], flagged[design] = np.transpose(studies)
    _show_by_rows("Covered (%), by amounts", sizes, covered)
    _show_by_rows("Flagged (%), by amounts", sizes, flagged)
    run.floors.at_least("cut-offs: least % covered", np.min(list(covered.values())), 93)
    run.floors.at_most("cut-offs: most % flagged", np.max(list(flagged.values())), 5)


def power(run: Run) -> None:
    """Jobs that have no cut-off: how often they are flagged."""
    sizes = (30, 100, 300, 1000)
    flagged = {
        f"{curve}, {design}": [_study(design, MISFITS[curve], 1000, rows)[1] for rows in sizes]
        for curve in MISFITS
        for design in ("uniform 0 to 1", "uniform 0 to 2", "staircase")
    }
    _show_by_rows("Flagged (%), by response and amounts", sizes, flagged)
    least = min(row[-1] for name, row in flagged.items() if name.startswith("concave"))
    run.floors.at_least("concave: least % flagged with 1,000 rows", least, 99)


PARTS = [fitted_splits, flat_ends, coverage, power]
