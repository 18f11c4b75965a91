"""The other records of libCacheSim, and keys that span columns."""

import io
import struct

import numpy as np
import pandas as pd
import pytest

import allotment as al
from support import command

pytestmark = pytest.mark.filterwarnings("error")

KEYS = (np.random.default_rng(0).zipf(1.3, 240) % 40 * 7919).tolist()
NEXT_USES = [KEYS.index(k, at + 1) + 1 if k in KEYS[at + 1 :] else -1 for at, k in enumerate(KEYS)]
LCS_MAGIC = struct.pack("<Q", 0x123456789ABCDEF0)


def records(fields, *middle):
    rows = enumerate(zip(KEYS, NEXT_USES, strict=True))
    return b"".join(struct.pack(f"<IQ{fields}q", at, key, *middle, use) for at, (key, use) in rows)


def lcs(version):
    return (LCS_MAGIC + struct.pack("<Q", version)).ljust(8184, b"\0") + LCS_MAGIC


def played(trace, **options):
    result = al.replay([trace], "equal", capacity=8, **options)
    return *result.formats, *result.requests, *result.hits


@pytest.mark.parametrize(
    ("format", "contents"),
    [
        ("oracleGeneralOpNS", records("IBH", 512, 1, 3)),
        ("oracleSimTwrNS", records("IIH", 512, 60, 3)),
        ("oracleSysTwrNS", records("HIHHI", 20, 512, 1, 3, 60)),
        ("lcs", lcs(1) + records("I", 512)),
        ("lcs", lcs(3) + records("qII", 512, 1, 60)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_layout_is_detected_or_named(format, contents):
    for options in {}, {"format": format}:
        assert played(io.BytesIO(contents), **options) == (format, *played(KEYS)[1:])


def test_a_name_does_not_hide_the_layout(tmp_path):
    (path := tmp_path / "t.oracleGeneral.bin").write_bytes(records("IBH", 512, 1, 3))
    assert played(path)[0] == "oracleGeneralOpNS"
    with pytest.warns(UserWarning, match="looks like oracleGeneralOpNS"):
        played(path, format="oracleGeneral")
    with pytest.raises(ValueError, match="version 1 to 8"):
        played(io.BytesIO(lcs(9) + records("I", 512)))


def test_a_key_may_span_columns(tmp_path, capsys):
    frame = pd.DataFrame({"disk": [1, 12, 2, 1], "op": "r", "block": [23, 3, 23, 23]})
    frame.to_csv(path := tmp_path / "t.csv", index=False)
    for source in frame, path:
        for column in ["disk", "block"], (1, 3), [1, "block"]:
            assert played(source, column=column)[1:] == (4, 1)
    options = ["--capacity", "8", "--column", "disk", "--column", "3", "--json"]
    assert '"hit_ratio": 0.25' in command(capsys, "replay", path, *options)[1]
    with pytest.raises(ValueError, match="line 3: it has no key in column 2"):
        played(io.StringIO("disk,block\n1,2\n1,\n"), column=["disk", "block"])
