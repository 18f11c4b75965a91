"""Gymnasium environments. Importing this module registers them as "allotment/Allotment-v0"."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from allotment._util.checks import MAX_HORIZON, MAX_RUNS, Flags, Floats, floats, whole
from allotment._util.errors import InputError
from allotment._util.extras import require
from allotment.problem import Problem
from allotment.simulation.environment import Environment

if TYPE_CHECKING:
    import gymnasium
else:
    gymnasium = require("gymnasium", "gym")

__all__ = ["AllotmentEnv", "AllotmentVectorEnv"]

_ID = "allotment/Allotment-v0"
_HORIZON = 1000
_SETTINGS = ("problem", "horizon", "render_mode", "symmetric", "delay", "trials", "used")
_PARTS_OF_ID = ("namespace", "name", "version")


class _Spec(gymnasium.envs.registration.EnvSpec):
    """Offers `gymnasium.make_vec` the native vector environment only where that would accept it.

    It takes any vector entry point that there is, and then refuses `wrappers` and `vector_kwargs`
    before it calls it. So only its own arguments can tell us to let it loop over environments.
    """

    @property
    def vector_entry_point(self) -> Any:
        caller = sys._getframe(1)
        if caller.f_code is gymnasium.envs.registration.make_vec.__code__:
            given = caller.f_locals
            if given.get("wrappers") or given.get("vector_kwargs") or self.additional_wrappers:
                return None
        return "allotment.gym:AllotmentVectorEnv"

    @vector_entry_point.setter
    def vector_entry_point(self, _entry_point: Any) -> None:
        """The dataclass sets every field."""


class AllotmentEnv(gymnasium.Env[Any, ArrayLike]):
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
        horizon: The steps in an episode.
        render_mode: Accepted for Gymnasium's sake. Nothing is rendered.
        symmetric: Take float32 actions from -1 (no share) to 1 (all), as Stable-Baselines3 asks.
        delay: How many steps late outcomes and their rewards arrive. Until then they are 0.
        trials: How often each job is tried in a step. Observations are then counts, and the
            reward is that of an average trial.
        used: Whether to observe what each job used. In turns that is always so.
    """

    symmetric, delay, trials, used = False, 0, 1, False  # released pickles lack these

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

    @property
    def spec(self) -> gymnasium.envs.registration.EnvSpec | None:
        """How to make this environment again, if `gymnasium.make` made it."""
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: gymnasium.envs.registration.EnvSpec | None) -> None:
        if spec is not None and spec.id == _ID:
            # A spec does not record that `max_episode_steps` was -1.
            endless = {"horizon": MAX_HORIZON} if self.horizon == MAX_HORIZON else {}
            fields = {name: own for name, own in vars(spec).items() if name not in _PARTS_OF_ID}
            fields["kwargs"] = spec.kwargs | endless
            spec = _Spec(**fields)
        vars(self)["spec"] = spec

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
        load, trials, _ = environment._details
        if load is None or trials is None:
            return observation, successes @ problem.values / self.trials, regret
        return observation, successes @ (problem.values * load / np.maximum(trials, 1)), regret

    def _amounts(self, action: ArrayLike) -> Floats:
        shares, budget, least = (
            floats(action, "the action"),
            self.problem.budget,
            self.problem._minimum,
        )
        if not np.isfinite(shares).all():
            raise InputError("the action must be finite: give each job a share")
        if self.symmetric:
            shares = (np.clip(shares, -1, 1) + 1) / 2
        if not self.problem.turns:
            shares = shares / np.maximum(1.0, shares.sum(-1, keepdims=True))
        return shares * budget if least is None else least + shares * max(budget - least.sum(), 0)

    def _observe(self, environment: Environment, successes: Any) -> Any:
        """What is not yet known is 0."""
        space, jobs = self.observation_space, len(self.problem)
        shape = (jobs,) if environment.runs is None else (environment.runs, jobs)
        if not isinstance(space, gymnasium.spaces.Dict):
            return np.asarray(np.zeros(shape) if successes is None else successes, space.dtype)
        known = environment._details._asdict() | {"successes": successes, "load": environment.load}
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


