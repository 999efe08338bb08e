"""Decides which duplicates are in sync, and orders rebuilds of those that the log cannot repair.

Being in sync describes the store and not the vote: a duplicate whose store is slow, down or wrong
still votes. So the set is not logged, and changing it needs no quorum.
"""

from collections.abc import Mapping
from math import inf
from typing import Final

from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Condition, Rebuild
from zoolander_sidecar.replication.peer import Peer
from zoolander_sidecar.replication.progress import Flow, Progress
from zoolander_sidecar.replication.quorum import Member
from zoolander_sidecar.replication.sequencer import Sequencer

DISPUTED: Final = "its results differ from a peer's, and there is no third to say which is right"
BEHIND: Final = "its store is far behind the log"
SILENT: Final = "its agent does not answer"
_ORDER_SECONDS: Final = 0.3
"""The time that an agent gets, after a Rebuild, to report that it is copying."""
_TIDY_RETRY_SECONDS: Final = 300.0
"""The wait before a rebuild that only frees space is retried. It is long because a duplicate serves
nothing while it copies."""


class Healer:
    """Maintains `Sequencer.in_sync` and `Sequencer.barred`, and sends `Rebuild`s."""

    def __init__(
        self, sequencer: Sequencer, peers: Mapping[int, Peer], clock: Clock, limits: Limits
    ) -> None:
        self.outvoted = set(sequencer.roster.outvoted)
        self.disputed = set(sequencer.roster.disputed)
        self._sequencer = sequencer
        self._peers = peers
        self._clock = clock
        self._limits = limits
        self._ordered_at: dict[int, float] = {}
        self._may_tidy_at: dict[int, float] = {}
        self._orders = 0
        sequencer.barred = self.outvoted | self.disputed

    @property
    def fit(self) -> list[Progress]:
        """The duplicates that are in sync and have no fault."""
        return [p for p in self._sequencer.in_sync.values() if self.fault(p) is None]

    @property
    def staying_are_fit(self) -> bool:
        """Whether the layout keeps at least one duplicate, and all that it keeps are fit."""
        staying = {i for i, peer in self._peers.items() if peer.has_store and peer.stays}
        return bool(staying) and staying <= {progress.index for progress in self.fit}

    def inherit(self, progress: Progress) -> None:
        """Keeps a duplicate in sync across an election, so that it serves without a break."""
        report = progress.peer.report
        if report and report.in_sync and self._is_usable(progress) and not self.fault(progress):
            self._sequencer.in_sync[progress.index] = progress

    def review(self) -> None:
        """Fences the duplicates that should not serve, and admits those that may."""
        sequencer = self._sequencer
        self._judge()
        for progress in sequencer.progress.values():
            if (progress.applied or 0) >= sequencer.shipper.committed:
                progress.applied_at = self._clock.now
        for index, progress in list(sequencer.in_sync.items()):
            if not self._is_usable(progress):
                del sequencer.in_sync[index]
        for index, progress in sequencer.progress.items():
            if index not in sequencer.in_sync and self._may_serve(progress):
                sequencer.in_sync[index], progress.newcomer = progress, None
        # If no duplicate is fit, a slow or damaged one stays in sync: it has the best data left.
        if fit := self.fit:
            for index, progress in list(sequencer.in_sync.items()):
                if progress not in fit or self._is_spare(progress):
                    del sequencer.in_sync[index]

    def rebuild_one(self, *, may_tidy: bool) -> None:
        """Orders a rebuild if one is due and none is running, so only one source has extra load.

        With `may_tidy` and nothing to repair, it rebuilds a duplicate just to free its leftovers:
        the space still taken by shards that have moved away.
        """
        now = self._clock.now
        peers = [peer for peer in self._peers.values() if not self.is_silent(peer)]
        ages = {index: now - at for index, at in self._ordered_at.items()}
        if any(age < _ORDER_SECONDS for age in ages.values()) or any(
            peer.report and peer.report.condition is Condition.COPYING for peer in peers
        ):
            return
        due = [
            peer
            for peer in peers
            if ages.get(peer.index, inf) >= self._limits.rebuild_retry_seconds
            and self._needs_rebuild(peer)
        ]
        tidies = may_tidy and not due and self.staying_are_fit
        if tidies:
            cluttered = [p for p in peers if p.stays and p.report and p.report.leftovers]
            due = [p for p in cluttered if now >= self._may_tidy_at.get(p.index, now)][:1]
        sources = [peer for peer in self._sources() if peer not in due] if due else []
        if sources:
            # Targets and sources take turns, so that a copy that keeps failing holds up no other.
            peer = max(due, key=lambda peer: ages.get(peer.index, inf))
            source = sources[self._orders % len(sources)]
            self._ordered_at[peer.index], self._orders = now, self._orders + 1
            if tidies:
                self._may_tidy_at[peer.index] = now + _TIDY_RETRY_SECONDS
            volume = peer.durable.volume if peer.durable else None
            peer.send(Rebuild(volume, source.index, source.listed.agent))

    def offers_copy(self, peer: Peer) -> bool:
        """Whether the duplicate, if its store is empty, gets a copy in place of even a short
        history. With no peer to copy, replaying the log is the only way to the data."""
        if self._limits.replays_writes or not (self._sequencer.has_writes and peer.stays):
            return False
        return any(source is not peer for source in self._sources())

    def fault(self, progress: Progress) -> str | None:
        """Why a duplicate whose store is READY should not serve."""
        if defect := self.defect(progress):
            return defect
        if self.is_silent(progress.peer):
            return SILENT
        if (pending := self._sequencer.disagreement) and pending.is_dissenter(progress.index):
            return "its results differ from a peer's, and a third's are awaited"
        if self._clock.now - progress.applied_at > self._limits.stall_seconds:
            return f"its store has applied nothing for {self._limits.stall_seconds:g} s"
        if (progress.applied or 0) < self._sequencer.tail.base:
            return BEHIND
        return None

    def defect(self, progress: Progress) -> str | None:
        """Describes a fault in the duplicate's data that catching up would not repair."""
        if progress.store in self.disputed:
            return DISPUTED
        if progress.store in self.outvoted:
            return "its results differ from those of peers that agree"
        if progress.needs_copy:
            return "it needs a copy of the data"
        return progress.peer.report.problem if progress.peer.report else None

    def is_disputed(self, index: int) -> bool:
        return any(member.duplicate == index for member in self.disputed)

    def is_silent(self, peer: Peer) -> bool:
        return peer.report is None or self._clock.now - peer.heard_at > self._limits.stall_seconds

    def _sources(self) -> list[Peer]:
        """The duplicates that may be copied."""
        first_number = self._sequencer.shipper.first_number
        return [progress.peer for progress in self.fit if (progress.applied or 0) >= first_number]

    def _is_usable(self, progress: Progress) -> bool:
        sequencer = self._sequencer
        return (
            sequencer.progress.get(progress.index) is progress
            and progress.applied is not None
            and progress.store not in sequencer.barred
        )

    def _may_serve(self, progress: Progress) -> bool:
        sequencer = self._sequencer
        # The store must reach this epoch, where its outcomes are compared with the others'.
        near = max(
            sequencer.shipper.first_number,
            sequencer.acknowledged - self._limits.admission_lag,
            progress.may_hold,
        )
        return self._is_usable(progress) and (progress.applied or 0) >= near

    def _is_spare(self, progress: Progress) -> bool:
        """Whether a leaving duplicate can stop serving: it has no vote, and the rest are fit."""
        voters = self._sequencer.roster.voters
        return not progress.peer.stays and progress.member not in voters and self.staying_are_fit

    def _needs_rebuild(self, peer: Peer) -> bool:
        # The log must catch up first, since it has to continue from where the copy ends.
        progress, report = self._sequencer.progress.get(peer.index), peer.report
        if not (progress and report and peer.stays) or progress.flow is not Flow.LIVE:
            return False
        if self.is_disputed(peer.index) or peer.index in self._sequencer.in_sync:
            return False
        if report.condition is Condition.READY:
            if not progress.applied and self.offers_copy(peer):
                return True
            lag = self._sequencer.acknowledged - (progress.applied or 0)
            is_new = progress.newcomer == progress.store
            return bool(self.defect(progress)) or (is_new and lag > self._limits.replay_entries)
        return report.condition is Condition.BROKEN

    def _judge(self) -> None:
        """Settles the pending disagreement if possible, and updates the barred stores."""
        sequencer = self._sequencer
        # A verdict applies to one volume, and lapses when the duplicate has another.
        lapsed = {member for member in sequencer.barred if self._is_gone(member)}
        self.outvoted -= lapsed
        self.disputed -= lapsed
        if disagreement := sequencer.disagreement:
            # However slow a store is, its outcome is worth waiting for: it may save a copy.
            awaited = [
                p.index
                for p in sequencer.progress.values()
                if self._is_usable(p)
                and not self.is_silent(p.peer)
                and (p.applied or 0) < disagreement.number
            ]
            if verdict := disagreement.verdict(list(sequencer.in_sync), awaited):
                sequencer.disagreement = None
                self.outvoted |= self._bar(verdict.outvoted)
                self.disputed |= self._bar(verdict.disputed)
        sequencer.barred = self.outvoted | self.disputed

    def _bar(self, duplicates: frozenset[int]) -> set[Member]:
        """Withdraws these duplicates' past outcomes, and returns their stores to be barred, so that
        no other duplicate is judged against them."""
        sequencer = self._sequencer
        for index in duplicates:
            sequencer.tail.withdraw_agreement(index)
        stores = (p.store for i, p in sequencer.progress.items() if i in duplicates)
        return {store for store in stores if store and store not in sequencer.barred}

    def _is_gone(self, store: Member) -> bool:
        """Whether the duplicate now reports other data than `store`."""
        peer = self._peers.get(store.duplicate)
        return peer is not None and peer.durable is not None and peer.durable.volume != store.volume
