"""What each request needs from the partition, and what it does to a connection's watches."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Final, NamedTuple, Protocol

from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.reads.race import RacedRead
from zoolander_sidecar.replication.changes import ANYTHING, key_of
from zoolander_sidecar.stores.zookeeper import wire
from zoolander_sidecar.stores.zookeeper.acl import Identity
from zoolander_sidecar.stores.zookeeper.commands import ephemerals_key
from zoolander_sidecar.stores.zookeeper.front.watches import Mode
from zoolander_sidecar.stores.zookeeper.paths import ROOT
from zoolander_sidecar.stores.zookeeper.wire import INT, Code, EventType, Op, Reader, RefusedError

_MAX_KEYS: Final = 256


class Lane(Enum):
    """A connection has calls of one lane in flight at a time, which keeps its order."""

    READ = auto()
    WRITE = auto()
    SYNC = auto()
    LOCAL = auto()
    """Answered by the proxy alone, when its turn comes."""


class Reply(NamedTuple):
    code: int
    body: bytes = b""


class Caller(Protocol):
    @property
    def session(self) -> int: ...
    @property
    def identities(self) -> tuple[Identity, ...]: ...
    def watch(self, path: bytes, mode: Mode) -> None: ...
    def watches(self, path: bytes, modes: Mode) -> bool: ...
    def unwatch(self, path: bytes, modes: Mode) -> None: ...
    def send_event(self, event_type: EventType, path: bytes, zxid: int) -> None: ...


@dataclass(slots=True, eq=False)
class Call:
    lane: Lane
    kind: Kind | None = None
    """Set for an access, which counts towards the objective."""
    keys: tuple[int, ...] = ()
    finish: Callable[[Reply], Reply] | None = None
    """Runs at the moment of replying, so that no event falls between a read and its watch."""
    bulky: bool = False
    """Its reply may be several times the size of the largest znode."""
    xid: int = 0
    payload: bytes = b""
    arrived_at: float = 0.0
    read: RacedRead | None = None
    reply: Reply | None = None


_WRITES: Final = frozenset(
    {
        Op.CREATE,
        Op.CREATE2,
        Op.CREATE_CONTAINER,
        Op.CREATE_TTL,
        Op.DELETE,
        Op.SET_DATA,
        Op.SET_ACL,
        Op.MULTI,
    }
)
_WATCHED: Final[dict[int, Mode]] = {
    Op.GET_DATA: Mode.DATA,
    Op.EXISTS: Mode.DATA,
    Op.GET_CHILDREN: Mode.CHILDREN,
    Op.GET_CHILDREN2: Mode.CHILDREN,
}
_WATCHER_TYPES: Final = {
    1: Mode.CHILDREN,
    2: Mode.DATA,
    3: ~Mode.NONE,
    4: Mode.PERSISTENT,
    5: Mode.RECURSIVE,
}
_ADD_WATCH_MODES: Final = {0: Mode.PERSISTENT, 1: Mode.RECURSIVE}


def plan(caller: Caller, op: int, body: bytes) -> Call | None:
    """None for an operation that is not ZooKeeper's."""
    if op in _WRITES:
        return Call(Lane.WRITE, Kind.WRITE)
    try:
        return _plan(caller, op, Reader(body))
    except RefusedError as error:
        return answered(Reply(error.code))


def answered(reply: Reply) -> Call:
    return Call(Lane.LOCAL, finish=lambda _: reply)


