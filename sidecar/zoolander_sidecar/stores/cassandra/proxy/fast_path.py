"""Turns an EXECUTE or a BATCH into one command for one shard, if its statements have plans."""

from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.protocols.cassandra import requests, tokens
from zoolander_sidecar.protocols.cassandra.catalog import SCHEMA_KEY, Catalog
from zoolander_sidecar.protocols.cassandra.commands import Write, encode
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.wire import Opcode, Reader, Value
from zoolander_sidecar.stores.cassandra.proxy.call import check_name
from zoolander_sidecar.stores.cassandra.proxy.plans import Plan, write_of
from zoolander_sidecar.stores.cassandra.proxy.session import Shared


class FastPath:
    """An encoded command with its shard, ready to send. `keys` are a read's change keys."""

    def __init__(self, kind: Kind, shard: int, payload: bytes, keys: tuple[int, ...] = ()) -> None:
        self.kind, self.shard, self.payload, self.keys = kind, shard, payload, keys


def fast_path(shared: Shared, role: str, version: int, opcode: int, body: bytes) -> FastPath | None:
    """The request's command, or None if the request must take the general path."""
    if (catalog := shared.cluster.current_catalog) is None:
        return None
    try:
        if opcode == Opcode.EXECUTE:
            return _execute(shared, catalog, role, version, Reader(body))
        if opcode == Opcode.BATCH:
            return _batch(shared, catalog, role, version, Reader(body))
    except CqlError:
        pass  # The general path meets the same error, and sends it to the client.
    return None


def _execute(
    shared: Shared, catalog: Catalog, role: str, version: int, reader: Reader
) -> FastPath | None:
    known = shared.prepared.get(reader.short_bytes())
    if (plan := shared.plans.get(known, catalog)) is None:
        return None
    if version >= 5 and reader.short_bytes() != known.metadata_id and plan.is_read:
        return None
    options = requests.read_options(reader, version)
    if options.names is not None:
        return None
    if not plan.is_read:
        return _of_write(shared, write_of([(plan, options.values)], None, role, options))
    if options.serial or not (key := plan.key(options.values)):
        return None
    now = shared.wall_microseconds() // 1_000_000 if options.now is None else options.now
    return FastPath(
        Kind.READ,
        tokens.shard_of(key, shared.cluster.sharding),
        encode(plan.query(role, options, now)),
        (plan.table.change_key(key), SCHEMA_KEY),
    )


def _batch(
    shared: Shared, catalog: Catalog, role: str, version: int, reader: Reader
) -> FastPath | None:
    kind, children = requests.read_batch(reader, version)
    executions: list[tuple[Plan, tuple[Value, ...]]] = []
    for given, values in children:
        if not isinstance(given, bytes):
            return None
        if (plan := shared.plans.get(shared.prepared.get(given), catalog)) is None:
            return None
        executions.append((plan, values))
    options = requests.read_options(reader, version)
    check_name(options.keyspace)
    return _of_write(shared, write_of(executions, kind, role, options))


def _of_write(shared: Shared, write: Write | None) -> FastPath | None:
    if write is None:
        return None
    sharding, named = shared.cluster.sharding, write.parts[0].keys
    if sharding and any(part.keys != named for part in write.parts):
        return None
    return FastPath(Kind.WRITE, tokens.shard_of(named[0], sharding), encode(write))
