"""Regret against published figures, and against independent implementations."""

import csv
import json

import pytest

import allotment as al
from support import TWO, assert_agrees, command
from testbed.cutoff_problems import BENCHMARKS

PROBLEMS = {name: benchmark.problem for name, benchmark in BENCHMARKS.items()}
# For each of four real traces, the LRU size that serves 90% of its repeated requests.
PROBLEMS["tenants"] = al.Problem(
    {"web07": 7135, "web12": 3202, "orm-busy": 8622, "orm-night": 5167}, budget=16384
)


@pytest.mark.parametrize(
    ("name", "policy", "horizon", "runs", "mean", "error"),
    [
        ("two", "optimistic", 2**18, 96, 6844, 15),
        ("funded24", "optimistic", 2**14, 96, 27883, 34),
        ("funded99", "optimistic", 2**18, 16, 312922, 649),
        ("funded9", "optimistic", 2**18, 16, 21871, 71),
        ("tenants", "optimistic", 10**5, 96, 3890, 10),
        ("two", "anytime", 2**18, 96, 42.9, 0.4),
        ("funded24", "anytime", 2**14, 96, 696, 22),
        ("funded99", "anytime", 2**18, 16, 1171, 9),
        ("funded9", "anytime", 2**18, 16, 1536, 77),
        ("scarce", "anytime", 10**4, 400, 127.6, 0.3),
        ("slack", "anytime", 10**5, 96, 46.6, 0.7),
        ("over", "anytime", 10**5, 96, 12.3, 0.1),
    ],
)
def test_the_benchmark_problems(name, policy, horizon, runs, mean, error):
    assert_agrees(al.simulate(PROBLEMS[name], policy, horizon, runs=runs, seed=0), mean, error)


def test_reproduce_redraws_the_four_panels(tmp_path, capsys):
    status, output, _ = command(
        capsys, "reproduce", "--out", tmp_path, "--runs=64", "--seed=0", "--json"
    )
    assert status == 0
    assert (tmp_path / "panels.png").read_bytes().startswith(b"\x89PNG")
    with (tmp_path / "panels.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["regret"]) for row in rows] == [
        p["regret"] for p in json.loads(output)["points"]
    ]

    found = {(r["panel"], r["policy"], float(r["cutoff2"]), int(r["horizon"])): r for r in rows}
    gap = {2: 13.9, 2.2: 150.0, 2.5: 182.1, 3: 173.7, 4: 148.6, 6: 128.7, 10: 117.3}
    critical = {
        0.4: 5503,
        0.5: 5547,
        0.6: 5464,
        0.62: 3380,
        0.65: 2677,
        0.7: 2273,
        0.8: 2027,
        1: 1982,
    }
    weighted = {10**3: (886, 1), 10**4: (2755, 4), 10**5: (5464, 11), 10**6: (9077, 27)}
    unweighted = {10**3: (895, 1), 10**4: (3691, 4), 10**5: (12838, 13), 10**6: (43367, 46)}
    expected = (
        {("gap", "optimistic", cutoff, 10**4): (mean, 0.4) for cutoff, mean in gap.items()}
        | {("critical", "optimistic", c, 10**5): (mean, 15) for c, mean in critical.items()}
        | {("growth", "optimistic", 0.6, n): figure for n, figure in weighted.items()}
        | {("weights", "unweighted", 0.6, n): figure for n, figure in unweighted.items()}
    )
    for key, (mean, error) in expected.items():
        ours, our_error = float(found[key]["regret"]), float(found[key]["standard_error"])
        assert abs(ours - mean) <= 4 * (error**2 + our_error**2) ** 0.5, key


@pytest.mark.parametrize("policy", ["adaptive", "thompson"])
@pytest.mark.parametrize("problem", [TWO, al.Problem([2, 3]), al.Problem([0.1, 0.2, 0.3])])
def test_the_newer_policies_beat_anytime(policy, problem):
    ours, theirs = (al.simulate(problem, p, 10_000, runs=64, seed=0) for p in (policy, "anytime"))
    assert ours.mean[-1] + 3 * ours.standard_error[-1] < theirs.mean[-1]
