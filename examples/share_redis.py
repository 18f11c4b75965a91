"""Share one memory budget among Redis servers, so that together they hit most often.

    python share_redis.py web=redis://10.0.0.1:6379 api=redis://10.0.0.2:6379 --budget 4096

It needs the package `redis`. It connects to the servers it is given and to no others, and
changes nothing on them but maxmemory.
"""

from __future__ import annotations

import argparse
import logging
import time
from pathlib import Path
from typing import Any

import redis

import allotment as al

MIB = 2**20
log = logging.getLogger("share_redis")

Info = dict[str, Any]


def objection(info: Info, floor: int) -> str | None:
    """Why a lower maxmemory would do harm on this server, if it would."""
    policy = info["maxmemory_policy"]
    # The volatile policies reject writes too, once no key with an expiry is left.
    if not policy.startswith("allkeys-"):
        return f"with {policy} it would reject writes: set maxmemory-policy to allkeys-lru"
    if info["role"] != "master":
        return "it is a replica, which does not evict: give its master"
    if floor < info["used_memory_startup"] + MIB / 2:
        return f"it uses {info['used_memory_startup'] / MIB:.1f} MiB when empty: raise --floor"
    return None


class Controller:
    """Call `step` at a steady pace. `budget` and `floor` are in bytes."""

    def __init__(self, urls: dict[str, str], budget: int, floor: int, state: Path) -> None:
        self.floor, self.state = floor, state
        self.servers: dict[str, Any] = {
            name: redis.Redis.from_url(url, socket_timeout=2, socket_connect_timeout=2)
            for name, url in urls.items()
        }
        self.allocator = al.Allocator(list(urls), "curves", budget=budget, unit=1, minimum=floor)
        if state.exists():
            self.resume(budget)
        infos = {name: server.info() for name, server in self.servers.items()}
        if len({info["run_id"] for info in infos.values()}) < len(infos):
            raise ValueError("two of the addresses lead to one server: give each server once")
        for name, info in infos.items():
            if reason := objection(info, floor):
                raise ValueError(f"{name} is refused: {reason}")
        # What each server may be using. A maxmemory of 0 is no limit.
        self.claims = {name: info["maxmemory"] or budget for name, info in infos.items()}
        self.previous: dict[str, Info] = {}

    def resume(self, budget: int) -> None:
        saved = al.Allocator.load(self.state)
        if saved.names != self.allocator.names:
            raise ValueError(f"{self.state} is for the servers {saved.names}: use another --state")
        saved.budget = budget
        self.allocator = saved

    def step(self) -> None:
        infos = self.read()
        for name, now in infos.items():
            before = self.previous.get(name)
            # A restart, CONFIG RESETSTAT or someone else's maxmemory spoils the step's counts.
            if before and all(now[key] == before[key] for key in ("run_id", "maxmemory")):
                hits = now["keyspace_hits"] - before["keyspace_hits"]
                misses = now["keyspace_misses"] - before["keyspace_misses"]
                if min(hits, misses) >= 0:
                    trials, amounts = {name: hits + misses}, {name: now["maxmemory"]}
                    self.allocator.observe({name: hits}, trials=trials, amounts=amounts)
        wanted = dict(zip(self.allocator.names, map(int, self.allocator.allocate()), strict=True))
        self.resize(infos, wanted)
        self.previous = infos
        self.allocator.save(self.state)

    def read(self) -> dict[str, Info]:
        """Ask every server. One that is down or has become unfit is left alone, with its share."""
        infos = {}
        for name, server in self.servers.items():
            try:
                info = server.info()
            except redis.RedisError as error:
                log.warning("%s is left alone: %s", name, error)
                continue
            self.claims[name] = info["maxmemory"] or self.allocator.budget
            if reason := objection(info, self.floor):
                log.warning("%s is left alone: %s", name, reason)
            else:
                infos[name] = info
        return infos

    def resize(self, infos: dict[str, Info], wanted: dict[str, int]) -> None:
        """Shrink first, and then grow into the memory that has really been freed."""
        for name, info in infos.items():
            if wanted[name] < self.claims[name] or not info["maxmemory"]:
                self.set_limit(name, info, wanted[name])
        for name, info in infos.items():
            room = self.allocator.budget - sum(self.claims.values())
            limit = int(min(wanted[name], self.claims[name] + room))
            if limit > self.claims[name]:
                self.set_limit(name, info, limit)

    def set_limit(self, name: str, info: Info, limit: int) -> None:
        server, limit = self.servers[name], max(limit, self.floor)
        # If no reply comes, either limit may be in force.
        self.claims[name] = max(self.claims[name], limit)
        try:
            server.config_set("maxmemory", limit)
            self.claims[name] = info["maxmemory"] = limit
        except redis.RedisError as error:
            log.warning("%s was not resized: %s", name, error)


def main() -> None:
    parser = argparse.ArgumentParser(description="Share a memory budget among Redis servers.")
    parser.add_argument("servers", nargs="+", metavar="NAME=URL")
    parser.add_argument("--budget", type=float, required=True, help="MiB for all the servers")
    parser.add_argument("--floor", type=float, default=16, help="the least MiB for one (16)")
    parser.add_argument("--interval", type=float, default=10, help="seconds a step (10)")
    parser.add_argument("--state", type=Path, default=Path("share_redis.json"))
    options = parser.parse_args()
    urls = dict(server.partition("=")[::2] for server in options.servers)
    if len(urls) < len(options.servers) or not all(urls.values()):
        parser.error("give each server as NAME=URL, with a name of its own")
    if not 0 < options.interval < 1e6:
        parser.error("--interval must be a positive number of seconds")
    try:
        budget, floor = int(options.budget * MIB), int(options.floor * MIB)
        controller = Controller(urls, budget, floor, options.state)
        while True:
            controller.step()
            time.sleep(options.interval)
    except (ValueError, OverflowError, OSError, redis.RedisError) as error:
        parser.exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
