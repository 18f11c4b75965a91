"""Real Redis servers on loopback, and tenants that use them as caches."""

import contextlib
import socket
import subprocess
import sys
import time
from pathlib import Path

import redis

PROGRAM = Path(__file__).parents[1] / "examples" / "share_redis.py"
sys.path.insert(0, str(PROGRAM.parent))
from share_redis import MIB, Controller, main, unevictable  # noqa: E402

__all__ = ["CACHE", "MIB", "PROGRAM", "Controller", "Server", "main", "running", "unevictable"]

# Reads each key, and fills it on a miss. As a script it costs one round trip, not thousands.
READ_THROUGH = """
local value = string.rep('x', ARGV[1])
for _, key in ipairs(KEYS) do
    if not redis.call('GET', key) then redis.call('SET', key, value) end
end
"""


CACHE = ("--maxmemory-policy", "allkeys-lru", "--save", "", "--repl-diskless-sync-delay", "0")


class Server:
    def __init__(self, folder, options=CACHE):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.folder, self.options, self.url = folder, options, f"redis://127.0.0.1:{self.port}"
        self.client = redis.Redis.from_url(self.url, protocol=2)
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        command = ["redis-server", *self.options, "--bind", "127.0.0.1", "--port", str(self.port)]
        self.process = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL)
        while self.process.poll() is None:
            with contextlib.suppress(redis.ConnectionError):
                if self.client.info()["process_id"] == self.process.pid:
                    return
            time.sleep(0.01)
        raise RuntimeError(f"redis-server could not start on port {self.port}")

    def stop(self):
        self.process.kill()
        self.process.wait()

    @property
    def limit(self):
        return self.client.info("memory")["maxmemory"]

    def serve(self, keys, value_bytes=1000):
        # Nothing is evicted while a script runs, so they are kept short.
        with self.client.pipeline(transaction=False) as pipeline:
            for start in range(0, len(keys), 25):
                few = keys[start : start + 25].tolist()
                pipeline.eval(READ_THROUGH, len(few), *few, value_bytes)
            pipeline.execute()

    def counts(self):
        stats = self.client.info("stats")
        return stats["keyspace_hits"], stats["keyspace_hits"] + stats["keyspace_misses"]


@contextlib.contextmanager
def running(count, folder):
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(Server(folder)) for _ in range(count)]
