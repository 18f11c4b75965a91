"""Peak memory, the cost of a large saved state, and how soon Ctrl-C is heeded. Linux only."""

import json
import subprocess
import sys

import numpy as np
import pytest

import allotment as al
from benches.speed.timing import least_cpu_seconds
from testbed.long_calls import CALLS, SIMULATIONS, longest_wait


def peak_kib(statement):
    code = f"""
import allotment as al
{statement}
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    return int(subprocess.check_output([sys.executable, "-c", code]))


def test_a_long_horizon_takes_no_more_memory(at_most):
    run = 'al.simulate(al.Problem([0.4, 0.6]), "optimistic", {}, runs=4, threads=1)'
    ratio = peak_kib(run.format(10**7)) / peak_kib(run.format(10**4))
    at_most("peak memory for 10⁷ steps over that for 10⁴", ratio, 1.02)


def test_saving_and_loading_many_jobs(show, at_most, tmp_path):
    jobs, rng, path = 10_000, np.random.default_rng(0), tmp_path / "state.json"
    needs, allocator = rng.uniform(0.3, 3, jobs) / jobs, al.Allocator(jobs, "robust", seed=0)
    for _ in range(60):
        rates = 0.95 * np.minimum(allocator.allocate() / needs, 1)
        allocator.observe(rng.binomial(100, rates), trials=100)
    saving, loading, plain = least_cpu_seconds(
        lambda: allocator.save(path),
        lambda: al.Allocator.load(path),
        lambda: json.dumps(json.loads(path.read_bytes())),
        rounds=2,
    )
    size = path.stat().st_size
    peak = 1024 * peak_kib(f"al.Allocator.load({str(path)!r}).save({str(path)!r})")
    times = {"Saving (s)": saving, "Loading (s)": loading}
    show({"Jobs": jobs, **times, "File (MB)": size / 1e6, "Peak memory (MB)": peak / 1e6})
    at_most("saving and loading, over Python's json on that file", (saving + loading) / plain, 0.6)
    at_most("peak memory of loading and saving, over the file's size", peak / size, 7, 4)


@pytest.mark.parametrize("name", CALLS | SIMULATIONS)
def test_ctrl_c_is_heeded_within_a_fifth_of_a_second(at_most, name):
    waited = longest_wait((CALLS | SIMULATIONS)[name](), seconds=2)
    at_most(f"Ctrl-C, {name}: CPU seconds", waited, 0.2)
