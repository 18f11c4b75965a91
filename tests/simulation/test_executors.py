import multiprocessing
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import distributed
import pytest
from distributed import Client, LocalCluster

import allotment as al
from support import TWO, assert_same
from testbed.rules import Creep


@pytest.mark.parametrize(
    "pool",
    [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))],
    ids=["threads", "processes"],
)
def test_an_executor_gives_the_same_bits(pool):
    cases = ([TWO, al.Problem([2, 3, 1])], ["optimistic", "thompson"], [10, 300])
    with pool(2) as executor:
        for runs in (1, 7, 150):
            options = {"runs": runs, "seed": 1}
            remote = al.simulate(TWO, "anytime", 500, executor=executor, **options)
            assert_same(remote, al.simulate(TWO, "anytime", 500, **options))
        assert al.sweep(*cases, executor=executor, **options) == al.sweep(*cases, **options)


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def test_a_dask_cluster_survives_a_killed_worker(client, tmp_path):
    marker = str(tmp_path / "killed")

    class KillsItsWorkerOnce:
        def start(self, jobs, budget, horizon, rng):
            if rng.bit_generator._seed_seq.spawn_key == (70,) and not Path(marker).exists():
                Path(marker).write_text(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)
            return al.Allocator(jobs, al.Optimistic(horizon), budget=budget)

    workers = set(client.run(os.getpid).values())
    remote = al.simulate(TWO, KillsItsWorkerOnce(), 100, runs=150, seed=1, executor=client)
    assert int(Path(marker).read_text()) in workers - {os.getpid()}
    assert_same(remote, al.simulate(TWO, "optimistic", 100, runs=150, seed=1))


def test_a_sweep_loses_nothing_when_a_worker_dies_midway(client):
    victims, shares = [next(iter(client.run(os.getpid).values()))], []

    def kill_once(share):
        shares.append(share)
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)
            time.sleep(0.1)

    cases, options = (TWO, ["optimistic", "adaptive"], 100_000), {"runs": 400, "seed": 1}
    assert al.sweep(*cases, executor=client, progress=kill_once, **options) == al.sweep(
        *cases, **options
    )
    assert shares[0] < 0.1
    assert shares[-1] == 1


def test_a_sweep_on_dask_is_resumed_from_its_store(client, tmp_path):
    class Own:
        def start(self, jobs, budget, horizon, rng):
            return al.Allocator(jobs, al.Optimistic(horizon), budget=budget)

    def stop(share):
        if share > 0.3:
            raise KeyboardInterrupt

    cases, options = (TWO, [Own(), "adaptive", Creep()], [20, 50]), {"runs": 8, "seed": 1}
    with pytest.raises(KeyboardInterrupt):
        al.sweep(*cases, executor=client, store=tmp_path, progress=stop, **options)
    assert 0 < len(al.read_store(tmp_path)) < 48
    assert al.sweep(*cases, executor=client, store=tmp_path, **options) == al.sweep(
        *cases, **options
    )
    assert len(al.read_store(tmp_path)) == 48


def test_a_result_counts_though_its_worker_dies_just_after_sending_it(client, monkeypatch):
    fetch = distributed.Future._result

    async def fetch_and_lose(future, raiseit=True):
        tables = await fetch(future, raiseit)
        future._state.lose()
        return tables

    monkeypatch.setattr(distributed.Future, "_result", fetch_and_lose)
    remote = al.simulate(TWO, "anytime", 100, runs=4, seed=1, executor=client)
    assert_same(remote, al.simulate(TWO, "anytime", 100, runs=4, seed=1))
