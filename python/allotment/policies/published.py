"""The two published algorithms, stated as rules. The engine has a tuned version of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from allotment._util.checks import MAX_HORIZON, flag, floats, real, whole
from allotment._util.errors import InputError
from allotment._util.labels import labels_of
from allotment.policies.rule import Rule


class _Published(Rule):
    """The attributes that a subclass adds tell policies apart too."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:  # bounds by name are a dict, which has none
        return hash(type(self))


@dataclass(frozen=True, eq=False, repr=False)
class Optimistic(_Published):
    """The algorithm of Lattimore, Crammer and Szepesvári (2014). Its regret is O(log² n).

    Its methods state the algorithm. A subclass that changes one, such as `radius` or `weight`, is
    played as a `Rule`.

    Args:
        horizon: The number of steps n, which sets δ. `simulate` fills it in.
        lower_bounds: A known lower bound on each cut-off in the budget's units, by name or in job
            order. Without them, they are found by halving.
        weighted: Whether samples near the cut-off count for more. False is the paper's ablation.
        delta: The chance δ that an interval fails in one step, in place of (nK)⁻².
    """

    horizon: int | None = None
    lower_bounds: Sequence[float] | Mapping[str, float] | ArrayLike | None = None
    weighted: bool = True
    delta: float | None = None

    _name = "optimistic"
    # `lower` is 0 until halving has found a bound. The sums are Σ w X and Σ w M.
    state = MappingProxyType(
        {"lower": 0, "upper": np.inf, "probe": 0.5, "sum_wx": 0, "sum_wm": 0, "largest_weight": 1}
    )

    def __post_init__(self) -> None:
        if self.horizon is not None:
            self._set("horizon", whole(self.horizon, "horizon", 1, MAX_HORIZON))
        if self.lower_bounds is not None:
            given: Any = self.lower_bounds
            labels = labels_of(given) or []
            bounds = floats(
                list(given.values()) if isinstance(given, Mapping) else given, "lower_bounds"
            )
            if bounds.ndim != 1 or not (bounds.size and 0 < bounds.min() <= bounds.max() < np.inf):
                raise InputError("lower_bounds must hold one positive, finite number for each job")
            self._set("lower_bounds", tuple(bounds.tolist()))
            if isinstance(given, Mapping) or not all(
                isinstance(n, int | np.integer) for n in labels
            ):
                if len(set(labels)) < len(labels):
                    raise InputError("lower_bounds names a job twice: give each job once")
                self._set("lower_bounds", dict(zip(map(str, labels), bounds.tolist(), strict=True)))
        self._set("weighted", flag(self.weighted, "weighted"))
        if self.delta is not None:
            if not 0 < real(self.delta, "delta") < 1:
                raise InputError(f"delta must lie between 0 and 1, not {self.delta}")
            self._set("delta", float(self.delta))

    def _has_signed_ranks(self) -> bool:
        return type(self).rank is not Optimistic.rank  # its negative ranks are those of the probes

    @property
    def name(self) -> str:  # type: ignore[override]
        return self._name if self.weighted else "unweighted"

    def weight(self, amount: Any, upper: Any) -> Any:
        """The weight w of an outcome at the amount M, given the upper bound on the cut-off."""
        # The floor matters only if the bounds cross, when the weight would turn negative.
        return 1 / np.maximum(1 - amount / upper, 2.0**-40) if self.weighted else 1.0

    def radius(self, largest_weight: Any, variance: Any, delta: Any) -> Any:
        """The paper's f(R, V², δ): how far Σ w X may be from its expectation."""
        log = 2 * np.log((largest_weight + 1) * (variance + 1)) + (np.log(6) - np.log(delta))
        linear = (largest_weight + 1) / 3 * log
        return linear + np.sqrt(2 * (variance + 1) * log + linear**2)

    def want(self, job: Any, step: Any) -> Any:
        """The lower bound. Until there is one, job k halves a probe from step k on."""
        return np.where(job.lower > 0, job.lower, job.probe * _has_started(job, step.index, step.t))

    def rank(self, job: Any, step: Any) -> Any:
        """The probes come first, from the largest down."""
        want = self.want(job, step)
        return np.where(job.lower > 0, want, -want)

    def learn(self, job: Any, amount: Any, successes: Any, step: Any) -> None:
        # An amount above the lower bound would bias the estimate, and so would a probe.
        counts = amount <= job.lower * (1 + 1e-12)
        weight = np.where(counts, self.weight(amount, job.upper), 0)
        job.sum_wx += weight * successes
        job.sum_wm += weight * amount * step.trials
        job.largest_weight = np.maximum(job.largest_weight, weight)

        delta = self.delta or (step.horizon * step.jobs) ** -2
        radius = self.radius(job.largest_weight, job.sum_wm / job.lower, delta)
        most, least = job.sum_wx + radius, job.sum_wx - radius
        job.upper = np.minimum(
            job.upper, np.where(counts & (least > 0), job.sum_wm / least, np.inf)
        )
        # A failure ends the halving, as does the floor that a job which never fails would reach.
        ends = (successes < step.trials) | (amount <= 2.0**-60)
        job.lower = np.maximum(job.lower, np.where(counts, job.sum_wm / most, amount * ends))
        job.probe = np.minimum(job.probe, amount / 2)

    def when_unanswered(self, job: Any, step: Any) -> None:
        """Silent jobs must not sit on large probes, or the others would starve."""
        lowered = np.clip(0.5 / step.jobs, job.probe / 2, job.probe)
        job.probe = np.where(_has_started(job, step.index, step.t - 1), lowered, job.probe)

    def cutoff_bounds(self, job: Any, step: Any) -> tuple[Any, Any]:
        return job.lower, job.upper


