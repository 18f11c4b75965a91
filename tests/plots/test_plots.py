import numpy as np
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
