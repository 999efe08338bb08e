"""The deterministic state machine: the same entry on the same tree gives the same effect.

Where a request is wrong in several ways, the checks run in ZooKeeper's order, so that the error is
the one that a plain server gives.
"""

import hmac
from collections.abc import Callable
from functools import partial
from typing import Final

from msgspec.structs import replace

from zoolander_sidecar.stores.zookeeper import acl, wire
from zoolander_sidecar.stores.zookeeper.acl import Permission, Rule
from zoolander_sidecar.stores.zookeeper.back.transaction import Transaction
from zoolander_sidecar.stores.zookeeper.back.tree import (
    BUILT_IN,
    Lifetime,
    Node,
    Session,
    session_name,
)
from zoolander_sidecar.stores.zookeeper.commands import (
    Connect,
    Effect,
    Expire,
    Owner,
    Request,
    Sweep,
)
from zoolander_sidecar.stores.zookeeper.paths import ROOT, check_path, is_system, split
from zoolander_sidecar.stores.zookeeper.wire import Code, Op, Reader, RefusedError

MAX_TTL_MS: Final = (1 << 40) - 1
MAX_SESSIONS: Final = 100_000

_NOBODY: Final = Owner(0, 0)
_CREATES: Final = (Op.CREATE, Op.CREATE2, Op.CREATE_CONTAINER, Op.CREATE_TTL)
# A create's flags: its lifetime, and whether it is sequential.
_MODES: Final = {
    0: (Lifetime.PERSISTENT, False),
    1: (Lifetime.EPHEMERAL, False),
    2: (Lifetime.PERSISTENT, True),
    3: (Lifetime.EPHEMERAL, True),
    4: (Lifetime.CONTAINER, False),
    5: (Lifetime.TTL, False),
    6: (Lifetime.TTL, True),
}

_Step = Callable[[], tuple[int, bytes]]
"""A parsed operation. Running it gives the type and the body of its result."""


def execute(txn: Transaction, origin: int, command: Request | Connect | Expire | Sweep) -> Effect:
    try:
        match command:
            case Request():
                return _request(txn, origin, command)
            case Connect():
                return _connect(txn, origin, command)
            case Expire():
                session = txn.tree.sessions.get(command.session)
                owned = session is not None and session.owner == command.owner
                return _end_session(txn, command.session) if owned else Effect()
            case Sweep():
                return _sweep(txn)
    except RefusedError as error:
        txn.roll_back()
        return Effect(error.code)


def _connect(txn: Transaction, origin: int, command: Connect) -> Effect:
    session = command.session or txn.zxid
    known = txn.tree.sessions.get(session)
    if not command.session:
        if len(txn.tree.sessions) >= MAX_SESSIONS:
            raise RefusedError(Code.QUOTA_EXCEEDED)
    elif known is None or not hmac.compare_digest(known.password_hash, command.password_hash):
        raise RefusedError(Code.SESSION_EXPIRED)
    owner = Owner(origin, command.connection)
    txn.put(session_name(session), Session(owner, command.timeout_ms, command.password_hash))
    return Effect(body=wire.LONG.pack(session), displaced=command.session)


def _end_session(txn: Transaction, session: int) -> Effect:
    remainder = None
    for path in sorted(txn.tree.ephemerals.get(session, ())):
        if txn.full:
            # Too much for one entry. Owned by nobody, it expires again for the rest.
            remainder = Session(_NOBODY, 0, b"")
            break
        txn.delete(path)
    txn.put(session_name(session), remainder)
    return Effect(events=tuple(txn.events), displaced=session)


def _sweep(txn: Transaction) -> Effect:
    tree = txn.tree
    for path in sorted(path for path in tree.reapable if path not in tree.children):
        node = tree.nodes[path]
        if node.lifetime is Lifetime.CONTAINER:
            due = node.creates != 0
        else:
            due = txn.time_ms - node.mtime > node.ttl_ms
        if due and not txn.full:
            txn.delete(path)
    return Effect(events=tuple(txn.events))


def _request(txn: Transaction, origin: int, request: Request) -> Effect:
    session = txn.tree.sessions.get(request.session)
    if session is None:
        raise RefusedError(Code.SESSION_EXPIRED)
    if session.owner != (origin, request.connection):
        raise RefusedError(Code.SESSION_MOVED)
    if request.op == Op.CLOSE_SESSION:
        return _end_session(txn, request.session)
    caller, reader = _Caller(txn, request), Reader(request.body)
    body = caller.multi(reader) if request.op == Op.MULTI else caller.parse(request.op, reader)()[1]
    return Effect(body=body, events=tuple(txn.events))


