"""The speed of the trace readers beside pandas, and how their time grows with a file."""

from functools import partial

import numpy as np
import pandas as pd
import pyarrow
import pytest

from benches.speed.timing import least_cpu_seconds
from testbed.cache_mixes import read

KEYS = np.random.default_rng(0).zipf(1.1, 250_000) % 100_000


def write(path, format, repeats):
    if format == "oracleGeneral":
        records = np.zeros(len(KEYS), "<u4, <u8, <u4, <i8")
        records["f1"], records["f2"], records["f3"] = KEYS, 512, -1
        frame = pyarrow.Codec("zstd", 3).compress(records.tobytes(), asbytes=True)
        path.write_bytes(frame * repeats)
    else:
        row = {"lines": "{1}\n", "csv": "{0},k{1},512\n", "arc": "{1} 1 0 {0}\n"}[format]
        rows = "".join(map(row.format, range(len(KEYS)), KEYS))
        path.write_text("time,key,size\n" * (format == "csv") + rows * repeats)
    return partial(read, path)


def ratio(ours, theirs):
    least = least_cpu_seconds(ours, theirs, rounds=5)
    return least[0] / least[1]


@pytest.mark.parametrize("format", ["lines", "csv", "arc", "oracleGeneral"])
def test_time_grows_with_the_requests(at_most, tmp_path, format):
    long, short = write(tmp_path / "long", format, 8), write(tmp_path / "short", format, 2)
    assert short()[1] == format
    at_most(f"4 times the requests, {format}", ratio(long, short), 7)


def test_a_csv_trace_beside_read_csv(at_most, tmp_path):
    ours = write(tmp_path / "trace", "csv", 4)
    share = ratio(ours, lambda: pd.read_csv(tmp_path / "trace", usecols=["key"]).key.factorize())
    # Ours also works out each request's reuse distance.
    at_most("a CSV trace over read_csv and factorize", share, 2.5)
