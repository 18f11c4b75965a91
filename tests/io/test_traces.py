import contextlib
import gzip
import io
import json
import lzma
import os
import struct
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings, strategies as st

import allotment as al
from allotment._core import TRACE_FORMATS
from allotment._util.errors import InputError
from allotment.cli import main
from allotment.io import files
from testbed.cache_mixes import zipf

REAL = Path(__file__).parents[3] / "shared" / "traces"
NUMBERS = zipf(400, 1500, 0)
KEYS = [f"café {number}" for number in NUMBERS]
LINES = "".join(f"{key}\n" for key in KEYS)
TABLE = "time,key,size\n" + "".join(f"{time},{key},1\n" for time, key in enumerate(KEYS))
INT32 = NUMBERS.astype(">i4").tobytes()
INT64 = NUMBERS.astype("<i8").tobytes()
ROWS = TABLE.partition("\n")[2]


def oracle_general(keys):
    records, next_use = [], {}
    for place, key in reversed(list(enumerate(keys))):
        records.append(struct.pack("<IQIq", place // 9, key, 4096, next_use.get(key, -1)))
        next_use[key] = place + 1
    return b"".join(reversed(records))


ORACLE = oracle_general(NUMBERS)
VSCSI1 = b"".join(struct.pack("<3I2H2Q", n, 512, 1, 0x2A, 256, k, n) for n, k in enumerate(NUMBERS))
VSCSI2 = b"".join(
    struct.pack("<2H3I3Q", 0x28, 512, n, 512, 1, k, n, 7) for n, k in enumerate(NUMBERS)
)
ARC = "".join(f"{key} 1 0 {serial}\n" for serial, key in enumerate(NUMBERS))


def summary(trace, **options):
    results = [al.replay([trace], "equal", capacity=size, **options) for size in (3, 30, 999)]
    return [(result.requests[0], result.hits[0]) for result in results]


@pytest.fixture
def write(tmp_path):
    def write(name, contents):
        (tmp_path / name).write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return tmp_path / name

    return write


@pytest.fixture(autouse=True)
def _small_pieces_and_no_stray_warnings(monkeypatch):
    warnings.simplefilter("error")
    monkeypatch.setattr(files, "PIECE_BYTES", 1000)


READABLE = {
    "lines": ("t.txt", LINES, {}),
    "no last line end": ("t", LINES.rstrip(), {}),
    "padding and empty lines": ("t", "\n" + LINES.replace("1\n", "1 \t\n\n", 40), {}),
    "windows": ("t", LINES.replace("\n", "\r\n").encode("utf-8-sig") + b"\x1a", {}),
    "old mac": ("t", LINES.replace("\n", "\r").encode("mac-roman"), {}),
    "utf-16": ("t", LINES.encode("utf-16"), {}),
    "big-endian utf-16": ("t", f"\ufeff{LINES}".encode("utf-16-be"), {}),
    "int32": ("t.trace", INT32, {}),
    "negative int32": ("t", (-NUMBERS).astype(">i4").tobytes(), {}),
    "int32 like utf-16": ("t", (NUMBERS * 257 + 0x410000).astype(">i4").tobytes(), {}),
    "csv": ("t.csv", TABLE, {}),
    "csv by its header": ("t.txt", TABLE, {}),
    "spreadsheet": (
        "t.csv",
        ("Log;;\n;;\n" + TABLE.replace(",", ";") + ";;\n").encode("cp1252"),
        {},
    ),
    "joined files": ("t.csv", TABLE.replace("\n700,", "\ntime,key,size\n700,"), {}),
    "quoted": ("t.csv", "Key\n" + "".join(f'"{key},\n"""\n' for key in KEYS), {}),
    "named column": ("t", TABLE.replace("key", "Clé"), {"column": "clé"}),
    "named in a code page": ("t", TABLE.replace("key", "Clé").encode("cp1252"), {"column": "clé"}),
    "comment above keys": ("t", "# made by tool, key, v2\n" + LINES, {}),
    "comment above the header": ("t.csv", "# made by tool, key, v2\n" + TABLE, {}),
    "comment above an unnamed csv": ("t", "# made by tool, key, v2\n" + TABLE, {}),
    "number with a header": ("t", TABLE.replace("key", "url"), {"column": 2}),
    "number with a title": ("t", "Log;;\n\n" + TABLE.replace(",", ";"), {"column": 2}),
    "number below a comment": ("t", "# a; b; c; d\n" + ROWS, {"column": 2}),
    "number below a wide title": ("t", "made by tool, key, v2\n" + TABLE, {"column": 2}),
    "number below a bare comment": ("t", "#by a, b\n" + TABLE.replace("key", "k"), {"column": 2}),
    "number among times": (
        "t",
        "at,what\n" + "".join(f"2024-01-05T10:00:00Z,{key}\n" for key in KEYS),
        {"column": 2},
    ),
    "number among words": ("t", "op,URL\n" + "".join(f"get,{k}\n" for k in KEYS), {"column": 2}),
    "number with no header": ("t", "".join(f"get,{key}\n" for key in KEYS), {"column": 2}),
    "code fence and footer": ("t.csv", f"```csv\n{TABLE}#end\n```\n", {}),
    "number among spaces": ("t", ARC.replace(" ", "  "), {"column": 1}),
    "int64": ("t", INT64, {"format": "int64"}),
    "oracleGeneral": ("t", ORACLE, {}),
    "vscsi 1": ("t", VSCSI1, {}),
    "vscsi 2": ("t", VSCSI2, {}),
    "arc": ("t", ARC, {}),
    "numbered column": ("t", TABLE.partition("\n")[2].replace(",", "\t"), {"column": 2}),
}


def zstd_compress(data):
    return pa.compress(data, "zstd", asbytes=True)


COMPRESSORS = [gzip.compress, lzma.compress, zstd_compress]
EXPECTED = summary(NUMBERS)


@pytest.mark.parametrize("form", READABLE)
def test_every_form_reads_alike(write, form):
    name, contents, options = READABLE[form]
    assert summary(write(name, contents), **options) == EXPECTED


@pytest.mark.parametrize("compress", COMPRESSORS)
@pytest.mark.parametrize("contents", [TABLE.encode("utf-16"), ORACLE], ids=["text", "binary"])
def test_compressed_streams_may_be_joined(write, compress, contents):
    for joined in compress(contents), compress(contents[:77]) + compress(contents[77:]) + bytes(4):
        assert summary(write("t", joined)) == EXPECTED


def test_a_file_longer_than_the_head_that_shows_its_format(write):
    keys = zipf(400, 50_000, 1)
    for contents in oracle_general(keys), "".join(f"{key:>30}\r\n" for key in keys):
        assert summary(write("t", contents)) == summary(keys)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_gzip_from_a_pipe_whose_first_read_is_short(tmp_path):
    def feed():
        with open(tmp_path / "pipe", "wb", buffering=0) as pipe:
            pipe.write(packed[:1])
            time.sleep(0.1)
            pipe.write(packed[1:])

    packed = gzip.compress(LINES.encode())
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=feed, daemon=True).start()
    result = al.replay(tmp_path / "pipe", "equal", capacity=3)
    assert (result.requests[0], result.hits[0]) == EXPECTED[0]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table, dict])
