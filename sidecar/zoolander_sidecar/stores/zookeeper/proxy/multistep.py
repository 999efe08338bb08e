"""Runs the operations that take several writes: opening and ending sessions, and sweeping.

agent/sessions.py says what each write does, and how the work of a proxy that died is finished.
"""

import asyncio
from collections.abc import Callable, Iterable
from typing import Final

from zoolander_sidecar.contract.layout import ROOT_SHARD
from zoolander_sidecar.contract.shard_sets import bits, pack
from zoolander_sidecar.protocols.change_keys import ANYTHING
from zoolander_sidecar.protocols.zookeeper import commands, wire
from zoolander_sidecar.protocols.zookeeper.commands import (
    REVISION,
    Effect,
    LockConflict,
    Owner,
    Request,
    Reservation,
    decode_effect,
    encode,
)
from zoolander_sidecar.protocols.zookeeper.footprint import Step
from zoolander_sidecar.protocols.zookeeper.shards import shard_of
from zoolander_sidecar.protocols.zookeeper.wire import Code, Op
from zoolander_sidecar.replication.records import EntryType, Outcome
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.zookeeper.proxy.locks import LockWait, write
from zoolander_sidecar.stores.zookeeper.proxy.transactions import Transactions

_SHARD_ROOTS_AT_ONCE: Final = 256


async def connect(
    router: Router, command: commands.Connect, owner: Owner, opened: Callable[[int], None]
) -> Code:
    """Opens or moves a session in every partition.

    Once it has succeeded, no write of a former connection can land, and every commit stream has
    caught up.
    """

    def at_once(outcome: Outcome | None) -> None:
        if outcome and (effect := decode_effect(outcome.result)).code is Code.OK:
            opened(wire.LONG.unpack_from(effect.body)[0])

    outcome, covered = await router.write(ROOT_SHARD, encode(command), at_once)
    effect = decode_effect(outcome.result)
    if effect.code is Code.OK:
        session, stamp = (value for (value,) in wire.LONG.iter_unpack(effect.body))
        join = commands.Join(session, owner, stamp)
        await router.write_to_all(EntryType.WRITE, encode(join), covered)
        await _settle_reservations(router, effect.reservations)
    return effect.code


async def end_session(
    transactions: Transactions, session: int, command: Request | commands.Expire
) -> Effect:
    effect = await write(transactions.router, ROOT_SHARD, command)
    if effect.again:
        await _end_in_all(transactions, session, effect.reservations)
    return effect


async def sweep(transactions: Transactions) -> None:
    """Reaps containers and TTL znodes, and finishes whatever a dead proxy left."""
    router = transactions.router
    outcomes = await router.write_to_all(EntryType.WRITE, encode(commands.Sweep(REVISION)))
    if router.sharding is None:
        return
    swept = [commands.decode_swept(decode_effect(outcome.result).body) for outcome in outcomes]
    due = [path for each in swept for path in each.due]
    for start in range(0, len(due), _SHARD_ROOTS_AT_ONCE):
        await _reap(transactions, due[start : start + _SHARD_ROOTS_AT_ONCE], 0)
    await _settle_locks(transactions, [lock for each in swept for lock in each.locks])
    await finish_decided(transactions)
    # Proxies of revision 1 reap a shard root first, and unlist it later.
    results: list[bytes] = []
    await router.read_root_shard((ANYTHING,), encode(commands.ListReapable()), results.append)
    shard_roots = commands.decode_listed(results[0][wire.INT.size :])
    for start in range(0, len(shard_roots), _SHARD_ROOTS_AT_ONCE):
        await unlink_reaped(router, shard_roots[start : start + _SHARD_ROOTS_AT_ONCE])
    # A Join that came after its End, or an accepted loss, leaves a session that no proxy times.
    # ROOT_SHARD is asked last, since it knows a session before any other partition does.
    if (root_shard := router.root_route) and (
        joined := await _sessions(router, ~root_shard.commits.readable)
    ):
        for session in sorted(joined - await _sessions(router, bits([ROOT_SHARD]))):
            await _end_in_all(transactions, session, ())


