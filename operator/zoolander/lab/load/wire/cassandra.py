"""Speaks version 4 of Cassandra's protocol, and spends no future, thread or decoding on an access.

The Python driver creates the schema. It also carries the load when speculative execution is wanted.
"""

import asyncio
import contextlib
import itertools
import os
import struct
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Final, cast

from cassandra.cluster import EXEC_PROFILE_DEFAULT, Cluster, ExecutionProfile
from cassandra.connection import DefaultEndPoint
from cassandra.policies import ConstantSpeculativeExecutionPolicy, RoundRobinPolicy
from cassandra.query import BatchStatement, BatchType

from zoolander.errors import UserError
from zoolander.lab.load.connection import TIMEOUT_SECONDS, VALUE_BYTES, Connection, Done
from zoolander.lab.load.libraries.cassandra import DRIVER_FAILURES, execute
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.cassandra import wire
from zoolander_sidecar.protocols.cassandra.errors import FramingError
from zoolander_sidecar.protocols.cassandra.framing import Envelope, Framing
from zoolander_sidecar.protocols.cassandra.requests import BatchKind, Level
from zoolander_sidecar.protocols.cassandra.wire import INT, SHORT, Opcode, Reader

SPECULATE_AFTER_MS: Final = 10
_STREAMS: Final = 1 << 15
_AT_ONCE: Final = 64
_HAS_VALUES: Final = b"\1"
_VALUE: Final = os.urandom(VALUE_BYTES)
_READINGS: Final = tuple(f"reading{number}" for number in range(12))
_READING: Final = 21.5
_row_numbers: Final = itertools.count()

_Replied = Callable[[Envelope | None], None]


class _Session(asyncio.Protocol):
    """One socket, with its prepared statements. Replies are matched to calls by stream id."""

    def __init__(self, rows_per_write: int) -> None:
        self._rows = rows_per_write
        self._framing = Framing(1 << 20)
        self._streams = itertools.cycle(range(_STREAMS))
        self._awaited: dict[int, _Replied] = {}
        self._unsent: list[bytes] = []

    async def prepare(self, select: str, update: str, level: Level) -> bool:
        options = SHORT.pack(1) + wire.string("CQL_VERSION") + wire.string("3.0.0")
        if not await self._call(Opcode.STARTUP, options, Opcode.READY):
            return False
        handles = []
        for text in (select, update):
            if not (reply := await self._call(Opcode.PREPARE, wire.value(text.encode()))):
                return False
            handles.append(wire.short_bytes(Reader(reply.body[INT.size :]).short_bytes()))
        heads = [handle + SHORT.pack(level) + _HAS_VALUES for handle in handles]
        self._read = heads[0] + SHORT.pack(1) + INT.pack(INT.size)
        self._write = heads[1] + SHORT.pack(2) + wire.value(_VALUE) + INT.pack(INT.size)
        self._row = b"\1" + handles[1] + SHORT.pack(len(_READINGS) + 2)
        self._row += wire.value(struct.pack(">d", _READING)) * len(_READINGS)
        self._batch_end = SHORT.pack(level) + b"\0"
        return True

    def send(self, key: int, writes: bool, done: Done) -> None:
        if writes and self._rows > 1:
            opcode, body = Opcode.BATCH, self._batch(key)
        else:
            opcode, body = Opcode.EXECUTE, (self._write if writes else self._read) + INT.pack(key)
        self._submit(opcode, body, lambda r: done(bool(r and r.opcode == Opcode.RESULT)))

    def _batch(self, key: int) -> bytes:
        head = self._row + wire.value(INT.pack(key))
        rows = (head + wire.value(INT.pack(next(_row_numbers))) for _ in range(self._rows))
        return (
            bytes([BatchKind.UNLOGGED]) + SHORT.pack(self._rows) + b"".join(rows) + self._batch_end
        )

    async def _call(
        self, opcode: Opcode, body: bytes, expected: Opcode = Opcode.RESULT
    ) -> Envelope | None:
        replies: asyncio.Queue[Envelope | None] = asyncio.Queue()
        self._submit(opcode, body, replies.put_nowait)
        reply = await replies.get()
        return reply if reply and reply.opcode == expected else None

    def _submit(self, opcode: Opcode, body: bytes, replied: _Replied) -> None:
        loop, stream = asyncio.get_running_loop(), next(self._streams)
        if self.transport.is_closing() or stream in self._awaited:
            loop.call_soon(replied, None)
            return
        self._awaited[stream] = replied
        if not self._unsent:
            loop.call_soon(self._flush)
        self._unsent.append(self._framing.encode(Envelope(4, 0, stream, opcode, body)))

    def _flush(self) -> None:
        unsent, self._unsent = self._unsent, []
        if not self.transport.is_closing():
            self.transport.write(b"".join(unsent))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        while self._awaited:
            self._awaited.popitem()[1](None)

    def data_received(self, data: bytes) -> None:
        self._framing.feed(data)
        try:
            while (envelope := self._framing.next()) is not None:
                if replied := self._awaited.pop(envelope.stream, None):
                    replied(envelope)
        except FramingError:
            self.transport.abort()


