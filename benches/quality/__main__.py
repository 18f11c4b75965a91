"""Measures how good the splits are, and fails if any figure is past its floor."""

import argparse
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import allotment as al
from benches.quality import (
    batches,
    caches,
    cutoffs,
    fit,
    load,
    requests,
    robust,
    targets,
    tokens,
    turns,
)
from benches.quality.redis_example import redis
from benches.quality.run import Run

Part = Callable[[Run], None]

QUICK = [*robust.PARTS, *load.PARTS, *turns.PARTS, *targets.PARTS, tokens.tokens, requests.requests]
GROUPS: dict[str, list[Part]] = {
    "regret": [*QUICK, robust.rivals, *batches.PARTS, *cutoffs.PARTS],
    "fit": fit.PARTS,
    "caches": [*caches.PARTS, redis],
}
PARTS = {part.__name__: part for group in GROUPS.values() for part in group}


def measure(part: Part, run: Run) -> None:
    print(part.__doc__, end="\n\n", flush=True)
    with warnings.catch_warnings():
        if part in GROUPS["regret"]:
            warnings.simplefilter("ignore", al.ModelWarning)  # which most of these worlds deserve
            warnings.filterwarnings("ignore", "what job .* needs hardly grows")  # as misfits do
        elif part in GROUPS["fit"]:
            warnings.simplefilter("error", al.ModelWarning)
            warnings.simplefilter("error", RuntimeWarning)
        part(run)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benches.quality", description=__doc__)
    parser.add_argument(
        "names",
        nargs="+",
        choices=[*GROUPS, *PARTS],
        metavar="NAME",
        help=f"a group ({', '.join(GROUPS)}), or a part of one ({', '.join(PARTS)})",
    )
    parser.add_argument("--quick", action="store_true", help="fewer runs and parts of `regret`")
    parser.add_argument("--plots", type=Path, help="the folder for the figure of `rivals`")
    options = parser.parse_args()
    groups = GROUPS | {"regret": QUICK} if options.quick else GROUPS
    run = Run(options.quick, options.plots)
    for name in options.names:
        for part in groups.get(name) or [PARTS[name]]:
            measure(part, run)
    print(run.floors)
    if run.floors.failed:
        sys.exit(f"past the floor: {'; '.join(run.floors.failed)}")


if __name__ == "__main__":
    main()
