"""The election by which a proxy becomes the sequencer.

Invariant: the voters that promise to a winner include a member of every commit quorum. So the
latest of their logs holds every committed entry, and no earlier sequencer can commit another. The
*latest* log is the most up-to-date one, by its last position: generation, then epoch, then number.

For example, of logs that end at (epoch 4, number 9) and (epoch 5, number 8), the second is the
later. Entry (4, 9) cannot have been committed, or the sequencer of epoch 5 would have had it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from zoolander_sidecar.contract.layout import Seed, WriteAck
from zoolander_sidecar.replication.messages import Applied, Grant, LogSummary, Report
from zoolander_sidecar.replication.quorum import Member, Quorum, Roster
from zoolander_sidecar.replication.records import DurableState


class Ballot(NamedTuple):
    """One agent's or witness's log, and the state of its store if that is open."""

    log: LogSummary
    durable: DurableState | None


@dataclass(frozen=True, slots=True)
class Succession:
    """The history that a new sequencer continues: the log of voter `source`, under `roster`."""

    source: int
    log: LogSummary
    roster: Roster

    @property
    def begins_generation(self) -> bool:
        return self.log.end.generation < self.roster.generation


def succession(ballots: Mapping[int, Ballot], seed: Seed) -> Succession | None:
    """Chooses the history to continue, without checking that the ballots make a quorum.

    It is the latest log, unless the seed has a later generation. Then it is the seed's log, with
    the seed as the only voter. The result is None if the seed's volume is needed and is not
    present.
    """
    if ballots:
        # Among logs with the same end, prefer the one that goes furthest back.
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
    """Returns the voters that are missing for an election, or () if enough are present.

    A damaged log counts as missing if its floor is past the end of the chosen history.
    """
    present = frozenset(
        Member(index, ballot.log.id)
        for index, ballot in ballots.items()
        if found.begins_generation or ballot.log.floor <= found.log.end.ticket
    )
    if found.roster.can_elect(present):
        return ()
    return tuple(sorted({member.duplicate for member in found.roster.voters - present}))


class Candidacy:
    """One attempt to be elected, from the first Claim until it is won or given up."""

    def __init__(
        self, epoch: int, unseats: int, seed: Seed, started_at: float, recall_after: int
    ) -> None:
        self.epoch = epoch
        self.unseats = unseats
        """See `Claim.unseats`."""
        self.seed = seed
        self.started_at = started_at
        self.recall_after = recall_after
        self.seed_volume: str | None = None
        """The seed's volume, if this election is to begin the seed's generation."""
        self.asked: set[int] = set()
        self.grants: dict[int, Grant] = {}
        self.since_grant: dict[int, list[Applied | Report]] = {}
        """By voter: its messages since its Grant, in order. The new Leader replays them."""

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
        # The seed alone is a quorum. It may begin a generation only if the reports showed no log of
        # that generation, which might just be slower to grant.
        return found if self.seed_volume or not found.begins_generation else None
