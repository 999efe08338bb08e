"""Applies the commands that open, move and end sessions.

The root shard decides, and the other partitions follow. A session opens or moves by a Connect at
the root shard and a Join elsewhere. It ends by an Expire or a closeSession, followed if necessary
by End, Reap and Forget.
"""

import hmac
from typing import Final

from zoolander_sidecar.contract.shard_sets import all_bits
from zoolander_sidecar.protocols.zookeeper import wire
from zoolander_sidecar.protocols.zookeeper.commands import Connect, Effect, Owner, encode
from zoolander_sidecar.protocols.zookeeper.records import LINK, NOBODY, Session, session_name
from zoolander_sidecar.protocols.zookeeper.shards import is_shard_root
from zoolander_sidecar.protocols.zookeeper.wire import Code, RefusedError
from zoolander_sidecar.stores.zookeeper.agent import locks, shard_roots_v1
from zoolander_sidecar.stores.zookeeper.agent.transaction import Transaction

LISTED_BYTES: Final = 1 << 20
"""About the max total length of the ephemerals' paths that one End returns."""


def require_owner(txn: Transaction, session: int, owner: Owner) -> None:
    known = txn.tree.sessions.get(session)
    if known is None or known.owner == NOBODY:
        raise RefusedError(Code.SESSION_EXPIRED)
    if known.owner != owner:
        raise RefusedError(Code.SESSION_MOVED)


def connect(txn: Transaction, origin: int, command: Connect) -> Effect:
    session = command.session or txn.zxid
    known = txn.tree.sessions.get(session)
    if not command.session:
        if len(txn.tree.sessions) >= command.max_sessions:
            raise RefusedError(Code.QUOTA_EXCEEDED)
    elif known is None or not hmac.compare_digest(known.password_hash, command.password_hash):
        raise RefusedError(Code.SESSION_EXPIRED)
    owner = Owner(origin, command.connection)
    record = Session(owner, txn.zxid, command.timeout_ms, command.password_hash)
    txn.put(session_name(session), record)
    return Effect(
        body=wire.LONG.pack(session) + wire.LONG.pack(txn.zxid),
        displaced=command.session,
        reservations=shard_roots_v1.unsettled(txn.tree, session),
    )


def join(txn: Transaction, session: int, owner: Owner, stamp: int) -> None:
    known = txn.tree.sessions.get(session)
    if not txn.at_root_shard and (known is None or known.stamp < stamp):
        txn.put(session_name(session), Session(owner, stamp))


async def begin_end(txn: Transaction, session: int, revision: int) -> Effect:
    """Marks the session as ending, and finishes ending it if this partition can do so alone.

    If the effect has `again`, End and Forget must follow. Should the proxy die first, the session
    has no owner, so another proxy expires it again.
    """
    txn.put(session_name(session), Session(NOBODY, txn.zxid))
    elsewhere = bool(all_bits(txn.tree.sharding) & ~txn.writable or txn.tree.locks)
    if revision < 2 or not elsewhere:  # Otherwise a later Reap deletes them all together.
        await _delete_ephemerals(txn, session)
    reservations = shard_roots_v1.unsettled(txn.tree, session)
    again = bool(elsewhere or reservations or txn.full) or forget(txn, session).again
    return Effect(
        events=tuple(txn.events), displaced=session, again=again, reservations=reservations
    )


async def end(txn: Transaction, session: int, revision: int) -> Effect:
    tree = txn.tree
    if not txn.at_root_shard and session in tree.sessions:
        txn.drop_session(session)
    # A pending transaction of the session may still create an ephemeral here.
    own = [path for path, lock in tree.locks.items() if lock.session == session]
    obstacle = locks.first_conflict(tree, sorted(filter(txn.may_change, own)))
    if revision < 2:
        await _delete_ephemerals(txn, session)
        again = txn.full or bool(obstacle or _ephemerals(txn, session))
        return Effect(events=tuple(txn.events), again=again)
    if obstacle:
        return locks.obstructed(obstacle)
    paths: list[bytes] = []
    size = 0
    for path in _ephemerals(txn, session):
        if size > LISTED_BYTES:
            return Effect(body=encode(paths), again=True)
        paths.append(path)
        size += len(path)
    return Effect(body=encode(paths))


def forget(txn: Transaction, session: int) -> Effect:
    tree = txn.tree
    for name in sorted(tree.ephemerals.get(session, ())):
        path = name.removeprefix(LINK)
        if not txn.full and is_shard_root(path, tree.sharding):
            # A shard root that has just moved away may still be listed by its old record here.
            txn.list_by_link(path)
            if (link := tree.links.get(path)) and link.session == session:
                txn.unlink(path)
    again = txn.full
    if not again and session in tree.sessions:
        txn.drop_session(session)
    return Effect(events=tuple(txn.events), again=again)


async def _delete_ephemerals(txn: Transaction, session: int) -> None:
    for path in _ephemerals(txn, session):
        if not txn.full and not locks.guard_deletion(txn.tree, path):
            txn.delete(path)
            await txn.step()


def _ephemerals(txn: Transaction, session: int) -> list[bytes]:
    names = txn.tree.ephemerals.get(session, ())
    return sorted(name for name in names if name in txn.tree.nodes and txn.may_change(name))
