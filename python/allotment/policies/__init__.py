"""The policies. Each is a frozen set of settings; what it learns lives in the backend."""

from __future__ import annotations  # or they would import numpy.random

import dataclasses
import json
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from allotment import _core
from allotment._util.checks import MAX_HORIZON, whole
from allotment._util.errors import InputError, InputTypeError
from allotment._util.labels import for_every_job
from allotment.policies.base import Policy as Policy
from allotment.policies.checking import methods_of, refuse_ignored
from allotment.policies.published import Anytime as Anytime, Optimistic as Optimistic
from allotment.policies.recording import RecordedRule as RecordedRule, record
from allotment.policies.rule import Rule as Rule, settings_of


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
_Any = TypeVar("_Any")


def is_own(policy: object) -> bool:
    return not isinstance(policy, Policy | str) and isinstance(policy, CustomPolicy | BatchPolicy)


# As they were at import, so that a method which is patched later counts as changed too.
_PUBLISHED: dict[type, dict[str, Any]] = {
    kind: {**methods_of(kind), "state": kind.state} for kind in (Optimistic, Anytime)
}
_METHODS = {name for kind in _PUBLISHED for name in methods_of(kind)}
BUILT_IN = {type(policy) for policy in POLICIES.values()}


def _is_tuned(policy: Policy) -> bool:
    """Whether the engine has its own version of just this policy."""
    kind, own = type(policy), vars(policy)
    base = next((one for one in kind.__mro__ if one in BUILT_IN or one is Rule), None)
    if base is None:
        raise InputTypeError(f"{kind.__name__} is a Policy that nothing can play: subclass Rule")
    if kind is not base:
        refuse_ignored(policy, base, _METHODS)
    stated = _PUBLISHED.get(base, {}).items()
    return base is not Rule and all(n not in own and getattr(kind, n) is x for n, x in stated)


def resolve(
    policy: object,
    horizon: int | None = None,
    jobs: _core.JobTable | None = None,
    in_numpy: bool = False,
    trials: int = 1,
) -> Policy:
    """What the engine plays: a name is looked up, and a rule is recorded.

    A missing horizon is filled in, and settings by name are put in the order of `jobs`.
    """
    if isinstance(policy, str):
        if policy not in POLICIES:
            raise InputError(f"unknown policy {policy!r}: choose from {', '.join(POLICIES)}")
        policy = POLICIES[policy]
    if not isinstance(policy, Policy):
        raise InputTypeError(
            f"expected a policy such as 'robust', Robust() or an instance of a Rule, not "
            f"{policy!r:.60}; only simulate and sweep take an object with a start or start_batch "
            "method"
        )
    if not isinstance(policy, RecordedRule) and not _is_tuned(policy) and isinstance(policy, Rule):
        bounds = policy.lower_bounds if isinstance(policy, Optimistic) else None
        policy = record(policy, bounds, in_numpy)
    if isinstance(policy, Optimistic | RecordedRule):
        policy, old = object.__new__(type(policy)), policy  # copy.copy would drop a source
        vars(policy).update(vars(old))
        policy._set("horizon", policy.horizon or horizon)
        if isinstance(bounds := policy.lower_bounds, Mapping) and jobs is not None:
            policy._set(
                "lower_bounds", tuple(map(float, for_every_job(bounds, "lower_bounds", jobs)))
            )
        if isinstance(policy, RecordedRule):
            policy._set("trials", trials)
    return policy


def as_given(policy: _Any) -> _Any | Rule:
    """The user's own object, for a rule that was recorded in this process."""
    return policy.source or policy if isinstance(policy, RecordedRule) else policy


def calls_user_code(policy: object) -> bool:
    return is_own(policy) or (isinstance(policy, RecordedRule) and policy.in_numpy)


def name_of(policy: object) -> str:
    return str(getattr(policy, "name", getattr(policy, "__name__", type(policy).__name__)))


def label_of(policy: object, horizon: int | None = None) -> str:
    """The name, with the settings of a rule or a dataclass that are not defaults or the horizon."""
    is_dataclass = dataclasses.is_dataclass(policy) and not isinstance(policy, type)
    fields = {own.name: own for own in dataclasses.fields(policy)} if is_dataclass else {}  # type: ignore[arg-type]
    others = settings_of(policy) if isinstance(policy, Rule) else {}
    shown = []
    for name, field in (dict.fromkeys(others, dataclasses.field()) | fields).items():
        value, defaults = getattr(policy, name, None), [field.default]
        if name == "horizon" and isinstance(policy, Policy):
            defaults.append(horizon)
        if name == "weighted" and name_of(policy) == "unweighted":
            defaults.append(value)
        if field.repr and name != "name" and repr(value) not in map(repr, defaults):
            text = f"{value:.12g}" if isinstance(value, float) else reprlib.repr(value)
            shown.append(f"{name}={text}")
    return name_of(policy) + f" ({', '.join(shown)})" * bool(shown)


def uses_horizon(policy: object) -> bool:
    """Whether the first steps of a run may depend on how long it is to be."""
    if isinstance(policy, Optimistic):
        return policy.horizon is None and policy.delta is None
    is_users = is_own(policy) or isinstance(policy, RecordedRule)
    return is_users and bool(getattr(policy, "uses_horizon", True))


def bytes_a_job(policy: object) -> int:
    """An upper estimate of what the engine keeps for one job in one run."""
    if not isinstance(policy, Policy):
        return 200
    return _core.bytes_a_job(to_json(policy, without="lower_bounds"))  # which may be millions


def to_json(policy: Policy, without: str = "") -> str:
    """The form that the engine reads, and that saved state holds, of what `resolve` gives."""
    if isinstance(policy, RecordedRule):
        settings = {name: getattr(policy, name) for name in ("horizon", "lower_bounds", "trials")}
        settings |= {"label": policy.name, "program": json.loads(policy.program)}
    else:
        settings = {name: getattr(policy, name) for name in vars(POLICIES[policy._name])}
    settings.pop(without, None)
    return json.dumps({"name": policy._name, **settings})


def from_json(settings: str) -> Policy:
    fields: dict[str, Any] = json.loads(settings)
    if (name := fields.pop("name")) == RecordedRule._name:
        return RecordedRule(fields.pop("label"), json.dumps(fields.pop("program")), **fields)
    return type(POLICIES[name])(**fields)
