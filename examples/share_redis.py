"""Share one memory budget among Redis servers, so that together they hit most often.

    python share_redis.py web=redis://localhost:6379 api=redis://localhost:6380 --budget 4096

It needs the package `redis`. It connects to the servers it is given and to no others, and
changes nothing on them but maxmemory.
"""

from __future__ import annotations

import argparse
import logging
import time
import zlib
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

    def __init__(self, urls: dict[str, str], budget: int, floor: int, folder: Path) -> None:
        self.budget, self.floor = budget, floor
        self.servers: dict[str, Any] = {
            name: redis.Redis.from_url(url, socket_timeout=2, socket_connect_timeout=2)
            for name, url in urls.items()
        }
        # What was learnt holds for one list of servers and one floor.
        self.state = folder / f"{zlib.crc32(repr((sorted(urls), floor)).encode()):08x}.json"
        resumes = self.state.exists()
        if resumes:
            self.allocator = al.Allocator.load(self.state)
            self.allocator.budget = budget
        else:
            self.allocator = al.Allocator(
                list(urls), "curves", budget=budget, unit=1, minimum=floor
            )
        # The memory that each server may be using: until it has answered, all of it.
        self.claims = dict.fromkeys(urls, budget)
        self.previous: dict[str, Info] = {}

        infos = self.read()
        for name in urls:
            if name not in infos and not resumes:
                raise ValueError(f"{name} does not answer: check its address")
            if name in infos and (reason := objection(infos[name], floor)):
                raise ValueError(f"{name} is refused: {reason}")
        if len({info["run_id"] for info in infos.values()}) < len(infos):
            raise ValueError("two of the addresses lead to one server: give each server once")
        folder.mkdir(parents=True, exist_ok=True)

    def step(self) -> None:
        infos = self.read()
        for name in list(infos):
            if reason := objection(infos[name], self.floor):
                log.warning("%s is left alone: %s", name, reason)
                del infos[name]
            elif name in self.previous:
                self.learn(name, self.previous[name], infos[name])
        wanted = dict(zip(self.allocator.names, map(int, self.allocator.allocate()), strict=True))
        self.resize(infos, wanted)
        self.previous = infos
        self.allocator.save(self.state)

    def read(self) -> dict[str, Info]:
        """Ask every server. One that does not answer keeps its claim."""
        infos = {}
        for name, server in self.servers.items():
            try:
                info = infos[name] = server.info()
            except redis.RedisError as error:
                log.warning("%s does not answer: %s", name, error)
                continue
            # A maxmemory of 0 is no limit. Eviction takes a while, and is never quite exact.
            limit = info["maxmemory"] or self.budget
            used = info["used_memory"] - info["mem_not_counted_for_evict"]
            self.claims[name] = used if used > limit + MIB / 8 else limit
        return infos

    def learn(self, name: str, before: Info, now: Info) -> None:
        hits = now["keyspace_hits"] - before["keyspace_hits"]
        misses = now["keyspace_misses"] - before["keyspace_misses"]
        # A restart, someone else's maxmemory or CONFIG RESETSTAT spoils the step's counts.
        same = all(now[key] == before[key] for key in ("run_id", "maxmemory"))
        if same and now["maxmemory"] and min(hits, misses) >= 0:
            trials, amounts = {name: hits + misses}, {name: now["maxmemory"]}
            self.allocator.observe({name: hits}, trials=trials, amounts=amounts)

    def resize(self, infos: dict[str, Info], wanted: dict[str, int]) -> None:
        """Shrink first, and then grow into the memory that has really been freed."""
        shrinking = [name for name in infos if not 0 < infos[name]["maxmemory"] <= wanted[name]]
        for name in shrinking:
            self.set_limit(name, infos[name], wanted[name])
        if shrinking:
            self.read()
        for name, info in infos.items():
            room = self.budget - sum(self.claims.values())
            limit = min(wanted[name], self.claims[name] + room)
            if 0 < info["maxmemory"] < limit:
                # Even if no reply comes, the new limit may be in force.
                self.claims[name] = max(self.claims[name], limit)
                self.set_limit(name, info, limit)

    def set_limit(self, name: str, info: Info, limit: int) -> None:
        try:
            self.servers[name].config_set("maxmemory", limit)
            info["maxmemory"] = limit
        except redis.RedisError as error:
            log.warning("%s was not resized: %s", name, error)


def main() -> None:
    parser = argparse.ArgumentParser(description="Share a memory budget among Redis servers.")
    parser.add_argument("servers", nargs="+", metavar="NAME=URL")
    parser.add_argument("--budget", type=float, required=True, help="MiB for all the servers")
    parser.add_argument("--floor", type=float, default=16, help="the least MiB for one (16)")
    parser.add_argument("--interval", type=float, default=10, help="seconds a step (10)")
    parser.add_argument("--state", type=Path, default="redis-state", help="the folder for state")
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
