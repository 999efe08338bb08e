"""Sessions: opened, moved and ended at HOME, and followed by the other partitions."""

import hmac
from typing import Final

from zoolander_sidecar.replication.ownership import all_bits
from zoolander_sidecar.stores.zookeeper import wire
from zoolander_sidecar.stores.zookeeper.back import tops
from zoolander_sidecar.stores.zookeeper.back.records import LINK, NOBODY, Session, session_name
from zoolander_sidecar.stores.zookeeper.back.transaction import Transaction
from zoolander_sidecar.stores.zookeeper.commands import Connect, Effect, Owner
from zoolander_sidecar.stores.zookeeper.shards import is_top
from zoolander_sidecar.stores.zookeeper.wire import Code, RefusedError

MAX_SESSIONS: Final = 50_000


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
        if len(txn.tree.sessions) >= MAX_SESSIONS:
            raise RefusedError(Code.QUOTA_EXCEEDED)
    elif known is None or not hmac.compare_digest(known.password_hash, command.password_hash):
        raise RefusedError(Code.SESSION_EXPIRED)
    owner = Owner(origin, command.connection)
    record = Session(owner, txn.zxid, command.timeout_ms, command.password_hash)
    txn.put(session_name(session), record)
    return Effect(
        body=wire.LONG.pack(session) + wire.LONG.pack(txn.zxid),
        displaced=command.session,
        reservations=tops.unsettled(txn.tree, session),
    )


def join(txn: Transaction, session: int, owner: Owner, stamp: int) -> None:
    known = txn.tree.sessions.get(session)
    if not txn.at_home and (known is None or known.stamp < stamp):
        txn.put(session_name(session), Session(owner, stamp))


async def begin_end(txn: Transaction, session: int) -> Effect:
    """With `again`, End and Forget must follow. If they do not, it expires again, as ownerless."""
    txn.put(session_name(session), Session(NOBODY, txn.zxid))
    await _delete_ephemerals(txn, session)
    reservations = tops.unsettled(txn.tree, session)
    elsewhere = all_bits(txn.tree.sharding) & ~txn.writable
    again = bool(elsewhere or reservations or txn.full) or forget(txn, session).again
    return Effect(
        events=tuple(txn.events), displaced=session, again=again, reservations=reservations
    )


async def end(txn: Transaction, session: int) -> Effect:
    if not txn.at_home and session in txn.tree.sessions:
        txn.put(session_name(session), None)
    await _delete_ephemerals(txn, session)
    return Effect(events=tuple(txn.events), again=txn.full)


def forget(txn: Transaction, session: int) -> Effect:
    tree = txn.tree
    for name in sorted(tree.ephemerals.get(session, ())):
        path = name.removeprefix(LINK)
        if not txn.full and is_top(path, tree.sharding):
            # A top that has just moved away may still be listed by its old record here.
            txn.list_by_link(path)
            if (link := tree.links.get(path)) and link.session == session:
                txn.unlink(path)
    again = txn.full
    if not again and session in tree.sessions:
        txn.put(session_name(session), None)
    return Effect(events=tuple(txn.events), again=again)


async def _delete_ephemerals(txn: Transaction, session: int) -> None:
    for name in sorted(txn.tree.ephemerals.get(session, ())):
        if not txn.full and name in txn.tree.nodes and txn.may_change(name):
            txn.delete(name)
            await txn.step()
