import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest

import allotment as al
from support import TWO


def test_hand_worked_split():
    problem = al.Problem({"db": 900, "web": 300, "never": math.inf}, budget=1024)
    assert problem.names == ("db", "web", "never")
    assert problem.optimal_allocation.tolist() == [724, 300, 0]
    assert problem.optimal_reward == pytest.approx(1 + 724 / 900)


def test_ties_go_by_job_order():
    assert al.greedy([0.75, 0.75, 0.75]).tolist() == [0.75, 0.25, 0]


@pytest.mark.parametrize("seed", range(5))
def test_no_split_on_a_grid_beats_greedy(seed):
    cutoffs = np.random.default_rng(seed).integers(1, 16, 3)
    splits = np.array([s for s in itertools.product(range(21), repeat=3) if sum(s) <= 20])
    best = np.minimum(1, splits / cutoffs).sum(axis=1).max()
    assert al.Problem(cutoffs, budget=20).optimal_reward == pytest.approx(best)


@pytest.mark.parametrize(
    "cutoffs",
    [
        (3, 1),
        pd.Series([3, 1]),
        pd.Series([3, 1], dtype="Int64"),
        np.array([3, 1], np.uint8),
        np.array([3, 1], np.float16),
        np.array([3, 1], ">f8"),
        np.array([3, 1], object),
        np.array([1.0, 0, 3])[::-2],
        np.frombuffer(b"\0" + np.array([3.0, 1]).tobytes(), offset=1),
    ],
)
def test_any_container_type_and_stride(cutoffs):
    assert al.greedy(cutoffs, budget=2).tolist() == [1, 1]


def test_a_series_brings_its_names():
    assert al.Problem(pd.Series({"web": 1, "db": 2})).names == ("web", "db")


@pytest.mark.parametrize(
    ("cutoffs", "budget", "message"),
    [
        ({"web": 1, "db": 0}, 1, "'db' has the cut-off 0"),
        ([-1], 1, "'job1' has the cut-off -1"),
        ([1, math.nan], 1, "'job2' has the cut-off NaN"),
        ([], 1, "no jobs"),
        ({}, 1, "no jobs"),
        (pd.Series([1, 2], index=["a", "a"]), 1, "'a' is repeated"),
        ([[1, 2]], 1, "shape"),
        (0.5, 1, "shape"),
        (["1"], 1, "real numbers"),
        ([1j], 1, "real numbers"),
        ({1: 1}, 1, "must be a string"),
        (range(1, 10**12), 1, "the limit is"),
        ([1], 0, "budget"),
        ([1], math.inf, "budget"),
        ([1], 10**400, "budget"),
        ([1], "1", "budget"),
    ],
)
def test_bad_problems(cutoffs, budget, message):
    with pytest.raises((ValueError, TypeError), match=message):
        al.Problem(cutoffs, budget)


def test_a_problem_unpickled_from_a_misaligned_buffer():
    buffers = []
    data = pickle.dumps(TWO, protocol=5, buffer_callback=buffers.append)
    shifted = [memoryview(bytearray(1) + bytes(buffer))[1:] for buffer in buffers]
    assert pickle.loads(data, buffers=shifted).optimal_allocation.tolist() == [0.4, 0.6]


def test_a_problem_cannot_change():
    cutoffs = np.array([0.4, 0.6])
    problem = pickle.loads(pickle.dumps(al.Problem(cutoffs)))
    cutoffs[0] = 9
    assert problem == TWO
    with pytest.raises(ValueError, match="read-only"):
        problem.cutoffs[0] = 9


@pytest.mark.parametrize(
    "make",
    [
        lambda: al.Optimistic(horizon=0),
        lambda: al.Optimistic(horizon=1.5),
        lambda: al.Optimistic(delta=1),
        lambda: al.Optimistic(lower_bounds=[0.1, 0]),
        lambda: al.Optimistic(weighted="no"),
        lambda: al.Anytime(c=math.nan),
        lambda: al.Adaptive(memory=-5),
    ],
)
def test_bad_settings(make):
    with pytest.raises((ValueError, TypeError), match="must"):
        make()
