"""Checks the installed package against this checkout. Run it with the environment's own Python."""

import importlib
import json
import math
import pkgutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

import allotment

ROOT = Path(__file__).resolve().parents[1]
INSTALLED = Path(allotment.__file__).resolve().parent


def require(holds: bool, fault: str) -> None:
    if not holds:
        sys.exit(f"the install is broken: {fault}")


def check_files() -> None:
    require(Path(sys.prefix).resolve() in INSTALLED.parents, f"it imports from {INSTALLED}")
    source = ROOT / "python" / "allotment"
    for path in (*source.rglob("*.py"), source / "_core.pyi", source / "py.typed"):
        name = path.relative_to(source)
        require((INSTALLED / name).is_file(), f"{name} is missing")
        require((INSTALLED / name).read_bytes() == path.read_bytes(), f"{name} differs")


def check_imports() -> None:
    """With no extra installed, this shows a dependency that was not declared."""
    for module in pkgutil.walk_packages(allotment.__path__, "allotment."):
        if module.name not in ("allotment.__main__", "allotment.gym"):
            importlib.import_module(module.name)


def command(*arguments: str | Path) -> Any:
    program = Path(sysconfig.get_path("scripts"), "allotment")
    with tempfile.TemporaryDirectory() as elsewhere:
        printed = subprocess.check_output([program, *arguments, "--json"], cwd=elsewhere)
    return json.loads(printed)


def check_answers() -> None:
    # An equal split gives the job that needs 0.6 only 0.5, and so loses a sixth in every step.
    options = ["--horizon", "600", "--runs", "4", "--seed", "0"]
    options += ["--policy", "equal", "--policy", "robust"]
    found = command("simulate", "--cutoffs", "0.4", "0.6", *options)
    equal, robust = (result["regret"] for result in found["results"])
    require(math.isclose(equal, 100), f"the equal split has the regret {equal}, not 100")
    require(0 < robust < equal, f"robust has the regret {robust}")
    fitted = command("fit", ROOT / "examples" / "log.csv")["estimate"][0]
    require(math.isclose(fitted, 304), f"the example log gives the cut-off {fitted}, not 304")


if __name__ == "__main__":
    check_files()
    check_imports()
    check_answers()
