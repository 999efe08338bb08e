"""Defines the commands that a proxy sends to the agents' state machines, and their results.

A Write is a log entry's payload, and returns an Effect. A Query is a read. A field called `shards`
is a packed bit set, and a *stamp* is the zxid that the sequencer gave an entry.

Logs hold these commands, and old agents apply them beside new ones. So a command never changes its
effect: a field is added only at the end, and its default keeps the earlier meaning.
"""

from typing import Final, NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import astuple

from zoolander_sidecar.contract.zookeeper import DEFAULT_REQUEST_BYTES
from zoolander_sidecar.protocols.change_keys import key_of
from zoolander_sidecar.protocols.zookeeper.acl import Identity
from zoolander_sidecar.protocols.zookeeper.footprint import Step
from zoolander_sidecar.protocols.zookeeper.operations import Lifetime
from zoolander_sidecar.protocols.zookeeper.wire import Code, EventType

REVISION: Final = 2
"""The current revision of these commands. An agent reports the latest that it knows."""


class _Command(Struct, frozen=True, array_like=True, gc=False):
    pass


class Owner(NamedTuple):
    """The one connection on which a session may act."""

    origin: int
    """Identifies the proxy."""
    connection: int
    """The connection's number within that proxy."""


class Parent(NamedTuple):
    """What a create or a delete needs to know of the parent."""

    acl: bytes
    lifetime: Lifetime
    creates: int


class Reservation(NamedTuple):
    """The root shard's exclusive permission to create or delete one shard root (revision 1)."""

    path: bytes
    id: int
    """The stamp of the Reserve that made it."""
    parent: Parent | None = None
    """None if the parent does not exist."""


class ShardRoot(NamedTuple):
    """A shard root's state in its own shard, which the root shard needs in order to list it."""

    czxid: int = 0
    """0 if the znode does not exist."""
    lifetime: Lifetime = Lifetime.PERSISTENT
    session: int = 0
    creates: int = 0
    """How often the request created it, which a multi can do more than once."""


class ListedRoot(NamedTuple):
    """A shard root as the root shard lists it."""

    path: bytes
    czxid: int


class WriteLimits(NamedTuple):
    """The limits that the store's settings put on a write.

    They travel with the write, so that all duplicates apply the same ones.
    """

    request_bytes: int = DEFAULT_REQUEST_BYTES
    capacity_bytes: int = 0
    """The estimated heap use at which a partition is full, or 0 for no limit."""


class Request(_Command, frozen=True, tag=0):
    """A client's read or write, with its body unparsed."""

    session: int
    connection: int
    identities: tuple[Identity, ...]
    op: int
    body: bytes
    reservation: Reservation | None = None
    shards: bytes = b"\xff"
    """For a read that spans partitions: the shards that this one is to answer for."""
    write_limits: WriteLimits | None = None
    """The write's limits. None in a read, and in revision 1 of these commands."""
    is_pipelined: bool = False
    """Whether an earlier write of its connection was still unanswered when it was sent."""
    known_stamp: int = 0
    """If set, a read ignores locks with a later stamp, since its caller cannot have learned of
    their transactions."""


# Sessions. The root shard owns them. The other partitions keep just enough to reject the writes
# of a session's former connection.


class Connect(_Command, frozen=True, tag=1):
    """Sent to the root shard. Opens a session if `session` is 0, or moves one to `connection`."""

    session: int
    connection: int
    timeout_ms: int
    password_hash: bytes
    max_sessions: int = 50_000


class Join(_Command, frozen=True, tag=2):
    """Sent to every other partition after a Connect, to record the session's new owner."""

    session: int
    owner: Owner
    stamp: int


class Expire(_Command, frozen=True, tag=3):
    """Sent to the root shard. Begins to end a session, unless its owner has changed since."""

    session: int
    owner: Owner
    revision: int = 1


class End(_Command, frozen=True, tag=4):
    """Sent to all partitions. Stops an ending session's writes, and lists its ephemerals there.

    In revision 1 it deletes the ephemerals instead.
    """

    session: int
    revision: int = 1


class Forget(_Command, frozen=True, tag=5):
    """Sent to the root shard after End. Deletes the session's remaining records."""

    session: int


# Transactions across partitions. agent/cross_partition.py describes the steps.


class Reap(_Command, frozen=True, tag=13):
    """Deletes those of `paths` that are the session's ephemerals.

    If `session` is 0, it deletes those that are emptied containers or expired TTL znodes.
    """

    paths: list[bytes]
    session: int = 0


class Acquire(_Command, frozen=True, tag=14):
    """Locks every znode that the steps touch in this partition, or none. Returns an Acquired."""

    transaction: int
    steps: list[Step]
    timeout_ms: int
    write_limits: WriteLimits
    session: int = 0
    connection: int = 0


