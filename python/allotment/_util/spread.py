"""How regret varies among runs. Each array of regrets has a row a run."""

import numpy as np
from numpy.typing import ArrayLike

from allotment._util.checks import Floats, floats
from allotment._util.errors import InputError


def standard_error(regrets: Floats) -> Floats:
    """That of the mean, or NaN for one run."""
    runs = len(regrets)
    error: Floats = regrets.std(axis=0, ddof=1) / np.sqrt(runs) if runs > 1 else regrets[0] * np.nan
    return error


def check_quantiles(quantiles: ArrayLike) -> Floats:
    shares = floats(quantiles, "quantiles")
    if not np.all((shares >= 0) & (shares <= 1)):
        raise InputError(f"quantiles must be from 0 to 1, not {quantiles!r:.60}")
    return shares


def mean_and_band(regrets: Floats, quantiles: ArrayLike | None) -> tuple[list[Floats], str]:
    """The mean and the ends of a band, of two standard errors or between quantiles, and a label."""
    mean = regrets.mean(axis=0)
    if quantiles is None:
        half = 2 * np.nan_to_num(standard_error(regrets))
        return [mean, mean - half, mean + half], "regret (mean ± 2 standard errors)"
    if (shares := check_quantiles(quantiles)).shape != (2,):
        raise InputError(f"give two quantiles, such as (0.05, 0.95), not {quantiles!r:.60}")
    low, high = np.sort(shares)
    band = np.quantile(regrets, [low, high], axis=0)
    return [mean, *band], f"regret (mean; {100 * low:g}% to {100 * high:g}% of runs)"
