"""A light load of reads that one node answers by itself, sent at random moments.

The reads follow a Poisson schedule whatever becomes of earlier ones. A probe that waited for each
reply would send one read in a pause, and so hide how much of the time the node is paused.
"""

import asyncio
import contextlib
import itertools
import random
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Final

from zoolander.errors import UserError
from zoolander.observe import cassandra, zookeeper
from zoolander.observe.recording import (
    FAILED,
    PIPELINED,
    PROBE,
    UNANSWERED,
    Recorder,
    Sink,
    Tracker,
    UnreadableError,
)
from zoolander.transfer.external import ExternalStore
from zoolander_sidecar.contract.layout import StoreKind
from zoolander_sidecar.protocols.cassandra.wire import INT, Opcode

MAX_UNANSWERED: Final = 2000
"""Past this a read counts as failed without being sent, so a long pause ends in no flood."""
_OPEN_TIMEOUT_SECONDS: Final = 15.0
_RECONNECT_SECONDS: Final = 0.5
_MAX_GREETING_BYTES: Final = 64 << 10
_REQUEST_NUMBERS: Final = range(1, 1 << 15)
_FAILURES: Final = (OSError, asyncio.IncompleteReadError, UnreadableError)


class _Session:
    """One connection. All that passes in either direction goes through the tracker."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, tracker: Tracker
    ) -> None:
        self.tracker = tracker
        self._reader, self._writer = reader, writer

    def send(self, request: bytes) -> None:
        now = time.perf_counter()
        self._writer.write(request)
        self.tracker.on_requests(request, now)

    async def call(self, request: bytes, head_bytes: int) -> bytes:
        """Returns a reply whose head ends with the length of the rest."""
        self.send(request)
        head = await self._reader.readexactly(head_bytes)
        if not 0 <= (length := INT.unpack(head[-INT.size :])[0]) <= _MAX_GREETING_BYTES:
            raise UnreadableError
        reply = head + await self._reader.readexactly(length)
        self.tracker.on_replies(reply, time.perf_counter())
        return reply

    async def read_replies(self) -> None:
        with contextlib.suppress(*_FAILURES):
            while data := await self._reader.read(_MAX_GREETING_BYTES):
                self.tracker.on_replies(data, time.perf_counter())

    def close(self, farewell: bytes = b"") -> None:
        if not self._writer.is_closing():
            self._writer.write(farewell)
        self._writer.close()


async def _greet_zookeeper(session: _Session, node: ExternalStore) -> None:
    await session.call(zookeeper.connect_request(), INT.size)
    for credentials in node.credentials:
        await session.call(zookeeper.auth_request(credentials), INT.size)
    if (await session.call(zookeeper.probe_request(0), INT.size)).endswith(zookeeper.MUST_LOG_IN):
        raise UserError(f"{node.address} serves only clients that log in: give --credentials")


async def _greet_cassandra(session: _Session, node: ExternalStore) -> None:
    async def opcode_after(request: bytes) -> int:
        return (await session.call(request, 9))[4]

    opcode = await opcode_after(cassandra.startup_request())
    if opcode == Opcode.AUTHENTICATE:
        if not node.credentials:
            raise UserError(f"{node.address} asks for a password: give --credentials")
        if await opcode_after(cassandra.auth_request(node.credentials[0])) != Opcode.AUTH_SUCCESS:
            raise UserError(f"{node.address} refuses the user and password of --credentials")
    elif opcode != Opcode.READY:
        raise UnreadableError


@dataclass(frozen=True)
class Dialect:
    new_tracker: Callable[[Sink], Tracker]
    greet: Callable[[_Session, ExternalStore], Awaitable[None]]
    request: Callable[[int], bytes]
    farewell: bytes


DIALECTS: Final = {
    StoreKind.ZOOKEEPER: Dialect(
        zookeeper.ZooKeeperTracker,
        _greet_zookeeper,
        zookeeper.probe_request,
        zookeeper.close_request(),
    ),
    StoreKind.CASSANDRA: Dialect(
        cassandra.CassandraTracker, _greet_cassandra, cassandra.probe_request, b""
    ),
}


class Probe:
    """Reads from one node. While the node is down, each read that falls due counts as failed."""

    def __init__(
        self, kind: StoreKind, node: ExternalStore, index: int, recorder: Recorder
    ) -> None:
        self._kind, self._dialect = kind, DIALECTS[kind]
        self._node, self._index, self._recorder = node, index, recorder
        self._session: _Session | None = None
        self._unanswered = 0

    async def open(self) -> None:
        """Raises UserError if the node cannot be probed."""
        address, session = self._node.address, None
        try:
            async with asyncio.timeout(_OPEN_TIMEOUT_SECONDS):
                ends = await asyncio.open_connection(address.host, address.port, ssl=self._node.tls)
                session = _Session(*ends, self._dialect.new_tracker(self._answered))
                await self._dialect.greet(session, self._node)
            self._session, self._unanswered = session, 0
        except _FAILURES as error:
            if session is None:
                why = str(error) or "it does not answer"
                raise UserError(f"cannot reach {address}: {why}") from error
            raise UserError(
                f"{address} does not answer as a {self._kind} that serves: check --kind, and "
                "give --tls-ca if it uses TLS"
            ) from error
        finally:
            if session and session is not self._session:
                session.close()

    async def run(self, rate: float) -> None:
        """Runs until it is cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._stay_connected())
            gaps, due = random.Random(), time.perf_counter()
            for number in itertools.cycle(_REQUEST_NUMBERS):
                # After a stall of the observer's own, the reads that fell due are not made up.
                due = max(due, time.perf_counter() - 0.01) + gaps.expovariate(rate)
                await asyncio.sleep(due - time.perf_counter())
                if self._session and self._unanswered < MAX_UNANSWERED:
                    self._unanswered += 1
                    self._session.send(self._dialect.request(number))
                else:
                    now = time.perf_counter()
                    self._recorder.record(self._index, now, now, PROBE | FAILED | UNANSWERED)

    def close(self, *, has_failed: bool = False) -> None:
        session, self._session, now = self._session, None, time.perf_counter()
        if session:
            for sent, _ in session.tracker.unanswered():
                if has_failed or now - sent > self._recorder.latency_seconds:
                    self._recorder.record(self._index, sent, now, PROBE | FAILED | UNANSWERED)
            session.close(self._dialect.farewell)

    async def _stay_connected(self) -> None:
        while True:
            if self._session:
                await self._session.read_replies()
                self.close(has_failed=True)
            await asyncio.sleep(_RECONNECT_SECONDS)
            with contextlib.suppress(UserError):
                await self.open()

    def _answered(self, sent: float, replied: float, flags: int) -> None:
        if self._session:
            self._unanswered -= 1
            # None of the probe's reads is slow, so none holds up the next.
            self._recorder.record(self._index, sent, replied, flags & ~PIPELINED | PROBE)
