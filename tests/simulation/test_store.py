"""A store keeps what is finished, and never gives it for anything else."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import allotment as al
from allotment.simulation import cells, probes
from allotment.simulation.request import Request
from allotment.simulation.store import VERSION
from support import TWO

SAMPLES = Path(__file__).with_name("stores")
# The run that a policy of the user's own plays for each case at each call.
PROBE = 1


class Fixed:
    def __init__(self, split):
        self.split = split

    def allocate(self):
        return self.split

    def observe(self, successes):
        pass


class Noisy:
    def start(self, jobs, budget, horizon, rng):
        return Fixed(budget * rng.dirichlet(np.ones(jobs)))


class NoisyBatch:
    def start_batch(self, jobs, budget, horizon, runs, rng):
        return Fixed(budget * rng.dirichlet(np.ones(jobs), runs)[::-1])


class ItsOwnLearner(Fixed):
    def start(self, jobs, budget, horizon, rng):
        self.split = budget * rng.dirichlet(np.ones(jobs))
        return self


@pytest.fixture
def played(monkeypatch):
    """The run and the horizon of each run that is played."""
    found, play = [], Request.play

    def counted(request, runs, *progress):
        found.extend((run, request.horizon) for _ in request.problems for run in runs)
        return play(request, runs, *progress)

    monkeypatch.setattr(Request, "play", counted)
    return found


@pytest.mark.parametrize("policy", ["optimistic", "adaptive", "thompson"])
def test_only_what_is_missing_is_played(policy, played, tmp_path):
    def both(horizons, problems=(TWO,), **options):
        plain = al.sweep(problems, policy, horizons, seed=1, **options)
        played.clear()
        assert al.sweep(problems, policy, horizons, seed=1, store=tmp_path, **options) == plain
        return sorted(played)

    assert both(50, runs=2, first_run=3) == [(3, 50), (4, 50)]
    assert both(50, runs=7) == [(0, 50), (1, 50), (2, 50), (5, 50), (6, 50)]
    assert both(50, runs=4, first_run=1) == []
    assert both([20, 50], runs=2) == [(0, 20), (1, 20)]
    assert both([20, 50], [al.Problem([1, 2]), al.Problem([0.4, 0.6])], runs=1)[-1] == (0, 50)
    assert both([20, 50], [al.Problem([1, 2]), TWO], runs=1) == []


def test_an_own_policy_plays_what_is_missing_and_a_probe_for_each_case(played, tmp_path):
    def both(horizons, **options):
        plain = al.sweep(TWO, Noisy(), horizons, seed=1, **options)
        played.clear()
        assert al.sweep(TWO, Noisy(), horizons, seed=1, store=tmp_path, **options) == plain
        return sorted(played)

    assert both(50, runs=2, first_run=3) == [(0, 50), (3, 50), (4, 50)]
    assert both(50, runs=7) == [(0, 50), (1, 50), (2, 50), (5, 50), (6, 50)]
    assert both(50, runs=4, first_run=1) == [(0, 50)]
    assert both([20, 50], runs=2) == [(0, 20), (0, 50), (1, 20)]


def test_a_batch_policy_is_played_again_for_another_number_of_runs(played, tmp_path):
    for runs, expected in ((3, 3), (5, 5), (3, 0)):
        plain = al.sweep(TWO, NoisyBatch(), 10, runs=runs, seed=1)
        played.clear()
        assert al.sweep(TWO, NoisyBatch(), 10, runs=runs, seed=1, store=tmp_path) == plain
        assert len(played) == PROBE + expected


def test_a_policy_that_keeps_its_last_run_is_still_known(played, tmp_path):
    policy = ItsOwnLearner(None)
    for runs in (2, 3, 3):
        al.sweep(TWO, policy, 10, runs=runs, seed=1, store=tmp_path)
    assert [run for run, _ in played] == [0, 1, 0, 2, 0]


CURVE = al.Response([0.1, 0.5], [0.5, 0.9])


def test_a_change_to_anything_is_played_anew(played, tmp_path, monkeypatch):
    base = {"problems": TWO, "policies": {"p": "equal"}, "horizons": 20, "runs": 1, "seed": 1}
    options = [{"budget": 2}, {"values": [1, 2]}, {"load": [1, 2]}, {"load": [[1, 2], [2, 1]]}]
    options += [{"minimum": 0.1}, {"maximum": 0.4}, {"targets": 0.9}, {"targets": {"job1": 0.9}}]
    options += [{"objective": "fair"}, {"turns": True}]
    jobs = [0.7, CURVE, al.Response([0.1, 0.5], [0.5, 0.8])]
    jobs += [al.Markov([CURVE, 1], [[stay, 1 - stay], [0.5, 0.5]]) for stay in (0.8, 0.9)]
    problems = [al.Problem([0.4, 0.6], **own) for own in options]
    problems += [al.Problem([0.4, job]) for job in jobs]
    policies = [al.Anytime(3), al.Anytime(4), al.Optimistic(20), al.Optimistic(30)]
    changes = [{}, {"seed": 2}, {"delay": 1}, {"trials": 2}, {"used": True}, {"backend": "python"}]
    changes += [{"problems": p} for p in problems] + [{"policies": {"p": p}} for p in policies]
    for expected in (1, 0):
        for change in changes:
            played.clear()
            al.sweep(**base | change, store=tmp_path)
            assert len(played) == expected, change
    monkeypatch.setattr(cells, "this_build", lambda: "another")
    al.sweep(**base, store=tmp_path)
    assert len(played) == 1


def test_without_a_seed_a_store_keeps_to_one(tmp_path):
    first, again, other = (al.sweep(TWO, "anytime", 20, store=tmp_path / name) for name in "aab")
    assert first == again != other


def test_work_before_an_interruption_is_kept(played, tmp_path):
    def stop(share):
        if share >= 0.5:
            raise KeyboardInterrupt

    options = {"runs": 64, "seed": 1, "threads": 1}
    with pytest.raises(KeyboardInterrupt):
        al.sweep(TWO, "anytime", 10_000, store=tmp_path, progress=stop, **options)
    played.clear()
    records = al.sweep(TWO, "anytime", 10_000, store=tmp_path, **options)
    assert 0 < len(played) < 64
    assert records == al.sweep(TWO, "anytime", 10_000, **options)


@pytest.mark.parametrize(
    ("policy", "horizon", "pieces"),
    [("anytime", 10_000, 1), ("anytime", 300_000, 4), ("thompson", 10_000, 4)],
)
def test_work_is_stored_in_pieces_unless_it_is_over_at_once(policy, horizon, pieces, tmp_path):
    al.sweep(TWO, policy, horizon, runs=64, seed=1, threads=1, store=tmp_path)
    assert len(list(tmp_path.glob("*/*.json"))) == pieces


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-9], lambda data: data.replace(b"[[", b"[[1")]
)
def test_a_damaged_piece_is_played_again(damage, played, tmp_path):
    records = al.sweep(TWO, Noisy(), 10, runs=4, seed=1, store=tmp_path)
    piece = next(p for p in tmp_path.glob("*/*.json") if json.loads(p.read_bytes())["first_run"])
    piece.with_name(".left-by-a-kill.tmp").write_bytes(piece.read_bytes()[:20])
    piece.write_bytes(damage(piece.read_bytes()))
    played.clear()
    for _ in range(2):
        assert al.sweep(TWO, Noisy(), 10, runs=4, seed=1, store=tmp_path) == records
    assert len(played) == 2 * PROBE + 1


def test_several_writers_share_a_store(played, tmp_path):
    def write(runs):
        return al.sweep(TWO, ["anytime", "adaptive"], [10, 30], runs=runs, store=tmp_path / "new")

    with ThreadPoolExecutor(4) as pool:
        written = list(pool.map(write, [40, 40, 25, 10]))
    played.clear()
    records = write(40)
    assert not played
    assert records == al.sweep(
        TWO, ["anytime", "adaptive"], [10, 30], runs=40, seed=records[0]["seed"]
    )
    assert all(record in records for own in written for record in own)


def test_a_worker_with_another_build_adds_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(probes, "this_build", lambda: "another")
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="the build another"):
        al.sweep(TWO, "equal", 10, store=tmp_path, executor=pool)
    assert al.read_store(tmp_path) == []


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_the_sample_of_each_version_opens_and_takes_more(version, tmp_path):
    """Each was written by the sweep below, with the seed 7 in its header."""
    store = shutil.copytree(SAMPLES / f"version{version}", tmp_path / "store")
    stored = al.read_store(store)
    records = al.sweep({"two": TWO}, "anytime", [10, 100], runs=2, delay=[0, 3], store=store)
    assert len(stored) == len(records) == 8
    for old, new in zip(stored, sorted(records, key=lambda r: r["delay"]), strict=True):
        assert {key: old[key] for key in new} == pytest.approx(new)
    assert [record for record in al.read_store(store) if record in stored] == stored


@pytest.mark.parametrize(
    ("header", "message"), [(json.dumps({"version": VERSION + 1}), "upgrade"), ("{", "damaged")]
)
def test_a_store_that_cannot_be_read_is_left_alone(header, message, tmp_path):
    (path := tmp_path / "allotment-store.json").write_text(header)
    with pytest.raises(ValueError, match=message):
        al.sweep(TWO, "equal", 10, store=tmp_path)
    with pytest.raises(ValueError, match="is a file"):
        al.sweep(TWO, "equal", 10, store=path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], header)