def test_a_data_frame_gives_its_key_column(frame):
    assert summary(frame({"size": [1] * len(KEYS), "key": KEYS})) == EXPECTED
    other = frame({"n": [3.0, 0.0, 1.0], "url": [7, 8, 7]})
    assert summary(other, column="url", count=1)[0] == (4, 3)
    with pytest.raises(ValueError, match="no column named 'key' among 'n', 'url'"):
        summary(other)


def test_an_open_file_reads_as_its_path_does(write):
    with gzip.open(write("t.gz", gzip.compress(INT32))) as unpacked:
        for file in io.StringIO(LINES.rstrip()), io.BytesIO(lzma.compress(ORACLE)), unpacked:
            result = al.replay(file, "equal", capacity=3)
            assert (*result.requests, *result.hits) == EXPECTED[0]
            assert not file.closed


def test_a_bare_dict_is_tenants_so_a_count_is_warned_of():
    with pytest.warns(UserWarning, match="column and count are ignored"):
        al.replay({"key": [1, 2], "n": [3, 1]}, "equal", capacity=3, count="n")


def test_keys_in_memory():
    assert summary(pd.Series(["a", "a"], index=["columns", "rows"]))[0] == (2, 1)
    for keys in KEYS, iter(KEYS), pd.Series(KEYS), pa.array(KEYS), np.array(KEYS):
        assert al.replay([keys], "equal", capacity=3).hits[0] == EXPECTED[0][1]
    assert al.replay(pd.DataFrame({"key": KEYS}), "equal", capacity=3).hits[0] == EXPECTED[0][1]


def test_a_line_of_arc_is_a_run_of_blocks(write):
    assert (
        summary(write("t.lis", "10 3 5 0\n11 3 0 0\n"))[0] == summary([10, 11, 12, 11, 12, 13])[0]
    )


def test_the_formats_are_returned_and_printed(write, capsys):
    paths = [str(write("a.bin", ORACLE)), str(write("b", "key,op_count\napple,3\n"))]
    result = al.replay([paths[0], KEYS], "equal", capacity=9)
    assert result.formats == ("oracleGeneral", "keys")
    assert "oracleGeneral" in repr(result)
    main(["replay", paths[1], "--capacity", "9", "--count", "op_count", "--json"])
    shown = json.loads(capsys.readouterr().out)
    assert (shown["formats"], shown["requests"], shown["hits"]) == (["csv"], [3], [2])


