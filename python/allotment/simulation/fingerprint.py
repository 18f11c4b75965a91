"""A digest of an object's settings, and of all the code that it can reach.

A pickle will not do: it names a class and leaves out its code, and equal objects can have different
pickles. Installed packages count by their build, and the user's own code by its bytecode, so a new
comment changes nothing.
"""

from __future__ import annotations

import copyreg
import dis
import hashlib
import importlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from functools import cached_property
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from allotment.problem import Problem
from allotment.simulation.builds import build_of

_PLAIN = (type(None), type(...), bool, float, complex, str)
# What Python itself keeps in a class or a module, some of it only after the first use.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__doc__", "__module__", "__slotnames__", "__firstlineno__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__static_attributes__"),
    *("__dataclass_fields__", "__dataclass_params__", "_abc_impl", "__orig_bases__"),
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__"),
    *("__package__", "__warningregistry__"),
}
_IMMUTABLE_TYPE = 1 << 8  # a flag that only compiled classes have


class Fingerprint(NamedTuple):
    """`code` has a digest for each of the user's own functions that was reached."""

    digest: str
    code: frozenset[str]


def fingerprint(thing: object) -> Fingerprint:
    """Raises if something that can be reached cannot be looked into, as a lock or a file cannot."""
    walk = _Walk(set())
    return Fingerprint(walk.digest(thing), frozenset(walk.code))


class _Walk:
    def __init__(self, code: set[str]) -> None:
        self.code, self._hash = code, hashlib.sha256()
        # It holds on to each object, so that no other can take over its id.
        self._seen: dict[int, tuple[int, object]] = {}

    def digest(self, thing: object) -> str:
        self._add(thing)
        return self._hash.hexdigest()

    def _write(self, kind: str, content: bytes) -> None:
        self._hash.update(f"{kind} {len(content)} ".encode())
        self._hash.update(content)

    def _add(self, thing: Any) -> None:
        kind = type(thing)
        if kind in _PLAIN or kind is int:
            self._write("plain", (hex(thing) if kind is int else ascii(thing)).encode())
        elif kind in (bytes, bytearray):
            self._write(kind.__name__, thing)
        elif kind is tuple:
            self._write("tuple", b"%d" % len(thing))
            for item in thing:
                self._add(item)
        elif kind is CodeType:
            self.code.add(digest := _Walk(self.code).digest(_code_parts(thing)))
            self._write("code", digest.encode())
        elif kind in (set, frozenset):
            self._write("set", "".join(sorted(_Walk(self.code).digest(x) for x in thing)).encode())
        elif isinstance(thing, np.dtype):
            self._write("dtype", repr(thing).encode())
        elif id(thing) in self._seen:
            self._write("seen", b"%d" % self._seen[id(thing)][0])
        else:
            self._seen[id(thing)] = len(self._seen), thing
            self._write("object", kind.__name__.encode())
            self._add(_parts(thing))


def _parts(thing: Any) -> tuple[Any, ...]:
    """All that makes an object what it is."""
    kind = type(thing)
    if kind is list:
        return tuple(thing)
    if kind in (dict, MappingProxyType):
        return tuple(thing.items())
    if kind is np.ndarray:
        return (
            thing.dtype,
            thing.shape,
            thing.tolist() if thing.dtype.hasobject else thing.tobytes(),
        )
    if isinstance(thing, Problem):  # its pickle also holds what it has worked out so far
        arguments = (*inspect.signature(Problem).parameters, "names", "responses")
        return tuple(getattr(thing, name) for name in arguments)
    if isinstance(thing, ModuleType):
        return thing.__name__, build_of(thing.__name__) or _members(vars(thing))
    if isinstance(thing, type):
        return _class_parts(thing)
    if kind is FunctionType:
        return _function_parts(thing)
    if isinstance(thing, staticmethod | classmethod):
        return (thing.__func__,)
    if inspect.ismethod(thing):
        return thing.__func__, thing.__self__
    if isinstance(thing, property):
        return thing.fget, thing.fset
    if isinstance(thing, cached_property):
        return (thing.func,)
    if kind.__module__.startswith("numba.") and hasattr(thing, "py_func"):
        # Its pickle holds a random number.
        return kind, thing.py_func, thing.targetoptions, thing.locals
    return _pickled_parts(thing)


def _pickled_parts(thing: Any) -> tuple[Any, ...]:
    reduce = copyreg.dispatch_table.get(type(thing))
    reduced = reduce(thing) if reduce else thing.__reduce_ex__(4)
    if isinstance(reduced, str):  # the name of a global, such as a compiled or cached function
        module = getattr(thing, "__module__", None)
        return type(thing), reduced, build_of(module), getattr(thing, "__wrapped__", None)
    return type(thing), *(tuple(part) if isinstance(part, Iterator) else part for part in reduced)


def _members(namespace: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple((name, namespace[name]) for name in sorted(namespace.keys() - _BOOKKEEPING))


def _class_parts(kind: type) -> tuple[Any, ...]:
    # A class that a library made for the user names the library's module, but is not found there.
    found = getattr(sys.modules.get(kind.__module__), kind.__qualname__.partition(".")[0], None)
    is_compiled = kind.__flags__ & _IMMUTABLE_TYPE
    if (build := build_of(kind.__module__)) and (isinstance(found, type) or is_compiled):
        return build, kind.__module__, kind.__qualname__
    return kind.__name__, type(kind), kind.__bases__, _members(vars(kind))


def _function_parts(function: FunctionType) -> tuple[Any, ...]:
    scope, code = function.__globals__, function.__code__
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    settings = enclosed, function.__defaults__, function.__kwdefaults__
    if build := build_of(scope.get("__name__")):
        return (
            build,
            scope["__name__"],
            function.__qualname__,
            code.co_code,
            code.co_names,
            settings,
        )
    return code, settings, vars(function), tuple(_used_by(code, scope))


def _code_parts(code: CodeType) -> tuple[Any, ...]:
    """Leaves out the file and the line numbers."""
    arguments = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    names = code.co_name, code.co_names, code.co_varnames, code.co_freevars
    takes_more = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    handlers = getattr(code, "co_exceptiontable", None)
    return (
        sys.version_info[:2],
        code.co_code,
        code.co_consts,
        handlers,
        arguments,
        names,
        takes_more,
    )


def _used_by(code: CodeType, scope: Mapping[str, Any]) -> Iterator[object]:
    """The globals that some code reads, and the modules that it imports."""
    instructions = [one for one in dis.get_instructions(code) if one.opname != "EXTENDED_ARG"]
    for place, instruction in enumerate(instructions):
        name = instruction.argval
        if instruction.opname == "IMPORT_NAME":
            level, wanted = (one.argval for one in instructions[place - 2 : place])
            try:
                yield importlib.__import__(name, scope, None, wanted or (), level)
            except ImportError:
                yield None
        elif instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            if name in scope and name not in ("__name__", *_BOOKKEEPING):
                yield name, scope[name]
            elif name in ("eval", "exec", "globals", "__import__"):
                raise TypeError(f"{code.co_name} calls {name}, which could reach anything")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _used_by(constant, scope)
