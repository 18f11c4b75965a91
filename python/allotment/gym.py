"""Gymnasium environments. Importing this module registers them as "allotment/Allotment-v0"."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from allotment import _released
from allotment._util.checks import MAX_HORIZON, MAX_RUNS, Flags, Floats, floats, whole
from allotment._util.errors import InputError
from allotment._util.extras import require
from allotment._util.pickling import Pickled
from allotment.problem import Problem
from allotment.simulation.environment import Environment

if TYPE_CHECKING:
    import gymnasium
else:
    gymnasium = require("gymnasium", "gym")

__all__ = ["AllotmentEnv", "AllotmentVectorEnv"]

_ID = "allotment/Allotment-v0"
_HORIZON = 1000


class AllotmentEnv(gymnasium.Env[Any, ArrayLike], Pickled):
    """An episode is one run of `horizon` steps.

    An action is each job's share of the budget, from 0 to 1; shares that sum to more than 1 are
    scaled down. The observation is which jobs succeeded, the reward is what those successes are
    worth, and `info["regret"]` is the regret so far.

    With minimums, the shares are of what those leave. In turns, they are the jobs' limits and are
    not scaled. With a load or `used`, the observation is a dict of "successes" and, where they
    apply, their "trials", the "load" of the coming step and what each job "used". With targets or
    a fair objective, no sum of successes is the aim, and the reward is minus the step's regret.

    Args:
        problem: The jobs and the budget.
        horizon: The steps in an episode. `gymnasium.make` takes `max_episode_steps` for this.
        render_mode: Accepted for Gymnasium's sake. Nothing is rendered.
        symmetric: Take float32 actions from -1 (no share) to 1 (all), as Stable-Baselines3 asks.
        delay: How many steps late outcomes and their rewards arrive. Until then they are 0.
        trials: How often each job is tried in a step. Observations are then counts, and the
            reward is that of an average trial.
        used: Whether to observe what each job used. In turns that is always so.
    """

    def __init__(
        self,
        problem: Problem,
        horizon: int = _HORIZON,
        *,
        render_mode: str | None = None,
        symmetric: bool = False,
        delay: int = 0,
        trials: int = 1,
        used: bool = False,
    ) -> None:
        checked = Environment(problem, 0, delay=delay, trials=trials, used=used)
        self.problem, self.delay, self.trials = problem, checked.delay, checked.trials
        self.horizon = whole(horizon, "horizon", 1, MAX_HORIZON)
        self.render_mode, self.symmetric = render_mode, symmetric
        self.used = bool(used) or problem.turns
        box, shape = gymnasium.spaces.Box, (len(problem),)
        self.action_space = (
            box(-1, 1, shape, np.float32) if symmetric else box(0, 1, shape, np.float64)
        )
        self.observation_space = _observation_space(problem, self.trials, self.used)
        self._environment: Environment | None = None
        self._steps = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin a run. With a seed, it meets the luck of run 0 of `simulate` with that seed."""
        super().reset(seed=seed)
        return self._observe(self._begin(_run_seed(self.np_random, seed)), None), {"regret": 0.0}

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one step. An episode is never terminated, only truncated."""
        observation, reward, regret = self._play(action)
        return observation, float(reward), False, self._steps >= self.horizon, {"regret": regret}

    def _begin(self, seed: int, runs: int | None = None) -> Environment:
        options: Any = {"runs": runs, "delay": self.delay, "trials": self.trials, "used": self.used}
        self._environment, self._steps = Environment(self.problem, seed, **options), 0
        return self._environment

    def _play(self, action: ArrayLike) -> tuple[Any, Any, Any]:
        problem, environment = self.problem, self._environment
        if environment is None:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        aims_at_rates = problem.targets is not None or problem.objective == "fair"
        before = environment.regret if aims_at_rates else 0
        late = environment.step(self._amounts(action))
        self._steps += 1
        observation, regret = self._observe(environment, late), environment.regret
        if aims_at_rates:
            return observation, before - regret, regret
        successes = observation["successes"] if type(observation) is dict else observation
        load, trials = map(environment._world.heard, ("load", "trials"))
        if load is None or trials is None:
            return observation, successes @ problem.values / self.trials, regret
        return observation, successes @ (problem.values * load / np.maximum(trials, 1)), regret

    def _amounts(self, action: ArrayLike) -> Floats:
        shares, budget = floats(action, "the action"), self.problem.budget
        if not np.isfinite(shares).all():
            raise InputError("the action must be finite: give each job a share")
        if self.symmetric:
            shares = (np.clip(shares, -1, 1) + 1) / 2
        if not self.problem.turns:
            shares = shares / np.maximum(1.0, shares.sum(-1, keepdims=True))
        if "minimum" not in self.problem._features:
            return shares * budget
        least = self.problem.minimum
        return least + shares * max(budget - least.sum(), 0)

    def _observe(self, environment: Environment, successes: Any) -> Any:
        """What is not yet known is 0."""
        space, jobs = self.observation_space, len(self.problem)
        shape = (jobs,) if environment.runs is None else (environment.runs, jobs)
        if not isinstance(space, gymnasium.spaces.Dict):
            return np.asarray(np.zeros(shape) if successes is None else successes, space.dtype)
        known = {name: environment._world.heard(name) for name in space} | {
            "load": environment.load
        }
        return {
            name: np.full(shape, 0 if known[name] is None else known[name], own.dtype)
            for name, own in space.items()
        }


def _observation_space(problem: Problem, trials: int, used: bool) -> gymnasium.Space[Any]:
    spaces, shape = gymnasium.spaces, (len(problem),)
    parts: dict[str, gymnasium.Space[Any]] = {}
    if problem.load is not None:
        busiest = max(problem.load.max(), 1.0)
        trials = int(np.ceil(trials * busiest))
        parts["trials"] = spaces.Box(0, trials, shape, np.int64)
        parts["load"] = spaces.Box(0, busiest, shape, np.float64)
    if used:  # an amount may exceed the budget by rounding
        parts["used"] = spaces.Box(0, problem.budget * (1 + 1e-6), shape, np.float64)
    successes = (
        spaces.MultiBinary(*shape) if trials == 1 else spaces.Box(0, trials, shape, np.int64)
    )
    return spaces.Dict({"successes": successes, **parts}) if parts else successes


class AllotmentVectorEnv(gymnasium.vector.VectorEnv[Any, ArrayLike, Any], Pickled):
    """Many episodes in one call of the engine. `gymnasium.make_vec` gives this.

    It takes the options of `AllotmentEnv`, and gives what a `SyncVectorEnv` of those gives. The
    episodes begin and end together. For wrappers of single environments, `set_attr` or a partial
    reset, give `make_vec` the argument `vectorization_mode="sync"`.
    """

    metadata = {"autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int,
        problem: Problem,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
        **options: Any,
    ) -> None:
        self.num_envs = whole(num_envs, "num_envs", 1, MAX_RUNS)
        self._one = one = _limited(problem, max_episode_steps, options)
        self.render_mode = one.render_mode
        self.single_action_space = one.action_space
        self.single_observation_space = one.observation_space
        self.action_space = gymnasium.vector.utils.batch_space(one.action_space, self.num_envs)
        self.observation_space = gymnasium.vector.utils.batch_space(
            one.observation_space, self.num_envs
        )
        self._generators: list[Any] = [None] * self.num_envs

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Begin every episode. One seed gives them the seeds `seed`, `seed + 1` and so on."""
        if not np.all((options or {}).get("reset_mask", True)):
            raise InputError('to reset only some episodes, give make_vec vectorization_mode="sync"')
        if not isinstance(seed, Sequence):
            super().reset(seed=seed)
            seed = [None if seed is None else seed + row for row in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(f"there are {len(seed)} seeds: give one, or {self.num_envs}")
        for row, own in enumerate(seed):
            if own is not None or self._generators[row] is None:
                self._generators[row], _ = gymnasium.utils.seeding.np_random(own)
        environment = self._one._begin(0, self.num_envs)
        environment._begin(list(map(_run_seed, self._generators, seed)))
        return self._one._observe(environment, None), self._info(np.zeros(self.num_envs))

    def step(self, actions: ArrayLike) -> tuple[Any, Floats, Flags, Flags, dict[str, Any]]:
        """Play one step of every episode or, after their last, begin the next ones."""
        one, never = self._one, np.zeros(self.num_envs, bool)
        if one._steps >= one.horizon:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), never, never.copy(), info
        seen, rewards, regret = one._play(actions)
        return seen, rewards, never, never | (one._steps >= one.horizon), self._info(regret)

    def _info(self, regret: Floats) -> dict[str, Any]:
        return {"regret": regret, "_regret": np.ones(self.num_envs, bool)}


