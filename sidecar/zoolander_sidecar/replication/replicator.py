"""A proxy's whole part in one partition's replication: follow the sequencer, or become it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random

from msgspec.structs import replace

from zoolander_sidecar.contract.admin import PartitionStatus
from zoolander_sidecar.contract.layout import Address, Layout, Partition, Phase
from zoolander_sidecar.replication.commit_stream import CommitStream
from zoolander_sidecar.replication.election import Candidacy, Succession, lacking, succession
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.membership import Membership
from zoolander_sidecar.replication.messages import (
    Applied,
    Claim,
    Commit,
    Grant,
    Lead,
    Link,
    Message,
    Report,
    Submit,
    Subscribe,
)
from zoolander_sidecar.replication.peer import Peer
from zoolander_sidecar.replication.publisher import Publisher
from zoolander_sidecar.replication.records import Clock, DurableState, EntryType
from zoolander_sidecar.replication.seeding import seeded
from zoolander_sidecar.replication.sequencer import Sequencer


class _Direct:
    """A link within the process."""

    def __init__(self, deliver: Callable[[Message], None]) -> None:
        self._deliver = deliver

    def send(self, message: Message) -> None:
        self._deliver(message)


@dataclass(slots=True)
class _LeaderState:
    sequencer: Sequencer
    membership: Membership
    publisher: Publisher
    audited_at: float


class Replicator:
    """The driver keeps a link to each of `peers`, and one to the proxy at `remote_sequencer`."""

    def __init__(
        self,
        layout: Layout,
        partition: Partition,
        address: Address | None,
        commits: CommitStream,
        clock: Clock,
        limits: Limits,
        random: Random,
    ) -> None:
        """With no `address` at which others could call it, it only ever follows."""
        self.commits = commits
        self.peers: dict[int, Peer] = {}
        self.remote_sequencer: Address | None = None
        self.wins: Counter[int] = Counter()
        """For each duplicate, the writes that it was the first to apply."""
        self._address = address
        self._clock = clock
        self._limits = limits
        self._random = random
        self._candidacy: Candidacy | None = None
        self._reign: _LeaderState | None = None
        self._not_before = 0.0
        self._claimed = 0
        self._remote_link: Link | None = None
        self._to_own: Link = _Direct(lambda message: self.from_proxy(self._from_own, message))
        self._from_own: Link = _Direct(lambda message: self.from_sequencer(self._to_own, message))
        self.configure(layout, partition)

    @property
    def sequencer(self) -> Sequencer | None:
        return self._reign.sequencer if self._reign else None

    def configure(self, layout: Layout, partition: Partition) -> None:
        self._layout, self._partition = layout, partition
        listed = {d.index: d for d in partition.duplicates if d.phase is not Phase.RETIRED}
        for index in self.peers.keys() - listed.keys():
            self.agent_linked(index, None)
            del self.peers[index]
        for index, duplicate in listed.items():
            self.peers.setdefault(index, Peer(duplicate)).duplicate = duplicate
        generation = partition.seed.generation if partition.seed else 0
        if self._candidacy and self._candidacy.seed.generation < generation:
            self._stand_down()
        if self._reign and self._reign.sequencer.roster.generation < generation:
            self._stand_down()

    def agent_linked(self, index: int, link: Link | None) -> None:
        peer = self.peers[index]
        peer.link, peer.report = link, None
        if self._candidacy:
            self._candidacy.grants.pop(index, None)
        if self._reign:
            self._reign.sequencer.streams.pop(index, None)
            self._steer(self._reign)

    def sequencer_linked(self, link: Link | None) -> None:
        self._remote_link = link
        self._follow()

    def proxy_unlinked(self, link: Link) -> None:
        if self._reign:
            self._reign.publisher.disconnected(link)

    def from_agent(self, index: int, message: Message) -> None:
        peer, reign = self.peers[index], self._reign
        peer.heard_at = self._clock.now
        match message:
            case Applied() if reign:
                reign.sequencer.applied(index, message)
                if reign.sequencer.disagreement:
                    self._steer(reign)
                reign.publisher.publish()
            case Grant() if reign and message.durable.promised == reign.sequencer.epoch:
                reign.sequencer.granted(peer, message)
                self._steer(reign)
            case Grant() if self._candidacy and message.durable.promised == self._candidacy.epoch:
                self._candidacy.grants[index] = message
                if won := self._candidacy.won():
                    self._take_over(self._candidacy, won)
            case Report():
                self._reported(peer, message)

    def from_proxy(self, link: Link, message: Message) -> None:
        if self._reign and isinstance(message, Submit):
            self._reign.publisher.submit(link, message)
        elif self._reign and isinstance(message, Subscribe):
            self._reign.publisher.subscribe(link, message)

    def from_sequencer(self, link: Link, message: Message) -> None:
        if isinstance(message, Commit):
            self.commits.receive(link, message)

    def tick(self) -> None:
        now = self._clock.now
        if self._candidacy and now - self._candidacy.started_at > self._limits.claim_seconds:
            self._stand_down()
        if reign := self._reign:
            sequencer = reign.sequencer
            due = now - reign.audited_at >= self._limits.audit_seconds
            if due and reign.membership.all_fit:
                reign.audited_at = now
                sequencer.append(EntryType.AUDIT)
            if self._layout.sharding and not sequencer.ownership.sharding:
                sharded = replace(sequencer.ownership.successor(), sharding=self._layout.sharding)
                sequencer.append(EntryType.NOOP, ownership=sharded)
            self._lead(reign)
            self._steer(reign)
            reign.publisher.publish(heartbeat=reign.membership.in_touch)
        else:
            self._look_for_sequencer()
        self._follow()

    def status(self) -> PartitionStatus:
        reign = self._reign
        waiting_for: tuple[int, ...] = ()
        if not reign and not self.commits.serving and (seed := self._partition.seed):
            ledgers = self._ledgers()
            found = succession(ledgers, seed)
            waiting_for = lacking(ledgers, found) if found else self._absent(ledgers)
        elif reign and not reign.membership.in_touch:
            members = reign.sequencer.roster.quorum.members
            streaming = {stream.member for stream in reign.sequencer.streams.values()}
            waiting_for = tuple(member.duplicate for member in members if member not in streaming)
        peers = self.peers.values() if reign else ()
        return PartitionStatus(
            index=self._partition.index,
            serving=self.commits.serving,
            sequencer=reign is not None,
            epoch=reign.sequencer.epoch if reign else self.commits.epoch,
            committed=self.commits.number,
            duplicates=tuple(reign.membership.status(p, self._layout) for p in peers if reign),
            waiting_for=waiting_for,
        )

    def _absent(self, ledgers: dict[int, DurableState]) -> tuple[int, ...]:
        """With no member at hand to name the roster: those that might be on it."""
        return tuple(i for i in self.peers if i not in ledgers or not ledgers[i].generation)

    def _reported(self, peer: Peer, report: Report) -> None:
        before, peer.report, index = peer.report, report, peer.duplicate.index
        if reign := self._reign:
            sequencer = reign.sequencer
            ended = (stream := sequencer.streams.get(index)) and stream.id != report.stream
            if ended:
                del sequencer.streams[index]
            # A member's higher promise means a rival. Another agent's is left over from a failed
            # claim, and is overcome by a new claim at a time when that is sure to succeed.
            if report.promised > sequencer.epoch and (
                peer.member in sequencer.roster.quorum.members
                or report.sequencer
                or reign.membership.all_fit
            ):
                self._stand_down()
            elif ended or before is None or before.condition is not report.condition:
                self._lead(reign)
                self._steer(reign)
        elif candidacy := self._candidacy:
            grant = candidacy.grants.get(index)
            if grant and grant.stream != report.stream:
                del candidacy.grants[index]
            if report.promised > candidacy.epoch or report.sequencer not in (None, self._address):
                self._stand_down()
        else:
            self._look_for_sequencer()

    def _look_for_sequencer(self) -> None:
        if self._candidacy:
            return
        reports = [peer.report for peer in self._heard() if peer.report]
        led = [r for r in reports if r.sequencer not in (None, self._address)]
        if led:
            # Keep the last one known while there is none: it may only have been slow.
            self.remote_sequencer = max(led, key=lambda report: report.promised).sequencer
        seed, now = self._partition.seed, self._clock.now
        if seed is None or self._address is None or now < self._not_before:
            return
        ledgers = self._ledgers()
        found = succession(ledgers, seed)
        free = {
            index: durable
            for index, durable in ledgers.items()
            if (report := self.peers[index].report) and report.sequencer in (None, self._address)
        }
        # Only a claim that can succeed is made: one that fails still unseats the sequencer.
        if found is None or lacking(free, found):
            return
        # The random step makes it unlikely that two proxies ask for the same epoch.
        highest = max(self._claimed, self.commits.epoch, *(report.promised for report in reports))
        self._claimed = highest + self._random.randint(1, 16)
        self._candidacy = Candidacy(self._claimed, seed, now)
        behind = min((e.ticket.number for e in ledgers.values() if e.generation), default=0)
        after = min(behind, self.commits.number or behind) - self._limits.recall_margin
        for index in free:
            self.peers[index].send(Claim(self._claimed, after))

    def _take_over(self, candidacy: Candidacy, won: Succession) -> None:
        clock, limits = self._clock, self._limits
        ownership = partial(seeded, self._layout, self._partition.index)
        sequencer = Sequencer(candidacy, won, ownership, self.peers, self.wins, clock, limits)
        membership = Membership(sequencer, self.peers, clock, limits)
        self._reign = _LeaderState(
            sequencer, membership, Publisher(sequencer, clock, limits), clock.now
        )
        self._candidacy = self.remote_sequencer = None
        self._lead(self._reign)
        self._follow()

    def _stand_down(self) -> None:
        self._candidacy = self._reign = None
        self._not_before = self._clock.now + self._random.uniform(0.1, 0.4)
        self._follow()

    def _lead(self, reign: _LeaderState) -> None:
        assert self._address
        sequencer = reign.sequencer
        recall_after = sequencer.committed or sequencer.log.base.number
        for peer in self.peers.values():
            standing = reign.membership.status(peer, self._layout).standing
            peer.send(Lead(sequencer.epoch, recall_after, self._address, standing, sequencer.spent))

    def _steer(self, reign: _LeaderState) -> None:
        reign.membership.steer(self._layout)
        reign.sequencer.advance()
        reign.publisher.publish()

    def _follow(self) -> None:
        self.commits.follow(self._to_own if self._reign else self._remote_link)

    def _heard(self) -> list[Peer]:
        since = self._clock.now - self._limits.lease_seconds
        return [peer for peer in self.peers.values() if peer.heard_at >= since]

    def _ledgers(self) -> dict[int, DurableState]:
        return {peer.duplicate.index: peer.durable for peer in self._heard() if peer.durable}
