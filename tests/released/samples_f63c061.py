"""Objects that users of release f63c061 pickle, and what can be read from each."""

import numpy as np

import allotment as al
import allotment.gym

PROBLEM = al.Problem({"web": 300, "db": 450, "search": 600, "never": np.inf}, budget=1024)
PUBLISHED = ["optimistic", "unweighted", "anytime", "equal", "oracle"]
POLICIES = {
    "optimistic": al.Optimistic(500, delta=0.01),
    "bounded": al.Optimistic(500, lower_bounds=[100, 100, 100, 100]),
    "unweighted": al.Optimistic(500, weighted=False),
    "anytime": al.Anytime(3),
    "thompson": al.Thompson(),
    "adaptive": al.Adaptive(),
    "forgetful": al.Adaptive(100),
    "curves": al.Curves(),
    "equal": al.Equal(),
    "oracle": al.Oracle(),
}
RUST_ONLY = ("thompson", "forgetful", "curves")


def drive(allocator, steps, seed):
    rng = np.random.default_rng(seed)
    for _ in range(steps):
        amounts = allocator.allocate()
        allocator.observe(rng.random(4) < amounts / PROBLEM.cutoffs)
    return amounts


def build():
    objects = {"policies": POLICIES, "problem": PROBLEM, "unnamed-problem": al.Problem([0.4, 0.6])}
    for name, policy in POLICIES.items():
        for backend in ("rust",) if name in RUST_ONLY else ("rust", "python"):
            allocator = al.Allocator(PROBLEM, policy, seed=1, backend=backend)
            drive(allocator, 150, 0)
            objects[f"allocator-{name}-{backend}"] = allocator
    objects["learnt-curves"] = objects["allocator-curves-rust"].curves()
    for backend in ("rust", "python"):
        objects[f"result-{backend}"] = al.simulate(
            PROBLEM, "anytime", 50, runs=3, seed=2, backend=backend
        )
    objects["record"] = objects["result-rust"].record(1)
    objects["environment"] = al.Environment(PROBLEM, seed=3, run=2)
    objects["gym"] = allotment.gym.AllotmentEnv(PROBLEM, 20)
    objects["gym"].reset(seed=4)
    for _ in range(5):
        objects["environment"].step([200, 300, 400, 0])
        objects["gym"].step([0.2, 0.3, 0.4, 0])
    rng = np.random.default_rng(5)
    amounts = rng.uniform(0, 1, 200)
    log = {"job": ["a", "b"] * 100, "amount": amounts, "success": rng.random(200) < amounts / 0.6}
    objects["fit"] = al.fit(log, budget=1)
    traces = {"a": rng.integers(50, size=2000), "b": rng.integers(200, size=2000)}
    objects["replay"] = al.replay(traces, capacity=100, requests=100, seed=6)
    objects["warning"] = al.ModelWarning("text")
    return objects


def read(name, thing):
    """What a program can see of an object, and what the object does next."""

    def fields(names, of=thing):
        return {field: getattr(of, field) for field in names.split()}

    match name.split("-"):
        case ["policies"]:
            seen = {key: [policy.name, vars(policy)] for key, policy in thing.items()}
        case [*_, "problem"]:
            seen = fields("names cutoffs budget optimal_allocation optimal_reward")
        case ["allocator", policy, _]:
            seen = fields("names budget seed") | {"policy": vars(thing.policy)}
            if policy not in ("thompson", "curves"):
                seen |= fields("lower upper")
            last = drive(thing, 50, 1)
            seen["next"] = last if thing.policy.name in PUBLISHED else last.sum() <= 1024.0001
        case ["learnt", "curves"]:
            seen = {job: fields("amounts rates lower upper", curve) for job, curve in thing.items()}
        case ["result", _]:
            seen = fields("horizon runs seed steps regret amounts lower upper mean")
            seen["record"] = thing.record(2).amounts
        case ["record"]:
            seen = fields("amounts successes lower upper")
        case ["environment"]:
            seen = {"next": [thing.step([150, 225, 300, 0]) for _ in range(20)]} | fields(
                "regret run"
            )
        case ["gym"]:
            seen = [thing.step([0.15, 0.2, 0.3, 0]) for _ in range(15)]
        case ["fit"]:
            seen = fields("names estimate lower upper verdict reason budget allocation")
        case ["replay"]:
            seen = fields("names capacity seed requests hits equal_hits best_fixed_split amounts")
            seen |= fields("steps hit_ratio equal_hit_ratio best_fixed_hit_ratio")
        case ["warning"]:
            seen = thing.args
    return seen


def seeded_results():
    """The published policies, in each layout of the engine."""
    problems = {"four": PROBLEM, "many": al.Problem(np.arange(1, 151) / 3000)}
    return {
        f"{policy} {label} {runs}": al.simulate(
            problem, policy, 1000, runs=runs, seed=7
        ).final_regret.tolist()
        for policy in PUBLISHED
        for label, problem in problems.items()
        for runs in (1, 9)
    }