@dataclass(frozen=True, eq=False, repr=False)
class Anytime(_Published):
    """The algorithm of Dagan and Crammer (2018). It needs no horizon.

    Its methods state the algorithm. A subclass that changes one, such as `overshoot` or `level`, is
    played as a `Rule`.

    Args:
        c: How far above the largest failed amount it reaches. Regret is O(log n) for c > 2.
    """

    c: float = 2.5

    name = _name = "anytime"
    # The paper's d and s_d, and its s_p and x_p: the amounts up to d, and their successes.
    state = MappingProxyType(
        {"failed": 0, "excess": 0, "safe_amounts": 0, "safe_successes": 0, "probe": 1}
    )

    def __post_init__(self) -> None:
        if not 1e-6 <= real(self.c, "c") <= 1e6:
            raise InputError(f"c must be from 1e-6 to 1e6, not {self.c}")
        self._set("c", float(self.c))

    def overshoot(self, failed: Any, excess: Any) -> Any:
        """How far r to reach above the largest failed amount, given the total given above it."""
        scale = np.maximum(self.c * failed, 1e-100)
        return scale * np.exp(np.maximum(-excess / scale, -100))

    def level(self, t: Any, jobs: Any) -> Any:
        """The paper's ζ: a bound fails with probability at most exp(-ζ)."""
        return (np.sqrt(1 / 2) + np.sqrt(1 / 2 + 3 * np.log(t) + np.log(jobs))) ** 2

    def want(self, job: Any, step: Any) -> Any:
        """Until it fails, a job halves a probe that starts at an equal share."""
        raised = job.failed + self.overshoot(job.failed, job.excess)
        return np.where(job.failed > 0, raised, np.minimum(job.probe, 1 / step.jobs))

    def fallback_want(self, job: Any, step: Any) -> Any:
        return job.failed

    def rank(self, job: Any, step: Any) -> Any:
        return self.cutoff_bounds(job, step)[0]

    def learn(self, job: Any, amount: Any, successes: Any, step: Any) -> None:
        safe = amount <= job.failed
        job.safe_amounts += safe * amount * step.trials
        job.safe_successes += safe * successes
        # Counts, and amounts above those proposed, add no more than one step at d + r does.
        above = np.clip(amount - job.failed, 0, self.overshoot(job.failed, job.excess))
        job.excess += (job.failed > 0) * above
        job.probe = np.clip(amount / 2, 2.0**-60, job.probe)
        job.failed = np.maximum(job.failed, amount * (successes < step.trials))

    def cutoff_bounds(self, job: Any, step: Any) -> tuple[Any, Any]:
        level = self.level(step.t, step.jobs)
        lower = chernoff_lower(job.safe_amounts, job.safe_successes, level)
        upper = chernoff_upper(job.safe_amounts, job.safe_successes, level)
        return np.maximum(job.failed, lower), upper


def _has_started(job: Any, index: Any, t: Any) -> Any:
    """A job starts to halve in its turn, or earlier if it succeeds with a minimum."""
    return (index < t) | (job.probe < 0.5)


def chernoff_lower(amounts: Any, successes: Any, level: Any) -> Any:
    """A lower bound on the cut-off that fails with probability at most exp(-level)."""
    return amounts / (np.sqrt(level / 2) + np.sqrt(level / 2 + successes)) ** 2


def chernoff_upper(amounts: Any, successes: Any, level: Any) -> Any:
    """An upper bound on the cut-off that fails with probability at most exp(-level)."""
    least = successes - np.sqrt(2 * level * successes)
    return np.where(least > 0, amounts / np.maximum(least, 1e-100), np.inf)
