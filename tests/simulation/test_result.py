import pickle

import numpy as np
import pandas as pd
import pytest

import allotment as al
from support import TWO

FLAKY = al.Markov([0.3, np.inf], [[0.9, 0.1], [0.2, 0.8]])
LOADED = al.Problem([1, 2], 30, load=[[10, 5], [20, 0], [3, 30]], maximum=25)
NEEDS = [al.Response([0.2, 0.9], [0.5, 1]), 0.6, 0.8]
PROBLEMS = {
    "markov": al.Problem([FLAKY, 0.8], values=[2, 1]),
    "load": LOADED,
    "targets": al.Problem([0.2, 0.3], targets={"job2": 0.9}, minimum=0.1),
    "fair": al.Problem([0.8, 0.9], objective="fair"),
    "turns": al.Problem(NEEDS, turns=True),
}


@pytest.mark.parametrize("backend", ["rust", "python"])
def test_checkpoints_and_first_run_pick_from_the_same_runs(backend):
    options = {"seed": 1, "backend": backend}
    whole = al.simulate(TWO, "anytime", runs=5, checkpoints=range(1, 101), **options)
    part = al.simulate(TWO, "anytime", 100, runs=2, first_run=3, checkpoints=[37, 4.0], **options)
    assert part.steps.tolist() == [4, 37, 100]
    assert np.array_equal(part.regret, whole.regret[3:, [3, 36, 99]])
    assert np.array_equal(part.record(1).regret, whole.regret[4])
    frame = pd.DataFrame(part.rows()).pivot(index="run", columns="step", values="regret")
    assert (frame.index.tolist(), frame.columns.tolist()) == ([3, 4], [4, 37, 100])
    assert np.array_equal(frame, part.regret)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"checkpoints": [0]}, "whole numbers"),
        ({"checkpoints": [2.5]}, "whole numbers"),
        ({"checkpoints": [np.nan]}, "whole numbers"),
        ({"checkpoints": [11]}, "past the horizon"),
        ({"checkpoints": range(10**12)}, "give fewer"),
        ({"first_run": -1}, "first_run"),
        ({"used": "yes"}, "True or False"),
        ({"used": True}, "use 'robust'"),
        ({"used": True, "policy": "equal", "backend": "python"}, "used=: use backend='rust'"),
        ({"problem": LOADED, "backend": "python"}, "load=: use backend='rust'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        al.simulate(**{"problem": TWO, "horizon": 10} | options)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_record_agrees_with_its_result(name):
    result = al.simulate(PROBLEMS[name], "robust", 40, runs=2, seed=1)
    record = pickle.loads(pickle.dumps(result.record(1)))
    assert np.array_equal(record.regret[result.steps - 1], result.regret[1])
    assert record.amounts[-1].sum() == result.spend[1]
    assert (record.used is None) == (name != "turns")
    word = {"markov": "value", "load": "last load", "targets": "last spend"}.get(name, name)
    assert word in repr(result)
    assert word in result._repr_html_()


def test_a_record_has_the_load_and_counts_for_it():
    record = al.simulate(LOADED, "oracle", 4, runs=1, seed=0).record()
    assert record.load.tolist() == [[10, 5], [20, 0], [3, 30], [10, 5]]
    assert record.successes[:2].tolist() == [[10, 5], [20, 0]]


def test_a_released_record_gets_its_regret_from_its_amounts():
    new = al.simulate(TWO, "anytime", 50, runs=1, seed=0).record()
    old = object.__new__(al.Record)
    old.__setstate__({k: v for k, v in vars(new).items() if k not in ("regret", "used")})
    np.testing.assert_allclose(old.regret, new.regret)
    assert old.used is None


def test_quantiles_show_the_tail():
    result = al.simulate(al.Problem({"<b>": 2, "b": 3}), "adaptive", 100, runs=101, seed=0)
    ordered = np.sort(result.final_regret)
    assert result.quantile([0.5, 0.99, 1])[:, -1].tolist() == ordered[[50, 99, 100]].tolist()
    assert f"{ordered[100]:.4g}" in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()
    with pytest.raises(ValueError, match="from 0 to 1"):
        result.quantile(95)
