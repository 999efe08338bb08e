"""Runs the agents' side of a transaction whose znodes are in several partitions.

The *root partition* is the one that holds the root shard. The steps are:

1. *Acquire.* Each other partition locks the znodes that the work touches, and returns a copy of
   their records, the *loan*. A lock is a record in its path's shard, so it moves with the shard.
2. *Decide.* The root partition runs the work on an *excerpt*: a small tree built from the loans and
   its own records. This entry is the commit, and gives the zxid, the reply and all the events. The
   root partition applies its own changes at once, and stores the others' as the *verdict*.
3. *Release.* Each partition that holds locks applies its share of the verdict, and unlocks.
4. *Conclude.* The root partition deletes the verdict.

Invariant: a lock is dropped without the verdict's rows only if its transaction can never have a
verdict. So a loan is current when it is used, and a verdict is applied whole. A proxy that times
out on a lock sends *Resolve* to the root partition. That returns the verdict if there is one, and
otherwise raises the *fence*, which makes Decide refuse any loan so old.

A proxy processes a committed Decide only after the Acquires that it depends on, and a read waits
for a lock. So no client that has learned of a transaction can still read the state before it.
"""

from typing import Final, NamedTuple

import msgspec
from msgspec.structs import replace

from zoolander_sidecar.contract.layout import ROOT_SHARD
from zoolander_sidecar.contract.shard_sets import bits, pack
from zoolander_sidecar.protocols.zookeeper import commands
from zoolander_sidecar.protocols.zookeeper.commands import (
    Acquired,
    Effect,
    LockConflict,
    Owner,
    Request,
    Verdict,
    encode,
)
from zoolander_sidecar.protocols.zookeeper.footprint import Step, final_paths, footprint, steps_of
from zoolander_sidecar.protocols.zookeeper.records import (
    FENCE,
    LINK,
    LOCK,
    Decided,
    Fence,
    Lock,
    Node,
    verdict_name,
)
from zoolander_sidecar.protocols.zookeeper.shards import is_shard_root
from zoolander_sidecar.protocols.zookeeper.wire import Code, Op, RefusedError
from zoolander_sidecar.stores.zookeeper.agent import locks, reaping, sessions, writes
from zoolander_sidecar.stores.zookeeper.agent.transaction import Transaction
from zoolander_sidecar.stores.zookeeper.agent.tree import Tree


class _Lent(NamedTuple):
    """A locked znode's record, or None if it does not exist, and its number of children."""

    node: Node | None
    children: int


class _Loan(NamedTuple):
    """What one partition locked, the Acquire's stamp, and whether the partition may grow."""

    stamp: int
    has_room: bool
    znodes: dict[bytes, _Lent]


class _Row(NamedTuple):
    """One znode's new state in a verdict. `data` counts only if `has_data`."""

    path: bytes
    node: Node | None
    has_data: bool
    data: bytes | None


_decode_loan: Final = msgspec.msgpack.Decoder(_Loan).decode
_decode_rows: Final = msgspec.msgpack.Decoder(list[_Row]).decode


async def acquire(txn: Transaction, origin: int, command: commands.Acquire) -> Effect:
    tree, session = txn.tree, command.session
    if session:
        sessions.require_owner(txn, session, Owner(origin, command.connection))
    touched = footprint(command.steps, tree.creates)
    paths = [path for path in touched if txn.may_change(path)]
    if obstacle := locks.first_conflict(tree, paths, command.transaction):
        return locks.obstructed(obstacle)
    txn.allow_for(command.write_limits.request_bytes)
    lent = {}
    for path in paths:
        # A znode in the root shard changes in the Decide itself, so its reads need not wait.
        blocks_reads = touched[path] and tree.shard_of(path) != ROOT_SHARD
        if path not in tree.locks:
            lock = Lock(command.transaction, txn.zxid, command.timeout_ms, session, blocks_reads)
            txn.put(LOCK + path, lock)
        lent[path] = _Lent(node := tree.nodes.get(path), tree.child_count(path))
        txn.weight += len(node.acl) if node else 0
        if txn.full:
            raise RefusedError(Code.BAD_ARGUMENTS)
        await txn.step()
    loan = _Loan(txn.zxid, txn.has_room(command.write_limits.capacity_bytes), lent)
    shards = pack(bits(map(tree.shard_of, paths)))
    named = final_paths(command.steps, tree.creates) if txn.at_root_shard else []
    return Effect(body=encode(Acquired(encode(loan), shards, named)))


