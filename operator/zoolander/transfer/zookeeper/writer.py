"""Writes znodes to a plain ZooKeeper, where neither a Stat nor a sequence counter can be set.

A znode that takes several writes has an extra ACL rule, for the exporter, until the last of them.
The rule admits the export whatever the real ACL says, and shows a later run that the znode is
unfinished.
"""

from collections.abc import Iterator, Sequence
from typing import Final

from zoolander.errors import UserError
from zoolander.transfer.progress import Progress
from zoolander.transfer.sides import BATCH_BYTES, Comparison, Gap, batches
from zoolander.transfer.zookeeper import znodes
from zoolander.transfer.zookeeper.session import Call, Session
from zoolander.transfer.zookeeper.znodes import Seen, State, shown
from zoolander_sidecar.contract.zookeeper import DEFAULT_REQUEST_BYTES
from zoolander_sidecar.protocols.zookeeper import acl, wire
from zoolander_sidecar.protocols.zookeeper import client as steps
from zoolander_sidecar.protocols.zookeeper.acl import Identity, Permission, Rule
from zoolander_sidecar.protocols.zookeeper.commands import Znode
from zoolander_sidecar.protocols.zookeeper.operations import Lifetime
from zoolander_sidecar.protocols.zookeeper.paths import join
from zoolander_sidecar.protocols.zookeeper.wire import INT, Code, Op, Reader

EXPORTER: Final = b"zoolander-export"

_ZNODES_AT_ONCE: Final = 256
_CREATES_AT_ONCE: Final = 1000
_ANY_VERSION: Final = INT.pack(-1)
_CONTAINER_FLAG, _TTL_FLAG = 4, 5

_Step = tuple[Znode, Call]


