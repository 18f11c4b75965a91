"""The four experiments of the 2014 paper."""

from typing import Any

from allotment.problem import Problem
from allotment.simulation.execution import Progress, default_threads, execute
from allotment.simulation.request import Request
from allotment.simulation.result import Result

_KEYS = "panel policy cutoff1 cutoff2 horizon runs seed regret standard_error"


def _cases() -> list[tuple[str, str, float, float, int]]:
    gaps = [2, 2.05, 2.1, 2.2, 2.3, 2.4, 2.5, 2.75, 3, 3.5, 4, 5, 6, 7, 8, 9, 10]
    critical = [0.4, 0.45, 0.5, 0.55, 0.58, 0.6, 0.61, 0.62, 0.65, 0.7, 0.75, 0.8, 0.9, 1]
    long = [1_000, 10_000, 30_000, *range(100_000, 1_000_001, 100_000)]
    short = [1_000, 3_000, *range(10_000, 100_001, 10_000), 300_000, 1_000_000]
    return [
        *(("gap", "optimistic", 2.0, float(second), 10_000) for second in gaps),
        *(("growth", "optimistic", 0.4, 0.6, horizon) for horizon in long),
        *(("critical", "optimistic", 0.4, float(second), 100_000) for second in critical),
        *(("weights", name, 0.4, 0.6, n) for name in ("optimistic", "unweighted") for n in short),
    ]


def reproduce(
    runs: int, seed: int, threads: int | None, progress: Progress
) -> list[dict[str, Any]]:
    """A record for each point. δ depends on the horizon, so each is a simulation of its own."""
    cases, threads = _cases(), default_threads(threads, None)
    requests = {
        (name, first, second, n): Request([Problem([first, second])], name, n, runs, seed, threads)
        for _, name, first, second, n in cases
    }
    played = map(Result, requests.values(), execute(list(requests.values()), None, progress))
    figures = {
        key: (runs, seed, float(result.mean[-1]), float(result.standard_error[-1]))
        for key, result in zip(requests, played, strict=True)
    }
    return [dict(zip(_KEYS.split(), case + figures[case[1:]], strict=True)) for case in cases]
