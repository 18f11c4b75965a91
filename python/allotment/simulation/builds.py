"""Tells one build of a package from another, by the content of its files."""

import hashlib
import os
import sys
import sysconfig
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from allotment import _core
from allotment._util.errors import InputError

_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
_CODE_SUFFIXES = (".py", *EXTENSION_SUFFIXES)
_ENGINE_WRITTEN = os.stat(_core.__file__).st_mtime_ns


def this_build() -> str:
    """The version of allotment, and a digest of its code."""
    return f"{_core.__version__}+{_own_digest()[:16]}"


@cache
def _own_digest() -> str:
    if os.stat(_core.__file__).st_mtime_ns != _ENGINE_WRITTEN:
        raise InputError(
            "allotment has been installed anew since this program imported it, so a store cannot "
            "tell which build is running: restart the program"
        )
    return _digest_of_files(Path(_core.__file__).parent)


def build_of(module: str | None) -> str | None:
    """What tells the build of an installed or compiled module, or None for a user's own source."""
    package = (module or "").partition(".")[0]
    if package == "allotment":
        return this_build()
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    if package == "__main__" or file is None:
        return sys.version if package in sys.stdlib_module_names else None
    if {"site-packages", "dist-packages"}.intersection(Path(file).parts):
        folders = getattr(sys.modules.get(package), "__path__", [file])
        return " ".join(_digest_of_files(Path(folder)) for folder in folders)
    if package in sys.stdlib_module_names and _STANDARD_LIBRARY in Path(file).parents:
        return sys.version
    return _digest_of_files(Path(file)) if file.endswith(tuple(EXTENSION_SUFFIXES)) else None


@cache
def _digest_of_files(root: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(root.rglob("*")) if root.is_dir() else [root]:
        if path.name.endswith(_CODE_SUFFIXES) and path.is_file():
            digest.update(f"{path.relative_to(root).as_posix()!a} {path.stat().st_size}".encode())
            with path.open("rb") as file:
                while block := file.read(2**20):
                    digest.update(block)
    return digest.hexdigest()
