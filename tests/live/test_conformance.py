"""What every policy of the registry must do behind an Allocator and a BatchAllocator."""

import copy
import pickle

import numpy as np
import pytest

import allotment as al
from support import ALL_POLICIES, each, play

PROBLEM = al.Problem({"web": 200, "db": 500, "mail": 900}, budget=1000)
POLICIES = [*ALL_POLICIES, al.Adaptive(1000)]
LEARNING = [policy for policy in POLICIES if policy not in (al.Equal(), al.Oracle())]
# The paper's policies take thousands of single outcomes, so these tests give them counts.
TRIALS = 200


def make(policy, problem=PROBLEM, **options):
    return al.Allocator(problem, policy, seed=0, **options)


def count(allocator, cutoffs, steps, applied=lambda amounts: amounts, delay=0):
    """Report counts for the amounts that were applied, some steps late. Give those proposed."""
    rng, proposed, reports = np.random.default_rng(0), [], []
    for step in range(steps):
        proposed.append(allocator.allocate())
        given = applied(proposed[-1])
        reports.append((rng.binomial(TRIALS, np.minimum(1, given / cutoffs)), given))
        if step >= delay:
            successes, given = reports[step - delay]
            allocator.observe(successes, trials=TRIALS, amounts=given)
    return np.array(proposed)


def share_of_best(amounts, problem):
    return (problem.rates(amounts[-50:]) @ problem.values).mean() / problem.optimal_reward


@each([policy for policy in POLICIES if policy != al.Equal()])
def test_values_decide_who_goes_short(policy):
    problem = al.Problem({"web": 700, "db": 800}, 1000, values={"db": 5})
    amounts = count(make(policy, problem), problem.cutoffs, 300)
    assert share_of_best(amounts, problem) > 0.95  # ignoring the values gives 0.54


@each(POLICIES)
def test_equal_values_change_nothing(policy):
    plain, scaled = (play(make(policy, values=v), PROBLEM.cutoffs, 40) for v in (None, [7] * 3))
    assert np.array_equal(plain, scaled)


@each(LEARNING)
def test_an_added_job_has_its_value(policy):
    allocator = al.Allocator(["web"], policy, budget=1000, seed=0)
    allocator.add_job("db", value=5)
    assert allocator.values.tolist() == [1, 5]
    problem = al.Problem([700, 800], 1000, values=[1, 5])
    assert share_of_best(count(allocator, problem.cutoffs, 300), problem) > 0.95


@each(POLICIES)
def test_units_minimums_and_idle_jobs(policy):
    allocator = make(policy, unit=16, minimum={"mail": 40}, values={"mail": 0})
    amounts = count(allocator, PROBLEM.cutoffs, 100)
    assert np.all(amounts % 16 == 0)
    assert amounts.sum(axis=1).max() <= 1000
    assert amounts[:, 2].min() >= 48
    rested = allocator.allocate(idle=["mail", "web"])
    assert rested[0] == rested[2] == 0 < rested[1]
    assert allocator.allocate(idle=allocator.names).tolist() == [0, 0, 0]


@each(LEARNING)
def test_jobs_and_the_budget_change(policy):
    allocator = make(policy)
    count(allocator, PROBLEM.cutoffs, 100)
    allocator.remove_job("web")
    allocator.add_job("search")
    allocator.budget = 600
    problem = al.Problem({"db": 500, "mail": 900, "search": 100}, 600)
    amounts = count(allocator, problem.cutoffs, 400)
    assert allocator.names == problem.names
    assert amounts.sum(axis=1).max() <= 600 + 1e-9
    assert share_of_best(amounts, problem) > 0.9  # an equal split has 0.81


@each(LEARNING)
def test_late_outcomes_of_overridden_amounts(policy):
    def rounded(amounts):
        return np.ceil(amounts / 10) * 10

    amounts = count(make(policy), PROBLEM.cutoffs, 500, rounded, delay=5)
    assert share_of_best(amounts, PROBLEM) > 0.92  # an equal split has 0.87


@each(LEARNING)
def test_a_log_gives_a_head_start(policy):
    rng = np.random.default_rng(0)
    jobs, amounts = np.arange(900) % 3, rng.uniform(0, 1000, 900)
    successes = rng.binomial(TRIALS, np.minimum(1, amounts / PROBLEM.cutoffs[jobs]))
    names, trials = np.take(PROBLEM.names, jobs), np.full(900, TRIALS)
    log = {"job": names, "amount": amounts, "successes": successes, "trials": trials}
    allocator = al.Allocator.from_log(log, policy, budget=1000, seed=0)
    assert share_of_best(count(allocator, PROBLEM.cutoffs, 20), PROBLEM) > 0.92