class _Speculating:
    """A connection through the Python driver, which also sends a slow statement to other nodes."""

    def __init__(self, session: Any, select: str, update: str, rows_per_write: int) -> None:
        self._session = session
        self._rows = rows_per_write
        self._select, self._update = session.prepare(select), session.prepare(update)
        self._select.is_idempotent = self._update.is_idempotent = True

    def send(self, key: int, writes: bool, done: Done) -> None:
        execute(self._session, self._write(key) if writes else self._select.bind((key,)), done)

    def _write(self, key: int) -> Any:
        if self._rows == 1:
            return self._update.bind((_VALUE, key))
        batch = BatchStatement(BatchType.UNLOGGED)
        batch.is_idempotent = True
        for number in itertools.islice(_row_numbers, self._rows):
            batch.add(self._update, (*[_READING] * len(_READINGS), key, number))
        return batch


@dataclass(frozen=True)
class CassandraTarget:
    """A `Target` whose values are rows in the keyspace `name`."""

    addresses: Sequence[Address]
    name: str
    replicas: int = 1
    level: Level = Level.QUORUM
    speculates: bool = False
    """Whether the driver sends a slow statement to the other nodes too."""
    rows_per_write: int = 1
    """If this is above one, a write is a batch of new rows, and a read gets the newest row."""

    async def create(self, keys: int) -> None:
        columns = "(key int PRIMARY KEY, value blob) WITH"
        if self.rows_per_write > 1:
            columns = (
                f"(key int, number int, {' double, '.join(_READINGS)} double, "
                "PRIMARY KEY (key, number)) "
                "WITH CLUSTERING ORDER BY (number DESC) AND"
            )
        replication = f"{{'class': 'SimpleStrategy', 'replication_factor': {self.replicas}}}"
        with self._driver() as session:
            session.execute(f"CREATE KEYSPACE {self.name} WITH replication = {replication}")
            session.execute(
                f"CREATE TABLE {self.name}.blobs {columns} "
                f"speculative_retry = '{SPECULATE_AFTER_MS}ms'"
            )
        ends: asyncio.Queue[bool] = asyncio.Queue()
        async with self.connect(1) as (connection,):
            for first in range(0, keys, _AT_ONCE):
                some = range(first, min(keys, first + _AT_ONCE))
                for key in some:
                    connection.send(key, True, ends.put_nowait)
                if not all([await asyncio.wait_for(ends.get(), TIMEOUT_SECONDS) for _ in some]):
                    raise UserError(f"{self.addresses[0]} refused the benchmark's rows")

    async def remove(self, keys: int) -> None:
        with self._driver() as session:
            session.execute(f"DROP KEYSPACE IF EXISTS {self.name}")

    @contextlib.asynccontextmanager
    async def connect(self, count: int) -> AsyncIterator[list[Connection]]:
        select = f"SELECT value FROM {self.name}.blobs WHERE key = ?"
        update = f"UPDATE {self.name}.blobs SET value = ? WHERE key = ?"
        if (rows := self.rows_per_write) > 1:
            select = f"SELECT * FROM {self.name}.blobs WHERE key = ? LIMIT 1"
            columns = (*_READINGS, "key", "number")
            markers = ", ".join("?" * len(columns))
            update = f"INSERT INTO {self.name}.blobs ({', '.join(columns)}) VALUES ({markers})"
        with contextlib.ExitStack() as stack:
            if self.speculates:
                driver = stack.enter_context(self._driver())
                yield [_Speculating(driver, select, update, rows)] * count
                return
            sessions: list[Connection] = []
            for address in itertools.islice(itertools.cycle(self.addresses), count):
                try:
                    async with asyncio.timeout(TIMEOUT_SECONDS):
                        connect = asyncio.get_running_loop().create_connection
                        transport, session = await connect(
                            lambda: _Session(rows), address.host, address.port
                        )
                        stack.callback(transport.abort)
                        if not await session.prepare(select, update, self.level):
                            raise UserError(f"{address} refused to prepare the statements")
                except OSError as error:
                    raise UserError(f"cannot reach {address}: {error!r}") from error
                sessions.append(session)
            yield sessions

    @contextlib.contextmanager
    def _driver(self) -> Iterator[Any]:
        profile = ExecutionProfile(
            load_balancing_policy=RoundRobinPolicy(),
            consistency_level=int(self.level),
            request_timeout=TIMEOUT_SECONDS,
            speculative_execution_policy=ConstantSpeculativeExecutionPolicy(
                SPECULATE_AFTER_MS / 1000, len(self.addresses) - 1
            ),
        )
        first = self.addresses[0]
        try:
            with Cluster(
                [DefaultEndPoint(first.host, first.port)],
                execution_profiles={EXEC_PROFILE_DEFAULT: profile},
                connect_timeout=TIMEOUT_SECONDS,
                control_connection_timeout=TIMEOUT_SECONDS,
            ) as cluster:
                yield cluster.connect(wait_for_all_pools=True)
        except DRIVER_FAILURES as error:
            raise UserError(
                f"cannot use {first}, which must be a Cassandra with no password or TLS: {error}"
            ) from error
