"""Every call of the package that can last, with input that makes it last.

Each entry of `CALLS` prepares its input, and gives the call.
"""

import contextlib
import io
import math
import signal
import sys
import threading
import time
from functools import partial

import numpy as np

import allotment as al

# How often, in CPU seconds, a signal arrives. Python runs its handler when it would heed Ctrl-C.
TICK = 0.005


class StoppedError(Exception):
    """Stands for KeyboardInterrupt, which would end the whole test run if it went astray."""


@contextlib.contextmanager
def ticking(handler):
    previous = signal.signal(signal.SIGPROF, handler)
    signal.setitimer(signal.ITIMER_PROF, TICK, TICK)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def longest_wait(call, seconds):
    """The most CPU time that Ctrl-C would have waited, at any moment of a call's first seconds."""
    times, stopped = [time.process_time()], []

    def handler(_signal, _frame):
        if not stopped:
            times.append(time.process_time())
            if times[-1] - times[0] > seconds:
                stopped.append(True)
                raise StoppedError

    with contextlib.suppress(StoppedError), ticking(handler):
        call()
    return np.diff([*times, time.process_time()]).max()


def stops_midway(call):
    """Whether a signal ends the call within one instruction during which another thread has run.

    Threads are never made to switch here, so the other runs only if the call releases the GIL.
    """
    beats, done, last, stopped = [0], threading.Event(), [None, 0], []

    def beat():
        while not done.wait(0.001):
            beats[0] += 1

    def handler(_signal, frame):
        place = (frame.f_code, frame.f_lasti)
        if place == last[0] and beats[0] > last[1] and not stopped:
            stopped.append(True)
            raise StoppedError
        last[:] = place, beats[0]

    interval, thread = sys.getswitchinterval(), threading.Thread(target=beat)
    sys.setswitchinterval(1000)
    thread.start()
    try:
        with ticking(handler):
            call()
    except StoppedError:
        return True
    finally:
        sys.setswitchinterval(interval)
        done.set()
        thread.join()
    return False


def uniform(*shape):
    return np.random.default_rng(0).random(shape)


def convex(jobs, points):
    amounts = np.linspace(0, 1, points)
    return [al.Response(amounts, amounts ** (2 + job / jobs)) for job in range(jobs)]


def cliffs(jobs, samples):
    return list(map(al.Response.from_samples, uniform(jobs, samples)))


def reward_of(*arguments, **options):
    return partial(getattr, al.Problem(*arguments, **options), "optimal_reward")


def simulation(policy, jobs, **options):
    problem = al.Problem(np.full(jobs, 2 / jobs), **options)
    return partial(al.simulate, problem, policy, 10**12, runs=16, threads=1)


class Slow(al.Rule):
    """Near the limit on a rule's size, with the slowest operation."""

    def want(self, job, step):
        return sum((step.uniform + 9) % (n + 1) for n in range(3000))


def markov():
    states = [al.Response(row, row) for row in np.sort(uniform(1000, 1000))]
    return partial(al.Markov, states, np.full((1000, 1000), 1e-3))


def record():
    return al.simulate(al.Problem([1, 2]), "equal", 3 * 10**6, runs=1, threads=1).record


def environment_step(method, amounts):
    problem = al.Problem([1, 1, math.inf], turns=True)
    return partial(getattr(al.Environment(problem, runs=len(amounts)), method), amounts)


def log(rows, jobs):
    amounts, draws = uniform(2, rows)
    return {"job": np.arange(rows) % jobs, "amount": amounts, "success": draws < amounts}


def table():
    amounts, draws = uniform(2, 100_000, 4)
    return partial(al.Allocator(4, "robust").observe, draws < amounts, amounts=amounts)


def text_file(header, row, rows):
    return io.BytesIO(header + row * rows)


CALLS = {
    "Response": lambda: partial(al.Response, *[uniform(3 * 10**6)] * 2),
    "Response.from_samples": lambda: partial(al.Response.from_samples, uniform(4 * 10**6)),
    "calling a Response": lambda: partial(convex(1, 10**5)[0], uniform(5 * 10**6)),
    "Markov": markov,
    "Problem.rates": lambda: partial(al.Problem(convex(2, 10**5)).rates, uniform(2 * 10**6, 2)),
    "the best split of cut-offs": lambda: reward_of(uniform(2 * 10**6), 10**6),
    "the best split of responses": lambda: reward_of(convex(6, 10**5), 2.5),
    "the best splits for loads": lambda: reward_of(cliffs(4, 300), load=uniform(10**5, 4)),
    "the fair split": lambda: reward_of(cliffs(100, 30) * 1000, 10**4, objective="fair"),
    "the best limits": lambda: reward_of(cliffs(300, 300), 10, turns=True),
    "Problem.least_budget": lambda: (
        al.Problem(convex(4, 10**4), load=uniform(4 * 10**5, 4), targets=0.9).least_budget
    ),
    "Environment.step": lambda: environment_step("step", np.ones((10**5, 3))),
    "Environment.take_turn": lambda: environment_step("take_turn", np.ones(10**5)),
    "simulate": partial(simulation, "optimistic", 2),
    "sweep": lambda: partial(al.sweep, al.Problem([1, 2]), "anytime", 10**12, threads=1),
    "Result.record": record,
    "Allocator.observe": table,
    "fit": lambda: partial(al.fit, log(10**6, 100)),
    "fit of a file": lambda: partial(al.fit, text_file(b"job,amount,success\n", b"a,1,0\n", 10**7)),
    "Fit.curves": lambda: al.fit(log(10**6, 10_000)).curves,
    "replay": lambda: partial(al.replay, [[1, 2]], capacity=4, requests=10**9, steps=30),
    "reading a trace": lambda: partial(
        al.replay, [text_file(b"", b"1\n2\n", 10**7)], capacity=4, steps=1
    ),
}

# These are stopped as any simulation is, but each takes its own time to reach the next look.
SIMULATIONS = {
    "anytime, 1,000,000 jobs": partial(simulation, "anytime", 10**6),
    "the longest rule": partial(simulation, Slow(), 100),
    "the longest rule, with a maximum": partial(simulation, Slow(), 100, maximum=0.5),
    "thompson, 100 jobs": partial(simulation, "thompson", 100),
    "curves, 100 jobs": partial(simulation, "curves", 100),
    "robust, 100 jobs": partial(simulation, "robust", 100),
    "robust in turns": partial(simulation, "robust", 20, turns=True),
    "robust with a load": partial(simulation, "robust", 20, load=uniform(1000, 20) + 1),
}
