import itertools
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import allotment as al

ID = "allotment.gym:allotment/Allotment-v0"
PROBLEM = al.Problem([400, 600], budget=1000)


def test_an_episode():
    environment = gymnasium.make(ID, problem=PROBLEM, horizon=2, render_mode=None)
    check_env(environment.unwrapped)
    environment.reset(seed=0)
    assert environment.step(np.array([0.4, 0.6]))[1:4] == (2, False, False)
    *_, truncated, info = environment.step(np.array([1.0, 1.0]))
    assert truncated
    assert info["regret"] == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({}, 1000),
        ({"horizon": 30}, 30),
        ({"max_episode_steps": 5}, 5),
        ({"max_episode_steps": 1200}, 1200),
        ({"max_episode_steps": 9, "horizon": 7}, 7),
        ({"max_episode_steps": 7, "horizon": 9}, 7),
    ],
)
def test_the_length_of_an_episode(options, steps):
    for environment in (
        single := gymnasium.make(ID, problem=PROBLEM, **options),
        native := gymnasium.make_vec(ID, 1, problem=PROBLEM, **options),
        gymnasium.make(single.spec),
        gymnasium.make_vec(single.spec),
        gymnasium.make_vec(native.spec),
    ):
        environment.reset(seed=0)
        action = environment.action_space.sample()
        assert next(n for n in itertools.count(1) if environment.step(action)[3]) == steps


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_a_horizon_that_gymnasium_would_cut_short_is_refused(make):
    with pytest.raises(ValueError, match="give max_episode_steps"):
        make(ID, problem=PROBLEM, horizon=1200)


def test_symmetric_actions():
    environment = gymnasium.make(ID, problem=PROBLEM, symmetric=True).unwrapped
    assert environment.action_space == gymnasium.spaces.Box(-1, 1, (2,), np.float32)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(environment, skip_render_check=True)
    environment.reset(seed=0)
    assert environment.step(np.float32([-1.5, 0]))[4]["regret"] == pytest.approx(2 - 5 / 6)


def test_the_reward_is_the_worth_of_an_average_trial_when_it_arrives():
    problem = al.Problem([0.4, 0.6], values=[3, 1])
    environment = gymnasium.make(ID, problem=problem, delay=1, trials=10)
    environment.reset(seed=0)
    steps = [environment.step(np.array([0.4, 0])) for _ in range(2)]
    assert [(seen.tolist(), reward) for seen, reward, *_ in steps] == [([0, 0], 0), ([10, 0], 3)]


def test_an_endless_episode_stays_so_when_it_is_made_again():
    endless = gymnasium.make(ID, problem=PROBLEM, max_episode_steps=-1)
    for environment in (endless, gymnasium.make(endless.spec), gymnasium.make_vec(endless.spec)):
        environment.reset(seed=0)
        action = environment.action_space.sample()
        assert not any(environment.step(action)[3] for _ in range(1100))


JOBS = [al.Markov([0.5, np.inf], [[0.8, 0.2], [0.5, 0.5]]), al.Response([0.1, 0.6], [0.5, 0.9])]
CASES = [
    {"problem": al.Problem(JOBS, values=[2, 1])},
    {"problem": al.Problem(JOBS), "symmetric": True, "trials": 5, "delay": 1},
    {"problem": al.Problem(JOBS, 9, load=[[3, 9], [0, 2], [5.5, 1]], minimum=1), "delay": 2},
    {"problem": al.Problem(JOBS, targets=0.7, maximum=0.4), "used": True, "delay": 1},
    {"problem": al.Problem(JOBS, turns=True, minimum=0.1)},
]


def both_kinds(options, seed):
    native, looped = (gymnasium.make_vec(ID, 3, m, horizon=4, **options) for m in (None, "sync"))
    assert type(native).__name__ == "AllotmentVectorEnv"
    assert native.observation_space == looped.observation_space
    assert data_equivalence(native.reset(seed=seed), looped.reset(seed=seed), exact=True)
    looped.action_space.seed(0)
    return native, looped


def step_alike(first, second, steps):
    for _ in range(steps):
        actions = second.action_space.sample()
        outcome = first.step(actions)
        assert data_equivalence(outcome, second.step(actions), exact=True)
        assert outcome[0] in first.observation_space


@pytest.mark.parametrize("seed", [3, [5, 1, 9]])
@pytest.mark.parametrize("options", CASES)
def test_the_native_vector_environment_gives_what_gymnasiums_own_does(seed, options):
    native, looped = both_kinds(options, seed)
    step_alike(native, looped, 7)
    step_alike(native := pickle.loads(pickle.dumps(native)), looped, 9)
    native.close()


def test_a_partial_reset_is_refused_and_changes_nothing():
    native, looped = both_kinds(CASES[0], 3)
    step_alike(native, looped, 2)
    with pytest.raises(ValueError, match='vectorization_mode="sync"'):
        native.reset(seed=8, options={"reset_mask": np.array([False, True, False])})
    step_alike(native, looped, 7)


def test_gymnasiums_own_loop_takes_wrappers():
    wrappers = [gymnasium.wrappers.RecordEpisodeStatistics]
    environments = gymnasium.make_vec(ID, 3, "sync", wrappers=wrappers, problem=PROBLEM, horizon=1)
    environments.reset()
    assert "episode" in environments.step(environments.action_space.sample())[4]


@pytest.mark.parametrize("options", CASES[2:])
def test_every_kind_of_problem_passes_gymnasiums_checks(options):
    check_env(gymnasium.make(ID, **options).unwrapped, skip_render_check=True)


def test_the_agent_sees_the_coming_load_and_earns_its_worth():
    problem = al.Problem([1, 2], 20, load=[[10, 5], [0, 0.25]], values=[1, 4])
    environment = gymnasium.make(ID, problem=problem)
    assert environment.reset(seed=0)[0]["load"].tolist() == [10, 5]
    seen, reward, *_ = environment.step(np.array([0.5, 0.5]))
    assert (seen["successes"].tolist(), seen["load"].tolist(), reward) == ([10, 5], [0, 0.25], 30)
    seen, reward, *_ = environment.step(np.array([0.5, 0.5]))
    assert (seen["trials"].tolist(), reward) == ([0, 1], 1)


def test_with_targets_the_reward_is_minus_the_regret_of_the_step():
    environment = gymnasium.make(ID, problem=al.Problem([10, 20], 30, targets=0.9, minimum=5))
    environment.reset(seed=0)
    rewards = [environment.step(np.array(shares))[1] for shares in ([1.0, 0], [0.25, 0.75])]
    assert rewards == pytest.approx([0.25 - 0.9, 0])
