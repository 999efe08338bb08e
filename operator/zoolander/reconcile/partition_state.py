"""This module holds what the sidecars and the platform report about one partition, and the facts
derived from those reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from zoolander_sidecar.contract.admin import (
    AgentStatus,
    DuplicateStatus,
    PartitionStatus,
    ProxyStatus,
    Standing,
)
from zoolander_sidecar.contract.layout import WITNESS, Partition, Phase


@dataclass(frozen=True)
class PartitionState:
    """One partition as observed in one step of the loop.

    Collections are keyed by duplicate index or WITNESS. A sidecar that did not answer is absent.
    """

    partition: Partition
    layout_version: int
    proxies: Sequence[ProxyStatus] = ()
    agents: Mapping[int, AgentStatus] = field(default_factory=dict)
    existing: frozenset[int] = frozenset()
    """Those that have anything on the platform, even if only a volume."""
    outdated: frozenset[int] = frozenset()
    """Those that run with a configuration other than the spec's."""
    problems: Mapping[int, str] = field(default_factory=dict)
    """For each that the platform is not running, the reason."""
    machines: Mapping[int, str] = field(default_factory=dict)
    """The machine that holds each one's log, where known."""
    unplaced: frozenset[int] = frozenset()
    """Those that have never been given a machine."""
    misplaced: Mapping[int, str] = field(default_factory=dict)
    """For each that should start with an empty volume on another machine, the reason."""

    def in_phase(self, *phases: Phase) -> list[int]:
        """The indexes of the duplicates in any of `phases`. The witness is not included."""
        return sorted(d.index for d in self.partition.duplicates if d.phase in phases)

    def witness_in(self, *phases: Phase) -> list[int]:
        """`[WITNESS]` if the witness is in any of `phases`, otherwise an empty list."""
        witness = self.partition.witness
        return [WITNESS] if witness and witness.phase in phases else []

    @property
    def serving(self) -> bool:
        return any(report.serving for _, report in self._reports)

    @property
    def serving_at_all_proxies(self) -> bool:
        """Whether the partition is serving through every proxy that answered."""
        return self.serving and sum(r.serving for _, r in self._reports) == len(self.proxies)

    @property
    def in_sync(self) -> list[int]:
        """The duplicates that both the sequencer and their own agent report as in sync."""
        return list(filter(self._is_in_sync, self.in_phase(Phase.SERVING, Phase.LEAVING)))

    @property
    def behind(self) -> list[int]:
        """The duplicates that are meant to stay and are not known to be in sync."""
        return [index for index in self.in_phase(Phase.SERVING) if not self._is_in_sync(index)]

    @property
    def witness_behind(self) -> list[int]:
        """WITNESS, if it is meant to stay and is not known to be in sync."""
        return [index for index in self.witness_in(Phase.SERVING) if not self._is_in_sync(index)]

    @property
    def witness_ignored(self) -> bool:
        """Whether the sequencer runs an older release that does not know about witnesses.

        Proxies are upgraded last, so in that case no earlier step may wait for the witness.
        """
        return (
            bool(self.witness_in(Phase.SERVING, Phase.LEAVING))
            and self._sequencer_is_current
            and self._report_on(WITNESS) is None
        )

    @property
    def blocking_roll(self) -> list[int]:
        """The duplicates and witness that block a rolling restart, because they are not in sync."""
        witness = self.partition.witness
        counts = witness and witness.votes and not self.witness_ignored
        return [*self.behind, *(self.witness_behind if counts else ())]

    @property
    def stalled(self) -> str | None:
        """Why the sequencer cannot commit, if it says so."""
        epoch = self._latest_epoch
        return next((r.stalled for _, r in self._reports if r.stalled and r.epoch == epoch), None)

    @property
    def clock_offsets_seconds(self) -> dict[int, float]:
        """The offset of each duplicate or witness whose clock the sequencer finds to be wrong."""
        return {r.index: r.clock_offset_seconds for r in self._members if r.clock_offset_seconds}

    @property
    def is_blank(self) -> bool:
        """Whether every duplicate, and the witness, is seen to have no history."""
        phases = Phase.SERVING, Phase.LEAVING
        agents = map(self.agents.get, [*self.in_phase(*phases), *self.witness_in(*phases)])
        return all(a and a.volume is not None and a.generation == 0 for a in agents)

    @property
    def survivors(self) -> list[AgentStatus]:
        """The statuses of the duplicates' agents that answered, have a volume and are not
        retired."""
        listed = self.in_phase(Phase.SERVING, Phase.LEAVING)
        return [a for index in listed if (a := self.agents.get(index)) and a.volume is not None]

    @property
    def waiting_for(self) -> list[int]:
        """The duplicates, or WITNESS, without which the partition cannot serve."""
        seed = self.partition.seed
        if seed is None or (self.serving and not self.stalled):
            return []
        if awaited := {index for _, report in self._reports for index in report.waiting_for}:
            return sorted(awaited)
        # The seed's volume was replaced before any history could start from it.
        replaced = any(
            a.duplicate == seed.duplicate and a.volume != seed.volume for a in self.survivors
        )
        begun = any(a.generation >= seed.generation for a in self.survivors)
        return [seed.duplicate] if replaced and not begun else []

    def standing(self, index: int) -> Standing | None:
        report = self._report_on(index)
        return report.standing if report else None

    def fault(self, index: int) -> str:
        """Why a duplicate or the witness is not in sync, from the source closest to the cause."""
        if index in self.problems:
            return self.problems[index]
        if index not in self.agents:
            return "it does not answer" if index == WITNESS else "its agent does not answer"
        if problem := self.agents[index].problem:
            return problem
        if index == WITNESS and self.witness_ignored:
            return "unused until the proxies are of this release"
        report = self._report_on(index)
        if report and report.standing is not Standing.IN_SYNC:
            return report.reason or report.standing
        return "not known to be in sync"

    def is_released(self, index: int) -> bool:
        """Whether the sequencer, using the current layout, has released this duplicate or witness.

        A release under another layout does not count, since it may have been withdrawn.
        """
        return self._sequencer_is_current and self.standing(index) is Standing.RELEASED

    def is_dispensable(self, index: int) -> bool:
        """Whether the partition would keep committing, and lose nothing, without this volume.

        A voter that is in sync under the current sequencer has every acknowledged write. There must
        be at least two other such voters, and they must be at least half of all voters. All the
        others must be in sync too, except that misplaced ones that are out of sync may go first, in
        any order.
        """
        serving = [*self.in_phase(Phase.SERVING), *self.witness_in(Phase.SERVING)]
        others = [each for each in serving if each != index and self._is_in_sync(each)]
        in_doubt = set(serving) - {index, *others}
        if not self._is_in_sync(index):
            in_doubt -= self.misplaced.keys()
        voters = [report.index for report in self._members if report.voter]
        return (
            index in serving
            and self._sequencer_is_current
            and not self.stalled
            and not in_doubt
            and self.standing(index) is not Standing.DISPUTED
            and len(set(others).intersection(voters)) >= max(2, (len(voters) + 1) // 2)
        )

    def _is_in_sync(self, index: int) -> bool:
        return (
            self.standing(index) is Standing.IN_SYNC
            and index in self.agents
            and self.agents[index].in_sync
            and index not in self.problems
        )

    def _report_on(self, index: int) -> DuplicateStatus | None:
        return next((report for report in self._members if report.index == index), None)

    @property
    def _members(self) -> tuple[DuplicateStatus, ...]:
        if self._sequencer is None:
            return ()
        report = self._sequencer[1]
        return (*report.duplicates, report.witness) if report.witness else report.duplicates

    @property
    def _sequencer_is_current(self) -> bool:
        return bool(self._sequencer and self._sequencer[0].layout_version == self.layout_version)

    @cached_property
    def _reports(self) -> list[tuple[ProxyStatus, PartitionStatus]]:
        return [
            (proxy, report)
            for proxy in self.proxies
            # A proxy with an older layout would report on an earlier partition with this index.
            if proxy.layout_version >= self.partition.born
            for report in proxy.partitions
            if report.index == self.partition.index
        ]

    @cached_property
    def _latest_epoch(self) -> int:
        """The highest epoch reported. Only that is trusted, since a deposed sequencer may not yet
        know that it was replaced."""
        epochs = [report.epoch for _, report in self._reports]
        epochs += [agent.epoch for agent in self.agents.values() if agent.in_sync]
        return max(epochs, default=0)

    @cached_property
    def _sequencer(self) -> tuple[ProxyStatus, PartitionStatus] | None:
        for proxy, report in self._reports:
            if report.sequencer and report.serving and report.epoch == self._latest_epoch:
                return proxy, report
        return None
