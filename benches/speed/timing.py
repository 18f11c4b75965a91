"""Clocks that a busy machine disturbs little."""

import resource
import time
from collections.abc import Callable

import numpy as np


def cpu_seconds() -> float:
    """Those of this process and its finished children."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def least_cpu_seconds(*calls: Callable[[], object], rounds: int) -> np.ndarray:
    """Time the calls in turns, so that noise falls on all alike."""
    seconds = np.empty((rounds, len(calls)))
    for turn, index in np.ndindex(seconds.shape):
        start = time.process_time()
        calls[index]()
        seconds[turn, index] = time.process_time() - start
    return seconds.min(axis=0)
