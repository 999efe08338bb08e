"""Applies plain writes in as few requests as possible.

A *run* is a series of plain writes to one key of one table, with no other write to that key between
them. They go in one batch, each under its own timestamp, which Cassandra applies as one mutation
with one sync. Where possible the writes of their row markers join that batch, so that Cassandra
accepts or refuses both together.
"""

import logging
from collections.abc import Awaitable, Sequence
from typing import Final

from zoolander_sidecar.protocols.cassandra.client.shadow import marking
from zoolander_sidecar.protocols.cassandra.client.store import Store, together
from zoolander_sidecar.protocols.cassandra.commands import AGENT, Reply, Write
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, size_of
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.requests import BatchKind
from zoolander_sidecar.stores.cassandra.agent import conditions
from zoolander_sidecar.stores.cassandra.agent.plain import PlainWrites, Target

MAX_FOLDED_BYTES: Final = 32 << 10
"""The max size of a batch that includes markers. Such a batch spans two keyspaces, so Cassandra
refuses it past 50 KiB."""
_CELL_BYTES: Final = 24
"""About how many bytes Cassandra adds to a batch's size for each value."""

log = logging.getLogger(__name__)


class ReadyWrite:
    """A write whose timestamp, `now` and conditions have all been resolved."""

    def __init__(self, write: Write, targets: list[Target] | None) -> None:
        self.write = write
        self.targets = targets
        """None unless the write is plain."""

    @property
    def keys(self) -> list[bytes]:
        if self.targets is None:
            return [key for part in self.write.parts for key in part.keys]
        return [target.key for target in self.targets]

    @property
    def sole_target(self) -> Target | None:
        """The write's only target, if the write would behave the same inside an unlogged batch."""
        if self.targets is None or len(self.targets) != 1:
            return None
        target, kind = self.targets[0], self.write.batch
        warns = kind is BatchKind.LOGGED and not target.table.grace_seconds
        return None if warns or kind is BatchKind.COUNTER else target

    def joins(self, earlier: "ReadyWrite") -> bool:
        """Whether this write may share a run with an earlier write to the same key."""
        own, other = self.sole_target, earlier.sole_target
        if own is None or other is None:
            return False
        return own.table is other.table and self.write.role == earlier.write.role


def runs_of(writes: Sequence[ReadyWrite]) -> list[list[int]]:
    """Groups the writes' indexes into runs. A write that cannot be merged is a run by itself."""
    runs: list[list[int]] = []
    latest: dict[bytes, list[int]] = {}
    for index, due in enumerate(writes):
        keys = due.keys
        if keys and (run := latest.get(keys[0])) and due.joins(writes[run[0]]):
            run.append(index)
            continue
        runs.append([index])
        for key in keys:
            latest[key] = runs[-1]
    return runs


async def carry_out(store: Store, plain: PlainWrites, run: list[ReadyWrite]) -> list[Reply]:
    if (reply := await _send_as_batch(store, plain, run)) is not None:
        return [reply] * len(run)
    replies = []
    for due in run:
        replies.append(reply := await conditions.execute(store, due.write))
        if not reply.failed:
            await record([store.run(each) for each in _markings(due)])
    return replies


async def record(records: list[Awaitable[None]]) -> None:
    """Awaits writes to shadow tables, and logs a refusal instead of raising it."""
    try:
        await together(records)
    except CqlError as error:
        # Every duplicate would meet this again, so stopping here would stop them all.
        log.error("A write's tombstones or marker could not be recorded: %s", error)


async def _send_as_batch(store: Store, plain: PlainWrites, run: list[ReadyWrite]) -> Reply | None:
    """Sends the run as one batch. Returns None if the writes have to be sent one by one.

    They have to after an error or a warning, to learn which write caused it.
    """
    first = run[0].write
    if run[0].sole_target is None:
        return None
    markings = [each for due in run for each in _markings(due)]
    if len(run) > 1:
        statements = [each for due in run for each in plain.stamped(due.write)]
    else:
        statements = [part.statement for part in first.parts]
    if markings and first.role == AGENT and _weight(statements, markings) <= MAX_FOLDED_BYTES:
        statements, markings = statements + markings, []
    elif len(run) == 1:
        return None
    reply = await store.attempt_batch(
        BatchKind.UNLOGGED, statements, first.role, timestamp=first.timestamp
    )
    if reply.failed or reply.warnings:
        return None
    await record([store.run(each) for each in markings])
    return reply


def _markings(due: ReadyWrite) -> list[Cql]:
    timestamp = due.write.timestamp
    assert timestamp is not None
    return [marking(t.table, t.key, t.rows, timestamp) for t in due.targets or [] if t.rows]


def _weight(statements: list[Cql], markings: list[Cql]) -> int:
    cells = sum([len(each.values) for each in statements])
    return size_of(*statements) + 3 * size_of(*markings) + _CELL_BYTES * cells