class Acquired(NamedTuple):
    """The body of a successful Acquire's effect."""

    loan: bytes
    """A copy of the locked znodes' records, to be passed to Decide."""
    shards: bytes
    """The shards in which locks were taken."""
    paths: list[bytes]
    """The steps' paths, with sequence numbers where the parent is here. Only the root shard's
    partition fills this in."""


class Decide(_Command, frozen=True, tag=15):
    """Sent to the root shard. Runs `work` on that partition's znodes and those in `loans`."""

    transaction: int
    work: Request | Reap
    loans: list[bytes]


class Verdict(NamedTuple):
    """The changes that a committed transaction makes outside the root shard's partition."""

    rows: bytes = b""
    shards: bytes = b""


class Release(_Command, frozen=True, tag=16):
    """Applies the verdict's rows that are locked here, and drops the transaction's locks."""

    transaction: int
    rows: bytes = b""


class Resolve(_Command, frozen=True, tag=17):
    """Sent to the root shard. Returns the transaction's verdict, or else aborts it.

    It aborts by raising the Fence to `lock_stamp`, so that no lock this old can lead to a verdict.
    """

    transaction: int
    lock_stamp: int


class Conclude(_Command, frozen=True, tag=18):
    """Sent to the root shard to delete a verdict, once all partitions have applied it."""

    transaction: int


class LockConflict(NamedTuple):
    """Describes a lock that obstructed a request. With no `stamp` it only means "try again"."""

    path: bytes = b""
    transaction: int = 0
    stamp: int = 0
    timeout_ms: int = 0


OBSTRUCTED: Final = Code.SESSION_MOVED
"""The error code that goes with a LockConflict.

A proxy of revision 1 knows no locks and must drop its client, which this code makes it do.
"""


# Revision 1's way to create and delete shard roots, whose parents are in another shard.


class Reserve(_Command, frozen=True, tag=6):
    """Sent to the root shard to reserve a shard root's name. Returns a Reservation."""

    session: int
    connection: int
    path: bytes
    sequential: bool


class Probe(_Command, frozen=True, tag=7):
    """Sent to a shard root's shard to learn its state.

    It is a write so that it is ordered after any write that was already on its way there.
    """

    path: bytes


class Settle(_Command, frozen=True, tag=8):
    """Sent to the root shard. Lists the shard root as it now is, and ends the reservation."""

    reservation: Reservation
    shard_root: ShardRoot | None
    """None if the request failed, and so changed nothing."""


class Unlink(_Command, frozen=True, tag=9):
    """Sent to the root shard. Unlists shard roots that their own shards have deleted."""

    shard_roots: list[ListedRoot]


class Sweep(_Command, frozen=True, tag=10):
    """Sent to all partitions. Deletes emptied containers and expired TTL znodes.

    From revision 2 on, the effect's body is a Swept.
    """

    revision: int = 1


class Swept(NamedTuple):
    """The work that a Sweep found and that one partition cannot finish alone."""

    due: list[bytes]
    """Shard roots to reap, each of which needs a transaction with the root shard."""
    locks: list[LockConflict]
    """The locks that are held here, any of which may have been abandoned."""


# Imports and restores.


class Znode(_Command, frozen=True):
    """A znode in portable form, independent of any store.

    Backups hold these, so a field is only ever added at the end.
    """

    path: bytes
    data: bytes | None
    acl: bytes
    czxid: int = 0
    mzxid: int = 0
    pzxid: int = 0
    ctime: int = 0
    mtime: int = 0
    version: int = 0
    creates: int = 0
    aversion: int = 0
    lifetime: Lifetime = Lifetime.PERSISTENT
    ttl_ms: int = 0


class Arrival(NamedTuple):
    """One znode of an import or a restore."""

    znode: Znode
    parent_pzxid: int
    """The parent's pzxid at the source. A parent that still has it already counts this child."""
    replaces: bool
    """Whether its data and ACL replace those of an existing znode."""


class Load(_Command, frozen=True, tag=11):
    """Stores znodes in their shards, parents first. The effect's body is a list of Loaded."""

    arrivals: list[Arrival]
    capacity_bytes: int = 0


class Loaded(NamedTuple):
    """A shard root that its shard now holds."""

    path: bytes
    shard_root: ShardRoot
    parent_pzxid: int


class ListRoots(_Command, frozen=True, tag=12):
    """Sent to the root shard after a Load. Links any of the shard roots not yet listed."""

    shard_roots: list[Loaded]


