"""What a job used, and jobs that take turns."""

import pickle

import numpy as np
import pytest

import allotment as al

NAMES = ["a", "b", "c"]
NEEDS = {"a": 50, "b": 5, "c": 20}


def equal(**options):
    return al.Allocator(NAMES, "equal", budget=60, **options)


def limits(turns, needs=NEEDS):
    given = {}
    for turn in turns:
        given[turn.job] = turn.amount
        turn.report(needs[turn.job] <= turn.amount, used=min(needs[turn.job], turn.amount))
    return given


@pytest.mark.parametrize(
    ("options", "step", "expected"),
    [
        ({}, {}, {"a": 20, "b": 20, "c": 35}),
        ({"minimum": {"c": 45}}, {}, {"a": 15, "b": 0, "c": 45}),
        ({"maximum": {"a": 8, "c": 30}}, {}, {"a": 8, "b": 26, "c": 30}),
        ({"unit": 7}, {}, {"a": 14, "b": 21, "c": 35}),
        ({"minimum": 10}, {"idle": ["a"]}, {"b": 30, "c": 55}),
        ({"minimum": 2}, {"load": {"a": 0}}, {"a": 2, "b": 29, "c": 53}),
    ],
)
def test_an_equal_share_of_what_is_left_by_hand(options, step, expected):
    assert limits(equal(**options).turns(**step)) == pytest.approx(expected)


def test_a_turn_is_charged_in_full_unless_told_otherwise():
    turns = equal().turns()
    next(turns)
    next(turns).report(np.True_, amount=10)
    assert next(turns).amount == pytest.approx(30)


def test_a_little_too_much_is_taken_from_the_later_jobs():
    turns = equal().turns()
    next(turns).report(False, used=22)
    assert next(turns).amount == pytest.approx(19)


def test_far_too_much_gives_one_warning():
    turns = equal().turns()
    with pytest.warns(UserWarning, match="'a' used far more") as caught:
        assert [turn.amount for turn in turns if not turn.report(True, used=900)] == [20, 0, 0]
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("policy", ["equal", "robust"])
def test_leaving_the_loop_keeps_what_was_reported(policy):
    allocator = al.Allocator(NAMES, policy, budget=60, seed=0)
    for turn in allocator.turns():
        if turn.job == "b":
            break
        turn.report(True, used=1)
    twin = pickle.loads(pickle.dumps(allocator))
    assert list(given := limits(allocator.turns())) == NAMES
    assert limits(twin.turns()) == given
    with pytest.raises(ValueError, match="another step has started"):
        turn.report(True)


@pytest.mark.parametrize("policy", ["equal", "robust"])
@pytest.mark.parametrize("reported", [True, False])
def test_a_state_saved_between_two_turns_resumes_there(policy, reported, tmp_path):
    allocator = al.Allocator(NAMES, policy, budget=60, minimum=1, seed=0)
    for _ in range(15):
        limits(allocator.turns())
    turns = allocator.turns()
    next(turns).report(True, used=0.5)
    pending = [] if reported else [next(turns)]
    allocator.save(tmp_path / "state.json")
    twin, fresh = (al.Allocator.load(tmp_path / "state.json") for _ in range(2))
    rest = limits(pending) | limits(turns)
    assert list(rest) == ["b", "c"]
    assert limits(twin.turns()) == rest
    assert [limits(twin.turns()) for _ in range(9)] == [limits(allocator.turns()) for _ in range(9)]
    assert pickle.dumps(twin) == pickle.dumps(allocator)
    assert list(limits(fresh.turns(resume=False))) == NAMES


@pytest.mark.parametrize("policy", ["equal", "robust"])
def test_changes_inside_the_loop_hold_for_the_turns_that_are_left(policy):
    allocator = al.Allocator(NAMES, policy, budget=60, minimum={"a": 10}, seed=0)
    turns = allocator.turns()
    next(turns).report(True, used=10)
    allocator.remove_job("a")
    allocator.add_job("d", minimum=4)
    allocator.budget = 40
    given = limits(turns, dict.fromkeys("bcd", 99))
    assert list(given) == ["b", "c", "d"]
    assert sum(given.values()) <= 30 + 1e-9
    assert given["d"] >= 4 - 1e-9
    assert policy != "equal" or given == pytest.approx(dict.fromkeys("bcd", 10))


