"""What the proxy asks of the agents' state machines, and what a write gives back."""

from typing import Final, NamedTuple

import msgspec
from msgspec import Struct

from zoolander_sidecar.replication.changes import key_of
from zoolander_sidecar.stores.zookeeper.acl import Identity
from zoolander_sidecar.stores.zookeeper.wire import Code, EventType


class _Command(Struct, frozen=True, array_like=True, gc=False):
    pass


class Request(_Command, frozen=True, tag=0):
    """A client's request, read or write, with its body as it came."""

    session: int
    connection: int
    identities: tuple[Identity, ...]
    op: int
    body: bytes


class Connect(_Command, frozen=True, tag=1):
    """Opens a session if `session` is 0, else moves one to this connection."""

    session: int
    connection: int
    timeout_ms: int
    password_hash: bytes


class Owner(NamedTuple):
    """The one connection on which a session may act."""

    origin: int
    connection: int


class Expire(_Command, frozen=True, tag=2):
    """Ends a session, unless it has since moved to another connection."""

    session: int
    owner: Owner


class Sweep(_Command, frozen=True, tag=3):
    """Deletes the emptied containers and the TTL nodes that are due."""


class ListSessions(_Command, frozen=True, tag=4):
    """A read: the sessions of all proxies but these, as a list of Lease."""

    except_origins: tuple[int, ...]


class Lease(NamedTuple):
    session: int
    owner: Owner
    timeout_ms: int


class Event(NamedTuple):
    type: EventType
    path: bytes
    acl: bytes
    """Only those who may read the znode are told."""


class Effect(Struct, frozen=True, array_like=True, gc=False):
    code: Code = Code.OK
    body: bytes = b""
    events: tuple[Event, ...] = ()
    displaced: int = 0
    """A session that ended or moved: the connection that it had must close."""


SESSIONS_KEY: Final = key_of(b"sessions")
"""Changes when a session opens, moves or ends."""


def ephemerals_key(session: int) -> int:
    return key_of(b"ephemerals %d" % session)


encode: Final = msgspec.msgpack.Encoder().encode
decode_write: Final = msgspec.msgpack.Decoder(Request | Connect | Expire | Sweep).decode
decode_read: Final = msgspec.msgpack.Decoder(Request | ListSessions).decode
decode_effect: Final = msgspec.msgpack.Decoder(Effect).decode
decode_leases: Final = msgspec.msgpack.Decoder(list[Lease]).decode
