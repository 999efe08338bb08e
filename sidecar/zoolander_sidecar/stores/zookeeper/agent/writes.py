"""Applies clients' writes to the tree.

Where a request is wrong in several ways, the checks run in ZooKeeper's order, so that the error is
the one that a plain server gives.
"""

from typing import Final

from msgspec.structs import replace

from zoolander_sidecar.contract.shard_sets import bit
from zoolander_sidecar.protocols.zookeeper import acl, wire
from zoolander_sidecar.protocols.zookeeper.acl import Permission
from zoolander_sidecar.protocols.zookeeper.commands import Effect, LockConflict, Parent, Request
from zoolander_sidecar.protocols.zookeeper.footprint import footprint, steps_of
from zoolander_sidecar.protocols.zookeeper.operations import (
    CREATES,
    Lifetime,
    Operation,
    failed_multi,
    parse,
    parse_multi,
)
from zoolander_sidecar.protocols.zookeeper.paths import (
    ROOT,
    check_path,
    is_system,
    looks_like_quota,
    split,
)
from zoolander_sidecar.protocols.zookeeper.records import BUILT_IN, Halt, Node, halt_name, weight
from zoolander_sidecar.protocols.zookeeper.wire import Code, Op, RefusedError
from zoolander_sidecar.stores.zookeeper.agent import first_revision, locks, shard_roots_v1
from zoolander_sidecar.stores.zookeeper.agent.transaction import Transaction

MAX_TTL_MS: Final = (1 << 40) - 1
_MENDING_ACL_BYTES: Final = 256
"""A full store still accepts an ACL this long, since a client may need one in order to delete."""


async def write(txn: Transaction, request: Request) -> Effect:
    """Applies a request whose znodes are all in this partition, unless a lock obstructs it."""
    tree, owner = txn.tree, txn.tree.sessions[request.session].owner
    halt = halt_name(request.session) if tree.notes else b""
    if halt in tree.notes:
        if tree.notes[halt] == Halt(owner) and (
            request.is_pipelined or request.write_limits is None
        ):
            return locks.obstructed(LockConflict())
        txn.put(halt, None)
        txn.kept = halt  # Even if this write fails, those behind it may go on.
    operations = await operations_of(txn, request)
    if (
        request.write_limits is None
        and not request.reservation
        and shard_roots_v1.obstructed(tree, operations)
    ):
        return Effect(again=True)
    if tree.locks or (tree.intents and request.write_limits):
        touched = footprint(steps := steps_of(operations), tree.creates)
        if request.reservation:
            touched[request.reservation.path] = True
        if obstacle := locks.first_conflict(
            tree, touched, heeds_intents=request.write_limits is not None
        ):
            if request.write_limits is None and first_revision.is_retried(steps, tree.sharding):
                return Effect(again=True)
            txn.put(halt_name(request.session), Halt(owner))
            return locks.obstructed(obstacle)
    if request.write_limits and not txn.has_room(request.write_limits.capacity_bytes):
        txn.shards_without_room = -1
    return await carry_out(txn, request, operations)


async def operations_of(txn: Transaction, request: Request) -> list[Operation]:
    if request.op != Op.MULTI:
        return parse(request.op, request.body)
    operations = []
    for operation in parse_multi(request.body):
        operations.append(operation)
        await txn.step()
    return operations


async def carry_out(txn: Transaction, request: Request, operations: list[Operation]) -> Effect:
    if request.write_limits:
        txn.allow_for(request.write_limits.request_bytes)
    caller = _Caller(txn, request)
    if request.op == Op.MULTI:
        body = await caller.multi(operations)
    else:
        body = caller.run(operations[0])[1]
    shard_root = (
        shard_roots_v1.describe(txn, request.reservation.path) if request.reservation else None
    )
    return Effect(body=body, events=tuple(txn.events), shard_root=shard_root)


