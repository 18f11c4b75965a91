"""Finds what a user's class says that would otherwise be ignored without a word."""

import dataclasses
import difflib
import inspect
import pickle
import random
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from allotment._util.errors import InputTypeError

# What other interfaces call the methods of a rule.
_ALIASES = ["allocate", "observe", "update", "start_batch", "confidence_radius"]


def _functions(kind: type) -> dict[str, FunctionType]:
    return dict(inspect.getmembers(kind, inspect.isfunction))


def methods_of(kind: type) -> dict[str, FunctionType]:
    return {name: own for name, own in _functions(kind).items() if name[0] != "_"}


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _names_in(inner)


def refuse_ignored(policy: Any, base: type, known: Iterable[str]) -> None:
    """A setting that `__init__` writes over, or an unused method named like a `known` one."""
    kind = type(policy)
    for field in dataclasses.fields(policy) if dataclasses.is_dataclass(base) else ():
        own = getattr(kind, field.name, field.default)
        is_hidden = own is not field.default and not inspect.ismemberdescriptor(own)
        if is_hidden and getattr(policy, field.name) is field.default:
            fix = f"write {kind.__name__}({field.name}={own!r:.40}) instead"
            raise InputTypeError(f"{field.name} is a setting, so the class cannot hold it: {fix}")
    called = {name for own in _functions(kind).values() for name in _names_in(own.__code__)}
    for name in sorted(methods_of(kind).keys() - methods_of(base).keys() - called):
        if difflib.get_close_matches(name.lower(), [*known, *_ALIASES], cutoff=0.75):
            methods = ", ".join(methods_of(base))
            fix = f"its methods are {methods}" if methods else "subclass Rule"
            raise InputTypeError(f"{base.__name__} never calls {kind.__name__}.{name}: {fix}")


def snapshot(rule: Any) -> list[object]:
    """What a rule's methods might change: its attributes, and the generators within their reach."""
    names = {*vars(rule), *getattr(rule, "__dataclass_fields__", ())}
    things = [getattr(rule, name, None) for name in sorted(names)]
    for function in _functions(type(rule)).values():
        with suppress(ValueError):  # an enclosing variable has no value yet
            reach = [function.__globals__.get(name) for name in _names_in(function.__code__)]
            reach += [cell.cell_contents for cell in function.__closure__ or ()]
            kinds = random.Random, np.random.Generator, np.random.RandomState
            things += [own for own in reach if isinstance(own, kinds)]
    contents: list[object] = []
    for thing in [*things, random.getstate(), np.random.get_state()]:  # noqa: NPY002
        with suppress(Exception):  # what cannot be looked into is taken not to change
            contents.append(pickle.dumps(thing))
    return contents
