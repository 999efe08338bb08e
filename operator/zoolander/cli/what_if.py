"""What `predict` and `plan` share: their options, and the model that those describe."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final

import typer

from zoolander.api.duration import parse_duration
from zoolander.errors import UserError
from zoolander.model.common_cause import with_common_share
from zoolander.model.objective import format_level, samples_needed
from zoolander.samples.format import Decimal, Unit
from zoolander_sidecar.contract.layout import Reads

if TYPE_CHECKING:
    from zoolander.model.distribution import Distribution
    from zoolander.model.workload import Workload

MAX_PARTITIONS: Final = 4096
WRITE_SHARE: Final = 0.1
SAMPLES_HELP: Final = (
    "Service times, one a row; a Prometheus histogram; or a file from HdrHistogram, YCSB, k6, "
    "JMeter, vegeta or fio."
)


class Model(StrEnum):
    QUEUE = "queue"
    PAPER = "paper"


def finite(value: float) -> float:
    if not math.isfinite(value):
        raise typer.BadParameter("write a finite number")
    return value


RateOption = Annotated[
    float,
    typer.Option(min=0, max=1e12, callback=finite, help="Accesses a second over all partitions."),
]
ModelOption = Annotated[
    Model, typer.Option(help="queue: the whole waiting time. paper: the published formula.")
]
NetworkOption = Annotated[
    str, typer.Option(metavar="DURATION", help="The round trip from proxy to duplicate.")
]
MulticastOption = Annotated[
    str, typer.Option(metavar="DURATION", help="The delay that each duplicate adds.")
]
ConcurrencyOption = Annotated[
    int, typer.Option(min=1, max=256, help="Accesses that one duplicate serves at once.")
]
BatchOption = Annotated[
    float,
    typer.Option(
        min=1, max=1000, callback=finite, help="The mean number of accesses that arrive together."
    ),
]
CommonShareOption = Annotated[
    float,
    typer.Option(
        min=0,
        max=1,
        callback=finite,
        help="The share of one duplicate's misses that the others have too.",
    ),
]
WriteShareOption = Annotated[
    float,
    typer.Option(
        min=0,
        max=1,
        callback=finite,
        help="With three nodes a duplicate: the share of writes, which its members do not race.",
    ),
]
PlotOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw a plot, as .png, .svg or .pdf.")
]
UnitOption = Annotated[Unit | None, typer.Option(help="The samples' unit, if the file has none.")]
ColumnOption = Annotated[
    str | None, typer.Option(help="The samples' column: its heading, or its position from 1.")
]
DecimalOption = Annotated[
    Decimal | None, typer.Option(help="The samples' decimal mark, if it is in doubt.")
]
MetricOption = Annotated[
    str | None,
    typer.Option(
        help='The histogram to read, as name or name{kind="read"}; or one k6 metric, '
        "YCSB operation or HdrHistogram tag."
    ),
]
ServiceTimesOption = Annotated[
    bool,
    typer.Option(
        "--service-times",
        help="Take the samples as they are, even if they look like response times.",
    ),
]


def seconds(option: str, text: str) -> float:
    try:
        return 0.0 if text.strip() == "0" else parse_duration(text)
    except ValueError as error:
        raise UserError(f"{option}: {error}") from None


@dataclass(frozen=True, kw_only=True)
class WhatIf:
    model: Model
    services: Sequence["Distribution"]
    """One for each duplicate, or one for all."""
    workload: "Workload"
    """Of all partitions together."""
    latency_seconds: float
    common_share: float
    reads: Reads = Reads.RACE
    members: int = 1
    write_share: float = 0.0

    def __post_init__(self) -> None:
        if self.model is Model.PAPER and self.workload.mean_batch > 1:
            raise UserError("the paper model has no batches: drop --mean-batch or --model paper")
        if self.model is Model.PAPER and self.reads is not Reads.RACE:
            raise UserError("the paper model races every read: drop --reads or --model paper")

    def miss_rates(self, partitions: int, duplicates: int) -> list[float]:
        """With 1, 2, ... `duplicates`."""
        from zoolander.model import ensembles, paper, queue

        model = paper.miss_rates if self.model is Model.PAPER else queue.miss_rates
        services = (list(self.services) * duplicates)[:duplicates]
        share, latency = self._share(partitions), self.latency_seconds
        rates = model(services, share, latency)
        if self.members > 1:
            writes = self.write_share if self.reads is Reads.RACE else 0.0
            rates = ensembles.miss_rates(model, services, share, latency, self.members, writes)
        if self.reads is not Reads.RACE:
            rates = [self._shared(partitions, n, raced) for n, raced in enumerate(rates, 1)]
        return with_common_share(rates, self.common_share)

    def utilisation(self, partitions: int, duplicates: int = 1) -> float:
        """Of the busiest duplicate."""
        sharers = 1 if self.reads is Reads.RACE else duplicates
        return max(map(self._share(partitions).utilisation, self.services)) / sharers

    @property
    def samples(self) -> int:
        return round(min(service.count for service in self.services))

    def warnings(self, partitions: int, miss_rate: float, duplicates: int = 1) -> list[str]:
        """`miss_rate` is what the samples are being asked to support."""
        found = []
        if (utilisation := self.utilisation(partitions, duplicates)) >= 1:
            found.append(
                f"A duplicate is overloaded (utilisation {utilisation:.2f}), so its queue grows "
                "without end: add partitions."
            )
        if self.workload.concurrency > 1:
            found.append(
                "With a concurrency above 1 the wait is approximated: under load, heavy tails can "
                "miss several times as often as predicted."
            )
        if miss_rate < 1 and self.samples < (needed := samples_needed(max(miss_rate, 1e-9))):
            found.append(
                f"Too few samples to support {format_level(miss_rate)}: there are "
                f"{self.samples:,}, and it takes {needed:,} to see pauses that rare."
            )
        return found

    def _shared(self, partitions: int, duplicates: int, raced: float) -> float:
        """Unlike duplicates are all taken to be like the slowest."""
        from zoolander.model import sharing

        slowest, workload = max(self.services, key=lambda s: s.mean), self._share(partitions)
        shared = sharing.miss_rate(slowest, workload, self.latency_seconds, duplicates, self.reads)
        return sharing.under_policy(self.reads, raced, shared)

    def _share(self, partitions: int) -> "Workload":
        return replace(self.workload, rate=self.workload.rate / partitions)


def describe_layout(partitions: int, duplicates: int) -> str:
    return (
        f"{partitions} partition{'s' * (partitions != 1)} x "
        f"{duplicates} duplicate{'s' * (duplicates != 1)}"
    )
