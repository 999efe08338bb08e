"""Defines the records that an agent stores beside the users' data.

These are a stored format: a field is only ever added, at the end and with a default.
"""

import hashlib
from typing import Final

import msgspec
from msgspec import Struct

from zoolander_sidecar.protocols.zookeeper import acl
from zoolander_sidecar.protocols.zookeeper.commands import Owner
from zoolander_sidecar.protocols.zookeeper.operations import Lifetime
from zoolander_sidecar.protocols.zookeeper.paths import ROOT, SYSTEM

# Each record has a name. A znode's name is its path, and all others begin with one of these.
SESSION: Final = b"#"
LINK: Final = b"@"
INTENT: Final = b"!"
LOCK: Final = b"%"
VERDICT: Final = b"?"
HALT: Final = b"&"
FENCE: Final = b"~"


class _Record(Struct, frozen=True, array_like=True, gc=False):
    pass


class Node(_Record, frozen=True, tag=0):
    """A znode's Stat, ACL and lifetime. Its data is kept only in the real server."""

    czxid: int = 0
    mzxid: int = 0
    pzxid: int = 0
    ctime: int = 0
    mtime: int = 0
    version: int = 0
    creates: int = 0
    """The number of children ever created, which is the next sequence number."""
    aversion: int = 0
    acl: bytes = acl.OPEN
    length: int = 0
    """The length of the data in bytes, or -1 for null data."""
    checksum: int = 0
    """The CRC-32 of the data."""
    lifetime: Lifetime = Lifetime.PERSISTENT
    session: int = 0
    """The session that owns an ephemeral znode, or 0."""
    ttl_ms: int = 0
    linked: bool = False
    """Whether this is a shard root that its parent lists through a Link.

    One that was created in the root shard's partition needs no Link until its shard moves.
    """


class Session(_Record, frozen=True, tag=1):
    """A client's session. Only the root shard's copy has the timeout and the password's hash."""

    owner: Owner
    stamp: int
    """The stamp of the entry that gave the session to this owner."""
    timeout_ms: int = 0
    password_hash: bytes = b""


class Link(_Record, frozen=True, tag=2):
    """The root shard's record of a shard root, by which its parent lists it as a child."""

    czxid: int
    lifetime: Lifetime
    session: int


class Intent(_Record, frozen=True, tag=3):
    """The root shard's record of a Reservation that is not yet settled."""

    id: int
    session: int
    sequential: bool


class Lock(_Record, frozen=True, tag=4):
    """A transaction's lock on a path, kept in that path's shard. No other write may touch it."""

    transaction: int
    stamp: int
    """The stamp of the Acquire that took the lock."""
    timeout_ms: int
    """A proxy that has waited this long for the lock may finish or abort its transaction."""
    session: int
    blocks_reads: bool
    """Whether reads must wait. They must if the znode may change, since clients can learn of the
    change before the Release arrives here."""


class Decided(_Record, frozen=True, tag=5):
    """The root shard's record of a Verdict that some partition may not have applied yet."""

    rows: bytes
    shards: bytes


class Halt(_Record, frozen=True, tag=6):
    """Records that a write of this connection was obstructed in this partition.

    The writes that were pipelined behind it must be refused too, to keep their order.
    """

    owner: Owner


class Fence(_Record, frozen=True, tag=7):
    """The root shard's record that no transaction with a lock at or before `stamp` can commit."""

    stamp: int


Note = Decided | Halt | Fence
Record = Node | Session | Link | Intent | Lock | Note

NOBODY: Final = Owner(0, 0)
"""The owner of a session that is ending."""

BUILT_IN: Final = {
    ROOT: Node(),
    SYSTEM: Node(),
    SYSTEM + b"/config": Node(acl=acl.READ_ONLY),
    SYSTEM + b"/quota": Node(),
}
"""The znodes that exist without a stored record.

/zookeeper/config stays empty, or Curator would connect to the servers that it names.
"""

_encode: Final = msgspec.msgpack.Encoder().encode
decode_record: Final = msgspec.msgpack.Decoder(tuple[bytes, Record]).decode


def session_name(session: int) -> bytes:
    return SESSION + b"%x" % session


def halt_name(session: int) -> bytes:
    return HALT + b"%x" % session


def verdict_name(transaction: int) -> bytes:
    return VERDICT + b"%x" % transaction


def encode_record(name: bytes, record: Record) -> bytes:
    return _encode((name, record))


def is_stored(name: bytes, record: Record | None) -> bool:
    return record is not None and record != BUILT_IN.get(name)


def digest(name: bytes, record: Record | None) -> int:
    if record is None or not is_stored(name, record):
        return 0
    return int.from_bytes(hashlib.blake2b(encode_record(name, record), digest_size=8).digest())


def weight(name: bytes, record: Record | None) -> int:
    """Estimates the bytes needed to store or send a record, including a znode's data."""
    own = max(record.length, 0) + len(record.acl) if isinstance(record, Node) else 0
    return 200 + 2 * len(name) + (len(record.rows) if isinstance(record, Decided) else own)


def extra_rows(name: bytes, record: Record | None) -> int:
    """Returns how many extra rows a long record counts as in the pages: one for each KiB."""
    if isinstance(record, Node):
        return (len(name) + len(record.acl)) >> 10
    return (len(name) + (len(record.rows) if isinstance(record, Decided) else 0)) >> 10


def heap_bytes(path: bytes, node: Node) -> int:
    """Estimates, erring high, a znode's use of the server's heap, with its share of the pages.

    The server holds the path twice, at up to two bytes a character. The garbage collector can leave
    half of a region empty beside a large array.
    """
    length = max(node.length, 0)
    return 400 + 4 * len(path) + len(node.acl) + (length if length < 64 << 10 else 2 * length)


Row = tuple[bytes, Record | None, bytes | None]
"""One item of a copy: a name, its record or None if it was deleted, and a znode's data."""
decode_rows: Final = msgspec.msgpack.Decoder(list[Row]).decode
