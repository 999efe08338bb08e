"""The messages between sidecars, except those in `reads.messages`.

A link delivers messages in order, or closes. A field is only ever added, at the end and with a
default, and a new kind of message goes only to a peer whose `Report.protocol` has it. So sidecars
of two releases can share a link.
"""

from enum import IntEnum
from typing import Final, Protocol

from msgspec import Struct

from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.replication.ownership import ShardOwnership
from zoolander_sidecar.replication.quorum import Roster
from zoolander_sidecar.replication.records import (
    NO_TICKET,
    Checkpoint,
    Dependency,
    DurableState,
    Entry,
    EntryType,
    Outcome,
    Position,
    Ticket,
)

WIRE_FORMAT: Final = 1
"""The version of the handshake and the framing."""
COMMANDS: Final = 2
"""The revision of the stores' commands. Revision 2 has ZooKeeper's locks."""
PROTOCOL: Final = 2


class Message(Struct, frozen=True, array_like=True, gc=False):
    """The base of every message. `net.link` lists those that a link decodes."""


# Proxy to agent or witness.


class Claim(Message, frozen=True, tag=40):
    """Asks a voter to promise to obey no epoch below `epoch`. The answer is a Grant."""

    epoch: int
    recall_after: int
    """The Grant should include the entries after this number that the voter has in memory."""
    seed_volume: str | None = None
    """The volume from which a new generation starts. Its agent resets its log, if need be, to
    continue from that store."""
    unseats: int = 0
    """The voter ignores a lease of this epoch or an earlier one, since enough other voters' leases
    have ended. Otherwise a sequencer that woke during the election would split the voters."""


class Suspect(Message, frozen=True, tag=45):
    """Says that a request is waiting. The voter probes its sequencer, or ends the lease if its last
    probe has gone unanswered for `timeout_seconds`."""

    timeout_seconds: float


class Lead(Message, frozen=True, tag=41):
    """An elected sequencer's heartbeat. An agent with no stream from it answers with a Grant."""

    generation: int
    epoch: int
    recall_after: int
    address: Address
    standing: Standing
    """How the sequencer regards the recipient."""
    alone: bool = False
    """No other duplicate is in sync."""
    trimmable_through: int = 0
    """Every log and every store has the entries up to this number."""
    acknowledged: int = 0
    """Some store has the entries up to this number, so a full log may drop them."""
    offers_copy: bool = False
    """If the recipient's store is empty, it is to wait for a Rebuild and apply nothing."""


class Append(Message, frozen=True, tag=42):
    """Entries that replace any after `previous`. With none, it only updates `committed`."""

    stream: int
    previous: Position
    entries: list[Entry]
    committed: int


class Fetch(Message, frozen=True, tag=43):
    """Asks for entries that have left the sequencer's memory. Answered with Fetched."""

    stream: int
    after: int
    through: int


class Reset(Message, frozen=True, tag=44):
    """Tells a log that no other can continue to drop its entries and restart at `base`, a committed
    checkpoint."""

    stream: int
    base: Checkpoint


class Rebuild(Message, frozen=True, tag=4):
    """Replace the named volume's data with a copy of the source's."""

    volume: str | None
    source_duplicate: int
    source: Address
    in_place: bool = False
    """Protocol 1 only: the store keeps its identity."""


# Agent or witness to proxy.


class Condition(IntEnum):
    """The state of an agent's store. A witness reports DOWN."""

    DOWN = 0
    READY = 1
    COPYING = 2
    BROKEN = 3
    """The store runs, but its records cannot be read."""


class LogSummary(Message, frozen=True):
    """What an election needs to know about a log. `VoterState` defines `id` and `floor`."""

    id: str
    base: int
    """The log holds the entries after this number."""
    end: Position
    floor: Ticket
    roster: Roster | None
    """The latest roster in the log, committed or not."""


class Report(Message, frozen=True, tag=10):
    """An agent's or a witness's state. It goes to every proxy on each tick and each change."""

    condition: Condition
    durable: DurableState | None
    promised: int
    """The lowest epoch that the sender still obeys."""
    stream: int
    """The id of the stream that is open on this link, or 0."""
    sequencer: Address | None
    """The sequencer of epoch `promised`, while its lease runs."""
    problem: str | None
    """Why the store is not READY; or, if it is, which of its data is damaged."""
    protocol: int = 1
    log: LogSummary | None = None
    wall_microseconds: int = 0
    in_sync: bool = False
    """Whether the last sequencer said that this duplicate is in sync."""
    log_problem: str | None = None
    copy_problem: str | None = None
    """Why the last rebuild failed."""
    claimed: bool = False
    """Whether another proxy has just claimed `promised`, and may yet win."""
    cpu_share: float = 0.0
    """How busy the agent or its machine is, from 0 to 1."""
    pauses: tuple[tuple[float, float], ...] = ()
    """The starts and ends of the store's pauses since the last tick, in seconds from now."""
    leftovers: bool = False
    """Whether a rebuild would free the space of shards that have moved away."""
    commands: int = 1
    """The latest revision of the stores' commands that the agent can apply."""


