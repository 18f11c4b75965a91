import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import allotment as al
from support import each, play


def test_the_oracle_by_hand():
    problem = al.Problem({"web": 200, "東京": 1600}, budget=1000, values={"東京": 4})
    allocator = al.Allocator(problem, "oracle")
    allocator.allocate()
    assert str(allocator.explain()).splitlines() == [
        "job   amount   rate  lower  upper  gain of 1% more   state",
        "web      200  1.000  1.000  1.000                0  steady",
        "東京     800  0.500  0.500  0.500            0.025  steady",
    ]
    assert pd.DataFrame(allocator.explain()).set_index("job").rate["東京"] == 0.5


@pytest.mark.filterwarnings("ignore:.*less than it is offered")
def test_the_gain_of_a_curve_counts_trials_and_value():
    allocator, rng = al.Allocator(["a"], "robust", values=[3], seed=0), np.random.default_rng(0)
    for amount in rng.uniform(0, 1, 300):
        allocator.allocate()
        allocator.observe([rng.binomial(100, amount / 2)], trials=100, amounts=[amount])
    allocator.budget = 0.5
    allocator.allocate()
    (record,) = allocator.explain()
    assert record.rate == pytest.approx(record.amount / 2, abs=0.02)
    allocator.add_job("b", minimum=0.25)
    allocator.allocate()
    assert allocator.explain()[0].gain == pytest.approx(3 * 100 * 0.005 / 2, rel=0.3)


def test_a_job_is_explored_until_it_first_fails():
    allocator = al.Allocator(2, "adaptive")
    allocator.allocate()
    allocator.observe([1, 0])
    assert [record.exploring for record in allocator.explain()] == [True, False]


@each([al.Adaptive(), al.Robust()])
@pytest.mark.filterwarnings("ignore::allotment.ModelWarning")
def test_a_job_that_stops_succeeding_seems_down(policy):
    allocator = al.Allocator(2, policy, seed=0)
    play(allocator, [0.3, 0.4], 500)
    play(allocator, [np.inf, 0.4], 30)
    assert [record.down for record in allocator.explain()] == [True, False]
    assert "down" in repr(allocator.explain())


def test_a_record_still_unpacks_as_eight_fields():
    allocator = al.Allocator(al.Problem({"<b>": 2, "db": 9}, 100, targets={"db": 0.5}), "equal")
    allocator.allocate(load=[10, 30])
    for explanation in (allocator.explain(), pickle.loads(pickle.dumps(allocator.explain()))):
        job, amount, _, _, _, _, _, _ = record = explanation[1]
        assert (job, amount, record.load, record.target) == ("db", 50, 30, 0.5)
        assert pd.DataFrame(explanation.rows()).load.tolist() == [10, 30]
        assert str(explanation).split()[:3] == ["job", "load", "amount"]
        assert "&lt;b&gt;" in explanation._repr_html_()


def test_the_gain_counts_the_load_and_stops_at_the_maximum():
    allocator = al.Allocator(al.Problem([2, 50], 100, values=[3, 1], maximum=[99, 30]), "oracle")
    assert allocator.allocate(load=[0, 4]).tolist() == [0, 30]
    assert [record.gain for record in allocator.explain()] == [0, 0]
    allocator.allocate(load=[80, 4])
    assert allocator.explain()[0].rate == pytest.approx(99 / 160)
    allocator.maximum = None
    assert allocator.explain()[0].gain == pytest.approx(3 * 80 * 1 / 160)


def test_a_least_budget_needs_targets_and_curves():
    with pytest.raises(ValueError, match="no job has a target"):
        al.Allocator(2, "robust").least_budget()
    with pytest.raises(ValueError, match="'robust'"):
        al.Allocator(al.Problem([1, 2], targets=0.5), "equal").least_budget()


def trained_on(problem, policy="robust", steps=300):
    allocator = al.Allocator(problem, policy, seed=0)
    environment = al.Environment(problem, seed=0, trials=200)
    for _ in range(steps):
        amounts = allocator.allocate(load=environment.load)
        allocator.observe(environment.step(amounts), **environment.feedback)
    return allocator


def test_each_job_says_how_it_stands_against_its_target():
    jobs = {"small": 10, "large": 100, "flaky": al.Response([5], [0.5]), "other": 1}
    targets = {"small": 0.9, "large": 0.95, "flaky": 0.9}
    explanation = trained_on(al.Problem(jobs, 100, targets=targets), steps=3000).explain()
    standings = [record.standing for record in explanation]
    assert standings == ["met", "lacks budget", "out of reach", None]
    assert "out of reach" in str(explanation)


@pytest.mark.parametrize(
    ("policy", "load"), [("robust", None), ("robust", [2, 5]), ("curves", None)]
)
def test_the_least_budget_and_what_is_unspent(policy, load):
    problem = al.Problem([10, 20], 400, targets=0.8, load=load)
    allocator, least = trained_on(problem, policy), problem.least_budget()
    estimate, lower, upper = allocator.least_budget()
    assert lower <= estimate <= upper
    assert estimate == pytest.approx(least, rel=0.1)
    assert allocator.explain().unspent == pytest.approx(400 - least, abs=least / 2)


def test_the_plots_are_for_each_unit_of_load():
    allocator = trained_on(al.Problem([10, 20], 400, targets=0.8, load=[2, 5]))
    ax = allocator.plot_curves(Figure().add_subplot(), color="red")
    assert (ax.get_xlabel(), ax.lines[1].get_color()) == ("amount for each unit of load", "red")
    assert np.interp(16, *ax.lines[1].get_data()) == pytest.approx(0.8, abs=0.05)
    budgets, worths = allocator.plot_budget(Figure().add_subplot()).lines[0].get_data()
    assert np.interp(400, budgets, worths) == pytest.approx(0.8 * (2 + 5))
