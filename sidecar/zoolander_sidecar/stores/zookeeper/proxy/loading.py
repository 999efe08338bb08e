"""Sends a batch of an import or a restore to the partitions. agent/loading.py applies it."""

from typing import Final

import msgspec

from zoolander_sidecar.contract.layout import ROOT_SHARD
from zoolander_sidecar.protocols.zookeeper import commands
from zoolander_sidecar.protocols.zookeeper.commands import (
    Arrival,
    WriteLimits,
    decode_effect,
    encode,
)
from zoolander_sidecar.protocols.zookeeper.load_limits import MAX_ZNODES, objection
from zoolander_sidecar.protocols.zookeeper.shards import shard_of
from zoolander_sidecar.protocols.zookeeper.wire import Code
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.zookeeper.proxy.multistep import unlink_reaped

_decode: Final = msgspec.msgpack.Decoder(list[Arrival]).decode


async def load(router: Router, write_limits: WriteLimits, batch: bytes) -> None:
    """Loads a batch, or raises ValueError.

    An invalid batch changes nothing. If a partition is full, the others still load their share.
    """
    arrivals = _decode(batch)
    if len(arrivals) > MAX_ZNODES:
        raise ValueError(f"a batch may have at most {MAX_ZNODES} znodes")
    for znode, _, _ in arrivals:
        if reason := objection(znode, write_limits.request_bytes):
            raise ValueError(f"{znode.path.decode(errors='replace')!r:.200}: {reason}")
    outcomes = await router.write_each(
        arrivals,
        lambda arrival: shard_of(arrival.znode.path, router.sharding),
        lambda group: encode(commands.Load(group, write_limits.capacity_bytes)),
    )
    # A shard root is listed only once it can be read, or a watcher would take it for deleted.
    effects = [decode_effect(outcome.result) for outcome in outcomes]
    taken = [effect for effect in effects if effect.code is Code.OK]
    shard_roots = [
        shard_root for effect in taken for shard_root in commands.decode_loaded(effect.body)
    ]
    if shard_roots:
        await router.write(ROOT_SHARD, encode(commands.ListRoots(shard_roots)))
        # A client may have deleted one before it was listed.
        await unlink_reaped(
            router,
            [commands.ListedRoot(path, shard_root.czxid) for path, shard_root, _ in shard_roots],
        )
    if len(taken) < len(effects):
        raise ValueError("the store is full: give it a larger store.heap, or more partitions")