class Writer:
    """Writes in two passes: first the znodes and their data, then the counters and final ACLs."""

    def __init__(self, session: Session, exporter: Sequence[Identity], progress: Progress) -> None:
        self._session = session
        self._rules = [Rule(sum(Permission), each) for each in exporter]
        self._progress = progress
        self._without_ttl = 0

    async def write(self, gaps: Comparison[Seen]) -> list[str]:
        for batch in _batches(gaps):
            await self._run([step for gap in batch for step in self._begin(gap)])
            self._progress.advance(len(batch))
        self._progress.begin("Setting sequence counters and ACLs")
        for batch in _batches(gaps):
            begun = [gap for gap in batch if gap.found or _takes_several(gap.wanted.znode)]
            await self._raise_counters([gap.wanted.znode for gap in begun])
            await self._run([_set_acl(gap.wanted.znode) for gap in begun if _is_rewritten(gap)])
            self._progress.advance(len(batch))
        if not self._without_ttl:
            return []
        return [f"{self._without_ttl:,} TTL znodes became persistent: the server has TTLs off."]

    def _begin(self, gap: Gap[Seen]) -> Iterator[_Step]:
        znode = gap.wanted.znode
        if gap.found is None and not _takes_several(znode):
            yield znode, _create(znode, znode.data, znode.acl)
            return
        rules = acl.encode([*acl.read_rules(Reader(znode.acl)), *self._rules])
        set_data = Op.SET_DATA, wire.buffer(znode.path) + wire.buffer(znode.data) + _ANY_VERSION
        if gap.found is None:
            whole = _create(znode, znode.data, rules)
            calls = [whole] if _fits(whole) else [_create(znode, b"", rules), set_data]
            yield from ((znode, call) for call in calls)
        elif _is_rewritten(gap):
            yield _set_acl(znode, rules)
            yield znode, set_data

    async def _run(self, pending: Sequence[_Step]) -> None:
        while pending:
            # Nothing follows a TTL znode until the server is known to have taken it.
            ttls = (at for at, (_, (op, _)) in enumerate(pending) if op == Op.CREATE_TTL)
            count = next(ttls, len(pending)) + 1
            sent, pending = pending[:count], pending[count:]
            replies = await self._session.ask(*(call for _, call in sent))
            for (znode, (op, body)), (code, _) in zip(sent, replies, strict=True):
                if op == Op.CREATE_TTL and code == Code.UNIMPLEMENTED:
                    self._without_ttl += 1
                    persistent = body[: -INT.size - wire.LONG.size] + INT.pack(0)
                    pending = [(znode, (Op.CREATE, persistent)), *pending]
                else:
                    _check(znode, code)

    async def _raise_counters(self, parents: Sequence[Znode]) -> None:
        """Raises sequence counters by creating and deleting a child, since only a create does
        so."""
        calls = ((Op.EXISTS, wire.buffer(parent.path) + b"\0") for parent in parents)
        for parent, (code, reader) in zip(parents, await self._session.ask(*calls), strict=True):
            _check(parent, code)
            if code != Code.OK:
                continue
            stat = wire.STAT.unpack(reader.take(wire.STAT.size))
            lacking = parent.creates - (stat[5] + stat[9]) % (1 << 32) // 2
            child = join(parent.path, b"." + EXPORTER)
            pair = steps.create(child, b"") + steps.delete(child)
            while lacking > 0:
                count = min(lacking, _CREATES_AT_ONCE, max(1, BATCH_BYTES // len(pair)))
                [(code, reader)] = await self._session.ask(
                    (Op.MULTI, pair * count + wire.MULTI_END)
                )
                failed = code == Code.OK and reader.next_op() == Op.ERROR
                _check(parent, (reader.int32() or Code.NO_AUTH) if failed else code)
                lacking -= count
                self._progress.advance(0)


def _batches(gaps: Comparison[Seen]) -> Iterator[list[Gap[Seen]]]:
    return batches(gaps, _ZNODES_AT_ONCE, lambda gap: znodes.size_of(gap.wanted.znode))


def _takes_several(znode: Znode) -> bool:
    return znode.creates != 0 or not _fits(_create(znode, znode.data, znode.acl))


def _is_rewritten(gap: Gap[Seen]) -> bool:
    """Whether the znode's data and ACL must be written. False if only its counter is behind."""
    found = gap.found
    if found is None or found.state is not State.WHOLE:
        return True
    return znodes.replaces(gap.wanted.znode, found.znode)


def _fits(call: Call) -> bool:
    """Whether a request is within a server's default size limit.

    A create also carries the ACL, so data that is too long for it may still fit in a setData.
    """
    return wire.REQUEST_HEADER.size + len(call[1]) <= DEFAULT_REQUEST_BYTES


def _create(znode: Znode, data: bytes | None, rules: bytes) -> Call:
    body = wire.buffer(znode.path) + wire.buffer(data) + rules
    if znode.lifetime is Lifetime.TTL:
        return Op.CREATE_TTL, body + INT.pack(_TTL_FLAG) + wire.LONG.pack(znode.ttl_ms)
    if znode.lifetime is Lifetime.CONTAINER:
        return Op.CREATE_CONTAINER, body + INT.pack(_CONTAINER_FLAG)
    return Op.CREATE, body + INT.pack(0)


def _set_acl(znode: Znode, rules: bytes | None = None) -> _Step:
    return znode, (Op.SET_ACL, wire.buffer(znode.path) + (rules or znode.acl) + _ANY_VERSION)


def _check(znode: Znode, code: int) -> None:
    if code == Code.OK or (code == Code.NO_NODE and znode.lifetime is not Lifetime.PERSISTENT):
        return
    if code == Code.NO_AUTH:
        raise UserError(
            f"an ACL in the plain store forbids writing {shown(znode.path)}: run this again with "
            "--credentials that have every right there"
        )
    if code == Code.INVALID_ACL:
        raise UserError(
            f"the plain store does not take the ACL of {shown(znode.path)}: give it an "
            "authProvider for each scheme there, such as sasl or x509, and run this again"
        )
    cause = next((each.name for each in Code if each == code), str(code))
    raise UserError(
        f"the plain store refuses {shown(znode.path)} with the error {cause}: stop any other "
        "writer of it, and run this again"
    )
