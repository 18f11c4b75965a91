"""Records a rule, as the list of terms that the engine plays."""

import json
from dataclasses import dataclass, field
from typing import Any

from allotment._util.checks import MAX_HORIZON, whole
from allotment._util.errors import InputTypeError
from allotment.policies.base import Policy
from allotment.policies.checking import snapshot
from allotment.policies.rule import Rule, Step, answer, assigned, first_values, has
from allotment.policies.tracing import Tape


@dataclass(frozen=True)
class RecordedRule(Policy):
    """A `Rule` as the engine plays it, which is data and no code.

    It is the `policy` of an allocator that was loaded or unpickled, and can be given wherever a
    policy can.
    """

    _name = "rule"

    name: str = field()
    program: str = field(repr=False)
    horizon: int | None = None
    lower_bounds: Any = None
    trials: int = field(default=1, repr=False)
    # The NumPy backend plays the source, and has a program with only the first values.
    in_numpy: bool = field(default=False, repr=False)
    source: Rule | None = field(default=None, repr=False, compare=False)

    _transient = ("source",)

    def _stored(self) -> dict[str, Any]:
        return {"source": self.source if self.in_numpy else None}

    def _restore(self, source: Rule | None) -> None:
        self._set("source", source)

    @property
    def uses_horizon(self) -> bool:
        if self.in_numpy:
            return self.horizon is None and bool(getattr(self.source, "uses_horizon", True))
        return self.horizon is None and json.dumps({"input": "horizon"}) in self.program


def record(rule: Rule, lower_bounds: Any, in_numpy: bool) -> RecordedRule:
    program = _program(rule, is_blank=True) if in_numpy else _steady_program(rule)
    horizon = getattr(rule, "horizon", None)
    horizon = None if horizon is None else whole(horizon, "horizon", 1, MAX_HORIZON)
    return RecordedRule(str(rule.name), program, horizon, lower_bounds, 1, in_numpy, rule)


def _steady_program(rule: Rule) -> str:
    # What the methods do besides arithmetic is meant for each step, and would be done once. A
    # change in only one recording may be a cache that fills, or another thread's random number.
    first, program, second = snapshot(rule), _program(rule), snapshot(rule)
    if _program(rule) != program or first != second != snapshot(rule):
        raise InputTypeError(
            f"the rule {rule.name} changes from call to call, so it cannot be recorded: keep what "
            "changes in state, and draw random numbers from step.uniform"
        )
    return program


def _program(rule: Rule, is_blank: bool = False) -> str:
    tape, firsts = Tape(), first_values(rule)
    places = {name: place for place, name in enumerate(firsts)}
    numbers = {
        name: tape.add("field", places[name], own.dtype == bool) for name, own in firsts.items()
    }
    step = Step(lambda name: tape.add("input", name))

    def result(method: str) -> Any:
        if is_blank or not (has(rule, method) or method == "want"):
            return None
        given = answer(rule, method, numbers, step)
        if method == "cutoff_bounds":
            return [tape.take(one).place for one in given]
        return tape.take(given).place

    def changes(method: str, *inputs: str) -> list[tuple[int, int]]:
        others = [tape.add("input", name) for name in inputs]
        new = {} if is_blank else assigned(rule, method, numbers, tape.take, *others, step)
        return [(places[name], own.place) for name, own in new.items()]

    want, rank = result("want") or 0, result("rank")
    program = {
        "fields": [
            {"name": name, "first": [repr(float(one)) for one in own]}
            for name, own in firsts.items()
        ],
        "want": want,
        "rank": want if rank is None else rank,
        "fallback": result("fallback_want"),
        "bounds": result("cutoff_bounds"),
        "learn": changes("learn", "amount", "successes"),
        "unanswered": changes("when_unanswered"),
        "signed_ranks": rule._has_signed_ranks(),
    }
    return json.dumps(program | {"terms": [dict([term]) for term in tape.terms]})
