import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

import allotment as al
from allotment.simulation.request import Request
from support import ALL_POLICIES, TWO, each


@each([*ALL_POLICIES, al.Optimistic(), al.Optimistic(delta=0.01)])
def test_each_cell_is_what_simulate_gives(policy):
    axes = {"horizon": [70, 9], "delay": [0, 3], "trials": [1, 4]}
    records = al.sweep(
        TWO, policy, axes["horizon"], runs=2, seed=1, delay=[0, 3], trials=[1, 4], first_run=5
    )
    expected = []
    for values in itertools.product(*axes.values()):
        cell = dict(zip(axes, values, strict=True))
        regrets = al.simulate(TWO, policy, runs=7, seed=1, **cell).final_regret
        cell = {"problem": "problem1", "policy": policy.name, **cell, "seed": 1}
        expected += [cell | {"run": run, "regret": regrets[run]} for run in (5, 6)]
    assert records == expected


def test_only_lists_add_columns():
    released = ["problem", "policy", "horizon", "run", "seed", "regret"]
    assert list(al.sweep(TWO, "equal", 5, delay=2, trials=3)[0]) == released
    assert al.sweep(TWO, "equal", 5, delay=[2])[0].keys() == {*released, "delay", "trials"}


class Fragile:
    def start(self, jobs, budget, horizon, rng, delay):
        if delay and jobs == 3:
            raise KeyError("no such arm")
        return al.Allocator(jobs, "equal")


class Anytime(Fragile):
    uses_horizon = False


@pytest.mark.parametrize(
    ("policy", "horizons"),
    [("adaptive", [30]), ("optimistic", [10, 30]), (Fragile(), [10, 30]), (Anytime(), [30])],
)
def test_horizons_share_a_run_where_they_can(policy, horizons, monkeypatch):
    played, play = [], Request.play
    monkeypatch.setattr(Request, "play", lambda r, *a: played.append(r.horizon) or play(r, *a))
    al.sweep(TWO, policy, [10, 30], runs=1)
    assert played == horizons


@pytest.mark.parametrize("pooled", [False, True])
def test_a_failing_cell_is_named_and_the_others_are_kept(pooled, tmp_path):
    problems = {"three": al.Problem([1, 2, 3]), "two": TWO}
    options = {"runs": 3, "seed": 1, "delay": [2, 0], "store": tmp_path}
    cell = "problem 'three', policy 'Fragile', horizon 10, delay 2, trials 1"
    with (
        ThreadPoolExecutor(2) as pool,
        pytest.raises(KeyError, match=f"{cell}: KeyError") as caught,
    ):
        al.sweep(problems, [Fragile(), "equal"], 10, executor=pool if pooled else None, **options)
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, al.SweepError)
    assert [cell["problem"] for cell, _ in error.failures] == ["three"]
    assert len(error.records) == 7 * 3
    shares = []
    kept = al.sweep(problems, "equal", 10, progress=shares.append, **options)
    assert shares == [1]
    assert kept == [record for record in error.records if record["policy"] == "equal"]


def test_a_cell_that_cannot_be_played_is_named_before_any_work():
    problems = {"plain": TWO, "busy": al.Problem([0.4, 0.6], load=[1, 2])}
    with pytest.raises(ValueError, match=r"problem 'busy', policy 'curves'.*takes no load"):
        al.sweep(problems, ["equal", "curves"], 10**12, runs=1)


def test_an_error_of_the_progress_function_ends_the_sweep_at_once():
    with pytest.raises(ZeroDivisionError) as caught:
        al.sweep(TWO, ["anytime", "adaptive"], 10**12, progress=lambda share: 1 / 0)
    assert not isinstance(caught.value, al.SweepError)
