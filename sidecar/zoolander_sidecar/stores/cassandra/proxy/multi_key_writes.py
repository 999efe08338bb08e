"""Runs a write to several partition keys, which may lie in different partitions.

If one partition holds all the keys, it takes the write whole. Otherwise a store first checks a
batch in a dry run, so that errors and warnings are for the batch as a whole, and then each key's
part is sent by itself. A logged batch is recorded before its parts are sent, and any proxy finishes
a batch whose record has grown old.
"""

import asyncio
import logging
import secrets
from collections.abc import Callable
from typing import Final, Literal

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.catalog import BATCHES, LAST_SECOND
from zoolander_sidecar.protocols.cassandra.commands import (
    AGENT,
    REVISION,
    Part,
    Query,
    Reply,
    Write,
    encode,
)
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.requests import BatchKind
from zoolander_sidecar.protocols.cassandra.results import VOID, Rows
from zoolander_sidecar.protocols.cassandra.wire import LONG, Opcode, number
from zoolander_sidecar.stores.cassandra.proxy.call import Call
from zoolander_sidecar.stores.cassandra.proxy.cluster import Cluster, OutdatedError
from zoolander_sidecar.stores.cassandra.proxy.dry_run import (
    check_indexes,
    dry_run_batch,
    form_of,
    list_edits,
)

OVERDUE_SECONDS: Final = 5
"""A record this old is assumed to belong to a proxy that has died."""
_RECENT_SECONDS: Final = 120
_FULL_SCAN_TURNS: Final = 120
"""One scan in this many reads all records. The others read only the last _RECENT_SECONDS, since
older records are nearly all tombstones."""
SLOTS: Final = tuple(b"batches %d" % slot for slot in range(4))
"""The partition keys of the records."""
_RECORDS_AT_ONCE: Final = 4
_WHERE: Final = "WHERE key = ? AND at = ? AND id = ?"

log = logging.getLogger(__name__)


class _Record(Struct, frozen=True, array_like=True):
    """A write that has been split by key. A logged batch is stored in BATCHES in this form."""

    format: Literal[1]
    writes: tuple[Write, ...]
    """One write for each key. In a logged batch, one with no timestamp takes the record's."""
    created_versions: tuple[tuple[Name, int], ...]
    """Each table's `Table.created_version`. Parts for a table since dropped or truncated are
    skipped."""


async def write_across(call: Call, whole: Write, by_key: dict[bytes, list[Part]]) -> Reply:
    cluster, catalog = call.cluster, call.catalog
    if (
        reply := await cluster.write_whole([_shard(cluster, key) for key in by_key], whole)
    ) is not None:
        return reply
    warnings = b"" if whole.batch is None else await dry_run_batch(call, whole, whole.batch)
    await check_indexes(call, whole, by_key)
    kind = BatchKind.UNLOGGED if whole.batch is BatchKind.LOGGED else whole.batch
    writes = tuple(replace(whole, parts=tuple(parts), batch=kind) for parts in by_key.values())
    names = {form_of(part).name for part in whole.parts}
    record = _Record(
        1, writes, tuple((name, catalog.tables[name].created_version) for name in names)
    )
    if whole.batch is BatchKind.LOGGED:
        replies = await _log_and_apply(call, record)
    else:
        replies = await _apply(cluster, record)
    reply = next((each for each in replies if each.failed or each.warnings), replies[0])
    return replace(reply, warnings=warnings or reply.warnings)


async def keep_finishing(cluster: Cluster, wall_microseconds: Callable[[], int]) -> None:
    """Keeps finishing the batches that proxies abandoned. Several proxies may do so at once."""
    turn = 0
    while True:
        await asyncio.sleep(OVERDUE_SECONDS)
        if cluster.sharding is None:
            continue
        until = wall_microseconds() - OVERDUE_SECONDS * 10**6
        since = until - _RECENT_SECONDS * 10**6 if turn % _FULL_SCAN_TURNS else 0
        try:
            for slot in SLOTS:
                await _finish(cluster, slot, since, until)
            turn += 1
        except (CqlError, OutdatedError, msgspec.DecodeError) as error:
            turn = 0
            log.warning("The log of batches could not be read: %s", error)
        if wall_microseconds() - until > _RECENT_SECONDS * 10**6 // 2:
            turn = 0  # The scan stalled, so records may now be too old for a recent scan.


