"""Opens the pickles of the releases f63c061, 11cff40 and c5b59b1, which name private classes.

Each path that they name leads to a class of today, or to a bag of attributes, and each state is
turned into that of `_util.pickling`. `tests/released` has samples of them all.
"""

import json
import pickle
import pkgutil
import sys
import types
from typing import Any

import numpy as np

from allotment import _core, reference
from allotment._util.pickling import UPGRADES
from allotment.policies import Anytime, Optimistic, Rule
from allotment.problem import Problem
from allotment.responses import Markov
from allotment.simulation.environment import Environment

State = dict[str, Any]


class _Bag:
    """Stands in for a private class. It keeps its arguments and its attributes."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments


# Each path of a release at which there is nothing now, and what it leads to.
PATHS: dict[str, Any] = {
    "allocator.Allocator": "allotment:Allocator",
    "contradictions.ModelWarning": "allotment:ModelWarning",
    "_util.contradictions.ModelWarning": "allotment:ModelWarning",
    "environment.Environment": "allotment:Environment",
    "fitting.Fit": "allotment:Fit",
    "replaying.Replay": "allotment:Replay",
    "result.Record": "allotment:Record",
    "result.Result": "allotment:Result",
    "simulation.failures.sweep_error": "allotment:SweepError",
    "policies._ByName": dict,
    "_core.Batch": _Bag,
    "reference.anytime.Anytime": type("Anytime", (), {}),
    "reference.optimistic.Optimistic": type("Optimistic", (), {}),
    "reference.engines.Batch": _Bag,
    "reference.engines.Live": _Bag,
    "logs.Log": _Bag,
    "plan.Plan": _Bag,
}
GYM_PATHS = {"gym._Spec": "gymnasium.envs.registration:EnvSpec"}


def keep_paths(paths: dict[str, Any]) -> None:
    """Make each lead to its class, through an empty module where the real one is gone."""
    for path, now in paths.items():
        module, _, name = f"allotment.{path}".rpartition(".")
        found = pkgutil.resolve_name(now) if isinstance(now, str) else now
        setattr(sys.modules.setdefault(module, types.ModuleType(module)), name, found)


def _state(attributes: State, **stored: Any) -> State:
    return {"attributes": attributes, "stored": stored}


def _problem(problem: Any, old: State) -> State:
    names = ("values", "load", "minimum", "maximum", "targets", "objective", "turns", "budget")
    options = {name: own for name in names if (own := old.pop(f"_{name}", None)) is not None}
    if "targets" in options:
        options["targets"] = np.ma.masked_equal(options["targets"], 0)
    jobs = {"names": old.pop("_names"), "cutoffs": old.pop("_cutoffs")}
    return _state(old, **jobs, others=old.pop("_others", {}), **options)


def _result(result: Any, old: State) -> State:
    request = old.pop("_request", None) or old.pop("_plan")
    later = {"delay": 0, "trials": 1, "used": False, "first_run": 0}
    return _state(later | old | {"_backend": request.backend})


def _record(record: Any, old: State) -> State:
    """The amounts give the regret that the first two lack, but not a Markov job's states."""
    if "regret" not in old:
        problem = old["problem"]
        losses = problem.optimal_reward - problem.rates(old["amounts"]) @ problem.values
        if any(isinstance(job, Markov) for job in problem.responses.values()):
            losses[:] = np.nan
        old |= {"regret": losses.cumsum(), "used": None}
    return _state(old)


def _fit(fit: Any, old: State) -> State:
    log = vars(old.pop("_log"))
    return _state({"targets": None, "objective": "total", "_doubts_model": False} | old, log=log)


def _in_numpy(engine: Any) -> Any:
    """What the NumPy backend had learnt, and its last split."""
    learner = getattr(engine, "run", None) or engine.runs
    learner.shares = getattr(engine, "shares", 0.0)
    return reference.stored(learner)


