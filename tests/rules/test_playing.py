"""A rule is a policy like any other."""

import copy
import dataclasses
import json
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import allotment as al
from support import TWO, assert_same, play, python
from testbed.rules import Algorithm1, Creep, Everything

FLAKY = al.Markov([0.3, np.inf], [[0.9, 0.1], [0.3, 0.7]])
FIVE = al.Problem([0.2, 3, 1, 5, 9], budget=10, values=[0.1, 1, 0, 3, 7])
CASES = {
    "two": (TWO, {}),
    "values": (FIVE, {}),
    "many": (al.Problem(np.linspace(0.002, 0.1, 60)), {}),
    "late counts": (FIVE, {"delay": 3, "trials": 9}),
    "markov": (al.Problem([FLAKY, al.Response([0.1, 0.4], [0.5, 0.9]), 0.6]), {}),
}
each_rule = pytest.mark.parametrize("rule", [Creep(), Everything(), Everything(False)], ids=repr)
backends = pytest.mark.parametrize("backend", ["rust", "python"])


def with_horizon(rule):
    (rule := copy.copy(rule)).horizon = 500
    return rule


@backends
def test_three_steps_by_hand(backend):
    allocator = al.Allocator(3, Creep(), budget=60, backend=backend)
    assert allocator.allocate() == pytest.approx([30, 30, 0])
    allocator.observe([0, 1, 0])  # the third got nothing, so its failure teaches nothing
    assert allocator.allocate() == pytest.approx([12, 24, 24])
    allocator.observe([1, 1, 0])
    assert allocator.allocate() == pytest.approx([0, 20, 40])


@each_rule
@pytest.mark.parametrize("case", CASES)
def test_the_backends_simulate_the_same_runs(rule, case):
    problem, options = CASES[case]
    rust, numpy = (
        al.simulate(problem, rule, 200, runs=19, seed=3, first_run=2, backend=backend, **options)
        for backend in ("rust", "python")
    )
    for table in ("regret", "amounts", "lower", "upper"):
        np.testing.assert_allclose(getattr(rust, table), getattr(numpy, table), 1e-9, 1e-9)
    np.testing.assert_allclose(rust.record(4).amounts, numpy.record(4).amounts, 1e-9, 1e-9)


@each_rule
@pytest.mark.parametrize(
    "conditions",
    [{}, {"load": [[1, 2, 3], [4, 0, 1.5]]}, {"minimum": 0.05, "maximum": 0.5}],
    ids=str,
)
def test_a_run_is_the_same_alone_among_others_and_recorded(rule, conditions):
    problem = al.Problem([0.1, 0.2, 0.8], values=[1, 3, 2], **conditions)
    many = al.simulate(problem, rule, 300, runs=64, seed=1, threads=2)
    alone = al.simulate(problem, rule, 300, runs=1, first_run=37, seed=1)
    assert np.array_equal(many.regret[37], alone.regret[0])
    record = many.record(37)
    assert record.regret[-1] == many.final_regret[37]
    assert np.array_equal(record.amounts[-1], many.amounts[37])


def test_algorithm_1_as_a_rule_is_the_built_in_policy():
    ours, built_in = (
        al.simulate(TWO, policy, 20_000, runs=32, seed=0)
        for policy in (Algorithm1([0.2, 0.3]), al.Optimistic(lower_bounds=[0.2, 0.3]))
    )
    np.testing.assert_allclose(ours.regret, built_in.regret, rtol=1e-9)


def test_uniform_numbers_are_uniform_and_differ_by_run_step_and_job():
    class Draws(al.Rule):
        def want(self, job, step):
            return step.uniform / 4

    batch = al.BatchAllocator(4, Draws(), runs=50, seed=0)
    draws = 4 * np.array([batch.allocate() for _ in range(100)])
    assert len(np.unique(draws)) == draws.size
    assert np.abs(np.sort(draws, axis=None) - np.linspace(0, 1, draws.size)).max() < 0.012
    for axis in range(3):
        assert abs(np.corrcoef(draws.ravel(), np.roll(draws, 1, axis).ravel())[0, 1]) < 0.025


@backends
@pytest.mark.parametrize("rank", [1, -1])
@pytest.mark.parametrize("base", [al.Rule, al.Optimistic])
def test_the_more_valuable_job_comes_first_whatever_the_sign_of_the_rank(base, rank, backend):
    class Greedy(base):
        def want(self, job, step):
            return np.inf

        def rank(self, job, step):
            return rank

    allocator = al.Allocator(
        3, Greedy(9) if base is al.Optimistic else Greedy(), values=[0, 1, 2], backend=backend
    )
    assert allocator.allocate().tolist() == [0, 0, 1]


