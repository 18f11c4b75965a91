import contextlib
import io
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings, strategies as st

import allotment as al
from allotment._util.errors import InputError
from allotment.io.logs import LogOptions, read_log

pytestmark = pytest.mark.filterwarnings("error")

COUNTS = "job,amount,success,trials\n"
COLUMNS = {"job": ["web", "db", "web"], "amount": [0.5, 2.0, 0.0], "success": [1, 0, 0]}


def assert_is_the_log(log):
    assert log.names == ["web", "db"]
    assert log.jobs.dtype == np.uint32
    assert log.jobs.tolist() == [0, 1, 0]
    assert log.amounts.tolist() == [0.5, 2, 0]
    assert log.successes.tolist() == [1, 0, 0]
    assert log.trials.tolist() == [1, 1, 1]


def write(tmp_path, text):
    path = tmp_path / "log.csv"
    path.write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("yes", "no"), [("1", "0"), ("TRUE", "false"), ("Yes", "no"), ("1,0", "0,0")]
)
def test_words_for_outcomes(tmp_path, yes, no):
    text = f"Log\nTime;Success;JOB;Amount\n1;{yes};web;0,5\n\n2;{no};db;2\n3;{no};web;0\n"
    assert_is_the_log(read_log(write(tmp_path, text)))


@pytest.mark.parametrize(
    "source",
    [
        COLUMNS,
        {key: np.array(cells) for key, cells in COLUMNS.items()},
        {"Job": ("web", "db", "web "), "Amount": ["0.5", "2", "0"], "Success": ["yes", "no", 0]},
        pd.DataFrame(COLUMNS, index=[7, 7, 3]),
        pd.DataFrame(COLUMNS).astype({"job": "category", "success": "boolean"}),
        pd.DataFrame(COLUMNS).to_records(),
        pl.DataFrame(COLUMNS),
        pa.table(COLUMNS),
        pl.DataFrame(COLUMNS).cast({"job": pl.Categorical, "success": pl.Boolean}),
    ],
)
def test_frames_and_mappings(source):
    assert_is_the_log(read_log(source))


def test_an_open_file():
    assert_is_the_log(read_log(io.StringIO("job,amount,success\nweb,0.5,1\ndb,2,0\nweb,0,0")))


def test_a_long_frame_numbers_jobs_as_pandas_does():
    jobs = pd.Series(np.random.default_rng(0).integers(100_000, size=300_000))
    log = read_log(pd.DataFrame({"job": jobs, "amount": 1.0, "success": 1}))
    codes, names = pd.factorize(jobs)
    assert log.names == list(map(str, names))
    assert np.array_equal(log.jobs, codes)


def test_options_name_other_columns(tmp_path):
    path = write(tmp_path, "job,Pool,MB,hits,requests\n1,web,64,870,1000\n")
    options = {"job": "pool", "amount": "MB", "success": "hits", "trials": "requests"}
    for source in (path, pd.read_csv(path)):
        log = read_log(source, **options)
        assert (log.names, *log.amounts, *log.successes, *log.trials) == (["web"], 64, 870, 1000)
        with pytest.raises(ValueError, match="no column named 'n' among 'job', 'Pool'"):
            read_log(source, **options | {"trials": "n"})
        with pytest.raises(ValueError, match="cannot be both the success and the trials"):
            read_log(source, **options | {"trials": "hits"})


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("db,-1,1,1", "amount of job 'db' is -1"),
        ("db,inf,1,1", "amount of job 'db' is inf"),
        ("db,,1,1", "amount of job 'db' is missing"),
        ("db,1,maybe,1", "success of job 'db' is 'maybe'"),
        ("db,1,3,2", "success of job 'db' is 3"),
        ("db,1,0,-1", "trials of job 'db' is -1"),
        ("db,1,0,1e13", "trials of job 'db' is 10000000000000"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(tmp_path, row, message):
    with pytest.raises(ValueError, match=rf"log\.csv, line 4: the {message}: write"):
        read_log(write(tmp_path, f"job,amount,success,trials\nweb,1,1,1\n\n{row}\nweb,1,1,1\n"))


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        (COLUMNS | {"success": [1, 870, 0]}, ValueError, "row 1 .* need a trials column"),
        (COLUMNS | {"amount": [1, np.nan, 0]}, ValueError, "row 1 .* job 'db' is missing"),
        (COLUMNS | {"amount": [1, None, 0]}, ValueError, "row 1 .* job 'db' is missing"),
        (COLUMNS | {"amount": [1, "1,234", 0]}, ValueError, "row 1 .* 1,234, which is ambiguous"),
        (COLUMNS | {"amount": np.ma.masked_less([1, 1, 0], 1)}, ValueError, "row 2"),
        (COLUMNS | {"amount": [1, 2]}, ValueError, "differ in length"),
        (COLUMNS | {"job": "web"}, TypeError, "job column must be a list"),
        (COLUMNS | {"job": [[1], [2], [3]]}, TypeError, "names or numbers"),
        (pd.DataFrame(COLUMNS | {"job": ["a", "b", None]}), ValueError, "row 2 .* no name"),
        (pd.DataFrame(COLUMNS).iloc[:0], ValueError, "0 rows"),
        (pl.LazyFrame(COLUMNS), TypeError, "collect"),
        (3, TypeError, "a path, a data frame or a mapping"),
    ],
)
def test_bad_frames_are_refused(source, error, message):
    with pytest.raises(error, match=message):
        read_log(source)


