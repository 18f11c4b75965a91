import copy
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
        ({"horizon": 1200}, 1200),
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
    assert gymnasium.make(endless.spec).unwrapped.horizon == endless.unwrapped.horizon > 10**9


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
    assert native.get_attr("horizon") == looped.get_attr("horizon") == (4, 4, 4)
    step_alike(native := pickle.loads(pickle.dumps(native)), looped, 9)
    native.close()
    assert not native._loops


@pytest.mark.parametrize("before", [0, 2, 4, 7])
@pytest.mark.parametrize("options", CASES)
def test_some_episodes_can_be_reset_while_the_others_go_on(before, options):
    native, looped = both_kinds(options, 3)
    step_alike(native, looped, before)
    mask = np.array([False, True, False])
    resets = (own.reset(options={"reset_mask": mask}) for own in (native, looped))
    assert data_equivalence(*resets, exact=True)
    step_alike(native, looped, 11)


def test_each_episode_has_an_environment_of_its_own():
    native, looped = both_kinds(CASES[0], 3)
    step_alike(native, looped, 1)
    assert native.get_attr("np_random_seed") == (3, 4, 5)
    assert [env.unwrapped.problem for env in native.envs] == [CASES[0]["problem"]] * 3
    for own in (native, looped):
        own.set_attr("horizon", [2, 3, 5])
    step_alike(copy.deepcopy(native), looped, 8)
    assert native.call("horizon") == native.get_attr("horizon") == (2, 3, 5)


def test_make_vec_takes_all_of_gymnasiums_options():
    statistics = gymnasium.wrappers.RecordEpisodeStatistics
    same_step = {"autoreset_mode": gymnasium.vector.AutoresetMode.SAME_STEP}
    single = gymnasium.make(ID, problem=PROBLEM, horizon=1)
    for source, options, key in [
        (ID, {"wrappers": [statistics]}, "episode"),
        (ID, {"vector_kwargs": same_step}, "final_obs"),
        (ID, {"disable_env_checker": True}, "regret"),
        (single.spec, {"wrappers": [statistics]}, "episode"),
        (statistics(single).spec, {}, "episode"),
    ]:
        environments = gymnasium.make_vec(source, 3, problem=PROBLEM, horizon=1, **options)
        environments.reset()
        assert key in environments.step(environments.action_space.sample())[4]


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
