"""Work that can last lets other threads run, and heeds Ctrl-C. `make bench` times how soon."""

import pickle
import signal
from functools import partial

import numpy as np
import pytest

import allotment as al
from testbed.long_calls import CALLS, stops_midway, uniform

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")


@pytest.mark.parametrize("name", CALLS)
def test_a_long_call_releases_the_gil_and_can_be_stopped(name):
    assert stops_midway(CALLS[name]())


def test_the_check_fails_a_call_that_keeps_the_gil_or_that_cannot_be_stopped():
    assert not stops_midway(partial(pow, 3, 500_000))
    assert not stops_midway(partial(np.argsort, uniform(400_000), kind="stable"))


def test_an_interrupted_step_changes_nothing():
    environment = al.Environment(al.Problem([1, 1], turns=True), seed=0, runs=30_000)
    before = pickle.dumps(environment)
    assert stops_midway(partial(environment.step, np.ones((30_000, 2))))
    assert pickle.dumps(environment) == before
