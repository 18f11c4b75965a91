"""The policies. Each is a frozen set of settings; what it learns lives in the backend."""

from __future__ import annotations  # or they would import numpy.random

import dataclasses
import json
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allotment import _core
from allotment._util.checks import MAX_HORIZON, flag, floats, real, whole
from allotment._util.errors import InputError, InputTypeError
from allotment._util.labels import for_every_job, labels_of
from allotment._util.pickling import Pickled


@dataclass(frozen=True)
class Policy(Pickled):
    """The base of the built-in policies."""

    _name: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._name = getattr(cls, "_name", cls.__name__.lower())

    @property
    def name(self) -> str:
        """The name that stands for this kind of policy."""
        return self._name

    def _set(self, field: str, value: object) -> None:
        object.__setattr__(self, field, value)


@dataclass(frozen=True)
class Optimistic(Policy):
    """The algorithm of Lattimore, Crammer and Szepesvári (2014). Its regret is O(log² n).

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

    def __hash__(self) -> int:  # bounds by name are a dict, which has none
        return hash((self.horizon, self.weighted, self.delta))

    @property
    def name(self) -> str:
        return self._name if self.weighted else "unweighted"


@dataclass(frozen=True)
class Anytime(Policy):
    """The algorithm of Dagan and Crammer (2018). It needs no horizon.

    Args:
        c: How far above the largest failed amount it reaches. Regret is O(log n) for c > 2.
    """

    c: float = 2.5

    def __post_init__(self) -> None:
        if not 1e-6 <= real(self.c, "c") <= 1e6:
            raise InputError(f"c must be from 1e-6 to 1e6, not {self.c}")
        self._set("c", float(self.c))


@dataclass(frozen=True)
class Thompson(Policy):
    """Posterior sampling, with a prior on ln ν of density 1 / (1 + ν / budget). It has no proof."""


@dataclass(frozen=True)
class Adaptive(Policy):
    """The lowest measured regret where jobs follow the cut-off model exactly. It has no proof.

    Args:
        memory: For cut-offs that drift: about how many steps it takes to forget. None never does.
    """

    memory: int | None = None

    def __post_init__(self) -> None:
        if self.memory is not None:
            self._set("memory", whole(self.memory, "memory", 10, MAX_HORIZON))


@dataclass(frozen=True)
class Curves(Policy):
    """For any response that rises with the amount, as the hit ratio of a cache does.

    It learns each job's curve and load, and seeks the most successes in total, so busy jobs count
    for more. It allows for warming up, correlated noise and shifting load. It has no proof.
    """


@dataclass(frozen=True)
class Robust(Policy):
    """For jobs whose model you do not know. It has no settings, and no proof.

    It learns each job's response, and allows for failures from other causes, outages and change.
    """


@dataclass(frozen=True)
class CUCB(Policy):
    """The published baseline for any response: CUCB on a grid (Zuo and Joe-Wong, 2021).

    Each job and amount is an arm, with the index mean + sqrt(3 ln t / 2n) after n trials. Every
    step plays the split with the greatest sum of indices.

    Args:
        parts: The budget is split in this many equal parts, so at most this many jobs get any.
    """

    parts: int = 20

    def __post_init__(self) -> None:
        self._set("parts", whole(self.parts, "parts", 1, 200))


@dataclass(frozen=True)
class Equal(Policy):
    """A yardstick: the same amount for every job."""


@dataclass(frozen=True)
class Oracle(Policy):
    """A yardstick that plays the best fixed split, and so has no regret."""


POLICIES: dict[str, Policy] = {
    policy.name: policy
    for policy in (
        Optimistic(),
        Optimistic(weighted=False),
        Anytime(),
        Thompson(),
        Adaptive(),
        Curves(),
        Robust(),
        CUCB(),
        Equal(),
        Oracle(),
    )
}


class Learner(Protocol):
    """What a policy of your own starts. `docs/own-policy.md` has its optional parts."""

    def allocate(self) -> ArrayLike:
        """One amount a job: none negative, and in sum at most the budget."""

    def observe(self, successes: NDArray[Any], /) -> None:
        """Learn the outcomes of the oldest amounts not yet observed: flags, or else counts."""


@runtime_checkable
class CustomPolicy(Protocol):
    """A policy of your own, for `simulate` and `sweep`.

    Three attributes are optional. `name` labels its results. `uses_horizon = False` lets the
    horizons of a sweep share one run. `store_key` stands for its code and settings in a store.
    """

    def start(self, jobs: int, budget: float, horizon: int, rng: np.random.Generator, /) -> Learner:
        """Begin one run. Draw any random numbers from `rng`, so that the run can be repeated."""


@runtime_checkable
class BatchPolicy(Protocol):
    """A policy of your own that plays all runs at once, which is far faster than one at a time."""

    def start_batch(
        self, jobs: int, budget: float, horizon: int, runs: int, rng: np.random.Generator, /
    ) -> Learner:
        """Begin the runs. The learner's arrays have a row a run and a column a job."""


