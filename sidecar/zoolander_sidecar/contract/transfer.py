"""The routes of a proxy's admin port by which data enters and leaves a store.

Bodies are MessagePack. 400 says that the request can never succeed and 503 that it may later, each
with its reason as text. `contract.shard_sets` defines a set of shards.
"""

from typing import Final

from msgspec import Struct

from zoolander_sidecar.contract.layout import Sharding, StoreKind
from zoolander_sidecar.contract.zookeeper import MAX_REQUEST_BYTES, ZooKeeperSettings

FACTS_ROUTE: Final = "/v1/transfer"
"""GET: Facts."""
COPY_ROUTE: Final = "/v1/transfer/copy"
"""GET `?shards=HEX`: copies those of the shards that one partition holds. The reply is Parts and
then an End, each prefixed with its length in four bytes. Partition 0 is chosen last."""
LOAD_ROUTE: Final = "/v1/transfer/load"
"""POST: a batch of znodes or rows. Sending one again changes no data."""
SCHEMA_ROUTE: Final = "/v1/transfer/schema"
"""Cassandra only. GET: its schema. POST: a statement that changes it."""

MAX_LOAD_BYTES: Final = 2 * MAX_REQUEST_BYTES + (1 << 20)
"""A znode's data and its ACL may each have taken a whole request."""
REQUEST_SECONDS: Final = 120.0
"""The longest that a proxy works on a request, or on one part of a copy."""


class Facts(Struct, frozen=True):
    """What a client needs to know about the store before a transfer."""

    store: StoreKind
    sharding: Sharding | None
    zookeeper: ZooKeeperSettings = ZooKeeperSettings()


class Part(Struct, frozen=True, array_like=True, tag=0):
    rows: bytes
    """Rows in the format that the store's agents send. A later row replaces an earlier one."""


class End(Struct, frozen=True, array_like=True, tag=1):
    """The last frame of a copy."""

    sharding: Sharding | None
    asked: bytes
    """The packed set of shards whose rows may have been sent."""
    whole: bytes = b""
    """The shards whose rows are a complete snapshot at one ticket. Discard the other shards'
    rows."""
    problem: str = ""
