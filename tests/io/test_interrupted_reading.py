"""Ctrl-C ends each call that reads or fits. Each has work without end, or for seconds."""

import itertools
import signal
import time

import numpy as np
import pytest

import allotment as al
from allotment.io.job_files import read_loads

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")


class Endless:
    def __init__(self, header, row):
        self.pieces = itertools.chain([header], itertools.repeat(row * 10_000))

    def read(self, _size):
        return next(self.pieces)


def long_frame():
    column = np.broadcast_to("00:45:00", 20_000_000)
    return al.fit({"job": column, "amount": column, "success": column})


def many_curves():
    jobs = np.arange(600_000) // 10
    return al.fit({"job": jobs, "amount": np.arange(len(jobs)), "success": jobs % 2}).curves


ARFF = b"@relation r\n@attribute %b real\n@attribute %b real\n@attribute %b real\n@data\n"
ARFF %= b"job", b"amount", b"success"
# Each gives the call that is to be interrupted.
CALLS = {
    "log": lambda: lambda: al.fit(Endless(b"job,amount,success\n", b"a,12m 5s,FAILED\n")),
    "ARFF": lambda: lambda: al.fit(Endless(ARFF, b"a,1,1\n")),
    "frame": lambda: long_frame,
    "job file": lambda: lambda: al.Problem.read(Endless(b"name,amount,rate\n", b"a,1,1\n")),
    "loads": lambda: lambda: read_loads(Endless(b"a,b\n", b"1,2\n"), ["a", "b"]),
    "trace": lambda: lambda: al.replay(Endless(b"key,op\n", b"1,r\n"), capacity=1),
    "curves": many_curves,
}


@pytest.mark.parametrize("name", CALLS)
def test_ctrl_c_ends_it(name):
    call, previous = CALLS[name](), signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        start = time.process_time()
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
        with pytest.raises(KeyboardInterrupt):
            call()
        # This only tells a call that stopped from one that ran to its end.
        assert time.process_time() - start < 1
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