class Grant(Message, frozen=True, tag=50):
    """Opens a stream: a run of Appends on one link. The promise of `epoch` and the whole log are on
    disk."""

    stream: int
    epoch: int
    log: LogSummary
    starts: list[Position]
    """The `starts` of the log's `EpochIndex`."""
    committed: int
    durable: DurableState | None
    base: Checkpoint
    """A committed checkpoint. `tail` has every entry after it, with its outcome if known."""
    tail: list[tuple[Entry, Outcome | None]]


class Logged(Message, frozen=True, tag=51):
    """The log is on disk through this number."""

    stream: int
    number: int


class Fetched(Message, frozen=True, tag=52):
    """The answer to a Fetch: the first of the requested entries, up to a batch."""

    stream: int
    entries: list[Entry]


class Probe(Message, frozen=True, tag=53):
    """Asks the sequencer to show that it is running. The answer is a Lead."""


class Applied(Message, frozen=True, tag=12):
    """The outcomes of entries that the store has applied, from number `first` on."""

    stream: int
    first: int
    outcomes: list[Outcome]


# Between a proxy and its partition's sequencer.


class Subscribe(Message, frozen=True, tag=20):
    """Asks for the outcomes after number `after`. A proxy repeats it as its heartbeat."""

    origin: int
    after: int
    may_succeed: bool = False
    """Whether the proxy could be the next sequencer."""
    client_address: Address | None = None
    """Where clients may call the proxy. None if it serves only its own pod."""
    poll: int = 0
    """A counter. A new value asks for a Commit at once."""


class Submit(Message, frozen=True, tag=21):
    """Asks the sequencer of `epoch` to append an entry."""

    epoch: int
    serial: int
    """Counts the proxy's submissions, so that the sequencer can drop a repeat."""
    entry_type: EntryType
    payload: bytes
    after_stamp: int
    """The entry must get a later stamp than this."""
    version: int | None
    """The expected ownership version, if any. The entry is bounced if it has changed."""
    ownership: ShardOwnership | None
    """The new ownership, if the entry changes it."""
    dependencies: tuple[Dependency, ...] = ()


class Result(Message, frozen=True):
    """One acknowledged entry in a Commit, with its outcome and without its payload."""

    stamp: int
    origin: int
    serial: int
    outcome: Outcome | None
    """None if every agent that knew it has restarted since."""
    bounced: bool
    ownership: ShardOwnership | None
    dependencies: tuple[Dependency, ...] = ()


class Commit(Message, frozen=True, tag=22):
    """The acknowledged entries after number `after`. With none, it is a heartbeat."""

    generation: int
    epoch: int
    after: int
    results: list[Result]
    stamp: int
    """The stamp of the last acknowledged entry."""
    horizon: int
    """Every later entry of this epoch is stamped later than this."""
    ownership: ShardOwnership
    applied_by_all: int
    """Every duplicate in sync has applied this number."""
    in_sync: tuple[int, ...]
    origins: tuple[int, ...]
    """The ids of the proxies from which the sequencer has heard within a lease."""
    standby: int = 0
    """The id of the proxy that claims first if the sequencer fails, or 0."""
    seen_by_all: int = 0
    """Every proxy and every duplicate in sync has reached this number, so the next sequencer need
    not recall the entries up to it."""
    polled: int | None = None
    """The subscriber's latest `poll`. None from a release that does not support polls."""
    client_addresses: tuple[Address, ...] | None = None
    """In a heartbeat only: the client addresses of the subscribed proxies."""


# Between agents.


class CopyRequest(Message, frozen=True, tag=30):
    """Asks for the next part of a copy. The first starts the copy, and each later one confirms that
    the last CopyPart was stored."""

    shards: bytes | None = None
    """The packed set of shards to copy, or None for the whole duplicate."""
    need: Ticket = NO_TICKET
    """The source waits until its store has applied this ticket."""
    closing: bool = False
    """Whether the shards are frozen, so that the last part should have `closing_rows`."""


class CopyPart(Message, frozen=True, tag=31):
    rows: bytes
    durable: DurableState | None = None
    """Set once nothing is left to send: the source's state, which the copy now equals."""
    closing_rows: bytes = b""
    """Rows that the target must import in the entry that adopts the shards. They come with
    `durable`, if the request was `closing`."""
    at: Ticket = NO_TICKET
    """The rows show no later write than this."""


class CopyFailed(Message, frozen=True, tag=32):
    """Sent instead of a part. An earlier release cannot decode it, and so also closes the link."""

    reason: str


# Protocol 1, in which stores voted and agents had no log. See unlogged.py.


class ClaimV1(Message, frozen=True, tag=1):
    epoch: int
    recall_after: int


class LeadV1(Message, frozen=True, tag=2):
    epoch: int
    recall_after: int
    address: Address
    standing: Standing
    trimmable_through: int = 0


class AppendV1(Message, frozen=True, tag=3):
    stream: int
    previous: Ticket
    entry: Entry


class GrantV1(Message, frozen=True, tag=11):
    stream: int
    durable: DurableState
    base: Ticket
    tail: list[tuple[Entry, Outcome | None]]


class Link(Protocol):
    def send(self, message: Message) -> None:
        """Never blocks. Does nothing on a link that has closed."""
