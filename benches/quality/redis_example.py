"""The Redis example against the equal split, on real servers and real traces."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from benches.quality.run import Run, show
from testbed.cache_mixes import FOLDER, MISSING, keys
from testbed.redis_servers import MIB, Controller, running

REQUESTS = {"web12": 1000, "web07": 100, "orm-busy": 100}
STEPS = 600


def hit_ratio(traces, resizes):
    with tempfile.TemporaryDirectory() as folder, running(len(REQUESTS), folder) as servers:
        urls = {name: server.url for name, server in zip(REQUESTS, servers, strict=True)}
        controller = Controller(urls, 12 * MIB, 2 * MIB, Path(folder))
        for server in servers:
            server.client.config_set("maxmemory", 4 * MIB)
        for step in range(STEPS):
            if resizes:
                controller.step()
            for server, trace, count in zip(servers, traces, REQUESTS.values(), strict=True):
                server.serve(trace.take(np.arange(count) + step * count, mode="wrap"))
        hits, requests = np.sum([server.counts() for server in servers], axis=0)
    return hits / requests


def redis(run: Run) -> None:
    """The hit ratio of three Redis servers that share their memory."""
    if not FOLDER.is_dir():
        return run.floors.skip("redis", MISSING)
    if shutil.which("redis-server") is None:
        return run.floors.skip("redis", "redis-server is not installed")
    traces = [keys(name, None) for name in REQUESTS]
    equal, shared = hit_ratio(traces, resizes=False), hit_ratio(traces, resizes=True)
    show([{"Hit ratio with `curves` (%)": 100 * shared, "Equal split (%)": 100 * equal}])
    run.floors.at_least("redis: hit ratio gained", shared - equal, 0.05)