AnyPolicy: TypeAlias = Policy | CustomPolicy | BatchPolicy | str


def is_own(policy: object) -> bool:
    return not isinstance(policy, Policy | str) and isinstance(policy, CustomPolicy | BatchPolicy)


def resolve(policy: Any, horizon: int | None = None, jobs: _core.JobTable | None = None) -> Policy:
    """Look a name up, give a missing horizon, and put settings by name in the order of `jobs`."""
    if isinstance(policy, str):
        if policy not in POLICIES:
            raise InputError(f"unknown policy {policy!r}: choose from {', '.join(POLICIES)}")
        policy = POLICIES[policy]
    if not isinstance(policy, Policy):
        raise InputTypeError(
            f"expected a policy such as 'robust' or Robust(), not {policy!r:.60}; only simulate "
            "and sweep take your own, as an object with a start or start_batch method"
        )
    if isinstance(policy, Optimistic):
        bounds = policy.lower_bounds
        if isinstance(bounds, Mapping) and jobs is not None:
            bounds = for_every_job(bounds, "lower_bounds", jobs)
        return dataclasses.replace(policy, horizon=policy.horizon or horizon, lower_bounds=bounds)
    return policy


def name_of(policy: object) -> str:
    return str(getattr(policy, "name", getattr(policy, "__name__", type(policy).__name__)))


def label_of(policy: object, horizon: int | None = None) -> str:
    """The name, with the settings of a dataclass that are not its defaults or the horizon."""
    if not dataclasses.is_dataclass(policy) or isinstance(policy, type):
        return name_of(policy)
    shown = []
    for field in dataclasses.fields(policy):
        value = getattr(policy, field.name, None)
        implied = {"horizon": horizon, "weighted": value} if isinstance(policy, Optimistic) else {}
        default = implied.get(field.name, field.default)
        if field.repr and field.name != "name" and repr(value) != repr(default):
            text = f"{value:.12g}" if isinstance(value, float) else reprlib.repr(value)
            shown.append(f"{field.name}={text}")
    return name_of(policy) + f" ({', '.join(shown)})" * bool(shown)


def uses_horizon(policy: object) -> bool:
    """Whether the first steps of a run may depend on how long it is to be."""
    if isinstance(policy, Optimistic):
        return policy.horizon is None and policy.delta is None
    return is_own(policy) and bool(getattr(policy, "uses_horizon", True))


def bytes_a_job(policy: object) -> int:
    """An upper estimate of what the engine keeps for one job in one run."""
    return _core.bytes_a_job(to_json(policy)) if isinstance(policy, Policy) else 200


def to_json(policy: Policy) -> str:
    """The form that the engine reads, and that saved state holds."""
    return json.dumps({"name": policy._name, **vars(policy)})


def from_json(settings: str) -> Policy:
    fields: dict[str, Any] = json.loads(settings)
    return dataclasses.replace(POLICIES[fields.pop("name")], **fields)
