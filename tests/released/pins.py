"""Reads and writes what is pinned of each release, in a folder named after its commit.

To pin a new release, add its `samples_COMMIT.py`, list it in `RELEASES`, and run this in `tests`
with that release's package installed:

    python -m released.pins COMMIT CHECKOUT

What has been pinned must never be written again by later code. Only the newest release's
`examples.txt` is kept.
"""

import json
import pickle
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import allotment as al
from released import documented, samples_11cff40, samples_c5b59b1, samples_f63c061, trained

HERE = Path(__file__).parent
RELEASES = {"f63c061": samples_f63c061, "11cff40": samples_11cff40, "c5b59b1": samples_c5b59b1}
NEWEST = list(RELEASES)[-1]


@cache
def pinned(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text())


def read_pickle(path):
    try:
        return pickle.loads(path.read_bytes())
    except ModuleNotFoundError as error:
        if error.name == "numpy._core":
            pytest.skip("this NumPy cannot open the arrays that NumPy 2 pickles")
        raise


def unpickled(release, name, folder="pickles"):
    return read_pickle(HERE / release / folder / f"{name}.pickle")


def plain(value):
    """The value as JSON holds it."""
    return json.loads(json.dumps(value, default=lambda item: np.asarray(item).tolist()))


def _store_samples(release):
    samples, seen = RELEASES[release], {}
    (folder := HERE / release / "pickles").mkdir(parents=True)
    for name, thing in samples.build().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))
        seen[name] = samples.read(name, unpickled(release, name))
    return seen


def _store_trained(release):
    seen = {}
    (folder := HERE / release / "trained").mkdir()
    for name in trained.NAMES:
        (allocator := trained.build(name)).save(folder / f"{name}.json")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(allocator, protocol=4))
        new = trained.fresh(name)
        new.allocate()
        seen[name] = {
            "exact": trained.read(allocator),
            "rates": trained.learnt_rates(allocator),
            "reward": trained.reward(allocator, trained.go_on(allocator)),
            "reward if new": trained.reward(new, trained.go_on(new)),
        }
    return seen


def _store_states(release):
    seen = {}
    (folder := HERE / release / "states").mkdir()
    for name, allocator in RELEASES[release].states().items():
        allocator.save(path := folder / f"{name}.json")
        seen[name] = RELEASES[release].read(f"live-{name}", al.Allocator.load(path))
    return seen


def _store_sweep(release):
    records = RELEASES[release].sweep(folder := HERE / release / "store")
    return {"played": records, "stored": al.read_store(folder)}


def pin(release, checkout):
    facts = {
        "pickles": _store_samples(release),
        "states": _store_states(release),
        "trained": _store_trained(release),
        "store": _store_sweep(release),
        "seeded": RELEASES[release].seeded_results(),
    }
    for name, entries in facts.items():
        lines = (f"{json.dumps(key)}: {json.dumps(plain(entry))}" for key, entry in entries.items())
        (HERE / release / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (HERE / release / "examples.txt").write_text(documented.collect(Path(checkout)), "utf-8")


if __name__ == "__main__":
    pin(*sys.argv[1:])
