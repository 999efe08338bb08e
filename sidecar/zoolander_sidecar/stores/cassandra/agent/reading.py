"""Answers the proxies' reads from the store.

A read may see part of a round that is being applied. So the reply to a read of any key that the
round changes is held back until `release`.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable
from typing import Final

import msgspec

from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.protocols.cassandra import requests
from zoolander_sidecar.protocols.cassandra.catalog import SYSTEM_KEYSPACES
from zoolander_sidecar.protocols.cassandra.client import history
from zoolander_sidecar.protocols.cassandra.client.preparing import matches_text_reply
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.commands import (
    AGENT,
    DryRun,
    GetCatalog,
    GetReplay,
    Prepare,
    Query,
    Question,
    Reply,
    decode_read,
    encode,
)
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError, invalid
from zoolander_sidecar.protocols.cassandra.requests import Options
from zoolander_sidecar.protocols.cassandra.results import failure_reasons
from zoolander_sidecar.protocols.cassandra.wire import Opcode
from zoolander_sidecar.protocols.errors import StoreError
from zoolander_sidecar.stores.cassandra.agent.schema import Schema

MAX_RESULT_BYTES: Final = 32 << 20
_INDEX_NOT_AVAILABLE: Final = 6

log = logging.getLogger(__name__)

Done = Callable[[bytes | None], None]


class _Read:
    """One read, from its arrival until the store has answered it."""

    def __init__(
        self, reading: "Reading", payload: bytes, keys: tuple[int, ...], done: Done
    ) -> None:
        self.reading, self.payload, self.keys, self.done = reading, payload, keys, done
        self.sent_at = 0.0
        self.task: asyncio.Task[None] | None = None

    def replied(self, reply: Reply | None) -> None:
        self.reading.replied(self, reply)


class Reading:
    """Tracks the reads in flight, and the keys that the current round changes."""

    def __init__(self, store: Store, schema: Schema, meter: ServiceMeter) -> None:
        self._store = store
        self._schema = schema
        self._meter = meter
        self._first_sent_at = math.inf
        """When the earliest read since the last reply was sent. The next reply's service time
        counts from no later than this: after a pause Cassandra answers in any order, so the first
        read that it answers may have waited through only the end of the pause."""
        self._changing: set[int] = set()
        """The change keys of the writes that have not been released."""
        self._held: list[tuple[Done, bytes]] = []
        """The replies that wait for `release`."""
        self._running: dict[_Read, None] = {}
        self._excluded: list[_Read] | None = None
        """After `exclude`, the reads of changing keys that wait to be sent. Otherwise None."""

    @property
    def under_way(self) -> int:
        return len(self._running)

    def start(self, payload: bytes, keys: tuple[int, ...], done: Done) -> None:
        read = _Read(self, payload, keys, done)
        if self._excluded is not None and not self._changing.isdisjoint(keys):
            self._excluded.append(read)
            return
        self._running[read] = None
        if not self._send_at_once(read):
            read.task = asyncio.create_task(self._read(read))

    def replied(self, read: _Read, reply: Reply | None) -> None:
        """Handles the reply to a read sent by `_send_at_once`, and retries after an unusual one."""
        if read not in self._running:
            return
        if reply is not None and matches_text_reply(reply):
            self._meter.served(min(read.sent_at, self._first_sent_at))
            self._finish(read, _for_client(reply))
        else:
            read.task = asyncio.create_task(self._read(read))

    def hold(self, keys: Iterable[int]) -> None:
        """Holds back the replies to reads of these keys until `release`."""
        self._changing.update(keys)

    def exclude(self) -> bool:
        """Keeps reads of the held keys away from the store until `release`.

        Returns False, and does nothing, if such a read is already in the store.
        """
        if any(not self._changing.isdisjoint(read.keys) for read in self._running):
            return False
        self._excluded = self._excluded or []
        return True

    def release(self) -> None:
        held, excluded, self._held, self._excluded = self._held, self._excluded or [], [], None
        self._changing.clear()
        for read in excluded:
            self.start(read.payload, read.keys, read.done)
        for done, result in held:
            done(result)

    def refuse_all(self) -> None:
        running, held, self._running, self._held = self._running, self._held, {}, []
        reads, self._excluded = [*running, *(self._excluded or [])], None
        self._first_sent_at = math.inf
        for read in running:
            if read.task:
                read.task.cancel()
        for done in (*(read.done for read in reads), *(done for done, _ in held)):
            done(None)

    def _send_at_once(self, read: _Read) -> bool:
        """Sends a prepared SELECT without creating a task, and returns whether it could."""
        try:
            command = decode_read(read.payload)
        except msgspec.DecodeError:
            return False
        if not isinstance(command, Query) or command.keyspace:
            return False
        read.sent_at, text = self._sending(), command.statement.text
        return command.schema == self._schema.catalog.version and self._store.read_at_once(
            command.role, text, self._options(command), read.replied
        )

    def _sending(self) -> float:
        now = time.perf_counter()
        self._first_sent_at = min(self._first_sent_at, now)
        return now

    async def _read(self, read: _Read) -> None:
        try:
            reply = await self._answer(decode_read(read.payload))
        except (StoreError, CqlError):
            reply = None
        except Exception:
            log.exception("A read failed")  # Unanswered, it would keep its place in the store.
            reply = None
        self._finish(read, reply)

    def _finish(self, read: _Read, reply: Reply | None) -> None:
        del self._running[read]
        self._first_sent_at = math.inf
        if reply is None or self._changing.isdisjoint(read.keys):
            read.done(None if reply is None else encode(reply))
        else:
            self._held.append((read.done, encode(reply)))

    def _options(self, query: Query) -> Options:
        return Options(
            consistency=self._store.level,
            values=query.statement.values,
            page_size=query.page_size,
            paging_state=query.paging_state,
            now=query.now,
        )

    async def _answer(self, command: Question) -> Reply | None:
        catalog = self._schema.catalog
        if isinstance(command, GetCatalog):
            return Reply(Opcode.RESULT, encode(catalog))
        if isinstance(command, GetReplay):
            return Reply(Opcode.RESULT, encode(await history.replay(self._store, command.version)))
        if isinstance(command, DryRun):
            if command.schema != catalog.version:
                return Reply(None, schema=catalog.version)
            return await self._store.dry_run_batch(command.role, command.kind, command.statements)
        # A connection may go on after its keyspace has been dropped.
        known = command.keyspace in catalog.keyspaces or command.keyspace in SYSTEM_KEYSPACES
        keyspace = command.keyspace if known else None
        if isinstance(command, Prepare):
            body = requests.prepare(command.text, keyspace)
            return await self._store.call(AGENT, Opcode.PREPARE, body)
        if command.schema not in (None, catalog.version):
            return Reply(None, schema=catalog.version)
        sent_at, options = self._sending(), self._options(command)
        reply = await self._store.race(command.role, command.statement.text, options, keyspace)
        self._meter.served(min(sent_at, self._first_sent_at))
        return _for_client(reply)


def _for_client(reply: Reply) -> Reply | None:
    if reply.failed and _is_not_ready(CqlError.of(reply.body)):
        return None
    if len(reply.body) > MAX_RESULT_BYTES:
        limit = f"{MAX_RESULT_BYTES >> 20} MiB"
        return Reply.of(invalid(f"The result is over {limit}: ask for smaller pages"))
    return reply


def _is_not_ready(error: CqlError) -> bool:
    """Whether the error means that this duplicate cannot answer yet.

    Such an error comes quickly, and if passed on would win the race against another duplicate's
    rows.
    """
    if error.code == Code.READ_FAILURE:
        return _INDEX_NOT_AVAILABLE in failure_reasons(error)
    return error.code in (Code.OVERLOADED, Code.IS_BOOTSTRAPPING)