@pytest.mark.parametrize("used", [-1, np.nan, np.inf])
def test_a_bad_figure_is_refused_and_changes_nothing(used):
    allocator = al.Allocator(NAMES, "robust", budget=60)
    turn = next(turns := allocator.turns())
    before = pickle.dumps(allocator)
    with pytest.raises(ValueError, match="'a' has used"):
        turn.report(True, used=used)
    with pytest.raises(ValueError, match="'b' has used"):
        allocator.observe([1, 1, 1], amounts=[9, 9, 9], used=[1, used, 1])
    assert pickle.dumps(allocator) == before
    turn.report(True, used=0)
    with pytest.raises(ValueError, match="'a' has reported its turn already"):
        turn.report(True, used=0)
    assert next(turns).job == "b"


def test_used_is_for_single_trials_and_may_be_missing():
    allocator = al.Allocator(NAMES, "robust", budget=60)
    allocator.allocate()
    with pytest.raises(ValueError, match=r"'a' has used= with 3 successes in 5 trials"):
        allocator.observe([3, 3, 3], trials=5, used=[1, 1, 1])
    allocator.observe([1, 3, 0], trials=[1, 5, 1], used={"a": 2})


@pytest.mark.parametrize("policy", ["adaptive", "thompson", "curves"])
def test_a_policy_that_cannot_use_them_names_robust(policy):
    allocator = al.Allocator(NAMES, policy)
    with pytest.raises(ValueError, match=r"cannot plan turns.*'robust'"):
        allocator.turns()
    allocator.allocate()
    with pytest.raises(ValueError, match=r"what a job used.*'robust'"):
        allocator.observe([1, 1, 1], used=[0.1, 0.1, 0.1])


def test_a_log_with_times_teaches_what_its_rows_do():
    log = {
        "job": list("abab"),
        "amount": [9, 9, 4, 4],
        "code": [0, 1, 1, 0],
        "time": [5, 9, None, 1],
    }
    options = {"budget": 18, "seed": 0}
    columns = {"success": "code", "success_values": 0, "used": "time"}
    logged = al.Allocator.from_log(log, "robust", **columns, **options)
    told = al.Allocator(["a", "b"], "robust", **options)
    told.observe([[1, 0], [0, 1]], amounts=[[9, 9], [4, 4]], used=[[5, 9], [None, 1]])
    assert pickle.dumps(logged) == pickle.dumps(told)


@pytest.mark.parametrize("policy", ["equal", "robust"])
@pytest.mark.parametrize("turns", [False, True])
def test_an_allocator_that_is_told_what_was_used_plays_as_the_simulator_does(policy, turns):
    jobs = [al.Response([4, 16, 64], [0.3, 0.6, 0.9]), al.Response([2, 8], [0.5, 1]), 30]
    problem = al.Problem(jobs, 32, values=[1, 2, 1], minimum=[0, 0, 2], turns=turns)
    allocator = al.Allocator(problem, policy, seed=0)
    environment = al.Environment(problem, seed=0, used=True)
    for _ in range(60):
        if turns:
            for turn in allocator.turns():
                turn.report(*environment.take_turn(turn.amount))
        else:
            allocator.observe(environment.step(allocator.allocate()), **environment.feedback)
    result = al.simulate(problem, policy, 60, runs=1, seed=0, used=True)
    given = [record.limit if turns else record.amount for record in allocator.explain()]
    assert given == pytest.approx(result.amounts[0])
    assert environment.regret == pytest.approx(result.regret[0, -1])


@pytest.mark.parametrize("says_it_was_stopped", [True, False])
def test_a_job_that_often_hangs_is_stopped_in_time_for_the_others(says_it_was_stopped):
    allocator, finished = al.Allocator(NAMES, budget=60, seed=0), []
    for night in range(40):
        needs = {"a": np.inf if night % 3 == 2 else 10, "b": 15, "c": 15}
        for turn in allocator.turns():
            fits = needs[turn.job] <= turn.amount
            used = needs[turn.job] if fits else turn.amount if says_it_was_stopped else None
            turn.report(fits, used)
            finished.append(fits or needs[turn.job] == np.inf)
    assert all(finished[3 * 10 :])


def test_headroom_is_not_called_exploring():
    allocator = al.Allocator(NAMES, budget=200, seed=0)
    for _ in range(10):
        limits(allocator.turns())
    assert not any(record.exploring for record in allocator.explain())
