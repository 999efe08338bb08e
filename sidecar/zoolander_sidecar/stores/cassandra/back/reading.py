"""Answers reads. One that may have seen a write under way is answered once that write is in."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from typing import Final, NamedTuple

from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.stores.cassandra.back.schema import Schema
from zoolander_sidecar.stores.cassandra.back.store import Store
from zoolander_sidecar.stores.cassandra.catalog import SYSTEM_KEYSPACES
from zoolander_sidecar.stores.cassandra.commands import (
    AGENT,
    GetCatalog,
    GetReplay,
    Prepare,
    Query,
    Reply,
    decode_read,
    encode,
)
from zoolander_sidecar.stores.cassandra.protocol import requests
from zoolander_sidecar.stores.cassandra.protocol.errors import Code, CqlError, invalid
from zoolander_sidecar.stores.cassandra.protocol.requests import Options
from zoolander_sidecar.stores.cassandra.protocol.results import failure_reasons
from zoolander_sidecar.stores.cassandra.protocol.wire import Opcode
from zoolander_sidecar.stores.interface import StoreError

MAX_RESULT_BYTES: Final = 32 << 20
_INDEX_NOT_AVAILABLE: Final = 6

log = logging.getLogger(__name__)

Done = Callable[[bytes | None], None]


class _Read(NamedTuple):
    payload: bytes
    keys: tuple[int, ...]
    done: Done


class Reading:
    def __init__(self, store: Store, schema: Schema, meter: ServiceMeter) -> None:
        self._store = store
        self._schema = schema
        self._meter = meter
        self._changing: set[int] = set()
        self._held: list[tuple[Done, bytes]] = []
        self._running: dict[asyncio.Task[None], _Read] = {}
        self._excluded: list[_Read] | None = None
        """While reads of the changing keys are kept from the store: those that wait."""

    @property
    def under_way(self) -> int:
        return len(self._running)

    def start(self, payload: bytes, keys: tuple[int, ...], done: Done) -> None:
        read = _Read(payload, keys, done)
        if self._excluded is None or self._changing.isdisjoint(keys):
            self._running[asyncio.create_task(self._read(payload, keys))] = read
        else:
            self._excluded.append(read)

    def hold(self, keys: Iterable[int]) -> None:
        self._changing.update(keys)

    def exclude(self) -> bool:
        """Keeps reads of the held keys from the store until `release`, unless one is there."""
        if any(not self._changing.isdisjoint(read.keys) for read in self._running.values()):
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
        reads, self._excluded = [*running.values(), *(self._excluded or [])], None
        for task in running:
            task.cancel()
        for done in (*(read.done for read in reads), *(done for done, _ in held)):
            done(None)

    async def _read(self, payload: bytes, keys: tuple[int, ...]) -> None:
        try:
            result = encode(await self._answer(decode_read(payload)))
        except (StoreError, CqlError):
            result = None
        except Exception:
            log.exception("A read failed")  # Unanswered, it would keep its place in the store.
            result = None
        task = asyncio.current_task()
        assert task
        done = self._running.pop(task).done
        if result is None or self._changing.isdisjoint(keys):
            done(result)
        else:
            self._held.append((done, result))

    async def _answer(self, command: Query | Prepare | GetCatalog | GetReplay) -> Reply:
        catalog = self._schema.catalog
        if isinstance(command, GetCatalog):
            return Reply(Opcode.RESULT, encode(catalog))
        if isinstance(command, GetReplay):
            return Reply(Opcode.RESULT, encode(await self._schema.replay(command.version)))
        # A connection may go on after its keyspace has been dropped.
        known = command.keyspace in catalog.keyspaces or command.keyspace in SYSTEM_KEYSPACES
        keyspace = command.keyspace if known else None
        if isinstance(command, Prepare):
            body = requests.prepare(command.text, keyspace)
            return await self._store.call(AGENT, Opcode.PREPARE, body)
        if command.schema not in (None, catalog.version):
            return Reply(None, schema=catalog.version)
        options = Options(
            consistency=self._store.level,
            values=command.statement.values,
            page_size=command.page_size,
            paging_state=command.paging_state,
            now=command.now,
        )
        sent_at = time.perf_counter()
        reply = await self._store.race(command.role, command.statement.text, options, keyspace)
        self._meter.served(sent_at)
        if reply.failed and _is_not_ready(error := CqlError.of(reply.body)):
            raise StoreError(str(error))
        if len(reply.body) > MAX_RESULT_BYTES:
            limit = f"{MAX_RESULT_BYTES >> 20} MiB"
            return Reply.of(invalid(f"The result is over {limit}: ask for smaller pages"))
        return reply


def _is_not_ready(error: CqlError) -> bool:
    """Such an error comes quickly, and would win the race against another duplicate's rows."""
    if error.code == Code.READ_FAILURE:
        return _INDEX_NOT_AVAILABLE in failure_reasons(error)
    return error.code in (Code.OVERLOADED, Code.IS_BOOTSTRAPPING)
