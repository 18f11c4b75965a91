"""What cannot be played is refused, with the place and the fix."""

import functools
import math
import pickle
import random

import numpy as np
import pytest

import allotment as al
from support import TWO
from testbed.rules import Creep

backends = pytest.mark.parametrize("backend", ["rust", "python"])
BOUNDS = np.array([0.2, 0.3])
MISTAKES = [
    ("np.where", lambda job, step: 1 if job.failed > 0 else 2),
    ("np.maximum", lambda job, step: max(job.failed, 0.1)),
    ("&", lambda job, step: 0 < step.t < 5),
    ("np.log", lambda job, step: math.log(step.t)),
    ("np.floor", lambda job, step: int(step.t)),
    ("np.floor", lambda job, step: math.floor(step.t)),
    ("brackets", lambda job, step: step.t > 1 & job.failed),
    ("astype(float)", lambda job, step: np.log1p(job.failed > 0)),
    ("sin cannot be recorded", lambda job, step: np.sin(step.t)),
    ("start_batch", lambda job, step: job.failed / np.sum(job.failed)),
    ("start_batch", lambda job, step: job.failed.max()),
    ("list with one a job", lambda job, step: BOUNDS[step.index]),
    ("list with one a job", lambda job, step: BOUNDS * step.t),
    ("list with one a job", lambda job, step: [1, 2][step.index]),
    ("step.uniform", lambda job, step: np.random.default_rng(0).beta(1, 1 + job.failed)),
    ("assign the result", lambda job, step: np.add(job.failed, 1, out=job.failed)),
    ("add it to state", lambda job, step: job.lower),
    ("choose from t, jobs", lambda job, step: step.time),
    ("in learn", lambda job, step: setattr(job, "failed", 1)),
]


def wanting(want, **others):
    return type("Mine", (Creep,), {"want": lambda _, job, step: want(job, step), **others})()


@pytest.mark.parametrize(("fix", "want"), MISTAKES, ids=[fix for fix, _ in MISTAKES])
def test_an_error_points_at_the_line_and_says_what_to_write(fix, want):
    with pytest.raises((al.InputTypeError, AttributeError)) as caught:
        al.simulate(TWO, wanting(want), 10)
    message, line = str(caught.value).splitlines()
    assert message.startswith(f"{__file__}, line {want.__code__.co_firstlineno}: ")
    assert fix in message
    assert "lambda job, step" in line


RNG = np.random.default_rng(0)
EFFECTS = {
    "a count": lambda self, amount: setattr(self, "reach", self.reach + 1),
    "a kept value": lambda self, amount: setattr(self, "reach", amount),
    "a history": lambda self, amount: self.history.append(amount),
    "its own coin": lambda self, amount: self.rng.random() < 1e-9,
    "a global coin": lambda self, amount: RNG.random() < 1e-9,
    "NumPy's coin": lambda self, amount: np.random.random() < 1e-9,  # noqa: NPY002
    "Python's coin": lambda self, amount: random.random() < 1e-9,
}


@pytest.mark.parametrize("name", EFFECTS)
def test_what_would_be_done_only_once_is_refused(name):
    class Mine(Creep):
        effect = EFFECTS[name]

        def learn(self, job, amount, successes, step):
            self.effect(amount)

    rule = Mine()
    rule.history, rule.rng = [], np.random.default_rng(0)
    with pytest.raises(TypeError, match="state"):
        al.simulate(TWO, rule, 10)


def test_a_cache_and_a_helper_with_a_likely_name_are_no_mistakes():
    class Mine(al.Rule):
        @functools.cached_property
        def share(self):
            return 0.25

        def wants(self):
            return self.share

        def want(self, job, step):
            return sum(self.wants() for _ in range(2))

    assert al.Allocator(2, Mine()).allocate().tolist() == [0.5, 0.5]


