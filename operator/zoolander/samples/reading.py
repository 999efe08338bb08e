"""What was read from a samples file, and how that is told to the user."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Final

from zoolander.model.distribution import Distribution
from zoolander.samples.format import Unit

_MAX_LISTED: Final = 12


@dataclass(frozen=True, kw_only=True)
class Samples:
    service: Distribution
    format: str
    """The kind of file, such as `table` or `k6`."""
    column: str
    """The heading, field or metric that the times came from."""
    unit: Unit | None
    """None if each cell has its own."""
    notes: tuple[str, ...] = ()
    """Sentences that say what was left out, converted or taken from a convention."""
    warnings: tuple[str, ...] = ()
    """Sentences that say why a prediction from these times may be wrong."""

    def describe(self, file: str) -> str:
        unit = f"in {self.unit}" if self.unit else "with a unit in each cell"
        first = (
            f"Read {file} ({self.format}): {self.column}, {unit}: "
            f"{round(self.service.count):,} samples, median {_short(self.service.quantile(0.5))}, "
            f"maximum {_short(self.service.seconds[-1])}."
        )
        return "\n  ".join([first, *self.notes])

    def to_document(self, file: str) -> dict[str, object]:
        return {
            "file": file,
            "format": self.format,
            "column": self.column,
            "unit": self.unit,
            "count": round(self.service.count),
            "medianSeconds": self.service.quantile(0.5),
            "maxSeconds": float(self.service.seconds[-1]),
            "notes": list(self.notes),
        }


def listed(names: Iterable[object]) -> str:
    """The first few names with commas between them, and the number of the others."""
    shown = [f"{name!s:.60}" for name in names]
    more = len(shown) - _MAX_LISTED
    return ", ".join(shown[:_MAX_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def left_out(what: str, names: Iterable[object]) -> tuple[str, ...]:
    """A note that names what was not read, or no note if everything was."""
    return (f"Left out {what}: {text}.",) if (text := listed(names)) else ()


def _short(seconds: float) -> str:
    return f"{seconds:.4g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"
