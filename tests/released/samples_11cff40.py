"""Objects that users of release 11cff40 pickle, and what can be read from each."""

import math
import warnings

import gymnasium
import numpy as np

import allotment as al
import allotment.gym
from released import samples_f63c061 as earlier
from released.samples_f63c061 import PROBLEM, PUBLISHED

RESPONSE = al.Response([100, 400], [0.5, 0.9])
MARKOV = al.Markov([300, RESPONSE, math.inf], [[0.9, 0.05, 0.05], [0.1, 0.9, 0], [0.2, 0, 0.8]])
SAMPLED = al.Response.from_samples([120, 150, 150, 180, math.inf])
REAL = al.Problem(
    {"web": 300, "db": RESPONSE, "report": SAMPLED, "api": MARKOV}, budget=1024, values={"web": 2}
)
SHARES = np.array([0.2, 0.3, 0.15, 0.2])
LATE = {"delay": 3, "trials": 10}


def build():
    # These classes have changed what they store since the release before.
    objects = {name: thing for name, thing in earlier.build().items() if "curves" not in name}
    objects["policies"] = earlier.POLICIES | {
        "robust": al.Robust(),
        "by name": al.Optimistic(500, lower_bounds={"web": 100, "db": 50}),
    }
    objects |= {"response": RESPONSE, "sampled-response": SAMPLED, "markov": MARKOV, "jobs": REAL}
    return objects | _allocators() | _simulations() | _environments() | _tables()


def _allocators():
    objects = {}
    for name in ("optimistic", "anytime", "adaptive", "thompson", "equal", "robust", "curves"):
        policy = earlier.POLICIES.get(name, name)
        for backend in ("rust", "python")[: 2 if name in (*PUBLISHED, "adaptive") else 1]:
            batch = al.BatchAllocator(
                PROBLEM, policy, runs=2, values={"db": 2}, seed=1, backend=backend
            )
            _drive_batch(batch, 150, 0)
            objects[f"batch-{name}-{backend}"] = batch
    for name in ("optimistic", "anytime", "equal"):
        settings = {"unit": 8, "minimum": {"never": 16}, "values": {"db": 2}, "seed": 1}
        allocator = al.Allocator(PROBLEM, earlier.POLICIES[name], **settings)
        earlier.drive(allocator, 150, 0)
        objects[f"allocator-{name}-units"] = allocator
    robust = al.Allocator(PROBLEM, "robust", seed=1)
    earlier.drive(robust, 150, 0)
    return objects | {"learnt-curves": robust.curves(), "explanation": robust.explain()}


def _drive_batch(batch, steps, seed):
    rng = np.random.default_rng(seed)
    for _ in range(steps):
        amounts = batch.allocate()
        batch.observe(rng.random(amounts.shape) < amounts / PROBLEM.cutoffs)
    return amounts


def _simulations():
    late = al.simulate(REAL, "equal", 50, runs=3, seed=2, **LATE)
    own = al.simulate(REAL, "robust", 50, runs=3, seed=2)
    rows = al.sweep({"four": PROBLEM}, ["anytime", "equal"], [20, 50], runs=2, seed=2)
    return {"result-late": late, "robust-result": own, "sweep": rows}


def _environments():
    many = al.Environment(REAL, seed=3, run=2, runs=3, **LATE)
    one = allotment.gym.AllotmentEnv(REAL, 20, symmetric=True, **LATE)
    made = gymnasium.make("allotment/Allotment-v0", problem=REAL, max_episode_steps=12)
    vector = gymnasium.make_vec("allotment/Allotment-v0", 3, problem=REAL, horizon=12)
    for env in (one, made, vector):
        env.reset(seed=4)
    for _ in range(5):
        many.step(np.tile(1024 * SHARES, (3, 1)))
        one.step(SHARES)
        made.step(SHARES)
        vector.step(np.tile(SHARES, (3, 1)))
    return {"environment-runs": many, "gym-late": one, "gym-made": made, "vector": vector}


