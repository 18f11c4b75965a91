"""The table reader, through job files: every way of saving one gives the same jobs."""

import gzip
import math

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings, strategies as st

from allotment._util.errors import InputError
from allotment.io.job_files import read_jobs

CLEAN = "name,cutoff\nwéb,0.4\ndb,1234.5\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "jobs.csv"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        file = read_jobs(path)
        return dict(zip(file.names, file.jobs, strict=True))

    return read


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_line_endings(read, encoding, ending):
    assert read(CLEAN.replace("\n", ending).encode(encoding)) == {"wéb": 0.4, "db": 1234.5}
    bad = 'Title\n\nname,cutoff\n"a\nb",1\n\n\nwéb,x\n'.replace("\n", ending)
    with pytest.raises(ValueError, match=r"jobs\.csv, line 8: the cut-off of job 'wéb' is 'x'"):
        read(bad.encode(encoding))


@pytest.mark.parametrize("name", ["µs", "£5", "Œuvre", "naïve", "ÄÖÜ", "l’été – “x”", "Ærø"])
def test_windows_1252_is_read_though_it_is_no_prose(read, name):
    jobs = {f"{name} {index}": 1 for index in range(50)}
    assert read(("name,cutoff\n" + "".join(f"{job},1\n" for job in jobs)).encode("cp1252")) == jobs


def test_windows_1252_may_first_show_far_down_a_file(read):
    rows = "".join(f"job{index:0>40},1\n" for index in range(30_000))
    assert read(f"name,cutoff\n{rows}wéb,2\n".encode("cp1252"))["wéb"] == 2


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("wéb", wide) for wide in ["utf-16-le", "utf-16-be", "utf-32"]),
        ("διακομιστής", "cp1253"),
        ("サーバー", "cp932"),
        ("服务器", "gbk"),
        ("Zürich", "cp850"),
    ],
)
def test_a_rarer_encoding_is_refused_with_the_fix(read, name, encoding):
    with pytest.raises(InputError, match="save the file as UTF-8"):
        read(f"name,cutoff\n{name},1\n".encode(encoding))


@pytest.mark.parametrize(
    "text",
    [
        "name;cutoff\nwéb;0,4\ndb;1234,5",
        "name;cutoff\nwéb;0,4\ndb;1.234,5\n",
        "name\tcutoff\nwéb\t0,4\ndb\t1\u00a0234,5\n",
        'name,cutoff\nwéb,"0,4"\ndb,"1234,5"\n',
        'name,cutoff\nwéb,4e-1\ndb,"1,234.5"\n',
        "sep=:\nname:cutoff\nwéb:0.4\ndb:1234.5\n",
        "Cut-off (MB),Notes,JOB\n0.4,,wéb\n1234.5,big,db\n",
        'Our "jobs; May, 2024\nname,someone\n\n Name , Cut off \n wéb , 0.4 \n,\n  \ndb,1234.5,,\n',
        '"name", "cutoff"\n"wéb", "0.4"\n"db", "1234.5"\n',
        'name,"long\nnote",cutoff\nwéb,"say ""a,\nb""",0.4\ndb,,1234.5\n',
        "```csv\nname,cutoff\nwe\u0301b,0.4\n# a comment\nname,cutoff\ndb,1234.5\n```\n",
    ],
)
def test_layouts(read, text):
    assert read(text) == {"wéb": 0.4, "db": 1234.5}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("name,cutoff\na,1.234\n", 1.234),
        ("name;cutoff\na;1.234\nb;0.5\n", 1.234),
        ("name;cutoff\na;1.234\nb;0,5\n", 1234),
        ("name;cutoff\na;1,234\nb;0,5\n", 1.234),
        ("name;cutoff\na;1,234\nb;2,000,000\n", 1234),
        ('name,cutoff\na,"1,234"\nb,0.5\n', 1234),
    ],
)
def test_other_numbers_settle_a_mark(read, text, expected):
    assert read(text)["a"] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name;cutoff\nb;7\na;1,234\n", "line 3.* 1,234, which is ambiguous.*1,2340.*1234"),
        ("name\tcutoff\na\t1.234\n", "line 2.* 1.234, which is ambiguous"),
        ("name;cutoff\na;1.234\nb;0.5\nc;0,5\n", "line 2.*both decimal points and decimal commas"),
        ("name,cutoff\na,0,4\n", "line 2: the row has 3 cells and the header 2"),
        ('name,cutoff,note\na,1,"oops\nb,2,\n', "line 2: a quote .* is never closed"),
        ('name,cutoff,note\na,1,"oops\nb,2,"x"\nc,3,\n', "line 2: a quote .* is never closed"),
        ("name,cutoff\na,1\nb,2\nTotal,3\n", "line 4: 'Total' looks like a row of totals"),
        ("name,size\na,1\n", "line 1: no column named 'cutoff' among 'name', 'size'"),
        ("name,cutoff,cutoff\na,1,2\n", "line 1: columns 2 and 3 could both be the cut-off"),
        ("", "holds no table"),
        (b"PK\x03\x04", "a workbook"),
        (CLEAN.encode("utf-16")[:-1], "line 3: the encoding is damaged"),
        ("name,cutoff\nсервер,1\n".encode("cp1251"), "line 2: .*save the file as UTF-8"),
        (CLEAN.encode() + b"caf\xe9,1\n", "line 4: .*save the file as UTF-8"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_compressed_table_is_read(read):
    assert read(gzip.compress(CLEAN.encode())) == read(CLEAN)


def test_an_endless_row_is_refused(read):
    with pytest.raises(ValueError, match="line 4: it is over 16 MiB long"):
        read(pa.compress(CLEAN.encode() + b"," * 2**25, "zstd", asbytes=True))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.floats(1e-300, 1e300), min_size=1, max_size=5))
def test_numbers_read_back_exactly(read, values):
    rows = "".join(f"job{index},{value!r}\n" for index, value in enumerate(values))
    assert list(read("name,cutoff\n" + rows).values()) == values


def test_three_decimals_read_as_python_reads_them(read):
    cells = [f"{value:.3f}" for value in np.random.default_rng(0).uniform(1, 1000, 2000)]
    rows = "".join(f"job{index},{cell}\n" for index, cell in enumerate(cells))
    assert list(read("name,cutoff\n" + rows).values()) == list(map(float, cells))


PIECES = [*'\n\r,;\t" .-e01é∞\0#', "name", "cutoff", "name,cutoff\n", "sep=", "a,1\n", "nan", "234"]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.sampled_from([b"", b"name,cutoff\n", b"name;cutoff\nb;", b"\xff\xfe"]),
    st.lists(st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=2), max_size=20),
)
def test_any_bytes_give_jobs_or_a_refusal_that_names_the_file(read, start, pieces):
    try:
        outcome = read(start + b"".join(pieces))
    except InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert "jobs.csv" in outcome
    else:
        assert all(name and 0 < cutoff <= math.inf for name, cutoff in outcome.items())