def _run_seed(generator: np.random.Generator, seed: int | None) -> int:
    return int(generator.integers(2**63)) if seed is None else seed


def _limited(problem: Problem, limit: int | None, options: dict[str, Any]) -> AllotmentEnv:
    """Gymnasium's `max_episode_steps`, in which -1 is no limit, replaces the default horizon."""
    if limit is not None:
        limit = MAX_HORIZON if limit == -1 else whole(limit, "max_episode_steps", 1, MAX_HORIZON)
        options["horizon"] = min(limit, options.get("horizon", limit))
    return AllotmentEnv(problem, **options)


def _make(problem: Problem, horizon: int = MAX_HORIZON, **options: Any) -> AllotmentEnv:
    return AllotmentEnv(problem, _within_limit(horizon), **options)


def _make_vec(horizon: int = MAX_HORIZON, **options: Any) -> AllotmentVectorEnv:
    return AllotmentVectorEnv(horizon=_within_limit(horizon), **options)


def _within_limit(horizon: int) -> int:
    """Gymnasium ends an episode at `max_episode_steps`, and its default would cut a longer one."""
    if _HORIZON < whole(horizon, "horizon", 1, MAX_HORIZON) < MAX_HORIZON:
        raise InputError(f"for over {_HORIZON:,} steps, give max_episode_steps and no horizon")
    return horizon


_released.keep_paths(_released.GYM_PATHS)
gymnasium.register(
    _ID,
    entry_point="allotment.gym:_make",
    vector_entry_point="allotment.gym:_make_vec",
    max_episode_steps=_HORIZON,
)
