"""What a proxy knows of one agent."""

from dataclasses import dataclass

from zoolander_sidecar.contract.layout import Duplicate
from zoolander_sidecar.replication.messages import Link, Message, Report
from zoolander_sidecar.replication.records import DurableState, Member


@dataclass(slots=True, eq=False)
class Peer:
    duplicate: Duplicate
    link: Link | None = None
    report: Report | None = None
    """The latest on the present link."""
    heard_at: float = 0.0

    @property
    def durable(self) -> DurableState | None:
        return self.report.durable if self.report else None

    @property
    def member(self) -> Member | None:
        durable = self.durable
        return Member(self.duplicate.index, durable.volume) if durable else None

    def send(self, message: Message) -> None:
        if self.link:
            self.link.send(message)
