"""Works out the `Standing` of each duplicate and the witness, for them and for the control loop."""

from collections.abc import Mapping

from zoolander_sidecar.contract.admin import DuplicateStatus, Standing
from zoolander_sidecar.contract.layout import Layout
from zoolander_sidecar.replication.healing import BEHIND, DISPUTED, SILENT, Healer
from zoolander_sidecar.replication.membership import Membership
from zoolander_sidecar.replication.messages import Condition
from zoolander_sidecar.replication.peer import Peer
from zoolander_sidecar.replication.progress import Flow, Progress
from zoolander_sidecar.replication.sequencer import Sequencer

_Explained = tuple[Standing, str | None]


class StatusTracker:
    def __init__(
        self,
        sequencer: Sequencer,
        healer: Healer,
        membership: Membership,
        peers: Mapping[int, Peer],
    ) -> None:
        self._sequencer = sequencer
        self._healer = healer
        self._membership = membership
        self._peers = peers

    @property
    def awaited(self) -> tuple[int, ...]:
        """The peers whose missing logs, or else missing stores, prevent any acknowledgement."""
        sequencer = self._sequencer
        if not sequencer.shipper.has_commit_quorum:
            present = {p.member for p in sequencer.progress.values() if self._is_up(p.peer)}
            return tuple(sorted({member.duplicate for member in sequencer.roster.voters - present}))
        if any(
            p.applied is not None and p.stranded_at is None and p.store not in sequencer.barred
            for p in sequencer.progress.values()
        ):
            return ()
        duplicates = [peer for peer in self._peers.values() if peer.has_store]
        absent = [peer for peer in duplicates if not (peer.durable and peer.durable.generation)]
        return tuple(peer.index for peer in absent or duplicates)

    def for_peer(self, peer: Peer) -> Standing:
        """The standing to send in a Lead. Unlike `status`, it does not wait for a duplicate's vote,
        since a store serves reads as soon as it is in sync."""
        if peer.index in self._sequencer.in_sync:
            return Standing.IN_SYNC
        progress = self._sequencer.progress.get(peer.index)
        if not peer.has_store and progress and self._is_up(peer):
            return self._of_witness(progress)[0]
        return Standing.CATCHING_UP

    def status(self, peer: Peer, layout: Layout, clock_offset_seconds: float) -> DuplicateStatus:
        sequencer = self._sequencer
        standing, reason = self._standing(peer, layout)
        if peer.report and peer.report.copy_problem and standing is not Standing.IN_SYNC:
            reason = f"its last rebuild failed: {peer.report.copy_problem}"
        progress = sequencer.progress.get(peer.index)
        reached = peer.durable.ticket.number if peer.durable else 0
        if progress:
            reached = (progress.applied or reached) if peer.has_store else progress.logged
        return DuplicateStatus(
            index=peer.index,
            standing=standing,
            lag=max(0, sequencer.tail.last - reached),
            reason=reason,
            voter=any(member.duplicate == peer.index for member in sequencer.roster.voters),
            clock_offset_seconds=clock_offset_seconds,
        )

    def _standing(self, peer: Peer, layout: Layout) -> _Explained:
        report, progress = peer.report, self._sequencer.progress.get(peer.index)
        if self._healer.is_disputed(peer.index):
            return Standing.DISPUTED, DISPUTED
        if not peer.stays and self._is_released(peer, layout):
            return Standing.RELEASED, None
        if report is None or self._healer.is_silent(peer):
            return Standing.DOWN, SILENT if peer.has_store else "it does not answer"
        if not peer.is_current:
            return Standing.DOWN, "its agent is of an earlier release, and has to be restarted"
        if report.log_problem:
            return Standing.DOWN, report.log_problem
        if report.condition is Condition.COPYING:
            return Standing.COPYING, None
        if peer.has_store and report.condition is not Condition.READY:
            return Standing.DOWN, report.problem or "its store is starting"
        if progress is None or progress.flow is Flow.UNMATCHED:
            return Standing.CATCHING_UP, None
        return self._of_duplicate(progress) if peer.has_store else self._of_witness(progress)

    def _of_duplicate(self, progress: Progress) -> _Explained:
        fault = self._healer.fault(progress)
        if progress.index in self._sequencer.in_sync:
            return self._with_vote(progress, fault)
        return (Standing.CATCHING_UP, None) if fault in (None, BEHIND) else (Standing.FENCED, fault)

    def _of_witness(self, progress: Progress) -> _Explained:
        if progress.flow is Flow.LIVE and progress.logged >= self._sequencer.tail.base:
            return self._with_vote(progress, None)
        return Standing.CATCHING_UP, None

    def _with_vote(self, progress: Progress, fault: str | None) -> _Explained:
        """IN_SYNC, unless the peer still awaits its vote and so could not replace another."""
        membership = self._membership
        if progress.index in membership.wanted and not membership.has_vote(progress.member):
            return Standing.CATCHING_UP, "it is yet to become a voter"
        return Standing.IN_SYNC, fault

    def _is_released(self, peer: Peer, layout: Layout) -> bool:
        """Whether a leaving peer can be destroyed: it has no vote, it serves nothing, and a store
        that stays has everything that it ever applied."""
        sequencer, roster = self._sequencer, self._sequencer.roster
        staying = [progress for progress in self._healer.fit if progress.peer.stays]
        return (
            self._membership.is_settled
            and roster.layout_version == layout.version
            and all(member.duplicate != peer.index for member in roster.quorum.members)
            and peer.index not in sequencer.in_sync
            and bool(staying)
            and all((progress.applied or 0) >= sequencer.roster_number for progress in staying)
        )

    def _is_up(self, peer: Peer) -> bool:
        return not self._healer.is_silent(peer)