async def finish_decided(transactions: Transactions) -> None:
    """Applies every verdict that the root shard holds, even if its own proxy is still at work."""
    if transactions.router.sharding is None:
        return
    results: list[bytes] = []
    await transactions.router.read_root_shard(
        (ANYTHING,), encode(commands.ListDecided()), results.append
    )
    for id_ in commands.decode_ids(results[0][wire.INT.size :]):
        await transactions.locks.settle(LockConflict(transaction=id_))


async def unlink_reaped(router: Router, shard_roots: list[commands.ListedRoot]) -> None:
    """Unlists those of the shard roots that their shards no longer hold."""
    reaped: list[commands.ListedRoot] = []
    await router.gather(
        (ANYTHING,),
        lambda asked: encode(commands.ListReaped(shard_roots, pack(asked))),
        lambda result: reaped.extend(commands.decode_listed(result[wire.INT.size :])),
        bits(shard_of(shard_root.path, router.sharding) for shard_root in shard_roots),
        strong=True,
    )
    if reaped:
        await write(router, ROOT_SHARD, commands.Unlink(reaped))


async def _sessions(router: Router, shards: int) -> set[int]:
    """Returns the sessions that the shards' partitions know now."""
    results: list[bytes] = []
    query = encode(commands.ListSessions(()))
    await router.gather(
        (commands.SESSIONS_KEY,), lambda _: query, results.append, shards, strong=True
    )
    return {lease.session for r in results for lease in commands.decode_leases(r[wire.INT.size :])}


async def _end_in_all(
    transactions: Transactions, session: int, unsettled: Iterable[Reservation]
) -> None:
    router, end = transactions.router, encode(commands.End(session, REVISION))
    waits: list[LockWait] = []

    def at_once(outcome: Outcome | None) -> None:
        if outcome and (obstacle := decode_effect(outcome.result).obstacle):
            waits.append(transactions.locks.register_wait(obstacle))

    while True:
        outcomes = await router.write_to_all(EntryType.WRITE, end, 0, at_once)
        if waits:
            while waits:
                await transactions.locks.wait_for_release(waits.pop())
            continue
        if unsettled:
            # Only now can none of the session's writes still land, and a shard root be probed.
            await _settle_reservations(router, unsettled)
            unsettled = ()
        effects = [decode_effect(outcome.result) for outcome in outcomes]
        paths = {path for effect in effects for path in commands.decode_paths(effect.body)}
        await _reap(transactions, sorted(paths), session)
        if not any(effect.again for effect in effects):
            break
    while (await write(router, ROOT_SHARD, commands.Forget(session))).again:
        pass


async def _reap(transactions: Transactions, paths: list[bytes], session: int) -> None:
    """Deletes the znodes in one transaction, or in several if they are too large for one."""
    steps = [Step(Op.DELETE, path) for path in paths]
    while paths:
        effect = await transactions.run(commands.Reap(paths, session), steps)
        if effect.code is not Code.OK and (half := len(paths) // 2):
            await _reap(transactions, paths[:half], session)
            await _reap(transactions, paths[half:], session)
        if not effect.again:
            return


async def _settle_locks(transactions: Transactions, locks: list[LockConflict]) -> None:
    """Waits out the locks' timeouts, and then settles them.

    Most are in normal use and are gone by then, so that settling them changes nothing.
    """
    await asyncio.sleep(max((lock.timeout_ms for lock in locks), default=0) / 1000)
    for lock in locks:
        await transactions.locks.settle(lock)


async def _settle_reservations(router: Router, reservations: Iterable[Reservation]) -> None:
    """Settles the reservations that a proxy of revision 1 left. See agent/shard_roots_v1.py."""
    for reservation in reservations:
        probe = commands.Probe(reservation.path)
        probed = await write(router, shard_of(reservation.path, router.sharding), probe)
        await write(
            router,
            ROOT_SHARD,
            commands.Settle(reservation, probed.shard_root or commands.ShardRoot()),
        )
