"""The parts of a StoreSLO that say how a store may be partitioned, and at what price."""

from typing import Annotated, Final, Literal, Self

from pydantic import Field, field_validator, model_validator

from zoolander.api.declared import Declared
from zoolander.api.duration import DURATION_PATTERN, parse_duration
from zoolander.api.quantity import Bytes, parse_quantity
from zoolander_sidecar.contract import layout

MAX_PARTITIONS: Final = 256
_SLOWEST_COPY_BYTES: Final = 10_000

_Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_Terms = Annotated[tuple[_Number, ...], Field(min_length=2, max_length=2)]


class Partitions(Declared):
    """How many partitions the loop may choose, and how fast shards move between them."""

    min: int = Field(
        default=1,
        ge=1,
        le=MAX_PARTITIONS,
        strict=True,
        description="The fewest, standbys aside. Raising it spreads the shards evenly.",
    )
    max: int = Field(
        default=1,
        ge=1,
        le=MAX_PARTITIONS,
        strict=True,
        description="The most, standbys included. Above 1 it needs `sharding`.",
    )
    standby: int = Field(
        default=0,
        ge=0,
        le=MAX_PARTITIONS,
        strict=True,
        description="Empty partitions kept running, where `max` and `maxNodes` leave room, so "
        "that a split need not wait for one to start.",
    )
    copy_rate: Bytes = Field(
        default="4Mi",
        alias="copyRate",
        description="The bytes that a move copies a second; half as many into a partition that "
        "already serves shards.",
    )

    @field_validator("copy_rate")
    @classmethod
    def _makes_progress(cls, rate: str) -> str:
        if parse_quantity(rate) < _SLOWEST_COPY_BYTES:
            raise ValueError(f"at {rate} a move would hardly progress: use 0.01M or more")
        return rate

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min ({self.min}) is above max ({self.max}): lower min or raise max")
        if self.min + self.standby > self.max:
            raise ValueError(
                f"max ({self.max}) leaves no room for {self.standby} standby beside min "
                f"({self.min}): raise max or lower standby"
            )
        return self

    @property
    def copy_bytes_per_second(self) -> int:
        return int(parse_quantity(self.copy_rate))


class Sharding(Declared):
    """How keys fall into shards. It may be added later, and never changed or removed."""

    shards: int = Field(
        default=64,
        ge=1,
        le=layout.MAX_SHARDS,
        strict=True,
        description="The number of shards. Allow ten or more for each partition.",
    )
    path_depth: int = Field(
        default=1,
        alias="pathDepth",
        ge=1,
        le=16,
        strict=True,
        description="How many leading components of a ZooKeeper path make its shard key. A multi "
        "must stay within one key. Cassandra's shard key is the partition key.",
    )


class Cost(Declared):
    """Prices, in any one currency."""

    node_hour: _Number = Field(
        alias="nodeHour", gt=0, le=1e9, description="The price of one store node for an hour."
    )
    per_thousand_misses: _Number = Field(
        alias="perThousandMisses", ge=0, le=1e9, description="What a thousand misses cost you."
    )


class Boundary(Declared):
    """A partition meets the objective while reads / `reads` + writes / `writes` is at most 1."""

    reads: _Number = Field(ge=1, le=1e9, description="Reads a second, with no writes.")
    writes: _Number = Field(ge=1, le=1e9, description="Writes a second, with no reads.")


class CopyFactor(Declared):
    """The share of its allowed rate that a copy achieves: the sum of these terms."""

    constant: _Number = Field(description="The constant term.")
    rate: _Terms = Field(description="Times the allowed MiB a second, and times its square.")
    reads: _Terms = Field(description="Times thousands of reads a second, and times its square.")
    writes: _Terms = Field(description="Times thousands of writes a second, and times its square.")


class Calibration(Declared):
    """What `zoolander calibrate` measured."""

    format: Literal[1] = Field(description="The version of this block.")
    percentile: _Number = Field(description="The objective's percentile when it was measured.")
    latency: str = Field(
        max_length=32,
        json_schema_extra={"pattern": DURATION_PATTERN},
        description="The objective's latency when it was measured.",
    )
    duplicates: int = Field(ge=1, le=16, strict=True, description="The duplicates measured.")
    capacity: Boundary = Field(description="The load that one partition carries.")
    copy_factor: CopyFactor | None = Field(
        default=None, alias="copyFactor", description="How fast copies go under load."
    )

    @field_validator("latency")
    @classmethod
    def _is_a_duration(cls, latency: str) -> str:
        parse_duration(latency)
        return latency


def refuse_change(before: layout.Sharding | None, after: layout.Sharding | None) -> str | None:
    """Why a store that was sharded as `before` cannot be sharded as `after`, if it cannot."""
    if before is None or before == after:
        return None
    return (
        "spec.sharding cannot be changed or removed, since the data is laid out by it: restore "
        f"`sharding: {{shards: {before.shards}, pathDepth: {before.path_depth}}}`"
    )
