"""What a proxy knows of one agent or witness."""

from zoolander_sidecar.contract.layout import WITNESS, Duplicate, Phase, Witness
from zoolander_sidecar.replication.messages import PROTOCOL, Link, LogSummary, Message, Report
from zoolander_sidecar.replication.records import DurableState


class Peer:
    def __init__(self, listed: Duplicate | Witness) -> None:
        self.listed = listed
        """The peer's record in the layout."""
        self.index = listed.index
        self.link: Link | None = None
        self.report: Report | None = None
        """The latest Report on the current link."""
        self.heard_at = 0.0

    @property
    def has_store(self) -> bool:
        return self.index != WITNESS

    @property
    def stays(self) -> bool:
        """Whether the layout keeps this peer, as opposed to having it leave."""
        return self.listed.phase is Phase.SERVING

    @property
    def is_current(self) -> bool:
        """Whether the peer is known to understand this release's messages."""
        return self.report is not None and self.report.protocol >= PROTOCOL

    @property
    def durable(self) -> DurableState | None:
        return self.report.durable if self.report else None

    @property
    def log(self) -> LogSummary | None:
        return self.report.log if self.report else None

    def send(self, message: Message) -> None:
        if self.link is not None:
            self.link.send(message)
