"""The layout: what the control loop wants the data path to look like.

The loop is its only writer. It says who should vote; who does is recorded in each partition's own
log (the roster), so that failures are handled while the loop is down.
"""

from enum import StrEnum
from typing import Annotated, Final

import msgspec
from msgspec import Meta, Struct

from zoolander_sidecar.contract.zookeeper import ZooKeeperSettings

LAYOUT_FORMAT: Final = 1
MAX_LAYOUT_BYTES: Final = 1 << 20

MAX_SHARDS: Final = 4096
ROOT_SHARD: Final = -1
"""The pseudo-shard for data that belongs to no shard, such as sessions and the upper levels of
ZooKeeper's tree. Partition 0 always holds it, and so is never removed."""

WITNESS: Final = -1
"""The value that stands for a partition's witness wherever a duplicate's index is expected."""

Index = Annotated[int, Meta(ge=0)]

Place = tuple[int, int]
"""A partition's index and a duplicate's index."""


class LayoutError(ValueError):
    """The bytes are not a layout that this release can use."""


class StoreKind(StrEnum):
    ZOOKEEPER = "zookeeper"
    CASSANDRA = "cassandra"


class Consistency(StrEnum):
    EVENTUAL = "eventual"
    READ_MY_WRITES = "read-my-writes"
    STRONG = "strong"


class WriteAck(StrEnum):
    FIRST = "first"
    MAJORITY = "majority"
    ALL = "all"


class Reads(StrEnum):
    AUTO = "auto"
    RACE = "race"
    HEDGE = "hedge"
    C3 = "c3"
    TAP = "tap"


class Phase(StrEnum):
    """Where a duplicate is in its life. Only LEAVING can be taken back."""

    SERVING = "serving"
    """The sequencer brings it in sync and keeps it so."""
    LEAVING = "leaving"
    """The sequencer releases it once the others hold all that it acknowledged."""
    RETIRED = "retired"
    """Released. Proxies ignore it, and the platform may destroy it."""


class Address(Struct, frozen=True):
    host: str
    port: Annotated[int, Meta(ge=1, le=65535)]

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @classmethod
    def parse(cls, text: str) -> "Address":
        host, _, port = text.rpartition(":")
        if not host or not port.isdecimal() or not 1 <= int(port) <= 65535:
            raise ValueError(f"{text!r} is not an address: write HOST:PORT, as in 127.0.0.1:2181")
        return cls(host.strip("[]"), int(port))


class Duplicate(Struct, frozen=True):
    index: Index
    agent: Address
    phase: Phase = Phase.SERVING
    votes: bool = True
    """If False, its log follows the voters' logs, but counts in no commit or election."""


class Witness(Struct, frozen=True):
    """A voter with a log and no store."""

    agent: Address
    phase: Phase = Phase.SERVING
    votes: bool = True

    @property
    def index(self) -> int:
        return WITNESS


class Seed(Struct, frozen=True):
    """Names the one volume from which a partition's history continues.

    Generation 1 founds the partition on a blank volume. Each later generation is an explicit
    acceptance of loss: whatever the named volume lacks is given up.
    """

    generation: Annotated[int, Meta(ge=1)]
    duplicate: Index
    volume: str


class Partition(Struct, frozen=True):
    index: Index
    duplicates: tuple[Duplicate, ...]
    seed: Seed | None = None
    born: int = 0
    """The layout version that added it. This distinguishes it from an earlier one with its
    index."""
    witness: Witness | None = None

    @property
    def members(self) -> tuple[Duplicate | Witness, ...]:
        """The duplicates and the witness: everything that has a log."""
        return (*self.duplicates, self.witness) if self.witness else self.duplicates

    @property
    def retired(self) -> bool:
        return all(duplicate.phase is Phase.RETIRED for duplicate in self.duplicates)


class Sharding(Struct, frozen=True):
    shards: Annotated[int, Meta(ge=1, le=MAX_SHARDS)]
    path_depth: Annotated[int, Meta(ge=1)] = 1


