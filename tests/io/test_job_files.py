import io
import json
import math

import pytest

import allotment as al
from allotment._util.errors import InputError
from allotment.cli import main
from allotment.io.job_files import read_jobs


@pytest.fixture
def read(tmp_path):
    def read(text, budget=1.0):
        (tmp_path / "jobs.csv").write_text(text, encoding="utf-8")
        return al.Problem.read(tmp_path / "jobs.csv", budget)

    return read


CUTOFFS, POINTS = "name,cutoff\n", "name,amount,rate\n"
CURVES = {"web": al.Response([100, 400], [0.056, 0.9]), "db": al.Response([0, 50], [0.25, 1])}


def test_names_stay_text_and_keep_their_order(read):
    problem = read(CUTOFFS + "007,3\nNA,1\n1e3,2\n#1,4\ntotal,5\n")
    assert problem.names == ("007", "NA", "1e3", "#1", "total")
    assert problem.cutoffs.tolist() == [3, 1, 2, 4, 5]


@pytest.mark.parametrize("word", ["inf", "Infinity", "INF", "∞"])
def test_a_cutoff_may_be_infinite(read, word):
    assert read(f"{CUTOFFS}a,{word}\n").cutoffs.tolist() == [math.inf]


@pytest.mark.parametrize(
    "text",
    [
        POINTS + "web,100,0.056\nweb,400,0.9\ndb,0,0.25\ndb,50,1\n",
        POINTS + "web,400,0.9\ndb,50,1\nweb,100,0.056\ndb,0,0.25\n",
        POINTS + "web,100,5.6%\nweb,400,90 %\ndb,0,0.25\ndb,50,100%\n",
        "Rate (%);Job;Amount\n5,6;web;100\n90;web;400\n25;db;0\n100;db;50\n",
    ],
)
def test_points_make_responses(read, text):
    assert read(text, 300) == al.Problem(CURVES, 300)


def test_rates_that_can_only_be_percentages_are_read_with_a_warning(read):
    with pytest.warns(UserWarning, match="taken as percentages"):
        assert read(POINTS + "web,100,5.6\nweb,400,90\ndb,0,25\ndb,50,100\n") == al.Problem(CURVES)


def test_a_value_column_of_words_is_ignored_with_a_warning(read):
    with pytest.warns(UserWarning, match="values is ignored, as it holds 'high'"):
        assert read("name,cutoff,value\na,1,high\nb,2,low\n").values.tolist() == [1, 1]


def test_values_stand_on_any_row_and_default_to_1(read):
    assert read("name,cutoff,value\na,1,2.5\nb,1,\nc,1,0\n").values.tolist() == [2.5, 1, 0]
    text = "name,amount,rate,value\na,1,0.5,\na,2,0.6,3\nb,1,0.5,2\nb,2,0.6,2\n"
    assert read(text).values.tolist() == [3, 2]


