"""Parses the body of a write request into its operations."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Final, NamedTuple

from zoolander_sidecar.protocols.zookeeper.acl import Rule, read_rules
from zoolander_sidecar.protocols.zookeeper.wire import (
    MULTI_END,
    Code,
    Op,
    Reader,
    RefusedError,
    multi_error,
)

CREATES: Final = (Op.CREATE, Op.CREATE2, Op.CREATE_CONTAINER, Op.CREATE_TTL)


class Lifetime(IntEnum):
    PERSISTENT = 0
    EPHEMERAL = 1
    CONTAINER = 2
    TTL = 3


# Maps a create's flags to its lifetime and whether it is sequential.
_MODES: Final = {
    0: (Lifetime.PERSISTENT, False),
    1: (Lifetime.EPHEMERAL, False),
    2: (Lifetime.PERSISTENT, True),
    3: (Lifetime.EPHEMERAL, True),
    4: (Lifetime.CONTAINER, False),
    5: (Lifetime.TTL, False),
    6: (Lifetime.TTL, True),
}


class Operation(NamedTuple):
    """A single write, or one operation of a multi."""

    op: int
    path: bytes
    data: bytes | None = None
    rules: tuple[Rule, ...] = ()
    version: int = -1
    lifetime: Lifetime | None = None
    """None unless the operation is a create with known flags."""
    sequential: bool = False
    ttl_ms: int = -1


def parse(op: int, body: bytes) -> list[Operation]:
    if op != Op.MULTI:
        return [_parse_one(op, Reader(body), alone=True)]
    return list(parse_multi(body))


def parse_multi(body: bytes) -> Iterator[Operation]:
    reader = Reader(body)
    while (step := reader.next_op()) is not None:
        if step == Op.SET_ACL:
            raise RefusedError(Code.MARSHALLING_ERROR)
        yield _parse_one(step, reader)


def failed_multi(count: int, position: int, code: Code) -> bytes:
    """Encodes the reply to a multi of `count` operations that failed at `position`."""
    codes = [Code.OK] * position + [code] + [Code.RUNTIME_INCONSISTENCY] * (count - position - 1)
    return b"".join(map(multi_error, codes)) + MULTI_END


def _parse_one(op: int, reader: Reader, *, alone: bool = False) -> Operation:
    path = reader.text()
    if op in CREATES:
        data, rules, flags = reader.buffer(), tuple(read_rules(reader)), reader.int32()
        lifetime, sequential = _MODES.get(flags, (None, False))
        # As in ZooKeeper, the opcode makes a container. The flags alone do so only in a multi.
        if op == Op.CREATE_CONTAINER and lifetime in (Lifetime.PERSISTENT, Lifetime.EPHEMERAL):
            lifetime = Lifetime.CONTAINER
        elif alone and op != Op.CREATE_CONTAINER and lifetime is Lifetime.CONTAINER:
            lifetime = Lifetime.PERSISTENT
        ttl_ms = reader.int64() if op == Op.CREATE_TTL else -1
        return Operation(op, path, data, rules, -1, lifetime, sequential, ttl_ms)
    if op == Op.SET_DATA:
        return Operation(op, path, reader.buffer(), version=reader.int32())
    if op in (Op.DELETE, Op.CHECK):
        return Operation(op, path, version=reader.int32())
    if op == Op.SET_ACL:
        return Operation(op, path, rules=tuple(read_rules(reader)), version=reader.int32())
    raise RefusedError(Code.MARSHALLING_ERROR)