async def decide(txn: Transaction, origin: int, command: commands.Decide) -> Effect:
    tree, work, loans = txn.tree, command.work, list(map(_decode_loan, command.loans))
    if any(loan.stamp <= _fence(tree) for loan in loans):
        return locks.obstructed(LockConflict())
    if isinstance(work, Request):
        sessions.require_owner(txn, work.session, Owner(origin, work.connection))
        operations = await writes.operations_of(txn, work)
        steps = steps_of(operations)
    else:
        steps = [Step(Op.DELETE, path) for path in work.paths]
    lent = {p: each for loan in loans for p, each in loan.znodes.items() if not txn.may_change(p)}

    def creates_of(path: bytes) -> int:
        node = lent[path].node if path in lent else tree.nodes.get(path)
        return node.creates if node else 0

    touched = footprint(steps, creates_of)
    local = [path for path in touched if path not in lent]
    if not all(map(txn.may_change, local)):
        return locks.obstructed(LockConflict())  # A shard has left since the locks were taken.
    if obstacle := locks.first_conflict(tree, local, command.transaction, heeds_intents=True):
        return locks.obstructed(obstacle)

    draft = txn.draft(await _excerpt(txn, list(touched), lent))
    if isinstance(work, Request):
        draft.shards_without_room = _shards_without_room(txn, work, loans)
        effect = await writes.carry_out(draft, work, operations)
    else:
        effect = await reaping.reap(draft, work)
    return replace(effect, verdict=await _adopt(txn, draft, command.transaction))


async def release(txn: Transaction, command: commands.Release) -> Effect:
    tree = txn.tree
    held = {
        path: lock.stamp
        for path, lock in tree.locks.items()
        if lock.transaction == command.transaction and txn.may_change(path)
    }
    for path, node, has_data, data in _decode_rows(command.rows) if command.rows else ():
        if path in held:
            _store(txn, path, node, has_data, data)
            await txn.step()
    for path in sorted(held):
        txn.put(LOCK + path, None)
        await txn.step()
    return Effect(released=tuple(sorted(set(held.values()))), released_by=command.transaction)


def resolve(txn: Transaction, command: commands.Resolve) -> Effect:
    if isinstance(decided := txn.tree.notes.get(verdict_name(command.transaction)), Decided):
        return Effect(verdict=Verdict(decided.rows, decided.shards))
    if command.lock_stamp > _fence(txn.tree):
        txn.put(FENCE, Fence(command.lock_stamp))
    return Effect()


def conclude(txn: Transaction, command: commands.Conclude) -> Effect:
    if (name := verdict_name(command.transaction)) in txn.tree.notes:
        txn.put(name, None)
    return Effect()


def _fence(tree: Tree) -> int:
    fence = tree.notes.get(FENCE)
    return fence.stamp if isinstance(fence, Fence) else 0


async def _excerpt(txn: Transaction, paths: list[bytes], lent: dict[bytes, _Lent]) -> Tree:
    """Builds a tree of just these paths, from the loans and this partition's own records."""
    tree, excerpt, children = txn.tree, Tree(txn.tree.sharding), {}
    for path in paths:
        node, children[path] = lent.get(path) or (tree.nodes.get(path), tree.child_count(path))
        if path in lent and is_shard_root(path, tree.sharding):
            # A shard root that has just moved away may still be listed by its old record here.
            txn.list_by_link(path)
            node = node and replace(node, linked=True)
        if node:
            excerpt.put(path, node)
        if link := tree.links.get(path):
            excerpt.put(LINK + path, link)
        await txn.step()
    excerpt.unlisted = {path: n - excerpt.child_count(path) for path, n in children.items()}
    return excerpt


def _shards_without_room(txn: Transaction, request: Request, loans: list[_Loan]) -> int:
    full = [path for loan in loans if not loan.has_room for path in loan.znodes]
    has_room = txn.has_room(request.write_limits.capacity_bytes if request.write_limits else 0)
    return bits(map(txn.tree.shard_of, full)) | (0 if has_room else txn.writable)


async def _adopt(txn: Transaction, draft: Transaction, transaction: int) -> Verdict | None:
    """Applies the draft's changes to this partition, and stores the rest as the verdict."""
    excerpt, rows = draft.tree, []
    for name in list(draft.before):
        if is_shard_root(name, excerpt.sharding) and not txn.may_change(name):
            draft.list_by_link(name)
    for name in draft.before:
        has_data, data = name in draft.data, draft.data.get(name)
        if name.startswith(LINK):
            txn.put(name, excerpt.get(name))
        elif txn.may_change(name):
            _store(txn, name, excerpt.nodes.get(name), has_data, data)
        else:
            rows.append(_Row(name, excerpt.nodes.get(name), has_data, data))
        await txn.step()
    txn.weight = max(txn.weight, draft.weight)
    if not rows:
        return None
    verdict = Verdict(encode(rows), pack(bits(excerpt.shard_of(row.path) for row in rows)))
    txn.put(verdict_name(transaction), Decided(*verdict))
    return verdict


def _store(
    txn: Transaction, path: bytes, node: Node | None, has_data: bool, data: bytes | None
) -> None:
    txn.put(path, node)
    if node and has_data:
        txn.data[path] = data
        txn.weight += node.length
