import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import allotment as al
from support import TWO


def outcomes(chances, steps, **options):
    environment = al.Environment(al.Problem(np.ones(len(chances)), len(chances)), **options)
    return np.array([environment.step(chances) for _ in range(steps)])


def test_jobs_succeed_at_their_rates():
    chances = np.array([0, 0.01, 0.3, 0.5, 0.99, 1])
    rates = outcomes(chances, 20_000, seed=1).mean(axis=0)
    assert np.all(abs(rates - chances) <= 4 * np.sqrt(chances * (1 - chances) / 20_000))


def test_luck_is_independent_across_jobs_steps_and_runs():
    runs = [outcomes(np.full(8, 0.5), 20_000, seed=2, run=run) for run in (0, 1)]
    across_jobs = runs[0]
    across_steps = runs[0].T.reshape(-1, 8)
    mixed = np.hstack([runs[0][1:, :3], runs[0][:-1, :2], runs[1][1:, :3]])
    for bits in (across_jobs, across_steps, mixed):
        assert stats.chisquare(np.bincount(np.packbits(bits), minlength=256)).pvalue > 1e-3


def test_the_successes_of_many_jobs_are_binomial():
    totals = outcomes(np.full(1000, 0.3), 4000, seed=3).sum(axis=1)
    assert totals.var() / 210 == pytest.approx(1, abs=4 * np.sqrt(2 / 4000))
    assert stats.normaltest(totals).pvalue > 1e-3


@pytest.mark.parametrize(
    ("amounts", "message"),
    [([0.5], "shape"), ([-0.1, 0.5], "0 or more"), ([np.nan, 0], "nan"), ([0.6, 0.6], "budget")],
)
def test_bad_amounts_change_nothing(amounts, message):
    environment = al.Environment(TWO, seed=0, run=3)
    environment.step([0.1, 0.1])
    twin = pickle.loads(pickle.dumps(environment))
    with pytest.raises(ValueError, match=message):
        environment.step(amounts)
    for _ in range(20):
        assert environment.step([0.2, 0.3]).tolist() == twin.step([0.2, 0.3]).tolist()
    assert environment.regret == twin.regret == pytest.approx(2 - 0.25 - 1 / 6 + 20)


def test_many_runs_are_the_single_ones_side_by_side():
    problem = al.Problem([0.5, al.Markov([0.3, np.inf], [[0.9, 0.1], [0.3, 0.7]])], values=[2, 1])
    amounts = np.asfortranarray([[0.2, 0.3], [0.6, 0.1], [0.0, 1.0]])
    for options in ({}, {"trials": 7, "delay": 2}):
        many = al.Environment(problem, 3, run=4, runs=3, **options)
        singles = [al.Environment(problem, 3, run=4 + row, **options) for row in range(3)]
        for step in range(50):
            many = pickle.loads(pickle.dumps(many))
            rows = [single.step(row) for single, row in zip(singles, amounts, strict=True)]
            outcomes = many.step(amounts)
            assert outcomes is None if step < many.delay else np.array_equal(outcomes, rows)
        assert many.regret.tolist() == [single.regret for single in singles]


def test_amounts_of_any_kind_are_the_same_amounts():
    misaligned = np.frombuffer(bytes(1) + np.array([0.25, 0.5]).tobytes(), offset=1)
    strided, swapped = np.array([0.25, 9, 0.5])[::2], np.array([0.25, 0.5], ">f8")
    for amounts in (
        misaligned,
        strided,
        swapped,
        np.float32([0.25, 0.5]),
        {"job2": 0.5, "job1": 0.25},
    ):
        environment = al.Environment(TWO, seed=0)
        environment.step(amounts)
        assert environment.regret == pytest.approx(2 - 0.25 / 0.4 - 0.5 / 0.6)


def test_late_outcomes_are_the_prompt_ones():
    prompt, late = (al.Environment(TWO, seed=1, delay=delay) for delay in (0, 3))
    first, second = ([e.step([0.2, 0.3]) for _ in range(40)] for e in (prompt, late))
    assert second[:3] == [None] * 3
    assert np.array_equal(first[:-3], second[3:])
    assert prompt.regret == late.regret


@pytest.mark.parametrize("trials", [2, 30, 1000, 10**9])
def test_counts_are_binomial(trials):
    chances = np.array([0, 1e-3, 0.02, 0.3, 0.5, 0.97, 1])
    problem = al.Problem(np.ones(7), 7)
    environment = al.Environment(problem, seed=4, runs=100, trials=trials)
    counts = np.vstack([environment.step(np.tile(chances, (100, 1))) for _ in range(200)])
    assert np.all(counts[:, [0, -1]] == [0, trials])
    # A count, spread evenly over its step of the distribution function, is uniform.
    law = stats.binom(trials, chances[1:-1])
    inner = counts[:, 1:-1]
    uniform = law.cdf(inner) - np.random.default_rng(0).random(inner.shape) * law.pmf(inner)
    assert stats.kstest(uniform, "uniform").pvalue.min() > 1e-4
    assert np.abs(np.corrcoef(uniform.T) - np.eye(5)).max() < 4.5 / np.sqrt(len(uniform))


def test_a_markov_job_starts_in_its_mix_and_moves_by_its_transitions():
    job = al.Markov([1, np.inf], [[0.9, 0.1], [0.3, 0.7]])
    environment = al.Environment(al.Problem([job]), seed=5, runs=20_000)
    up, then = (environment.step(np.ones((20_000, 1)))[:, 0] for _ in range(2))
    for seen, chance in ((up, 0.75), (then[up], 0.9), (then[~up], 0.3)):
        assert abs(seen.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / len(seen))


def test_the_labels_of_limits_are_those_of_runs():
    environment = al.Environment(al.Problem({"a": 1e9, "b": 1}, 4, turns=True), 0, runs=2)
    assert environment.take_turn(pd.Series({"b": 3, "x": 1}))[1].tolist() == [3, 1]
