"""Reads past more tombstones than the store allows a query to meet.

A request can set the time that Cassandra takes for now. Cassandra neither counts nor keeps in
memory the tombstones that are past `gc_grace_seconds` by then. A table's *horizon* is a time by
which all its present tombstones are, so a read as of the horizon passes any number of them. It
shows what is alive now, except for the cells whose TTL ends before the horizon.
"""

from collections.abc import Awaitable, Callable
from typing import Final, TypeVar

from zoolander_sidecar.protocols.cassandra.catalog import LAST_SECOND, Table
from zoolander_sidecar.protocols.cassandra.client.store import has_too_many_tombstones
from zoolander_sidecar.protocols.cassandra.errors import CqlError

_CLOCK_ERROR_SECONDS: Final = 60

_Result = TypeVar("_Result")


def horizon(table: Table, now: int) -> int:
    if table.is_counter:
        return LAST_SECOND  # Counters have no TTL, and may have far-future tombstones.
    return min(now + table.grace_seconds + _CLOCK_ERROR_SECONDS, LAST_SECOND)


async def read_past(
    table: Table, now: int, read: Callable[[int], Awaitable[_Result]]
) -> tuple[_Result, int]:
    """Calls `read` as of `now`, and again as of the horizon if it meets too many tombstones.

    Returns the result, and the second as of which it was read.
    """
    try:
        return await read(now), now
    except CqlError as error:
        if not has_too_many_tombstones(error):
            raise
    later = horizon(table, now)
    return await read(later), later
