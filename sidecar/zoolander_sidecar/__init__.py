"""The data path: a proxy in front of the duplicates, and an agent beside each.

- `main` and `arguments` are the `zoolander-sidecar` command.
- `proxy` and `agent` wire the processes together, over `net`.
- `replication` orders writes, `reads` races reads, and `routing` finds a shard's partition.
- `stores` holds what is specific to ZooKeeper or Cassandra, and `protocols` their codecs.
- `contract` is what the operator and the sidecars agree on.
- `meters`, `pauses` and `cpu` measure, and `alarm` is a timer.
"""

from importlib.util import find_spec


def is_compiled() -> bool:
    """Whether this Python loads the hot modules from the library that mypyc made of them."""
    return find_spec(f"{__name__}.compiled__mypyc") is not None
