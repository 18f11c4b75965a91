import io

import pytest

from allotment._util.errors import InputError
from allotment.io.job_files import read_loads
from allotment.io.logs import read_log

pytestmark = pytest.mark.filterwarnings("error")

TABLE = "Requests\ntime;DB;web\n2024-01-01 00:00;;1.200\n\n2024-01-01 00:05;2,5;0\nlater;;7\n"


def test_columns_are_found_by_name_and_a_gap_keeps_the_last_load():
    assert read_loads(io.StringIO(TABLE), ["web", "db"]).tolist() == [
        [1200, 2.5],
        [0, 2.5],
        [7, 2.5],
    ]
    assert read_loads(io.StringIO(TABLE), None).tolist() == [[2.5, 1200], [2.5, 0], [2.5, 7]]


@pytest.mark.parametrize(
    ("text", "names", "cause"),
    [
        ("a,b\n1,2\n1,-2\n", ["a", "b"], "line 3: the load of job 'b' is -2"),
        ("a,b\n1,many\n", ["a", "b"], "line 2: the load of job 'b' is 'many'"),
        ("a,b\n1,\n", ["a", "b"], "'b' is missing in every row"),
        ("a,b\n1,2\n", ["a", "c"], "no column named 'c'"),
        ("a,b\n1,2\n", ["a", "A"], "have one column"),
        ("t,a\n1,2\n2,3\nTotal,5\n", ["a"], "line 4: .* row of totals"),
        ("t,a\ns,\n1,2\n", ["a"], "line 2: the first row has no loads"),
        ("a,b\n", ["a"], "no loads"),
        ("1,2\n3,4\n", None, "put a header above it"),
    ],
)
def test_a_bad_table_is_refused(text, names, cause):
    with pytest.raises(InputError, match=cause):
        read_loads(io.StringIO(text), names)


LOG = {"job": list("abab"), "amount": [1] * 4, "success": [1, 2, 3, 5], "n": [4, 5, 10, 11]}


def test_a_log_fills_a_gap_from_the_same_job():
    log = read_log(LOG | {"load": [None, 2, 3, None]}, trials="n", load="load")
    assert log.loads.tolist() == [3, 2, 3, 2]
    with pytest.raises(InputError, match=r"row 1 .* load of job 'b' is -1"):
        read_log(LOG | {"load": [1, -1, 1, 1]}, trials="n", load="load")


def test_the_load_may_be_the_trials():
    assert read_log(LOG, trials="n", load="n", cumulative=True).loads.tolist() == [4, 5, 6, 6]
    with pytest.warns(UserWarning, match="'n' is taken as their trials"):
        assert read_log(LOG, load="n").trials.tolist() == LOG["n"]
