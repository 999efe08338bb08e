"""What a proxy knows of one agent."""

from dataclasses import dataclass

from zoolander_sidecar.contract.layout import Duplicate
from zoolander_sidecar.replication.messages import Link, Message, Report
from zoolander_sidecar.replication.records import Ledger, Member


@dataclass(slots=True, eq=False)
class Peer:
    duplicate: Duplicate
    link: Link | None = None
    report: Report | None = None
    """The latest on the present link."""
    heard_at: float = 0.0

    @property
    def ledger(self) -> Ledger | None:
        return self.report.ledger if self.report else None

    @property
    def member(self) -> Member | None:
        ledger = self.ledger
        return Member(self.duplicate.index, ledger.volume) if ledger else None

    def send(self, message: Message) -> None:
        if self.link:
            self.link.send(message)