async def _finish(cluster: Cluster, slot: bytes, since: int, until: int) -> None:
    text = (
        f"SELECT at, id, data, WRITETIME(data) FROM {BATCHES.text} "
        f"WHERE key = ? AND at >= ? AND at < ? LIMIT {_RECORDS_AT_ONCE}"
    )
    statement = Cql(text, (slot, LONG.pack(since), LONG.pack(until)))
    while found := (await _read(cluster, slot, statement)).cells():
        for at, name, data, written in found:
            record = msgspec.msgpack.decode(data or b"", type=_Record)
            replies = await _apply(cluster, _stamped(record, number(written)))
            if failed := next((reply for reply in replies if reply.failed), None):
                log.warning("A part of a logged batch is refused: %s", CqlError.of(failed.body))
            await _change(cluster, f"DELETE FROM {BATCHES.text} {_WHERE}", slot, at, name)


async def _log_and_apply(call: Call, record: _Record) -> list[Reply]:
    cluster, name = call.cluster, secrets.token_bytes(16)
    writes = (
        replace(
            write,
            now=call.now,
            once=name if any(list_edits(part, call.catalog) for part in write.parts) else b"",
        )
        for write in record.writes
    )
    record = replace(record, writes=tuple(writes))
    place = SLOTS[name[0] % len(SLOTS)], LONG.pack(call.now_microseconds), name
    await _change(
        cluster, f"UPDATE {BATCHES.text} SET data = ? {_WHERE}", *place, data=encode(record)
    )
    if record.writes[0].timestamp is None:
        statement = Cql(f"SELECT WRITETIME(data) FROM {BATCHES.text} {_WHERE}", place)
        if not (found := (await _read(cluster, place[0], statement)).cells()):
            return [Reply(Opcode.RESULT, VOID)]  # Another proxy has finished it.
        record = _stamped(record, number(found[0][0]))
    replies = await _apply(cluster, record)
    await _change(cluster, f"DELETE FROM {BATCHES.text} {_WHERE}", *place)
    return replies


async def _apply(cluster: Cluster, record: _Record) -> list[Reply]:
    created_versions = dict(record.created_versions)

    async def apply(write: Write) -> Reply:
        while True:
            catalog = await cluster.catalog()
            if catalog.version < write.schema:
                catalog = await cluster.catalog(fresh=True)
            # A table that has been dropped or truncated since would have lost these rows too.
            tables = ((part, catalog.tables.get(form_of(part).name)) for part in write.parts)
            parts = tuple(
                part for part, t in tables if t and t.created_version == created_versions[t.name]
            )
            if not parts:
                return Reply(Opcode.RESULT, VOID)
            try:
                shard = _shard(cluster, parts[0].keys[0])
                return await cluster.write(
                    shard, replace(write, schema=catalog.version, parts=parts)
                )
            except OutdatedError:
                continue

    return await asyncio.gather(*map(apply, record.writes))


async def _change(
    cluster: Cluster,
    text: str,
    slot: bytes,
    at: bytes | None,
    name: bytes | None,
    data: bytes = b"",
) -> None:
    part = Part(Cql(text, (data, slot, at, name) if data else (slot, at, name)), (slot,))
    write = Write(0, AGENT, (part,), None, None, None, REVISION)
    [reply] = await _apply(
        cluster, _Record(1, (write,), ((BATCHES.name, BATCHES.created_version),))
    )
    reply.checked()


async def _read(cluster: Cluster, slot: bytes, statement: Cql) -> Rows:
    query = Query(None, AGENT, None, statement, now=LAST_SECOND)
    shard, key = _shard(cluster, slot), BATCHES.change_key(slot)
    return (await cluster.read(shard, key, lambda _: query, strong=False, recent=True)).rows()


def _stamped(record: _Record, timestamp: int) -> _Record:
    writes = (replace(w, timestamp=timestamp) if w.timestamp is None else w for w in record.writes)
    return replace(record, writes=tuple(writes))


def _shard(cluster: Cluster, key: bytes) -> int:
    return tokens.shard_of(key, cluster.sharding)
