"""Share one memory budget among Redis servers, so that together they hit most often.

    python share_redis.py web=redis://localhost:6379 api=redis://localhost:6380 --budget 4096

It needs the package `redis`. It connects to the servers it is given and to no others, and
changes nothing on them but maxmemory. The password of `web` is in the environment variable
REDIS_PASSWORD_WEB, or else in REDIS_PASSWORD. docs/redis.md is its guide.
"""

from __future__ import annotations

import argparse
import contextlib
import logging
import os
import re
import time
import zlib
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import unquote

import redis

import allotment as al

MIB = 2**20
# Room for some keys, and for the small allocations that INFO does not list.
HEADROOM = MIB // 2
# Redis keeps the backlog in blocks, whose headers add under 1% to it.
BACKLOG_FACTOR = 1.01
# Redis reports an object header of this size for each key as overhead, though eviction frees it.
KEY_OVERHEAD = 16
# From version 7, each kind of command that has run keeps a latency histogram. INFO counts them as
# data, though eviction frees none. One takes 24,688 bytes with jemalloc, in Redis 7.0 and 8.8.
HISTOGRAM_BYTES = 25 * 1024
FIELDS = (
    *("run_id", "role", "maxmemory", "maxmemory_policy", "keyspace_hits", "keyspace_misses"),
    *("used_memory", "used_memory_startup", "used_memory_overhead", "mem_not_counted_for_evict"),
)
PASSWORDS = "put a password in the environment, as REDIS_PASSWORD_NAME or for all as REDIS_PASSWORD"
# An error's own text may quote the password, so only these words are printed. The first match wins.
CAUSES = {
    redis.AuthenticationError: f"the user name or password is wrong or missing: {PASSWORDS}",
    redis.exceptions.NoPermissionError: "the user lacks the permission",
    redis.BusyLoadingError: "it is still loading its data",
    redis.TimeoutError: "it timed out",
    redis.ConnectionError: "the connection failed",
    redis.ResponseError: "it rejected the command",
    Exception: "it is not Redis, or an option in its URL is wrong",
}
log = logging.getLogger("share_redis")

Info = dict[str, Any]


def cause(error: Exception) -> str:
    return next(words for kind, words in CAUSES.items() if isinstance(error, kind))


def client(name: str, url: str, position: int) -> Any:
    """A client that has not yet connected. In a bad argument even the name may be a password."""
    own = "REDIS_PASSWORD_" + re.sub(r"\W", "_", name).upper()
    password = os.environ.get(own, os.environ.get("REDIS_PASSWORD")) or None
    # Only a user may stand before an @. Without a password beside it, it is likely to be one.
    names_user = password and re.fullmatch(r"(rediss?|unix)://[\w.%-]+@[^@]*", url)
    has_login = "@" in url and not re.fullmatch(r"unix:///.*", url)
    if (has_login and not names_user) or re.search(r"(?i)password\s*=", unquote(url)):
        raise ValueError(
            f"the URL of server {position} seems to hold a password, which every user of this "
            f"machine can read there: {PASSWORDS}"
        )
    with contextlib.suppress(ValueError, TypeError, redis.RedisError):
        options = {"password": password, "socket_timeout": 2, "socket_connect_timeout": 2}
        server = redis.Redis.from_url(url, **options)
        pool = server.connection_pool
        pool.connection_class(**pool.connection_kwargs)  # refuses unknown options
        return server
    raise ValueError(
        f"the URL of server {position} is malformed: write NAME=redis://HOST:PORT, with any USER@ "
        "before the host"
    )


def backlog(info: Info) -> int:
    """The replication backlog at its full size: it fills as keys are written, and as they go."""
    return int(info["repl_backlog_size"] * BACKLOG_FACTOR) if info.get("repl_backlog_active") else 0


def histograms(info: Info) -> int:
    return HISTOGRAM_BYTES * sum(field.startswith("latency_percentiles_usec_") for field in info)


def unevictable(info: Info) -> int:
    """The memory that would count against maxmemory with every key evicted."""
    parts = "used_memory_startup mem_clients_normal mem_cluster_links used_memory_scripts"
    return backlog(info) + histograms(info) + sum(int(info.get(part, 0)) for part in parts.split())


def safe_limit(info: Info) -> int:
    """The least maxmemory that leaves room for keys just now.

    It covers the hash tables too, which shrink only some time after their keys have gone. So a
    server with many small keys comes down over several steps.
    """
    keys = sum(int(info[field]["keys"]) for field in info if re.fullmatch(r"db\d+", field))
    overhead = int(info["used_memory_overhead"]) + histograms(info) - KEY_OVERHEAD * keys
    held = overhead if keys else int(info["used_memory"])
    buffers = ("mem_replication_backlog", "mem_clients_slaves", "mem_aof_buffer")
    held += backlog(info) - sum(int(info.get(buffer, 0)) for buffer in buffers)
    return max(held, unevictable(info)) + HEADROOM


def objection(info: Info) -> str | None:
    """Why this server's maxmemory must not be touched, if it must not."""
    if "sentinel_masters" in info:
        return "it is a Sentinel, which holds no keys: give the master that it watches"
    if missing := [field for field in FIELDS if field not in info]:
        return f"its INFO has no {missing[0]}: give a server of Redis 5 or later"
    policy = info["maxmemory_policy"]
    # The volatile policies reject writes too, once no key with an expiry is left.
    if not policy.startswith("allkeys-"):
        return f"with {policy} it would reject writes: set maxmemory-policy to allkeys-lru"
    if info["role"] != "master":
        return "it is a replica, which does not evict: give its master"
    return None