@pytest.mark.parametrize(
    ("text", "job", "line", "cause"),
    [
        *(
            (f"{CUTOFFS}web,1\n\ndb,{cell}\n", "db", 4, "the cut-off of job 'db' is .*: write")
            for cell in ["0", "-1", "-inf", "nan", "", "n/a", "true", "3 apples"]
        ),
        (CUTOFFS + "\n", None, None, "no jobs"),
        (CUTOFFS + "a,1\n,2\n", None, 3, "the job has no name"),
        (CUTOFFS + "a,1\nb\n", "b", 3, "the cut-off of job 'b' is missing"),
        (CUTOFFS + "a,1\né,2\nc,3\ne\u0301 ,4\n", "é", 5, "'é' is repeated from line 3"),
        (CUTOFFS + "a,1Gi\nb,30s\n", "b", 3, "another kind of unit"),
        (POINTS + "a,2,0.4\nb,1,1\na,1,0.5\n", "a", 2, "falls from 0.5 at 1 to 0.4 at 2"),
        (POINTS + "a,1,0.5\na,2,1.2\n", "a", 3, "rate of job 'a' is 1.2"),
        (POINTS + "a,1,0.5\na,2,90\n", "a", 3, "rate of job 'a' is 90"),
        (POINTS + "a,1,120%\n", "a", 2, "up to 100%"),
        (POINTS + "a,1,nan\n", "a", 2, "rate of job 'a' is missing"),
        (POINTS + "a,nan,1\n", "a", 2, "amount of job 'a' is missing"),
        (POINTS + "a,-1,1\n", "a", 2, "an amount is -1"),
        (POINTS + "a,1,0.5\na,1,0.6\n", "a", 3, "amount 1 is repeated"),
        ("name,cutoff,value\na,1,-2\n", "a", 2, "value of job 'a' is -2"),
        ("name,cutoff,value\na,1,1e200\n", "a", 2, "value of job 'a' is 1e200"),
        ("name,cutoff,value\na,1,NaN\nb,1,2\n", "a", 2, "value of job 'a' is 'NaN'"),
        ("name,amount,rate,value\na,1,0.5,2\na,2,1,3\n", "a", 3, "3, but 2 in line 2"),
        ("name,amount\na,1\n", None, 1, "name and cutoff, or name, amount and rate"),
    ],
)
def test_a_refusal_carries_its_job_and_line(read, text, job, line, cause):
    with pytest.raises(InputError, match=rf"jobs\.csv.*{cause}") as refusal:
        read(text)
    assert (refusal.value.job, refusal.value.line) == (job, line)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "budget", "cutoffs", "total"),
    [
        (CUTOFFS + "a,512 MiB\nb,1Gi\nc,inf\n", "2GiB", [2**29, 2**30, math.inf], 2**31),
        (CUTOFFS + "a,500M\nb,1.5 GB\n", "1G", [5e8, 1.5e9], 1e9),
        (CUTOFFS + "a,250m\nb,2\n", "1500m", [0.25, 2], 1.5),
        (CUTOFFS + "a,30s\nb,1m30s\nc,250ms\n", "2 min", [30, 90, 0.25], 120),
        ("name,cutoff (MiB)\na,512\nb,1Gi\n", "2Gi", [512, 1024], 2048),
        ("name,cutoff (MiB)\na,512\n", 2048, [512], 2048),
    ],
)
def test_amounts_and_the_budget_end_in_one_unit(read, text, budget, cutoffs, total):
    problem = read(text, budget)
    assert (problem.cutoffs.tolist(), problem.budget) == (cutoffs, total)


@pytest.mark.parametrize(
    ("rows", "budget", "doubt"),
    [
        ("a,512Mi\nb,300\n", "1Gi", "line 3 has no unit though others do"),
        ("a,2h\nb,3h\n", 300, "budget is taken as 300 seconds"),
        ("a,5e8\nb,3e8\n", "1Gi", "the amounts have no unit"),
        ("a,5\nb,3\n", "8h", "the amounts have no unit"),
    ],
)
def test_a_unit_that_seems_lost_is_warned_of(read, rows, budget, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read(CUTOFFS + rows, budget)


@pytest.mark.parametrize(
    ("rows", "budget", "cause"),
    [
        ("a,512Mi\nb,1Gi\n", 1024, "budget would be 1024 bytes, .* give it a unit too"),
        ("a,2h\nb,3h\n", 4, "budget would be 4 seconds"),
        ("a,512\nb,300\n", "1Gi", "the amounts have no unit, .* as a plain number"),
        ("a,5e8\nb,3e8\n", "30s", "the amounts have no unit, .* as a plain number"),
        ("a,30s\nb,45s\n", "1Gi", "another kind of unit"),
    ],
)
def test_a_budget_that_cannot_suit_the_amounts_is_refused(read, rows, budget, cause):
    with pytest.raises(InputError, match=cause):
        read(CUTOFFS + rows, budget)


def test_the_command_takes_units(capsys):
    simulate = [
        "simulate",
        "--horizon",
        "5",
        "--runs",
        "1",
        "--json",
        "--cutoffs",
        "512Mi",
        "1 GiB",
    ]
    main([*simulate, "--budget", "1Gi"])
    shown = json.loads(capsys.readouterr().out)
    assert (shown["cutoffs"], shown["budget"]) == ([2**29, 2**30], 2**30)
    with pytest.raises(SystemExit):
        main([*simulate, "--budget", "30s"])
    assert "another kind of unit" in capsys.readouterr().err


def test_targets_stand_on_any_row_and_may_be_left_out():
    text = "name,amount,rate,target\na,1,0.5,\na,2,1,99.9%\nb,1,1,n/a\nc,1,1,0.9\n"
    assert read_jobs(io.StringIO(text)).targets == [0.999, None, 0.9]
    with pytest.raises(InputError, match=r"line 6: the target of job 'd' is 1.5"):
        read_jobs(io.StringIO(text + "d,1,1,1.5\n"))
    with pytest.warns(UserWarning, match="targets is ignored, as it holds 'prod'"):
        assert read_jobs(io.StringIO("name,cutoff,target\na,1,prod\n")).targets is None
