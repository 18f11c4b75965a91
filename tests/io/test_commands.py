"""What the readers have to say reaches the user of each command."""

import json
import struct

import pytest

from allotment.cli import main

pytestmark = pytest.mark.filterwarnings("default")

COUNTS = "job,amount,success,trials\n"
TOTALS = COUNTS + "web,1,10,100\nweb,1,20,200\nweb,1,30,300\nweb,1,110,400\n"
INT64 = struct.pack("<6q", 1, 2, 3, 1, 2, 3)


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, contents, options=""):
        path = tmp_path / "input"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        main([*command.split(), str(path), *options.split(), "--json"])
        shown = capsys.readouterr()
        return json.loads(shown.out), shown.err

    return run


@pytest.mark.parametrize(
    ("contents", "option", "settled"),
    [
        (INT64, "--format int64", ("int64", 6, 3)),
        ("1,apple,get\n2,pear,get\n3,apple,get\n", "--column 2", ("csv", 3, 1)),
        ("key,op_count\napple,3\n", "--count op_count", ("csv", 3, 2)),
        ("key,op_count\napple,3\n", "--count=", ("csv", 1, 0)),
    ],
)
def test_replay_names_the_option_that_settles_a_doubt(run, capsys, contents, option, settled):
    with pytest.raises(SystemExit, match="2"):
        run("replay --capacity 3 --policy equal", contents)
    assert option.split()[0].rstrip("=") in capsys.readouterr().err
    shown, doubts = run("replay --capacity 3 --policy equal", contents, option)
    assert (*shown["formats"], *shown["requests"], *shown["hits"], doubts) == (*settled, "")


def test_fit_takes_differences_of_totals_across_a_reset(run):
    assert "--cumulative" in run("fit", TOTALS)[1]
    assert run("fit", TOTALS, "--no-cumulative")[1] == ""
    counts = COUNTS + "".join(f"web,1,{hits},100\n" for hits in (10, 10, 10, 80, 5))
    assert run("fit", TOTALS + "web,1,5,100\n", "--cumulative") == run("fit", counts)


def test_fit_takes_fractions_and_counts_missed_scrapes(run):
    shown, doubts = run("fit", COUNTS + "web,1,97.4,100.2\nweb,1,,\n")
    assert shown["estimate"] == [pytest.approx(100.2 / 97.4)]
    assert "skipped 1 row, in line 3" in doubts


@pytest.mark.parametrize(
    ("amount", "budget", "numbers"),
    [("512 MiB", "1Gi", (2**29, 2**30)), ("250m", "2", (0.25, 2)), ("30s", "2min", (30, 120))],
)
def test_units_in_a_file_and_in_the_budget(run, amount, budget, numbers):
    shown, doubts = run("fit", f"{COUNTS}web,{amount},50,100\n", f"--budget {budget}")
    assert (shown["estimate"][0] / 2, shown["budget"], doubts) == (*map(pytest.approx, numbers), "")
    options = f"--budget {budget} --policy equal --horizon 1 --runs 1"
    shown, doubts = run("simulate", f"name,cutoff\nweb,{amount}\n", options)
    assert (*shown["cutoffs"], shown["budget"], doubts) == (*numbers, "")


def test_mixed_kinds_of_unit_are_refused(run, capsys):
    with pytest.raises(SystemExit, match="2"):
        run("fit", COUNTS + "web,512Mi,1,2\ndb,30s,1,2\n")
    assert "line 3: the amount of job 'db' is '30s', which is another" in capsys.readouterr().err
