"""Ctrl-C ends a long call, and leaves nothing half-changed."""

import contextlib
import copy
import pickle
import signal

import numpy as np
import pytest

import allotment as al

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")


@contextlib.contextmanager
def interrupted_after(cpu_seconds, first=lambda: None):
    def handler(*_):
        first()
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGVTALRM, handler)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, cpu_seconds)
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def table(rows):
    rng = np.random.default_rng(0)
    amounts = rng.random((rows, 4))
    return rng.random((rows, 4)) < amounts, amounts


def test_an_interrupted_table_changes_nothing_and_a_handler_can_still_save():
    allocator, saved = al.Allocator(4, "robust", seed=0), []
    before, (successes, amounts) = pickle.dumps(allocator), table(300_000)
    with interrupted_after(0.1, lambda: saved.append(pickle.dumps(allocator))):
        allocator.observe(successes, amounts=amounts)
    assert [before, before] == [*saved, pickle.dumps(allocator)]


@pytest.mark.parametrize("policy", ["robust", "curves", "thompson"])
@pytest.mark.filterwarnings("ignore::allotment.ModelWarning")
def test_a_long_table_teaches_what_its_rows_do(policy):
    whole, by_row = (al.Allocator(4, policy, seed=0) for _ in range(2))
    successes, amounts = table(150)
    for part in (slice(0, 75), slice(75, None)):
        whole.observe(successes[part], amounts=amounts[part])
        for row in zip(successes[part], amounts[part], strict=True):
            by_row.observe(row[0], amounts=row[1])
        assert np.array_equal(whole.allocate(), by_row.allocate())
    assert pickle.dumps(whole) == pickle.dumps(by_row)


def test_a_batch_finishes_an_interrupted_step_before_its_next_call():
    batch = al.BatchAllocator(4, "robust", runs=200, seed=0)
    twin, calls = copy.copy(batch), []
    steps = [lambda own: own.allocate(), lambda own: own.observe(np.ones((200, 4), bool))]
    with interrupted_after(0.05):
        for call in steps * 1000:
            calls.append(call)
            call(batch)
    # The signal may also have come just before the last call.
    for call in calls[:-1]:
        call(twin)
    before = pickle.dumps(twin)
    calls[-1](twin)
    assert pickle.dumps(batch) in (before, pickle.dumps(twin))
