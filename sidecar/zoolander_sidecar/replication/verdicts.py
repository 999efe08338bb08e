"""Compares the duplicates' outcomes, and decides who is wrong when they differ."""

from collections.abc import Collection
from dataclasses import dataclass

from zoolander_sidecar.replication.records import Outcome
from zoolander_sidecar.replication.tail import Slot


@dataclass(frozen=True, slots=True)
class Verdict:
    outvoted: frozenset[int]
    disputed: frozenset[int]


class Disagreement:
    """The votes on one entry for which not all outcomes were equal."""

    def __init__(self, slot: Slot) -> None:
        self.number = slot.entry.ticket.number
        self._slot = slot
        self._dissent: dict[Outcome, set[int]] = {}

    def dissent(self, duplicate: int, outcome: Outcome) -> None:
        self._dissent.setdefault(outcome, set()).add(duplicate)

    def verdict(self, members: Collection[int], awaited: Collection[int]) -> Verdict | None:
        """None while the votes of the `awaited` duplicates could change it."""
        bits = self._slot.agreed
        first = {index for index in range(bits.bit_length()) if bits >> index & 1}
        groups = [first, *self._dissent.values()]
        # Of equal groups `max` keeps the first: the one whose outcome clients were given.
        kept = max(groups, key=lambda group: (not group.isdisjoint(members), len(group)))
        others = [group for group in groups if group is not kept]
        rival = max(map(len, others))
        losers = frozenset[int]().union(*others)
        if len(kept) > rival + len(awaited):
            return Verdict(outvoted=losers, disputed=frozenset())
        return None if awaited else Verdict(outvoted=frozenset(), disputed=losers)
