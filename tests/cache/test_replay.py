import itertools
import json
import signal
import threading
from collections import OrderedDict
from pathlib import Path

import numpy as np
import pytest

import allotment as al
from allotment.cli import main
from support import needs_traces
from testbed.cache_mixes import LRU_HITS, MIXES, PATHS, SIZES, replay_mix, zipf

EXAMPLES = sorted(map(str, (Path(__file__).parents[2] / "examples" / "traces").iterdir()))


def lru_hits(trace, sizes, counts):
    """A real LRU cache, which has sizes[i] entries while it serves counts[i] requests."""
    cache, hits, keys = OrderedDict(), 0, itertools.cycle(trace)
    for size, count in zip(sizes, counts, strict=True):
        for key in itertools.chain([None], itertools.islice(keys, count)):
            if key is not None:
                hits += key in cache
                cache[key] = cache.pop(key, True)
            while len(cache) > size:
                cache.popitem(last=False)
    return hits


@pytest.mark.parametrize("policy", ["curves", "anytime", "optimistic", "thompson", "equal"])
def test_hits_are_those_of_a_real_lru_cache_that_is_resized(policy):
    traces = [zipf(300, 900, 0), np.arange(37), zipf(5000, 7000, 1)]
    load = np.random.default_rng(2).integers(0, 40, (400, 3))
    result = al.replay(traces, policy, capacity=101, requests=load, seed=0)
    assert (result.amounts.sum(axis=1) <= 101).all()
    assert policy == "equal" or len(np.unique(result.amounts, axis=0)) > 3
    assert result.requests.tolist() == load.sum(axis=0).tolist()
    expected = map(lru_hits, traces, result.amounts.T, load.T)
    assert result.hits.tolist() == list(expected)


def test_the_yardsticks_match_a_search_of_all_splits():
    traces, counts = [zipf(200, 500, 0), np.arange(40), zipf(30, 300, 1)], [600, 900, 300]
    result = al.replay(traces, "equal", capacity=64, requests=counts, steps=1)
    hits = [
        [lru_hits(trace, [size], [count]) for size in range(65)]
        for trace, count in zip(traces, counts, strict=True)
    ]
    best = max(
        hits[0][a] + hits[1][b] + hits[2][64 - a - b] for a in range(65) for b in range(65 - a)
    )
    assert result.best_fixed_hits.sum() == best
    assert [hits[t][size] for t, size in enumerate(result.best_fixed_split)] == list(
        result.best_fixed_hits
    )
    assert (
        result.equal_hits.tolist()
        == result.hits.tolist()
        == [hits[0][22], hits[1][21], hits[2][21]]
    )


def test_by_default_each_trace_is_played_once():
    traces = {"long": zipf(100, 12_345, 0), "short": ["a", "b", "a"]}
    assert al.replay(traces, capacity=10).requests.tolist() == [12_345, 3]
    assert al.replay(traces, capacity=10, requests=[1000, 1]).requests.tolist() == [13_000, 13]


def test_a_seed_repeats_a_replay_and_the_history_stays_small():
    traces = [zipf(900, 5000, seed) for seed in range(2)]
    first = al.replay(traces, capacity=200, requests=10, steps=2501)
    again = al.replay(traces, capacity=200, requests=10, steps=2501, seed=first.seed)
    assert np.array_equal(first.amounts, again.amounts)
    assert first.amounts.shape == (1000, 2)
    assert first.steps[-1] == 2501


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"traces": []}, "give 1 to 1,000 traces"),
        ({"traces": [[1]] * 1001}, "not 1,001"),
        ({"traces": [[]]}, "holds no requests"),
        ({"traces": [1, 2]}, "a path or a sequence of keys"),
        ({"traces": [[0.5]]}, "a key must be"),
        ({"capacity": 0}, "capacity must be"),
        ({"capacity": 2.5}, "capacity must be"),
        ({"steps": 0}, "steps must be"),
        ({"requests": [1, 2, 3]}, "one a tenant"),
        ({"requests": [1, np.nan]}, "whole numbers"),
        ({"requests": 0}, "all 0"),
        ({"requests": [[0, 0], [1, 1]], "steps": 1}, "all 0"),
        ({"requests": 10**9, "steps": 10**9}, "at most 10\\^12"),
        ({"policy": "oracle"}, "best fixed split"),
        ({"format": "json"}, "unknown format"),
        ({"format": "int32", "column": "key"}, "has no columns"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        al.replay(**{"traces": [[1, 2], [3]], "capacity": 4} | arguments)


def test_other_threads_run_and_ctrl_c_ends_a_replay():
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        al.replay([[1, 2]], capacity=4, requests=10**9, steps=30)


def test_the_command_on_the_example(capsys, tmp_path):
    command = ["replay", *EXAMPLES, "--capacity", "1000", "--steps", "2000", "--seed", "0"]
    main([*command, "--requests", "200", "--json", "--plot", str(tmp_path / "split.svg")])
    printed = json.loads(capsys.readouterr().out)
    assert printed["equal_hit_ratio"] + 0.1 < printed["hit_ratio"]
    assert "best fixed" in (tmp_path / "split.svg").read_text()
    main([*command, "--requests", "200,200,200"])
    assert f"{printed['hit_ratio']:.4f}" in capsys.readouterr().out


def test_names_stay_text():
    names = ["$x^$", "_hidden", "bell\a", *map(str, range(9))]
    result = al.replay({name: [1, 1] for name in names}, "equal", capacity=24)
    assert "\a" not in repr(result)
    ax = result.plot()
    ax.figure.canvas.draw()
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert {r"\$x^\$", " _hidden", "3 others"} <= set(legend)


@needs_traces
@pytest.mark.parametrize("name", ["web07", "web12"])
def test_real_traces_give_the_measured_hits(name):
    requests, hits = LRU_HITS[name]
    for size, expected in zip(SIZES, hits, strict=True):
        result = al.replay(PATHS[name], "equal", capacity=size)
        assert (result.requests[0], result.hits[0]) == (requests, expected)


@needs_traces
@pytest.mark.parametrize("name", MIXES)
def test_real_mixes(name):
    *_, equal, best, least = MIXES[name]
    results = [result := replay_mix(name), *(replay_mix(name, seed) for seed in (1, 2))]
    assert result.equal_hit_ratio == pytest.approx(equal, abs=6e-4)
    assert result.best_fixed_hit_ratio == pytest.approx(best, abs=6e-4)
    assert np.mean([result.hit_ratio for result in results]) >= least


def test_the_plot_yields_to_the_user_and_names_stay_text_in_a_notebook():
    from matplotlib.figure import Figure

    result = al.replay({"<b>": [1, 2, 1], "c": [1, 1]}, "equal", capacity=4)
    ax = Figure().add_subplot(xlim=(0, 50), xlabel="mine")
    result.plot(ax, color="red", alpha=0.5, label="run 1")
    assert (ax.get_xlim(), ax.get_xlabel(), ax.get_ylabel()) == ((0, 50), "mine", "entries")
    assert ax.collections[0].get_facecolor().tolist() == [[1, 0, 0, 0.5]]
    assert "&lt;b&gt;" in result._repr_html_()
