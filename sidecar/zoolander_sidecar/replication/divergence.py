"""Decides which duplicates are wrong when their outcomes for an entry differ.

The largest group that agrees is kept. With outcomes A, A and B, the third duplicate is outvoted.
With only A and B nobody can tell, so one duplicate keeps serving and the other is disputed.
"""

from collections.abc import Collection
from dataclasses import dataclass

from zoolander_sidecar.replication.records import Outcome
from zoolander_sidecar.replication.tail import Slot


@dataclass(frozen=True, slots=True)
class Divergence:
    """The decision on a disagreement, as sets of duplicate indexes."""

    outvoted: frozenset[int]
    """Duplicates that a larger group contradicts. They are rebuilt."""
    disputed: frozenset[int]
    """Duplicates that lost a tie. They stop serving, but their data is kept."""


class Disagreement:
    """The outcomes of one entry on which the duplicates differ."""

    def __init__(self, slot: Slot) -> None:
        self.number = slot.entry.ticket.number
        self.slot = slot
        self._dissent: dict[Outcome, set[int]] = {}

    def dissent(self, duplicate: int, outcome: Outcome) -> None:
        self._dissent.setdefault(outcome, set()).add(duplicate)

    def is_dissenter(self, duplicate: int) -> bool:
        return any(duplicate in group for group in self._dissent.values())

    def verdict(self, serving: Collection[int], awaited: Collection[int]) -> Divergence | None:
        """Returns the decision, or None while the `awaited` duplicates could still change it."""
        bits = self.slot.agreed
        first = {index for index in range(bits.bit_length()) if bits >> index & 1}
        groups = [first, *self._dissent.values()]
        # In a tie between groups that serve, `max` keeps the first, whose outcome clients got.
        kept = max(groups, key=lambda group: (len(group), not group.isdisjoint(serving)))
        others = [group for group in groups if group is not kept]
        rival = max(map(len, others))
        losers = frozenset[int]().union(*others)
        if len(kept) > rival + len(awaited):
            return Divergence(outvoted=losers, disputed=frozenset())
        return None if awaited else Divergence(outvoted=frozenset(), disputed=losers)
