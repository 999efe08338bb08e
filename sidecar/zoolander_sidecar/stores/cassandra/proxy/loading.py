"""Reads the schema, changes it and loads rows, for imports, exports, backups and restores."""

from typing import Final

import msgspec

from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.commands import AGENT, Load, Query, decode_reply, encode
from zoolander_sidecar.protocols.cassandra.cql.parser import parse
from zoolander_sidecar.protocols.cassandra.cql.statements import Other
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.errors import invalid
from zoolander_sidecar.protocols.cassandra.records import Image
from zoolander_sidecar.protocols.cassandra.requests import Options
from zoolander_sidecar.protocols.cassandra.transfer import (
    DESCRIBE,
    MAX_ROWS,
    Described,
    SchemaDescription,
    described_in,
)
from zoolander_sidecar.stores.cassandra.proxy import ddl
from zoolander_sidecar.stores.cassandra.proxy.call import Call
from zoolander_sidecar.stores.cassandra.proxy.permissions import describe_access
from zoolander_sidecar.stores.cassandra.proxy.session import Shared

_decode: Final = msgspec.msgpack.Decoder(list[Image]).decode


async def describe(shared: Shared) -> SchemaDescription:
    """Describes the schema and roles. On return every partition has this version or a later one."""
    cluster = shared.cluster
    while True:
        catalog = await cluster.catalog(fresh=True)
        rows = (await cluster.ask_root_shard(Query(None, AGENT, None, Cql(DESCRIBE)))).rows()
        described = described_in(rows)
        if catalog.logins is not None:
            described += [
                Described("", *each) for each in await describe_access(cluster, catalog.logins)
            ]
        if (await cluster.catalog(fresh=True)).version == catalog.version:
            await cluster.spread(catalog.version)
            return SchemaDescription(catalog.version, catalog.listed, described)


async def define(shared: Shared, text: str) -> None:
    statement, now = parse(text), shared.wall_microseconds()
    if statement.form != Other(changes=True):
        raise invalid("This is not a change of schema")
    catalog = await shared.cluster.catalog(fresh=True)
    call = Call(shared.cluster, catalog, AGENT, None, Options(), now, lambda *_: None)
    (await ddl.define(call, statement, now)).checked()


async def load(shared: Shared, batch: bytes) -> None:
    """Writes a batch of encoded images. Each must be of one row, and no two of the same row."""
    images, cluster = _decode(batch), shared.cluster
    if len(images) > MAX_ROWS:
        raise invalid(f"a batch may have at most {MAX_ROWS} rows")
    catalog = await cluster.catalog()
    for image in images:
        table = catalog.tables.get(image.selection.table)
        if table is None or table.is_own or table.created_version != image.created_version:
            raise invalid(f"{image.selection.table.table} was dropped or truncated meanwhile")
        # An entry that an agent cannot carry out would stop every duplicate.
        table.where_key(image.selection.key)
        width = 0 if image.selection.static else len(table.clustering)
        if [len(row.clustering) for row in image.rows] != [width] or image.more:
            raise invalid("an image must be of one row")
    outcomes = await cluster.router.write_each(
        images,
        lambda image: tokens.shard_of(image.selection.key, cluster.sharding),
        lambda group: encode(Load(catalog.version, encode(group))),
    )
    for outcome in outcomes:
        if (reply := decode_reply(outcome.result)).opcode is None:
            raise invalid("the schema was changed meanwhile")
        reply.checked()
