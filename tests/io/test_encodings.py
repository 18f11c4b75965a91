"""A column means the same however its library stores it, and a file however it was opened."""

import datetime
import decimal
import gzip
import tempfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import allotment as al
from allotment._util.checks import floats
from allotment._util.labels import by_job
from allotment.io.logs import read_log

CELLS = [1, None, 0, 1]
PLAIN = pa.array(CELLS)
CODED = PLAIN.dictionary_encode()
WITH_A_NULL = {
    "dictionary": CODED,
    "null in the dictionary": PLAIN.dictionary_encode(null_encoding="encode"),
    "chunks": pa.chunked_array([CODED[:2], CODED[2:]]),
    "runs": pc.run_end_encode(PLAIN),
    "coded booleans": PLAIN.cast(pa.bool_()).dictionary_encode(),
    "coded strings": PLAIN.cast(pa.string()).dictionary_encode(),
    "decimal": pa.array([1, None, 0, 1], pa.decimal128(5, 2)),
    "half": PLAIN.cast(pa.float16()),
    "pandas category": pd.Series(CELLS, dtype="category"),
    "pandas nullable": pd.Series(CELLS, dtype="UInt8"),
    "pandas boolean": pd.Series(CELLS, dtype="boolean"),
    "pandas sparse": pd.Series(CELLS).astype(pd.SparseDtype(float)),
    "pandas dictionary": pd.Series(pd.arrays.ArrowExtensionArray(CODED)),
    "pandas array": pd.array(CELLS),
    "polars 128 bits": pl.Series(CELLS, dtype=pl.Int128),
    "polars decimal": pl.Series(CELLS, dtype=pl.Decimal(5, 2)),
    "polars enum": pl.Series(["yes", None, "no", "yes"], dtype=pl.Enum(["yes", "no"])),
    "polars object": pl.Series(CELLS, dtype=pl.Object),
    "MySQL": ["Y", "\\N", "N", "Y"],
    "masked": np.ma.masked_equal([1, 7, 0, 1], 7),
    "objects": [decimal.Decimal(1), pd.NA, np.False_, 1.0],
}


@pytest.mark.parametrize("encoding", WITH_A_NULL)
def test_a_null_is_never_a_value(encoding):
    columns = {"job": list("abab"), "amount": [1, 2, 3, 4], "success": WITH_A_NULL[encoding]}
    with pytest.warns(UserWarning, match="skipped 1 row, in row 1"):
        log = read_log(columns)
    assert (log.amounts.tolist(), log.successes.tolist()) == ([1, 3, 4], [1, 0, 1])


def test_nor_is_it_one_among_arguments():
    np.testing.assert_array_equal(floats(CODED, "x"), [1, np.nan, 0, 1])
    np.testing.assert_array_equal(floats(pa.table({"a": CODED}), "x")[:, 0], [1, np.nan, 0, 1])
    assert floats(pl.DataFrame({"a": [2**70]}, {"a": pl.Int128}), "x").tolist() == [[2**70]]


DELTAS = [datetime.timedelta(seconds=seconds) for seconds in (30, 60, 90)]
DURATIONS = {
    "list": DELTAS,
    "nanoseconds": np.array(DELTAS, "m8[ns]"),
    "their scalars": list(np.array(DELTAS, "m8[ns]")),
    "masked": np.ma.array(np.array(DELTAS, "m8[ns]")),
    "pandas": pd.Series(DELTAS),
    "pandas index": pd.to_timedelta(DELTAS),
    "pandas category": pd.Series(DELTAS, dtype="category"),
    "pandas arrow": pd.Series(DELTAS, dtype="duration[ms][pyarrow]"),
    "polars": pl.Series(DELTAS, dtype=pl.Duration("ns")),
    "arrow": pa.array(DELTAS, pa.duration("ns")),
    "arrow dictionary": pa.array(DELTAS).dictionary_encode(),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", DURATIONS)
def test_a_duration_of_any_type_is_seconds(kind):
    cells = DURATIONS[kind]
    log = read_log({"job": list("abc"), "amount": cells, "success": [1] * 3}, budget="5m")
    assert (log.amounts.tolist(), log.unit, log.budget) == ([30, 60, 90], "seconds", 300)
    assert floats(cells, "x").tolist() == [30, 60, 90]
    index = {"a": 0, "b": 1, "c": 2}
    assert by_job(cells, "x", index)[0].tolist() == [30, 60, 90]
    assert by_job(dict(zip(index, cells, strict=True)), "x", index)[0].tolist() == [30, 60, 90]
    assert al.Problem([1], next(iter(cells))).budget == 30


def test_a_missing_duration_is_missing():
    for cells in np.array([5, "NaT"], "m8[s]"), [DELTAS[0], pd.NaT], pd.Series([DELTAS[0], None]):
        assert by_job(cells, "x", {"a": 0, "b": 1})[1].tolist() == [True, False]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [(np.array([1], "M8[ns]"), "1970-01-01"), (np.array([1], "m8[M]"), "no fixed length")],
)
def test_dates_and_months_are_no_amounts(cells, cause):
    with pytest.raises(ValueError, match=cause):
        read_log({"job": ["a"], "amount": cells, "success": [1]})


@pytest.mark.parametrize("new", [tempfile.NamedTemporaryFile, tempfile.SpooledTemporaryFile])
def test_any_file_object_is_read(new):
    with new() as file:
        file.write(gzip.compress(b"job,amount,success\nweb,2,1\n"))
        with pytest.raises(ValueError, match=r"seek\(0\)"):
            read_log(file)
        file.seek(0)
        assert read_log(file).amounts.tolist() == [2]
