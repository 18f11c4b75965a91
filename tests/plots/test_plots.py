import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest

import allotment as al
from support import TWO


def test_the_regret_plot_shows_the_mean_its_band_and_the_bound():
    result = al.simulate(TWO, al.Optimistic(lower_bounds=[0.2, 0.3]), 1000, runs=9, seed=0)
    ax = result.plot(bound=True)
    mean, bound = (line.get_ydata() for line in ax.lines)
    assert np.array_equal(mean, result.mean)
    assert bound[-1] == al.theory.regret_bound(TWO, 1000, [0.2, 0.3]) < ax.get_ylim()[1]
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(result.mean[-1] + 2 * result.standard_error[-1])


def test_the_regret_plot_shows_the_lower_bound_once():
    scarce, ax = al.Problem([2, 3]), None
    for policy in ("adaptive", "anytime"):
        ax = al.simulate(scarce, policy, 1000, runs=4).plot(ax, lower_bound=True)
    (line,) = (line for line in ax.lines if "2.94 ln n" in line.get_label())
    assert line.get_ydata() == pytest.approx(2.943 * np.log(line.get_xdata()), rel=1e-3)
    with pytest.raises(ValueError, match="one trial a step"):
        al.simulate(scarce, "adaptive", 10, trials=5).plot(lower_bound=True)


def test_the_bound_is_refused_for_a_policy_that_it_does_not_cover():
    with pytest.raises(ValueError, match="Theorem 1"):
        al.simulate(TWO, "anytime", 10).plot(bound=True)


@pytest.mark.parametrize("plot", [al.Record.plot_amounts, al.Record.plot_bounds])
@pytest.mark.parametrize("others", [0, 30])
def test_names_in_plots_stay_text(plot, others):
    cutoffs = {r"$\bad{$": 0.1, "_hidden": 0.2} | {f"j{n}": np.inf for n in range(others)}
    ax = plot(al.simulate(al.Problem(cutoffs), "anytime", 50, runs=1).record())
    ax.figure.canvas.draw()
    labels = [text.get_text().strip() for text in ax.get_legend().get_texts()]
    assert labels[:2] == [r"\$\bad{\$", "_hidden"]


def legend_of(drawn):
    return [
        text.get_text()
        for text in (
            drawn.get_legend() if hasattr(drawn, "get_legend") else drawn.legends[0]
        ).get_texts()
    ]


def test_settings_tell_lines_apart():
    ax = None
    for policy, delay in [
        (al.Anytime(2.5), 0),
        (al.Anytime(4), 0),
        ("optimistic", 5),
        ("anytime", 0),
    ]:
        ax = al.simulate(TWO, policy, 10, runs=2, delay=delay).plot(ax)
    assert legend_of(ax) == ["anytime", "anytime (c=4)", "optimistic, delay 5", "anytime #2"]


def test_a_band_of_quantiles():
    result = al.simulate(TWO, "anytime", 100, runs=21, seed=0)
    corners = result.plot(quantiles=(0.05, 0.95)).collections[0].get_paths()[0].vertices
    assert set(corners[corners[:, 0] == 100, 1]) == set(np.sort(result.final_regret)[[1, 19]])


@pytest.mark.parametrize(
    "plot",
    [
        lambda result, *ax, **style: result.plot(*ax, **style),
        lambda result, *ax, **style: result.record().plot_amounts(*ax, **style),
        lambda result, *ax, **style: result.record().plot_bounds(*ax, **style),
        lambda result, *ax, **style: al.plot_sweep(result.rows(), *ax, **style),
    ],
)
def test_keywords_apply_and_the_users_axes_stay(plot):
    ax, theirs = plt.subplot(), {"xlim": (0, 7), "ylim": (-1, 2), "xlabel": "x", "ylabel": "y"}
    ax.set(**theirs)
    plot(al.simulate(TWO, "anytime", 20, runs=2), ax, color="red", lw=3)
    assert {name: getattr(ax, f"get_{name}")() for name in theirs} == theirs
    assert tuple(ax.collections[0].get_facecolor()[0][:3]) == (1, 0, 0)


@pytest.mark.parametrize("frame", [list, pd.DataFrame, pl.DataFrame])
def test_a_sweep_has_a_panel_for_each_setting_and_a_line_for_each_policy(frame):
    records = al.sweep(TWO, {"$a$": "equal", "_b": "oracle"}, [60, 6], runs=2, delay=[0, 5])
    figure = al.plot_sweep(frame(records))
    assert [ax.get_title() for ax in figure.axes] == ["delay 0", "delay 5"]
    assert legend_of(figure) == [r"\$a\$", " _b"]
    np.testing.assert_allclose(figure.axes[1].lines[0].get_xydata(), [[6, 1], [60, 10]])
    with pytest.raises(ValueError, match="2 panels, one for each delay"):
        al.plot_sweep(records, plt.subplot())
