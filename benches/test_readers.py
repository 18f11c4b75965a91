"""The speed of the trace readers beside pandas, and how their time grows with a file."""

import time
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from allotment._core import TraceReader
from allotment.io.traces import read_trace

KEYS = np.random.default_rng(0).zipf(1.1, 250_000) % 100_000


def write(path, format, repeats):
    if format == "oracleGeneral":
        records = np.zeros(len(KEYS), "<u4, <u8, <u4, <i8")
        records["f1"], records["f2"], records["f3"] = KEYS, 512, -1
        path.write_bytes(pa.compress(records.tobytes(), "zstd", asbytes=True) * repeats)
    else:
        row = {"lines": "{1}\n", "csv": "{0},k{1},512\n", "arc": "{1} 1 0 {0}\n"}[format]
        rows = "".join(map(row.format, range(len(KEYS)), KEYS))
        path.write_text("time,key,size\n" * (format == "csv") + rows * repeats)
    return partial(read_trace, path, TraceReader())


def ratio(ours, theirs):
    """Of the least processor times in five turns each."""

    def seconds(call):
        start = time.process_time()
        call()
        return time.process_time() - start

    least = np.min([(seconds(ours), seconds(theirs)) for _ in range(5)], axis=0)
    return least[0] / least[1]


@pytest.mark.parametrize("format", ["lines", "csv", "arc", "oracleGeneral"])
def test_time_grows_with_the_requests(hold, tmp_path, format):
    long, short = write(tmp_path / "long", format, 8), write(tmp_path / "short", format, 2)
    assert short()[1] == format
    hold(f"4 times the requests, {format}", ratio(long, short), 7, lower_is_better=True)


def test_a_csv_trace_beside_read_csv(hold, tmp_path):
    ours = write(tmp_path / "trace", "csv", 4)
    share = ratio(ours, lambda: pd.read_csv(tmp_path / "trace", usecols=["key"]).key.factorize())
    # Ours also works out each request's reuse distance.
    hold("a CSV trace over read_csv and factorize", share, 2.5, lower_is_better=True)
