"""Switches off each mechanism of the planner, `robust` and `curves` in turn, and prints the cost.

    python -m benches.quality.ablation [MECHANISM...]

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

from benches.quality.run import show
from benches.report import estimate

ROOT = Path(__file__).parents[2]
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
    command = [sys.executable, "-m", "benches.quality.ablation_cases", *policies]
    done = subprocess.run(command, cwd=ROOT, env=env, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def cost(without, whole):
    rises = 100 * (np.array(without) - whole) / np.mean(whole)
    return "{:+.0f} ± {:.0f}".format(*estimate(rises)) if rises.any() else ""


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
            {f"`{policy}` without": name}
            | {kind: cost(own[policy][kind], kinds[kind]) for kind in kinds}
            for name, own in zip(chosen, results, strict=True)
            if policy in own and own[policy] != kinds
        ]
        if rows:
            show(rows)
    idle = [
        n for n, own in zip(chosen, results, strict=True) if all(own[p] == whole[p] for p in own)
    ]
    print(f"no effect on any of these: {', '.join(idle) or 'none'}")


if __name__ == "__main__":
    main()
