import matplotlib.pyplot as plt

from allotment.plots import axes_or_new, set_defaults, styled

OURS = {"xlabel": "step", "title": "ours", "xscale": "log", "xlim": (1, 9), "ylim": (0, 2)}


def draw(ax, **settings):
    ax = axes_or_new(ax)
    ax.plot([1, 9], [0, 1])
    set_defaults(ax, **OURS | settings)
    return {name: getattr(ax, f"get_{name}")() for name in OURS}


def test_empty_axes_get_every_default_and_a_later_plot_may_change_them():
    ax = plt.subplot()
    assert draw(ax) == OURS
    assert draw(ax, xlim=(1, 20), title="next") == OURS | {"xlim": (1, 20), "title": "next"}


def test_what_the_user_set_before_or_between_plots_stays():
    ax, theirs = plt.subplot(), {"xlabel": "night", "xscale": "linear", "xlim": (0, 5)}
    ax.set(**theirs)
    assert draw(ax) == OURS | theirs
    ax.set(ylim=(-1, 1), title="mine")
    assert draw(ax) == theirs | {"ylim": (-1, 1), "title": "mine"}


def test_what_the_user_drew_stays_in_view():
    ax = plt.subplot()
    ax.plot([-5, 50], [7, 8])
    drawn = draw(ax)
    assert (drawn["xscale"], drawn["xlabel"]) == ("linear", "step")
    assert drawn["xlim"][0] < -5 < 8 < drawn["ylim"][1]


def test_a_keyword_overrides_a_default_under_either_name():
    style = styled({"lw": 3, "c": "red"}, linewidth=1, color="blue", ls=":")
    assert style == {"linewidth": 3, "color": "red", "linestyle": ":"}
