"""The sequencer role of a proxy: it builds the role's parts, and drives them with messages and
ticks."""

from collections import Counter
from collections.abc import Mapping

from msgspec.structs import replace

from zoolander_sidecar.contract.layout import Address, Layout
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.election import Candidacy, Succession
from zoolander_sidecar.replication.healing import Healer
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.membership import Membership
from zoolander_sidecar.replication.messages import (
    Applied,
    Fetched,
    Grant,
    Lead,
    Logged,
    Message,
    Probe,
    Report,
)
from zoolander_sidecar.replication.peer import Peer
from zoolander_sidecar.replication.publisher import Publisher
from zoolander_sidecar.replication.records import EntryType
from zoolander_sidecar.replication.seeding import seeded
from zoolander_sidecar.replication.sequencer import Sequencer
from zoolander_sidecar.replication.status_tracker import StatusTracker


class Leader:
    """Lives for one epoch, from a won election until the proxy stands down."""

    def __init__(
        self,
        candidacy: Candidacy,
        won: Succession,
        layout: Layout,
        partition: int,
        address: Address,
        peers: Mapping[int, Peer],
        wins: Counter[int],
        clock: Clock,
        limits: Limits,
    ) -> None:
        self.layout = layout
        self.sequencer = sequencer = Sequencer(
            candidacy.grants[won.source], peers, wins, clock, limits
        )
        # Earlier epochs' entries are committed only once a later entry of this epoch is.
        begins = won.begins_generation
        ownership = seeded(layout, partition, sequencer.tail.ownership) if begins else None
        sequencer.append(EntryType.NOOP, roster=won.roster, ownership=ownership)
        self.publisher = Publisher(sequencer, clock, limits)
        self._healer = Healer(sequencer, peers, clock, limits)
        self._membership = Membership(sequencer, self._healer, peers)
        self.status_tracker = StatusTracker(sequencer, self._healer, self._membership, peers)
        self._address = address
        self._peers = peers
        self._clock = clock
        self._limits = limits
        self._audited = self._audit_period()
        self._moved_at = clock.now
        for index in sorted(candidacy.grants, key=lambda index: index != won.source):
            self._granted(peers[index], candidacy.grants[index])
            for message in candidacy.since_grant[index]:
                if isinstance(message, Report):
                    sequencer.reported(sequencer.progress[index], message)
                else:
                    sequencer.applied(sequencer.progress[index], message)

    @property
    def working(self) -> bool:
        """Whether enough voters and a store in sync are reachable to acknowledge a write."""
        return self.sequencer.shipper.has_commit_quorum and any(
            not self._healer.is_silent(progress.peer)
            for progress in self.sequencer.in_sync.values()
        )

    @property
    def stalled(self) -> str | None:
        """Why writes have been waiting for seconds, if they have."""
        sequencer, seconds = self.sequencer, self._limits.stall_seconds
        # A duplicate that delays writes is fenced after `seconds`, so allow time for that.
        if sequencer.waiting_seconds <= seconds + self._limits.lease_seconds:
            return None
        if sequencer.shipper.committed <= sequencer.acknowledged:
            return "too few voters have written the latest entries to their logs"
        return "no store has applied the latest entries"

    def receive(self, peer: Peer, message: Message) -> None:
        sequencer = self.sequencer
        progress, in_sync = sequencer.progress.get(peer.index), peer.index in sequencer.in_sync
        if isinstance(message, Applied) and progress and progress.stream == message.stream:
            sequencer.applied(progress, message)
            if sequencer.disagreement or not (in_sync or sequencer.in_sync):
                self.review()
                return
        elif isinstance(message, Logged) and progress and progress.stream == message.stream:
            sequencer.shipper.logged(progress, message)
        elif isinstance(message, Fetched) and progress and progress.stream == message.stream:
            sequencer.shipper.fetched(message)
        elif isinstance(message, Probe):
            self.lead(peer)
            return
        elif isinstance(message, Grant) and message.epoch == sequencer.epoch:
            self._granted(peer, message)
            self.review()
            self.lead(peer)
            return
        sequencer.acknowledge()
        self.publisher.publish()

    def reported(self, peer: Peer, before: Report | None, report: Report) -> None:
        sequencer = self.sequencer
        progress = sequencer.progress.get(peer.index)
        changed = before is None or before.condition is not report.condition
        if progress and progress.stream != report.stream:
            sequencer.close(peer.index)
            changed = True
        elif progress:
            sequencer.reported(progress, report)
        if changed:
            self.review()
            self.lead(peer)

    def unlinked(self, index: int) -> None:
        self.sequencer.close(index)
        self.review()

    def tick(self) -> None:
        sequencer = self.sequencer
        sequencer.shipper.tick()
        if (period := self._audit_period()) != self._audited and not self.stalled:
            # Even with no client, an entry now and then shows whether writes would go through.
            self._audited = period
            all_fit = len(self._healer.fit) == len(sequencer.in_sync)
            sequencer.append(EntryType.AUDIT if all_fit else EntryType.NOOP)
        if self.layout.sharding and not sequencer.tail.ownership.sharding:
            sharded = replace(sequencer.tail.ownership.successor(), sharding=self.layout.sharding)
            sequencer.append(EntryType.NOOP, ownership=sharded)
        self.review()
        if self.layout.version >= sequencer.roster.layout_version:
            self._healer.rebuild_one(may_tidy=self._may_reclaim_space())
        for peer in self._peers.values():
            self.lead(peer)
        self.publisher.plan_succession()
        self.publisher.publish(heartbeat=self.working)

    def review(self) -> None:
        """Updates the duplicates in sync and the voters, and publishes what that acknowledges."""
        before = set(self.sequencer.in_sync)
        self._healer.review()
        self._membership.review(self.layout)
        # An agent has to hear that it is in sync before the proxies send it reads.
        for index in self.sequencer.in_sync.keys() - before:
            self.lead(self._peers[index])
        self.sequencer.acknowledge()
        self.publisher.publish()

    def lead(self, peer: Peer) -> None:
        """Sends the peer a heartbeat."""
        sequencer = self.sequencer
        if peer.is_current:
            peer.send(
                Lead(
                    sequencer.roster.generation,
                    sequencer.epoch,
                    sequencer.acknowledged or sequencer.tail.base,
                    self._address,
                    self.status_tracker.for_peer(peer),
                    all(index == peer.index for index in sequencer.in_sync),
                    sequencer.trimmable_through,
                    sequencer.acknowledged,
                    self._healer.offers_copy(peer),
                )
            )

    def _may_reclaim_space(self) -> bool:
        """Whether the last move is old enough for a rebuild that only frees space.

        Moves come in series, and each would abort a copy that is under way.
        """
        if self.layout.moves:
            self._moved_at = self._clock.now
        seconds = self.layout.tidy_after_seconds
        return seconds is not None and self._clock.now - self._moved_at > seconds

    def _audit_period(self) -> int:
        """The index of the current audit period. It follows the wall clock, so frequent elections
        cannot postpone audits for ever."""
        return self._clock.wall_microseconds() // int(self._limits.audit_seconds * 1e6)

    def _granted(self, peer: Peer, grant: Grant) -> None:
        self.sequencer.granted(peer, grant)
        self._healer.inherit(self.sequencer.progress[peer.index])