def _plan(caller: Caller, op: int, reader: Reader) -> Call | None:
    if op in _WATCHED:
        return _read_znode(caller, op, reader.text() or ROOT, watch=reader.boolean())
    match op:
        case Op.GET_ACL:
            return Call(Lane.READ, Kind.READ, (key_of(reader.text() or ROOT),))
        case Op.GET_ALL_CHILDREN_NUMBER:
            return Call(Lane.READ, Kind.READ, (ANYTHING,))
        case Op.GET_EPHEMERALS:
            return Call(Lane.READ, Kind.READ, (ephemerals_key(caller.session),), bulky=True)
        case Op.MULTI_READ:
            return _multi_read(reader)
        case Op.SET_WATCHES | Op.SET_WATCHES2:
            return _set_watches(caller, reader, persistent=op == Op.SET_WATCHES2)
        case Op.ADD_WATCH:
            return _add_watch(caller, reader.text(), reader.int32())
        case Op.CHECK_WATCHES | Op.REMOVE_WATCHES:
            return _find_watch(caller, reader.text(), reader.int32(), op == Op.REMOVE_WATCHES)
        case Op.SYNC:
            path = wire.buffer(reader.buffer())
            return Call(Lane.SYNC, finish=lambda _: Reply(Code.OK, path))
        case Op.CLOSE_SESSION:
            return Call(Lane.WRITE)
        case Op.WHO_AM_I:
            return answered(Reply(Code.OK, _who_am_i(caller.identities)))
        case Op.RECONFIG:
            return answered(Reply(Code.RECONFIG_DISABLED))
    return None


def _read_znode(caller: Caller, op: int, path: bytes, *, watch: bool) -> Call:
    def set_watch(reply: Reply) -> Reply:
        if reply.code == Code.OK or (op == Op.EXISTS and reply.code == Code.NO_NODE):
            caller.watch(path, _WATCHED[op])
        return reply

    bulky = _WATCHED[op] is Mode.CHILDREN
    return Call(Lane.READ, Kind.READ, (key_of(path),), set_watch if watch else None, bulky)


def _multi_read(reader: Reader) -> Call:
    paths = []
    while reader.next_op() is not None:
        paths.append(reader.text() or ROOT)
        reader.boolean()  # ZooKeeper sets no watch in a multi, whatever this says.
    return Call(Lane.READ, Kind.READ, _keys(paths), bulky=True)


def _set_watches(caller: Caller, reader: Reader, *, persistent: bool) -> Call:
    reader.int64()
    one_shot = [
        (path, mode) for mode in (Mode.DATA, Mode.DATA, Mode.CHILDREN) for path in reader.texts()
    ]
    modes = (Mode.PERSISTENT, Mode.RECURSIVE) if persistent else ()
    lasting = [(path, mode) for mode in modes for path in reader.texts()]

    def restore(reply: Reply) -> Reply:
        if reply.code != Code.OK:
            return reply
        for (path, mode), missed in zip(one_shot, reply.body, strict=True):
            if missed:
                caller.send_event(EventType(missed), path, -1)
            else:
                caller.watch(path, mode)
        for path, mode in lasting:
            caller.watch(path, mode)
        return Reply(Code.OK)

    return Call(Lane.READ, None, _keys([path for path, _ in one_shot]), restore)


def _add_watch(caller: Caller, path: bytes, mode: int) -> Call:
    if mode not in _ADD_WATCH_MODES:
        raise RefusedError(Code.MARSHALLING_ERROR)

    def add(_: Reply) -> Reply:
        caller.watch(path, _ADD_WATCH_MODES[mode])
        return Reply(Code.OK, INT.pack(0))

    return Call(Lane.LOCAL, finish=add)


def _find_watch(caller: Caller, path: bytes, watcher_type: int, remove: bool) -> Call:
    if watcher_type not in _WATCHER_TYPES:
        raise RefusedError(Code.MARSHALLING_ERROR)

    def find(_: Reply) -> Reply:
        if not caller.watches(path, _WATCHER_TYPES[watcher_type]):
            return Reply(Code.NO_WATCHER)
        if remove:
            caller.unwatch(path, _WATCHER_TYPES[watcher_type])
        return Reply(Code.OK)

    return Call(Lane.LOCAL, finish=find)


def _who_am_i(identities: tuple[Identity, ...]) -> bytes:
    return INT.pack(len(identities)) + b"".join(
        wire.buffer(scheme) + wire.buffer(id_.partition(b":")[0] if scheme == b"digest" else id_)
        for scheme, id_ in identities
    )


def _keys(paths: list[bytes]) -> tuple[int, ...]:
    return tuple(map(key_of, paths)) if len(paths) <= _MAX_KEYS else (ANYTHING,)
