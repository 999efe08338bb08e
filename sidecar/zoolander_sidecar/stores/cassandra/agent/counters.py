"""Keeps the deletion of counters from depending on when each store flushes and compacts.

Deleting a row or a partition key hides its counters by timestamp, and they may count again from 0.
Deleting a counter by its column's name hides every later increment until the tombstone is purged.
So that deletion is made permanent: its tombstone is given the highest timestamp, and is never
purged. In an ensemble Cassandra may merge a deleted counter's internal shards with new ones, so
there every deletion is permanent.
"""

import asyncio
from typing import Final

from msgspec.structs import replace

from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.commands import Write
from zoolander_sidecar.stores.cassandra.agent.mutation import Mutation

PERMANENT_DELETE_TIMESTAMP: Final = 1 << 62
PERMANENT_DELETE_SECOND: Final = 4_000_000_000
"""The write time and the `now` of a permanent deletion, both far in the future."""
_CLOCK_STEP_SECONDS: Final = 0.002


def stamped(write: Write, mutations: list[Mutation], stamp: int, replicas: int) -> Write:
    """Sets the timestamp of a write to counters.

    The client's timestamp is not used, since a count that a tombstone hides may yet be merged.
    """
    if write.revision >= 2 and replicas == 1:
        return replace(write, timestamp=stamp)
    if any(each.form.verb == "delete" for each in mutations):
        return replace(write, timestamp=PERMANENT_DELETE_TIMESTAMP, now=PERMANENT_DELETE_SECOND)
    return write


def deletes_by_name(mutation: Mutation) -> bool:
    return (
        mutation.table.is_counter and mutation.form.verb == "delete" and not mutation.deletes_rows
    )


async def finish_deletions(store: Store, write: Write, mutations: list[Mutation]) -> None:
    """Makes the write's deletions of counters by name permanent. Call it after the write."""
    if not any(each.table.is_counter and each.form.verb == "delete" for each in mutations):
        return
    for part, mutation in zip(write.parts, mutations, strict=True):
        if deletes_by_name(mutation) and write.timestamp != PERMANENT_DELETE_TIMESTAMP:
            await store.run(
                part.statement, timestamp=PERMANENT_DELETE_TIMESTAMP, now=PERMANENT_DELETE_SECOND
            )
    # The next count outranks the deleted one by the store's clock, which is in milliseconds.
    await asyncio.sleep(_CLOCK_STEP_SECONDS)