@each_rule
@pytest.mark.parametrize("jobs", [3, 60, 100])
def test_both_allocators_act_as_the_runs_of_a_simulation_and_resume_exactly(rule, jobs, tmp_path):
    problem, rule = al.Problem(np.linspace(0.3, 3, jobs) / jobs), with_horizon(rule)
    result = al.simulate(problem, rule, 60, runs=17, seed=5)
    batch, alone = al.BatchAllocator(jobs, rule, runs=17, seed=5), al.Allocator(jobs, rule, seed=5)
    assert batch.policy is alone.policy is result.policy is rule
    environment = al.Environment(problem, seed=5, runs=17)
    for step in range(60):
        amounts = batch.allocate()
        assert np.array_equal(alone.allocate(), amounts[0])
        if step % 20 == 5:
            alone.save(tmp_path / "state.json")
            alone = pickle.loads(pickle.dumps(al.Allocator.load(tmp_path / "state.json")))
            batch = pickle.loads(pickle.dumps(batch))
        successes = environment.step(amounts)
        batch.observe(successes, **{"trials": 1} if step > 40 else {})  # which leaves the vectors
        alone.observe(successes[0])
    assert np.array_equal(amounts, result.amounts)
    assert np.array_equal(batch.lower, result.lower)


@each_rule
def test_the_backends_agree_when_steps_go_unobserved(rule):
    rng, rule = np.random.default_rng(0), with_horizon(rule)
    rust, numpy = (
        al.BatchAllocator(4, rule, runs=3, seed=1, backend=b) for b in ("rust", "python")
    )
    with pytest.warns(UserWarning, match="several times"):  # noqa: PT031
        for _ in range(100):
            amounts, numpy = rust.allocate(), copy.deepcopy(numpy)
            assert np.abs(amounts - numpy.allocate()).max() <= 1e-9
            if rng.random() < 0.5:
                rust.observe(successes := rng.random((3, 4)) < amounts / 0.3)
                numpy.observe(successes)


def test_what_was_learnt_holds_when_the_budget_and_the_jobs_change():
    allocator = al.Allocator(["a", "b"], Creep(), budget=1000, unit=1, seed=0)
    play(allocator, [200, 300], 2000)
    allocator.budget = 4000
    allocator.add_job("c", minimum=50)
    allocator.remove_job("a")
    assert copy.deepcopy(allocator).allocate() == pytest.approx([300, 50], abs=4)


def test_a_job_cannot_join_if_each_has_a_first_value_of_its_own():
    allocator = al.Allocator(2, with_horizon(Algorithm1([0.2, 0.3])))
    with pytest.raises(ValueError, match="does not know the first 'lower' of 'new'"):
        allocator.add_job("new")
    allocator.remove_job("job1")
    assert copy.deepcopy(allocator).allocate().tolist() == [0.3]


def test_a_saved_state_and_a_pickle_need_none_of_the_rules_code(tmp_path):
    class Local(Creep):
        pass

    allocator = al.Allocator(2, Local(), seed=0)
    play(allocator, [0.4, 0.6], 50)
    allocator.save(saved := tmp_path / "state.json")
    code = f"""
        import pickle
        for own in al.Allocator.load({str(saved)!r}), pickle.loads({pickle.dumps(allocator)!r}):
            print(own.policy.name, own.allocate().tolist())
    """
    assert python(code).splitlines() == [f"Local {allocator.allocate().tolist()}"] * 2
    assert_same(
        *(al.simulate(TWO, p, 50, seed=0) for p in (al.Allocator.load(saved).policy, Local()))
    )


@pytest.mark.parametrize(
    "change",
    [
        {"want": 99},
        {"learn": [[1, 0]]},
        {"terms": [{"apply": ["add", [0, 0]]}]},
        {"terms": [{"field": 0}, {"apply": ["store", [0, 0]]}]},
        {"terms": [{"field": 0}, {"apply": ["where", [0]]}]},
        {"fields": [{"name": "x", "first": []}]},
    ],
    ids=str,
)
def test_an_impossible_program_is_refused(change):
    program = json.loads(al.policies.resolve(Creep()).program) | {"want": 0, "rank": 0, "learn": []}
    with pytest.raises(ValueError, match=r"impossible|unknown variant"):
        al.Allocator(2, al.RecordedRule("edited", json.dumps(program | change)))


