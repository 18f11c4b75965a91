"""What this release pickles depends on no private path."""

import copy
import io
import pickle

import pytest

import allotment as al
from allotment import gym
from released.pins import NEWEST, pinned, unpickled

PUBLIC = {("allotment", name) for name in al.__all__}
PUBLIC |= {("allotment.gym", name) for name in gym.__all__}


def names_in(data):
    found = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            found.add((module, name))
            return super().find_class(module, name)

    Reader(io.BytesIO(data)).load()
    return {(module, name) for module, name in found if module.startswith("allotment")}


@pytest.mark.parametrize("name", pinned(NEWEST, "pickles"))
def test_a_pickle_names_only_public_classes(name):
    names = names_in(pickle.dumps(unpickled(NEWEST, name)))
    assert names or name == "sweep"  # whose records are plain data
    assert names <= PUBLIC


def test_a_newer_state_is_refused():
    problem = al.Problem([1])
    with pytest.raises(ValueError, match="Problem is from a newer release"):
        copy.copy(problem).__setstate__(problem.__getstate__() | {"version": 2})


class Labelled(al.Problem):
    def __init__(self, label):
        super().__init__([0.4, 0.6], targets={"job2": 0.5})
        self.label = label


def test_a_subclass_keeps_its_kind_and_its_attributes():
    again = pickle.loads(pickle.dumps(Labelled("two")))
    assert (type(again), again.label, again.targets.tolist()) == (Labelled, "two", [None, 0.5])


def test_a_subclass_may_add_to_the_state():
    problem = al.Problem([0.4, 0.6])
    (again := al.Problem([1])).__setstate__(problem.__getstate__() | {"mine": 1})
    assert again == problem
