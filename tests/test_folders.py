"""The tests and the benchmarks share `testbed`, and neither imports the other."""

import ast
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = {"tests", "benches", "testbed"}


def names_of(folder):
    """What it can be imported as: by its own name, or by any in it once it is on the path."""
    inside = [*(ROOT / folder).glob("*.py"), *(p.parent for p in (ROOT / folder).glob("*/*.py"))]
    return {folder, *(path.stem for path in inside)}


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.split(".")[0]


@pytest.mark.parametrize("folder", sorted(FOLDERS))
def test_a_folder_imports_neither_the_tests_nor_the_benchmarks(folder):
    others = FOLDERS - {folder, "testbed"}
    barred = set().union(*map(names_of, others)) - sys.stdlib_module_names
    paths = list((ROOT / folder).rglob("*.py"))
    wrong = [f"{path}: {name}" for path in paths for name in imported_names(path) if name in barred]
    assert paths
    assert wrong == []
