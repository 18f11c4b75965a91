"""Tells the user when outcomes fit no cut-off, or do not fit what was asked.

The engine decides when to warn, and how often. Every such warning is worded and raised here.
"""

import warnings
from collections.abc import Iterable


class ModelWarning(UserWarning):
    """A job's outcomes contradict the cut-off model. The amounts stay valid, but may be poor."""


_MESSAGES = {
    "contradiction": (
        "the outcomes of job {!r} contradict the cut-off model, so the split may be poor. "
        "Use the policy 'robust', which does not assume it (or Adaptive(memory=...) for a slow "
        "drift alone, or Curves() for caches), and check any lower_bounds or delta that you gave"
    ),
    "shortfall": (
        "job {!r} keeps being applied less than it is offered, so the rest is wasted. If it cannot "
        "take more, set its maximum, and the rest will go to other jobs"
    ),
    "ignored load": (
        "what job {!r} needs hardly grows with its load. The allocator corrects for that, but "
        "loses a little in doing so: give the job a constant load, such as its mean"
    ),
    "overrun": (
        "job {!r} used far more than its amount, so it counts as having had what it used. Check "
        "that the limit is enforced, and that used= is in the budget's units"
    ),
    "lateness": (
        "allocate() was called several times before this observe(), which credits the outcomes to "
        "the newest amounts. If they are late, as with a delay, give the amounts that they belong "
        "to with amounts=. If you meant to skip those steps, give the newest with amounts="
    ),
}


def warn_of_all(concerns: Iterable[tuple[str, str]], stacklevel: int) -> None:
    """Warn of each concern, which comes with the name of a job."""
    for concern, name in concerns:
        category = ModelWarning if concern == "contradiction" else UserWarning
        warnings.warn(_MESSAGES[concern].format(name), category, stacklevel=stacklevel + 1)


def warn_of(name: str, stacklevel: int) -> None:
    """Warn that a job's outcomes contradict the cut-off model."""
    warn_of_all([("contradiction", name)], stacklevel + 1)
