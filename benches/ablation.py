"""Switches off each mechanism of the planner, `robust` and `curves` in turn, and prints the cost.

    python benches/ablation.py [MECHANISM...]

It builds the package with the feature `ablation` into target/ablation. A cell is the % by which
the loss on one kind of problem rises without the mechanism, with its standard error over the seeds.
An empty cell means that the mechanism changed nothing there.
"""

import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from allotment._util.text import table

ROOT = Path(__file__).parents[1]
PACKAGE = Path(os.environ.get("ALLOTMENT_ABLATION_BUILD", ROOT / "target" / "ablation" / "package"))


def build():
    """The vector types are left out, as they change no result and take long to compile."""
    features, wheels = (
        "allotment-core/ablation,allotment-core/scalar-only",
        PACKAGE.parent / "wheel",
    )
    command = ["maturin", "build", "--release", "--features", features, "--out", wheels]
    subprocess.run(
        [sys.executable, "-m", *command, "--target-dir", PACKAGE.parent], cwd=ROOT, check=True
    )
    command = ["pip", "install", "--quiet", "--no-deps", "--upgrade", "--target", PACKAGE]
    subprocess.run([sys.executable, "-m", *command, *wheels.glob("*.whl")], check=True)


def mechanisms():
    """Each switch in the source, with the policies that it bears on."""
    found = {}
    for path in sorted((ROOT / "rust" / "core" / "src").rglob("*.rs")):
        policies = [name for name in ("robust", "curves") if name == path.parent.name]
        for name in re.findall(r'is_on\("([^"]+)"\)', path.read_text()):
            found[name] = policies or ["robust", "curves"]
    return found


def losses(mechanism, policies):
    """By kind of problem, the loss with each seed. Another process measures it."""
    env = os.environ | {"ALLOTMENT_WITHOUT": mechanism, "PYTHONPATH": str(PACKAGE)}
    command = [sys.executable, Path(__file__).with_name("ablation_cases.py"), *policies]
    return json.loads(subprocess.run(command, env=env, check=True, stdout=subprocess.PIPE).stdout)


def cost(without, whole):
    rises = 100 * (np.array(without) - whole) / np.mean(whole)
    return (
        f"{rises.mean():+.0f} ± {rises.std(ddof=1) / len(rises) ** 0.5:.0f}" if rises.any() else ""
    )


def main():
    known = mechanisms()
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"there is no mechanism {min(unknown)!r}: choose from {', '.join(known)}")
    if "ALLOTMENT_ABLATION_BUILD" not in os.environ:
        build()
    chosen, whole = sys.argv[1:] or list(known), losses("", ["robust", "curves"])
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(lambda name: losses(name, known[name]), chosen))
    for policy, kinds in whole.items():
        rows = [
            [name, *(cost(own[policy][kind], kinds[kind]) for kind in kinds)]
            for name, own in zip(chosen, results, strict=True)
            if policy in own
        ]
        print(
            table([f"{policy} without", *kinds], [row for row in rows if any(row[1:])]), end="\n\n"
        )
    idle = [
        n for n, own in zip(chosen, results, strict=True) if all(own[p] == whole[p] for p in own)
    ]
    print(f"no effect on any of these: {', '.join(idle) or 'none'}")


if __name__ == "__main__":
    main()
