"""Defines the two halves of a kind of store: a Frontend in the proxy, a Backend in the agent.

The frontend turns a client's request into a payload, and gives it to the Router. The backend
applies or answers the payload, and returns a result. Payloads, results and copied rows are opaque
to the rest of the sidecar, which only orders, carries and compares them. So a backend must be
deterministic: the same entries must give the same outcomes on every duplicate.

docs/internals/request-path.md lists all that a new kind of store needs.
"""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from zoolander_sidecar.contract.layout import Layout
from zoolander_sidecar.replication.jobs import Batch
from zoolander_sidecar.replication.messages import CopyPart
from zoolander_sidecar.replication.records import DurableState, Outcome


def format_of(durable: DurableState, latest: int) -> int:
    """Returns the format in which to write an agent's records.

    It is 1 until the agent has a log, so that a rollback to the first release can still read them.
    """
    return latest if durable.has_log else 1


BetweenBatches = Callable[[], AbstractAsyncContextManager[DurableState]]
"""Opens a context in which no batch is applied, and which yields the store's DurableState.

Writes wait for the context to end, so nothing may be awaited inside it.
"""


class Export(Protocol):
    """A copy that is being sent part by part, while writes continue."""

    async def next_part(self, between_batches: BetweenBatches, closing: bool) -> CopyPart:
        """Returns the next part, which has `durable` set once the copy has caught up.

        With `closing`, such a part also has the rows that end a move.
        """

    def close(self) -> None: ...


class Backend(Protocol):
    """The agent's half of a store: it applies entries, answers reads, and sends and takes copies.

    The agent calls `connect`, and then runs `watch` beside `load` and all later calls. After a
    StoreError it closes the backend and makes a new one. A rebuild calls `wipe`, then `ingest` for
    each part, then `seal`.
    """

    @property
    def alone(self) -> bool:
        """Whether no other duplicate could answer a read.

        If so, a read of damaged data gets an error instead of a refusal.
        """

    @alone.setter
    def alone(self, alone: bool) -> None: ...

    @property
    def damage(self) -> str | None:
        """A description of stored data that differs from what was written, or None."""

    @property
    def shard_bytes(self) -> Mapping[int, int]:
        """The approximate size of each shard's data."""

    @property
    def heap_bytes(self) -> int:
        """About how much of the store's heap the data takes, or 0 if it is not kept there."""

    @property
    def has_leftovers(self) -> bool:
        """Whether it holds data of shards that have moved away, which only a rebuild frees."""

    @property
    def members_down(self) -> tuple[int, ...]:
        """The numbers of the ensemble's members that cannot be reached."""

    @property
    def reads_under_way(self) -> int:
        """How many reads the store is working on, not counting those held for `release_reads`."""

    @property
    def unrecorded(self) -> int:
        """How many of the latest applied entries the stored position does not cover yet.

        After the next `load` they would be applied again.
        """

    async def connect(self) -> None: ...

    async def load(self) -> DurableState:
        """Fences off any earlier agent's writes, and returns the store's position."""

    async def watch(self) -> None:
        """Checks the data in the background. Raises StoreError when the store goes away."""

    async def apply(self, batch: Batch) -> list[Outcome]:
        """Applies entries durably, with the same result on every duplicate.

        It may stop after any entry, and returns the outcomes of those that it applied. Reads of
        what changed are held until `release_reads`.
        """

    def release_reads(self) -> None:
        """Lets reads see the last batch, and runs those that were held for it."""

    def read(
        self, payload: bytes, keys: tuple[int, ...], done: Callable[[bytes | None], None]
    ) -> None:
        """Starts a read that depends on the change keys `keys`.

        It must call `done` once: with the result as of the last batch released, or None to refuse.
        """

    def export(self, shards: int | None) -> Export:
        """Starts a copy. It must be called between batches.

        A move gives a bit set of shards, whose rows go into IMPORT entries. A rebuild gives None,
        and passes all rows to `ingest`.
        """

    async def wipe(self, blank: DurableState) -> None:
        """Drops all data. Until `seal`, the next `load` also drops whatever has been ingested."""

    async def ingest(self, rows: bytes) -> None:
        """Stores one part of another duplicate's Export."""

    async def seal(self, durable: DurableState) -> None:
        """Marks the ingested copy as complete, at the position `durable`."""

    def close(self) -> None: ...


@dataclass(frozen=True, slots=True)
class FrontendOptions:
    """A frontend's settings from the command line."""

    port: int = 0
    users: Path | None = None
    """The directory with the file of SASL users."""
    is_secondary: bool = False
    """Whether clients are given this proxy's address after another's."""


class Frontend(Protocol):
    """The proxy's half of a store: it speaks the store's own protocol to clients.

    It sets what its protocol promises on its Router: `clients_spread`, `is_causal` and
    `needed_commands`.
    """

    @property
    def connections(self) -> int: ...

    @property
    def copy_flags(self) -> int:
        """Store-specific flags that a backup or an export sends to an agent with its shards."""

    def configure(self, layout: Layout) -> None:
        """Applies a new layout's settings."""

    def accept(self) -> asyncio.Protocol:
        """Returns the handler for one new client connection."""

    async def load(self, batch: bytes) -> None:
        """Writes a batch of an import or a restore.

        This, `describe` and `define` serve the routes of `contract.transfer`. Each raises
        ValueError to refuse a request.
        """

    async def describe(self) -> bytes:
        """Returns the store's schema."""

    async def define(self, statement: str) -> None:
        """Runs a statement that changes the schema."""

    async def finish_acknowledged(self) -> None:
        """Ensures, before a backup, that each acknowledged write has reached all its partitions."""

    def tick(self) -> None:
        """Runs the timers. The proxy calls it periodically."""

    def changed(self, outcome: Outcome, stamp: int) -> None:
        """Handles the next entry of a partition's commit stream, given its outcome and stamp."""

    def lost_track(self) -> None:
        """Handles a gap in a commit stream: changes were missed, and pending requests are lost."""

    async def drain(self) -> None:
        """Answers the requests in flight, and sends the clients to another proxy."""
