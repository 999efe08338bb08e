"""How a proxy becomes the sequencer.

Invariant: the voters that promise it their obedience include one of every set that could have
committed an entry. So the longest of their logs holds every committed entry, and no earlier
sequencer can commit another. Logs compare by their last position: generation, epoch, then number.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from zoolander_sidecar.contract.layout import Seed, WriteAck
from zoolander_sidecar.replication.messages import Applied, Grant, LogSummary, Report
from zoolander_sidecar.replication.quorum import Member, Quorum, Roster
from zoolander_sidecar.replication.records import DurableState


class Ballot(NamedTuple):
    """What one agent or witness brings to an election."""

    log: LogSummary
    durable: DurableState | None


@dataclass(frozen=True, slots=True)
class Succession:
    """The history that goes on: the log of `source`, under `roster`."""

    source: int
    log: LogSummary
    roster: Roster

    @property
    def begins_generation(self) -> bool:
        return self.log.end.generation < self.roster.generation


def succession(ballots: Mapping[int, Ballot], seed: Seed) -> Succession | None:
    """Whose history these would continue, were they enough."""
    if ballots:
        # Of equal logs, the one that goes furthest back.
        source = max(ballots, key=lambda i: (ballots[i].log.end, -ballots[i].log.base, i))
        log = ballots[source].log
        if log.roster and log.end.generation >= seed.generation:
            return Succession(source, log, log.roster)
    if (ballot := ballots.get(seed.duplicate)) is None or (durable := ballot.durable) is None:
        return None
    if durable.volume != seed.volume or durable.generation >= seed.generation:
        return None
    quorum = Quorum((Member(seed.duplicate, ballot.log.id),), WriteAck.FIRST, logged=True)
    return Succession(seed.duplicate, ballot.log, Roster(seed.generation, 0, quorum))


def lacking(ballots: Mapping[int, Ballot], found: Succession) -> tuple[int, ...]:
    """The absent voters, if those present are too few to elect."""
    present = frozenset(
        Member(index, ballot.log.id)
        for index, ballot in ballots.items()
        if found.begins_generation or ballot.log.floor <= found.log.end.ticket
    )
    if found.roster.can_elect(present):
        return ()
    return tuple(sorted({member.duplicate for member in found.roster.voters - present}))


class Candidacy:
    def __init__(
        self, epoch: int, unseats: int, seed: Seed, started_at: float, recall_after: int
    ) -> None:
        self.epoch = epoch
        self.unseats = unseats
        self.seed = seed
        self.started_at = started_at
        self.recall_after = recall_after
        self.seed_volume: str | None = None
        """Set if it means to begin the seed's generation."""
        self.asked: set[int] = set()
        self.grants: dict[int, Grant] = {}
        self.since_grant: dict[int, list[Applied | Report]] = {}
        """What each store did while the election went on, in order."""

    def granted(self, index: int, grant: Grant) -> None:
        self.grants[index], self.since_grant[index] = grant, []

    def heard(self, index: int, message: Applied | Report) -> None:
        if (grant := self.grants.get(index)) and grant.stream == message.stream:
            self.since_grant[index].append(message)
        elif isinstance(message, Report):
            self.grants.pop(index, None)

    def won(self) -> Succession | None:
        ballots = {index: Ballot(grant.log, grant.durable) for index, grant in self.grants.items()}
        found = succession(ballots, self.seed)
        if found is None or lacking(ballots, found):
            return None
        # The seed alone is a quorum, but must not outrun a log of its generation that was seen.
        return found if self.seed_volume or not found.begins_generation else None
