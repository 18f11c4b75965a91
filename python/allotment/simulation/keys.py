"""What a store knows a policy by, and whether a worker plays the same one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import ModuleType

from allotment._util.errors import InputError
from allotment.policies import Policy, name_of, to_json
from allotment.simulation.builds import this_build
from allotment.simulation.fingerprint import Fingerprint, fingerprint
from allotment.simulation.request import Request

# Playing a policy can change what it reaches, such as a cache or its last run's learner, though
# not its results. This leads from its digest after a sweep to its fingerprint before. If its own
# attributes changed, that holds for the one object alone: another may have them as its settings.
_BEFORE_PLAY: dict[str, tuple[Fingerprint, object | None]] = {}


def _look_into(policy: object) -> Fingerprint:
    if isinstance(policy, Policy):
        return fingerprint(to_json(policy))
    if (key := getattr(policy, "store_key", None)) is not None:
        return fingerprint((name_of(policy), key))
    return fingerprint(policy)


@contextmanager
def identified(policy: object) -> Iterator[Fingerprint]:
    """The fingerprint of a policy that is about to be played."""
    try:
        found, attributes = _look_into(policy), _attributes(policy)
    except Exception as error:  # the user's own __reduce__ or imports may raise anything
        raise InputError(
            f"a store cannot tell whether the policy {name_of(policy)!r} has changed ({error}): "
            "give it an attribute store_key, and change that whenever its code or settings do"
        ) from error
    before, only = _BEFORE_PLAY.get(found.digest, (found, None))
    found = before if only is None or only is policy else found
    try:
        yield found
    finally:
        with suppress(Exception):  # it is refused, with the reason, if it is used again
            if (after := _look_into(policy).digest) != found.digest:
                is_general = only is None and _attributes(policy) == attributes
                _BEFORE_PLAY[after] = found, None if is_general else policy


def _attributes(policy: object) -> str:
    """A digest of what the object itself holds."""
    if getattr(policy, "store_key", None) is not None or isinstance(policy, type | ModuleType):
        return _look_into(policy).digest
    slots = [name for kind in type(policy).__mro__ for name in vars(kind).get("__slots__", ())]
    held = getattr(policy, "__dict__", None), [getattr(policy, name, None) for name in slots]
    return fingerprint(held).digest


@dataclass(frozen=True)
class SameCode:
    """Refuses, on a worker, to play other code than that which the results are stored under."""

    build: str
    code: frozenset[str]

    def __call__(self, request: Request) -> None:
        if this_build() != self.build:
            raise InputError(
                f"a worker has the build {this_build()} of allotment, and this program has "
                f"{self.build}: to use a store, install the same wheel on both"
            )
        if self.code and not self.code <= _look_into(request.policy).code:
            raise InputError(
                f"a worker has other code for the policy {name_of(request.policy)!r} than this "
                "program has: give it the same files and the same Python, and restart it"
            )
