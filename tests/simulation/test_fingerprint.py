"""What a store takes for the same policy of a user's own, and what for another."""

import sys
import threading
import types

import pytest

import allotment as al
from allotment.simulation import keys
from allotment.simulation.fingerprint import fingerprint
from allotment.simulation.request import Request
from support import TWO, python

SOURCE = """
import dataclasses, enum, functools, logging, math, re, typing
import numpy as np
import allotment as al

RATE = 0.5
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
        return [math.sqrt(RATE * k) for k in range(n)]

class Learner(Base):
    def allocate(self):
        import own_helpers
        log.debug("%s", (TABLE, Mode.FAST, Pair(), cached(1), np.minimum))
        return own_helpers.split()

@dataclasses.dataclass
class Mine:
    weights: object = dataclasses.field(default_factory=lambda: np.array([17.0]))
    scale: object = scaled(18)
    inner: object = al.Anytime(19)
    problem: object = al.Problem([20, al.Response([21], [1 / 2])])
    part: object = functools.partial(max, 22)

    def start(self, jobs, budget, horizon, rng):
        return Learner()

policy = Mine()
"""
HELPERS = "def split():\n    return [0.23, 0.1]\n"


@pytest.fixture
def define(monkeypatch):
    def run(old="", new=""):
        for name, source in (("own_helpers", HELPERS), ("own_study", SOURCE)):
            monkeypatch.setitem(sys.modules, name, module := types.ModuleType(name))
            exec(source.replace(old, new), vars(module))
        return module.policy

    return run


def test_any_change_to_code_or_settings_is_seen(define):
    changes = [(str(number), "99") for number in range(11, 24)]
    changes += [("RATE = 0.5", "RATE = 0.6"), ('"z"', '"w"'), ("a+", "a*"), ("f4", "f8")]
    changes += [("sqrt", "log1p"), ("minimum", "maximum"), ("x * factor", "x / factor")]
    changes += [("(max,", "(min,"), ("Mine()", "Mine(part=None)"), ("", "")]
    assert len({fingerprint(define(*change)).digest for change in changes}) == len(changes)


def test_comments_use_and_another_process_change_nothing(define, tmp_path):
    digest = fingerprint(policy := define()).digest
    assert policy.problem.names
    assert policy.problem.optimal_reward
    policy.start(2, 1, 1, None).allocate()
    assert fingerprint(policy).digest == digest
    assert fingerprint(define("class Base:", "\n# A note.\nclass Base:")).digest == digest
    (tmp_path / "own_helpers.py").write_text(HELPERS)
    (tmp_path / "own_study.py").write_text(SOURCE)
    code = f"""
        import sys; sys.path.insert(0, {str(tmp_path)!r})
        import own_study
        print(al.simulation.fingerprint.fingerprint(own_study.policy).digest)
    """
    assert python(code, PYTHONHASHSEED="1") == digest


def test_a_worker_with_older_code_is_refused(define):
    check = keys.SameCode(keys.this_build(), fingerprint(define()).code)
    check(Request.checked([TWO], define(), 1, 1, 0, 1, "rust"))
    with pytest.raises(ValueError, match="other code for the policy 'Mine'"):
        check(Request.checked([TWO], define("0.23", "0.24"), 1, 1, 0, 1, "rust"))


class Decaying:
    def __init__(self, share):
        self.share = share

    def start(self, jobs, budget, horizon, rng):
        self.share /= 2
        return al.Allocator(jobs, "equal", budget=self.share)


def test_a_state_that_play_led_to_is_not_taken_for_a_setting(tmp_path):
    options = {"runs": 1, "seed": 0, "store": tmp_path}
    assert al.sweep(TWO, Decaying(1.0), 5, **options) != al.sweep(TWO, Decaying(0.5), 5, **options)


def test_what_cannot_be_looked_into_needs_a_key(tmp_path):
    def regret(share, key):
        policy = Decaying(share)
        policy.lock, policy.store_key = threading.Lock(), key
        return al.sweep(TWO, policy, 5, runs=1, seed=0, store=tmp_path)[0]["regret"]

    with pytest.raises(ValueError, match=r"'Decaying' has changed.*lock.*store_key"):
        regret(1, None)
    assert regret(1, "first") == regret(0.5, "first") != regret(0.5, "second")
