"""Runs reads whose znodes may be in several partitions.

A proxy processes no committed write before those that it depends on. So at any moment the positions
of its commit streams are a consistent state of the whole tree, and answers that are all current at
one such moment form a snapshot.
"""

from collections.abc import Callable
from functools import partial
from typing import Final, NamedTuple

from msgspec.structs import replace

from zoolander_sidecar.contract.layout import ROOT_SHARD, Consistency
from zoolander_sidecar.contract.shard_sets import all_bits, bit, bits, pack
from zoolander_sidecar.protocols.change_keys import ANYTHING, key_of
from zoolander_sidecar.protocols.zookeeper import wire
from zoolander_sidecar.protocols.zookeeper.commands import (
    OBSTRUCTED,
    Request,
    decode_obstructed,
    decode_paths,
    encode,
)
from zoolander_sidecar.protocols.zookeeper.shards import shard_of
from zoolander_sidecar.protocols.zookeeper.wire import INT, Code, RefusedError
from zoolander_sidecar.replication.records import EntryType
from zoolander_sidecar.routing.route import Route
from zoolander_sidecar.stores.zookeeper.proxy.locks import LockWait, StreamsSeen
from zoolander_sidecar.stores.zookeeper.proxy.transactions import Transactions

MAX_KEYS: Final = 256
"""A read of more znodes than this tells the agents that any change may affect it."""
TRIES_WITHOUT_LOCKS: Final = 2


class Part(NamedTuple):
    """One partition's answer."""

    body: bytes
    shards: int
    route: Route
    number: int
    """The entry number that the partition's commit stream had reached when the answer was taken."""
    passed_from: StreamsSeen | None
    """If set, the read ignored the locks taken after this position."""


def keys_of(paths: list[bytes]) -> tuple[int, ...]:
    return tuple(map(key_of, paths))


def bounded(keys: tuple[int, ...]) -> tuple[int, ...]:
    return keys if len(keys) <= MAX_KEYS else (ANYTHING,)


async def read_each(
    transactions: Transactions,
    request: Request,
    keys: tuple[int, ...],
    shards: int,
    use: Callable[[Part], None],
    *,
    exact: bool = True,
) -> None:
    """Reads each shard once, and calls `use` with each part at a moment when that part is current.

    Unless `exact`, a part may miss the transactions that began after the read did.
    """
    router, locks = transactions.router, transactions.locks
    position: StreamsSeen | None = None
    waits: list[LockWait] = []

    def payload_for(route: Route, asked: int) -> bytes:
        known_stamp = locks.known_stamp(position, route)
        return encode(replace(request, shards=pack(asked), known_stamp=known_stamp))

    def take(route: Route, asked: int, result: bytes) -> None:
        nonlocal shards
        (code,), body = INT.unpack_from(result), result[INT.size :]
        if code == OBSTRUCTED:
            waits.append(locks.register_wait(decode_obstructed(body)))
        elif code != Code.OK:
            raise RefusedError(Code(code))
        elif not (exact and locks.is_outdated(position, keys)):
            shards &= ~asked
            use(Part(body, asked, route, route.commits.number, position))

    while shards & all_bits(router.sharding):
        await router.survey(bounded(keys), payload_for, take, shards)
        if waits:
            await locks.wait_for_release(waits[-1])
        # Keep the earliest position that is still valid, since it ignores the most locks.
        has_moved = position is None or position.router_version != router.version
        if has_moved or (exact and locks.is_outdated(position, keys)):
            position = waits[-1].ended_at if waits else None
        waits.clear()


async def multi_read(transactions: Transactions, request: Request, paths: list[bytes]) -> bytes:
    """Returns the body of a multiRead's reply, as a snapshot of one moment.

    It tries without locks first, and locks the znodes if they keep changing.
    """
    snapshot = partial(_snapshot, transactions, request, paths)
    for _ in range(TRIES_WITHOUT_LOCKS):
        if parts := await snapshot(lambda: False):
            break
    else:
        parts = await transactions.while_locked(paths, snapshot)
    if sum(len(part.body) for part in parts) > wire.MAX_MULTI_READ_BYTES:
        raise RefusedError(Code.MARSHALLING_ERROR)
    # Each part has a result for each of its own paths, and an empty one for the others.
    results = zip(*(decode_paths(part.body) for part in parts), strict=True)
    return b"".join(map(b"".join, results)) + wire.MULTI_END


async def _snapshot(
    transactions: Transactions, request: Request, paths: list[bytes], are_locked: Callable[[], bool]
) -> list[Part] | None:
    """Reads all parts, or returns None if one had changed by the time that the last arrived."""
    router, keys, version = transactions.router, keys_of(paths), transactions.router.version
    shards = bits(shard_of(path, router.sharding) for path in paths)
    parts: list[Part] = []
    were_true_together = False

    def are_true() -> bool:
        if are_locked():
            return True
        return version == router.version and all(
            part.route.commits.last_change(keys) <= part.number
            and not transactions.locks.is_outdated(part.passed_from, keys)
            for part in parts
        )

    def use(part: Part) -> None:
        nonlocal were_true_together
        parts.append(part)
        were_true_together = are_true()

    await read_each(transactions, request, keys, shards, use)
    if were_true_together and router.consistency is Consistency.STRONG:
        # The streams may lag by different times. A no-op in each proves that nothing had changed.
        await router.write_to_all(EntryType.NOOP, b"", ~(shards | bit(ROOT_SHARD)))
        were_true_together = are_true()
    return parts if were_true_together else None
