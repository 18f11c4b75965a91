import math
import pickle

import numpy as np
import pytest
from scipy import stats

import allotment as al


def test_a_response_is_straight_lines_from_the_origin():
    response = al.Response([400, 100], [0.9, 0.5])
    assert response([0, 50, 100, 250, 400, math.inf]) == pytest.approx(
        [0, 0.25, 0.5, 0.7, 0.9, 0.9]
    )
    assert al.Response([0, 10], [0.2, 0.4])([0, 5]) == pytest.approx([0.2, 0.3])
    assert al.Response([1, 2, 3], [0.5, 0.8, 0.8]).cutoff == 2
    assert pickle.loads(pickle.dumps(response)) == response


@pytest.mark.parametrize("seed", range(5))
def test_unfinished_samples_count_as_in_scipys_estimate_for_censored_data(seed):
    rng = np.random.default_rng(seed)
    needs, limits = rng.lognormal(size=(2, 300)).round(1)  # with many ties
    shown, finished = np.minimum(needs, limits), needs <= limits
    estimate = stats.ecdf(stats.CensoredData.right_censored(shown, ~finished)).cdf
    amounts = np.r_[shown, shown + 0.05]
    rates = al.Response.from_samples(shown, finished=finished)(amounts)
    assert rates == pytest.approx(estimate.evaluate(amounts), abs=1e-12)


def test_flags_that_do_not_suit_the_samples_are_refused():
    assert al.Response.from_samples([1, 2], finished=[False, False])(5) == 0
    for finished, message in [([1], "2 samples and 1 flags"), ([1, 2], "2.0 at index 1")]:
        with pytest.raises(ValueError, match=message):
            al.Response.from_samples([1, 2], finished=finished)


def test_the_mix_of_many_states_is_their_weighted_mean():
    rng = np.random.default_rng(0)
    states = [al.Response.from_samples(rng.random(9)) for _ in range(20)]
    states += [al.Response(np.sort(rng.random(9)), np.sort(rng.random(9))) for _ in range(20)]
    job = al.Markov(states, rng.dirichlet(np.ones(40), 40))
    amounts = np.r_[job.mix.amounts, rng.random(100)]
    mean = job.stationary @ [state(amounts) for state in states]
    assert job.mix(amounts) == pytest.approx(mean, abs=1e-12)


def test_samples_give_the_share_at_or_below_each_amount():
    samples = np.append(np.random.default_rng(0).lognormal(size=300).round(1), [0, math.inf])
    amounts = np.concatenate([samples[:-1], samples[:-1] + 0.05, samples[:-1] * (1 - 1e-11)])
    shares = (samples <= amounts[:, None]).mean(axis=1)
    np.testing.assert_allclose(al.Response.from_samples(samples)(amounts), shares, atol=1e-12)
    assert al.Response.from_samples([math.inf])(1e300) == 0


def test_the_mix_of_a_markov_job():
    job = al.Markov(
        [100, al.Response([50], [0.5]), math.inf], [[0, 1, 0], [0, 0.5, 0.5], [1, 0, 0]]
    )
    assert job.stationary == pytest.approx([0.25, 0.5, 0.25])
    assert job.mix([25, 50, 200]) == pytest.approx([0.1875, 0.375, 0.5])
    assert pickle.loads(pickle.dumps(job)) == job


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: al.Response([1, 2], [0.5, 0.4]), "fall"),
        (lambda: al.Response([1], [1.5]), "1.5"),
        (lambda: al.Response([1, 1], [0.2, 0.4]), "repeated"),
        (lambda: al.Response([1, math.nan], [0.2, 0.4]), "(?i)nan"),
        (lambda: al.Response([1], [math.nan]), "(?i)nan"),
        (lambda: al.Response([-1], [0.5]), "-1"),
        (lambda: al.Response([1, 2], [0.5]), "2 amounts"),
        (lambda: al.Response([], []), "point"),
        (lambda: al.Response.from_samples([]), "sample"),
        (lambda: al.Response.from_samples([1, math.nan]), "(?i)nan"),
        (lambda: al.Markov([1, 2], [[0.5, 0.4], [0, 1]]), "sum"),
        (lambda: al.Markov([1, 2], [[1.5, -0.5], [0, 1]]), "-0.5"),
        (lambda: al.Markov([1, 2], [[1]]), "row"),
        (lambda: al.Markov([1, 2], [[1, 0], [0, 1]]), "long"),
        (lambda: al.Markov([0, 2], [[0, 1], [1, 0]]), "cut-off 0"),
        (lambda: al.Problem({"a": 1, "b": 2}, values={"b": -1}), "'b' has the value -1"),
        (lambda: al.Problem({"a": 1, "b": 2}, values={"c": 1}), "'c'"),
        (lambda: al.Problem([1, 2], values=[1, math.nan]), "job2"),
        (lambda: al.Problem([1, 2], values=[1]), "each job"),
    ],
)
def test_bad_jobs_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
