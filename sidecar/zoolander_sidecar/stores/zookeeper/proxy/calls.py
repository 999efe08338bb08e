"""Plans each request: what it needs from the partitions, and how it changes the watches."""

from collections.abc import Awaitable, Callable
from enum import Enum, auto
from functools import partial
from typing import Final, NamedTuple, Protocol

from msgspec.structs import replace

from zoolander_sidecar.contract.layout import ROOT_SHARD
from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.contract.shard_sets import bit, bits
from zoolander_sidecar.protocols.change_keys import ANYTHING, key_of
from zoolander_sidecar.protocols.zookeeper import operations, wire
from zoolander_sidecar.protocols.zookeeper.acl import OTHER_DIGEST, Identity
from zoolander_sidecar.protocols.zookeeper.commands import SKIPPED, Request, ephemerals_key
from zoolander_sidecar.protocols.zookeeper.footprint import (
    Step,
    shards_touched,
    steps_of,
    unnumbered_path,
)
from zoolander_sidecar.protocols.zookeeper.paths import ROOT
from zoolander_sidecar.protocols.zookeeper.shards import shard_of
from zoolander_sidecar.protocols.zookeeper.wire import (
    INT,
    Code,
    EventType,
    Op,
    Reader,
    RefusedError,
)
from zoolander_sidecar.replication.records import EntryType
from zoolander_sidecar.stores.zookeeper.proxy import multistep, scatter_gather
from zoolander_sidecar.stores.zookeeper.proxy.scatter_gather import Part
from zoolander_sidecar.stores.zookeeper.proxy.transactions import Transactions
from zoolander_sidecar.stores.zookeeper.proxy.watches import Mode


class Lane(Enum):
    """How a call is run. A connection's calls in flight are all of one lane, to keep their
    order."""

    READ = auto()
    WRITE = auto()
    MULTISTEP = auto()
    """The call takes several steps, and runs alone."""
    LOCAL = auto()
    """The proxy answers the call itself, when its turn comes."""


class Reply(NamedTuple):
    code: int
    body: bytes = b""

    @classmethod
    def of(cls, result: bytes) -> "Reply":
        return cls(int.from_bytes(result[:4], signed=True), result[4:])


class Caller(Protocol):
    """What a plan needs of its connection."""

    def watch(self, path: bytes, mode: Mode) -> None: ...
    def restore_watch(self, path: bytes, mode: Mode) -> None: ...
    def watches(self, path: bytes, modes: Mode) -> bool: ...
    def unwatch(self, path: bytes, modes: Mode) -> None: ...
    def send_event(self, event_type: EventType, path: bytes, zxid: int) -> None: ...


class Plan:
    """How the pipeline is to run one request."""

    def __init__(
        self,
        lane: Lane,
        kind: Kind | None = None,
        shard: int = ROOT_SHARD,
        keys: tuple[int, ...] = (),
        finish: Callable[[Reply], Reply] | None = None,
        operation: Callable[[], Awaitable[Reply]] | None = None,
        bulky: bool = False,
        shards: int = 0,
    ) -> None:
        self.lane, self.shard, self.keys, self.operation = lane, shard, keys, operation
        self.shards = shards
        """The bit set of the call's shards if it needs several, else 0. Unless one partition has
        them all, `operation` is run instead."""
        self.kind = kind
        """Set if the call counts as a read or a write towards the objective."""
        self.finish = finish
        """Runs at the moment of replying, so that no event falls between a read and its watch."""
        self.bulky = bulky
        """Whether the reply may be several times the size of the largest znode."""


_WRITES: Final = frozenset({*operations.CREATES, Op.DELETE, Op.SET_DATA, Op.SET_ACL, Op.MULTI})
_LISTS: Final = frozenset({Op.GET_CHILDREN, Op.GET_CHILDREN2})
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
_NOT_LAST: Final = frozenset(Op) - {Op.CHECK, Op.ERROR, Op.CLOSE_SESSION}
_REFUSALS: Final[dict[int, Code]] = {Op.RECONFIG: Code.RECONFIG_DISABLED}


def is_last(op: int) -> bool:
    """Whether the connection closes after the reply."""
    return op not in _NOT_LAST