def test_names_that_look_alike_stay_apart_with_a_warning():
    with pytest.warns(UserWarning, match="row 2 .*'WEB' and 'web' count as two jobs"):
        assert read_log(COLUMNS | {"job": ["web", "db", "WEB"]}).names == ["web", "db", "WEB"]


def counts(log):
    return list(zip(log.successes.tolist(), log.trials.tolist(), strict=True))


def totals(*pairs):
    successes, trials = zip(*pairs, strict=True)
    rows = len(pairs)
    return {"job": ["web"] * rows, "amount": [1] * rows, "success": successes, "trials": trials}


def test_counts_may_be_fractional_but_rates_are_refused(tmp_path):
    assert counts(read_log(write(tmp_path, COUNTS + "a,1,97.4,100.2\n"))) == [(97.4, 100.2)]
    with pytest.raises(ValueError, match="as rates are"):
        read_log(rates := totals((0.87, 100), (0.5, 90)))
    assert counts(read_log(rates, cumulative=False)) == [(0.87, 100), (0.5, 90)]


def test_rows_with_empty_counts_are_skipped_and_counted(tmp_path):
    path = write(tmp_path, f"Title\n{COUNTS}a,1,5,9\na,2,,\n\nb,2,NaN,4\na,3,1,2\n")
    with pytest.warns(UserWarning, match="skipped 2 rows, the first in line 4, with empty counts"):
        log = read_log(path)
    assert (log.names, counts(log)) == (["a", "b"], [(5, 9), (1, 2)])
    assert [log.place(row) for row in (0, 1)] == ["line 3", "line 7"]


@pytest.mark.parametrize("frame", [dict, pl.DataFrame, pa.table, pd.DataFrame])
@pytest.mark.parametrize("cells", [[1, None, 0], [True, None, False]])
def test_a_null_is_a_missing_outcome(frame, cells):
    source = frame(COLUMNS | {"success": cells})
    with pytest.warns(UserWarning, match="skipped 1 row, in row 1"):
        log = read_log(source.convert_dtypes() if frame is pd.DataFrame else source)
    assert (counts(log), log.place(1)) == ([(1, 1), (0, 1)], "row 2 (counting from 0)")


def test_running_totals_are_refused_until_the_user_says_what_they_are():
    rows = [(10 * row, 100 * row) for row in range(1, 10)]
    with pytest.raises(ValueError, match=r"--cumulative.*--no-cumulative"):
        read_log(totals(*rows))
    assert counts(read_log(totals(*rows), cumulative=True)) == [(10, 100)] * 9
    assert counts(read_log(totals(*rows), cumulative=False)) == rows


def test_a_short_log_of_plain_counts_is_not_refused():
    rng = np.random.default_rng(0)
    for rows in rng.integers(2, 15, 500):
        trials = rng.poisson(100, rows)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            log = read_log(totals(*zip(rng.binomial(trials, 0.8), trials, strict=True)))
        assert log.trials.tolist() == trials.tolist()


def test_a_few_rising_rows_are_warned_of_and_cumulative_takes_differences():
    log = totals((10, 100), (20, 200), (30, 300), (110, 400))
    with pytest.warns(UserWarning, match="cumulative=True or --cumulative") as caught:
        assert counts(read_log(log))[-1] == (110, 400)
    assert len(caught) == 1
    assert counts(read_log(log, cumulative=True)) == [(10, 100)] * 3 + [(80, 100)]


