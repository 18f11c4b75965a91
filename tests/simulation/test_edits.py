"""After an edit to a user's policy, or to anything that it reads, a store gives no old results."""

import importlib
import multiprocessing
import shutil
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor

import numpy as np
import pytest

import allotment as al
from allotment.simulation import probes
from allotment.simulation.request import Request
from support import TWO, python

PROBLEMS = {"two": TWO, "three": al.Problem([0.3, 0.5, 0.9])}
STUDY = """
import importlib, os, pathlib, sys, types
import numpy as np
import own_helpers

vectorized = np.frompyfunc(lambda: own_helpers.share(), 0, 1)

def fixed(split):
    return types.SimpleNamespace(allocate=lambda: split, observe=lambda successes: None)

class Mine:
    def start(self, jobs, budget, horizon, rng):
        return fixed({share} * rng.dirichlet(np.ones(jobs)))

class Batch:
    def start_batch(self, jobs, budget, horizon, runs, rng):
        return fixed({share} * rng.dirichlet(np.ones(jobs), runs))
"""
WAYS = {
    "import_module": "importlib.import_module('own_helpers').share()",
    "getattr": "getattr(sys.modules['own_helpers'], 'sha' + 're')()",
    "frompyfunc": "vectorized()",
    "file": "float(pathlib.Path(__file__).with_name('share.txt').read_text())",
    "environment": "float(os.environ['OWN_SHARE'])",
}


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Writes and imports a study, which gets its share of the budget in the given way."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("own_study", "own_helpers"):
            sys.modules.pop(name, None)

    def edit(way, share):
        (tmp_path / "own_study.py").write_text(STUDY.format(share=WAYS[way]))
        (tmp_path / "own_helpers.py").write_text(f"def share():\n    return {share}\n")
        (tmp_path / "share.txt").write_text(str(share))
        monkeypatch.setenv("OWN_SHARE", str(share))
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("own_study")

    yield edit
    forget()


@pytest.fixture
def swept(tmp_path, monkeypatch):
    """Sweeps with a store, checks that this changes no record, and counts the runs played."""
    played, play = [], Request.play
    monkeypatch.setattr(
        Request, "play", lambda r, runs, *rest: played.extend(runs) or play(r, runs, *rest)
    )

    def sweep(policy, problems=PROBLEMS, horizons=20, **options):
        options = {"runs": 8, "seed": 1} | options
        played.clear()
        records = al.sweep(problems, policy, horizons, store=tmp_path / "store", **options)
        count = len(played)
        assert records == al.sweep(problems, policy, horizons, **options)
        return count

    return sweep


@pytest.mark.parametrize(("kind", "whole"), [("Mine", 16), ("Batch", 18)])
@pytest.mark.parametrize("way", WAYS)
def test_an_edit_is_seen_however_it_is_reached(way, kind, whole, study, swept, tmp_path):
    stored = []
    for share in (0.9, 0.5, 0.9):
        assert [swept(getattr(study(way, share), kind)()) for _ in range(2)] == [whole, 2]
        now = al.read_store(tmp_path / "store")
        assert len(now) == len(stored) + 16
        assert all(record in now for record in stored)
        stored = now


EDIT = {}


@pytest.fixture(autouse=True)
def _unedited():
    EDIT.clear()


class Learner:
    def __init__(self, split, run):
        self.split, self.run, self.step = split, run, 0

    def allocate(self):
        self.step += 1
        edit = globals()["EDIT"]  # which hides it from the key, so that only a probe can tell
        shows = edit and edit["shows"](jobs=len(self.split), run=self.run, step=self.step)
        return self.split / 2 if shows else self.split

    def observe(self, successes):
        pass


class Edited:
    """It gives out half as much wherever `EDIT` says so."""

    def start(self, jobs, budget, horizon, rng):
        (run,) = rng.bit_generator._seed_seq.spawn_key
        return Learner(rng.dirichlet(np.ones(jobs)), run)


class AnyHorizon(Edited):
    uses_horizon = False


@pytest.mark.parametrize("policy", [Edited(), AnyHorizon()])
@pytest.mark.parametrize("only", [2, 3])
def test_an_edit_to_the_last_step_of_one_problem_is_seen(policy, only, swept):
    whole = swept(policy, horizons=[5, 30])
    EDIT["shows"] = lambda jobs, run, step: (jobs, step) == (only, 30)
    assert [swept(policy, horizons=[5, 30]) for _ in range(2)] == [whole, whole / 8]


def test_runs_that_were_added_after_an_edit_are_not_mixed_with_older_ones(swept):
    swept(AnyHorizon(), horizons=30)
    EDIT["shows"] = lambda jobs, run, step: True
    swept(AnyHorizon(), horizons=5)
    swept(AnyHorizon(), horizons=30, first_run=8)
    EDIT.clear()
    assert swept(AnyHorizon(), horizons=[5, 30], runs=16) == 32