class Move(Struct, frozen=True, kw_only=True):
    """An order to move shards between two partitions. It stays in the layout until a proxy reports
    it DONE or CANCELLED. A partition is in one move at a time."""

    id: Annotated[int, Meta(ge=1)]
    """The layout version that added it."""
    source: Index
    target: Index
    shards: tuple[Index, ...]
    bytes_per_second: Annotated[int, Meta(ge=1)] = 4 << 20
    cancel: bool = False
    """Once set, it is never cleared. A move whose target has adopted the shards still finishes."""


class Layout(Struct, frozen=True, kw_only=True):
    format: int = LAYOUT_FORMAT
    version: Annotated[int, Meta(ge=1)]
    """Rises with every change. A sidecar keeps the highest that it has seen."""
    store: StoreKind
    latency_seconds: Annotated[float, Meta(gt=0)]
    """The objective's bound for one access, against which the proxies count misses."""
    consistency: Consistency = Consistency.READ_MY_WRITES
    write_ack: WriteAck = WriteAck.FIRST
    sharding: Sharding | None = None
    """May be added, and is never changed or removed."""
    shards: tuple[Index, ...] = (0,)
    """For each shard, the index of the partition that holds it, as of the last finished move."""
    partitions: tuple[Partition, ...]
    moves: tuple[Move, ...] = ()
    reads: Reads = Reads.AUTO
    nodes_per_duplicate: int = 1
    """Never changed. The sidecars have no use for it, but the volumes are laid out by it."""
    cache_bytes: Annotated[int, Meta(ge=0)] = 0
    """The max size of each proxy's cache of answers."""
    tidy_after_seconds: float | None = None
    """The wait after the last move before duplicates are rebuilt to free the space of shards that
    moved away. None disables such rebuilds."""
    zookeeper: ZooKeeperSettings = ZooKeeperSettings()

    def __post_init__(self) -> None:
        indexes = [partition.index for partition in self.partitions]
        if len(set(indexes)) != len(indexes):
            raise LayoutError("two partitions have the same index")
        if not self.shards or not set(self.shards) <= set(indexes):
            raise LayoutError("every shard must belong to a listed partition")
        if 0 not in indexes:
            raise LayoutError("partition 0 is missing")
        if len(self.shards) != (self.sharding.shards if self.sharding else 1):
            raise LayoutError("the list of shards does not match the sharding")
        moving = [index for move in self.moves for index in (move.source, move.target)]
        if len(set(moving)) != len(moving) or not set(moving) <= set(indexes):
            raise LayoutError("each move needs two listed partitions that are in no other move")
        for move in self.moves:
            held = {shard for shard, index in enumerate(self.shards) if index == move.source}
            if not self.sharding or not move.shards or not set(move.shards) <= held:
                raise LayoutError(f"move {move.id} must name shards that its source holds")
        for partition in self.partitions:
            if len({d.index for d in partition.duplicates}) != len(partition.duplicates):
                raise LayoutError(f"partition {partition.index} lists a duplicate twice")

    @property
    def founded(self) -> bool:
        return any(partition.seed for partition in self.partitions)


class _Format(Struct):
    format: int


def encode_layout(layout: Layout) -> bytes:
    return msgspec.json.format(msgspec.json.encode(layout), indent=2) + b"\n"


def decode_layout(data: bytes) -> Layout:
    if len(data) > MAX_LAYOUT_BYTES:
        raise LayoutError(f"the layout has {len(data)} bytes; the limit is {MAX_LAYOUT_BYTES}")
    try:
        found = msgspec.json.decode(data, type=_Format).format
        if found != LAYOUT_FORMAT:
            raise LayoutError(
                f"the layout has format {found} and this release reads format {LAYOUT_FORMAT}: "
                "run the release that wrote it, or a later one"
            )
        return msgspec.json.decode(data, type=Layout)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise LayoutError(f"the layout is damaged: {error}") from error
