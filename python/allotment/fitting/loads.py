"""Needs that follow a power of the load, and so are in proportion to a size that stands for it."""

from dataclasses import replace

import numpy as np

from allotment._util.checks import Floats
from allotment.io.logs import Log


def mean_loads(log: Log) -> Floats | None:
    if log.loads is None:
        return None
    jobs, count = log.jobs, len(log.names)
    return np.bincount(jobs, log.loads, count) / np.maximum(np.bincount(jobs, minlength=count), 1)


def sizes(loads: Floats, means: Floats, exponents: Floats) -> Floats:
    """A size equals its load at the mean, at 0, and where the exponent is 1."""
    relative = np.divide(loads, means, out=np.ones_like(loads), where=(loads > 0) & (means > 0))
    return np.where(loads > 0, np.clip(loads * relative ** (exponents - 1), 1e-30, 1e30), 0)


def with_sizes(log: Log, exponents: Floats | None) -> Log:
    if exponents is None or log.loads is None or (means := mean_loads(log)) is None:
        return log
    return replace(log, loads=sizes(log.loads, means[log.jobs], exponents[log.jobs]))
