"""What a store knows a run by: the build, the problem, and the policy's source and settings.

A pickle will not do, as it leaves out a class's code, and equal objects can have different pickles.
A key cannot cover all that a user's code depends on. `probes` checks the rest.
"""

import copyreg
import inspect
import re
import symtable
import sys
import textwrap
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
from allotment.policies import Policy, as_given, calls_user_code, name_of, to_json
from allotment.problem import Problem

_ENGINE = Path(_core.__file__)
_ENGINE_WRITTEN = _ENGINE.stat().st_mtime_ns
_LIBRARIES = {*sys.stdlib_module_names, "allotment"} - {"__main__"}
_PLAIN = (type(None), bool, int, float, complex, str)
# Far more than any settings need, and well within Python's limit on recursion.
_MOST_DEPTH = 100
# A problem also holds what it has worked out so far, which must not count.
_OF_A_PROBLEM = (*inspect.signature(Problem).parameters, "names", "responses")
# A policy or a global may change as it plays. This leads from the key afterwards to that before.
_BEFORE_PLAY: dict[str, str] = {}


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
    key = _BEFORE_PLAY.get(now := _key_of(policy), now)
    try:
        yield key
    finally:
        _BEFORE_PLAY.setdefault(_key_of(policy), key)


def _key_of(policy: object) -> str:
    if isinstance(policy, Policy) and not calls_user_code(policy):
        return digest(to_json(policy))
    policy = as_given(policy)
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
        kind = thing.dtype  # whose full name is slow to make
        return str(kind) if kind.names else kind.str, thing.shape, thing.tobytes()
    if isinstance(thing, Problem):
        return [getattr(thing, name) for name in _OF_A_PROBLEM]
    with suppress(Exception):  # what cannot be looked into, such as a lock, counts by its type
        if isinstance(thing, type | ModuleType):
            return thing.__name__, getattr(thing, "__bases__", None), _code(thing)
        if isinstance(thing, FunctionType):
            enclosed = [cell.cell_contents for cell in thing.__closure__ or ()]
            defaults = thing.__defaults__, thing.__kwdefaults__
            return thing.__name__, _code(thing), enclosed, defaults
        if hasattr(thing, "__wrapped__"):  # a cached or compiled function
            return [thing.__wrapped__]
        reduce = copyreg.dispatch_table.get(type(thing))
        reduced = reduce(thing) if reduce else thing.__reduce_ex__(4)
        return type(thing), [list(one) if isinstance(one, Iterator) else one for one in reduced]
    return [type(thing)]


def _code(thing: Any) -> list[object]:
    """Its source and, unless it is an installed library's, the globals that this names."""
    source, scope = _source(thing), getattr(inspect.getmodule(thing), "__dict__", {})
    package = scope.get("__name__", "").partition(".")[0]
    if package in _LIBRARIES or re.search("(site|dist)-packages", scope.get("__file__") or ""):
        return [source]
    # A notebook has no source for a class, but has that of each method.
    methods = filter(inspect.isfunction, vars(thing).values() if not source else ())
    return [source, *methods, *(scope[name] for name in _globals_in(source) if name in scope)]


def _globals_in(source: str) -> list[str]:
    try:
        tables = [symtable.symtable(textwrap.dedent(source), "", "exec")]
    except SyntaxError:  # it is part of a longer statement, as a lambda may be
        return re.findall(r"\w+", source)
    for table in tables:
        tables += table.get_children()
    return sorted({s.get_name() for table in tables for s in table.get_symbols() if s.is_global()})


@lru_cache(maxsize=1024)
def _source(thing: Any) -> str:
    with suppress(OSError, TypeError):  # compiled code has none, nor has much that is typed in
        return inspect.getsource(thing)
    return ""