Write = (
    Request
    | Connect
    | Join
    | Expire
    | End
    | Forget
    | Reserve
    | Probe
    | Settle
    | Unlink
    | Sweep
    | Load
    | ListRoots
    | Reap
    | Acquire
    | Decide
    | Release
    | Resolve
    | Conclude
)


class ListSessions(_Command, frozen=True, tag=20):
    """Returns a list of Lease for the sessions of all proxies except `except_origins`."""

    except_origins: tuple[int, ...]


class ListReapable(_Command, frozen=True, tag=21):
    """Asks the root shard for its linked container and TTL shard roots, as a list of ListedRoot."""


class ListReaped(_Command, frozen=True, tag=22):
    """Returns those of `shard_roots` that belong in `shards` and are gone, as ListedRoots."""

    shard_roots: list[ListedRoot]
    shards: bytes


class GetStats(_Command, frozen=True, tag=23):
    """Returns the StoreStats of `shards`."""

    shards: bytes
    lists_ephemerals: bool = False


class ListDecided(_Command, frozen=True, tag=24):
    """Asks the root shard for the ids of the transactions that have a verdict."""


class StoreStats(NamedTuple):
    """The totals that the four-letter words report."""

    znodes: int
    ephemerals: int
    data_bytes: int
    """The total length of the znodes' paths and data."""
    owned: list[tuple[int, bytes]]
    """Each ephemeral's session and path, if `lists_ephemerals` was set."""


Query = Request | ListSessions | ListReapable | ListReaped | GetStats | ListDecided

SKIPPED: Final = 0xFF
"""Marks a watch in a setWatches result that is neither fired nor restored.

Either the path's shard was not asked about, or the watch was used up by an event that the caller
may not see.
"""


class Lease(NamedTuple):
    """What a proxy needs in order to time a session's expiry."""

    session: int
    owner: Owner
    timeout_ms: int


class Event(NamedTuple):
    """A change to a znode, which may fire watches."""

    type: EventType
    path: bytes
    acl: bytes
    """The znode's ACL. Only watchers who may read the znode are notified."""


class Effect(Struct, frozen=True, array_like=True, gc=False):
    """The result of a Write: the reply for its sender, and the events for every proxy."""

    code: Code = Code.OK
    body: bytes = b""
    events: tuple[Event, ...] = ()
    displaced: int = 0
    """A session that ended or moved, or 0. Its former connection must close."""
    again: bool = False
    """Whether more work remains, or a reservation obstructed the write and nothing was done."""
    shard_root: ShardRoot | None = None
    reservations: tuple[Reservation, ...] = ()
    """The reservation just made, or all that a session's former connection left unsettled."""
    obstacle: LockConflict | None = None
    """The lock that obstructed the write. If it is set, the write was not carried out."""
    released: tuple[int, ...] = ()
    """The stamps of the locks that this write released."""
    verdict: Verdict | None = None
    released_by: int = 0
    """The transaction that held the locks in `released`."""


_FIRST_EFFECT_FIELDS: Final = 7


def encode_effect(effect: Effect) -> bytes:
    """Encodes an effect, omitting the fields of revision 2 if it does not use them.

    Sequencers compare these bytes between duplicates, so old and new agents must encode alike.
    """
    is_plain = effect.obstacle is None and effect.verdict is None and not effect.released
    return encode(astuple(effect)[:_FIRST_EFFECT_FIELDS] if is_plain else effect)


SESSIONS_KEY: Final = key_of(b"sessions")
"""The change key that changes when a session opens, moves or ends."""


def ephemerals_key(session: int) -> int:
    return key_of(b"ephemerals %d" % session)


encode: Final = msgspec.msgpack.Encoder().encode
decode_write: Final = msgspec.msgpack.Decoder(Write).decode
decode_query: Final = msgspec.msgpack.Decoder(Query).decode
decode_effect: Final = msgspec.msgpack.Decoder(Effect).decode
decode_leases: Final = msgspec.msgpack.Decoder(list[Lease]).decode
decode_listed: Final = msgspec.msgpack.Decoder(list[ListedRoot]).decode
decode_paths: Final = msgspec.msgpack.Decoder(list[bytes]).decode
decode_ids: Final = msgspec.msgpack.Decoder(list[int]).decode
decode_acquired: Final = msgspec.msgpack.Decoder(Acquired).decode
decode_swept: Final = msgspec.msgpack.Decoder(Swept).decode
decode_stats: Final = msgspec.msgpack.Decoder(StoreStats).decode
decode_obstructed: Final = msgspec.msgpack.Decoder(LockConflict).decode
"""Decodes what follows OBSTRUCTED in a read's result."""
decode_loaded: Final = msgspec.msgpack.Decoder(list[Loaded]).decode
