"""Requests that take several writes, or several partitions. back/tops.py and back/sessions.py
say what each write does, and who finishes an errand that a dead proxy left."""

import asyncio
from collections.abc import Callable, Iterable
from typing import Final

from msgspec.structs import replace

from zoolander_sidecar.contract.layout import HOME
from zoolander_sidecar.replication.changes import ANYTHING
from zoolander_sidecar.replication.ownership import bits, pack
from zoolander_sidecar.replication.records import EntryType, Outcome
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.zookeeper import commands, wire
from zoolander_sidecar.stores.zookeeper.commands import (
    Effect,
    Owner,
    Request,
    Reservation,
    decode_effect,
    encode,
)
from zoolander_sidecar.stores.zookeeper.front.targets import Target
from zoolander_sidecar.stores.zookeeper.shards import shard_of
from zoolander_sidecar.stores.zookeeper.wire import Code

FIRST_RETRY_SECONDS: Final = 0.002
LAST_RETRY_SECONDS: Final = 0.2
_TOPS_AT_ONCE: Final = 256


async def connect(
    router: Router, command: commands.Connect, owner: Owner, opened: Callable[[int], None]
) -> Code:
    """On return no write of a former connection can land, and every commit stream has caught up."""

    def at_once(outcome: Outcome | None) -> None:
        if outcome and (effect := decode_effect(outcome.result)).code is Code.OK:
            opened(wire.LONG.unpack_from(effect.body)[0])

    outcome, covered = await router.write(HOME, encode(command), at_once)
    effect = decode_effect(outcome.result)
    if effect.code is Code.OK:
        session, stamp = (value for (value,) in wire.LONG.iter_unpack(effect.body))
        join = commands.Join(session, owner, stamp)
        await router.write_everywhere(EntryType.WRITE, encode(join), covered)
        await _settle_abandoned(router, effect.reservations)
    return effect.code


async def end_session(router: Router, session: int, command: Request | commands.Expire) -> Effect:
    effect = await _write(router, HOME, command)
    if effect.again:
        await _end_everywhere(router, session, effect.reservations)
    return effect


async def write_near_top(
    router: Router, request: Request, target: Target, wanted: Callable[[], bool]
) -> Effect:
    """Waits for any reservation that is in the way, for as long as it is `wanted`."""
    rest_seconds = FIRST_RETRY_SECONDS
    while (effect := await _try_near_top(router, request, target)).again and wanted():
        await asyncio.sleep(rest_seconds)
        rest_seconds = min(2 * rest_seconds, LAST_RETRY_SECONDS)
    return effect


async def sweep(router: Router) -> None:
    await router.write_everywhere(EntryType.WRITE, encode(commands.Sweep()))
    if router.sharding is None:
        return
    results: list[bytes] = []
    await router.read_home((ANYTHING,), encode(commands.ListReapable()), results.append)
    tops = commands.decode_listed(results[0][wire.INT.size :])
    for start in range(0, len(tops), _TOPS_AT_ONCE):
        await unlink_reaped(router, tops[start : start + _TOPS_AT_ONCE])
    # A Join that came after its End, or an accepted loss, leaves a session that nobody times.
    # HOME is asked last, since it knows a session before any other partition does.
    if (home := router.home) and (joined := await _sessions(router, ~home.commits.readable)):
        for session in sorted(joined - await _sessions(router, bits([HOME]))):
            await _end_everywhere(router, session, ())


async def unlink_reaped(router: Router, tops: list[commands.Listed]) -> None:
    reaped: list[commands.Listed] = []
    await router.gather(
        (ANYTHING,),
        lambda asked: encode(commands.ListReaped(tops, pack(asked))),
        lambda result: reaped.extend(commands.decode_listed(result[wire.INT.size :])),
        bits(shard_of(top.path, router.sharding) for top in tops),
        strong=True,
    )
    if reaped:
        await _write(router, HOME, commands.Unlink(reaped))


async def _sessions(router: Router, shards: int) -> set[int]:
    """Those known now to the partitions that hold the shards."""
    results: list[bytes] = []
    query = encode(commands.ListSessions(()))
    await router.gather(
        (commands.SESSIONS_KEY,), lambda _: query, results.append, shards, strong=True
    )
    return {lease.session for r in results for lease in commands.decode_leases(r[wire.INT.size :])}


async def _end_everywhere(router: Router, session: int, unsettled: Iterable[Reservation]) -> None:
    end = encode(commands.End(session))
    while True:
        outcomes = await router.write_everywhere(EntryType.WRITE, end)
        if not any(decode_effect(outcome.result).again for outcome in outcomes):
            break
    await _settle_abandoned(router, unsettled)
    while (await _write(router, HOME, commands.Forget(session))).again:
        pass


async def _try_near_top(router: Router, request: Request, target: Target) -> Effect:
    top, home = target.top, router.home
    if top is None:
        return await _write(router, target.shard, request)
    if home and router.writer(target.shard) is home and not top.sequential:
        outcome = await home.submit(
            EntryType.WRITE, encode(request), home.commits.ownership.version
        )
        return decode_effect(outcome.result) if outcome else Effect(again=True)
    reserve = commands.Reserve(request.session, request.connection, top.path, top.sequential)
    if not (reserved := await _write(router, HOME, reserve)).reservations:
        return reserved
    (reservation,) = reserved.reservations
    shard = shard_of(reservation.path, router.sharding)
    effect = await _write(router, shard, replace(request, reservation=reservation))
    await _write(router, HOME, commands.Settle(reservation, effect.top))
    return effect


async def _settle_abandoned(router: Router, reservations: Iterable[Reservation]) -> None:
    for reservation in reservations:
        top = await _probe(router, reservation.path)
        await _write(router, HOME, commands.Settle(reservation, top))


async def _probe(router: Router, path: bytes) -> commands.Top:
    effect = await _write(router, shard_of(path, router.sharding), commands.Probe(path))
    return effect.top or commands.Top()


async def _write(router: Router, shard: int, command: commands.Write) -> Effect:
    return decode_effect((await router.write(shard, encode(command))).outcome.result)
