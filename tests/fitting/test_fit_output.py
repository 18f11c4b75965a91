"""`allotment fit`, and the plot."""

import csv
import json
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import example, given, strategies as st

import allotment as al
from allotment import _core
from allotment.cli import main
from allotment.io.job_files import read_jobs

EXAMPLE = str(Path(__file__).parents[2] / "examples" / "log.csv")


def test_the_manual_shows_what_the_command_prints(capsys):
    main(["fit", EXAMPLE, "--budget", "1024"])
    manual = Path(__file__).parents[2] / "docs" / "fit-a-log.md"
    assert capsys.readouterr().out in manual.read_text(encoding="utf-8")


def test_json_csv_and_plot(tmp_path, capsys):
    log, saved, plot = (tmp_path / name for name in ("log.csv", "out.csv", "fit.svg"))
    log.write_text("who,mb,hits,n\n=1+1,10,5,10\n$\\bad{$,10,0,10\n")
    columns = ["--job", "who", "--amount", "mb", "--success", "hits", "--trials", "n"]
    main(["fit", str(log), *columns, "--json", "--csv", str(saved), "--plot", str(plot)])
    printed = json.loads(capsys.readouterr().out)
    assert printed["names"] == ["=1+1", "$\\bad{$"]
    assert printed["estimate"] == [pytest.approx(20), None]
    rows = list(csv.DictReader(saved.read_text(encoding="utf-8-sig").splitlines()))
    assert rows[0]["name"] == "'=1+1"
    assert float(rows[0]["upper"]) == printed["upper"][0]
    assert read_jobs(saved)[1] == pytest.approx([20, np.inf])
    assert "=1+1" in plot.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["log.csv"], "log.csv, line 2: the amount of job 'a' is 'x'"),
        (["absent.csv"], "absent.csv: No such file"),
        (["good.csv", "--budget", "-1"], "budget must be positive"),
        (["good.csv", "--budget", "30s"], "30s"),
        (["good.csv", "--curves", "good.csv"], "would overwrite the log"),
        (["good.csv", "--csv", "out.csv", "--curves", "./out.csv"], "name one file"),
        (["log.csv", "--csv", "log.csv"], "would overwrite the log"),
    ],
)
def test_bad_input_is_one_line_and_status_2(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text("job,amount,success\na,x,1\n")
    Path("good.csv").write_text("job,amount,success\na,1MiB,1\n")
    with pytest.raises(SystemExit) as stopped:
        main(["fit", *arguments])
    [line] = capsys.readouterr().err.splitlines()
    assert stopped.value.code == 2
    assert message in line


def test_running_totals_and_a_budget_with_a_unit(tmp_path, capsys):
    log = tmp_path / "log.csv"
    rows = [f"web,256 MiB,{25.5 * step},{102 * step}" for step in (1, 2, 3, 4, 1, 2)]
    log.write_text("\n".join(["job,amount,success,trials", *rows]))
    main(["fit", str(log), "--cumulative", "--budget", "0.125Gi", "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert (printed["unit"], printed["allocation"]) == ("bytes", [2**27])
    assert printed["estimate"] == [pytest.approx(2**30)]
    # Six steps of 102 trials, and not the 1,326 that the totals add up to.
    counts = {"job": ["web"], "amount": [2**28], "success": [153], "trials": [612]}
    assert printed["upper"] == pytest.approx(al.fit(counts).upper)


def test_the_saved_curves_are_a_job_file(tmp_path):
    main(["fit", EXAMPLE, "--curves", str(tmp_path / "curves.csv")])
    assert al.Problem.read(tmp_path / "curves.csv", 1024) == al.fit(EXAMPLE, 1024).problem()


def test_the_command_takes_all_its_curves_from_one_sorted_log(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_core, "SortedLog", sorts := Mock(wraps=_core.SortedLog))
    flags = "--budget 1024 --targets 0,5 --targets web=90% --curves curves.csv --plot fit.svg"
    main(["fit", EXAMPLE, *flags.split()])
    assert sorts.call_count == 1
    assert capsys.readouterr().out == f"{al.fit(EXAMPLE, 1024, targets=[0.9, 0.5, 0.5, 0.5])}\n"


def test_the_example_has_one_recommendation_which_is_that_of_the_curves(capsys):
    main(["fit", EXAMPLE, "--budget", "1024"])
    printed = capsys.readouterr().out
    assert [line.split()[4] for line in printed.splitlines()[1:5]] == ["304", "544", "144", "32"]
    assert printed.count("144") == 1
    assert al.fit(EXAMPLE, 1024).allocation == pytest.approx([304, 544, 144, 32])


def saved_with(names, folder):
    """The names as `fit` has them, and the job files that it saves."""
    log, *files = (folder / name for name in ("log.csv", "cutoffs.csv", "curves.csv"))
    with log.open("w", newline="", encoding="utf-8") as file:
        rows = [(name, amount, amount, 7) for amount in (2, 5) for name in names]
        csv.writer(file).writerows([("job", "amount", "success", "trials"), *rows])
    main(["fit", str(log), "--csv", str(files[0]), "--curves", str(files[1])])
    return al.fit(log).names, files


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    guarded = ["=1+1", "+x", "-x", "@x", "'=x", "007", "1e5", "1/2", "2024-01-31", "50%", "TRUE"]
    guarded += ["Mar-1", "SEPT2", "1 January", "12:30 PM", "#N/A"]
    plain = ["e2e", "may", "market1", "web", "'quoted'", "a=b", "3d", "trueness"]
    for path in saved_with(guarded + plain, tmp_path)[1]:
        cells = {row[0]: None for row in csv.reader(path.read_text("utf-8-sig").splitlines())}
        assert list(cells) == ["name", *("'" + name for name in guarded), *plain]


@pytest.mark.filterwarnings("ignore:.*count as two jobs")
@given(st.lists(st.text("'=+-@1e.a\" ,;|#\t\né", min_size=1).filter(str.strip), min_size=1))
@example(["=1+1", "'=1+1", "''=1+1", "name", "NA", "# note", "total"])
def test_the_saved_files_give_back_the_names(tmp_path_factory, names):
    read, files = saved_with(names, tmp_path_factory.mktemp("names"))
    assert set(read) == {name.strip() for name in names}
    assert [al.Problem.read(path).names for path in files] == [read, read]


def test_only_a_job_that_does_not_fit_has_its_curve_drawn():
    result = al.fit(EXAMPLE)
    web, cache = (
        {line.get_label(): line for line in ax.lines} for ax in result.plot(["web", "cache"]).axes
    )
    assert "rising curve" not in web
    assert np.array_equal(cache["rising curve"].get_ydata(), result.curves()["cache"].rates)


def test_the_plot_shows_observed_rates_and_the_fitted_curve():
    log = {"job": ["a"] * 3, "amount": [1, 1, 6], "success": [1, 4, 7], "trials": [5, 15, 7]}
    [ax] = al.fit(log).plot().axes
    fitted, observed = ax.lines[:2]
    assert observed.get_xydata().tolist() == [[1, 0.25], [6, 1]]
    assert fitted.get_ydata() == pytest.approx(np.minimum(fitted.get_xdata() / 4, 1))


def test_no_observed_point_is_drawn_in_a_gap():
    amounts = [*range(1, 20), *range(70, 100)]
    [ax] = al.fit({"job": ["a"] * 49, "amount": amounts, "success": [1] * 49}).plot().axes
    assert not any(19 < amount < 70 for amount in ax.lines[1].get_xdata())


def test_a_plot_of_many_jobs_keeps_those_that_do_not_fit():
    log = {"job": range(40), "amount": [1] * 38 + [0, 0], "success": [0, 1] * 20}
    result = al.fit(log)
    titles = [ax.get_title().split()[0] for ax in result.plot().axes]
    assert titles == [*map(str, range(11)), "39"]
    assert len(result.plot(["38", "2"]).axes) == 2
    with pytest.raises(ValueError, match="no job 'x'"):
        result.plot(["x"])
