"""Memory against the horizon, and how soon Ctrl-C is heeded. Linux only."""

import subprocess
import sys

import pytest

from testbed.long_calls import CALLS, SIMULATIONS, longest_wait


def peak_kib(horizon):
    code = f"""
import allotment as al
al.simulate(al.Problem([0.4, 0.6]), "optimistic", {horizon}, runs=4, threads=1)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    return int(subprocess.check_output([sys.executable, "-c", code]))


def test_a_long_horizon_takes_no_more_memory(at_most):
    ratio = peak_kib(10**7) / peak_kib(10**4)
    at_most("peak memory for 10⁷ steps over that for 10⁴", ratio, 1.02)


@pytest.mark.parametrize("name", CALLS | SIMULATIONS)
def test_ctrl_c_is_heeded_within_a_fifth_of_a_second(at_most, name):
    waited = longest_wait((CALLS | SIMULATIONS)[name](), seconds=2)
    at_most(f"Ctrl-C, {name}: CPU seconds", waited, 0.2)
