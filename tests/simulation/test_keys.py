"""What a store takes for the same policy of a user's own, and what for another."""

import importlib.util
import itertools
import logging
import sys

import pytest

import allotment as al
from allotment.simulation.keys import digest
from support import TWO, python

SOURCE = """
import dataclasses, enum, functools, logging, math, re, typing
import numpy as np
import allotment as al

TABLE = {"kinds": {"x", "y", "z"}, "pattern": re.compile("a+"), "dtype": np.dtype("f4")}
log = logging.getLogger("study")

class Mode(enum.Enum):
    FAST = 11

class Pair(typing.NamedTuple):
    low: int = 12

@functools.lru_cache
def cached(x):
    return x + 13

def scaled(factor):
    return lambda x: x * factor

class Base:
    floor = 14

    @property
    def top(self):
        return 15

    @staticmethod
    def bonus(n, power=16):
        return [math.sqrt(0.5 * k) for k in range(n)]

class Learner(Base):
    def allocate(self):
        log.debug("%s", (TABLE, Mode.FAST, Pair(), cached(1), np.minimum))
        return [0.23, 0.1]

@dataclasses.dataclass
class Mine:
    weights: object = dataclasses.field(default_factory=lambda: np.array([17.0]))
    scale: object = scaled(18)
    table: object = None
    inner: object = al.Anytime(19)
    problem: object = al.Problem([20, al.Response([21], [1 / 2])])
    part: object = functools.partial(max, 22)

    def start(self, jobs, budget, horizon, rng):
        return Learner()

policy = Mine(table=TABLE)
"""


@pytest.fixture
def define(tmp_path, monkeypatch):
    paths = (tmp_path / f"study{number}.py" for number in itertools.count())

    def run(old="", new=""):
        (path := next(paths)).write_text(SOURCE.replace(old, new))
        spec = importlib.util.spec_from_file_location(path.stem, path)
        monkeypatch.setitem(sys.modules, path.stem, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.policy

    return run


def test_any_change_to_source_or_settings_is_seen(define):
    changes = [(str(number), "99") for number in range(11, 24)]
    changes += [("0.5 * k", "0.6 * k"), ('"z"', '"w"'), ("a+", "a*"), ("f4", "f8")]
    changes += [("sqrt", "log1p"), ("minimum", "maximum"), ("x * factor", "x / factor")]
    changes += [("(max,", "(min,"), ("Mine(table", "Mine(part=None, table"), ("", "")]
    assert len({digest(define(*change)) for change in changes}) == len(changes)


def test_a_change_to_a_global_that_the_source_names_is_seen(define):
    policy = define("0.23, 0.1]", "SHARE, 0.1]\n\nSHARE, runs, horizon = 0.2, 5, 9")
    module, first = sys.modules[type(policy).__module__], digest(policy)
    module.runs = module.horizon = 6  # the second is also the name of a parameter
    assert digest(policy) == first
    module.SHARE = 0.3
    assert digest(policy) != first


def test_a_change_to_another_module_of_the_user_is_seen(define, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    keys = set()
    for line in ("import helper", "from helper import rare as helper"):
        for share in ("0.2", "0.25"):
            (tmp_path / "helper.py").write_text(f"SHARE = {share}\ndef rare(): return SHARE\n")
            importlib.invalidate_caches()
            keys.add(digest(define("0.23, 0.1]", f"helper, 0.1]\n\n{line}")))
            del sys.modules["helper"]
    assert len(keys) == 4


def test_the_rest_of_the_file_use_and_another_process_change_nothing(define, tmp_path):
    first = digest(policy := define())
    assert policy.problem.names
    assert policy.problem.optimal_reward
    policy.start(2, 1, 1, None).allocate()
    assert digest(policy) == first
    assert digest(define("class Base:", "def main(): ...\n# A note.\nclass Base:")) == first
    code = f"""
        import sys; sys.path.insert(0, {str(tmp_path)!r})
        import study0
        print(al.simulation.keys.digest(study0.policy))
    """
    assert python(code, PYTHONHASHSEED="1") == first


def test_a_logger_is_the_same_setting_after_other_code_has_added_a_handler():
    before = digest(logging.getLogger("study"))
    handler = logging.NullHandler()
    assert digest(logging.getLogger("study")) == before
    handler.close()


def test_settings_may_be_long_chains_and_hold_themselves():
    def chain(first):
        inner = outer = []
        for _ in range(5000):
            outer = [outer, outer]
        inner.append(outer)
        return first, outer

    assert digest(chain(1)) == digest(chain(1)) != digest(chain(2))


class Decaying:
    def __init__(self, share):
        self.share = share

    def start(self, jobs, budget, horizon, rng):
        self.share /= 2
        return al.Allocator(jobs, "equal", budget=self.share)


def test_a_state_that_play_led_to_is_not_taken_for_a_setting(tmp_path):
    options = {"runs": 1, "seed": 0, "store": tmp_path}
    assert al.sweep(TWO, Decaying(1.0), 5, **options) != al.sweep(TWO, Decaying(0.5), 5, **options)
