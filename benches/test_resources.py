"""Memory against the horizon, and how soon Ctrl-C is heeded. Linux only."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import allotment as al


def peak_kib(horizon):
    code = f"""
import allotment as al
al.simulate(al.Problem([0.4, 0.6]), "optimistic", {horizon}, runs=4, threads=1)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    return int(subprocess.check_output([sys.executable, "-c", code]))


def test_a_long_horizon_takes_no_more_memory(benchmark):
    short, long = peak_kib(10**4), benchmark.pedantic(peak_kib, (10**8,), rounds=1)
    print(f"\npeak memory: {short:,} KiB for 10^4 steps, {long:,} KiB for 10^8")
    assert long / short < 1.02


@pytest.mark.parametrize(
    ("policy", "jobs"), [("optimistic", 2), ("anytime", 10**6), ("thompson", 100), ("curves", 100)]
)
def test_ctrl_c_is_heeded_within_a_fifth_of_a_second(policy, jobs):
    problem, sent = al.Problem(np.full(jobs, 2 / jobs)), []

    def interrupt():
        sent.append(time.perf_counter())
        os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1, interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        al.simulate(problem, policy, 10**12, runs=16)
    waited = time.perf_counter() - sent[0]
    signal.signal(signal.SIGINT, previous)
    print(f"\nCtrl-C with {policy} on {jobs:,} jobs: {waited:.3f} s")
    assert waited < 0.2