def flipped(data):
    return data[:300] + bytes([data[300] ^ 1]) + data[301:]


REFUSED = [
    ("t", b"", "no requests"),
    ("t", b"\n \n", "no requests"),
    ("t.csv", "key\n", "no requests"),
    ("t", INT32[:-1], "no multiple of 4"),
    ("t", gzip.compress(INT32)[:-9], "cut short"),
    ("t", lzma.compress(INT32)[:-9], "cut short"),
    ("t", flipped(gzip.compress(INT32)), "damaged"),
    ("t", flipped(lzma.compress(INT32)), "damaged"),
    ("t", zstd_compress(INT32)[:-9], "cut short"),
    ("t", zstd_compress(INT32) + b"more bytes", "damaged"),
    # A zstd frame that asks for a window of 2 GiB.
    ("t", bytes.fromhex("28b52ffd00a8090000") + b"a", "over 1 GiB of memory"),
    ("t", ORACLE[:-4], "oracleGeneral, but its size is no multiple of 24"),
    ("t.lis", "1 2 0 0\n3 x 0 1\n", "line 2: '3 x 0 1' is not in the format arc"),
    ("t.lis", f"1 2 0 0\n3 {10**12} 0 1\n", "line 2: .* up to 1,048,576 blocks"),
    ("t.csv", "# by tool, key, v2\ntime,size,url\n1,2,a\n", "line 2: no column named 'key'"),
    ("t", lzma.compress(INT32) + lzma.compress(INT32)[1:], "damaged"),
    ("t.xz", b"\0\0\0\0" + lzma.compress(INT32)[4:], "does not start as"),
    ("t", gzip.compress(gzip.compress(INT32)), "compressed twice"),
    ("t", b"PK\x03\x04" + INT32, "an archive"),
    ("t", "a\nb\n\0\0\0\0c\nd\n", "line 3: it has a zero byte"),
    ("t", LINES.encode("utf-16")[:-1], "the encoding is damaged"),
    ("t", LINES.encode("utf-16-be"), "no byte-order mark: save the file as UTF-8"),
    ("t", f"\ufeff{LINES}".encode("utf-32-be"), "UTF-32, .* save the file as UTF-8"),
    ("t", "a\n" + "b" * 70_000, "line 2: it is over 65,536 bytes"),
    ("t.csv", "time,url\n1,a\n", "line 1: no column named 'key' among 'time', 'url'"),
    ("t.csv", TABLE + "9,\n", "line 1502: .* no key in column 2"),
    ("t.csv", TABLE + "9,a,b,1\n", "line 1502: .* more cells"),
    ("t.csv", TABLE + '9,"a\n10,b\n', "line 1502: a quote .* is never closed"),
]


@pytest.mark.parametrize(("name", "contents", "message"), REFUSED, ids=[r[2] for r in REFUSED])
def test_a_damaged_file_is_named_with_the_cause(write, name, contents, message):
    path = write(name, contents)
    with pytest.raises(ValueError, match=message) as refusal:
        summary(path)
    assert str(refusal.value).startswith(str(path))


@pytest.mark.parametrize(
    ("cell", "message"),
    [("-1", "a whole number"), ("", "a whole number"), ("1.5", "a whole"), ("1e12", "200 million")],
)
def test_a_bad_count_is_refused_with_its_line(write, cell, message):
    with pytest.raises(InputError, match=message) as refusal:
        summary(write("t", f"key,n\na,1\nb,{cell}\n"), count="n")
    assert refusal.value.line == 3


def test_a_row_of_totals_is_not_a_key(write):
    assert summary(write("t", "key,n\na,2\ntotal,3\n"), count="n")[0] == (5, 3)
    with pytest.raises(InputError, match="line 4: it looks like a row of totals"):
        summary(write("t", "key,n\na,2\nb,3\nTotal,5\n"), count="n")


def test_it_needs_none_of_pythons_own_decompressors(write):
    paths = [write(f"t{n}", compress(LINES.encode())) for n, compress in enumerate(COMPRESSORS)]
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['_zstd', 'backports', '_lzma', 'zlib']));"
        "from allotment.cli import main; main(sys.argv[1:])"
    )
    command = [sys.executable, "-c", program, "replay", *paths, "--capacity", "9", "--json"]
    shown = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    assert shown["requests"] == [len(KEYS)] * 3


SHORT64 = struct.pack("<6q", 1, 2, 3, 1, 2, 3)
HASHED = np.random.default_rng(0).integers(2**63, size=401)[NUMBERS].tobytes()
RECORDS = b"".join(struct.pack("<5I", n, key, 0, 100, 7) for n, key in enumerate(NUMBERS))