@backends
@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (al.Rule(), "no method want"),
        (Creep, "an instance of a Rule"),
        (wanting(lambda job, step: None), "returns nothing"),
        (wanting(lambda job, step: 1, learn=lambda *_: {"failed": 1}), "returns a value"),
        (type("Mine", (al.Rule,), {"state": ["x"]})(), "must map names"),
        (type("Mine", (al.Rule,), {"state": {"x": "1"}})(), "must be a number"),
        (type("Mine", (al.Rule,), {"state": {"x": [1, 2, 3]}, "want": lambda *_: 1})(), "3 first"),
        (type("Mine", (al.Rule,), {"state": {f"x{n}": 0 for n in range(257)}})(), "limit is 256"),
        (wanting(lambda job, step: 1, cutoff_bounds=lambda *_: 1), "must return two numbers"),
        (type("Mine", (al.Anytime,), {"c": 10})(), r"write Mine\(c=10\)"),
        (type("Mine", (al.Policy,), {})(), "subclass Rule"),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_a_rule_of_the_wrong_form_is_refused(rule, message, backend):
    with pytest.raises((al.InputError, al.InputTypeError), match=message):
        al.simulate(TWO, rule, 10, backend=backend)


@backends
def test_a_live_rule_has_a_horizon_only_if_it_is_given_one(backend):
    def want(job, step):
        return 1 / step.horizon

    with pytest.raises(ValueError, match="needs a horizon"):
        al.Allocator(1, wanting(want), backend=backend).allocate()
    assert al.Allocator(1, wanting(want, horizon=8), backend=backend).allocate() == 1 / 8


def test_the_limit_on_size():
    def long(count):
        return wanting(lambda job, step: sum([job.failed] * count) / count + 0.25)

    assert al.simulate(TWO, long(9900), 1, runs=32).amounts[0].tolist() == [0.25, 0.25]
    with pytest.raises(ValueError, match="over 10,000 operations"):
        al.simulate(TWO, long(10**6), 1)


@backends
@pytest.mark.parametrize(("bad", "text"), [(np.nan, "NaN"), (-0.5, "-0.5")])
@pytest.mark.parametrize(
    "options", [{"runs": 1}, {"runs": 64}, {"delay": 2}, {"threads": 3, "runs": 200}], ids=str
)
def test_a_bad_want_is_reported_with_its_job_step_and_run(bad, text, options, backend):
    rule = wanting(lambda job, step: np.where((step.t >= 70) & (step.index == 1), bad, 0.1))
    problem, message = (
        al.Problem({"web": 1, "db": 1}),
        f"'db' has the want {text} in step 70 of run 5:",
    )
    with pytest.raises(al.InputError, match=message) as caught:
        al.simulate(problem, rule, 10**11, first_run=5, backend=backend, **options)
    assert caught.value.job == "db"


@pytest.mark.parametrize("limits", [{}, {"maximum": 0.9}], ids=str)
def test_the_earliest_bad_request_is_reported_however_runs_are_shared(limits):
    rule = wanting(lambda *_: 0.1, rank=lambda _, job, step: np.log(step.uniform - 1e-4))
    messages = set()
    for problem, options in [(TWO, {"backend": "python"})] + [
        (al.Problem([0.4, 0.6], **limits), {"threads": threads}) for threads in (1, 2, 7)
    ]:
        with pytest.raises(al.InputError, match="has the rank NaN") as caught:
            al.simulate(problem, rule, 10**5, runs=100, seed=0, **options)
        messages.add(str(caught.value))
    assert len(messages) == 1


@pytest.mark.parametrize("options", [{}, {"runs": 20}, {"runs": 20, "minimum": 0.01}], ids=str)
def test_a_bad_want_leaves_an_allocator_as_it_was(options):
    kind = al.BatchAllocator if options else al.Allocator
    allocator = kind(2, wanting(lambda job, step: np.sqrt(2 - step.t)), **options)
    for _ in range(2):
        allocator.observe(allocator.allocate() > 0)
    before = pickle.dumps(allocator)
    with pytest.raises(al.InputError, match="'job1' has the want NaN in step 3"):
        allocator.allocate()
    assert pickle.dumps(allocator) == before


def test_a_refused_step_is_asked_anew_once_its_job_has_learnt():
    class Expiring(al.Rule):
        def __init__(self):
            self.state = {"until": 1}

        def want(self, job, step):
            return (job.until - step.t + 0.5) / 10

        def learn(self, job, amount, successes, step):
            job.until += 3

    allocator = al.Allocator(1, Expiring())
    assert allocator.allocate() == pytest.approx([0.05])
    with pytest.raises(al.InputError, match=r"has the want -0\.05 in step 2"):
        allocator.allocate()
    allocator.observe([True])
    assert allocator.allocate() == pytest.approx([0.25])
