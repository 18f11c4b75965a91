"""A small HTTP service whose endpoints share a pool of workers, and a client for it.

Each endpoint may hold only so many of the workers, so that a rush on one cannot take the others
down. A worker waits, as it would on a database, and so takes little CPU. share_workers.py decides
the limits.
"""

from __future__ import annotations

import asyncio
import contextlib
import random
from collections import deque
from collections.abc import AsyncIterator, Mapping

HOST = "127.0.0.1"
# The mean seconds for which a request holds a worker. No rule is told these, but it may time them.
COSTS = {"search": 0.05, "profile": 0.025, "checkout": 0.1, "report": 0.15}
# Those times follow a gamma distribution, whose deviation is half of its mean with this shape.
COST_SHAPE = 4
# A request that has found no worker after so many seconds is turned away.
MOST_WAIT = 0.1
MOST_CONNECTIONS = 150

Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class Pool:
    """Workers, of which each endpoint holds at most its limit.

    A free worker takes the oldest request of the cheapest endpoint that is under its limit.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.limits = dict.fromkeys(COSTS, 0)
        self.busy = dict.fromkeys(COSTS, 0)
        self.finished = dict.fromkeys(COSTS, 0)
        self.mean_seconds = dict.fromkeys(COSTS, 0.0)
        self.waiting: dict[str, deque[asyncio.Future[bool]]] = {name: deque() for name in COSTS}

    def resize(self, limits: Mapping[str, int]) -> None:
        """A worker moves to another endpoint only when it has finished its request."""
        self.limits.update(limits)
        self._admit()

    async def acquire(self, endpoint: str) -> bool:
        loop = asyncio.get_running_loop()
        admitted: asyncio.Future[bool] = loop.create_future()
        self.waiting[endpoint].append(admitted)
        self._admit()
        if not admitted.done():
            loop.call_later(MOST_WAIT, self._turn_away, admitted)
        return await admitted

    def _turn_away(self, admitted: asyncio.Future[bool]) -> None:
        if not admitted.done():
            admitted.set_result(False)

    def release(self, endpoint: str, seconds: float) -> None:
        self.busy[endpoint] -= 1
        self.finished[endpoint] += 1
        error = seconds - self.mean_seconds[endpoint]
        self.mean_seconds[endpoint] += error / self.finished[endpoint]
        self._admit()

    def _admit(self) -> None:
        for name in sorted(COSTS, key=self.mean_seconds.__getitem__):
            queue = self.waiting[name]
            while queue and self.busy[name] < self.limits[name] and self._has_a_free_worker():
                if not (admitted := queue.popleft()).done():
                    self.busy[name] += 1
                    admitted.set_result(True)

    def _has_a_free_worker(self) -> bool:
        return sum(self.busy.values()) < self.size


class Service:
    """Answers `GET /ENDPOINT` with 200, or with 503 if no worker came free in time."""

    def __init__(self, workers: int, seed: int) -> None:
        self.pool, self._random = Pool(workers), random.Random(seed)
        self.received = 0

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        gone = (asyncio.IncompleteReadError, asyncio.LimitOverrunError, ConnectionError)
        with contextlib.closing(writer), contextlib.suppress(*gone):
            while True:
                head = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1")
                status = await self._answer(head.removeprefix("GET /").partition(" ")[0])
                writer.write(f"HTTP/1.1 {status}\r\nContent-Length: 0\r\n\r\n".encode())

    async def _answer(self, endpoint: str) -> str:
        self.received += 1
        if endpoint not in COSTS:
            return "404 Not Found"
        if not await self.pool.acquire(endpoint):
            return "503 Service Unavailable"
        seconds = self._random.gammavariate(COST_SHAPE, COSTS[endpoint] / COST_SHAPE)
        try:
            await asyncio.sleep(seconds)
        finally:
            self.pool.release(endpoint, seconds)
        return "200 OK"


class Client:
    """Makes requests over connections that it keeps open."""

    def __init__(self, port: int) -> None:
        self.port = port
        self._idle: list[Connection] = []
        self._room = asyncio.Semaphore(MOST_CONNECTIONS)

    async def get(self, endpoint: str) -> int:
        """The status of the answer."""
        async with self._room:
            reader, writer = self._idle.pop() if self._idle else await self._connect()
            try:
                writer.write(f"GET /{endpoint} HTTP/1.1\r\nHost: {HOST}\r\n\r\n".encode())
                head = await reader.readuntil(b"\r\n\r\n")
            finally:
                self._idle.append((reader, writer))
        return int(head.split()[1])

    async def _connect(self) -> Connection:
        return await asyncio.open_connection(HOST, self.port)

    async def close(self) -> None:
        for _, writer in self._idle:
            writer.close()
        await asyncio.gather(*(writer.wait_closed() for _, writer in self._idle))


@contextlib.asynccontextmanager
async def serving(service: Service) -> AsyncIterator[Client]:
    """Listen on a free port of the loopback address, and give a client of that."""
    async with await asyncio.start_server(service.serve, HOST, backlog=MOST_CONNECTIONS) as server:
        client = Client(server.sockets[0].getsockname()[1])
        try:
            yield client
        finally:
            await client.close()
