"""Builds the report that a transfer prints when it ends."""

from dataclasses import dataclass, field
from typing import Any, Final

from zoolander_sidecar.contract.layout import StoreKind

MAX_NAMED: Final = 100


@dataclass(slots=True)
class Named:
    """A count of items, with the names of the first MAX_NAMED."""

    count: int = 0
    names: list[str] = field(default_factory=list)

    def add(self, name: str) -> None:
        self.count += 1
        if len(self.names) < MAX_NAMED:
            self.names.append(name)

    def __bool__(self) -> bool:
        return self.count > 0

    def lines(self, maximum: int = 20) -> str:
        more = [f"and {self.count - maximum:,} more"] if self.count > maximum else []
        return "\n".join(f"  {line}" for line in (*self.names[:maximum], *more))


@dataclass(slots=True)
class Report:
    store: StoreKind
    noun: str
    """What this kind of store calls its items, in the plural."""
    source: str
    target: str
    items: int = 0
    written: int = 0
    differences: Named = field(default_factory=Named)
    unreadable: Named = field(default_factory=Named)
    notes: list[str] = field(default_factory=list)

    @property
    def verified(self) -> bool:
        return not self.differences

    def document(self) -> dict[str, Any]:
        return {
            "store": self.store,
            "from": self.source,
            "to": self.target,
            "items": self.items,
            "written": self.written,
            "verified": self.verified,
            "differenceCount": self.differences.count,
            "differences": self.differences.names,
            "unreadableCount": self.unreadable.count,
            "unreadable": self.unreadable.names,
            "notes": self.notes,
        }

    def text(self) -> str:
        lines = [
            f"{self.items:,} {self.noun} from {self.source} to {self.target}: "
            f"{self.written:,} written, {self.items - self.written:,} there already."
        ]
        if self.differences:
            lines += [f"Not verified. {self.differences.count:,} differ:", self.differences.lines()]
        if self.unreadable:
            lines += [
                f"{self.unreadable.count:,} could not be compared, as their ACLs forbid reading. "
                "To compare them too, run this again with --credentials:",
                self.unreadable.lines(),
            ]
        if not self.differences:
            lines.append("All others are verified." if self.unreadable else "Verified.")
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])