def hidden_on_two(jobs, run, step):
    return jobs == 3 or run == 5


def test_one_mismatch_ends_the_trust_in_cases_that_the_call_left_out(swept):
    swept(Edited())
    EDIT["shows"] = hidden_on_two
    swept(Edited(), PROBLEMS["three"])
    assert swept(Edited(), TWO) == 8
    assert swept(Edited()) == 2
    EDIT.clear()
    swept(Edited(), PROBLEMS["three"])
    assert swept(Edited(), TWO) == 8


@pytest.mark.parametrize("undone", [False, True])
def test_a_call_that_is_stopped_after_a_mismatch_leaves_no_mixture(undone, swept):
    def stop(share):
        if share > 0.4:
            raise KeyboardInterrupt

    swept(Edited())
    EDIT["shows"] = hidden_on_two
    with pytest.raises(KeyboardInterrupt):
        swept(Edited(), progress=stop)
    if undone:
        EDIT.clear()
    assert swept(Edited()) == (16 if undone else 2 + 6)
    assert swept(Edited()) == 2


def test_merged_stores_of_two_versions_are_not_mixed(swept, tmp_path):
    swept(Edited())
    EDIT["shows"] = hidden_on_two
    al.sweep(PROBLEMS, Edited(), 20, runs=8, seed=1, store=tmp_path / "other")
    shutil.copytree(tmp_path / "other", tmp_path / "store", dirs_exist_ok=True)
    assert swept(Edited()) == 16


def test_a_case_whose_first_run_fails_is_played_but_never_trusted(swept):
    EDIT["shows"] = lambda jobs, run, step: 1 / run < 0
    assert [swept(Edited(), TWO, first_run=1) for _ in range(2)] == [9, 9]


def test_a_store_key_stands_for_the_settings_and_is_checked_too(swept):
    def keyed(key, note):
        policy = Edited()
        policy.store_key, policy.note = key, note
        return policy

    assert [swept(keyed(*one)) for one in ("ax", "ay", "by")] == [16, 2, 16]
    EDIT["shows"] = hidden_on_two
    assert swept(keyed("b", "y")) == 16


class Counting(Edited):
    def __init__(self):
        self.lock, self.starts = threading.Lock(), 0

    def start(self, jobs, budget, horizon, rng):
        with self.lock:
            self.starts += 1
        return super().start(jobs, budget, horizon, rng)


def test_a_policy_that_holds_a_lock_and_changes_as_it_plays_is_still_known(tmp_path):
    first, second = Counting(), Counting()
    for policy in (first, first, first, second):
        al.sweep(TWO, policy, 5, runs=8, store=tmp_path)
    assert (first.starts, second.starts) == (10, 1)


def test_policies_whose_source_cannot_be_read_are_kept_apart_and_checked(tmp_path):
    code = """
        starts = []
        def policy(share):
            class Typed:
                def start(self, jobs, budget, horizon, rng):
                    starts.append(share)
                    return al.Allocator(jobs, "equal", budget=share)
            return Typed()
        cells = al.Problem([0.4, 0.6]), {{"a": policy(1), "b": policy({})}}, 5
        records = al.sweep(*cells, runs=4, seed=1, store={!r})
        print(len(starts), records == al.sweep(*cells, runs=4, seed=1))
    """
    printed = [python(code.format(share, str(tmp_path))) for share in (0.5, 0.5, 0.25)]
    assert printed == ["8 True", "2 True", "5 True"]


def test_workers_with_older_code_are_refused_and_add_nothing(study, swept, tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        policy = study("getattr", 0.9).Mine()
        swept(policy, executor=pool)
        stored = al.read_store(tmp_path / "store")
        assert swept(policy) == 2
        for runs in (8, 12):
            with pytest.raises(ValueError, match="other results from the policy 'Mine'"):
                swept(study("getattr", 0.5).Mine(), executor=pool, runs=runs)
    assert al.read_store(tmp_path / "store") == stored


class WithAnEditedWorker(Executor):
    """Plays each task at once. From the fourth on, it does so as another process with an edit."""

    tasks = 0

    def submit(self, function, *arguments):
        self.tasks += 1
        if self.tasks == 4:
            probes._PASSED.clear()
            EDIT["shows"] = lambda jobs, run, step: True
        (future := Future()).set_result(function(*arguments))
        return future


def test_one_worker_with_other_code_adds_nothing(swept):
    with pytest.raises(al.SweepError, match="other results from the policy 'Edited'"):
        swept(Edited(), TWO, executor=WithAnEditedWorker())
    EDIT.clear()
    assert swept(Edited(), TWO) == 1 + 5
