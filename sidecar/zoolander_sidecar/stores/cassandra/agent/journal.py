"""The journal records the store's position in the log, and each round before that round begins.

Cassandra has no transaction that could hold a write and its position together. So the record is
what commits a round, and the agent that next opens the store applies the round again. Rounds of
plain writes mostly go unrecorded: they can be applied twice, and the agent's log still has them.
"""

from typing import Final

import msgspec
from msgspec import Struct

from zoolander_sidecar.protocols.cassandra.catalog import INTERNAL
from zoolander_sidecar.protocols.cassandra.client.store import Store, together
from zoolander_sidecar.protocols.cassandra.commands import Definition, Replay, Write, encode
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.records import AuthSettings, Image
from zoolander_sidecar.protocols.cassandra.wire import INT, number
from zoolander_sidecar.protocols.errors import BrokenStoreError, StoreError
from zoolander_sidecar.replication.records import DurableState
from zoolander_sidecar.stores.interface import format_of

RECORD_FORMAT: Final = 3
TABLE: Final = "journal (slot int, part int, data blob, PRIMARY KEY (slot, part))"
_PART_BYTES: Final = 4 << 20
_HEAD, _SPILL = 0, 1


class Round(Struct, frozen=True, array_like=True):
    """The work of one round, in repeatable form: writes, or one definition, or a part of a copy."""

    writes: tuple[Write, ...] = ()
    before: tuple[Image, ...] = ()
    """Images of the lists and counters that the writes change, to restore before a repeat."""
    definition: Definition | Replay | None = None
    schema: int = 0
    """The schema version before the definition."""
    fingerprint: bytes = b""
    """A digest of the schema before the definition, which shows whether that took effect."""
    items: bytes = b""
    """The encoded items of a copy or a load."""


class Head(Struct, frozen=True, kw_only=True):
    """The journal's main row. Writing it commits a round."""

    format: int = 1
    sequence: int = 0
    """The number of this record, which is also its write time in Cassandra."""
    whole: bool = True
    """False while the store is being rebuilt from a copy."""
    guards: AuthSettings
    durable: DurableState = msgspec.field(name="ledger")
    present: bytes = b""
    """The shards of which this volume may hold rows."""
    round: bytes = b""
    """The first part of the encoded Round."""
    spilled: int = 0
    """How many further parts the Round has. They are in the slot that `sequence` selects."""


class _Format(Struct):
    """Decodes only a Head's format, which is checked before the rest is read."""

    format: int


class Journal:
    """Loads and saves the latest Head and its Round."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._sequence = 0

    async def load(self) -> tuple[Head, Round] | None:
        if not (found := await self._read(_HEAD, 1)):
            return None
        try:
            if (
                not 1
                <= (version := msgspec.msgpack.decode(found, type=_Format).format)
                <= RECORD_FORMAT
            ):
                raise StoreError(
                    f"its records have format {version} and this release reads up to format "
                    f"{RECORD_FORMAT}: run the release that wrote them, or a later one"
                )
            head = msgspec.msgpack.decode(found, type=Head)
            # Outrank the parts of any round that got no head. Adding 2 keeps the slots' parity.
            self._sequence = head.sequence + 2
            data = head.round + await self._read(_SPILL + head.sequence % 2, head.spilled)
            return head, msgspec.msgpack.decode(data, type=Round)
        except msgspec.DecodeError as error:
            # Otherwise the damaged head would outrank the one that a rebuild writes.
            self._sequence = await self._head_timestamp() + 2
            raise BrokenStoreError(f"the agent's journal cannot be read: {error}") from error

    async def save(self, head: Head, work: Round) -> None:
        self._sequence += 1
        data = encode(work)
        first, *rest = (data[at : at + _PART_BYTES] for at in range(0, len(data), _PART_BYTES))
        # Rounds alternate between two slots, so the previous one is intact until this one commits.
        slot = _SPILL + self._sequence % 2
        await together(self._write(slot, part, each) for part, each in enumerate(rest))
        changes = {
            "format": format_of(head.durable, RECORD_FORMAT),
            "sequence": self._sequence,
            "round": first,
            "spilled": len(rest),
        }
        await self._write(_HEAD, 0, encode(msgspec.structs.replace(head, **changes)))

    async def _head_timestamp(self) -> int:
        text = f"SELECT WRITETIME(data) FROM {INTERNAL}.journal WHERE slot = {_HEAD} AND part = 0"
        [[timestamp]] = await self._store.select(text)
        return number(timestamp)

    async def _read(self, slot: int, parts: int) -> bytes:
        text = f"SELECT data FROM {INTERNAL}.journal WHERE slot = {slot} AND part < {parts}"
        return b"".join(data or b"" for (data,) in await self._store.select(text))

    async def _write(self, slot: int, part: int, data: bytes) -> None:
        text = f"UPDATE {INTERNAL}.journal SET data = ? WHERE slot = ? AND part = ?"
        statement = Cql(text, (data, INT.pack(slot), INT.pack(part)))
        await self._store.run(statement, timestamp=self._sequence)
