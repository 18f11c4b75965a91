"""What every part of the quality benchmarks is given, and what several of them use."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benches.report import Floors, Row, markdown

# The policies were tuned with other seeds.
SEED = 4242
# Where the first split is already the best, a ratio is 0, which would make any geometric mean 0.
LEAST_RATIO = 0.08


@dataclass
class Run:
    quick: bool = False
    plots: Path | None = None
    floors: Floors = field(default_factory=Floors)


def show(rows: Sequence[Row]) -> None:
    print(markdown(rows), end="\n\n", flush=True)


def mean_ratio(ratios: Iterable[float]) -> float:
    return float(np.exp(np.log(np.maximum(list(ratios), LEAST_RATIO)).mean()))