def test_plain_counts_are_not_taken_for_totals():
    rng = np.random.default_rng(0)
    for _ in range(50):
        trials = rng.poisson(100, 40)
        read_log(totals(*zip(rng.binomial(trials, 0.8), trials, strict=True)))


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        # A reset, and a first total that was built up before the log began.
        ([(10, 100), (30, 200), (4, 50), (9, 150)], [(10, 100), (20, 100), (4, 50), (5, 100)]),
        ([(9000, 50_000), (9010, 50_100), (9030, 50_200)], [(10, 100), (20, 100)]),
    ],
)
def test_totals_survive_a_reset_and_a_late_start(rows, expected):
    assert counts(read_log(totals(*rows), cumulative=True)) == expected


def test_each_job_has_its_own_totals_and_a_missed_scrape_spans_no_two_amounts(tmp_path):
    path = write(tmp_path, COUNTS + "a,1,1,9\nb,5,7,9\na,2,,\nb,5,,\na,3,4,27\nb,5,9,27\n")
    with pytest.warns(UserWarning, match="skipped") as caught:
        log = read_log(path, cumulative=True)
    assert (log.jobs.tolist(), counts(log)) == ([0, 1, 1], [(1, 9), (7, 9), (2, 18)])
    assert "line 6, whose counts span two amounts" in str(caught[1].message)


def test_units_in_a_log_and_its_budget(tmp_path):
    path = write(tmp_path, COUNTS + "a,512 MiB,1,2\nb,1Gi,1,2\n")
    for source in (path, pd.read_csv(path)):
        log = read_log(source, budget="2Gi")
        assert (*log.amounts, log.budget, log.unit) == (2**29, 2**30, 2**31, "bytes")
        with pytest.raises(ValueError, match="the budget is '30s', which is another kind of unit"):
            read_log(source, budget="30s")


CELLS = [
    "",
    "a",
    "0",
    "1",
    "7",
    "0,5",
    "1.234",
    "1e400",
    "-1",
    "nan",
    "1Gi",
    "1h2m",
    "é",
    '"',
    "5%",
]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.lists(st.sampled_from(CELLS + ["1", "9"] * 20), min_size=4, max_size=4), max_size=6
    ),
    st.booleans(),
)
def test_any_cells_give_a_sound_log_or_a_refusal(tmp_path_factory, rows, cumulative):
    text = "".join(";".join(row) + "\n" for row in [COUNTS.strip().split(","), *rows])
    path = write(tmp_path_factory.getbasetemp(), text)
    warnings.simplefilter("ignore")
    with contextlib.suppress(InputError):
        log = read_log(path, cumulative=cumulative, budget="1Gi")
        assert np.all((log.successes >= 0) & (log.successes <= log.trials))
        assert np.all(np.isfinite(log.amounts) & (log.jobs < len(log.names)))


def climb(*steps):
    return [(80_000 + 40 * step, 200_000 + 100 * step) for step in steps]


@pytest.mark.parametrize(
    ("rows", "trials"),
    [
        ([*climb(0, 1, 2), (0, 0), *climb(4, 5, 6)], 600),
        ([*climb(0), (0, 0), (0, 0), *climb(3)], 300),
        ([(0, 0), *climb(1, 2, 3)], 200),
        # One server of two was missed.
        ([*climb(0, 1, 2), (40_060, 100_150), (40_080, 100_200), *climb(5, 6)], 600),
        # A true restart, and then a missed scrape.
        ([*climb(0, 1), (40, 100), (80, 200), (0, 0), (160, 400)], 500),
    ],
)
def test_totals_that_return_to_their_level_did_not_restart(rows, trials):
    with pytest.warns(UserWarning, match="as in a missed scrape"):
        log = read_log(totals(*rows), cumulative=True)
    assert (log.successes.sum(), log.trials.sum()) == (0.4 * trials, trials)


def test_totals_that_climb_back_to_their_level_did_restart():
    rows = [(40 * step, 100 * step) for step in (1, 2, 3, 4, 5, 0, 1, 2, 3, 4, 5, 6)]
    assert read_log(totals(*rows), cumulative=True).trials.sum() == 1100


@pytest.mark.parametrize("read", [al.fit, al.Allocator.from_log])
def test_every_keyword_of_a_log_is_taken_and_documented_and_a_slip_is_refused(read):
    keywords = LogOptions.__annotations__
    assert len(read(COLUMNS, budget=4, **dict.fromkeys(keywords)).names) == 2
    assert all(re.search(rf"`{keyword}`| {keyword}: ", read.__doc__) for keyword in keywords)
    with pytest.raises(TypeError, match=r"keyword.* 'sucess'"):
        read(COLUMNS, budget=4, sucess="ok")