def _tables():
    rng = np.random.default_rng(5)
    amounts = rng.integers(1, 100, 200)
    log = {"job": ["a", "b"] * 100, "amount": [f"{amount}Mi" for amount in amounts]}
    log |= {"success": rng.binomial(20, np.minimum(amounts / 60, 0.8)), "trials": [20] * 200}
    fit = al.fit(log, budget="128Mi")
    objects = {"fit-units": fit, "fitted-curves": fit.curves()}
    try:
        al.fit({"job": ["a"], "amount": [-1], "success": [1]})
    except ValueError as error:
        objects["error"] = error
    return objects


def read(name, thing):
    """What a program can see of an object, and what the object does next."""

    def fields(names, of=thing):
        return {field: getattr(of, field) for field in names.split()}

    match name.split("-"):
        case ["policies"]:
            settings = ("horizon", "lower_bounds", "weighted", "delta", "c", "memory")
            return {
                key: [policy.name, {s: getattr(policy, s) for s in settings if hasattr(policy, s)}]
                for key, policy in thing.items()
            }
        case [*_, "response"]:
            return fields("amounts rates cutoff") | {"at": thing([50, 150, 1000])}
        case ["markov"]:
            states = [read("response", state) for state in (*thing.states, thing.mix)]
            return fields("transitions stationary") | {"states": states}
        case ["jobs"]:
            seen = fields("names cutoffs values budget optimal_reward")
            return seen | {"rates": thing.rates(1024 * SHARES), "same": thing == REAL}
        case ["allocator", *_]:
            return fields("values") | earlier.read(name, thing)
        case ["batch", policy, _]:
            seen = fields("names runs seed") | {"policy": thing.policy.name}
            if policy not in ("thompson", "robust", "curves"):
                seen |= fields("lower upper")
            last = _drive_batch(thing, 50, 1)
            return seen | {"next": last if policy in PUBLISHED else last.sum(1) <= 1024.0001}
        case ["explanation"]:
            return [[tuple(row), row._asdict()] for row in thing]
        case ["result", _]:
            return fields("delay trials") | earlier.read(name, thing)
        case ["robust", "result"]:
            return fields("horizon runs seed steps regret amounts mean")
        case ["sweep"]:
            return thing
        case ["environment", "runs"]:
            seen = {"next": [thing.step(np.tile(900 * SHARES, (3, 1))) for _ in range(20)]}
            return seen | fields("regret run runs delay trials")
        case ["gym", _]:
            return [thing.step(SHARES / 2) for _ in range(7)]
        case ["vector"]:
            return [thing.step(np.tile(SHARES, (3, 1))) for _ in range(12)]
        case ["fit", "units"]:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem = thing.problem()
            seen = fields("unit") | {"problem": fields("names budget", problem)}
            return seen | earlier.read("fit", thing)
        case ["fitted", "curves"]:
            return {job: tuple(curve) for job, curve in thing.items()}
        case ["replay"]:
            return fields("formats best_fixed_hits") | earlier.read(name, thing)
        case ["error"]:
            return fields("args job line") | {"kind": isinstance(thing, ValueError)}
    return earlier.read(name, thing)


def seeded_results():
    """The published policies, with what this release added to a simulation."""
    valued = al.Problem(np.arange(1, 13) / 40, values=np.arange(12) % 3 + 1)
    cases = {
        "responses": (REAL, {}),
        "values": (valued, {}),
        "delay": (PROBLEM, {"delay": 5}),
        "trials": (PROBLEM, {"trials": 7}),
        "many trials": (PROBLEM, {"trials": 10_000}),
        "all": (REAL, LATE),
        "a row": (al.Problem(np.arange(1, 1101) / 200_000), {"runs": 2}),
    }
    found = {
        f"{policy} {label}": al.simulate(problem, policy, 300, seed=7, **{"runs": 9} | options)
        for policy in PUBLISHED
        for label, (problem, options) in cases.items()
        # Its split may be any of several that tie.
        if not (policy == "oracle" and problem is REAL)
    }
    return {label: result.final_regret for label, result in found.items()}
