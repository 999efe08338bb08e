"""A proxy's replication state machine for one partition: it follows the sequencer, or becomes it.

`_TRANSITIONS` lists every change of role, with its cause.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from enum import Enum, auto
from random import Random
from typing import Final

from zoolander_sidecar.contract.admin import PartitionStatus
from zoolander_sidecar.contract.layout import WITNESS, Address, Layout, Partition, Phase
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.commit_stream import CommitStream
from zoolander_sidecar.replication.election import (
    Ballot,
    Candidacy,
    Succession,
    lacking,
    succession,
)
from zoolander_sidecar.replication.leader import Leader
from zoolander_sidecar.replication.limits import TICK_SECONDS, Limits
from zoolander_sidecar.replication.messages import (
    Applied,
    Claim,
    Commit,
    Grant,
    Link,
    Message,
    Report,
    Submit,
    Subscribe,
    Suspect,
)
from zoolander_sidecar.replication.peer import Peer
from zoolander_sidecar.replication.sequencer import Sequencer


class Role(Enum):
    FOLLOWER = auto()
    CANDIDATE = auto()
    SEQUENCER = auto()


_EPOCH_STEP: Final = 1024

_TRANSITIONS: Final = {
    (Role.FOLLOWER, Role.CANDIDATE): "enough voters to elect it are under no lease",
    (Role.CANDIDATE, Role.SEQUENCER): "enough voters have promised",
    (Role.CANDIDATE, Role.FOLLOWER): "a rival, a later seed, or a timeout",
    (Role.SEQUENCER, Role.FOLLOWER): "a higher promise, or a later seed",
}


class _Direct:
    """A link within the process."""

    def __init__(self, deliver: Callable[[Message], None]) -> None:
        self._deliver = deliver

    def send(self, message: Message) -> None:
        self._deliver(message)


class Replicator:
    """Runs elections, and passes messages to the commit stream and to the `Leader`, if any.

    The driver keeps a link to each of `peers`, and one to the proxy at `remote_sequencer`.
    """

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
        """`address` is where other proxies call this one. Without it, the proxy only follows."""
        self.commits = commits
        self.peers: dict[int, Peer] = {}
        self.remote_sequencer: Address | None = None
        self.wins: Counter[int] = Counter()
        """For each duplicate, the number of writes that it was the first to apply."""
        self._address = address
        self._clock = clock
        self._limits = limits
        self._random = random
        self._state: Candidacy | Leader | None = None
        self._not_before = 0.0
        """The proxy makes no claim before this time."""
        self._claimed = 0
        """The last epoch that this proxy claimed."""
        self._deferred = 0
        """The last epoch at whose end this proxy let the standby claim first."""
        self._remote_link: Link | None = None
        self._to_own: Link = _Direct(lambda message: self.from_proxy(self._from_own, message))
        self._from_own: Link = _Direct(lambda message: self.from_sequencer(self._to_own, message))
        self.configure(layout, partition)

    @property
    def role(self) -> Role:
        if isinstance(self._state, Leader):
            return Role.SEQUENCER
        return Role.CANDIDATE if self._state else Role.FOLLOWER

    @property
    def sequencer(self) -> Sequencer | None:
        return self._state.sequencer if isinstance(self._state, Leader) else None

    @property
    def takeover_seconds(self) -> float:
        """How long a request may wait for a silent sequencer. 0 disables early takeover."""
        return 0.0 if isinstance(self._state, Leader) else self._takeover_seconds

    def suspect(self, timeout_seconds: float) -> None:
        for peer in self.peers.values():
            if peer.is_current:
                peer.send(Suspect(timeout_seconds))

    def configure(self, layout: Layout, partition: Partition) -> None:
        self._layout, self._partition, limits = layout, partition, self._limits
        seconds = max(limits.min_takeover_seconds, limits.takeover_share * layout.latency_seconds)
        # The sequencer of a move's target carries the copy, which an election starts again.
        is_target = any(move.target == partition.index for move in layout.moves)
        self._takeover_seconds = 0.0 if is_target else seconds
        listed = {each.index: each for each in partition.members if each.phase is not Phase.RETIRED}
        for index in self.peers.keys() - listed.keys():
            self.agent_linked(index, None)
            del self.peers[index]
        for index, each in listed.items():
            self.peers.setdefault(index, Peer(each)).listed = each
        state, generation = self._state, partition.seed.generation if partition.seed else 0
        if isinstance(state, Candidacy) and state.seed.generation < generation:
            self._step_down()
        elif isinstance(state, Leader):
            state.layout = layout
            if state.sequencer.roster.generation < generation:
                self._step_down()

    def agent_linked(self, index: int, link: Link | None) -> None:
        peer, state = self.peers[index], self._state
        peer.link, peer.report = link, None
        if isinstance(state, Leader):
            state.unlinked(index)
        elif state:
            state.grants.pop(index, None)

    def sequencer_linked(self, link: Link | None) -> None:
        self._remote_link = link
        self._follow()

    def proxy_unlinked(self, link: Link) -> None:
        if isinstance(self._state, Leader):
            self._state.publisher.disconnected(link)

    def from_agent(self, index: int, message: Message) -> None:
        peer, state = self.peers[index], self._state
        peer.heard_at = self._clock.now
        if isinstance(message, Report):
            self._reported(peer, message)
        elif isinstance(state, Leader):
            state.receive(peer, message)
        elif state and isinstance(message, Grant) and message.epoch == state.epoch:
            state.granted(index, message)
            if won := state.won():
                self._take_over(state, won)
        elif state and isinstance(message, Applied):
            state.heard(index, message)

    def from_proxy(self, link: Link, message: Message) -> None:
        if isinstance(state := self._state, Leader):
            if isinstance(message, Submit):
                state.publisher.submit(link, message)
            elif isinstance(message, Subscribe):
                state.publisher.subscribe(link, message)

    def from_sequencer(self, link: Link, message: Message) -> None:
        if isinstance(message, Commit):
            self.commits.receive(link, message)

    def tick(self) -> None:
        state = self._state
        if isinstance(state, Leader):
            state.tick()
        elif state is None:
            self._look_for_sequencer()
        elif self._clock.now - state.started_at > self._limits.claim_seconds:
            self._step_down()
        else:
            # A voter may have refused for a reason that has passed.
            state.asked &= state.grants.keys()
            self._ask(state)
        self._follow()

    def status(self) -> PartitionStatus:
        leader = self._state if isinstance(self._state, Leader) else None
        index, commits = self._partition.index, self.commits
        statuses = {
            i: leader.status_tracker.status(
                peer, self._layout, self._clock.error_seconds((index, i))
            )
            for i, peer in self.peers.items()
            if leader
        }
        witness = statuses.pop(WITNESS, None)
        return PartitionStatus(
            index=index,
            serving=commits.serving,
            sequencer=leader is not None,
            epoch=leader.sequencer.epoch if leader else commits.epoch,
            committed=commits.number,
            duplicates=tuple(statuses.values()),
            waiting_for=leader.status_tracker.awaited if leader else self._awaited(),
            witness=witness,
            stalled=leader.stalled if leader else None,
        )

    def _awaited(self) -> tuple[int, ...]:
        """The peers whose absence prevents an election."""
        if self.commits.serving or (seed := self._partition.seed) is None:
            return ()
        ballots = _ballots(self._heard())
        if found := succession(ballots, seed):
            return lacking(ballots, found)
        # No reachable log names the voters, so list the duplicates that might be voters.
        known = {index for index, ballot in ballots.items() if ballot.log.end.generation}
        return tuple(i for i, peer in self.peers.items() if peer.has_store and i not in known)

    def _reported(self, peer: Peer, report: Report) -> None:
        before, peer.report, state = peer.report, report, self._state
        if report.wall_microseconds:
            place = self._partition.index, peer.index
            self._clock.observe(place, report.wall_microseconds, votes=peer.listed.votes)
        if isinstance(state, Leader):
            if self._is_deposed(state, report):
                self._step_down()
            else:
                state.reported(peer, before, report)
        elif state is None:
            self._look_for_sequencer()
        elif report.promised > state.epoch or (
            report.promised == state.epoch
            and (report.claimed or self._follows_other_sequencer(report))
        ):
            self._step_down()
        else:
            state.heard(peer.index, report)
            self._ask(state)

    def _is_deposed(self, leader: Leader, report: Report) -> bool:
        sequencer = leader.sequencer
        if report.log and report.log.end.generation > sequencer.roster.generation:
            return True
        if report.promised <= sequencer.epoch:
            return False
        # A higher promise may be left over from a failed claim. Only a new election overcomes it,
        # so a sequencer that still works waits for a time when one is sure to succeed.
        rival = report.sequencer is not None
        return rival or not sequencer.shipper.has_commit_quorum or self._electable() is not None

    def _look_for_sequencer(self) -> None:
        """Finds the sequencer in the voters' reports, and starts an election if it can win one."""
        reports = [peer.report for peer in self._heard() if peer.report]
        led = [r for r in reports if self._follows_other_sequencer(r)]
        if led:
            # Keep the last one known while there is none: it may only have been slow.
            self.remote_sequencer = max(led, key=lambda report: report.promised).sequencer
            # If this proxy was paused, some reports may be old, so require a majority.
            earlier = max(self._claimed, self._deferred)
            if 2 * sum([report.promised > earlier for report in led]) > len(self.peers):
                self._not_before = 0.0  # The election that it was waiting out is over.
        seed, now = self._partition.seed, self._clock.now
        # Only a claim that can succeed is made: one that fails still unseats the sequencer.
        if seed is None or now < self._not_before or (found := self._electable()) is None:
            return
        commits = self.commits
        if commits.standby not in (0, commits.origin) and self._deferred < commits.epoch:
            self._deferred, self._not_before = commits.epoch, now + 1.5 * TICK_SECONDS
            return
        # The random step makes it unlikely that two proxies ask for the same epoch.
        promised = max(report.promised for report in reports)
        highest = max(self._claimed, commits.epoch, promised)
        self._claimed = highest + self._random.randint(1, _EPOCH_STEP)
        applied = max((r.durable.ticket.number for r in reports if r.durable), default=0)
        seen = commits.number or applied or found.log.end.number
        recall_after = max(seen - self._limits.recall_margin, min(seen, commits.seen_by_all))
        candidacy = Candidacy(self._claimed, promised, seed, now, recall_after)
        candidacy.seed_volume = seed.volume if found.begins_generation else None
        self._become(candidacy)
        self._ask(candidacy)

    def _electable(self) -> Succession | None:
        """The history that this proxy would continue, or None unless the voters that obey no other
        proxy are enough to elect it."""
        if (seed := self._partition.seed) is None or self._address is None:
            return None
        heard = self._heard()
        # A rival's claim is given its time, or two proxies would outbid each other for ever.
        free = [p for p in heard if self._is_free(p) and p.report and not p.report.claimed]
        if not free:
            return None
        found = succession(_ballots(heard), seed)
        return found if found and not lacking(_ballots(free), found) else None

    def _ask(self, candidacy: Candidacy) -> None:
        """Sends the Claim to every voter not yet asked. It does not stop at a quorum, since a voter
        may have died since its last report."""
        claim = Claim(
            candidacy.epoch, candidacy.recall_after, candidacy.seed_volume, candidacy.unseats
        )
        for peer in self.peers.values():
            if peer.index not in candidacy.asked and peer.log:
                candidacy.asked.add(peer.index)
                peer.send(claim)

    def _take_over(self, candidacy: Candidacy, won: Succession) -> None:
        assert self._address is not None
        leader = Leader(
            candidacy,
            won,
            self._layout,
            self._partition.index,
            self._address,
            self.peers,
            self.wins,
            self._clock,
            self._limits,
        )
        leader.publisher.inherit(self.commits.origins, self.commits.seen_by_all)
        self.remote_sequencer = None
        self._become(leader)
        for peer in self.peers.values():
            leader.lead(peer)

    def _step_down(self) -> None:
        self._not_before = self._clock.now + self._random.uniform(0.1, 0.4)
        self._become(None)

    def _become(self, state: Candidacy | Leader | None) -> None:
        before, self._state = self.role, state
        assert (before, self.role) in _TRANSITIONS
        self._follow()

    def _follow(self) -> None:
        if isinstance(self._state, Leader):
            self.commits.follow(self._to_own, is_own=True)
        else:
            self.commits.follow(self._remote_link, may_succeed=self._address is not None)

    def _is_free(self, peer: Peer) -> bool:
        report = peer.report
        return bool(report and report.log and not self._follows_other_sequencer(report))

    def _follows_other_sequencer(self, report: Report) -> bool:
        return report.sequencer not in (None, self._address)

    def _heard(self) -> list[Peer]:
        since = self._clock.now - self._limits.lease_seconds
        return [peer for peer in self.peers.values() if peer.heard_at >= since]


def _ballots(peers: Iterable[Peer]) -> dict[int, Ballot]:
    return {peer.index: Ballot(log, peer.durable) for peer in peers if (log := peer.log)}
