"""What a user can say about a samples file that the file leaves open."""

from dataclasses import dataclass
from enum import StrEnum

from zoolander.errors import UserError


class SamplesError(UserError):
    """The file cannot be read, or can be read in more than one way."""


class Unit(StrEnum):
    NS = "ns"
    US = "us"
    MS = "ms"
    S = "s"

    @property
    def per_second(self) -> float:
        return {"ns": 1e9, "us": 1e6, "ms": 1e3, "s": 1.0}[self.value]


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


@dataclass(frozen=True, kw_only=True)
class Hints:
    unit: Unit | None = None
    column: str | None = None
    """A heading, or a position counted from 1."""
    decimal: Decimal | None = None
    metric: str | None = None
    """A histogram's name, with any labels to match, as in `service_seconds{kind="read"}`.
    In a tool's file, it is k6's metric, YCSB's operation or HdrHistogram's tag."""
    service_times: bool = False
    """The values are service times, even if they look like response times."""
