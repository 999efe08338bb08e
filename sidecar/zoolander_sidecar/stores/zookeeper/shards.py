"""Which shard a znode belongs to.

A path's first `path_depth` components are its shard key. The znode that they name is a *top*: it
lives in its shard with all below it, while its parent, and every znode higher up, lives at HOME.
"""

from zlib import crc32

from zoolander_sidecar.contract.layout import HOME, Sharding
from zoolander_sidecar.stores.zookeeper.paths import ROOT, is_system


def shard_of(path: bytes, sharding: Sharding | None) -> int:
    """Part of the stored format."""
    key = shard_key(path, sharding)
    return crc32(key) % sharding.shards if key and sharding else HOME


def shard_key(path: bytes, sharding: Sharding | None) -> bytes | None:
    """None for a path that lives at HOME."""
    if sharding is None or path[:1] != ROOT or path == ROOT or is_system(path):
        return None
    parts = path.split(ROOT, sharding.path_depth + 1)
    return ROOT.join(parts[: sharding.path_depth + 1]) if len(parts) > sharding.path_depth else None


def is_top(path: bytes, sharding: Sharding | None) -> bool:
    return shard_key(path, sharding) == path
