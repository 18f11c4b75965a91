import copy
import pickle

import numpy as np
import pytest

import allotment as al
from support import LEARNERS, each, play


@each(LEARNERS)
def test_each_row_acts_as_a_run_of_simulate(policy):
    problem = al.Problem([300, 500, 400], budget=1024)
    batch = al.BatchAllocator(problem, policy, runs=11, seed=4)
    environments = [al.Environment(problem, seed=4, run=run) for run in range(11)]
    for _ in range(150):
        amounts = batch.allocate()
        outcomes = [env.step(row) for env, row in zip(environments, amounts, strict=True)]
        batch.observe(np.asfortranarray(outcomes, dtype=np.float32))
    result = al.simulate(problem, policy, 150, runs=11, seed=4)
    assert np.array_equal(amounts, result.amounts)
    assert np.array_equal([batch.lower, batch.upper], [result.lower, result.upper])


@each([al.Optimistic(300), al.Anytime(), al.Adaptive()])
def test_the_backends_agree(policy):
    rust, numpy = (
        play(al.BatchAllocator(3, policy, runs=9, seed=0, backend=b), [0.3, 0.5, 0.4], 300)
        for b in ("rust", "python")
    )
    np.testing.assert_allclose(rust, numpy, atol=1e-9, rtol=0)


@pytest.mark.filterwarnings("ignore:allocate.. was called several times")
def test_refused_calls_change_nothing():
    batch, twin = (al.BatchAllocator(2, "adaptive", runs=3) for _ in range(2))
    with pytest.raises(ValueError, match=r"allocate\(\) first"):
        batch.observe(np.ones((3, 2)))
    assert np.array_equal(batch.allocate(), twin.allocate())
    with pytest.raises(ValueError, match="shape"):
        batch.observe(np.ones((2, 3)))
    with pytest.raises(ValueError, match=r"'job2' has the outcome 2\.0 in run 1"):
        batch.observe([[0, 0], [0, 2], [0, 0]])
    assert np.array_equal(play(batch, [0.4, 0.6], 9), play(twin, [0.4, 0.6], 9))


def test_crossed_bounds_are_reported_once():
    batch = al.BatchAllocator(2, al.Optimistic(1000, lower_bounds=[0.8, 0.9]), runs=2)
    with pytest.warns(al.ModelWarning, match="job2") as caught:
        play(batch, [0.8, 0.05], 1100)
    assert len(caught) == 1


@pytest.mark.parametrize("backend", ["rust", "python"])
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda b: pickle.loads(pickle.dumps(b))]
)
def test_a_copy_continues_alike_and_apart(backend, clone):
    batch = al.BatchAllocator(2, "anytime", runs=9, values=[1, 2], backend=backend)
    play(batch, [0.4, 0.9], 30)
    successes = batch.allocate() > 0.5
    futures = []
    for twin in (clone(batch), batch):
        twin.observe(successes)
        futures.append(play(twin, [0.4, 0.9], 30))
    assert np.array_equal(*futures)


@pytest.mark.parametrize("backend", ["rust", "python"])
def test_values_and_their_checks(backend):
    batch = al.BatchAllocator(
        al.Problem([0.6, 0.8]), "oracle", runs=1, values=[1, 2], backend=backend
    )
    assert batch.allocate()[0] == pytest.approx([0.2, 0.8])
    with pytest.raises(ValueError, match="'job2' has the value -1"):
        al.BatchAllocator(2, "adaptive", runs=1, values=[1, -1], backend=backend)
    with pytest.raises(ValueError, match="budget must be positive"):
        al.BatchAllocator(2, "adaptive", runs=1, budget=0, backend=backend)


def play_without_amounts(allocator, environment):
    for _ in range(20):
        if (successes := environment.step(allocator.allocate())) is not None:
            allocator.observe(successes)


def test_outcomes_that_may_be_late_give_one_warning():
    problem = al.Problem([0.3, 0.5, 0.4])
    for allocator, runs, delay in [
        (al.BatchAllocator(problem, "equal", runs=2), 2, 1),
        (al.BatchAllocator(problem, "equal", runs=2, minimum=0.1), 2, 1),
        (al.Allocator(problem, "equal"), None, 2),
    ]:
        with pytest.warns(UserWarning, match="late.*amounts=") as caught:
            play_without_amounts(allocator, al.Environment(problem, 0, runs=runs, delay=delay))
        assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_an_allocator_may_skip_steps_in_silence():
    allocator = al.Allocator(2, "equal")
    for skipped in (1, 5):
        for _ in range(skipped + 1):
            allocator.allocate()
        allocator.observe([1, 0])
    assert [record.amount for record in allocator.explain()] == [0.5, 0.5]


@each([al.Optimistic(300), al.Anytime(), al.Adaptive(), al.Adaptive(20)])
@pytest.mark.parametrize("within_a_step", [False, True])
def test_leaving_the_vectors_changes_no_run(policy, within_a_step):
    batch = al.BatchAllocator(3, policy, runs=11, budget=7, values=[1, 2, 1], seed=0)
    play(batch, [2, 4, 3], 40)
    twin = copy.copy(batch)
    twin.allocate()
    successes = batch.allocate() > [1.9, 3, 2]
    batch.observe(successes)
    twin.observe(successes, trials=1 if within_a_step else None)
    twin.values = [1, 2, 1]
    np.testing.assert_allclose(play(twin, [2, 4, 3], 40), play(batch, [2, 4, 3], 40), rtol=1e-9)


@pytest.mark.parametrize("policy", ["equal", "adaptive", "robust"])
def test_the_first_run_is_an_allocator_with_the_same_settings(policy):
    options = {"budget": 64, "unit": 2, "minimum": [4, 0, 0], "maximum": 30, "seed": 3}
    options |= {"targets": 0.8} if policy == "robust" else {}
    batch, single = (
        al.BatchAllocator(3, policy, runs=2, **options),
        al.Allocator(3, policy, **options),
    )
    for step, loads in enumerate(np.random.default_rng(0).integers(0, 4, (30, 2, 3))):
        idle = ["job2"] * (step % 7 == 0)
        amounts = batch.allocate(idle=idle, load=loads)
        assert np.array_equal(amounts[0], single.allocate(idle=idle, load=loads[0]))
        assert np.all(amounts[1][loads[1] == 0] == np.array([4, 0, 0])[loads[1] == 0])
        used = None if policy == "adaptive" else np.minimum(amounts, 9 * loads)
        batch.observe(amounts >= 9 * loads, used=used)
        single.observe(amounts[0] >= 9 * loads[0], used=None if used is None else used[0])
        if step == 15:
            batch = pickle.loads(pickle.dumps(batch))
            batch.budget = single.budget = 50


def test_the_backends_agree_on_late_counts():
    results = []
    for backend in ("rust", "python"):
        batch, given = al.BatchAllocator(3, "adaptive", runs=4, backend=backend), []
        environment = al.Environment(al.Problem([0.3, 0.5, 0.4]), 0, runs=4, delay=2, trials=5)
        for _ in range(60):
            given.append(batch.allocate())
            if (successes := environment.step(given[-1])) is not None:
                batch.observe(successes, trials=5, amounts=given[-3])
        results.append(given)
    np.testing.assert_allclose(*results, atol=1e-9, rtol=0)