@each(POLICIES)
@pytest.mark.parametrize("options", [{}, {"unit": 8, "minimum": 20, "values": [1, 3, 2]}])
@pytest.mark.parametrize("steps", [0, 60])
def test_a_restored_allocator_continues_bit_for_bit(policy, options, steps, tmp_path):
    allocator = make(policy, **options)
    play(allocator, PROBLEM.cutoffs, steps)
    amounts = allocator.allocate()
    allocator.save(tmp_path / "state.json")
    loaded = al.Allocator.load(tmp_path / "state.json")
    assert (loaded.names, loaded.policy, loaded.seed) == (PROBLEM.names, policy, 0)
    assert loaded.explain() == allocator.explain()
    futures = set()
    for twin in (copy.copy(allocator), loaded, allocator):
        twin.observe(amounts >= PROBLEM.cutoffs)
        futures.add(play(twin, PROBLEM.cutoffs, 40, seed=2).tobytes() + pickle.dumps(twin))
    assert len(futures) == 1


LOAD = [[2, 1, 1], [1, 3, 0], [4, 1, 2]]


@each(POLICIES)
@pytest.mark.parametrize(
    ("delay", "trials", "conditions"),
    [
        (0, 1, {}),
        (0, 1, {"values": [1, 3, 2]}),
        (4, 1, {}),
        (0, 9, {}),
        (0, 1, {"load": LOAD}),
        (3, 5, {"load": LOAD, "values": [1, 3, 2]}),
        (2, 5, {"minimum": [0, 0, 256], "maximum": [192, 1024, 1024]}),
    ],
    ids=str,
)
def test_a_batch_an_allocator_and_the_simulator_agree(policy, delay, trials, conditions):
    problem, steps = al.Problem([300, 500, 400], 1024, **conditions), 40
    batch, single = al.BatchAllocator(problem, policy, runs=3, seed=0), make(policy, problem)
    terms = {"runs": 3, "seed": 0, "delay": delay, "trials": trials}
    if policy == al.Curves() and "load" in conditions:
        for play_it in (batch.allocate, single.allocate):
            with pytest.raises(ValueError, match="takes no load"):
                play_it(load=LOAD[0])
        with pytest.raises(ValueError, match="takes no load"):
            al.simulate(problem, policy, steps, **terms)
        return
    environment, given = al.Environment(problem, **terms), []
    for step in range(steps):
        given.append(batch.allocate(load=environment.load))
        assert single.allocate(load=environment.load) == pytest.approx(given[-1][0], rel=1e-9)
        if step == steps // 2:
            batch = pickle.loads(pickle.dumps(batch))
        if (successes := environment.step(given[-1])) is not None:
            plain = (delay, trials, problem.load is None) == (0, 1, True)
            told = {} if plain else environment.feedback
            told |= {"amounts": given[step - delay]} if delay else {}
            batch.observe(successes, **told)
            first = {name: own[0] if np.ndim(own) == 2 else own for name, own in told.items()}
            single.observe(successes[0], **first)
    result = al.simulate(problem, policy, steps, **terms)
    if delay == 0 and trials == 1 and conditions.keys() <= {"values"}:
        assert np.array_equal(given[-1], result.amounts)
    np.testing.assert_allclose(given[-1], result.amounts, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(environment.regret, result.regret[:, -1], rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose([batch.lower, batch.upper], [result.lower, result.upper], rtol=1e-9)


@each(POLICIES)
def test_explain_tells_the_truth_and_changes_nothing(policy):
    allocator = make(policy)
    assert [record.amount for record in allocator.explain()] == [0, 0, 0]
    amounts = count(allocator, PROBLEM.cutoffs, 300)[-1]
    before, records = pickle.dumps(allocator), allocator.explain()
    assert pickle.dumps(allocator) == before
    assert [record[:2] for record in records] == list(zip(PROBLEM.names, amounts, strict=True))
    for record, rate in zip(records, PROBLEM.rates(amounts), strict=True):
        assert 0 <= record.lower <= record.rate <= record.upper <= 1
        assert record.lower - 0.03 <= rate <= record.upper + 0.03
        assert policy == al.Equal() or record.rate == pytest.approx(rate, abs=0.05)
        assert record.gain >= 0
        assert not record.down
