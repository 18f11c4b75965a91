"""What several test files need."""

import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import allotment as al
from allotment.cli import main
from allotment.policies import POLICIES, resolve
from testbed import cache_mixes

TWO = al.Problem([0.4, 0.6])
# Every policy of the registry, so that a new one meets the tests with no list to edit.
ALL_POLICIES = [resolve(name, horizon=2000) for name in POLICIES]
# Those that need only the jobs' names, and the one setting that changes how a policy learns.
LIVE_POLICIES = [*(p for p in ALL_POLICIES if p != al.Oracle()), al.Adaptive(100)]
# Those that take the cut-off model as given, and learn the cut-offs.
LEARNERS = [resolve(name, 2000) for name in ("optimistic", "anytime", "thompson", "adaptive")]

needs_traces = pytest.mark.skipif(not cache_mixes.FOLDER.is_dir(), reason=cache_mixes.MISSING)


def each(policies):
    return pytest.mark.parametrize("policy", policies, ids=lambda policy: policy.name)


def play(allocator, cutoffs, steps, seed=0):
    """Step an allocator against NumPy's random numbers, and return the amounts."""
    rng, history = np.random.default_rng(seed), []
    for _ in range(steps):
        history.append(allocator.allocate())
        allocator.observe(rng.random(history[-1].shape) < history[-1] / np.asarray(cutoffs))
    return np.array(history)


def assert_same(first, second):
    for table in ("regret", "amounts", "lower", "upper"):
        assert np.array_equal(getattr(first, table), getattr(second, table))


def assert_agrees(result, mean, error):
    """Within four standard errors of a figure that has an error of its own."""
    assert abs(result.mean[-1] - mean) <= 4 * np.hypot(result.standard_error[-1], error)


def python(code, **environment):
    """Run code in a new interpreter, and return what it prints."""
    done = subprocess.run(
        [sys.executable, "-c", "import allotment as al\n" + textwrap.dedent(code)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def command(capsys, *arguments):
    """Run the command, and return its status, output and errors."""
    status = 0
    try:
        main([str(argument) for argument in arguments])
    except SystemExit as stop:
        status = stop.code
    return status, *capsys.readouterr()