@pytest.mark.parametrize(
    ("contents", "doubt", "settled", "expected"),
    [
        (SHORT64, "--format int64", {"format": "int64"}, (6, 3)),
        (SHORT64, "--format int64", {"format": "int32"}, (12, 5)),
        (HASHED, "--format int64", {"format": "int64"}, EXPECTED[0]),
        (RECORDS, "records of 20 bytes", None, None),
        ("1,apple,get\n2,pear,get\n3,apple,get\n", "--column", {"column": 2}, (3, 1)),
        ("1 apple\n2 pear\n3 apple\n", "--column", {"format": "lines"}, (3, 0)),
        ("key,op_count\napple,3\n", "--count 'op_count'", {"count": "op_count"}, (3, 2)),
        ("key,op_count\napple,3\n", "--count ''", {"count": ""}, (1, 0)),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_file_in_doubt_is_refused_until_an_option_settles_it(
    write, contents, doubt, settled, expected
):
    path = write("t", contents)
    with pytest.raises(ValueError, match=doubt):
        summary(path)
    if settled:
        assert summary(path, **settled)[0] == expected


@pytest.mark.parametrize("above", ["block\n", "# from Monday\n\nblock\n"])
def test_a_word_above_numbers_is_their_heading(write, above):
    path = write("t", above + "7\n" * 20)
    assert summary(path)[0] == (20, 19)
    assert summary(path, format="lines")[0][0] > 20


@pytest.mark.parametrize(
    ("contents", "doubt", "settled", "expected"),
    [
        ("# time, key\n1,a\n2,a\n", "comment in line 1", {"column": 2}, (2, 1)),
        ("".join(f"{key}\n" for key in range(200)), "no key repeats", None, None),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_guess_is_warned_of_until_an_option_settles_it(write, contents, doubt, settled, expected):
    path = write("t", contents)
    with pytest.warns(UserWarning, match=doubt) as caught:
        summary(path)
    assert caught[0].filename == __file__
    if settled:
        assert summary(path, **settled)[0] == expected


def test_a_format_that_the_file_belies_is_warned_of(write):
    with pytest.warns(UserWarning, match="read as int64, but looks like oracleGeneral"):
        summary(write("t", ORACLE), format="int64")


@pytest.mark.parametrize("period", range(1, 14))
def test_a_loop_of_int32_keys_is_not_taken_for_records(write, period):
    for keys in np.arange(600) % period, (np.arange(600) + 1) % period:
        assert summary(write("t", keys.astype(">i4").tobytes())) == summary(keys)


@pytest.mark.parametrize("order", "<>")
def test_a_short_scan_of_int32_keys_is_not_taken_for_records(write, order):
    for length in 6, 12, 96:
        assert summary(write("t", np.arange(length, dtype=order + "i4").tobytes()))[0][0] == length
    assert summary(write("t", oracle_general([7])))[0] == (1, 0)


@pytest.mark.skipif(not REAL.is_dir(), reason="the real traces are not part of the repository")
def test_real_traces():
    for path in (REAL / "cloudphysics").iterdir():
        for options in [{}, {"column": 5}] if ".csv" in path.name else [{}]:
            result = al.replay(path, "equal", capacity=1000, **options)
            assert (*result.requests, *result.hits) == (113_872, 19_049), path
    result = al.replay(REAL / "arc" / "P3.lis.zst", "equal", capacity=1000)
    assert (*result.names, *result.formats, *result.requests) == ("P3", "arc", 3_912_296)


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(
    form=st.sampled_from(list(READABLE)),
    edits=st.lists(st.tuples(st.integers(0, 300), st.integers(0, 9), st.binary(max_size=5))),
    options=st.sampled_from(
        [{"column": 2}, {"count": 3}, *[{}] * 4, *({"format": name} for name in TRACE_FORMATS)]
    ),
)
def test_any_damage_gives_a_result_or_a_value_error(tmp_path_factory, form, edits, options):
    name, contents, _ = READABLE[form]
    data = bytearray(contents.encode() if isinstance(contents, str) else contents)[:2000]
    for start, length, insert in edits:
        data[start : start + length] = insert
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(data)
    warnings.simplefilter("ignore")
    with contextlib.suppress(InputError):
        result = al.replay(path, "equal", capacity=9, **options)
        assert 0 <= result.hits[0] < result.requests[0]
        assert result.requests[0] <= len(data) or result.formats == ("arc",) or "count" in options


def test_a_bounded_cache_hits_exactly_the_repeats_once_every_key_fits():
    assert summary(NUMBERS)[-1] == (len(NUMBERS), len(NUMBERS) - len(np.unique(NUMBERS)))
