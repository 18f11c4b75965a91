"""Logs that show what each run used or how much work it had, and fits that aim at targets."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import allotment as al
from allotment.io.job_files import read_jobs
from support import command

pytestmark = pytest.mark.filterwarnings("ignore:the best split is in doubt")


def runs(needs, limits, job="a"):
    limits = np.broadcast_to(limits, np.shape(needs))
    return {
        "job": np.broadcast_to(job, limits.shape).ravel(),
        "amount": limits.ravel(),
        "success": (needs <= limits).ravel(),
        "took": np.minimum(needs, limits).ravel(),
    }


def rates(log, amounts):
    return al.fit(log, 1, used="took").problem().rates(np.reshape(amounts, (-1, 1)))[:, 0]


def test_time_outs_are_censored_as_scipy_has_it():
    rng = np.random.default_rng(0)
    log = runs(rng.lognormal(2, 1, 500).round(1), rng.choice([4, 10, 30], 500))
    data = stats.CensoredData.right_censored(log["took"], ~log["success"])
    at = np.r_[log["took"], rng.uniform(0, 40, 200)]
    assert rates(log, at) == pytest.approx(stats.ecdf(data).cdf.evaluate(at), abs=1e-12)


def test_a_quick_failure_lowers_the_ceiling_and_a_time_out_does_not():
    log = {"job": ["a"] * 4, "success": [0, 1, 1, 1], "took": [1, 2, 3, 4]}
    assert rates(log | {"amount": [9] * 4}, [2, 9]).tolist() == [0.25, 0.75]
    assert rates(log | {"amount": [1, 9, 9, 9]}, [2, 9]) == pytest.approx([1 / 3, 1])
    for word, ceiling in ("crash", 0.5), ("timeout", 2 / 3):
        assert rates(log | {"success": [word, "ok", "ok", "timeout"]}, 9) == pytest.approx(ceiling)


def test_successes_that_do_not_show_their_need_still_count():
    log = {"job": ["a"] * 4, "amount": [9] * 4, "success": [1, 1, 1, 0], "took": [2, 4, None, 9]}
    assert rates(log, [2, 4]).tolist() == [0.375, 0.75]
    unknown = al.fit(log | {"took": [None] * 4}, used="took")
    assert unknown.curves()["a"].rates.tolist() == al.fit(log).curves()["a"].rates.tolist()


def test_the_bands_and_the_cutoffs_intervals_cover():
    jobs, rng = 100, np.random.default_rng(1)
    needs, limits = rng.uniform(0, 10, (60, jobs)), rng.uniform(3, 12, (60, jobs))
    result = al.fit(runs(needs, limits, np.arange(jobs)), used="took")
    least = 0.95 - 3 * math.sqrt(0.05 / jobs)
    assert np.mean((result.lower <= 10) & (result.upper >= 10)) >= least
    assert np.median(result.upper - result.lower) < 3
    assert result.verdict.count("fits") >= least * jobs
    curves = result.curves().values()
    held = [np.mean((c.lower <= c.amounts / 10) & (c.amounts / 10 <= c.upper)) for c in curves]
    assert np.mean(held) >= 0.95
    assert np.median([np.median(c.upper - c.lower) for c in curves]) < 0.35


def test_the_split_follows_the_needs_though_every_limit_was_generous():
    needs = np.random.default_rng(2).uniform(0.9, 1, (50, 3)) * [10, 20, 60]
    result = al.fit(runs(needs, 100, ["a", "b", "c"]), 35, used="took")
    assert result.verdict == ("does not fit",) * 3
    assert np.all(result.allocation[:2] >= needs.max(axis=0)[:2])


def loaded_log(rows=2000):
    rng = np.random.default_rng(3)
    load = rng.integers(0, 200, (rows, 2)) * [1, 3]
    amount = rng.uniform(0, 1.3, load.shape) * [2, 0.5] * np.maximum(load, 1)
    success = rng.binomial(load, np.minimum(amount / np.maximum(load, 1) / [2, 0.5], 1))
    columns = {"amount": amount, "success": success, "requests": load}
    return {"job": ["web", "db"] * rows} | {key: own.ravel() for key, own in columns.items()}


def test_with_a_load_all_is_for_each_unit_of_it():
    result = al.fit(loaded_log(), 250, load="requests", trials="requests")
    assert result.estimate == pytest.approx([2, 0.5], rel=0.01)
    assert result.load == pytest.approx([100, 300], rel=0.05)
    assert result.allocation == pytest.approx([100, 150], rel=0.05)
    assert result.problem(load=[10, 1000]).rates([10, 125]) == pytest.approx([0.5, 0.25], abs=0.02)
    estimate, lower, upper = result.least_budget(0.9, load=[[10, 10], [100, 400]])
    assert lower < 360 < upper < 1.2 * lower
    assert estimate == pytest.approx(360, rel=0.02)
    assert result.plot().axes[0].get_xlabel() == "amount / load"
    assert "mean load" in repr(result)


def even_needs():
    return runs(np.linspace(0.01, 1, 100)[:, None] * [100, 300], 1000, ["a", "<b>"])


def test_the_split_aims_at_targets_and_at_fairness():
    result = al.fit(even_needs(), 1000, used="took", targets={"a": 0.5, "<b>": 0.9})
    assert result.allocation == pytest.approx([50, 270])
    assert result.problem().optimal_allocation == pytest.approx([50, 270])
    assert result.least_budget().estimate == pytest.approx(320)
    assert result.least_budget({"a": 1}) == pytest.approx((100, 100, math.inf))
    fair = al.fit(even_needs(), 200.5, used="took", objective="fair")
    assert fair.allocation == pytest.approx([50, 150], abs=0.5)
    with pytest.raises(ValueError, match="no job has a target"):
        fair.least_budget()
    with pytest.raises(ValueError, match="no job named 'c'"):
        al.fit(even_needs(), used="took", targets={"c": 0.9})


def test_a_target_out_of_reach_needs_an_infinite_budget():
    crashes = even_needs() | {"success": np.arange(200) % 4 < 2}
    assert al.fit(crashes, used="took").least_budget(0.9) == (math.inf,) * 3
    stopped = al.fit(runs(np.arange(1, 101), 50), used="took").least_budget(0.9)
    assert stopped == (math.inf, 50, math.inf)


def test_plots_and_the_notebook_table():
    result = al.fit(even_needs(), used="took", targets=0.9)
    assert result.plot_budget(color="red").lines[0].get_color() == "red"
    assert "red" in [line.get_color() for line in result.plot(color="red").axes[0].lines]
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


def test_the_command(tmp_path, capsys):
    rows = [
        f"{job},1h,{n * scale}s,0\n" for n in range(1, 11) for job, scale in (("a", 1), ("b", 3))
    ]
    (log := tmp_path / "log.csv").write_text("job,amount,took,exit\n" + "".join(rows))
    options = "--used took --success exit --success-value 0 --target 90% --target b=0.5 --budget 5m"
    saved = tmp_path / "jobs.csv"
    status, out, errors = command(capsys, "fit", log, *options.split(), "--json", "--csv", saved)
    shown = json.loads(out)
    assert (status, errors, shown["allocation"]) == (0, "", pytest.approx([9, 15]))
    assert shown["least_budget"]["estimate"] == pytest.approx(24)
    assert read_jobs(saved).targets == shown["targets"] == [0.9, 0.5]


def test_targets_without_a_budget_give_each_jobs_amount_and_no_verdict(tmp_path, capsys):
    rows = [
        f"{job},{n * scale}MiB,1\n" for n in range(1, 101) for job, scale in (("a", 1), ("b", 40))
    ]
    (log := tmp_path / "log.csv").write_text("job,peak,success\n" + "".join(rows))
    out = command(capsys, "fit", log, "--used", "peak", "--targets", "90%")[1]
    assert [line.split()[:4] for line in out.splitlines()[1:3]] == [
        ["a", "0.9", "90", "MiB"],
        ["b", "0.9", "3.52", "GiB"],
    ]
    assert not any(word in out for word in ("fit", "cut-off", "verdict", "--budget"))
    result = al.fit(log, used="peak", targets={"b": 0.5})
    assert result.needed.tolist() == [0, 2000 * 2**20]
    assert [ax.get_title() for ax in result.plot().axes] == ["a", "b"]


@pytest.mark.parametrize("rows", [12, 300])
@pytest.mark.parametrize("power", [0, 0.5, 1, 1.5])
def test_a_need_may_follow_any_power_of_its_load(power, rows):
    rng = np.random.default_rng(4)
    load = rng.lognormal(3, 1, rows)
    needs = 10 * load**power * rng.uniform(0.9, 1, rows)
    result = al.fit(runs(needs, 1e9) | {"size": load}, used="took", load="size", targets=0.95)
    assert result.exponent == (None if power == 1 else pytest.approx([power], abs=0.03))
    assert result.needed == pytest.approx([10 * load.mean() ** power], rel=0.05)
    assert result.least_budget(load={"a": 100}).estimate == pytest.approx(10 * 100**power, rel=0.07)


@pytest.mark.parametrize("options", [{}, {"used": "took"}])
@pytest.mark.parametrize("power", [0, 1])
def test_stopped_runs_do_not_hide_the_power_of_the_load(power, options):
    rng = np.random.default_rng(5)
    load = rng.lognormal(0, 0.8, 400)
    log = runs(10 * load**power * rng.uniform(0.8, 1, 400), rng.uniform(2, 20, 400))
    result = al.fit(log | {"size": load}, load="size", targets=0.9, **options)
    assert result.needed == pytest.approx([9.8 * load.mean() ** power], rel=0.15)
