import matplotlib.pyplot as plt
import numpy as np
import pytest

import allotment as al

PROBLEM = al.Problem({"web": 1, "db": 4}, 20, load=[[10, 1], [30, 3]], targets={"web": 0.5})


def test_responses_are_drawn_for_the_mean_load_with_their_targets():
    curve, best, target, *_ = PROBLEM.plot(color="red").lines
    assert (curve.get_label(), curve.get_color()) == ("web (load 20)", "red")
    assert curve.get_xydata().tolist() == [[0, 0], [20, 1]]
    assert (best.get_xydata().tolist(), list(target.get_ydata())) == ([[10, 0.5]], [0.5, 0.5])


def test_the_worth_and_the_lowest_rate_against_the_budget():
    worth, _, enough = al.Problem([10, 20], 15, targets=0.9).plot_budget().lines
    budgets = worth.get_xdata()
    assert worth.get_ydata() == pytest.approx(np.interp(budgets, [0, 9, 27], [0, 0.9, 1.8]))
    assert enough.get_label() == "meets every target: 27"
    ax = al.Problem([10, 20], objective="fair").plot_budget(budgets=[3, 15])
    assert (ax.get_ylabel(), *ax.lines[0].get_ydata()) == pytest.approx(("lowest rate", 0.1, 0.5))


@pytest.mark.parametrize("draw", [PROBLEM.plot, PROBLEM.plot_budget])
def test_the_users_limits_and_labels_stay(draw):
    ax = draw(plt.subplot(xlim=(1, 2), ylabel="mine"))
    assert (ax.get_xlim(), ax.get_ylabel()) == ((1, 2), "mine")


def test_a_notebook_shows_a_table_in_which_names_stay_text():
    html = al.Problem(
        {"<b>$x$": 3, "db": al.Response([5], [0.8])}, targets={"db": 0.7}
    )._repr_html_()
    assert "&lt;b&gt;$x$" in html
    assert "<td>Response</td><td>5</td><td>0.8</td><td>0.7</td>" in html
    assert "(980 more)" in al.Problem(np.ones(1000))._repr_html_()
