"""What the engine makes of a rule's terms, against NumPy and against plain numbers."""

import itertools
import json
import math
import operator
import random

import numpy as np
import pytest

import allotment as al

EDGES = [0.0, 1.0, 0.5, 2.0, 3.0, 10.0, 0.1, 1e-310, 1e-18, 709.5, 745.0, 2049.0, 1e300, math.inf]
NUMBERS = [*EDGES, *(-x for x in EDGES), math.nan, *np.random.default_rng(0).normal(0, 9, 12)]
EXACT = ["add", "subtract", "multiply", "divide", "minimum", "maximum", "remainder", "floor_divide"]
EXACT += ["less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "logical_xor"]
EXACT += ["negative", "absolute", "sqrt", "square", "reciprocal", "floor", "ceil", "logical_not"]
EXACT += ["isnan", "isinf", "isfinite", "logical_and", "logical_or"]


def worked_out(function, x, y, kind=al.BatchAllocator):
    """`function(x, y)` in the engine, with a job for each pair."""

    class Calculator(al.Rule):
        def __init__(self):
            self.state = {"x": x, "y": y, "z": 0}

        def want(self, job, step):
            return 1e-6

        def learn(self, job, amount, successes, step):
            job.z = function(job.x, job.y)

        def cutoff_bounds(self, job, step):
            return job.z, np.inf

    allocator = kind(len(x), Calculator(), **{"runs": 1} if kind is al.BatchAllocator else {})
    allocator.observe(allocator.allocate() > 0)
    return allocator.lower.ravel()


@pytest.mark.parametrize("name", [*EXACT, "exp", "log", "log1p", "power"])
def test_a_function_answers_as_numpy_does_for_any_operand(name):
    ufunc, (x, y) = getattr(np, name), np.transpose(list(itertools.product(NUMBERS, NUMBERS)))

    def function(*operands):
        return ufunc(*operands[: ufunc.nin])

    with np.errstate(all="ignore"):
        expected = function(x, y).astype(float)
    on_vectors = worked_out(function, x, y)
    np.testing.assert_array_equal(on_vectors, worked_out(function, x, y, al.Allocator))
    if name == "power":  # some of NumPy's builds take the square root of -inf here
        on_vectors, expected = (own[(x != -np.inf) | (y != 0.5)] for own in (on_vectors, expected))
    rtol, atol = (0, 0) if name in EXACT else (3e-13 if name == "power" else 2e-15, 1e-307)
    np.testing.assert_allclose(on_vectors, expected, rtol, atol)


def test_whole_powers_are_exact_so_that_a_schedule_can_test_for_them():
    pairs = [(b, n) for b in (2, 3, 10, -2) for n in range(16)] + [(2, -n) for n in range(900)]
    expected = [float(base) ** power for base, power in pairs]
    assert worked_out(operator.pow, *np.transpose(pairs)).tolist() == expected


WAYS = {
    "clip": lambda x, y: np.clip(x, -1, y) + np.clip(y, None, 2) + np.clip(x, a_min=0, a_max=None),
    "where": lambda x, y: np.where(x, y, 3) + np.where(True, x, y) + np.where(x > 0, 1, x * y),
    "flags": lambda x, y: ((x > 0) & ~(y > 1) | (x < y) ^ True) * 3 + (x > y).astype(float),
    "sums of flags": lambda x, y: ((x > 0) + (y > 0)) * 1 + ~np.where(x > y, x > 1, False),
    "constants first": lambda x, y: 2 - np.float64(3) / x + np.array(2.0) * (7 % y) + 2 ** (x // 9),
    "short cuts": lambda x, y: x**2 + abs(y) ** 0.5 + x**-1 + y / 4 + x**3 + (+y) ** 0,
}


@pytest.mark.parametrize("name", WAYS)
def test_a_way_of_writing_means_what_it_does_in_numpy(name):
    x, y = np.random.default_rng(1).normal(0, 2, (2, 100))
    np.testing.assert_allclose(worked_out(WAYS[name], x, y), WAYS[name](x, y), 1e-13, 1e-13)


class Shuffler(al.Rule):
    """Random assignments, which read fields that were just assigned and values from before."""

    def __init__(self, seed):
        self.seed, self.state = seed, {name: at + 0.5 for at, name in enumerate("abcde")}

    def want(self, job, step):
        return 0.01 * (step.t % 3 != step.index % 3)

    def learn(self, job, amount, successes, step):
        rng, known = random.Random(self.seed), [successes, step.t / 7, step.index, 0.25]
        for _ in range(rng.randrange(1, 25)):
            known.append(getattr(job, rng.choice("abcde")))
            x, y, z = (rng.choice(known[-rng.choice([2, 4, 99]) :]) for _ in range(3))
            ways = [x, x - y, y * x / 9, np.minimum(x, y), x / (1 + abs(y)), np.where(x < y, y, z)]
            known.append(rng.choice([*ways, np.where(z, x, np.sqrt(abs(y))), (x >= y) * 1.0]))
            if rng.random() < 0.5:
                setattr(job, rng.choice("abcde"), rng.choice(known[-3:]))


def test_assignments_take_effect_in_their_order_and_only_for_a_job_that_got_something(tmp_path):
    class Plain:
        def __init__(self, **numbers):
            vars(self).update(numbers)

    for rule in map(Shuffler, range(150)):
        allocator, jobs = al.Allocator(3, rule), [Plain(**rule.state) for _ in range(3)]
        batch = al.BatchAllocator(3, rule, runs=2)
        for t in range(1, 5):
            amounts, successes = allocator.allocate(), [1, 0, t % 2]
            allocator.observe(successes)
            batch.observe((batch.allocate() > -1) * successes)
            for job in np.flatnonzero(amounts):
                rule.learn(jobs[job], 0.01, successes[job], Plain(t=t, index=float(job)))
        allocator.save(tmp_path / "state.json")
        alone = json.loads((tmp_path / "state.json").read_text())["state"]["learner"]
        last_run = json.loads(batch._engine.save().splitlines()[-1])
        together = last_run.get("state", last_run)["learner"]  # a long rule is off the vectors
        expected = {name: [float(getattr(job, name)) for job in jobs] for name in rule.state}
        for saved in (alone, together):
            assert {n: list(map(float, own)) for n, own in saved["jobs"].items()} == expected


@pytest.mark.parametrize("backend", ["rust", "python"])
def test_adding_in_place_leaves_the_old_value_under_its_other_names(backend):
    class Welford(al.Rule):
        def __init__(self):
            self.state = {"n": 0, "mean": 0, "squares": 0}

        def want(self, job, step):
            first = second = np.where(job.n >= 0, step.t / 10, 0)
            second += 1
            return first

        def learn(self, job, amount, successes, step):
            old = job.mean
            job.n += 1
            job.mean += (amount - old) / job.n
            job.squares += (amount - old) * (amount - job.mean)

        def cutoff_bounds(self, job, step):
            return job.squares / job.n, job.mean

    result = al.simulate(al.Problem([1]), Welford(), 5, runs=1, backend=backend)
    assert [result.lower[0, 0], result.upper[0, 0]] == pytest.approx([0.02, 0.3])
