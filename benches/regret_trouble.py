"""Situations in which `robust` and `curves` must not lose to the equal split.

`regret.py` adds these rows to its own. Run this file to see them alone.
"""

import sys
from pathlib import Path

import numpy as np
from floors import Scoreboard

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.trouble import TROUBLES, play


def trouble(board, quick):
    """Add each policy's successes in each situation, as a multiple of the equal split's."""
    steps, seeds = (1500, 2) if quick else (3000, 8)
    for name, situation in TROUBLES.items():
        equal = play(situation, "equal", steps).sum()
        for policy in ("robust", "curves"):
            ratios = [play(situation, policy, steps, seed).sum() / equal for seed in range(seeds)]
            error = np.std(ratios, ddof=1) / seeds**0.5
            label = f"{policy} / equal ({equal / steps:.4g} a step; ± {error:.4f}): {name}"
            board.add(label, value=np.mean(ratios), floor=situation.floor, goal=1)


if __name__ == "__main__":
    trouble(scoreboard := Scoreboard("Successes beside the equal split's"), quick=False)
    scoreboard.finish()
