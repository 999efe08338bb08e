"""What the sidecars and the platform say of one partition, and what follows from it."""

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
from zoolander_sidecar.contract.layout import Partition, Phase


@dataclass(frozen=True)
class PartitionState:
    """Collections are keyed by duplicate. A sidecar that did not answer is simply absent."""

    partition: Partition
    layout_version: int
    proxies: Sequence[ProxyStatus] = ()
    agents: Mapping[int, AgentStatus] = field(default_factory=dict)
    existing: frozenset[int] = frozenset()
    """Of which the platform holds anything, be it only a volume."""
    outdated: frozenset[int] = frozenset()
    problems: Mapping[int, str] = field(default_factory=dict)
    """Why the platform is not running a duplicate."""

    def in_phase(self, *phases: Phase) -> list[int]:
        return sorted(d.index for d in self.partition.duplicates if d.phase in phases)

    @property
    def serving(self) -> bool:
        return any(report.serving for _, report in self._reports)

    @property
    def followed(self) -> bool:
        """Whether every proxy that answers is in touch with its sequencer."""
        return self.serving and sum(r.serving for _, r in self._reports) == len(self.proxies)

    @property
    def in_sync(self) -> list[int]:
        """Those that the sequencer and their own agent both hold to be in sync."""
        return [
            index
            for index in self.in_phase(Phase.SERVING, Phase.LEAVING)
            if self.standing(index) is Standing.IN_SYNC
            and index in self.agents
            and self.agents[index].in_sync
            and index not in self.problems
        ]

    @property
    def behind(self) -> list[int]:
        """Those that are meant to stay and are not known to be in sync."""
        return [index for index in self.in_phase(Phase.SERVING) if index not in self.in_sync]

    @property
    def survivors(self) -> list[AgentStatus]:
        """The agents that answer with a volume that is not about to be destroyed."""
        listed = self.in_phase(Phase.SERVING, Phase.LEAVING)
        return [a for index in listed if (a := self.agents.get(index)) and a.volume is not None]

    @property
    def waiting_for(self) -> list[int]:
        """The duplicates without which the partition cannot serve."""
        seed = self.partition.seed
        if self.serving or seed is None:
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
        """Why a duplicate is not in sync, from whoever is closest to the cause."""
        if index in self.problems:
            return self.problems[index]
        if index not in self.agents:
            return "its agent does not answer"
        if problem := self.agents[index].problem:
            return problem
        report = self._report_on(index)
        if report and report.standing is not Standing.IN_SYNC:
            return report.reason or report.standing
        return "not known to be in sync"

    def is_released(self, index: int) -> bool:
        """A release under another layout may since have been taken back, so does not count."""
        return (
            self._sequencer is not None
            and self._sequencer[0].layout_version == self.layout_version
            and self.standing(index) is Standing.RELEASED
        )

    def _report_on(self, index: int) -> DuplicateStatus | None:
        duplicates = self._sequencer[1].duplicates if self._sequencer else ()
        return next((d for d in duplicates if d.index == index), None)

    @cached_property
    def _reports(self) -> list[tuple[ProxyStatus, PartitionStatus]]:
        return [
            (proxy, report)
            for proxy in self.proxies
            # One with an older layout would speak of an earlier partition with this index.
            if proxy.layout_version >= self.partition.born
            for report in proxy.partitions
            if report.index == self.partition.index
        ]

    @cached_property
    def _sequencer(self) -> tuple[ProxyStatus, PartitionStatus] | None:
        """A deposed sequencer may not know it yet, so only the highest epoch seen is believed."""
        epochs = [report.epoch for _, report in self._reports]
        epochs += [agent.epoch for agent in self.agents.values() if agent.in_sync]
        for proxy, report in self._reports:
            if report.sequencer and report.serving and report.epoch == max(epochs):
                return proxy, report
        return None