class AllotmentVectorEnv(gymnasium.vector.SyncVectorEnv):
    """Many episodes in one call of the engine. `gymnasium.make_vec` gives this.

    It takes the options of `AllotmentEnv`, and gives what a `SyncVectorEnv` of those gives. Once it
    is asked for something that sets one episode apart, such as `envs`, `set_attr`, `call` or a
    partial `reset_mask`, it goes on as that slower loop, from where each episode stands.
    """

    metadata = {"autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP}  # noqa: RUF012
    autoreset_mode = gymnasium.vector.AutoresetMode.NEXT_STEP
    # One generator, as in any native vector environment. `get_attr` gives each episode's.
    np_random: Any = gymnasium.vector.VectorEnv.np_random
    np_random_seed: Any = gymnasium.vector.VectorEnv.np_random_seed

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
        self._disable_env_checker = disable_env_checker
        self.render_mode = one.render_mode
        self.single_action_space = one.action_space
        self.single_observation_space = one.observation_space
        self.action_space = gymnasium.vector.utils.batch_space(one.action_space, self.num_envs)
        self.observation_space = gymnasium.vector.utils.batch_space(
            one.observation_space, self.num_envs
        )
        self._generators: list[Any] = [None] * self.num_envs
        self._seeds: list[int | None] = [None] * self.num_envs

    def __setstate__(self, state: dict[str, Any]) -> None:
        lacking = {"_disable_env_checker": None, "_seeds": [None] * state["num_envs"]}
        vars(self).update(lacking | state)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Begin every episode. One seed gives them the seeds `seed`, `seed + 1` and so on."""
        if not isinstance(seed, Sequence):
            gymnasium.vector.VectorEnv.reset(self, seed=seed)
            seed = [None if seed is None else seed + row for row in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(f"there are {len(seed)} seeds: give one, or {self.num_envs}")
        if self._loops or not np.all((options or {}).get("reset_mask", True)):
            self.envs  # noqa: B018 - it starts the loop
            return super().reset(seed=list(seed), options=options)
        for row, own in enumerate(seed):
            if own is not None or self._generators[row] is None:
                self._generators[row], self._seeds[row] = gymnasium.utils.seeding.np_random(own)
        environment = self._one._begin(0, self.num_envs)
        environment._reseed(list(map(_run_seed, self._generators, seed)))
        self._last = self._one._observe(environment, None)
        return self._last, self._info(np.zeros(self.num_envs))

    def step(self, actions: ArrayLike) -> tuple[Any, Floats, Flags, Flags, dict[str, Any]]:
        """Play one step of every episode or, after their last, begin the next ones."""
        if self._loops:
            return super().step(actions)
        one, never = self._one, np.zeros(self.num_envs, bool)
        if one._steps >= one.horizon:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), never, never.copy(), info
        self._last, rewards, regret = one._play(actions)
        return self._last, rewards, never, never | (one._steps >= one.horizon), self._info(regret)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """An attribute of each episode's environment. Reading a setting keeps the speed."""
        if name in _SETTINGS and not self._loops:
            return (getattr(self._one, name),) * self.num_envs
        return super().get_attr(name)

    def close_extras(self, **kwargs: Any) -> None:
        if self._loops:
            super().close_extras(**kwargs)

    @property
    def _loops(self) -> bool:
        return "envs" in vars(self)

    @cached_property
    def envs(self) -> list[gymnasium.Env[Any, Any]]:  # type: ignore[override]
        """An environment for each episode."""
        one, spaces = self._one, (self.action_space, self.observation_space)
        settings = {name: getattr(one, name) for name in _SETTINGS}
        make = partial(gymnasium.make, _ID, None, self._disable_env_checker, **settings)
        super().__init__([make] * self.num_envs)
        self.action_space, self.observation_space = spaces  # which the user may have seeded
        if one._environment is not None:
            states = zip(
                self._seeds, self._generators, one._environment._single_runs(), strict=True
            )
            for env, (seed, generator, environment) in zip(self.envs, states, strict=True):
                env.reset()
                state = {"_environment": environment, "_steps": one._steps}
                vars(env.unwrapped).update(state, _np_random=generator, _np_random_seed=seed)
            self._env_obs = list(gymnasium.vector.utils.iterate(spaces[1], self._last))
            self._autoreset_envs[:] = one._steps >= one.horizon
        return self.envs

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


def _make(problem: Problem, **options: Any) -> AllotmentEnv:
    # `gymnasium.make` keeps its limit from the environment, and its TimeLimit can only shorten an
    # episode. Registering the default horizon as that limit would cut a longer `horizon` short.
    given = sys._getframe(1).f_locals
    limit = given.get("max_episode_steps")
    if limit is None:
        limit = getattr(given.get("env_spec"), "max_episode_steps", None)
    return _limited(problem, limit, options)


gymnasium.registry[_ID] = _Spec(_ID, entry_point="allotment.gym:_make")
