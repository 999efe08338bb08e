"""Dispatches each log entry to the code that applies it.

The state machine is deterministic: the same entry on the same tree gives the same effect.
"""

from typing import Final

from msgspec.structs import replace

from zoolander_sidecar.contract.shard_sets import all_bits, bit, unpack
from zoolander_sidecar.protocols.zookeeper import commands
from zoolander_sidecar.protocols.zookeeper.commands import Effect, Owner
from zoolander_sidecar.protocols.zookeeper.records import SESSION, Node, Session, decode_rows
from zoolander_sidecar.protocols.zookeeper.shards import is_shard_root
from zoolander_sidecar.protocols.zookeeper.wire import Op, RefusedError
from zoolander_sidecar.replication.ownership import ShardOwnership
from zoolander_sidecar.replication.records import Entry, EntryType, Outcome
from zoolander_sidecar.stores.zookeeper.agent import (
    cross_partition,
    loading,
    reaping,
    sessions,
    shard_roots_v1,
)
from zoolander_sidecar.stores.zookeeper.agent.transaction import Transaction
from zoolander_sidecar.stores.zookeeper.agent.writes import write

DROP_RECORDS: Final = 256
"""The max records of shards that one DROP entry deletes, so that clients' writes get their turn."""


async def execute(txn: Transaction, entry: Entry, ownership: ShardOwnership) -> Outcome:
    result = b""
    match entry.entry_type:
        case EntryType.AUDIT:
            shards = sorted(txn.tree.shards.items())
            return Outcome(digests=tuple((number, shard.digest) for number, shard in shards))
        case EntryType.WRITE:
            try:
                effect = await _command(txn, entry.origin, commands.decode_write(entry.payload))
            except RefusedError as error:
                txn.roll_back()
                effect = Effect(error.code)
            notable = bool(txn.before or effect.obstacle)
            return Outcome(commands.encode_effect(effect), txn.keys(), notable=notable)
        case EntryType.IMPORT:
            _import(txn, entry.payload)
        case EntryType.DROP:
            result = b"more" if _drop(txn, ownership) else b""
    return Outcome(result, txn.keys())


async def _command(txn: Transaction, origin: int, command: commands.Write) -> Effect:
    match command:
        case commands.Request():
            sessions.require_owner(txn, command.session, Owner(origin, command.connection))
            if command.op == Op.CLOSE_SESSION:
                return await sessions.begin_end(
                    txn, command.session, 2 if command.write_limits else 1
                )
            return await write(txn, command)
        case commands.Connect():
            return sessions.connect(txn, origin, command)
        case commands.Join():
            sessions.join(txn, command.session, command.owner, command.stamp)
            return Effect()
        case commands.Expire():
            session = txn.tree.sessions.get(command.session)
            owned = session is not None and session.owner == command.owner
            return (
                await sessions.begin_end(txn, command.session, command.revision)
                if owned
                else Effect()
            )
        case commands.End():
            return await sessions.end(txn, command.session, command.revision)
        case commands.Forget():
            return sessions.forget(txn, command.session)
        case commands.Reserve():
            sessions.require_owner(txn, command.session, Owner(origin, command.connection))
            return shard_roots_v1.reserve(txn, command)
        case commands.Probe():
            return Effect(shard_root=shard_roots_v1.describe(txn, command.path))
        case commands.Settle():
            return shard_roots_v1.settle(txn, command)
        case commands.Unlink():
            return shard_roots_v1.unlink(txn, command)
        case commands.Sweep():
            return reaping.sweep(txn, command.revision)
        case commands.Reap():
            return await reaping.reap_here(txn, command)
        case commands.Acquire():
            return await cross_partition.acquire(txn, origin, command)
        case commands.Decide():
            return await cross_partition.decide(txn, origin, command)
        case commands.Release():
            return await cross_partition.release(txn, command)
        case commands.Resolve():
            return cross_partition.resolve(txn, command)
        case commands.Conclude():
            return cross_partition.conclude(txn, command)
        case commands.Load():
            return loading.load(txn, command)
        case commands.ListRoots():
            return loading.list_roots(txn, command)


def _import(txn: Transaction, rows: bytes) -> None:
    """Stores the rows of a shard move. No watch fires, since nothing changes for clients."""
    for name, record, data in decode_rows(rows):
        if isinstance(record, Session):
            sessions.join(txn, int(name.removeprefix(SESSION), 16), record.owner, record.stamp)
        elif isinstance(record, Node):
            txn.put(name, replace(record, linked=is_shard_root(name, txn.tree.sharding)))
            txn.data[name] = data
            txn.weight += record.length
        else:
            txn.put(name, record)


def _drop(txn: Transaction, ownership: ShardOwnership) -> bool:
    """Deletes some records of the shards that moved away, and returns whether any remain."""
    tree, moving = txn.tree, unpack(ownership.moving) & ~ownership.readable
    for number in sorted(tree.shards):
        while moving & bit(number) and (shard := tree.shards.get(number)):
            if len(txn.before) >= DROP_RECORDS:
                return True
            if is_shard_root(path := shard.names[-1], tree.sharding):
                txn.list_by_link(path)
            txn.put(path, None)
    if not ownership.readable & all_bits(ownership.sharding):
        # A partition with no shards is not told when sessions end, so it drops them all. It gets
        # them again with its next shards.
        for session in sorted(tree.sessions):
            if txn.full:
                return True
            txn.drop_session(session)
    return False