def lift(wanted: dict[str, int], least: dict[str, int]) -> dict[str, int]:
    """Raise each amount to its least, at the cost of those that have some to spare."""
    spare = {name: max(amount - least[name], 0) for name, amount in wanted.items()}
    left = max(sum(wanted.values()) - sum(least.values()), 0)
    return {name: least[name] + spare[name] * left // (sum(spare.values()) or 1) for name in wanted}


class Controller:
    """Call `step` at a steady pace. `budget` and `floor` are in bytes."""

    def __init__(self, urls: dict[str, str], budget: int, floor: int, folder: Path) -> None:
        self.budget, self.floor = budget, floor
        self.servers = {name: client(name, urls[name], at) for at, name in enumerate(urls, 1)}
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
            if name in infos and (reason := self.refusal(name, infos[name])):
                raise ValueError(f"{name} is refused: {reason}")
        if len({info["run_id"] for info in infos.values()}) < len(infos):
            raise ValueError("two of the addresses lead to one server: give each server once")
        folder.mkdir(parents=True, exist_ok=True)

    def refusal(self, name: str, info: Info) -> str | None:
        """Why the program should not start with this server, if it should not."""
        if reason := objection(info):
            return reason
        if self.floor < (needed := unevictable(info) + HEADROOM):
            return (
                f"it cannot evict {unevictable(info) / MIB:.1f} MiB, of which the replication "
                f"backlog is {backlog(info) / MIB:.1f} and latency histograms are "
                f"{histograms(info) / MIB:.1f}: raise --floor above {needed // MIB + 1}"
            )
        # Setting the limit that it already has changes nothing, and shows that it can be set.
        if not self.set_limit(name, info, info["maxmemory"]):
            return "it forbids CONFIG SET, as hosted servers do: allow it, or leave the server out"
        return None

    def step(self) -> None:
        infos, least = self.read(), dict.fromkeys(self.servers, self.floor)
        for name, info in list(infos.items()):
            if reason := objection(info):
                log.warning("%s is left alone: %s", name, reason)
                del infos[name]
                continue
            before = self.previous.get(name, {})
            if before:
                self.learn(name, before, info)
            if info.get("connected_slaves") and not before.get("connected_slaves"):
                log.warning("%s has replicas: the reads that they serve are not counted", name)
            if unevictable(info) + HEADROOM > self.floor:
                held = unevictable(info) / MIB
                log.warning("%s cannot evict %.1f MiB, and needs more than the floor", name, held)
            least[name] = max(self.floor, safe_limit(info))
        wanted = dict(zip(self.allocator.names, map(int, self.allocator.allocate()), strict=True))
        self.resize(infos, lift(wanted, least))
        self.previous = infos
        self.save()

    def save(self) -> None:
        try:
            self.state.parent.mkdir(parents=True, exist_ok=True)
            self.allocator.save(self.state)
        except (OSError, ValueError) as error:
            log.warning("the state was not saved, and the next step will try again: %s", error)

    def read(self) -> dict[str, Info]:
        """Ask every server. One that does not answer keeps its claim."""
        infos = {}
        for name, server in self.servers.items():
            try:
                info = infos[name] = server.info("all")
            except Exception as error:  # a bad option in a URL raises errors of any kind
                log.warning("%s does not answer: %s", name, cause(error))
                continue
            # A maxmemory of 0 is no limit. Eviction takes a while, and is never quite exact.
            limit = info.get("maxmemory") or self.budget
            used = info.get("used_memory", 0) - info.get("mem_not_counted_for_evict", 0)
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

    def set_limit(self, name: str, info: Info, limit: int) -> bool:
        try:
            self.servers[name].config_set("maxmemory", limit)
        except redis.RedisError as error:
            log.warning("%s was not resized: %s", name, cause(error))
            return False
        info["maxmemory"] = limit
        return True


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Stop where argparse would quote an argument, which may hold a password."""
        safe = re.match(r"the following .*|(argument [-/\w]+: )?[a-z ]*", message)
        super().error(safe[0].strip() if safe else "bad arguments")


def main() -> None:
    parser = Parser(description="Share a memory budget among Redis servers.")
    parser.add_argument("servers", nargs="+", metavar="NAME=URL", help=f"no password: {PASSWORDS}")
    parser.add_argument("--budget", type=float, required=True, help="MiB for all the servers")
    parser.add_argument("--floor", type=float, default=16, help="the least MiB for one (16)")
    parser.add_argument("--interval", type=float, default=10, help="seconds a step (10)")
    parser.add_argument("--state", type=Path, default="redis-state", help="the folder for state")
    options = parser.parse_intermixed_args()
    urls = dict(server.partition("=")[::2] for server in options.servers)
    try:
        if len(urls) < len(options.servers) or not all(urls.values()):
            raise ValueError(f"give each server as NAME=URL, with a name of its own; {PASSWORDS}")
        if not 0 < options.interval < 1e6:
            raise ValueError("--interval must be a positive number of seconds")
        budget, floor = int(options.budget * MIB), int(options.floor * MIB)
        controller = Controller(urls, budget, floor, options.state)
        while True:
            controller.step()
            time.sleep(options.interval)
    except (ValueError, OverflowError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
