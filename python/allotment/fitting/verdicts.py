"""The engine's verdicts on the cut-off model, in words."""

from collections.abc import Iterable

from allotment._util.text import number
from allotment.io.logs import Log

# In the order of `Verdict` in rust/core/src/fitting/verdict.rs.
_VERDICTS = (
    ("fits", "success rises as the model predicts"),
    ("cannot tell", "it had no trial with an amount above 0"),
    ("cannot tell", "it never failed, so the cut-off has only an upper bound"),
    ("cannot tell", "it never succeeded, so the cut-off has only a lower bound"),
    ("cannot tell", "too few rows, or amounts too alike, to test the shape"),
    ("does not fit", "success levels off, or fails where it should not"),
    ("does not fit", "success rises late and steeply"),
    ("does not fit", "success follows another shape"),
    ("does not fit", "rows vary more than independent trials would"),
    ("does not fit", "it succeeded with an amount of 0"),
)


def in_words(
    codes: Iterable[int], outages: Iterable[tuple[int, list[tuple[int, int]], float]], log: Log
) -> list[tuple[str, str]]:
    """Each job's verdict and its reason."""
    judged = [_VERDICTS[code] for code in codes]
    for job, stretches, cutoff in outages:
        places = " and ".join(" to ".join(map(log.place, sorted({*ends}))) for ends in stretches)
        judged[job] = (
            "does not fit",
            f"it failed far too often at {places}, as in an outage; "
            f"its other rows give the cut-off {number(cutoff)}",
        )
    return judged
