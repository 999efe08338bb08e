"""Creates the agent's own keyspace and tables, and finds out how the store checks access."""

from typing import Final

from zoolander_sidecar.protocols.cassandra.catalog import BATCHES, INTERNAL, ONE_REPLICA
from zoolander_sidecar.protocols.cassandra.client import history
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.records import AuthSettings
from zoolander_sidecar.protocols.cassandra.wire import INT, collection
from zoolander_sidecar.stores.cassandra.agent import journal

_SAME_UUID: Final = bytes.fromhex("5a6f6f6c616e44659272000000000001")
_ANYWHERE: Final = {
    "host_id": _SAME_UUID,
    "schema_version": _SAME_UUID,
    "gossip_generation": INT.pack(0),
    "truncated_at": None,
    "tokens": collection([b"0"]),
    **{f"{use}_address": bytes(4) for use in ("broadcast", "listen", "rpc")},
    **{f"{use}_port": INT.pack(0) for use in ("broadcast", "listen", "rpc")},
}
"""Fixed values for the columns of system.local that would tell one duplicate from another."""


async def create_internal_tables(store: Store) -> None:
    """Creates the agent's keyspace and tables if they are missing."""
    await store.run(
        store.replicated(f"CREATE KEYSPACE IF NOT EXISTS {INTERNAL} WITH {ONE_REPLICA}")
    )
    for table in (journal.TABLE, history.TABLE):
        await store.run(
            f"CREATE TABLE IF NOT EXISTS {INTERNAL}.{table} WITH allow_auto_snapshot = false"
        )
    await store.run(
        f"CREATE TABLE IF NOT EXISTS {BATCHES.text} "
        "(key blob, at bigint, id blob, data blob, PRIMARY KEY (key, at, id)) "
        f"WITH allow_auto_snapshot = false AND gc_grace_seconds = {BATCHES.grace_seconds}"
    )
    await _mirror_local(store)


async def auth_settings_of(store: Store) -> AuthSettings:
    passwords = store.own.asks_password
    return AuthSettings(
        passwords, passwords and not (await store.attempt("LIST ALL PERMISSIONS")).failed
    )


async def _mirror_local(store: Store) -> None:
    """Copies system.local into the agent's keyspace, with the values in `_ANYWHERE`.

    Clients' queries of system.local run on the copy, so that none can identify the duplicate.
    """
    columns = await store.select(
        "SELECT column_name, type FROM system_schema.columns "
        "WHERE keyspace_name = 'system' AND table_name = 'local'"
    )
    declared = ", ".join(b" ".join(filter(None, column)).decode() for column in columns)
    await store.run(f"CREATE TABLE IF NOT EXISTS {INTERNAL}.local ({declared}, PRIMARY KEY (key))")
    mirrored = (await store.attempt(f"SELECT * FROM {INTERNAL}.local")).rows().columns
    listed = [column.name for column in mirrored]
    [row] = await store.select(f"SELECT {', '.join(listed)} FROM system.local")
    values = tuple(_ANYWHERE.get(name, cell) for name, cell in zip(listed, row, strict=True))
    text = (
        f"INSERT INTO {INTERNAL}.local ({', '.join(listed)}) VALUES ({', '.join('?' * len(row))})"
    )
    await store.run(Cql(text, values))
