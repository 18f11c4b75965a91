"""Objects that users of release c5b59b1 store, and what can be read from each."""

from pathlib import Path

import gymnasium
import numpy as np

import allotment as al
from released import samples_11cff40 as earlier
from released.samples_11cff40 import MARKOV, REAL, RESPONSE, SHARES
from released.samples_f63c061 import PROBLEM, PUBLISHED

JOBS = {"web": 300, "db": RESPONSE, "search": 600, "api": MARKOV}
LOADS = [[3, 1, 0.5, 2], [0, 2, 1, 1], [1, 1, 4, 0.25]]
PROBLEMS = {
    "load": al.Problem(JOBS, 2048, load=LOADS, minimum=16, maximum={"search": 900}),
    "targets": al.Problem(JOBS, 2048, targets={"web": 0.9, "db": 0.8}),
    "fair": al.Problem(JOBS, 1024, objective="fair"),
    "turns": al.Problem(JOBS, 1024, turns=True, values={"db": 2}),
}
SETTINGS = "names budget values minimum maximum targets objective"
ID = "allotment/Allotment-v0"


class Refusing:
    def start(self, jobs, budget, horizon, rng):
        raise ValueError("no")


def build():
    objects = earlier.build() | {"cucb": al.CUCB(12), "least": al.LeastBudget(3.0, 2.0, np.inf)}
    for kind, problem in PROBLEMS.items():
        result = al.simulate(problem, "equal", 20, runs=2, seed=2, first_run=5)
        objects |= {f"setting-{kind}": problem, f"played-{kind}": result}
        objects |= {f"steps-{kind}": result.record(1), f"world-{kind}": _world(kind)}
    objects |= {f"live-{kind}": allocator for kind, allocator in states().items()}
    objects["standings"] = objects["live-targets"].explain()
    objects["apart"] = al.BatchAllocator(PROBLEM, "anytime", runs=2, unit=4, minimum=8, seed=1)
    earlier._drive_batch(objects["apart"], 50, 0)
    try:
        al.sweep(PROBLEM, ["equal", Refusing()], 10, runs=2, seed=2)
    except al.SweepError as error:
        objects["failed"] = error
    return objects | _episodes() | _fits()


def _world(kind):
    delay = 0 if kind == "turns" else 2
    world = al.Environment(PROBLEMS[kind], 3, delay=delay, used=kind == "targets")
    for _ in range(4):
        world.step(1024 * SHARES)
    if kind == "turns":
        world.take_turn(200)
    return world


def states():
    """Allocators with each kind of setting, and a step under way."""
    found = {}
    for kind, problem in PROBLEMS.items():
        allocator = found[kind] = al.Allocator(problem, "robust", unit=1, seed=1)
        world = al.Environment(problem, 1, used=kind == "targets")
        for _ in range(60):
            if kind == "turns":
                for turn in allocator.turns():
                    turn.report(*world.take_turn(turn.amount))
            else:
                successes = world.step(allocator.allocate(load=world.load))
                allocator.observe(successes, **world.feedback)
        if kind == "turns":
            # The step ends when its loop is dropped, so the loop must outlive the saving.
            _LOOPS.append(turns := allocator.turns())
            next(turns).report(True, used=100)
        else:
            allocator.allocate(load=world.load)
    return found


_LOOPS = []


def _episodes():
    options = {"problem": PROBLEMS["load"], "horizon": 9}
    found = {"episodes-native": gymnasium.make_vec(ID, 3, **options)}
    found["episodes-apart"] = gymnasium.make_vec(ID, 3, **options)
    for episodes in found.values():
        episodes.reset(seed=4)
        for _ in range(4):
            episodes.step(np.tile(SHARES, (3, 1)))
    found["episodes-apart"].reset(options={"reset_mask": np.array([False, True, False])})
    return found


def _fits():
    rng = np.random.default_rng(5)
    needs, loads = rng.lognormal(3, 0.3, 200), rng.integers(1, 4, 200)
    log = {"job": ["a", "b"] * 100, "amount": 30 * loads, "success": needs < 30, "load": loads}
    log["used"] = np.minimum(needs, 30) * loads
    return {
        "fitted-used": al.fit(log, 100, used="used", load="load", targets=0.8),
        "fitted-misfit": al.fit(Path(__file__).parents[2] / "examples" / "log.csv", 1024),
    }


def sweep(store):
    problems = {"four": PROBLEM, "real": REAL}
    policies = ["anytime", "cucb", "robust"]
    return al.sweep(problems, policies, [20, 50], runs=2, delay=[0, 3], store=store)


def read(name, thing):
    """What a program can see of an object, and what the object does next."""

    def fields(names, of=thing):
        return {field: getattr(of, field) for field in names.split()}

    match name.split("-"):
        case ["cucb"]:
            return fields("name parts")
        case ["least"]:
            return fields("estimate lower upper")
        case ["setting", kind]:
            return fields(f"{SETTINGS} load turns") | {"same": thing == PROBLEMS[kind]}
        case ["played", _]:
            seen = fields("horizon runs seed first_run used steps regret amounts spend")
            return seen | {"record": thing.record(0).amounts}
        case ["steps", _]:
            return fields("amounts successes regret used load")
        case ["world", kind]:
            seen = fields("load used feedback")
            if kind == "turns":
                seen |= fields("turn left") | {"rest": [thing.take_turn(300) for _ in range(3)]}
            return seen | {"next": [thing.step(900 * SHARES) for _ in range(9)]} | fields("regret")
        case ["live", kind]:
            rows = [fields("amount load target", row) for row in thing.explain()]
            rest = [turn.job for turn in thing.turns()] if kind == "turns" else None
            return fields(f"{SETTINGS} unit seed") | {"rows": rows, "rest": rest}
        case ["standings"]:
            return fields("unspent") | {"rows": thing.rows()}
        case ["apart"]:
            seen = fields(f"{SETTINGS} unit runs lower upper")
            return seen | {"next": earlier._drive_batch(thing, 50, 1)}
        case ["failed"]:
            failures = [(cell, error.args) for cell, error in thing.failures]
            return fields("records") | {"failures": failures, "is": isinstance(thing, ValueError)}
        case ["episodes", _]:
            return [thing.step(np.tile(SHARES, (3, 1))) for _ in range(12)]
        case ["fitted", "used" | "misfit"]:
            return fields("load targets objective") | earlier.read("fit", thing)
    return earlier.read(name, thing)


def seeded_results():
    """The published policies, with what this release added to a simulation."""
    cutoffs = dict(zip(JOBS, [100, 150, 200, 700], strict=True))
    cases = {
        "load": (al.Problem(cutoffs, 1024, load=LOADS), {}),
        "limits": (al.Problem(cutoffs, 1024, minimum=50, maximum={"search": 180}), {}),
        "all": (PROBLEMS["load"], {"delay": 3, "trials": 10}),
        "later runs": (PROBLEM, {"first_run": 300}),
    }
    found = {
        f"{policy} {label}": al.simulate(problem, policy, 300, runs=9, seed=7, **options)
        for policy in [*PUBLISHED, "cucb"]
        for label, (problem, options) in cases.items()
    }
    found["cucb responses"] = al.simulate(REAL, "cucb", 300, runs=9, seed=7)
    found["equal turns"] = al.simulate(PROBLEMS["turns"], "equal", 300, runs=9, seed=7)
    return {label: result.final_regret for label, result in found.items()}
