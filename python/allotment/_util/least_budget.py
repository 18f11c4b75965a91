"""The answer to "how much would be enough?" from curves that were learnt."""

from typing import NamedTuple


class LeastBudget(NamedTuple):
    """The least budget that meets every target. It is infinite where no budget is known to.

    Attributes:
        estimate: That budget, by the estimated curves.
        lower: By the upper ends of the curves' bands: less is very unlikely to be enough.
        upper: By the lower ends of the bands: this much is very likely to be enough.
    """

    estimate: float
    lower: float
    upper: float