def _played(kind: str, old: State) -> State:
    """The NumPy backend had a class for each published policy, where it now plays their methods."""
    rule: Rule
    names: tuple[str, ...]
    if kind == "Optimistic":
        rule = Optimistic(weighted=old.pop("weighted"), delta=min(old.pop("delta"), 1 - 2.0**-53))
        with np.errstate(divide="ignore"):
            old["upper"] = 1 / old.pop("upper_rate")
        names = ("lower", "upper", "probe", "sum_wx", "sum_wm", "r")
    else:
        rule, names = Anytime(old.pop("c")), ("d", "s_d", "s_p", "x_p", "probe")
    numbers = {new: old.pop(name) for new, name in zip(rule.state, names, strict=True)}
    trials = np.ones_like(numbers["probe"])
    rest = {"horizon": None, "names": range(trials.shape[1]), "seed": 0, "first_run": 0}
    return rest | old | {"rule": rule, "numbers": numbers, "trials": trials}


def _allocator(allocator: Any, old: tuple[Any, Any]) -> State:
    if isinstance(engine := old[0], str):
        return _state({}, saved=engine, numpy=None, policy=None)
    return _state({}, saved=engine.checker, numpy=_in_numpy(engine), policy=old[1])


def _batch(batch: Any, pickled: bytes) -> State:
    old = pickle.loads(pickled)
    engine = old.pop("_engine")
    numpy = _in_numpy(engine) if hasattr(engine, "checker") else None
    version2, saved = getattr(engine, "checker", engine).arguments
    if version2:
        jobs, policy, budget, cutoffs, _, seed = version2
        problem = Problem(dict(zip(dict(jobs), cutoffs or [1] * len(jobs), strict=True)))
        given = {"budget": budget, "values": dict(jobs)}
        settings = _core.Settings(problem._engine, policy, seed, given)
        saved = _core.upgrade_batch(settings, saved, list(old["_warned"]))
    dropped = "_warned", "_steps", "_lock", "_shape"
    own = {name: value for name, value in old.items() if name not in dropped}
    return _state(own, saved=saved, numpy=numpy)


def _environment(environment: Any, old: tuple[Any, ...]) -> State:
    options, position, late, *later = old
    if isinstance(options, int):  # the first release kept the run, the steps and the regret
        options, position, late = {"run": old[0]}, (old[1], [old[2]], [[]]), []
    Environment.__init__(environment, environment.problem, environment.seed, **options)
    steps, regret, states = position
    (turn, left), details, seeds = later or ((0, [1.0] * len(regret)), [], [])
    # The outcomes that had been given out are gone, and so are the turns of a step under way.
    unknown = np.zeros(len(regret) * len(environment.problem))
    is_heard, has_used = steps > environment.delay, options.get("used") or environment.problem.turns
    successes = [unknown] * is_heard + late + [unknown] * (turn > 0)
    used = [unknown if own is None else own for *_, own in details[not is_heard :]]
    used = used + [unknown] * (turn > 0) if has_used else [[]] * len(successes)
    position = {"steps": steps, "turn": turn, "regret": regret, "left": left, "states": states}
    for name, rows in (("successes", successes), ("used", used)):
        position[name] = [np.ravel(row).astype(float).tolist() for row in rows]
    return _state({"_seeds": seeds or [environment.seed]}, position=json.dumps(position))


def _episode(episode: Any, old: State) -> State:
    return _state({"symmetric": False, "delay": 0, "trials": 1, "used": False} | old)


def _episodes(episodes: Any, old: State) -> State:
    if "envs" in old:  # it had come to hold an environment for each episode
        episodes.__class__ = pkgutil.resolve_name("gymnasium.vector:SyncVectorEnv")
    return _state(old)


UPGRADES.update(
    {"reference.Optimistic": _played, "reference.Anytime": _played},
    Pickled=lambda _, old: _state(old),
    Problem=_problem,
    Result=_result,
    Record=_record,
    Fit=_fit,
    Allocator=_allocator,
    BatchAllocator=_batch,
    Environment=_environment,
    AllotmentEnv=_episode,
    AllotmentVectorEnv=_episodes,
)