def is_lasting(op: int) -> bool:
    """Whether the call's effect outlives the connection."""
    return op in _WRITES or op == Op.CLOSE_SESSION


class Planner:
    """Turns one connection's requests into Plans."""

    def __init__(self, caller: Caller, transactions: Transactions) -> None:
        self._caller = caller
        self._transactions = transactions
        self._router = transactions.router

    def plan(self, request: Request) -> Plan:
        try:
            if request.op in _WRITES:
                return self._write(request)
            return self._other(request, Reader(request.body))
        except RefusedError as error:
            return _answered(Reply(error.code))

    def _write(self, request: Request) -> Plan:
        if (sharding := self._router.sharding) is None:
            return Plan(Lane.WRITE, Kind.WRITE)
        steps = steps_of(operations.parse(request.op, request.body))
        shards = shards_touched(steps, sharding)
        # It counts towards the load of the shard that it changes first.
        first = min(steps, key=_is_check) if steps else None
        shard = shard_of(unnumbered_path(first), sharding) if first else ROOT_SHARD
        if not shards & ~bit(shard):
            return Plan(Lane.WRITE, Kind.WRITE, shard)
        operation = partial(self._transact, request, steps)
        return Plan(Lane.WRITE, Kind.WRITE, shard, operation=operation, shards=shards)

    def _other(self, request: Request, reader: Reader) -> Plan:
        match op := request.op:
            case Op.GET_DATA | Op.EXISTS | Op.GET_CHILDREN | Op.GET_CHILDREN2:
                return self._read_znode(op, reader.text() or ROOT, watch=reader.boolean())
            case Op.GET_ACL:
                return self._read_znode(op, reader.text() or ROOT, watch=False)
            case Op.MULTI_READ:
                return self._multi_read(request, reader)
            case Op.GET_ALL_CHILDREN_NUMBER:
                shard = shard_of(reader.text() or ROOT, self._router.sharding)
                return Plan(
                    Lane.MULTISTEP, Kind.READ, shard, operation=partial(self._count, request, shard)
                )
            case Op.GET_EPHEMERALS:
                return Plan(Lane.MULTISTEP, Kind.READ, operation=partial(self._ephemerals, request))
            case Op.SET_WATCHES | Op.SET_WATCHES2:
                return Plan(Lane.MULTISTEP, operation=partial(self._set_watches, request))
            case Op.ADD_WATCH:
                return self._add_watch(reader.text(), reader.int32())
            case Op.CHECK_WATCHES | Op.REMOVE_WATCHES:
                return self._find_watch(reader.text(), reader.int32(), op == Op.REMOVE_WATCHES)
            case Op.SYNC:
                return Plan(Lane.MULTISTEP, operation=partial(self._sync, reader.buffer()))
            case Op.CLOSE_SESSION:
                return Plan(Lane.MULTISTEP, operation=partial(self._close, request))
            case Op.WHO_AM_I:
                return _answered(Reply(Code.OK, _who_am_i(request.identities)))
        return _answered(Reply(_REFUSALS.get(op, Code.UNIMPLEMENTED)))

    def _read_znode(self, op: int, path: bytes, *, watch: bool) -> Plan:
        shard = shard_of(path, self._router.sharding)
        finish = partial(self._set_watch, op, path) if watch else None
        return Plan(Lane.READ, Kind.READ, shard, (key_of(path),), finish, bulky=op in _LISTS)

    def _set_watch(self, op: int, path: bytes, reply: Reply) -> Reply:
        if reply.code == Code.OK or (op == Op.EXISTS and reply.code == Code.NO_NODE):
            self._caller.watch(path, _WATCHED[op])
        return reply

    def _multi_read(self, request: Request, reader: Reader) -> Plan:
        paths = []
        while reader.next_op() is not None:
            paths.append(reader.text() or ROOT)
            reader.boolean()  # ZooKeeper sets no watch in a multi, whatever this says.
        shards = [shard_of(path, self._router.sharding) for path in paths] or [ROOT_SHARD]
        plan = Plan(Lane.READ, Kind.READ, shards[0], scatter_gather.keys_of(paths), bulky=True)
        if len(set(shards)) > 1:
            plan.shards, plan.operation = bits(shards), partial(self._read_together, request, paths)
        return plan

    def _add_watch(self, path: bytes, mode: int) -> Plan:
        if mode not in _ADD_WATCH_MODES:
            raise RefusedError(Code.MARSHALLING_ERROR)

        def add(_: Reply) -> Reply:
            self._caller.watch(path, _ADD_WATCH_MODES[mode])
            return Reply(Code.OK, INT.pack(0))

        return Plan(Lane.LOCAL, finish=add)

    def _find_watch(self, path: bytes, watcher_type: int, remove: bool) -> Plan:
        if watcher_type not in _WATCHER_TYPES:
            raise RefusedError(Code.MARSHALLING_ERROR)

        def find(_: Reply) -> Reply:
            if not self._caller.watches(path, _WATCHER_TYPES[watcher_type]):
                return Reply(Code.NO_WATCHER)
            if remove:
                self._caller.unwatch(path, _WATCHER_TYPES[watcher_type])
            return Reply(Code.OK)

        return Plan(Lane.LOCAL, finish=find)

    async def _transact(self, request: Request, steps: list[Step]) -> Reply:
        work = replace(request, write_limits=self._transactions.write_limits)
        effect = await self._transactions.run(work, steps)
        return Reply(effect.code, effect.body)

    async def _read_together(self, request: Request, paths: list[bytes]) -> Reply:
        return Reply(Code.OK, await scatter_gather.multi_read(self._transactions, request, paths))

    async def _sync(self, path: bytes | None) -> Reply:
        await self._router.write_to_all(EntryType.SYNC, b"")
        return Reply(Code.OK, wire.buffer(path))

    async def _close(self, request: Request) -> Reply:
        close = replace(request, write_limits=self._transactions.write_limits)
        return Reply((await multistep.end_session(self._transactions, request.session, close)).code)

    async def _count(self, request: Request, shard: int) -> Reply:
        bodies = await self._collect(
            request, (ANYTHING,), -1 if shard == ROOT_SHARD else bit(shard)
        )
        return Reply(Code.OK, INT.pack(sum(Reader(body).int32() for body in bodies)))

    async def _ephemerals(self, request: Request) -> Reply:
        bodies = await self._collect(request, (ephemerals_key(request.session),), -1)
        return Reply(
            Code.OK, wire.texts(sorted(p for body in bodies for p in Reader(body).texts()))
        )

    async def _set_watches(self, request: Request) -> Reply:
        reader, caller = Reader(request.body), self._caller
        reader.int64()
        kinds = (Mode.DATA, Mode.DATA, Mode.CHILDREN)
        one_shot = [(path, mode) for mode in kinds for path in reader.texts()]
        for mode in (Mode.PERSISTENT, Mode.RECURSIVE) if request.op == Op.SET_WATCHES2 else ():
            for path in reader.texts():
                caller.restore_watch(path, mode)

        def restore(part: Part) -> None:
            for (path, mode), missed in zip(one_shot, part.body, strict=True):
                if not missed:
                    caller.restore_watch(path, mode)
                elif missed != SKIPPED:
                    caller.send_event(EventType(missed), path, -1)

        paths = [path for path, _ in one_shot]
        shards = bits(shard_of(path, self._router.sharding) for path in paths)
        shards = -1 if shards & bit(ROOT_SHARD) else shards
        keys = scatter_gather.keys_of(paths)
        await scatter_gather.read_each(self._transactions, request, keys, shards, restore)
        return Reply(Code.OK)

    async def _collect(self, request: Request, keys: tuple[int, ...], shards: int) -> list[bytes]:
        parts: list[Part] = []
        await scatter_gather.read_each(
            self._transactions, request, keys, shards, parts.append, exact=False
        )
        return [part.body for part in parts]


def _answered(reply: Reply) -> Plan:
    return Plan(Lane.LOCAL, finish=lambda _: reply)


def _who_am_i(identities: tuple[Identity, ...]) -> bytes:
    shown = [identity for identity in identities if identity.scheme != OTHER_DIGEST]
    return INT.pack(len(shown)) + b"".join(
        wire.buffer(scheme) + wire.buffer(id_.partition(b":")[0] if scheme == b"digest" else id_)
        for scheme, id_ in shown
    )


def _is_check(step: Step) -> bool:
    return step.op == Op.CHECK
