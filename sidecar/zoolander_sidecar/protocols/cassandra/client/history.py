"""The agent's table `history` holds the numbered definitions, the schema state and pending sweeps.

Rows are deleted from it, so range reads set `now` to LAST_SECOND. By then every tombstone is past
its grace, and does not count against the store's limit.
"""

from typing import Final
from zlib import crc32

import msgspec

from zoolander_sidecar.protocols.cassandra.catalog import INTERNAL, LAST_SECOND
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.commands import Definition, Replay, encode
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.records import Sweep
from zoolander_sidecar.protocols.cassandra.wire import INT, number

TABLE: Final = "history (kind int, version int, data blob, PRIMARY KEY (kind, version))"
_NAME: Final = f"{INTERNAL}.history"
_DEFINITION, _STATE, _SWEEP = 0, 1, 2
_SWEEPS_AT_ONCE: Final = 16


async def state(store: Store) -> bytes | None:
    """The encoded SchemaState, if one has been saved."""
    found = await store.select(f"SELECT data FROM {_NAME} WHERE kind = {_STATE} AND version = 0")
    return found[0][0] if found else None


async def save_state(store: Store, version: int, data: bytes) -> None:
    await _write(store, _STATE, 0, data, version)


async def replay(store: Store, version: int) -> Replay | None:
    """The first definition at or after `version`. Any versions that it skips have no effect."""
    text = f"SELECT version, data FROM {_NAME} WHERE kind = {_DEFINITION} AND version >= ? LIMIT 1"
    for found, data in await store.select(Cql(text, (INT.pack(version),)), now=LAST_SECOND):
        definition = msgspec.msgpack.decode(data or b"", type=Definition)
        return Replay(number(found), definition, skips=number(found) - version)
    return None


async def save_definition(store: Store, version: int, definition: Definition) -> None:
    await _write(store, _DEFINITION, version, encode(definition), version)


async def forget_truncation(store: Store, version: int) -> None:
    """Deletes the definition at `version` if it is a TRUNCATE.

    Call it only after a later TRUNCATE has emptied the same table.
    """
    found = await replay(store, version)
    if found and found.version == version and found.definition.truncates:
        await _delete(store, _DEFINITION, version, version)


async def sweeps(store: Store) -> list[tuple[Sweep, int]]:
    """Some of the pending sweeps, each with the write time of its row."""
    text = f"SELECT data, WRITETIME(data) FROM {_NAME} WHERE kind = {_SWEEP}"
    found = await store.select(f"{text} LIMIT {_SWEEPS_AT_ONCE}", now=LAST_SECOND)
    return [(msgspec.msgpack.decode(data or b"", type=Sweep), number(at)) for data, at in found]


async def begin_sweep(store: Store, sweep: Sweep) -> None:
    await _write(store, _SWEEP, _place(sweep), encode(sweep), None)


async def end_sweep(store: Store, sweep: Sweep, written: int) -> None:
    await _delete(store, _SWEEP, _place(sweep), written)


def _place(sweep: Sweep) -> int:
    """The value under which a sweep is stored in the column `version`."""
    return crc32(encode(sweep)) >> 1


async def _write(store: Store, kind: int, version: int, data: bytes, at: int | None) -> None:
    text = f"UPDATE {_NAME} SET data = ? WHERE kind = {kind} AND version = ?"
    await store.run(Cql(text, (data, INT.pack(version))), timestamp=at)


async def _delete(store: Store, kind: int, version: int, at: int) -> None:
    text = f"DELETE FROM {_NAME} WHERE kind = {kind} AND version = ?"
    await store.run(Cql(text, (INT.pack(version),)), timestamp=at)
