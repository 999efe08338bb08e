"""The sidecars' HTTP API.

The admin port wants `Authorization: Bearer <admin_token(secret)>` on every request. The metrics
port is open, for Prometheus and the kubelet: it changes nothing and shows no user data.
"""

import hmac
import secrets
from enum import StrEnum
from typing import Final

from msgspec import Struct

from zoolander_sidecar.contract.layout import Sharding

# On the admin port.
STATUS_ROUTE: Final = "/v1/status"
"""GET: an AgentStatus or a ProxyStatus, as JSON."""
LAYOUT_ROUTE: Final = "/v1/layout"
"""PUT, proxies only: a layout. One that is not newer than the proxy's own is ignored."""

# On the metrics port.
METRICS_ROUTE: Final = "/metrics"
LIVE_ROUTE: Final = "/livez"
READY_ROUTE: Final = "/readyz"
"""200 from an agent that is in sync and from a proxy that can serve, else 503."""

MIN_SECRET_BYTES: Final = 32


def generate_secret() -> bytes:
    """A new secret for one store, as printable text."""
    return secrets.token_hex(32).encode()


def admin_token(secret: bytes) -> str:
    """Derives the admin token. Being a hash, a leaked token does not also open the data links."""
    return hmac.new(secret, b"zoolander admin", "sha256").hexdigest()


class AgentStatus(Struct, frozen=True, kw_only=True):
    """An agent's status. In a witness's, `duplicate` is WITNESS and the rest describes its log."""

    partition: int
    duplicate: int
    volume: str | None
    """The identity of the data in the store, new after each rebuild. None while it is down."""
    generation: int
    """The seed generation that the data belongs to; 0 on a volume with no history."""
    epoch: int
    applied: int
    """The number of the last ticket applied."""
    in_sync: bool
    problem: str | None = None
    layout_version: int = 0
    """The layout version in the latest roster that the store, or a witness's log, has."""
    sharding: Sharding | None = None
    shards: tuple[int, ...] = ()
    """The shards that its data holds. Empty without `sharding`."""
    moving: bool = False
    """Whether its data shows the partition in an unfinished move."""
    members_down: tuple[int, ...] = ()
    """The members of its ensemble that the agent cannot use."""
    reach: tuple[int, int, int] | None = None
    """The generation, epoch and number up to which its own log can bring its store, if any."""
    heap_bytes: int = 0
    """About how much of a ZooKeeper's heap its data takes."""


class Standing(StrEnum):
    """A duplicate or a witness as its partition's sequencer sees it."""

    IN_SYNC = "in-sync"
    """It is up to date, and has its vote if the layout gives it one."""
    DOWN = "down"
    COPYING = "copying"
    CATCHING_UP = "catching-up"
    FENCED = "fenced"
    """Serves nothing, and is about to be caught up or rebuilt."""
    DISPUTED = "disputed"
    """Differs from a peer with no way to tell which is right. Kept as it is, out of service."""
    RELEASED = "released"
    """Leaving, and every duplicate that stays holds all that it acknowledged."""


class DuplicateStatus(Struct, frozen=True, kw_only=True):
    index: int
    standing: Standing
    lag: int
    """The number of sequenced entries that it has not applied."""
    reason: str | None = None
    voter: bool = False
    clock_offset_seconds: float = 0.0
    """How far its clock is ahead of the voters' agreed time. 0 while within the tolerance."""


class PartitionStatus(Struct, frozen=True, kw_only=True):
    index: int
    serving: bool
    """Whether this proxy is in touch with a working sequencer."""
    sequencer: bool
    """Whether this proxy is that sequencer. Only then is `duplicates` filled."""
    epoch: int
    committed: int
    """The number of the last entry that this proxy's commit stream has played."""
    duplicates: tuple[DuplicateStatus, ...] = ()
    waiting_for: tuple[int, ...] = ()
    """The duplicates, or WITNESS, whose missing logs or stores keep the partition from serving."""
    witness: DuplicateStatus | None = None
    """Set only by the sequencer, and not by a release that has no witnesses."""
    stalled: str | None = None
    """From the sequencer: why a write has been waiting for seconds, if one has."""


class MoveStage(StrEnum):
    COPYING = "copying"
    HOLDING = "holding"
    """Writes to the shards wait while the last changes are carried over."""
    CLEANING = "cleaning"
    """The move is adopted or abandoned, and the copy that is no longer needed is being dropped."""
    DONE = "done"
    CANCELLED = "cancelled"
    SUPERSEDED = "superseded"
    """One of its partitions has been in a later move. So this one is over, and the layout is
    old."""


class MoveStatus(Struct, frozen=True, kw_only=True):
    """DONE and CANCELLED come from both partitions' logs and are final, whichever proxy says so."""

    id: int
    stage: MoveStage
    copied_bytes: int = 0
    """From the proxy that carries the copy; 0 from the others."""


class ProxyStatus(Struct, frozen=True, kw_only=True):
    layout_version: int
    """0 until the proxy has a layout."""
    connections: int
    partitions: tuple[PartitionStatus, ...]
    moves: tuple[MoveStatus, ...] = ()
    clock_offset_seconds: float = 0.0
    """How far the proxy's clock is ahead of the voters' agreed time. 0 while within the
    tolerance."""
