"""Applies one key's part of a logged batch only once, however often the batch is repeated.

Most parts are idempotent, but those that change a list are not. Such a part writes a *receipt*: a
row in the table of batches. The receipt is written in the same round and under the part's own
partition key, so the two are moved and copied together.
"""

from typing import Final

from zoolander_sidecar.protocols.cassandra.catalog import BATCHES
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.commands import AGENT, Part, Write
from zoolander_sidecar.protocols.cassandra.cql.text import Cql

RECEIPT_SECONDS: Final = 10 * 86_400
_WHERE: Final = "WHERE key = ? AND at = -1 AND id = ?"


async def was_applied(store: Store, write: Write) -> bool:
    statement = Cql(f"SELECT id FROM {BATCHES.text} {_WHERE}", (write.parts[0].keys[0], write.once))
    return bool(await store.select(statement, now=write.now))


def receipt(write: Write) -> Write:
    [key] = write.parts[0].keys
    text = f"UPDATE {BATCHES.text} USING TTL {RECEIPT_SECONDS} SET data = 0x {_WHERE}"
    part = Part(Cql(text, (key, write.once)), (key,))
    return Write(write.schema, AGENT, (part,), None, write.timestamp, write.now)
