"""How a proxy becomes the sequencer.

Invariant: the promises that it gathers overlap every set of duplicates that could have
acknowledged a write, so the furthest of them holds every acknowledged write, and no earlier
sequencer can acknowledge another.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from zoolander_sidecar.contract.layout import Seed, WriteAck
from zoolander_sidecar.replication.messages import Grant
from zoolander_sidecar.replication.records import DurableState, Member, Quorum, Roster, Ticket


@dataclass(frozen=True, slots=True)
class Succession:
    """The history that goes on: the ledger of `source`, under `roster`."""

    source: int
    ticket: Ticket
    roster: Roster


def succession(ledgers: Mapping[int, DurableState], seed: Seed) -> Succession | None:
    """Whose history these duplicates would continue, were they enough."""
    # A duplicate that is not on its own roster was only being caught up, and speaks for nobody.
    listed = [
        (durable.generation, durable.ticket, index, durable.roster)
        for index, durable in ledgers.items()
        if durable.roster
        and durable.generation >= seed.generation
        and Member(index, durable.volume) in durable.roster.quorum.members
    ]
    if listed:
        _, ticket, source, roster = max(listed, key=lambda item: item[:3])
        return Succession(source, ticket, roster)
    durable = ledgers.get(seed.duplicate)
    if durable and durable.volume == seed.volume and durable.generation < seed.generation:
        quorum = Quorum((Member(seed.duplicate, seed.volume),), WriteAck.FIRST)
        return Succession(seed.duplicate, durable.ticket, Roster(seed.generation, 0, quorum))
    return None


def lacking(ledgers: Mapping[int, DurableState], found: Succession) -> tuple[int, ...]:
    """The absent members, if those present are too few for a claim."""
    roster = found.roster
    present = {
        Member(i, durable.volume) for i, durable in ledgers.items() if durable.floor <= found.ticket
    }
    if roster.quorum.count(present) >= roster.quorum.to_claim:
        return ()
    return tuple(m.duplicate for m in roster.quorum.members if m not in present)


@dataclass(slots=True)
class Candidacy:
    epoch: int
    seed: Seed
    started_at: float
    grants: dict[int, Grant] = field(default_factory=dict)

    def won(self) -> Succession | None:
        ledgers = {index: grant.durable for index, grant in self.grants.items()}
        found = succession(ledgers, self.seed)
        return found if found and not lacking(ledgers, found) else None
