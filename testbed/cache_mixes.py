"""Real traces, which are not part of the project, and independent measurements of them."""

import functools
import gzip
import lzma
import os
from pathlib import Path

import numpy as np

import allotment as al
from allotment import _core
from allotment._core import TraceReader
from allotment.io.traces import read_trace
from allotment.policies import to_json

FOLDER = Path(os.environ.get("ALLOTMENT_TRACES", Path(__file__).parents[2] / "shared" / "traces"))
MISSING = f"the real traces are not in {FOLDER}: set ALLOTMENT_TRACES"

SIZES = (256, 1024, 4096)
# Requests, and the hits of one pass through an LRU cache of each size.
LRU_HITS = {
    "web07": (76_118, (31_031, 38_487, 46_458)),
    "web12": (95_607, (44_953, 62_154, 75_699)),
    "orm-busy": (5_000_000, (3_073_502, 3_944_144, 4_227_833)),
    "orm-night": (5_000_000, (2_717_844, 3_368_211, 4_216_684)),
}
PATHS = {name: FOLDER / f"{name}.trace.xz" for name in LRU_HITS}

FILES = {
    **PATHS,
    **{name: FOLDER / f"arc/{name}.lis.zst" for name in ("OLTP", "P3", "P6")},
    **{name: FOLDER / f"lirs/{name}.trace.gz" for name in ("cpp", "multi1", "ps", "sprite")},
    "cloudPhysicsIO": FOLDER / "cloudphysics/cloudPhysicsIO.txt.xz",
}

# Entries, requests a step, the hit ratios of the equal and the best fixed split, and the mean hit
# ratio that `curves` must reach.
MIXES = {
    "even": (4096, [1000] * 4, 0.655, 0.660, 0.6514),
    "skewed": (4096, [100, 4000, 100, 100], 0.653, 0.772, 0.7677),
    "roomy": (32_768, [2000, 2000, 200, 200], 0.793, 0.924, 0.9139),
    "cliff": (4096, [1000] * 5, 0.510, 0.643, 0.6276),
}


def keys(name, most=1_000_000):
    """The first requests of a real trace."""
    import pyarrow

    path = FILES[name]
    if path.suffix == ".zst":
        with pyarrow.input_stream(path) as file:
            first, blocks = np.array(file.read().split()[: 4 * most], int).reshape(-1, 4).T[:2]
        rows = np.searchsorted(ends := blocks.cumsum(), np.arange(min(most, ends[-1])), "right")
        return (first + blocks - ends)[rows] + np.arange(len(rows))
    data = (lzma if path.suffix == ".xz" else gzip).decompress(path.read_bytes())
    return (
        np.frombuffer(data, ">i4")[:most] if name in PATHS else np.array(data.split()[:most], int)
    )


# Reading takes far longer than replaying, and `al.replay` reads at each call. So `read` and `play`
# are its two halves, and are all that the benchmarks use of the package's private names.
def read(source):
    """The trace, and the format in which it was read."""
    return read_trace(source, TraceReader())


def trace(source):
    return read(source)[0]


@functools.cache
def real(name, most=1_000_000):
    return trace(keys(name, most))


def play(traces, capacity, requests, steps, seed=0):
    """`al.replay` with `curves`, on traces that have been read."""
    policy, names = al.Curves(), tuple(map(str, range(len(traces))))
    schedule = _core.Schedule(len(traces), np.array(requests, float))
    arrays = _core.replay(traces, to_json(policy), capacity, steps, schedule, seed)
    return al.Replay(names, policy, capacity, seed, **arrays)


def replay_mix(name, seed=0):
    capacity, requests, *_ = MIXES[name]
    traces = [real(tenant, None) for tenant in PATHS] + [trace(np.arange(2500))] * (name == "cliff")
    return play(traces, capacity, requests, 5000, seed)


def points(result):
    """The gain over the equal split, in hundredths of the hit ratio."""
    return 100 * (result.hit_ratio - result.equal_hit_ratio)


def won(result):
    """The part of the distance from the equal to the best fixed split."""
    equal = result.equal_hit_ratio
    return (result.hit_ratio - equal) / (result.best_fixed_hit_ratio - equal)


def zipf(keys, requests, seed):
    """Key k is asked for in proportion to 1 / k."""
    return (keys ** np.random.default_rng(seed).random(requests)).astype(np.int64)
