"""What a store knows a run by: the build, the problem, and the policy's source and settings.

A pickle will not do, as it leaves out a class's code, and equal objects can have different pickles.
A key cannot cover all that a user's code depends on. `probes` checks the rest.
"""

import copyreg
import inspect
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from hashlib import sha256
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from allotment import _core
from allotment._util.errors import InputError
from allotment.policies import Policy, name_of, to_json
from allotment.problem import Problem

_ENGINE = Path(_core.__file__)
_ENGINE_WRITTEN = _ENGINE.stat().st_mtime_ns
_PLAIN = (type(None), bool, int, float, complex, str)
# Far more than any settings need, and well within Python's limit on recursion.
_MOST_DEPTH = 100
# A problem also holds what it has worked out so far, which must not count.
_OF_A_PROBLEM = (*inspect.signature(Problem).parameters, "names", "responses")
# A policy may change as it plays. This leads from its id and its key afterwards to its key before,
# and holds on to it, so that no other takes over its id.
_BEFORE_PLAY: dict[tuple[int, str], tuple[str, object]] = {}


@cache
def this_build() -> str:
    """The version of allotment, and a digest of its code."""
    if _ENGINE.stat().st_mtime_ns != _ENGINE_WRITTEN:
        raise InputError(
            "allotment has been installed anew since this program imported it, so a store cannot "
            "tell which build is running: restart the program"
        )
    files = [_ENGINE, *sorted(_ENGINE.parent.rglob("*.py"))]
    return f"{_core.__version__}+{digest(*map(Path.read_bytes, files))[:16]}"


@contextmanager
def identified(policy: object) -> Iterator[str]:
    """The key of a policy that is about to be played."""
    key = _key_of(policy)
    key, _ = _BEFORE_PLAY.get((id(policy), key), (key, policy))
    try:
        yield key
    finally:
        if (after := _key_of(policy)) != key:
            _BEFORE_PLAY[id(policy), after] = key, policy


def _key_of(policy: object) -> str:
    if isinstance(policy, Policy):
        return digest(to_json(policy))
    given = getattr(policy, "store_key", None)
    return digest(name_of(policy), policy if given is None else given)


def digest(*things: object) -> str:
    """A SHA-256 of the things' content, which is the same in every process."""
    seen: dict[int, tuple[str, object]] = {}

    def text_of(thing: object, depth: int) -> str:
        if type(thing) in _PLAIN:
            return ascii(thing)
        if isinstance(thing, bytes):
            return sha256(thing).hexdigest()
        if id(thing) not in seen:
            seen[id(thing)] = "within itself", thing
            parts = _parts(thing) if depth < _MOST_DEPTH else ()
            texts = [text_of(part, depth + 1) for part in parts]
            if isinstance(thing, set | frozenset):
                texts.sort()
            seen[id(thing)] = sha256(f"{type(thing).__name__}{texts}".encode()).hexdigest(), thing
        return seen[id(thing)][0]

    return text_of(things, 0)


def _parts(thing: Any) -> Iterable[object]:
    if type(thing) in (tuple, list, set, frozenset):
        return list(thing)
    if type(thing) is dict:
        return list(thing.items())
    if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        return str(thing.dtype), thing.shape, thing.tobytes()
    if isinstance(thing, Problem):
        return [getattr(thing, name) for name in _OF_A_PROBLEM]
    with suppress(Exception):  # what cannot be looked into, such as a lock, counts by its type
        if isinstance(thing, type | ModuleType):
            return thing.__name__, getattr(thing, "__bases__", None), _sources(thing)
        if isinstance(thing, FunctionType):
            enclosed = [cell.cell_contents for cell in thing.__closure__ or ()]
            defaults = thing.__defaults__, thing.__kwdefaults__
            return thing.__name__, _sources(thing), enclosed, defaults
        if hasattr(thing, "__wrapped__"):  # a cached or compiled function
            return [thing.__wrapped__]
        reduce = copyreg.dispatch_table.get(type(thing))
        reduced = reduce(thing) if reduce else thing.__reduce_ex__(4)
        return type(thing), [list(one) if isinstance(one, Iterator) else one for one in reduced]
    return [type(thing)]


def _sources(thing: Any) -> list[str]:
    """Its source, and that of the classes and functions of its module that it leads to by name."""
    home = getattr(thing, "__module__", "")
    scope, found = getattr(sys.modules.get(home), "__dict__", {}), [thing]
    for one in found:
        for word in sorted(scope.keys() & re.findall(r"\w+", _source(one))):
            is_code = inspect.isclass(named := scope[word]) or inspect.isroutine(named)
            if is_code and getattr(named, "__module__", None) == home and named not in found:
                found.append(named)
    return list(map(_source, found))


@lru_cache(maxsize=1024)
def _source(thing: Any) -> str:
    with suppress(OSError, TypeError):  # compiled code has none, nor has much that is typed in
        return inspect.getsource(thing)
    return ""
