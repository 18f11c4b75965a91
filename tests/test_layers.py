"""Imports point one way: each row of the package imports only the rows below it."""

import ast
from pathlib import Path

import allotment

ROWS = [
    "__init__ __main__",
    "cli gym",
    "_released",
    "live simulation fitting cache",
    "reference theory",
    "problem",
    "responses policies",
    "plots io",
    "_util",
    "_core",
]
ROW = {part: row for row, parts in enumerate(ROWS) for part in parts.split()}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, part, *_ = f"{prefix}{alias.name}.".split(".")
                if package == "allotment":
                    yield part if part in ROW else "__init__"


def test_imports_point_down():
    root, upward = Path(allotment.__file__).parent, []
    for path in root.rglob("*.py"):
        own = path.relative_to(root).parts[0].removesuffix(".py")
        if ROW[own]:
            wrong = {part for part in imported_parts(path) if part != own and ROW[part] <= ROW[own]}
            upward += [f"{path.relative_to(root)} imports {part}" for part in wrong]
    assert upward == []
