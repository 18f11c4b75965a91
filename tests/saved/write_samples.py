"""Writes a saved allocator of each policy in the current format, with what it holds and does next.

Run `python -m tests.saved.write_samples` when the format gets a new version. The samples of a
version that has been released must stay as they are.
"""

import json
import pickle
import tempfile
from pathlib import Path

import numpy as np

import allotment as al
from allotment.policies import POLICIES, resolve
from testbed.rules import Narrow

PROBLEM = al.Problem({"web": 300, "db": 900}, budget=1024, values={"web": 2})


def trained(policy):
    """An allocator with a step under way."""
    allocator = al.Allocator(PROBLEM, resolve(policy, 1000), unit=1, minimum=16, seed=7)
    environment = al.Environment(PROBLEM, seed=7)
    for _ in range(200):
        allocator.observe(environment.step(allocator.allocate()))
    allocator.allocate()
    return allocator


def trained_batch():
    batch = al.BatchAllocator(PROBLEM, "anytime", runs=3, seed=7)
    environment = al.Environment(PROBLEM, seed=7, runs=3)
    for _ in range(200):
        batch.observe(environment.step(batch.allocate()))
    batch.allocate()
    return batch


def seen(allocator):
    lower = allocator.lower
    allocator.observe(np.broadcast_to([1, 0], lower.shape))
    return {"lower": lower.tolist(), "next": allocator.allocate().tolist()}


def main():
    with tempfile.TemporaryDirectory() as scratch:
        trained("equal").save(Path(scratch, "state"))
        version = json.loads(Path(scratch, "state").read_text())["version"]
    folder, expected = Path(__file__).with_name(f"version{version}"), {}
    folder.mkdir(exist_ok=True)
    for name, policy in (POLICIES | {"Narrow": Narrow()}).items():
        (allocator := trained(policy)).save(folder / f"{name}.json")
        expected[name] = seen(allocator)
    (folder / "batch.pickle").write_bytes(pickle.dumps(batch := trained_batch(), protocol=4))
    expected["batch"] = seen(batch)
    lines = ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in expected.items())
    (folder / "expected.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    main()