class _Caller:
    """The operations, as one session with its identities may do them."""

    def __init__(self, txn: Transaction, request: Request) -> None:
        self._txn = txn
        self._tree = txn.tree
        self._session = request.session
        self._identities = request.identities

    def multi(self, reader: Reader) -> bytes:
        steps = []
        while (op := reader.next_op()) is not None:
            if op == Op.SET_ACL:
                raise RefusedError(Code.MARSHALLING_ERROR)
            steps.append(self.parse(op, reader))
        results = []
        for position, step in enumerate(steps):
            try:
                result_type, body = step()
                if self._txn.full:
                    raise RefusedError(Code.BAD_ARGUMENTS)
            except RefusedError as error:
                self._txn.roll_back()
                after = [Code.RUNTIME_INCONSISTENCY] * (len(steps) - position - 1)
                results = list(map(wire.multi_error, [Code.OK] * position + [error.code] + after))
                break
            results.append(wire.MULTI_HEADER.pack(result_type, False, Code.OK) + body)
        return b"".join(results) + wire.MULTI_END

    def parse(self, op: int, reader: Reader) -> _Step:
        path = reader.text()
        if op in _CREATES:
            data, rules, flags = reader.buffer(), acl.read_rules(reader), reader.int32()
            ttl_ms = reader.int64() if op == Op.CREATE_TTL else -1
            return partial(self._create, op, path, data, rules, flags, ttl_ms)
        if op == Op.SET_DATA:
            return partial(self._set_data, path, reader.buffer(), reader.int32())
        if op == Op.DELETE:
            return partial(self._delete, path, reader.int32())
        if op == Op.CHECK:
            return partial(self._check, path, reader.int32())
        if op == Op.SET_ACL:
            return partial(self._set_acl, path, acl.read_rules(reader), reader.int32())
        raise RefusedError(Code.MARSHALLING_ERROR)

    def _create(
        self, op: int, path: bytes, data: bytes | None, rules: list[Rule], flags: int, ttl_ms: int
    ) -> tuple[int, bytes]:
        if flags not in _MODES or ROOT not in path or b"\0" in path:
            raise RefusedError(Code.BAD_ARGUMENTS)
        lifetime, sequential = _MODES[flags]
        if not (0 < ttl_ms <= MAX_TTL_MS if lifetime is Lifetime.TTL else ttl_ms < 0):
            raise RefusedError(Code.BAD_ARGUMENTS)
        resolved = acl.resolve(rules, self._identities)
        parent = self._allowed(split(path)[0], Permission.CREATE)
        if sequential:
            path += b"%010d" % parent.creates
        check_path(path)
        if path in self._tree.nodes:
            raise RefusedError(Code.NODE_EXISTS)
        if parent.lifetime is Lifetime.EPHEMERAL:
            raise RefusedError(Code.NO_CHILDREN_FOR_EPHEMERALS)
        _refuse_system(path)
        session = self._session if lifetime is Lifetime.EPHEMERAL else 0
        node = Node(acl=resolved, lifetime=lifetime, session=session, ttl_ms=max(ttl_ms, 0))
        self._txn.create(path, data, node)
        if op == Op.CREATE:
            return Op.CREATE, wire.buffer(path)
        return Op.CREATE2, wire.buffer(path) + self._tree.stat(path)

    def _set_data(self, path: bytes, data: bytes | None, version: int) -> tuple[int, bytes]:
        check_path(path)
        _check_version(self._allowed(path, Permission.WRITE).version, version)
        _refuse_system(path)
        self._txn.set_data(path, data)
        return Op.SET_DATA, self._tree.stat(path)

    def _delete(self, path: bytes, version: int) -> tuple[int, bytes]:
        if ROOT not in path or b"\0" in path or path in BUILT_IN:
            raise RefusedError(Code.BAD_ARGUMENTS)
        self._allowed(split(path)[0], Permission.DELETE)
        _check_version(self._tree.node(path).version, version)
        if path in self._tree.children:
            raise RefusedError(Code.NOT_EMPTY)
        self._txn.delete(path)
        return Op.DELETE, b""

    def _check(self, path: bytes, version: int) -> tuple[int, bytes]:
        check_path(path)
        _check_version(self._allowed(path, Permission.READ).version, version)
        return Op.CHECK, b""

    def _set_acl(self, path: bytes, rules: list[Rule], version: int) -> tuple[int, bytes]:
        check_path(path)
        resolved = acl.resolve(rules, self._identities)
        node = self._allowed(path, Permission.ADMIN)
        _check_version(node.aversion, version)
        _refuse_system(path)
        self._txn.put(path, replace(node, acl=resolved, aversion=wire.int32(node.aversion + 1)))
        return Op.SET_ACL, self._tree.stat(path)

    def _allowed(self, path: bytes, permission: Permission) -> Node:
        node = self._tree.node(path)
        acl.require(node.acl, permission, self._identities)
        return node


def _check_version(actual: int, expected: int) -> None:
    if expected not in (-1, actual):
        raise RefusedError(Code.BAD_VERSION)


def _refuse_system(path: bytes) -> None:
    """The real server keeps the agent's records under /zookeeper, and acts on quotas there."""
    if is_system(path):
        raise RefusedError(Code.NO_AUTH)