def test_workers_need_none_of_the_rules_code():
    class Local(Everything):
        pass

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        remote = al.simulate(TWO, Local(), 100, runs=70, seed=0, executor=pool)
    assert_same(remote, al.simulate(TWO, Local(), 100, runs=70, seed=0))


def test_a_result_keeps_the_rule_as_it_was_played():
    rule = Creep()
    result = al.simulate(TWO, rule, 100, runs=2, seed=0)
    rule.reach = 9
    assert result.rows()[0]["policy"] == "Creep (reach=2)"
    assert pickle.loads(pickle.dumps(result)).record().regret[-1] == result.final_regret[0]


@backends
def test_a_store_knows_a_rule_by_what_it_does(backend, tmp_path, monkeypatch):
    def swept(store):
        rules, options = [Creep(2), Creep(3), Everything()], {"runs": 3, "seed": 0, "store": store}
        return al.sweep([TWO, al.Problem([2, 3])], rules, [20, 50], backend=backend, **options)

    first = swept(tmp_path)
    assert {row["policy"].split(",")[0] for row in first} >= {"Creep (reach=2)", "Everything"}
    alone = al.simulate(TWO, Everything(), 20, runs=3, seed=0, backend=backend).final_regret
    assert [row["regret"] for row in first[12:15]] == alone.tolist()
    pieces = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*.json")}
    assert swept(tmp_path) == first == swept(None)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*.json")} == pieces
    monkeypatch.setattr(Creep, "rank", lambda self, job, step: -job.failed)
    assert swept(tmp_path) == swept(None) != first


def test_the_python_backend_can_be_debugged_with_print(capsys):
    class Chatty(Creep):
        def want(self, job, step):
            if step.t == 2:
                print(job.failed, isinstance(job.failed, np.ndarray))
            return super().want(job, step)

    al.simulate(al.Problem([np.inf, np.inf]), Chatty(1.5), 3, runs=1, backend="python")
    assert capsys.readouterr().out == "[[0.5 0.5]] True\n"


@pytest.mark.parametrize("options", [{}, {"frozen": True}, {"slots": True}], ids=str)
def test_a_rule_may_be_a_dataclass(options):
    @dataclasses.dataclass(**options)
    class Share(al.Rule):
        share: float = 0.5

        def want(self, job, step):
            return self.share

    records = al.sweep(TWO, [Share(), Share(0.3)], 6, runs=1)
    assert {row["policy"]: row["regret"] for row in records} == pytest.approx(
        {"Share": 1, "Share (share=0.3)": 4.5}
    )


@pytest.mark.parametrize(
    "limits", [{}, {"unit": 1}, {"unit": 7, "minimum": 7, "maximum": 300}], ids=str
)
@pytest.mark.parametrize("jobs", [4, 40])
def test_the_amounts_are_valid_however_wild_the_requests(jobs, limits):
    def any_of(numbers, draw):
        picked = numbers[0]
        for place, number in enumerate(numbers):
            picked = np.where(draw * len(numbers) > place, number, picked)
        return picked

    class Wild(al.Rule):
        def want(self, job, step):
            return any_of([0, -0.0, 5e-324, 0.01, 0.3, 1e308, np.inf], step.uniform**2)

        def rank(self, job, step):
            return any_of([-np.inf, -1, -0.0, 0, 1e-320, 1, np.inf], step.uniform * 1e4 % 1)

        def fallback_want(self, job, step):
            return any_of([np.nan, -1, 0.005, np.inf], step.uniform * 1e8 % 1)

    rng, values = np.random.default_rng(0), np.arange(jobs) % 4
    allocator = al.Allocator(jobs, Wild(), budget=1000, values=values, seed=0, **limits)
    for step in range(400):
        allocator.budget = 1000 if step % 100 < 70 else 1e9
        amounts = allocator.allocate(
            load=rng.choice([0, 1e-20, 1, 1e20], jobs) if step > 200 else None
        )
        assert (
            limits.get("minimum", 0) <= amounts.min() <= amounts.max() <= limits.get("maximum", 1e9)
        )
        assert amounts.sum() <= allocator.budget * (1 + 1e-12)
    assert len(allocator.explain()) == jobs
