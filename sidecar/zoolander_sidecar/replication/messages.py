"""The messages between sidecars. Links deliver them in order, or close."""

from enum import IntEnum
from typing import Final, Protocol

from msgspec import Struct

from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.replication.ownership import ShardOwnership
from zoolander_sidecar.replication.records import (
    NO_TICKET,
    DurableState,
    Entry,
    EntryType,
    Outcome,
    Ticket,
)

WIRE_FORMAT: Final = 1


class _Message(Struct, frozen=True, array_like=True, gc=False):
    pass


# Proxy to agent.


class Claim(_Message, frozen=True, tag=1):
    """Asks for a promise to obey no earlier epoch. Answered with a Grant."""

    epoch: int
    recall_after: int


class Lead(_Message, frozen=True, tag=2):
    """An elected sequencer's heartbeat. An agent with no stream from it answers with a Grant."""

    epoch: int
    recall_after: int
    address: Address
    standing: Standing
    spent: int = 0
    """No duplicate that is in sync, or catching up, needs an entry up to this number."""


class Append(_Message, frozen=True, tag=3):
    stream: int
    previous: Ticket
    entry: Entry


class Rebuild(_Message, frozen=True, tag=4):
    """Replace the named volume's data with a copy of the source's."""

    volume: str | None
    source_duplicate: int
    source: Address
    in_place: bool
    """It is a member that the roster cannot do without, and keeps its identity."""


class Read(_Message, frozen=True, tag=5):
    id: int
    need: Ticket
    keys: tuple[int, ...]
    payload: bytes
    spare: bool = False
    """To be served only when nothing else waits."""


class Cancel(_Message, frozen=True, tag=6):
    """A Read that has not reached the store is refused. Any other is answered as usual."""

    id: int


# Agent to proxy.


class Condition(IntEnum):
    DOWN = 0
    READY = 1
    COPYING = 2
    BROKEN = 3
    """The store runs, but its records cannot be read."""


class Report(_Message, frozen=True, tag=10):
    """Sent to every proxy on each tick and each change."""

    condition: Condition
    durable: DurableState | None
    promised: int
    stream: int
    """The stream that this link holds, or 0."""
    sequencer: Address | None
    """The sequencer of epoch `promised`, while its lease runs."""
    problem: str | None
    """From a READY agent: some of its data is damaged."""


class Grant(_Message, frozen=True, tag=11):
    """Opens a stream of Appends at `ledger.ticket`. The promise in the ledger is durable."""

    stream: int
    durable: DurableState
    base: Ticket
    """The ticket before the first of `tail`."""
    tail: list[tuple[Entry, Outcome]]


class Applied(_Message, frozen=True, tag=12):
    stream: int
    first: int
    outcomes: list[Outcome]


class Answer(_Message, frozen=True, tag=13):
    id: int
    ticket: Ticket
    """The agent's position. The result is true of exactly that point."""
    since: int
    """No write after this number changed what was read."""
    held_seconds: float
    result: bytes
    queue: int = 0
    queue_change: int = 0
    service_seconds: float = 0.0
    """These three are the agent's `Feedback`."""


class Refusal(_Message, frozen=True, tag=14):
    id: int


# Between a proxy and its partition's sequencer.


class Subscribe(_Message, frozen=True, tag=20):
    """Asks for the outcomes after a number. Repeated as the proxy's heartbeat."""

    origin: int
    after: int


class Submit(_Message, frozen=True, tag=21):
    epoch: int
    serial: int
    entry_type: EntryType
    payload: bytes
    after_stamp: int
    version: int | None
    """Of the holdings under which alone it may be applied."""
    ownership: ShardOwnership | None


class Result(_Message, frozen=True):
    stamp: int
    origin: int
    serial: int
    outcome: Outcome | None
    """None if every agent that knew it has restarted since."""
    bounced: bool
    ownership: ShardOwnership | None


class Commit(_Message, frozen=True, tag=22):
    """The acknowledged entries after number `after`. With none, it is a heartbeat."""

    generation: int
    epoch: int
    after: int
    results: list[Result]
    stamp: int
    horizon: int
    """Every later entry of this epoch is stamped later than this."""
    ownership: ShardOwnership
    everywhere: int
    """Every duplicate in sync has applied this number."""
    in_sync: tuple[int, ...]
    origins: tuple[int, ...]
    """The proxies from which the sequencer hears."""


# Between agents.


class CopyRequest(_Message, frozen=True, tag=30):
    """Starts a copy. Each later one says that a CopyPart was stored, and makes room for more."""

    shards: bytes | None = None
    """Those of a move, or None for the whole duplicate."""
    need: Ticket = NO_TICKET
    closing: bool = False


class CopyPart(_Message, frozen=True, tag=31):
    rows: bytes
    durable: DurableState | None = None
    """Once nothing is left to send: the source's position, which the copy now equals."""
    closing_rows: bytes = b""
    """With the ledger, if asked for: what the target must take in the entry that adopts."""
    at: Ticket = NO_TICKET
    """The rows show no later write than this."""


Message = (
    Claim
    | Lead
    | Append
    | Rebuild
    | Read
    | Cancel
    | Report
    | Grant
    | Applied
    | Answer
    | Refusal
    | Subscribe
    | Submit
    | Commit
    | CopyRequest
    | CopyPart
)


class Link(Protocol):
    def send(self, message: Message) -> None:
        """Never blocks. Does nothing on a link that has closed."""
