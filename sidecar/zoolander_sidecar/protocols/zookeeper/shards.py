"""Maps a znode to its shard.

A path's first `path_depth` components are its shard key. The znode that they name is a *shard
root*. It lives in its shard with all its descendants. Its parent, and every znode higher up, lives
in the *root shard*, ROOT_SHARD.
"""

from zlib import crc32

from zoolander_sidecar.contract.layout import ROOT_SHARD, Sharding
from zoolander_sidecar.protocols.zookeeper.paths import ROOT, is_system


def shard_of(path: bytes, sharding: Sharding | None) -> int:
    """Returns the path's shard. This mapping is part of the stored format, and must not change."""
    key = shard_key(path, sharding)
    return crc32(key) % sharding.shards if key and sharding else ROOT_SHARD


def shard_key(path: bytes, sharding: Sharding | None) -> bytes | None:
    """Returns the path's shard key, or None for a path that lives in the root shard."""
    if sharding is None or path[:1] != ROOT or path == ROOT or is_system(path):
        return None
    parts = path.split(ROOT, sharding.path_depth + 1)
    return ROOT.join(parts[: sharding.path_depth + 1]) if len(parts) > sharding.path_depth else None


def is_shard_root(path: bytes, sharding: Sharding | None) -> bool:
    return shard_key(path, sharding) == path