class _Caller:
    """Runs operations on behalf of one session, with its identities' permissions."""

    def __init__(self, txn: Transaction, request: Request) -> None:
        self._txn = txn
        self._tree = txn.tree
        self._session = request.session
        self._identities = request.identities
        self._reservation = request.reservation
        self._write_limits = request.write_limits

    async def multi(self, operations: list[Operation]) -> bytes:
        results = []
        for position, operation in enumerate(operations):
            try:
                result_type, body = self.run(operation)
                if self._txn.full:
                    raise RefusedError(Code.BAD_ARGUMENTS)
            except RefusedError as error:
                self._txn.roll_back()
                return failed_multi(len(operations), position, error.code)
            results.append(wire.MULTI_HEADER.pack(result_type, False, Code.OK) + body)
            await self._txn.step()
        return b"".join(results) + wire.MULTI_END

    def run(self, operation: Operation) -> tuple[int, bytes]:
        """Runs one operation, and returns the type and the body of its result."""
        op, path = operation.op, operation.path
        if op in CREATES:
            path = self._create(operation)
            if op == Op.CREATE:
                return op, wire.buffer(path)
            return Op.CREATE2, wire.buffer(path) + self._tree.stat(path)
        if op == Op.DELETE:
            self._delete(path, operation.version)
            return op, b""
        self._check_path(path)
        if op == Op.CHECK:
            _check_version(self._allowed(path, Permission.READ).version, operation.version)
            return op, b""
        if op == Op.SET_ACL:
            self._set_acl(operation)
        else:
            node = self._allowed(path, Permission.WRITE)
            _check_version(node.version, operation.version)
            _refuse_system(path)
            if len(operation.data or b"") > max(node.length, 0):
                self._require_room(path)
            self._txn.set_data(path, operation.data)
        return op, self._tree.stat(path)

    def _create(self, operation: Operation) -> bytes:
        path, lifetime, ttl_ms = operation.path, operation.lifetime, operation.ttl_ms
        if lifetime is None or ROOT not in path or b"\0" in path:
            raise RefusedError(Code.BAD_ARGUMENTS)
        if not (0 < ttl_ms <= MAX_TTL_MS if lifetime is Lifetime.TTL else ttl_ms < 0):
            raise RefusedError(Code.BAD_ARGUMENTS)
        resolved = self._resolve(operation)
        parent = self._parent(path, Permission.CREATE)
        if operation.sequential:
            path = shard_roots_v1.numbered(path, parent)
        self._check_path(path)
        if path in self._tree.nodes:
            raise RefusedError(Code.NODE_EXISTS)
        if parent.lifetime is Lifetime.EPHEMERAL:
            raise RefusedError(Code.NO_CHILDREN_FOR_EPHEMERALS)
        _refuse_system(path)
        self._require_room(path)
        linked = self._is_reserved(path)
        if not linked:
            self._txn.unlink(path)  # A shard root that was reaped a moment ago may still be listed.
        node = Node(
            acl=resolved,
            lifetime=lifetime,
            session=self._session if lifetime is Lifetime.EPHEMERAL else 0,
            ttl_ms=max(ttl_ms, 0),
            linked=linked,
        )
        self._txn.create(path, operation.data, node)
        self._charge_for_listing(path, parent)
        return path

    def _delete(self, path: bytes, version: int) -> None:
        if ROOT not in path or b"\0" in path or path in BUILT_IN:
            raise RefusedError(Code.BAD_ARGUMENTS)
        parent = self._parent(path, Permission.DELETE)
        _check_version(self._tree.node(path).version, version)
        if self._tree.child_count(path):
            raise RefusedError(Code.NOT_EMPTY)
        self._txn.delete(path)
        self._charge_for_listing(path, parent)
        if not self._is_reserved(path):
            self._txn.unlink(path)

    def _set_acl(self, operation: Operation) -> None:
        resolved = self._resolve(operation)
        node = self._allowed(operation.path, Permission.ADMIN)
        _check_version(node.aversion, operation.version)
        _refuse_system(operation.path)
        if len(resolved) > max(len(node.acl), _MENDING_ACL_BYTES):
            self._require_room(operation.path)
        aversion = wire.int32(node.aversion + 1)
        self._txn.put(operation.path, replace(node, acl=resolved, aversion=aversion))

    def _check_path(self, path: bytes) -> None:
        check_path(path)
        if self._write_limits is None:
            first_revision.check_path(path)

    def _resolve(self, operation: Operation) -> bytes:
        if self._write_limits is None:
            return first_revision.resolve(operation.rules, self._identities)
        return acl.resolve(operation.rules, self._identities, self._write_limits.request_bytes)

    def _require_room(self, path: bytes) -> None:
        full = self._txn.shards_without_room
        if full and full & bit(self._tree.shard_of(path)):
            raise RefusedError(Code.QUOTA_EXCEEDED)

    def _is_reserved(self, path: bytes) -> bool:
        """Whether the path is the reserved shard root.

        Comparing parents is enough, since a request names no other child of that parent.
        """
        reservation = self._reservation
        return reservation is not None and split(path)[0] == split(reservation.path)[0]

    def _charge_for_listing(self, path: bytes, parent: Parent) -> None:
        """Charges now for the change to a reserved shard root's parent.

        The root shard makes that change later, when the request can no longer be refused.
        """
        if self._is_reserved(path):
            self._txn.weight += weight(split(path)[0], None) + 2 * len(parent.acl)

    def _parent(self, path: bytes, permission: Permission) -> Parent:
        if self._reservation and self._is_reserved(path):
            parent = self._reservation.parent
        else:
            parent = shard_roots_v1.parent_of(self._tree, path)
        if parent is None:
            raise RefusedError(Code.NO_NODE)
        acl.require(parent.acl, permission, self._identities)
        return parent

    def _allowed(self, path: bytes, permission: Permission) -> Node:
        node = self._tree.node(path)
        acl.require(node.acl, permission, self._identities)
        return node


def _check_version(actual: int, expected: int) -> None:
    if expected not in (-1, actual):
        raise RefusedError(Code.BAD_VERSION)


def _refuse_system(path: bytes) -> None:
    """Refuses a reserved path.

    The real server keeps the agent's records under /zookeeper, and acts on quotas there.
    """
    if is_system(path) or looks_like_quota(path):
        raise RefusedError(Code.NO_AUTH)
