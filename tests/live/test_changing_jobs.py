"""Jobs that join and leave in crowds, which the engine carries out together."""

import numpy as np
import pytest

import allotment as al
from support import LIVE_POLICIES, each, play


@each(LIVE_POLICIES)
def test_a_crowd_of_changes_is_the_same_as_each_in_turn(policy, tmp_path):
    states = []
    for one_by_one in (False, True):
        rng, names = np.random.default_rng(0), [f"old{job}" for job in range(5)]
        allocator = al.Allocator(names, policy, budget=1000, seed=1)
        play(allocator, 1e-9, 3)
        for change, count in enumerate([150, -100, 3, -50, 70]):
            for number in range(abs(count)):
                if count > 0:
                    names.append(f"{change}.{number}")
                    allocator.add_job(names[-1], minimum=number % 2, value=1 + number % 3)
                else:
                    allocator.remove_job(names.pop(rng.integers(len(names))))
                if one_by_one:
                    assert allocator.names == tuple(names)
        allocator.save(tmp_path / "state.json")
        states.append(((tmp_path / "state.json").read_text(), allocator.allocate().tolist()))
    assert states[0] == states[1]


def test_each_change_is_checked_against_those_that_wait():
    allocator = al.Allocator(["a"], "adaptive", budget=10)
    allocator.add_job("b", minimum=6)
    with pytest.raises(ValueError, match="minimums need 12"):
        allocator.add_job("c", minimum=6)
    with pytest.raises(ValueError, match="already a job named 'b'"):
        allocator.add_job("b")
    allocator.remove_job("b")
    with pytest.raises(ValueError, match="no job named 'b'"):
        allocator.remove_job("b")
    with pytest.raises(ValueError, match="only job"):
        allocator.remove_job("a")
    allocator.add_job("b", minimum=7)
    assert (allocator.names, allocator.minimum.tolist()) == (("a", "b"), [0, 7])
